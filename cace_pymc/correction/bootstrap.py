"""The posterior of arm means, by a Bayesian bootstrap of their influence values."""

from collections.abc import Sequence

import numpy as np

from cace_pymc.correction.arm_means import ArmMeans, in_each_group
from cace_pymc.correction.completion import Completed
from cace_pymc.correction.population import Population
from cace_pymc.data.trial import Trial

_UNITS_RESAMPLED, _MOST_UNITS_RESAMPLED = 200, 800
_DRAWS_AT_ONCE = 4000


class NotCorrectable(Exception):
    """The message says why the model's own draws must stand."""


class ByGroup(dict[int | None, np.ndarray]):
    """Everyone's are under None."""

    def __missing__(self, group: int | None) -> np.ndarray:
        raise NotCorrectable("It has nobody from one of the arms.")


class Bootstrap:
    def __init__(
        self, trial: Trial, draws: int, rng: np.random.Generator, shift: np.ndarray | None = None
    ) -> None:
        self.population = Population(trial, shift)
        self.trial, self.draws, self.rng = trial, draws, rng
        self.df: dict[int | None, float] = {}
        """The degrees of freedom of the means last drawn, in each group."""

    def means(self, variables: Sequence[Completed]) -> ByGroup:
        """(arm, variable, 1 + draw): the estimate and then the draws, in everyone and each group.

        All come from one set of weights, so groups that share clusters vary together.
        """
        found = in_each_group(self.population, variables)
        estimates = list(found.values())
        within = [(own.influence, own.df) for own in estimates]
        deviations = self._deviations(within, self.population.allocation.units.copies)
        if teams := {k: own.teams for k, own in enumerate(estimates) if own.teams}:
            between = list(teams.values())
            further = self._deviations(between, np.ones(len(between[0].influence)))
            for k, own in zip(teams, further, strict=True):
                deviations[k] += own
        self.df = {group: own.least_df for group, own in found.items()}
        return ByGroup(zip(found, map(_with_estimate, estimates, deviations), strict=True))

    def _deviations(
        self, parts: Sequence[tuple[np.ndarray, float]], copies: np.ndarray
    ) -> list[np.ndarray]:
        """Of each part, which is its (unit, arm, variable) influence and degrees of freedom."""
        influence = np.hstack([own.reshape(len(copies), -1) for own, _ in parts])
        resampled = min(_UNITS_RESAMPLED * len(parts), _MOST_UNITS_RESAMPLED)
        draws = np.split(self._resampled(influence, copies, resampled), len(parts))
        widenings = self._widenings([df for _, df in parts])
        shape = (*parts[0][0].shape[1:], self.draws)
        return [(own * wider).reshape(shape) for own, wider in zip(draws, widenings, strict=True)]

    def _resampled(self, influence: np.ndarray, copies: np.ndarray, most: int) -> np.ndarray:
        """The most influential units give the skew. The rest are many, so their sum is normal."""
        sd, rng = np.sqrt(copies @ influence**2), self.rng
        scaled = influence / np.where(sd > 0, sd, 1.0)
        order = np.argsort(-(scaled**2).sum(axis=1) * (copies > 0), kind="stable")
        chosen, rest = order[:most], order[most:]
        root = np.linalg.qr(np.sqrt(copies[rest, None]) * scaled[rest], mode="r")
        copies, parts = copies[chosen], []
        for start in range(0, self.draws, _DRAWS_AT_ONCE):
            size = min(_DRAWS_AT_ONCE, self.draws - start)
            weights = rng.standard_gamma(copies, (size, len(copies))) - copies
            parts.append(weights @ scaled[chosen] + rng.standard_normal((size, len(root))) @ root)
        return sd[:, None] * np.vstack(parts).T

    def _widenings(self, degrees: list[float]) -> list[np.ndarray]:
        """The variance is itself estimated, which makes a t distribution, if it has any df.

        Each draw has the same rank in all of them.
        """
        drawn = [self.rng.chisquare(max(df, 1.0), self.draws) / max(df, 1.0) for df in degrees]
        rank = drawn[0].argsort().argsort()
        return [
            np.sort(own)[rank] ** -0.5 if df else np.nan * own
            for own, df in zip(drawn, degrees, strict=True)
        ]


def _with_estimate(found: ArmMeans, deviations: np.ndarray) -> np.ndarray:
    return found.estimate[..., None] + np.pad(deviations, ((0, 0), (0, 0), (1, 0)))
