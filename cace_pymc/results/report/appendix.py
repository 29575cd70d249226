"""The detail that a statistical reviewer asks for."""

from collections.abc import Iterator

import pandas as pd

from cace_pymc.results.account import records
from cace_pymc.results.document import Block, image, text_table
from cace_pymc.results.draws import label
from cace_pymc.results.report import display
from cace_pymc.results.report.answer import assumed
from cace_pymc.results.report.further import effect_name
from cace_pymc.results.report.imprecision import imprecision_notes
from cace_pymc.results.report.reported import Reported
from cace_pymc.results.report.rounding import decimals_for, fixed, percent, probability

_MOST_CHECK_ROWS, _EXTREME_CHECK_ROWS = 20, 10


def _effects(r: Reported) -> Iterator[Block]:
    yield Block("subheading", f"Effects ({display.view_name(r.record)})")
    other = [None] * len(r.effects)
    if r.record.other_findings is not None:
        other = records(r.fit.effects(r.prob, robust=not r.record.robust))  # type: ignore[assignment]
    beside = [
        "" if second is None or effect["uncorrected"] else r.estimate(second)
        for effect, second in zip(r.effects, other, strict=True)
    ]
    has_both = any(beside)
    rows = [
        [
            effect_name(r, effect),
            r.measure(effect["scale"]),
            r.estimate(effect),
            *[second] * has_both,
            fixed(effect["r_hat"], 3),
            fixed(effect["ess_bulk"], 0),
        ]
        for effect, second in zip(r.effects, beside, strict=True)
    ]
    view = ["Model-based" if r.record.robust else "Randomisation-based"] * has_both
    columns = ["", "Measure", f"Estimate ({r.level} CrI)", *view]
    columns += ["Model's R-hat", "Model's effective draws"]
    notes = display.view_notes(r.record) + imprecision_notes(
        r.fit.effects(r.prob), r.record, r.prob
    )
    notes += r.account.allocation
    notes += [f"Left out: {label(key)}. {key['reason']}" for key in r.account.omitted]
    caption = "Every effect, in both views." if has_both else "Every effect."
    yield text_table(columns, rows, caption, " ".join(notes), left=2)
    yield image(r.fit.plot_effects(prob=r.prob), "The effects beside simpler estimates.")


def _strata(r: Reported) -> Iterator[Block]:
    yield Block("subheading", "Compliance classes")
    rows = [
        [
            f"{row['stratum']} {r.when(row['time'])}".strip(),
            "{} ({} to {})".format(*(percent(row[name]) for name in ("mean", "lower", "upper"))),
        ]
        for row in records(r.fit.strata(r.prob))
    ]
    yield text_table(["Class", f"Share ({r.level} CrI)"], rows, "Each class's share, model-based.")
    shown = {key["parameter"] for key in r.record.keys["derived"] if key["show"]}
    rows = [
        [row["parameter"], row["meaning"], r.estimate(row)]
        for row in records(r.fit.parameters(r.prob))
        if row["parameter"] in shown
    ]
    if rows:
        columns = ["Parameter", "Meaning", f"Estimate ({r.level} CrI)"]
        yield text_table(columns, rows, "Further estimates, model-based.", left=2)
    if r.record.keys["trajectory"]:
        yield image(r.fit.plot_trajectories(), "Each class's mean outcome had it stayed untreated.")


def _model(r: Reported) -> Iterator[Block]:
    if r.account.notes:
        yield Block("subheading", "How the data were read")
        yield Block("bullets", r.account.notes)
    yield Block("subheading", "Model and priors")
    rest = [item for item in r.account.assumptions if item not in assumed(r)]
    lines = [
        f"{item['assumption']} (model-based results only): {item['statement']}" for item in rest
    ]
    yield Block("bullets", r.account.design + lines)
    rows = [[p["name"], p["meaning"], p["prior"]] for p in r.account.parameters]
    yield text_table(["Parameter", "Meaning", "Prior"], rows, "Priors.", left=3)
    if r.analysis is not None:
        yield image(r.fit.plot_prior_posterior(), "Prior and posterior of the model-based CACE.")


def _check_rows(r: Reported, found: pd.DataFrame) -> Iterator[list[str]]:
    for row in records(found):
        decimals = decimals_for((row["upper"] - row["lower"]) / 4)
        observed, *expected = (
            fixed(row[name], decimals) for name in ("observed", "lower", "upper")
        )
        took = {None: "", "none": "untreated"}.get(row["received"], f"took {row['received']}")
        who = filter(None, (row["arm"] and r.arm(row["arm"]), took, r.when(row["time"])))
        p_value = probability(row["p_value"])
        verdict = "Fails" if row["flagged"] else ""
        yield [row["statistic"], ", ".join(who), observed, " to ".join(expected), p_value, verdict]


def _checks(r: Reported) -> Iterator[Block]:
    yield Block("subheading", "Predictive checks")
    if isinstance(found := r.checks, str):
        yield Block("text", f"Not available: {found}.")
        return
    note = (
        "p is the share of trials simulated from the model that exceed the observed value. "
        "A check fails if it is extreme even allowing for their number."
    )
    advice = found.attrs["note"].partition("filled from the model first.")[2]
    yield Block("text", f"{found['flagged'].sum()} of {len(found)} checks are flagged.{advice}")
    if len(found) > _MOST_CHECK_ROWS:
        note += " Only the most extreme are shown."
        extremity = (found["p_value"] - 0.5).abs() + found["flagged"]
        shown = min(max(_EXTREME_CHECK_ROWS, found["flagged"].sum()), _MOST_CHECK_ROWS)
        found = found.loc[extremity.nlargest(shown).index]
    columns = ["Statistic", "Group", "Observed", "Expected (95% range)", "p", "Verdict"]
    yield text_table(columns, list(_check_rows(r, found)), "Predictive checks.", note, left=2)
    yield image(r.fit.plot_predictive(), "Observed outcomes against replicates from the model.")
    yield image(r.fit.plot_fitted(), "Observed and fitted means, with hidden classes estimated.")
    if not r.is_risk:
        yield image(r.fit.plot_residuals(), "Standardised residuals against fitted values.")


def _computation(r: Reported) -> Iterator[Block]:
    yield Block("subheading", "Diagnostics and software")
    rows = [
        [found.check, found.status, f"{found.finding} {found.remedy}".strip()]
        for found in r.record.findings
    ]
    yield text_table(["Check", "Result", "Finding"], rows, "Diagnostics.", left=3)
    yield image(r.fit.plot_rank(), "Ranks of the draws in each chain; flat if the chains agree.")
    run = r.record.run
    versions = ", ".join(f"{name} {number}" for name, number in run["versions"].items())
    settings = ", ".join(f"{k} = {v}" for k, v in run.items() if k != "versions" and v is not None)
    yield Block("bullets", [versions, settings])


def section(r: Reported) -> Iterator[Block]:
    for part in (_effects, _strata, _model, _checks, _computation):
        yield from part(r)
