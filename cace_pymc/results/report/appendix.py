"""The detail that a statistical reviewer asks for."""

import re
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from itertools import chain

import pandas as pd

from cace_pymc.results.account import records
from cace_pymc.results.diagnostics.verdict import CAUTION, FAIL, Finding
from cace_pymc.results.document import Block, image, text_table
from cace_pymc.results.draws import label
from cace_pymc.results.plots.effects import drawn_scale
from cace_pymc.results.report import display, software, together
from cace_pymc.results.report.answer import assumed
from cace_pymc.results.report.further import effect_name
from cace_pymc.results.report.imprecision import imprecision_notes
from cace_pymc.results.report.reported import Reported
from cace_pymc.results.report.rounding import decimals_for, fixed, percent, probability
from cace_pymc.words import capitalised

Part = Callable[[Reported], Iterator[Block]]
_MOST_CHECK_ROWS, _EXTREME_CHECK_ROWS = 20, 10


def _effects(r: Reported, is_alone: bool) -> Iterator[Block]:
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
    if is_alone:
        axes, scale = r.fit.plot_effects(prob=r.prob), drawn_scale(r.fit).name
        yield r.figure(axes, "The effects beside simpler estimates.", "x", scale)


def _strata(r: Reported) -> Iterator[Block]:
    yield Block("subheading", "Principal strata")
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
    yield Block("bullets", _model_lines(r))
    yield from _priors(r)
    if r.analysis is not None:
        caption = f"Prior and posterior of the model-based {r.account.target.name}."
        yield r.figure(r.fit.plot_prior_posterior(), caption, "x", r.last_leads[0]["scale"])


def _check_rows(r: Reported, found: pd.DataFrame) -> Iterator[list[str]]:
    for row in records(found):
        decimals = decimals_for((row["upper"] - row["lower"]) / 4)
        observed, *expected = (
            fixed(row[name], decimals) for name in ("observed", "lower", "upper")
        )
        known = {None: "", "none": "untreated", "alive": "alive", "dead": "dead"}
        took = known.get(row["received"], f"took {row['received']}")
        who = filter(None, (row["arm"] and r.arm(row["arm"]), took, r.when(row["time"])))
        p_value = probability(row["p_value"])
        verdict = "Fails" if row["flagged"] else ""
        yield [row["statistic"], ", ".join(who), observed, " to ".join(expected), p_value, verdict]


_CHECK_COLUMNS = ["Statistic", "Group", "Observed", "Expected (95% range)", "p", "Verdict"]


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
    rows = list(_check_rows(r, found))
    yield text_table(_CHECK_COLUMNS, rows, "Predictive checks.", note, left=2)
    yield image(r.fit.plot_predictive(), "Observed outcomes against replicates from the model.")
    yield image(r.fit.plot_fitted(), "Observed and fitted means, with hidden classes estimated.")
    if not r.is_risk:
        yield image(r.fit.plot_residuals(), "Standardised residuals against fitted values.")


def _computation(r: Reported) -> Iterator[Block]:
    yield Block("subheading", "Diagnostics and software")
    rows = _finding_rows(r.record.findings)
    yield text_table(["Check", "Result", "Finding"], rows, "Diagnostics.", left=3)
    yield image(r.fit.plot_rank(), "Ranks of the draws in each chain; flat if the chains agree.")
    yield Block("bullets", [_versions(r), _settings(r)])


def _versions(r: Reported) -> str:
    return ", ".join(f"{name} {number}" for name, number in r.record.run["versions"].items())


def _settings(r: Reported) -> str:
    run = r.record.run
    return ", ".join(f"{k} = {v}" for k, v in run.items() if k != "versions" and v is not None)


def _in_one_table(reported: Sequence[Reported], part: Part, caption: str) -> Iterator[Block]:
    """The first table that `part` gives of each analysis, under a heading for each."""
    tables = {
        r.title: table
        for r in reported
        if (table := next((b.content for b in part(r) if b.kind == "table"), None))
    }
    if not tables:
        return
    columns = max((table["columns"] for table in tables.values()), key=len)
    alike: dict[tuple[tuple[str, ...], ...], list[str]] = {}
    for title, table in tables.items():
        cells = (dict(zip(table["columns"], row, strict=True)) for row in table["rows"])
        grid = tuple(tuple(own.get(name, "") for name in columns) for own in cells)
        alike.setdefault(grid, []).append(title)
    rows = []
    for grid, titles in alike.items():
        heading = capitalised(together.whose(titles, reported) or "every outcome")
        rows += [[heading], *map(list, grid)]
    sentences = (re.split(r"(?<=\.) (?=[A-Z])", table["note"]) for table in tables.values())
    note = " ".join(dict.fromkeys(chain.from_iterable(sentences)))
    left = next(iter(tables.values()))["numeric"].count(False)
    yield text_table(columns, rows, caption, note, left=left)


def _priors(r: Reported) -> Iterator[Block]:
    rows = [[p["name"], p["meaning"], p["prior"]] for p in r.account.parameters]
    yield text_table(["Parameter", "Meaning", "Prior"], rows, "Priors.", left=3)


def _failed_checks(r: Reported) -> Iterator[Block]:
    if not isinstance(r.checks, str) and r.checks["flagged"].any():
        rows = list(_check_rows(r, r.checks[r.checks["flagged"]].head(_EXTREME_CHECK_ROWS)))
        yield text_table(_CHECK_COLUMNS, rows, "", left=2)


def _problems(r: Reported) -> Iterator[Block]:
    if rows := _finding_rows([own for own in r.record.findings if own.status in (CAUTION, FAIL)]):
        yield text_table(["Check", "Result", "Finding"], rows, "", left=3)


def _finding_rows(findings: Sequence[Finding]) -> list[list[str]]:
    return [[own.check, own.status, f"{own.finding} {own.remedy}".strip()] for own in findings]


def _model_lines(r: Reported) -> list[str]:
    rest = [item for item in r.account.assumptions if item not in assumed(r)]
    lines = [f"{own['assumption']} (model-based results only): {own['statement']}" for own in rest]
    return r.account.design + lines


def _of_several(reported: Sequence[Reported]) -> Iterator[Block]:
    """One table for each topic, and what analyses share once."""
    yield Block("subheading", "Effects in both views")
    yield from _in_one_table(reported, partial(_effects, is_alone=False), "Every effect.")
    yield from _in_one_table(reported, _strata, "Each class's share, model-based.")
    if notes := together.lines(reported, lambda r: r.account.notes):
        yield from (Block("subheading", "How the data were read"), Block("bullets", notes))
    yield Block("subheading", "Model and priors")
    yield Block("bullets", together.lines(reported, _model_lines))
    yield from _in_one_table(reported, _priors, "Priors.")
    yield Block("subheading", "Diagnostics and software")
    yield from _in_one_table(reported, _failed_checks, "Predictive checks that failed.")
    yield from _in_one_table(reported, _problems, "Diagnostics that did not pass.")
    yield Block("bullets", together.lines(reported, lambda r: [_versions(r), _settings(r)]))


def section(reported: Sequence[Reported]) -> Iterator[Block]:
    if len(reported) > 1:
        yield from _of_several(reported)
    else:
        yield from _effects(reported[0], True)
        for part in (_strata, _model, _checks, _computation):
            yield from part(reported[0])
    yield from software.section(reported)
