"""Classical estimates for outcomes that are not one number each: times, categories and rates."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from cace_pymc.classical import cross_section
from cace_pymc.classical.cox import cox
from cace_pymc.classical.moments import arm_sides, moment_estimate
from cace_pymc.classical.sandwich import (
    Estimate,
    headcount,
    inflate,
    mean_difference,
    mean_gap,
    summarise,
    undefined,
)
from cace_pymc.classical.table import Row, left_out, make_row, make_table, without_outcome
from cace_pymc.data.trial import UNKNOWN, Trial
from cace_pymc.errors import check_prob
from cace_pymc.estimands.scales import HAZARD_RATIO, RISK, RISK_OF
from cace_pymc.families.base import Row as Scale
from cace_pymc.families.life_table import COMPETING, EVENT, LifeTable
from cace_pymc.randomisation.censoring import Censoring, observed_groups
from cace_pymc.randomisation.follow_up import followed_until, pseudo_values, rates
from cace_pymc.randomisation.population import Population

_UNKNOWN_KEPT = "people with unknown receipt count in the curves, but not in the uptake"
_ENDS_EARLY = "among the treated or untreated of one arm, nobody is followed so long"


_MEASURES: dict[str, Callable[[LifeTable, np.ndarray], np.ndarray]] = {
    "difference": lambda table, at: 1 - table.pseudo_values(at),
    "restricted_mean": lambda table, at: table.pseudo_values(at, restricted=True),
    "time_lost": lambda table, at: at - table.pseudo_values(at, restricted=True),
    "competing_difference": lambda table, at: 1 - table.pseudo_values(at, cause=COMPETING),
}


def _measure(scale: Scale, table: LifeTable) -> np.ndarray:
    return _MEASURES[scale.scale](table, np.array([scale.time]))


def curve_name(trial: Trial) -> str:
    return "Aalen-Johansen" if trial.competing else "Kaplan-Meier"


def _keeping_unknown_receipt(trial: Trial, arm: int, values: np.ndarray) -> Estimate:
    """Receipt is often unknown because the event came first, so leaving them out would bias it."""
    recorded, known = (
        arm_sides(trial, arm, own) for own in (trial.seen, trial.received != UNKNOWN)
    )
    gap, of_gap = mean_gap(trial, values, recorded)
    share, of_share = mean_gap(trial, 1.0 * (trial.received > 0), known)
    return summarise(trial, gap / share, (of_gap - gap / share * of_share) / share, recorded)


def _kaplan_meier_rows(trial: Trial, arm: int, prob: float, missing: str) -> Iterator[Row]:
    compared, known = np.isin(trial.arm, (0, arm)), trial.received != UNKNOWN
    unseen = without_outcome(trial, compared & ~trial.seen)
    pooled = replace(trial, group=None)
    by_receipt = observed_groups(pooled, ~Censoring(pooled).hides_receipt[trial.arm])
    for scale in trial.family.rows:
        if scale.scale not in _MEASURES:
            continue
        row = partial(make_row, trial, arm, prob=prob, time=scale.time)
        by_arm, by_group = (
            pseudo_values(trial, label, trial.allocation.weight, partial(_measure, scale))[0]
            for label in (trial.arm, by_receipt)
        )
        found = mean_difference(trial, by_arm, arm_sides(trial, arm, trial.seen))
        yield row("ITT", "ITT", found, curve_name(trial), unseen) | {"scale": scale.scale}
        sides = arm_sides(trial, arm, known)
        found = moment_estimate(replace(trial, outcome=by_group), arm, missing, sides)
        unknown = left_out(trial, compared & ~known)
        if unknown and np.isfinite(found.se) and (missing == "mar" or trial.seen.all()):
            found, unknown = _keeping_unknown_receipt(trial, arm, by_group), _UNKNOWN_KEPT
        if scale.time > followed_until(trial, by_receipt, compared):
            found = undefined(_ENDS_EARLY, found.n)
        notes = (
            cross_section.weak_instrument(trial, found, sides),
            unknown,
        )
        yield row(f"unmixed {curve_name(trial)}", "CACE", found, *notes) | {"scale": scale.scale}


def risks_by_arm(trial: Trial, time: float) -> np.ndarray:
    """Each person's pseudo-value of having had the event, from their own arm's curve."""
    measure = partial(_MEASURES["difference"], at=np.array([time]))  # type: ignore[call-arg]
    return pseudo_values(trial, trial.arm, trial.allocation.weight, measure)[0]


def arm_risks(trial: Trial, prob: float) -> Iterator[Row]:
    """Each arm's cumulative incidence, at each time that has effects."""
    for scale in (own for own in trial.family.rows if own.scale == "difference"):
        risks = risks_by_arm(trial, scale.time)
        for arm in range(len(trial.arms)):
            side = (trial.arm == arm) & trial.seen & trial.allocation.present
            mass = trial.allocation.mass * side
            risk = float(mass @ np.nan_to_num(risks) / mass.sum())
            influence = np.where(side, risks - risk, 0.0) / mass.sum()
            found = summarise(trial, risk, inflate(trial, influence, (side, side)), (side, side))
            row = make_row(trial, arm, curve_name(trial), RISK, found, prob=prob, time=scale.time)
            limits = {name: np.clip(row[name], 0, 1) for name in ("lower", "upper")}
            yield row | limits | {"reference": None, "p_value": np.nan, "scale": RISK}


def log_hazard_ratio(trial: Trial, arm: int, is_adjusted: bool) -> Estimate:
    assert trial.status is not None
    sides, allocation = arm_sides(trial, arm, trial.seen), trial.allocation
    used, names = sides[0] | sides[1], trial.covariate_names * is_adjusted
    x = np.column_stack([sides[0], trial.covariates[:, : len(names)]]).astype(float)
    given = (trial.outcome, 1.0 * (trial.status == EVENT), x, trial.counts, allocation.weight)
    fit, n = cox(*(part[used] for part in given)), headcount(trial, used)
    if fit is None:
        found = undefined("the arms' events do not overlap", n)
    elif trial.cluster is None and trial.weights is None and not trial.randomisation_strata:
        found = Estimate(fit.coefficients[0], np.sqrt(fit.covariance[0, 0]), np.inf, n)
    else:
        influence = np.zeros(len(used))
        influence[used] = fit.influence[:, 0]
        found = summarise(trial, fit.coefficients[0], inflate(trial, influence, sides), sides)
    return found


def cox_row(trial: Trial, arm: int, prob: float, is_adjusted: bool) -> Row:
    found, names = log_hazard_ratio(trial, arm, is_adjusted), trial.covariate_names * is_adjusted
    method = "ITT (Cox, adjusted)" if is_adjusted else "ITT (Cox)"
    notes = f"adjusted for {', '.join(names)}" * is_adjusted, "se is that of the log hazard ratio"
    kind = "the hazard is cause-specific" * bool(trial.competing)
    row = make_row(trial, arm, method, "ITT", found, *notes, kind, prob=prob, adjusted_for=names)
    ratios = {name: np.exp(row[name]) for name in ("estimate", "lower", "upper")}
    return row | ratios | {"scale": HAZARD_RATIO}


def with_scale(frame: pd.DataFrame, scale: object) -> pd.DataFrame:
    frame.insert(frame.columns.get_loc("time") + 1, "scale", scale)
    return frame


def survival_estimates(trial: Trial, prob: float, missing: str) -> pd.DataFrame:
    check_prob(prob)
    rows: list[Row] = []
    for arm in range(1, len(trial.arms)):
        rows += _kaplan_meier_rows(trial, arm, prob, missing)
        rows += [
            cox_row(trial, arm, prob, own) for own in sorted({False, bool(trial.covariate_names)})
        ]
    rows += arm_risks(trial, prob)
    frame = make_table(rows).assign(time=pd.Series([row["time"] for row in rows], dtype=object))
    return with_scale(frame, frame.pop("scale"))


def ordinal_estimates(trial: Trial, **options: Any) -> pd.DataFrame:
    """Those of a binary outcome, for each way to cut the categories in two."""
    codes = np.unique(trial.sample.outcome)
    parts: list[pd.DataFrame] = []
    for code, label in zip(codes[:-1], trial.categories, strict=False):
        cut = replace(trial, outcome=np.where(trial.seen, trial.outcome <= code, np.nan))
        scale = RISK_OF + trial.categories[0] + f" to {label}" * bool(parts)
        parts.append(with_scale(cross_section.estimates(cut, **options), scale))
    return pd.concat(parts, ignore_index=True)


def as_rates(trial: Trial) -> Trial:
    """Each arm and receipt's rate is its events over its exposure."""
    return replace(
        trial, outcome=rates(Population(trial), observed_groups(replace(trial, group=None)))
    )


def rate_estimates(trial: Trial, **options: Any) -> pd.DataFrame:
    return cross_section.estimates(as_rates(trial), **options)
