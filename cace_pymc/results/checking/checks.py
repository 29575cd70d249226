"""Posterior predictive p-values."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from cace_pymc.likelihoods.base import Likelihood, Replicate
from cace_pymc.results.checking.predictive import comparables
from cace_pymc.results.checking.statistics import BEYOND_THE_MEAN, Statistic, built_in
from cace_pymc.results.contract import Analysis
from cace_pymc.results.progress import watched
from cace_pymc.results.tables.frames import key_frame
from cace_pymc.results.tables.participants import long_frame

UserStatistics = Mapping[str, Callable[[pd.DataFrame], float]]

FAMILY_LEVEL = 0.05
NOTE = (
    "p_value is the share of replicates above the observed value. A flagged row is extreme even "
    "allowing for the number of rows. With repeated outcomes, gaps are filled from the model first."
)
_CELLS_AT_ONCE = 1_000_000


def note(analysis: Analysis, found: pd.DataFrame) -> str:
    trial = analysis.trial
    if (
        trial.family.has_profile
        or not found["statistic"][found["flagged"]].isin(BEYOND_THE_MEAN).any()
    ):
        return NOTE
    if trial.exposure is not None:
        return f"{NOTE} The outcome's shape is flagged; report the randomisation-based effects."
    how = "in TwoArm, for one visit" if trial.visits else "which assumes none"
    return f'{NOTE} The outcome\'s shape is flagged: try family="flexible", {how}.'


def checks(
    analysis: Analysis, theta: np.ndarray, own: UserStatistics, rng: np.random.Generator
) -> pd.DataFrame:
    likelihood = analysis.likelihood
    batches = -(-len(theta) * likelihood.observed.outcome.size // _CELLS_AT_ONCE)
    real = likelihood.comparable(theta[0], rng)[0]
    found_by_batch = [
        [_statistics(likelihood, real, half, own) for half in comparables(likelihood, batch, rng)]
        for batch in watched(np.array_split(theta, min(batches, len(theta))), "Replicates")
    ]

    def joined(half: int, row: int) -> np.ndarray:
        return np.concatenate([batch[half][row].values for batch in found_by_batch])

    pairs = [
        (found._replace(values=joined(0, row)), joined(1, row))
        for row, found in enumerate(found_by_batch[0][0])
    ]
    pairs += discrepancies(analysis, theta, rng)
    pairs = [(found, again) for found, again in pairs if np.isfinite(found.values + again).any()]
    frame = key_frame([found._asdict() for found, _ in pairs], Statistic._fields[:-1])
    observed = np.column_stack([found.values for found, _ in pairs])
    return frame.assign(**_compare(observed, np.column_stack([again for _, again in pairs])))


def _statistics(
    likelihood: Likelihood, real: Replicate, data: Replicate, own: UserStatistics
) -> list[Statistic]:
    # A small group can be empty in a replicate; its NaN is left out of that row's comparison.
    with np.errstate(invalid="ignore", divide="ignore"):
        found = list(built_in(likelihood, real, data))
    if own:
        frames = (long_frame(likelihood, **data.at(k).parts()) for k in range(len(data.outcome)))
        values = np.array([[float(f(frame.copy())) for f in own.values()] for frame in frames])
        found += [Statistic(n, None, None, None, v) for n, v in zip(own, values.T, strict=True)]
    return found


def discrepancies(
    analysis: Analysis, theta: np.ndarray, rng: np.random.Generator
) -> list[tuple[Statistic, np.ndarray]]:
    """Statistics of the residuals, beside draws of what they would be under the model.

    The first is Gao's chi-square. All depend on the parameters, so the observed value varies too.
    """
    groups = {name: mask for name, mask in analysis.residual_groups().items() if mask.sum() >= 5}
    realised = np.empty((len(theta), 1 + len(groups)))
    for row, draw in zip(realised, watched(theta, "Residuals"), strict=True):
        scores = analysis.likelihood.residuals(draw, rng).independent
        row[:] = np.nansum(scores**2), *(scores[mask].mean() for mask in groups.values())
    outcomes = (~np.isnan(analysis.likelihood.observed.outcome)).sum()
    expected = [rng.chisquare(outcomes, len(theta))]
    expected += [rng.normal(0, mask.sum() ** -0.5, len(theta)) for mask in groups.values()]
    names = ["chi-square discrepancy", *(f"mean residual, {name}" for name in groups)]
    return [
        (Statistic(name, None, None, None, values), again)
        for name, values, again in zip(names, realised.T, expected, strict=True)
    ]


def _compare(observed: np.ndarray, replicated: np.ndarray) -> dict[str, Any]:
    gap = replicated - observed
    # Ties count half, or a discrete statistic would look extreme when it is typical.
    p_value = ((gap > 0).sum(axis=0) + 0.5 * (gap == 0).sum(axis=0)) / (~np.isnan(gap)).sum(axis=0)
    centre, spread = np.nanmean(gap, axis=0), np.maximum(np.nanstd(gap, axis=0), 1e-300)
    most_extreme = np.nanmax(np.abs(gap - centre) / spread, axis=1)
    unusual = np.abs(centre) > np.quantile(most_extreme, 1 - FAMILY_LEVEL) * spread
    lower, upper = np.nanquantile(replicated, [0.025, 0.975], axis=0)
    return {
        "observed": np.nanmean(observed, axis=0),
        "replicated": np.nanmean(replicated, axis=0),
        "lower": lower,
        "upper": upper,
        "p_value": p_value,
        "flagged": unusual & (np.abs(p_value - 0.5) > 0.5 - FAMILY_LEVEL / 2),
    }
