"""The table for the paper: each arm's numbers, and the ITT effect beside the CACE."""

import math
from collections.abc import Iterator, Sequence
from functools import partial
from itertools import groupby, zip_longest
from operator import itemgetter
from typing import Any, NamedTuple

import numpy as np

from cace_pymc.classical.follow_up import cox_row
from cace_pymc.estimands.keys import IDENTIFIED, estimand_of, is_main
from cace_pymc.estimands.scales import DIFFERENCE, HAZARD_RATIO, scale_named
from cace_pymc.results import p_values
from cace_pymc.results.bounds import BOUNDS
from cace_pymc.results.document import Block, text_table
from cace_pymc.results.report import conduct, together
from cace_pymc.results.report.reported import Effect, Reported, footnotes
from cace_pymc.results.report.rounding import (
    WITHHELD,
    count,
    decimals_for,
    fixed,
    mean_and_sd,
    p_value,
    percent,
    probability,
)
from cace_pymc.results.report.style import CONTROL, POOLED, is_standardised
from cace_pymc.results.small_cells import NOTE, pooled_mean_and_sd

_STANDARDISED = "Standardised difference"
_BLANK = ["", ""]
"""An estimate, and its p-value."""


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


def standardiser(r: Reported, effect: Effect) -> tuple[float, str]:
    """The sd behind a standardised effect, and what it is."""
    choice = r.style.standardise_by
    if not isinstance(choice, str):
        return choice, f"a given SD of {choice:g}"
    if choice == POOLED:
        return pooled_sd(r, effect), "the outcome's SD within arms"
    if choice == CONTROL:
        sd = arm_summary(r, effect["reference"], effect["time"]).sd
        return sd, "the outcome's SD in the reference arm"
    assert r.account.baseline is not None
    rows, groups = r.account.baseline["rows"], r.account.baseline["groups"]
    cells = {row["level"]: row["cells"] for row in rows if row["name"] == choice}
    gaps = cells.get("missing", [[0]] * len(groups))
    arms = [
        (math.nan if sd is None else sd, max(group["n"] - (gap or 0) - 1, 1))
        for (_, sd), (gap,), group in zip(cells[None], gaps, groups, strict=True)
        if not group["received"]
    ]
    sds, degrees = np.transpose(arms)
    sd = math.sqrt(np.average(sds**2, weights=degrees))
    return sd, f"the SD of {r.names.of(choice).name} within arms"


def pooled_sd(r: Reported, effect: Effect | None = None) -> float:
    """Within the two arms of an effect; by default, of the last main one."""
    effect = effect or [own for own in r.headlines if is_main(own)][-1]
    arms = [arm_summary(r, effect[side], effect["time"]) for side in ("reference", "treatment")]
    degrees = [max(arm.n - 1, 1) for arm in arms]
    return math.sqrt(np.average([arm.sd**2 for arm in arms], weights=degrees))


def _arm_cell(r: Reported, own: ArmSummary) -> str:
    decimals = r.decimals(DIFFERENCE.name) or 0
    if r.account.is_timed:
        return ""
    if r.account.categories:
        return f"n = {own.n:,}"
    if math.isnan(own.mean):
        return f"{WITHHELD}; n = {own.n:,}"
    if r.account.exposure:
        exposure = sum(row["exposure"] for row in own.parts)
        rate = sum(row["exposure"] * row["rate"] for row in own.parts) / exposure
        return f"rate {fixed(rate, decimals)}; n = {own.n:,}"
    if not r.is_risk:
        return f"{mean_and_sd(own.mean, own.sd, decimals)}; n = {own.n:,}"
    if "weights" in r.account.columns:
        return f"{_percent(r, own.mean)}; n = {own.n:,}"
    return f"{round(own.mean * own.n):,}/{own.n:,} ({_percent(r, own.mean)})"


def _percent(r: Reported, risk: float) -> str:
    return f"{fixed(100 * risk, r.decimals(DIFFERENCE.name) or 0)}%"


def _risk(r: Reported, arm: str, time: Any) -> str:
    found = (row for row in r.arm_risks if (row["treatment"], row["time"]) == (arm, time))
    return "".join(_percent(r, row["estimate"]) for row in found)


def _with_p(r: Reported, effect: Effect) -> list[str]:
    value = p_values.of_effect(effect, r.draws)
    return [r.marked(effect), "" if math.isnan(value) else p_value(value)]


def _by_cox(r: Reported, effect: Effect) -> list[str]:
    if r.analysis is None or effect["reference"] != (trial := r.analysis.trial).arms[0]:
        return _BLANK
    row = cox_row(trial, trial.arms.index(effect["treatment"]), r.prob, bool(trial.covariate_names))
    if not math.isfinite(row["se"]):
        return _BLANK
    return [r.estimate(row | {"median": row["estimate"]}), p_value(row["p_value"])]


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
        yield [f"{name} over the whole follow-up", *cells, *_BLANK, *_BLANK]


def _survived(r: Reported, effect: Effect) -> Iterator[str]:
    for side in ("reference", "treatment"):
        people = {row["received"]: row["n"] for row in conduct.rows_of(r, effect[side])}
        alive, known = people.get("alive", 0), people.get("alive", 0) + people.get("dead", 0)
        yield f"{alive:,}/{known:,} ({percent(alive / known)})" if known else WITHHELD


def _non_inferiority(effect: Effect) -> list[str]:
    """The model's probability would mislead where the bounds decide."""
    is_known = effect["basis"] == IDENTIFIED
    return [probability(effect["p_non_inferior"]) if is_known else "not identified", ""]


def _comparison_rows(r: Reported, effects: list[Effect]) -> Iterator[list[str]]:
    """For one pair of arms at one time."""
    first, scales = effects[0], list(dict.fromkeys(effect["scale"] for effect in effects))
    arms = [arm_summary(r, first[side], first["time"]) for side in ("reference", "treatment")]
    cells = [_arm_cell(r, arm) for arm in arms]
    if r.account.is_timed:
        cells = [_risk(r, first[side], first["time"]) for side in ("reference", "treatment")]

    def row(name: str, scale: str, shown: Any) -> list[str]:
        by_side = {estimand_of(e).is_itt: shown(e) for e in effects if e["scale"] == scale}
        by_cox = _by_cox(r, first) if (name, scale) == (r.measure(scale), HAZARD_RATIO) else _BLANK
        return [name, *cells, *by_side.get(True, by_cox), *by_side.get(False, _BLANK)]

    def bounds(which: slice, effect: Effect) -> list[str]:
        return [" to ".join(r.bounds(effect)[which]), ""] if BOUNDS in effect else _BLANK

    def standardised(effect: Effect) -> list[str]:
        scaled = {name: effect[name] and effect[name] / sd for name in ("mean", "lower", "upper")}
        decimals = 2 if effect["sd"] > 0.01 * sd else decimals_for(effect["sd"] / sd, 1)
        return [r.marked(effect | scaled | {"decimals": decimals}), ""]

    # A ratio is the usual relative effect, where there is one.
    has_ratio = any(scale_named(name).is_ratio for name in scales)
    is_wanted = is_standardised(r.account) and (r.style.standardise_by != POOLED or not has_ratio)
    for scale in scales:
        name, _, _, *estimates = own = row(r.measure(scale), scale, partial(_with_p, r))
        if scale_named(scale).is_of_risks:
            yield [name, *_survived(r, first), *estimates]
            continue
        yield own
        cells = ["", ""]
        if any(BOUNDS in effect for effect in effects if effect["scale"] == scale):
            yield row("Bounds", scale, partial(bounds, slice(2)))
            yield row(
                f"{r.level} confidence interval for them", scale, partial(bounds, slice(2, 4))
            )
        if scale_named(scale).is_plain and is_wanted and (sd := standardiser(r, first)[0]) > 0:
            yield row(_STANDARDISED, scale, standardised)
        if (margin := r.account.inferior_at) is not None and margin.applies_to({"scale": scale}):
            name = "Probability of non-inferiority"
            yield row(name, scale, _non_inferiority)


def _rows(r: Reported, names_outcome: bool, names_arms: bool) -> Iterator[list[str]]:
    def place(effect: Effect) -> tuple[Any, ...]:
        return effect["treatment"], effect["reference"], effect["time"]

    order = list(dict.fromkeys(map(place, r.headlines)))
    effects = sorted(r.headlines, key=lambda effect: order.index(place(effect)))
    name = r.title * names_outcome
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


def _abbreviations(r: Reported) -> str:
    target = r.account.target
    return (
        "ITT: intention to treat. " * (not r.account.is_truncated)
        + f"{target.name}: {target.in_full}."
    )


def _standardised_by(r: Reported) -> str:
    return f"A standardised difference is over {standardiser(r, r.last_leads[0])[1]}."


def _notes(reported: Sequence[Reported], rows: list[list[str]]) -> str:
    notes = [
        "The arms' figures are of those with an outcome: mean (SD), or events/people (%). The "
        "effects allow for missing outcomes and any covariates.",
        *dict.fromkeys(_abbreviations(r) for r in reported),
        "CrI: credible interval.",
        together.paragraph(reported, conduct.complier, conduct.share),
    ]
    if any(row[0] == _STANDARDISED for row in rows):
        means = [r for r in reported if is_standardised(r.account)]
        notes.append(together.paragraph(means, _standardised_by))
    if reported[0].style.p_values:
        notes.append("Each p-value is two-sided, tests no effect, and is not adjusted.")
        if any(e["basis"] != IDENTIFIED for r in reported for e in r.headlines):
            notes.append("An effect that is not identified is tested by its bounds, or not at all.")
        if (least := 2 / reported[0].draws) >= 0.001:
            notes.append(f"The draws cannot give one below {p_value(least)}.")
    for r in reported:
        for item in r.account.shared_priors:
            notes.append(
                f"The {r.account.target.name} on {r.title} uses a prior. {item['statement']}"
            )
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
            rows.append([f"{r.title}: FAILED ITS DIAGNOSTICS. Do not report it as it stands."])
        rows += _rows(r, several, arms is None)
    rows += [[f"{name}: not analysed"] for name in absent]
    interval = f"({reported[0].level} CrI)"
    targets = " or ".join(dict.fromkeys(r.account.target.name for r in reported))
    columns = ["", *(arms or ("Reference arm", "Treatment arm"))]
    columns += [f"ITT {interval}", "p", f"{targets} {interval}", "p"]
    if not reported[0].style.p_values:
        columns, *rows = ([*row[:4], *row[5:6]] for row in (columns, *rows))
    of = "each outcome" if several else reported[0].title
    return text_table(columns, rows, f"Effects on {of}.", _notes(reported, rows))
