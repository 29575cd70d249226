"""Classical estimates for a trial with one outcome."""

from collections.abc import Iterator
from functools import partial

import numpy as np
import pandas as pd

from cace_pymc.classical.contradictions import impossible_mean
from cace_pymc.classical.moments import (
    OTHER_TREATMENTS,
    arm_sides,
    cace_from_totals,
    check_missing,
    contributions,
    moment_estimate,
    takes_other_treatments,
)
from cace_pymc.classical.regression import two_stage
from cace_pymc.classical.resampling import check_bootstrap, resample_totals
from cace_pymc.classical.sandwich import Estimate, Sides, headcount, mean_difference, undefined
from cace_pymc.classical.table import (
    Row,
    join_notes,
    left_out,
    make_row,
    make_table,
    require_design,
    without_outcome,
)
from cace_pymc.data.trial import UNKNOWN, Trial
from cace_pymc.errors import check_prob

_WEAK_INSTRUMENT_F = 10
_ASSUMES = {
    "mar": "outcomes missing at random given arm and receipt",
    "latent": "outcomes missing under latent ignorability",
}


def estimates(
    trial: Trial,
    *,
    prob: float = 0.95,
    bootstrap: int = 1000,
    random_seed: int | None = 0,
    missing: str = "mar",
) -> pd.DataFrame:
    """ITT, as-treated, per-protocol, IV and moment estimates of each arm against control.

    `missing` applies to the moment estimator; the others use complete cases. `bootstrap` is the
    number of resamples, and 0 leaves that row out. An undefined estimate is NaN, with a note.
    """
    require_design(trial, repeated=False)
    check_prob(prob)
    check_bootstrap(bootstrap)
    check_missing(missing)
    rng = np.random.default_rng(random_seed)
    rows: list[Row] = []
    for arm in range(1, len(trial.arms)):
        own = [*_complete_case_rows(trial, arm, prob)]
        own += _moment_rows(trial, arm, prob, missing, bootstrap, rng)
        if contradiction := impossible_mean(trial, arm, missing):
            for row in filter(lambda row: row["estimand"] == "CACE", own):
                row["note"] = join_notes(contradiction.sentence, row["note"])
        rows += own
    return make_table(rows)


def _complete_case_rows(trial: Trial, arm: int, prob: float) -> Iterator[Row]:
    row = partial(make_row, trial, arm, prob=prob)
    compared = np.isin(trial.arm, (0, arm))
    known = trial.received != UNKNOWN
    treated, untreated = compared & (trial.received == arm), compared & (trial.received == 0)
    unseen = without_outcome(trial, compared & ~trial.seen)
    incomplete = join_notes(unseen, left_out(trial, compared & trial.seen & ~known))
    recorded = compared & trial.seen & known
    adjusted = f"adjusted for {', '.join(trial.covariate_names)}"
    adjusted_row = partial(row, adjusted_for=trial.covariate_names)

    assigned = arm_sides(trial, arm, trial.seen)
    yield row("ITT", "ITT", mean_difference(trial, trial.outcome, assigned), unseen)
    if trial.covariate_names:
        yield adjusted_row(
            "ITT (adjusted)", "ITT", two_stage(trial, assigned[0], assigned), adjusted, unseen
        )

    found = mean_difference(trial, trial.outcome, (treated, untreated))
    others = left_out(trial, recorded & ~treated & ~untreated, "who took another arm's treatment")
    yield row("as-treated", None, found, incomplete, others)

    found = mean_difference(trial, trial.outcome, (treated & assigned[0], untreated & assigned[1]))
    departed = headcount(trial, recorded & (trial.received != trial.arm))
    departures = f"left out {departed:,} who departed from their allocation" if departed else ""
    yield row("per-protocol", None, found, incomplete, departures)

    complete = arm_sides(trial, arm, recorded)
    wald = moment_estimate(trial, arm, "mar", complete)
    weak = weak_instrument(trial, wald, complete)
    yield row("Wald", "CACE", wald, weak, incomplete)
    if trial.covariate_names:
        mixed = takes_other_treatments(trial, arm)
        found = (
            undefined(OTHER_TREATMENTS, wald.n) if mixed else two_stage(trial, treated, complete)
        )
        yield adjusted_row("2SLS", "CACE", found, weak, adjusted, incomplete)


def _moment_rows(
    trial: Trial, arm: int, prob: float, missing: str, bootstrap: int, rng: np.random.Generator
) -> Iterator[Row]:
    row = partial(make_row, trial, arm, prob=prob)
    known = trial.received != UNKNOWN
    sides = arm_sides(trial, arm, known)
    used = sides[0] | sides[1]
    found = moment_estimate(trial, arm, missing, sides)
    notes = join_notes(
        weak_instrument(trial, found, sides),
        _ASSUMES[missing] if np.any(used & ~trial.seen) else "",
        left_out(trial, np.isin(trial.arm, (0, arm)) & ~known),
    )
    yield row("moment", "CACE", found, notes)
    if not bootstrap:
        return
    if np.isnan(found.se):
        # Whatever leaves the delta method without a standard error does the same to resampling.
        yield row("moment (bootstrap)", "CACE", found, notes)
        return
    totals = resample_totals(trial, contributions(trial, sides), used, bootstrap, rng)
    draws = cace_from_totals(totals, missing)
    failed = int(np.isnan(draws).sum())
    method = f"percentile interval from {bootstrap:,} resamples"
    if failed:
        method += f", not counting {failed:,} in which the estimate is undefined"
    yield row("moment (bootstrap)", "CACE", found, method, notes) | _percentiles(draws, prob)


def _percentiles(draws: np.ndarray, prob: float) -> Row:
    """The bootstrap's standard error and interval, and the p-value that inverts that interval."""
    draws = draws[~np.isnan(draws)]
    if len(draws) < 2:
        return dict.fromkeys(("se", "lower", "upper", "p_value"), np.nan)
    lower, upper = np.quantile(draws, [(1 - prob) / 2, (1 + prob) / 2])
    smaller_tail = min(np.sum(draws <= 0), np.sum(draws >= 0))
    p_value = min(1.0, 2 * (smaller_tail + 1) / (len(draws) + 1))
    return {"se": draws.std(ddof=1), "lower": lower, "upper": upper, "p_value": p_value}


def weak_instrument(trial: Trial, cace: Estimate, sides: Sides) -> str:
    if np.isnan(cace.value):
        return ""
    uptake = mean_difference(trial, 1.0 * (trial.received > 0), sides)
    strength = (uptake.value / uptake.se) ** 2
    if strength < _WEAK_INSTRUMENT_F:
        return f"few compliers (first-stage F = {strength:.1f}), so the interval is unreliable"
    return ""
