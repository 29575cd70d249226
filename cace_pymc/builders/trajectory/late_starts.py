"""Paths for a treated arm in which the delay before treatment can depend on prognosis."""

import numpy as np

from cace_pymc.builders.trajectory.switch_times import SwitchClasses
from cace_pymc.data.trial import Trial
from cace_pymc.likelihoods.trajectory.paths import Choices, fitting_classes


def with_delays(trial: Trial, classes: SwitchClasses) -> tuple[SwitchClasses, Choices | None]:
    """A column for each class and delay, up to the longest seen. Controls take the first delay."""
    visits, offered = len(trial.visits), trial.arm == 1
    starts = np.array(classes.names) != "never-taker"
    longest = classes.wait[offered][:, starts].max()
    if longest == 0:
        return classes, None
    pairs = [(c, d) for c, own in enumerate(starts) for d in range(1 + longest * own)]
    class_of, delay = np.array(pairs).T
    as_control = classes.wait[~offered][0]
    wait = np.array([as_control[class_of], np.where(starts[class_of], delay, visits)])
    visit = np.arange(visits)
    is_open = starts[class_of, None] & (visit <= delay[:, None]) & (visit < longest)
    labels = tuple(f"{trial.arms[1]}, before {time}" for time in trial.visits[:longest])
    choices = Choices(
        class_of,
        np.array([delay == 0, delay >= 0]),
        visit >= wait[..., None],
        np.where([np.zeros_like(is_open), is_open], visit, -1),
        np.arange(longest),
        labels,
        labels,
    )
    treated = choices.treated[trial.arm]
    fits = fitting_classes(treated, trial.received) & choices.is_possible[trial.arm]
    return classes._replace(wait=wait[trial.arm], treated=treated, fits=fits), choices
