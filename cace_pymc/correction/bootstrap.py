"""The posterior of arm means, by a Bayesian bootstrap of their influence values."""

from collections.abc import Sequence

import numpy as np

from cace_pymc.correction.arm_means import ArmMeans, arm_means
from cace_pymc.correction.completion import Completed
from cace_pymc.correction.population import Population
from cace_pymc.data.trial import Trial

_UNITS_RESAMPLED = 200
_DRAWS_AT_ONCE = 4000
_FEWEST_TEAM_DF = 3.0

Corrected = np.ndarray | str
"""An effect's draws, or why there are none."""


class NotCorrectable(Exception):
    """The message says why the model's own draws must stand."""


class Bootstrap:
    def __init__(
        self, trial: Trial, draws: int, rng: np.random.Generator, shift: np.ndarray | None = None
    ) -> None:
        self.population = Population(trial, shift)
        self.trial, self.draws, self.rng = trial, draws, rng

    def means(
        self,
        variables: Sequence[Completed],
        among: np.ndarray | None = None,
        target: np.ndarray | None = None,
    ) -> np.ndarray:
        """(arm, variable, draw): means over `target`, estimated from `among`; by default, all."""
        trial = self.trial
        among = np.ones(len(trial.arm), dtype=bool) if among is None else among
        target = among if target is None else target
        units = "participants" if trial.cluster is None else "clusters"
        too_few = NotCorrectable(f"There are too few {units} to estimate its variance by design.")
        if len(np.unique(trial.arm[among & trial.allocation.present])) < len(trial.arms):
            raise too_few
        found = arm_means(self.population, variables, among, target)
        if not found.is_enough:
            raise too_few
        if found.teams is None:
            return found.estimate[..., None] + self._deviations(found)
        if found.teams.df < _FEWEST_TEAM_DF:
            raise NotCorrectable("There are too few therapists to estimate its variance by design.")
        between = found._replace(influence=found.teams.influence, df=found.teams.df)
        between = between._replace(copies=np.ones(len(between.influence)))
        return found.estimate[..., None] + self._deviations(found) + self._deviations(between)

    def _deviations(self, found: ArmMeans) -> np.ndarray:
        """The most influential units give the skew. The rest are many, so their sum is normal."""
        influence, rng = found.influence.reshape(len(found.copies), -1), self.rng
        sd = np.sqrt(found.copies @ influence**2)
        scaled = influence / np.where(sd > 0, sd, 1.0)
        order = np.argsort(-(scaled**2).sum(axis=1) * (found.copies > 0), kind="stable")
        chosen, rest = order[:_UNITS_RESAMPLED], order[_UNITS_RESAMPLED:]
        root = np.linalg.qr(np.sqrt(found.copies[rest, None]) * scaled[rest], mode="r")
        copies, parts = found.copies[chosen], []
        for start in range(0, self.draws, _DRAWS_AT_ONCE):
            size = min(_DRAWS_AT_ONCE, self.draws - start)
            weights = rng.standard_gamma(copies, (size, len(copies))) - copies
            parts.append(weights @ scaled[chosen] + rng.standard_normal((size, len(root))) @ root)
        # The variance is itself estimated, which matters with few clusters.
        widening = np.sqrt(found.df / rng.chisquare(found.df, self.draws))
        return (sd[:, None] * np.vstack(parts).T * widening).reshape(*found.estimate.shape, -1)
