"""The table for the paper: each arm's numbers, and the ITT effect beside the CACE."""

import math
from collections.abc import Iterator, Sequence
from itertools import groupby, zip_longest
from operator import itemgetter
from typing import Any, NamedTuple

import numpy as np

from cace_pymc.classical.follow_up import cox_row
from cace_pymc.estimands.keys import IDENTIFIED, estimand_of, is_main
from cace_pymc.estimands.scales import HAZARD_RATIO, scale_named
from cace_pymc.results.document import Block, text_table
from cace_pymc.results.report.reported import Effect, Reported, footnotes
from cace_pymc.results.report.rounding import (
    WITHHELD,
    count,
    decimals_for,
    fixed,
    mean_and_sd,
    percent,
    probability,
)
from cace_pymc.results.small_cells import NOTE, pooled_mean_and_sd

_STANDARDISED = "Standardised difference"


class ArmSummary(NamedTuple):
    n: int
    mean: float
    sd: float
    parts: list[dict[str, Any]]


def arm_summary(r: Reported, arm: str, time: Any = None) -> ArmSummary:
    """Of those with an outcome, pooled over what they received."""
    rows = [row for row in r.account.flow if row["arm"] == arm and row["n_outcome"]]
    rows = [row for row in rows if not r.is_repeated or row["time"] == time]
    n = sum(row["n_outcome"] for row in rows)
    return ArmSummary(n, *pooled_mean_and_sd(rows), rows)


def pooled_sd(r: Reported, effect: Effect | None = None) -> float:
    """Within the two arms of an effect; by default, of the last main one."""
    effect = effect or [own for own in r.headlines if is_main(own)][-1]
    arms = [arm_summary(r, effect[side], effect["time"]) for side in ("reference", "treatment")]
    degrees = [max(arm.n - 1, 1) for arm in arms]
    return math.sqrt(np.average([arm.sd**2 for arm in arms], weights=degrees))


def _arm_cell(r: Reported, own: ArmSummary, decimals: int) -> str:
    if r.account.is_timed:
        return ""
    if r.account.categories:
        return f"n = {own.n:,}"
    if math.isnan(own.mean):
        return f"{WITHHELD}; n = {own.n:,}"
    if r.account.exposure:
        exposure = sum(row["exposure"] for row in own.parts)
        rate = sum(row["exposure"] * row["rate"] for row in own.parts) / exposure
        return f"rate {fixed(rate, decimals_for(rate, 3))}; n = {own.n:,}"
    if not r.is_risk:
        return f"{mean_and_sd(own.mean, own.sd, decimals)}; n = {own.n:,}"
    if "weights" in r.account.columns:
        return f"{percent(own.mean)}; n = {own.n:,}"
    return f"{round(own.mean * own.n):,}/{own.n:,} ({percent(own.mean)})"


def _risk(r: Reported, arm: str, time: Any) -> str:
    found = (row for row in r.arm_risks if (row["treatment"], row["time"]) == (arm, time))
    return "".join(percent(row["estimate"]) for row in found)


def _by_cox(r: Reported, effect: Effect) -> str:
    if r.analysis is None or effect["reference"] != (trial := r.analysis.trial).arms[0]:
        return ""
    row = cox_row(trial, trial.arms.index(effect["treatment"]), r.prob, bool(trial.covariate_names))
    is_defined = math.isfinite(row["se"])
    return r.estimate(row | {"median": row["estimate"], "sd": row["se"]}) if is_defined else ""


def _events_rows(r: Reported, arms: tuple[str, str]) -> Iterator[list[str]]:
    """Apart from the effects, each of which is by a time of its own."""
    summaries = [arm_summary(r, arm) for arm in arms]
    kinds = {"events": "Events"} | (
        {"competing": "Competing events"} if r.account.competing else {}
    )
    for kind, name in kinds.items():
        events = [[row[kind] for row in arm.parts] for arm in summaries]
        cells = [
            f"{WITHHELD if None in counts else count(sum(counts))}/{arm.n:,}"
            for counts, arm in zip(events, summaries, strict=True)
        ]
        yield [f"{name} over the whole follow-up", *cells, "", ""]


def _non_inferiority(effect: Effect) -> str:
    """The model's probability would mislead where the bounds decide."""
    is_known = effect["basis"] == IDENTIFIED
    return probability(effect["p_non_inferior"]) if is_known else "not identified"


def _comparison_rows(r: Reported, effects: list[Effect]) -> Iterator[list[str]]:
    """For one pair of arms at one time."""
    first, scales = effects[0], list(dict.fromkeys(effect["scale"] for effect in effects))
    arms = [arm_summary(r, first[side], first["time"]) for side in ("reference", "treatment")]
    decimals = decimals_for(max(arm.sd for arm in arms), 3)
    cells = [_arm_cell(r, arm, decimals) for arm in arms]
    if r.account.is_timed:
        cells = [_risk(r, first[side], first["time"]) for side in ("reference", "treatment")]

    def row(name: str, scale: str, shown: Any) -> list[str]:
        by_side = {estimand_of(e).is_itt: shown(e) for e in effects if e["scale"] == scale}
        by_cox = _by_cox(r, first) if (name, scale) == (r.measure(scale), HAZARD_RATIO) else ""
        return [name, *cells, by_side.get(True, by_cox), by_side.get(False, "")]

    def standardised(effect: Effect) -> str:
        scaled = {name: effect[name] and effect[name] / sd for name in ("mean", "lower", "upper")}
        spread = 10 * effect["sd"] / sd
        return r.marked(
            effect | scaled | {"sd": spread if math.isinf(spread) else min(0.1, spread)}
        )

    for scale in scales:
        yield row(r.measure(scale), scale, r.marked)
        cells = ["", ""]
        is_plain_mean = scale_named(scale).is_plain and not (r.is_risk or r.account.exposure)
        has_ratio = any(scale_named(name).is_ratio for name in scales)
        if is_plain_mean and not has_ratio and (sd := pooled_sd(r, first)) > 0:
            yield row(_STANDARDISED, scale, standardised)
        if (margin := r.account.inferior_at) is not None and margin.applies_to({"scale": scale}):
            name = "Probability of non-inferiority"
            yield row(name, scale, _non_inferiority)


def _rows(r: Reported, names_outcome: bool, names_arms: bool) -> Iterator[list[str]]:
    def place(effect: Effect) -> tuple[Any, ...]:
        return effect["treatment"], effect["reference"], effect["time"]

    order = list(dict.fromkeys(map(place, r.headlines)))
    effects = sorted(r.headlines, key=lambda effect: order.index(place(effect)))
    name = (r.outcome + f" = {r.account.event}" * r.is_risk) * names_outcome
    for (treatment, reference), of_pair in groupby(effects, itemgetter("treatment", "reference")):
        arms = f"{r.arm(treatment)} against {r.arm(reference)}" * names_arms
        subject = ", ".join(filter(None, (name, arms)))
        if r.account.is_timed:
            yield from [[subject]] * bool(subject)
            yield from _events_rows(r, (reference, treatment))
        for time, own in groupby(of_pair, itemgetter("time")):
            if heading := ", ".join(filter(None, (subject, r.when(time)))):
                yield [heading if subject else heading[0].upper() + heading[1:]]
            yield from _comparison_rows(r, list(own))


def _notes(reported: Sequence[Reported], rows: list[list[str]]) -> str:
    notes = [
        "The arms' figures are of those with an outcome: mean (SD), or events/people (%). The "
        "effects allow for missing outcomes and any covariates. ITT: intention to treat. CACE: "
        "complier average causal effect. CrI: credible interval."
    ]
    if any(row[0] == _STANDARDISED for row in rows):
        notes.append("A standardised difference is over the SD within arms.")
    for r in reported:
        for item in r.account.shared_priors:
            notes.append(f"The CACE on {r.outcome} uses a prior. {item['statement']}")
    if any(r.arm_risks for r in reported):
        notes.append(
            "An arm's risk is Kaplan and Meier's"
            + ", or with competing events Aalen and Johansen's"
            * any(r.account.competing for r in reported)
            + ". Any ITT hazard ratio is from Cox's model, with its confidence interval."
        )
    if any("weights" in r.account.columns for r in reported):
        notes.append("Means and percentages are weighted.")
    notes += [NOTE] * any(NOTE in r.account.notes for r in reported)
    return " ".join([*notes, footnotes(rows)]).strip()


def main_table(
    reported: Sequence[Reported], absent: Sequence[str] = (), roles: Sequence[str | None] = ()
) -> Block:
    """`absent` names outcomes that could not be analysed. `roles` are those of `reported`."""
    pairs = {(r.arm(e["reference"]), r.arm(e["treatment"])) for r in reported for e in r.headlines}
    arms = pairs.pop() if len(pairs) == 1 else None
    several, rows = len(reported) + len(absent) > 1, []
    for r, role in zip_longest(reported, roles):
        if role and (heading := [f"{role.capitalize()} outcomes"]) not in rows:
            rows.append(heading)
        if not r.fit.diagnostics().ok:
            rows.append([f"{r.outcome}: FAILED ITS DIAGNOSTICS. Do not report it as it stands."])
        rows += _rows(r, several, arms is None)
    rows += [[f"{name}: not analysed"] for name in absent]
    interval = f"({reported[0].level} CrI)"
    columns = [
        "",
        *(arms or ("Reference arm", "Treatment arm")),
        f"ITT {interval}",
        f"CACE {interval}",
    ]
    first = reported[0]
    of = "each outcome" if several else first.outcome + f" = {first.account.event}" * first.is_risk
    return text_table(columns, rows, f"Effects on {of}.", _notes(reported, rows))
