"""Which effect acts on a switcher's outcomes, when their start of treatment may be filled in."""

from itertools import pairwise

import numpy as np

from cace_pymc.builders.trajectory.clock import Clock
from cace_pymc.builders.trajectory.switch_times import SwitchClasses, start_days
from cace_pymc.data.trial import Trial
from cace_pymc.likelihoods.trajectory.paths import fitting_classes
from cace_pymc.randomisation.completion import Completed
from cace_pymc.randomisation.over_time import Exposures


def _starts(treated: list[Completed]) -> list[Completed]:
    """Starting in the interval before each visit."""
    return [treated[0], *(now - last for last, now in pairwise(treated))]


def by_visits(treated: list[Completed]) -> Exposures:
    starts = _starts(treated)
    return {(v, lag): starts[v - lag] for v in range(len(starts)) for lag in range(v + 1)}


def by_days(trial: Trial, clock: Clock, treated: list[Completed]) -> Exposures:
    people, visits = trial.outcome.shape
    wait = np.broadcast_to(np.arange(visits), (people, visits))
    paths = np.arange(visits) >= wait[:, :, None]
    intervals = SwitchClasses((), [], wait, paths, fitting_classes(paths, trial.received))
    exposures: Exposures = {}
    for starts, day in zip(_starts(treated), start_days(trial, intervals).T, strict=True):
        weights = clock.weights(clock.visit_times - day[:, None])
        for visit, effect in np.argwhere(weights.any(axis=0)).tolist():
            part = starts * weights[:, visit, effect]
            exposures[visit, effect] = part + exposures.get((visit, effect), 0.0)
    return exposures
