"""For an outcome that death leaves undefined: the usual comparisons, and the table of bounds."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtri

from cace_pymc.classical.bounds import COLUMNS
from cace_pymc.classical.follow_up import with_scale
from cace_pymc.classical.moments import arm_sides
from cace_pymc.classical.regression import two_stage
from cace_pymc.classical.resampling import check_bootstrap
from cace_pymc.classical.sandwich import mean_difference
from cace_pymc.classical.table import (
    NOT_CAUSAL,
    clustering,
    join_notes,
    left_out,
    make_row,
    make_table,
    weighting,
    without_outcome,
)
from cace_pymc.data.trial import ALIVE, DEAD, UNKNOWN, Trial
from cace_pymc.errors import check_prob
from cace_pymc.estimands.keys import effect_key, possible_range
from cace_pymc.estimands.kinds import SACE, SURVIVAL
from cace_pymc.estimands.scales import DIFFERENCE, SURVIVAL_DIFFERENCE
from cace_pymc.randomisation.bootstrap import Bootstrap
from cace_pymc.randomisation.comparison import FEWEST_EVENTS, has_few_events
from cace_pymc.randomisation.survivors import SurvivorEstimator

_FAR_IN_RANGES = 10
_SELECTED = "not causal: treatment can change who survives"


def estimates(trial: Trial, prob: float) -> pd.DataFrame:
    check_prob(prob)
    known, alive = trial.received != UNKNOWN, trial.received == ALIVE
    as_outcome = replace(trial, outcome=np.where(known, alive, np.nan))
    survival = mean_difference(as_outcome, as_outcome.outcome, arm_sides(as_outcome, 1, known))
    unknown = left_out(trial, ~known, "whose survival is not known")
    rows = [make_row(trial, 1, "ITT", SURVIVAL.name, survival, unknown, prob=prob)]
    sides, unseen = arm_sides(trial, 1, trial.seen), without_outcome(trial, alive & ~trial.seen)
    among_survivors = {"observed survivors": mean_difference(trial, trial.outcome, sides)}
    if trial.covariate_names:
        among_survivors["observed survivors (adjusted)"] = two_stage(trial, sides[0], sides)
    for method, found in among_survivors.items():
        row = make_row(trial, 1, method, None, found, unseen, prob=prob)
        rows.append(row | {"note": row["note"].replace(NOT_CAUSAL, _SELECTED)})
    scales = [SURVIVAL_DIFFERENCE, *[DIFFERENCE.name] * len(among_survivors)]
    return with_scale(make_table(rows), scales)


def _outwards(ends: np.ndarray, prob: Any) -> np.ndarray:
    """How far a lower bound's limit lies below it. Trimming biases the draws, and the outcome can
    skew them, so this is the further of the percentile limit and the basic one."""
    if len(ends) == 1:
        return np.nan * np.asarray(prob)
    tail, deviations = (1 - np.asarray(prob)) / 2, ends[1:] - ends[0]
    return np.maximum(-np.quantile(deviations, tail), np.quantile(deviations, 1 - tail))


def _unseen_events(trial: Trial, protective: int, prob: Any) -> np.ndarray:
    """What resampling misses where an arm has almost no events or deaths: Wilson's upper limit."""
    z, arms = ndtri((1 + np.asarray(prob)) / 2), range(2)
    survivors, outcomes, known = (
        np.bincount(trial.arm, trial.counts * own)
        for own in (trial.received == ALIVE, trial.seen, trial.received != UNKNOWN)
    )
    shares, y = survivors / known, trial.sample.outcome
    kept = min(shares[1 - protective] / shares[protective], 1)
    sizes = [
        z**2 / (outcomes[arm] + z**2) / kept ** (arm == protective)
        for arm, is_few in zip(arms, has_few_events(trial, trial.outcome, True), strict=True)
        if is_few and trial.family.support.is_discrete
    ]
    if (known - survivors)[1 - protective] < FEWEST_EVENTS:
        sizes.append(z**2 / (known[1 - protective] + z**2) * np.abs(y - y.mean()).max())
    return np.sqrt(sum(size**2 for size in sizes) + 0 * z)


def bounds(
    trial: Trial, protective: int, prob: Any, bootstrap: int, random_seed: int | None
) -> pd.DataFrame:
    check_prob(np.max(prob))
    check_bootstrap(bootstrap)
    draws = Bootstrap(trial, max(bootstrap, 1), np.random.default_rng(random_seed))
    key = effect_key(SACE.name, trial.arms[1], trial.arms[0], SACE.stratum)
    has_gaps = (~trial.seen & (trial.received != DEAD) & (trial.counts > 0)).any()
    notes = join_notes(
        f"arm {trial.arms[protective]} protects",
        "missing records are missing at random" * bool(has_gaps),
        weighting(trial),
        clustering(trial, trial.counts > 0),
    )
    kinds = [f"tightened by {', '.join(trial.covariate_names)}", "not tightened"]
    rows, unseen = [], _unseen_events(trial, protective, prob)
    # Limits further out than this say only that the data say nothing.
    far = _FAR_IN_RANGES * np.ptp(trial.sample.outcome)
    reach = np.clip(possible_range(key, trial), -far, far)
    for ends, kind in zip(SurvivorEstimator(draws, protective).bounds(), kinds, strict=False):
        lower, upper = ends[:, : 1 + bootstrap]
        found = {"lower": lower[0], "ci_lower": lower[0] - np.hypot(_outwards(lower, prob), unseen)}
        found |= {
            "upper": upper[0],
            "ci_upper": upper[0] + np.hypot(_outwards(-upper, prob), unseen),
        }
        note = join_notes(kind * bool(trial.covariate_names), notes)
        rows.append(
            key | {name: np.clip(own, *reach) for name, own in found.items()} | {"note": note}
        )
    return pd.DataFrame(rows, columns=COLUMNS)
