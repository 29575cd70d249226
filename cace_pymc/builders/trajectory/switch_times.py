"""Becque's compliance classes: when each person would start treatment as a control."""

from typing import NamedTuple

import numpy as np

from cace_pymc.data.trial import Trial
from cace_pymc.likelihoods.trajectory.paths import fitting_classes


class SwitchClasses(NamedTuple):
    names: tuple[str, ...]
    left_out: list[str]
    wait: np.ndarray
    """(participant, class): visits passed untreated; all of them means never treated."""
    treated: np.ndarray
    """(participant, class, visit)."""
    fits: np.ndarray
    """(participant, class): whether the class agrees with the receipt recorded."""


def switch_classes(trial: Trial) -> SwitchClasses:
    visits, offered = len(trial.visits), trial.arm == 1
    names = ["never switches", *(f"switches before {visit}" for visit in trial.visits)]
    names.append("never-taker")
    as_control = np.array([visits, *range(visits), visits])

    # Someone offered treatment keeps their real delay. For a never-taker, the other classes would
    # have started at once, so that the record fits none of them.
    delay = (trial.received == 0).sum(axis=1) * _starts_when_offered(trial)
    if_offered = np.where(np.arange(len(names)) == len(names) - 1, visits, delay[:, None])
    wait = np.where(offered[:, None], if_offered, as_control)
    treated = np.arange(visits) >= wait[:, :, None]

    fits = fitting_classes(treated, trial.received)
    kept = fits[~offered].any(axis=0)
    kept[-1] = (offered & (fits.sum(axis=1) == 1)).any()
    return SwitchClasses(
        tuple(name for name, keep in zip(names, kept, strict=True) if keep),
        [name for name, keep in zip(names, kept, strict=True) if not keep],
        wait[:, kept],
        treated[:, kept],
        fits[:, kept],
    )


def start_visits(classes: SwitchClasses) -> np.ndarray:
    """(participant, class) time of treatment on the visits clock."""
    return np.where(classes.treated[:, :, -1], classes.wait, np.inf)


def start_days(trial: Trial, classes: SwitchClasses) -> np.ndarray:
    """(participant, class) day of treatment.

    Where it was not recorded, or belongs to a class the person is not in, it falls as far through
    its interval between visits as the recorded days of that arm do on average.
    """
    assert trial.day is not None and trial.treated_at is not None
    people, visits = trial.day.shape
    edges = np.column_stack([np.zeros(people), trial.day])
    ever, interval = classes.treated[:, :, -1], np.minimum(classes.wait, visits - 1)
    opens = np.take_along_axis(edges, interval, axis=1)
    length = np.take_along_axis(edges, interval + 1, axis=1) - opens
    recorded = ever & classes.fits & np.isfinite(trial.treated_at)[:, None]
    own = np.broadcast_to(trial.treated_at[:, None], ever.shape)

    cell = trial.arm[:, None] * visits + interval
    through = (own[recorded] - opens[recorded]) / length[recorded]
    totals = np.bincount(cell[recorded], through, minlength=2 * visits)
    counts = np.bincount(cell[recorded], minlength=2 * visits)
    typical = np.where(counts > 0, totals / np.maximum(counts, 1), 0.5)
    return np.where(recorded, own, np.where(ever, opens + typical[cell] * length, np.inf))


def _starts_when_offered(trial: Trial) -> np.ndarray:
    """Who in the treated arm is, or is taken to be, treated in the end.

    Someone lost while still untreated follows the majority of those who were untreated for as long
    and were followed up; if that majority started late, they start before their next visit.
    """
    starts, waited = (trial.received == 1).any(axis=1), (trial.received == 0).sum(axis=1)
    never = waited == len(trial.visits)
    offered = trial.arm == 1
    late = (offered & starts) @ (waited[:, None] >= np.arange(len(trial.visits) + 1))
    return starts | (late[waited] > (offered & never).sum())


def lost_before_a_possible_late_start(trial: Trial) -> int:
    """How many in the treated arm were lost untreated, when others started as late or later."""
    received = trial.received[trial.arm == 1]
    starts, waited = (received == 1).any(axis=1), (received == 0).sum(axis=1)
    return int((~starts & (waited > 0) & (waited <= waited[starts].max(initial=0))).sum())
