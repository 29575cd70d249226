"""What a model and a fit show of themselves."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from cace_pymc.estimands.keys import IDENTIFIED, estimand_of, scale_of
from cace_pymc.estimands.scales import scale_named
from cace_pymc.results import bounds, further_tables, views
from cace_pymc.results.account import Account
from cace_pymc.results.contract import CACE_PRIOR
from cace_pymc.results.diagnostics.verdict import Diagnostics
from cace_pymc.results.document import Block, number, table
from cace_pymc.results.draws import label, labels_of_some
from cace_pymc.results.further import Further
from cace_pymc.results.priors.combination import DATA_ALONE
from cace_pymc.results.record import Record
from cace_pymc.results.report.imprecision import first_stage_lines, imprecision_notes
from cace_pymc.results.tables import estimates
from cace_pymc.results.tables.further import MODIFIERS
from cace_pymc.results.tables.summaries import pooled
from cace_pymc.results.wording import harm, words_for


def interval_name(prob: float) -> str:
    return f"{100 * prob:g}% equal-tailed credible interval"


def headline(account: Account) -> str:
    return f"{account.title}: {account.variable}, {account.participants:,} participants"


def priors_block(account: Account) -> Block:
    frame = pd.DataFrame(account.parameters)[["name", "prior", "meaning"]]
    return table(frame.rename(columns={"name": "parameter"}))


def assumptions_block(account: Account) -> Block:
    lines = []
    for item in account.assumptions:
        scope = " (model-based results only)" * (item["assumption"] in account.model_only)
        lines.append(f"{item['assumption']}{scope}: {item['statement']}")
    return Block("bullets", lines)


def view_name(record: Record) -> str:
    """What the table of effects holds, in a word or two."""
    shown = {estimates.view_of(key, record.robust) for key in record.keys["estimand"]}
    return shown.pop() if len(shown) == 1 else "randomisation-based where possible"


def view_notes(record: Record) -> list[str]:
    """What each view rests on, and why any effect is left to the model."""
    keys, notes = record.keys["estimand"], []
    by_design = [views.is_randomisation_based(key, record.robust) for key in keys]
    if any(by_design):
        notes.append(
            "Randomisation-based effects compare the arms' mean outcomes, so they do not depend on "
            "the outcome's distribution or on the priors."
        )
    if any(by_design) and (priors := record.account.shared_priors):
        names = " and the ".join(own["assumption"].replace("Prior", "prior") for own in priors)
        unmoved = "effect on survival" if record.account.is_truncated else "ITT effect"
        notes[0] = (
            "Randomisation-based effects compare the arms' mean outcomes, so they do not depend on "
            f"the outcome's distribution. The {record.account.target.name} uses the {names}; "
            f"the {unmoved} uses no prior."
        )
    if any(by_design) and record.account.assumes_ignorability:
        notes.append(
            "The CACE needs the regression of receipt, or that of the outcome, to be right."
        )
    if not record.robust:
        return ["Model-based effects depend on the outcome's distribution and on the priors."]
    return notes + left_to_the_model(keys, "Model-based")


def left_to_the_model(keys: list[dict[str, Any]], opening: str) -> list[str]:
    notes = []
    for reason in dict.fromkeys(filter(None, (key["uncorrected"] for key in keys))):
        left = [key for key in keys if key["uncorrected"] == reason]
        which = "every effect" if len(left) == len(keys) else labels_of_some(left)
        notes.append(f"{opening}: {which}. {reason}")
    return notes


def effect_notes(effects: pd.DataFrame, record: Record, prob: float) -> list[str]:
    """What to print under a table of effects."""
    notes = [f"lower, upper: {interval_name(prob)}.", *scale_notes(record), *view_notes(record)]
    notes += imprecision_notes(effects, record, prob)
    is_sampled = effects["r_hat"].notna().any() or effects["ess_bulk"].notna().any()
    if is_sampled and any(
        views.is_randomisation_based(k, record.robust) for k in record.keys["estimand"]
    ):
        notes.append("r_hat and the effective sample sizes are always of the model's own draws.")
    if not any(own["assumption"] == CACE_PRIOR for own in record.account.assumptions):
        notes += implied_prior_notes(record.keys["estimand"])
    return notes + record.account.allocation


def implied_prior_notes(keys: list[dict[str, Any]]) -> list[str]:
    """A prior on a parameter can mean something quite different for the CACE."""
    parts = []
    for key in (key for key in keys if "implied_prior" in key):
        own = key["implied_prior"]
        centre = (
            f"mean {own['mean']:.3g}, sd {own['sd']:.3g}"
            if "sd" in own
            else f"median {own['median']:.3g}"
        )
        parts.append(
            f"{label(key)} has {centre} and 95% limits {own['lower']:.3g} to {own['upper']:.3g}"
        )
    return [f"The implied prior on the CACE, in the model: {'; '.join(parts)}."] * bool(parts)


def further_blocks(record: Record, effects: Further, prob: float) -> list[Block]:
    tables = {}
    if DATA_ALONE in record.further:
        tables["The prior and the data"] = further_tables.prior_and_data(
            record, effects, record.robust, prob
        )
    if MODIFIERS in record.further:
        tables["Modifiers"] = further_tables.modifiers(record, record.robust, prob)
    if record.account.margin is not None:
        tables["Non-inferiority"] = further_tables.non_inferiority(
            record, effects, record.robust, prob
        )
    blocks = []
    for heading, (frame, note) in tables.items():
        same = [
            name
            for name in ("treatment", "reference", "view")
            if frame.get(name, pd.Series()).nunique() == 1
        ]
        shown = table(frame.drop(columns=["median", *same]), expendable=("sd", "scale"))
        blocks += [Block("heading", heading), *[shown] * bool(len(frame)), Block("text", note)]
    return blocks


def scale_notes(record: Record) -> list[str]:
    """What any unusual scale or column means."""
    account, keys = record.account, record.keys["estimand"]
    notes = [f"Effects are on the rate per unit of {account.exposure}."] * bool(account.exposure)
    templates = dict.fromkeys(filter(None, (scale_of(key).note for key in keys)))
    notes += [template.format(**words_for(account)) for template in templates]
    if (margin := account.inferior_at) is not None:
        notes.append(
            "p_non_inferior is the probability that the effect is within the margin. "
            f"{harm(account)} If it is the other way round, give margin={margin.reversed:.4g}."
        )
    if account.imputations:
        notes.append(
            "missing_information is the fraction of the variance that is due to imputation."
        )
    return notes + list(dict.fromkeys(filter(None, (estimand_of(key).note for key in keys))))


def _is_ratio(effects: pd.DataFrame) -> list[bool]:
    return [scale_named(name).is_ratio for name in effects["scale"]]


def _centres(effects: pd.DataFrame) -> pd.Series:
    """A ratio is skewed, so that its mean can lie on the other side of 1."""
    return effects["median"].where(_is_ratio(effects), effects["mean"])


def _other_view(draws: np.ndarray, record: Record, prob: float) -> list[str | None]:
    """The estimate (sd) of each effect that has two views."""
    effects = estimates.effects(draws, record.in_other_view(), prob)
    return [
        None if key["uncorrected"] else f"{number(centre, sd)} ({number(sd, sd)})"
        for key, centre, sd in zip(
            record.keys["estimand"], _centres(effects), effects["sd"], strict=True
        )
    ]


def model_blocks(account: Account, implied: list[dict[str, Any]]) -> list[Block]:
    blocks = [Block("title", headline(account)), Block("bullets", account.design)]
    if account.margin is not None:
        blocks.append(Block("text", f"Non-inferiority. {harm(account)}"))
    flow = pd.DataFrame(account.flow).rename(columns=account.receipt_heading)
    blocks += [Block("heading", "Participants"), table(flow)]
    if account.notes:
        blocks += [Block("heading", "How the data were read"), Block("bullets", account.notes)]
    blocks += [Block("heading", "Priors"), priors_block(account)]
    blocks += [Block("text", note) for note in implied_prior_notes(implied)]
    return [*blocks, Block("heading", "Assumptions"), assumptions_block(account)]


def effect_blocks(
    draws: np.ndarray, other_draws: np.ndarray | None, record: Record, prob: float
) -> list[Block]:
    """From the (draw, effect) values in the record's view, and in the other if there is one."""
    effects = estimates.effects(draws, record, prob)
    bases = [estimates.basis_of(key, record.robust) for key in record.keys["estimand"]]
    shown = effects.drop(columns=["median", "ess_tail", "mcse"]).assign(mean=_centres(effects))
    notes, has_ratio = effect_notes(effects, record, prob), any(_is_ratio(effects))
    if all(scale_of(key).is_plain for key in record.keys["estimand"]):
        shown = shown.drop(columns="scale")
    if has_ratio:
        notes[0] += (
            " The estimate is the mean, but for a ratio it is the median, and p_positive is the "
            "probability that it exceeds 1."
        )
    if len(shown[["treatment", "reference"]].drop_duplicates()) == 1:
        treatment, reference = shown.pop("treatment")[0], shown.pop("reference")[0]
        notes[0] = f'Each effect is "{treatment}" against "{reference}". {notes[0]}'
    if other_draws is not None and any(other := _other_view(other_draws, record, prob)):
        name = views.NAMES[not record.robust]
        shown.insert(shown.columns.get_loc("upper") + 1, name, other)
        notes.append(
            f"The {name} column is the estimate (sd) in fit.effects(robust={not record.robust})."
        )
    if view_name(record) not in views.NAMES.values():
        kinds = [estimates.view_of(key, True) for key in record.keys["estimand"]]
        shown.insert(shown.columns.get_loc("mean"), "from", [k.split("-")[0] for k in kinds])
    if set(bases) != {IDENTIFIED}:
        shown["basis"] = bases
        notes += [f"{b}: {text}" for b, text in estimates.BASES.items() if b in bases][
            IDENTIFIED in bases :
        ]
    notes += [f"Left out: {label(key)}. {key['reason']}" for key in record.account.omitted]
    if len(record.keys.get("stratum_share", ())) == 1:
        notes.append("Compliance is perfect, so the CACE equals the ITT effect.")
    return [
        table(
            shown.rename(columns={"mean": "estimate"} if has_ratio else {}),
            expendable=("ess_bulk", "r_hat", "p_positive"),
        ),
        *(Block("text", note) for note in notes),
    ]


def bounds_blocks(keys: list[dict[str, Any]], prob: float) -> list[Block]:
    ends = "lower", "upper", "ci_lower", "ci_upper"
    rows = [
        {name: key[name] for name in ("estimand", "treatment", "reference", "stratum")}
        | dict(zip(ends, (*bounds.interval(key, 0), *bounds.interval(key, prob)), strict=True))
        for key in keys
        if bounds.BOUNDS in key
    ]
    note = (
        "The design allows any difference from lower to upper. ci_lower, ci_upper: "
        f"{100 * prob:g}% confidence interval for that whole range."
    )
    return (
        [Block("heading", "Bounds"), table(pd.DataFrame(rows)), Block("text", note)] if rows else []
    )


def strata_blocks(posterior: xr.Dataset, record: Record, prob: float) -> list[Block]:
    strata = estimates.by_stratum(posterior, record, "stratum_share", prob)
    blocks = [
        Block("heading", "Stratum shares (model-based)"),
        table(strata.drop(columns="median")),
    ]
    wanted = [key["parameter"] for key in record.keys["derived"] if key["show"]]
    if wanted:
        rows = estimates.parameters(posterior, record, prob).query("parameter in @wanted")
        columns = ["parameter", "mean", "sd", "lower", "upper", "meaning"]
        blocks += [Block("heading", "Further estimates"), table(rows[columns])]
    return blocks


def verdict_blocks(record: Record) -> list[Block]:
    return Diagnostics(record.findings)._summary()


def opening_blocks(record: Record) -> list[Block]:
    diagnostics = Diagnostics(record.findings)
    alerts = [] if diagnostics.ok else [Block("alert", diagnostics.verdict)]
    return [Block("title", headline(record.account)), *alerts]


def closing_blocks(record: Record) -> list[Block]:
    stages = [Block("text", line) for line in first_stage_lines(record)]
    return [Block("heading", "Diagnostics"), *stages, *verdict_blocks(record)]


def fit_blocks(posterior: xr.Dataset, record: Record, prob: float = 0.95) -> list[Block]:
    has_other = record.other_findings is not None
    other = pooled(posterior[views.VARIABLES[not record.robust]]) if has_other else None
    return [
        *opening_blocks(record),
        *bounds_blocks(record.keys["estimand"], prob),
        Block("heading", f"Effects ({view_name(record)})"),
        *effect_blocks(pooled(posterior["estimand"]), other, record, prob),
        *further_blocks(record, further_tables.every_effect(posterior, record), prob),
        *strata_blocks(posterior, record, prob),
        *closing_blocks(record),
    ]
