"""Checks that the trial, as read, can say something about a complier effect."""

from collections.abc import Callable

import numpy as np

from cace_pymc.data.columns.reader import Reader
from cace_pymc.data.trial import CODE_OF_ARM, UNKNOWN, Trial
from cace_pymc.errors import DataError
from cace_pymc.words import counted


def check_uptake(reader: Reader, trial: Trial) -> None:
    for position in range(1, len(trial.arms)):
        _check_uptake(reader, trial, position)


def check_uptake_of_both(reader: Reader, trial: Trial) -> None:
    """For two active arms."""
    name = f"Column {trial.columns['received']!r} (received)"
    for arm, code in enumerate(CODE_OF_ARM):
        own, other = (_uptake(trial, a, code)[0] for a in (arm, 1 - arm))
        if not own > np.nan_to_num(other):
            raise DataError(
                f"{name} says that {trial.arms[arm]!r} was taken by {np.nan_to_num(own):.1%} of "
                f"its own arm and {np.nan_to_num(other):.1%} of the other, so there are no "
                "compliers. Check how it is coded; against an untreated control, use TwoArm."
            )
        if not trial.counts @ ((trial.arm == arm) & (trial.received == code) & trial.seen):
            raise DataError(
                f"Nobody who took {trial.arms[arm]!r} in its own arm has an outcome in column "
                f"{trial.columns['outcome']!r}. Check the column."
            )


def check_design(
    reader: Reader, trial: Trial, of_uptake: Callable[[Reader, Trial], None] = check_uptake
) -> None:
    """Refuse a design with no answer. Entries with a count of zero stand for nobody."""
    for position, label in enumerate(trial.arms):
        if not trial.counts[trial.arm == position].any():
            raise DataError(f"Nobody is in arm {label!r}. Check the assigned and counts columns.")
    _check_outcomes(trial)
    of_uptake(reader, trial)
    if trial.is_truncated:
        return
    unknown = (_by_visit(trial.received) == UNKNOWN).any(axis=1)
    if people := trial.counts[unknown].sum():
        when = " at one or more visits" if trial.visits else ""
        reader.notes.append(f"Receipt is not known for {counted(people, 'participant')}{when}.")
    if people := trial.counts[~_by_visit(trial.seen).any(axis=1)].sum():
        reader.notes.append(f"Kept {counted(people, 'participant')} with no outcome.")


def _arm(trial: Trial, position: int) -> str:
    """Name an arm, and its rows if there are so few that it may be a typing mistake."""
    inside = trial.arm == position
    rows = f" (only {trial.name_rows(inside)})" if inside.sum() == 1 else ""
    return f"arm {trial.arms[position]!r}{rows}"


def _by_visit(values: np.ndarray) -> np.ndarray:
    return values.reshape(len(values), -1)


def _check_outcomes(trial: Trial) -> None:
    name = f"Column {trial.columns['outcome']!r} (outcome)"
    seen = _by_visit(trial.seen) & (trial.counts > 0)[:, None]
    remedy = f"Check the column{', or leave that visit out' if trial.visits else ''}."
    for visit in range(seen.shape[1]):
        when = f" at visit {trial.visits[visit]!r}" if trial.visits else ""
        for position in range(len(trial.arms)):
            if not seen[trial.arm == position, visit].any():
                raise DataError(
                    f"{name} is missing for everyone in {_arm(trial, position)}{when}, so there "
                    f"is nothing to compare. {remedy}"
                )
        if np.ptp(_by_visit(trial.outcome)[seen[:, visit], visit]) == 0:
            raise DataError(
                f"{name} is constant{when}: everyone has the same value, so no effect can be "
                f"estimated. {remedy}"
            )


def _uptake(trial: Trial, arm: int, treatment: int) -> np.ndarray:
    """At each visit, the share of an arm that took a treatment; NaN if nobody's is known."""
    received, counts = _by_visit(trial.received)[trial.arm == arm], trial.counts[trial.arm == arm]
    known = counts @ (received != UNKNOWN)
    return (counts @ (received == treatment)) / np.where(known > 0, known, np.nan)


def _check_uptake(reader: Reader, trial: Trial, position: int) -> None:
    source = trial.columns.get("received") or trial.columns["treated_at"]
    label, control = trial.arms[position], trial.arms[0]
    offered, controls = _uptake(trial, position, position), _uptake(trial, 0, position)
    if not (offered > 0).any():
        hint = f" Controls did: check that {control!r} is the control." * bool((controls > 0).any())
        raise DataError(
            f"Column {source!r} says that nobody in {_arm(trial, position)} took its treatment, "
            f"so there are no compliers.{hint or ' Check how receipt is coded.'}"
        )
    both = ~np.isnan(offered + controls)
    if both.any():
        _compare_uptake(reader, trial, source, label, offered[both], controls[both])
    treated = (_by_visit(trial.received) == position) & _by_visit(trial.seen)
    if not treated[(trial.arm == position) & (trial.counts > 0)].any():
        raise DataError(
            f"Nobody who took the treatment in arm {label!r} has an outcome in column "
            f"{trial.columns['outcome']!r}, so its effect cannot be estimated. Check the column."
        )


def _compare_uptake(
    reader: Reader, trial: Trial, source: str, label: str, offered: np.ndarray, controls: np.ndarray
) -> None:
    kept_to_arm = (
        f'{source!r} means "took the treatment" and not "kept to their own arm" (a control who '
        "kept to their arm is untreated). For two active arms, use HeadToHead"
    )
    if controls.mean() >= offered.mean():
        raise DataError(
            f"Uptake is {controls.mean():.1%} in the control arm, {trial.arms[0]!r}, and "
            f"{offered.mean():.1%} in arm {label!r}, so the offer did not raise it and there are "
            f"no compliers. Check control=, and that {kept_to_arm}."
        )
    if controls[0] > 0.5:
        reader.warn(
            f"{controls[0]:.0%} of the control arm took the treatment. Check that {kept_to_arm}."
        )
