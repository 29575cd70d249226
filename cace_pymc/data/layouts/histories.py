"""Receipt over time, as a grid of participants by visits."""

from typing import Any

import numpy as np

from cace_pymc.data.columns.column import Levels
from cace_pymc.data.columns.receipt import read_receipt, settle_blanks
from cace_pymc.data.layouts.grid import Layout
from cace_pymc.data.layouts.redcap import unticked
from cace_pymc.data.layouts.visits import is_baseline
from cace_pymc.data.trial import UNKNOWN
from cace_pymc.errors import DataError
from cace_pymc.options.reading import as_list
from cace_pymc.words import counted

_FEWEST_STOPS = 3


def recorded_receipt(layout: Layout, received: Any, arms: Levels, receipt: str) -> np.ndarray:
    """Receipt just as it was recorded, UNKNOWN at blanks and absent rows."""
    names = as_list(received)
    if layout.is_wide and receipt == "constant" and len(names) == 1:
        column = layout.people.once(names[0], "received")
        taken = read_receipt(layout.reader, column, arms, arms.index, np.ones(len(arms.index)))
        return np.repeat(taken[:, None], len(layout.visits), axis=1)
    column, arm = layout.repeated(names, "received"), layout.for_cells(arms.index)
    taken = read_receipt(layout.reader, column, arms, arm, np.ones(len(arm)))
    recorded = layout.grid(taken, UNKNOWN)
    if receipt == "constant" and not layout.is_wide:
        if unticked(column).any():
            recorded[:, ~(recorded > 0).any(axis=0)] = UNKNOWN
        # All-or-nothing receipt may be kept on a row that is no visit, such as the baseline's.
        elsewhere = ~np.isin(np.arange(len(taken)), layout.cells)
        if (taken[elsewhere] > 0).any():
            once = np.full(len(recorded), UNKNOWN)
            np.maximum.at(once, layout.people.person[elsewhere], taken[elsewhere])
            recorded = np.where((recorded == UNKNOWN).all(axis=1)[:, None], once[:, None], recorded)
    return recorded


def require_start_of_treatment(layout: Layout, received: np.ndarray, is_constant: bool) -> None:
    """A visit before anybody's treatment would shift every effect by one visit."""
    first, treated = layout.visits[0], (received > 0).any(axis=1)
    if (received[:, 0] > 0).any() or not treated.any():
        return
    # All-or-nothing receipt may simply have been asked about later.
    if is_constant and not (received[treated, 0] == 0).any() and not is_baseline(first):
        return
    remedy = f"Give baseline={first!r}, and its outcome becomes a covariate."
    if layout.baseline is not None:
        remedy = "Make it the baseline, or leave it out by listing the other visits in subset=."
    raise DataError(
        f"Nobody has been treated by the first visit, {first!r}, so it is a baseline. {remedy}"
    )


def stoppers(received: np.ndarray) -> np.ndarray:
    """Who is untreated at some visit after being treated."""
    return (np.logical_or.accumulate(received == 1, axis=1) & (received == 0)).any(axis=1)


def stops_in_both_arms(received: np.ndarray, arm: np.ndarray) -> bool:
    """Too often to be slips in the records."""
    return bool(np.bincount(arm[stoppers(received)], minlength=2).min() >= _FEWEST_STOPS)


def _suitable_model(recorded: np.ndarray, arm: np.ndarray) -> str:
    """What can analyse these histories."""
    if not stoppers(recorded).any():
        return "Nobody stops once they have started, so use Switching."
    if not (recorded[arm == 0] == 1).any():
        return (
            "People start and stop, and controls are never treated, so use Markov, or Switching "
            "with stops=True."
        )
    return (
        "If people do start and stop, use Switching with stops=True. If it is a one-off "
        'treatment, recode receipt as "ever treated by this visit" for Switching.'
    )


def complete_receipt(
    layout: Layout, recorded: np.ndarray, arm: np.ndarray, receipt: str
) -> np.ndarray:
    """Fill in the blanks that the meaning of `receipt` decides."""
    reader, everyone = layout.reader, np.ones(len(arm))
    name = reader.columns_by_role()["received"]
    advice = _suitable_model(recorded, arm)
    if receipt == "constant":
        changes = (recorded == 0).any(axis=1) & (recorded == 1).any(axis=1)
        if changes.any():
            raise DataError(
                f"Column {name!r} (received) changes within {layout.name_people(changes)}, but "
                f"this model is for all-or-nothing compliance. {advice}"
            )
        taken = settle_blanks(reader, name, recorded.max(axis=1), arm, everyone)
        return np.repeat(taken[:, None], recorded.shape[1], axis=1)
    received = settle_blanks(reader, name, recorded, arm, everyone)
    if receipt == "by_period":
        return received
    if receipt == "per_visit":
        if (crossed := (arm == 0) & (received == 1).any(axis=1)).any():
            raise DataError(
                f"Column {name!r}: {layout.name_people(crossed)} in the control arm took "
                f"treatment, but the Markov model is one-sided. {advice}"
            )
        return received
    started = np.logical_or.accumulate(received == 1, axis=1)
    not_yet = np.logical_or.accumulate(received[:, ::-1] == 0, axis=1)[:, ::-1]
    if (stops := (started & not_yet).any(axis=1)).any():
        raise DataError(
            f"Column {name!r} (received) goes from treated back to untreated for "
            f'{layout.name_people(stops)}. Here it means "treated by this visit", so it stays 1 '
            f"once it is 1. {advice}"
        )
    if filled := ((received == UNKNOWN) & (started | not_yet)).sum():
        reader.notes.append(
            f"Receipt at {counted(filled, 'visit')} is filled in, as treated after a treated "
            "visit and untreated before an untreated one."
        )
    return np.select([started, not_yet], [1, 0], UNKNOWN)


def receipt_from_days(
    layout: Layout,
    treated_at: np.ndarray,
    day: np.ndarray,
    recorded: np.ndarray | None,
    completed: np.ndarray | None,
) -> tuple[np.ndarray, np.ndarray]:
    """Receipt and the day of treatment (inf for never, NaN for not known), made to agree."""
    notes, names = layout.reader.notes, layout.reader.columns_by_role()
    name, blank = names["treated_at"], np.isnan(treated_at)
    implied = (treated_at[:, None] < day).astype(int)
    if (treated_at[:, None] == day).any():
        notes.append("Treatment on the day of a visit is taken to follow its measurement.")
    if recorded is None or completed is None:
        if blank.any():
            people = counted(blank.sum(), "participant")
            notes.append(f"A blank {name!r} means never treated ({people}).")
        return implied, np.where(blank, np.inf, treated_at)
    if (differs := ~blank & ((recorded != UNKNOWN) & (recorded != implied)).any(axis=1)).any():
        raise DataError(
            f"Columns {names['received']!r} (received) and {name!r} (treated_at) disagree for "
            f"{layout.name_people(differs)}. Someone is treated by a visit only if treated_at is "
            "before that visit's day. Correct one of them, or give only one."
        )
    final = completed[:, -1]
    for state, meaning in (
        (0, "never treated for {} untreated at the last visit"),
        (1, "treated on a day that is not known for {} recorded as treated"),
        (UNKNOWN, "not known for {} whose receipt at the last visit is not known"),
    ):
        if count := (blank & (final == state)).sum():
            notes.append(f"A blank {name!r} means {meaning.format(counted(count, 'participant'))}.")
    never = blank & (final == 0)
    return np.where(blank[:, None], completed, implied), np.where(never, np.inf, treated_at)
