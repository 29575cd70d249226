"""Predictive checks: statistics of the trial beside those of its replicates, and p-values."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from cace_pymc.errors import DataWarning, warn
from cace_pymc.likelihoods.base import Likelihood
from cace_pymc.likelihoods.latents import Theta
from cace_pymc.results.checking.own import Draw, Key, OwnStatistics, UserStatistics
from cace_pymc.results.checking.predictive import comparables, replicates
from cace_pymc.results.checking.residuals import AGAINST_A_COVARIATE, Pair, discrepancies
from cace_pymc.results.checking.statistics import BEYOND_THE_MEAN, Statistic, built_in
from cace_pymc.results.contract import Analysis
from cace_pymc.results.draws import parameter_dataset, spaced
from cace_pymc.results.priors.replacement import draw_prior
from cace_pymc.results.progress import watched
from cace_pymc.results.tables.frames import key_frame

By = str | Sequence[str] | None
FAMILY_LEVEL = 0.05
NOTE = (
    "p_value is the share of replicates above the observed value. A flagged row is extreme even "
    "allowing for the number of rows. With repeated outcomes, gaps are filled from the model first."
)
PRIOR_NOTE = (
    "The replicates are drawn from the priors alone. Their range should hold the observed value, "
    "and little that is impossible. p_value is the share of them above the observed value."
)
_CELLS_AT_ONCE = 1_000_000


class Checked(NamedTuple):
    keys: pd.DataFrame
    observed: np.ndarray
    replicated: np.ndarray
    """Both are (draw, check)."""
    is_own: np.ndarray

    def table(self) -> pd.DataFrame:
        with np.errstate(all="ignore"):
            return self.keys.assign(**_compare(self.observed, self.replicated))

    def by_draw(self) -> pd.DataFrame:
        draws = len(self.observed)
        return (
            self.keys.loc[self.keys.index.repeat(draws)]
            .reset_index(drop=True)
            .assign(
                draw=np.tile(np.arange(draws), len(self.keys)),
                observed=self.observed.T.ravel(),
                replicated=self.replicated.T.ravel(),
            )
        )


def note(analysis: Analysis, found: pd.DataFrame) -> str:
    trial, flagged = analysis.trial, found["statistic"][found["flagged"]].astype(str)
    notes = [NOTE]
    if not trial.family.has_profile and flagged.isin(BEYOND_THE_MEAN).any():
        how = "in TwoArm, for one visit" if trial.visits else "which assumes none"
        notes.append(
            f'The outcome\'s shape is flagged: try family="flexible", {how}.'
            if trial.exposure is None
            else "The outcome's shape is flagged; report the randomisation-based effects."
        )
    if flagged.str.startswith(AGAINST_A_COVARIATE).any():
        notes.append(
            "A covariate is flagged. Curvature calls for a spline or a transformation. A trend in "
            "one group means that its slope differs by stratum or by treatment."
        )
    return " ".join(notes)


def after_fitting(
    analysis: Analysis,
    theta: Theta,
    draws: int,
    rng: np.random.Generator,
    statistics: UserStatistics | None = None,
    by: By = None,
    posterior: xr.Dataset | None = None,
) -> Checked:
    """From evenly spaced rows of `theta`, which holds the draws of `posterior` in order."""
    own = OwnStatistics(analysis.likelihood, {} if statistics is None else statistics, by)
    kept = spaced(len(theta), draws)
    given = [
        Draw(xr.Dataset({}, {"draw": [0]}) if posterior is None else posterior, k) for k in kept
    ]
    used = theta[kept]
    of_data, theirs = _of_data(analysis.likelihood, used, own, given, rng, is_prior=False)
    return _checked(of_data, theirs, discrepancies(analysis, used, rng))


def before_fitting(
    analysis: Analysis,
    draws: int,
    rng: np.random.Generator,
    statistics: UserStatistics | None,
    by: By,
) -> Checked:
    likelihood = analysis.likelihood
    own = OwnStatistics(likelihood, {} if statistics is None else statistics, by)
    theta = draw_prior(analysis, draws, rng)
    with np.errstate(all="ignore"):  # Diffuse priors overflow.
        prior = parameter_dataset(likelihood.layout, theta[None])
        given = [Draw(prior, k) for k in range(draws)]
        return _checked(*_of_data(likelihood, theta, own, given, rng, is_prior=True), [])


def _of_data(
    likelihood: Likelihood,
    theta: np.ndarray,
    own: OwnStatistics,
    given: list[Draw],
    rng: np.random.Generator,
    is_prior: bool,
) -> tuple[list[Pair], list[Pair]]:
    """The built-in statistics, and the user's."""
    batches = min(-(-len(theta) * likelihood.observed.outcome.size // _CELLS_AT_ONCE), len(theta))
    real = likelihood.observed if is_prior else likelihood.comparable(theta[0], rng)[0]
    ours: list[list[list[Statistic]]] = [[], []]
    theirs: dict[str, dict[Key, np.ndarray]] = {name: {} for name in own.names}
    for rows in watched(np.array_split(np.arange(len(theta)), batches), "Replicates"):
        if is_prior:
            halves = [real.at(None).at(0 * rows), replicates(likelihood, theta[rows], rng)]
        else:
            halves = comparables(likelihood, theta[rows], rng, with_strata=bool(own))
        for half, data in enumerate(halves):
            # A small group can be empty in a replicate; its NaN is left out of that comparison.
            with np.errstate(invalid="ignore", divide="ignore"):
                ours[half].append(list(built_in(likelihood, real, data)))
            for k, row in enumerate(rows if own else ()):
                for name, key, value in own.of(data.at(k), given[row]):
                    if key not in theirs[name]:
                        theirs[name][key] = np.full((2, len(theta)), np.nan)
                    theirs[name][key][half, row] = value
    for name, found in theirs.items():
        if not any(np.isfinite(values).all(axis=0).any() for values in found.values()):
            warn(
                f"The statistic {name!r} never gave a number for both the trial and a replicate, "
                "so it has no row. An outcome that was not recorded is NaN in its frame.",
                DataWarning,
            )
    observed, replicated = (np.hstack([[s.values for s in batch] for batch in h]) for h in ours)
    pairs = zip(ours[0][0], observed, replicated, strict=True)
    return [(first._replace(values=values), again) for first, values, again in pairs], [
        (Statistic._make((*key, values[0])), values[1])
        for found in theirs.values()
        for key, values in found.items()
    ]


def _checked(of_data: list[Pair], theirs: list[Pair], of_residuals: list[Pair]) -> Checked:
    pairs = [*of_data, *theirs, *of_residuals]
    is_own = np.repeat([False, True, False], [len(of_data), len(theirs), len(of_residuals)])
    both = np.array([[found.values, again] for found, again in pairs], dtype=float)
    both[np.isinf(both)] = np.nan
    kept = np.flatnonzero(np.isfinite(both).all(axis=1).any(axis=1))
    keys = key_frame([pairs[row][0]._asdict() for row in kept], Statistic._fields[:-1])
    return Checked(keys, both[kept, 0].T, both[kept, 1].T, is_own[kept])


def _compare(observed: np.ndarray, replicated: np.ndarray) -> dict[str, Any]:
    gap = replicated - observed
    # Ties count half, or a discrete statistic would look extreme when it is typical.
    p_value = ((gap > 0).sum(axis=0) + 0.5 * (gap == 0).sum(axis=0)) / (~np.isnan(gap)).sum(axis=0)
    centre, spread = np.nanmean(gap, axis=0), np.maximum(np.nanstd(gap, axis=0), 1e-300)
    most_extreme = np.nan_to_num(np.abs(gap - centre) / spread).max(axis=1)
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
