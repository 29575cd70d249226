"""The posterior of arm means, by a Bayesian bootstrap of their influence values."""

from collections.abc import Callable, Sequence

import numpy as np

from cace_pymc.data.trial import Trial
from cace_pymc.options.offer import Offer
from cace_pymc.parameters.priors import Prior
from cace_pymc.parameters.student import Student
from cace_pymc.randomisation.arm_means import ArmMeans, in_each_group
from cace_pymc.randomisation.completion import Completed
from cace_pymc.randomisation.population import Population

_UNITS_RESAMPLED, _MOST_UNITS_RESAMPLED = 200, 800
_DRAWS_AT_ONCE = 4000


Size = float | np.ndarray
"""A fixed number, or a prior's median and then its draws."""


class NeedsModel(Exception):
    """The message says why the model's own draws must stand."""


class ByGroup(dict[int | None, np.ndarray]):
    """Everyone's are under None."""

    def __missing__(self, group: int | None) -> np.ndarray:
        raise NeedsModel("It has nobody from one of the arms.")


class Bootstrap:
    def __init__(
        self,
        trial: Trial,
        draws: int,
        rng: np.random.Generator,
        shift: np.ndarray | None = None,
        move: Callable[[np.ndarray], np.ndarray] = np.asarray,
    ) -> None:
        """`move` changes the means' draws, as a prior does."""
        self._move = move
        self.population = Population(trial, shift)
        self.trial, self.draws, self.rng = trial, draws, rng
        self.df: dict[int | None, float] = {}
        """The degrees of freedom of the means last drawn, in each group."""

    def means(self, variables: Sequence[Completed]) -> ByGroup:
        """(arm, variable, 1 + draw): the estimate and then the draws, in everyone and each group.

        All come from one set of weights, so groups that share clusters vary together.
        """
        by_group = in_each_group(self.population, variables)
        estimates = list(by_group.values())
        within = [(part.influence, part.df) for part in estimates]
        deviations = self._deviations(within, self.population.allocation.units.copies)
        if therapists := {
            k: part.therapists for k, part in enumerate(estimates) if part.therapists
        }:
            between = list(therapists.values())
            further = self._deviations(between, np.ones(len(between[0].influence)))
            for k, part in zip(therapists, further, strict=True):
                deviations[k] += part
        self.df = {group: part.least_df for group, part in by_group.items()}
        drawn = map(_with_estimate, estimates, deviations)
        return ByGroup(zip(by_group, map(self._move, drawn), strict=True))

    def offer_effects(self, offer: Offer) -> list[Size]:
        """On the untreated and on the treated."""
        sizes = self.sizes([offer.untreated, *[offer.treated] * (not offer.is_shared)])
        return [sizes[0], sizes[-1]]

    def sizes(self, effects: Sequence[float | Prior | None]) -> list[Size]:
        """The means' own draws stay as they would be."""
        rng = self.rng.spawn(1)[0]

        def size(effect: float | Prior | None) -> Size:
            if not isinstance(effect, Prior):
                return effect or 0.0
            prior = Student.of(effect)
            return self._move(np.append(prior.mu, rng.permutation(prior.spaced(self.draws))))

        return list(map(size, effects))

    def _deviations(
        self, parts: Sequence[tuple[np.ndarray, float]], copies: np.ndarray
    ) -> list[np.ndarray]:
        """Of each part, which is its (unit, arm, variable) influence and degrees of freedom."""
        influence = np.hstack([values.reshape(len(copies), -1) for values, _ in parts])
        resampled = min(_UNITS_RESAMPLED * len(parts), _MOST_UNITS_RESAMPLED)
        draws = np.split(self._resampled(influence, copies, resampled), len(parts))
        widenings = self._widenings([df for _, df in parts])
        shape = (*parts[0][0].shape[1:], self.draws)
        return [
            (values * wider).reshape(shape) for values, wider in zip(draws, widenings, strict=True)
        ]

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
            shape, are_single = (size, len(copies)), (copies == 1).all()
            # The same numbers either way, but the first is three times as fast.
            weights = (
                rng.standard_exponential(shape) if are_single else rng.standard_gamma(copies, shape)
            )
            weights -= copies
            parts.append(weights @ scaled[chosen] + rng.standard_normal((size, len(root))) @ root)
        return sd[:, None] * np.vstack(parts).T

    def _widenings(self, degrees: list[float]) -> list[np.ndarray]:
        """The variance is itself estimated, which makes a t distribution, if it has any df.

        Each draw has the same rank in all of them.
        """
        drawn = [self.rng.chisquare(max(df, 1.0), self.draws) / max(df, 1.0) for df in degrees]
        rank = drawn[0].argsort().argsort()
        return [
            np.sort(variances)[rank] ** -0.5 if df else np.nan * variances
            for variances, df in zip(drawn, degrees, strict=True)
        ]


def _with_estimate(means: ArmMeans, deviations: np.ndarray) -> np.ndarray:
    return means.estimate[..., None] + np.pad(deviations, ((0, 0), (0, 0), (1, 0)))
