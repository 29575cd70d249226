"""Tables of principal strata: the treatment that each would take under each arm."""

import itertools
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from cace_pymc.data.trial import UNKNOWN, Trial
from cace_pymc.errors import DataError
from cace_pymc.parameters.priors import choices

NEVER_TAKER = "never-taker"
MOST_STRATA = 64


class StrataTable(NamedTuple):
    names: tuple[str, ...]
    takes: np.ndarray
    """(stratum, arm): index of the arm whose treatment is taken; 0 is none."""

    def keeping(self, mask: Any) -> "StrataTable":
        return StrataTable(tuple(itertools.compress(self.names, mask)), self.takes[mask])

    def fits(self, trial: Trial) -> np.ndarray:
        """(entry, stratum): whether the stratum agrees with the receipt that was recorded."""
        received = trial.received if trial.received.ndim == 1 else trial.received[:, 0]
        return (received[:, None] == UNKNOWN) | (self.takes.T[trial.arm] == received[:, None])


TWO_ARM = StrataTable(("complier", NEVER_TAKER, "always-taker"), np.array([[0, 1], [0, 0], [1, 1]]))


def home_arm(takes: np.ndarray, treatment: int) -> int:
    """The arm that defines a stratum's outcome on a treatment: control, else its own, else any."""
    arms = np.flatnonzero(takes == treatment)
    return int(0 if 0 in arms else treatment if treatment in arms else arms[0])


def one_sided(arms: Sequence[str]) -> StrataTable:
    """Every pattern of taking or refusing each arm's own treatment, the most compliant first."""
    active = range(1, len(arms))
    taken = [c for size in range(len(arms))[::-1] for c in itertools.combinations(active, size)]
    return StrataTable(
        tuple("+".join(arms[arm] for arm in chosen) or NEVER_TAKER for chosen in taken),
        np.array([[arm * (arm in chosen) for arm in range(len(arms))] for chosen in taken]),
    )


def from_user(strata: Any, arms: Sequence[str]) -> StrataTable:
    """Read {stratum: {arm: treatment taken}}."""
    if not isinstance(strata, Mapping) or not 0 < len(strata) <= MOST_STRATA:
        raise ValueError(
            f"strata must be a dict of 1 to {MOST_STRATA} strata, each giving the treatment taken "
            f"under every arm: {{'complier': { ({arm: arm for arm in arms})!r}, ...}}."
        )
    rows = []
    for name, row in strata.items():
        if not isinstance(row, Mapping):
            raise ValueError(f"Stratum {name!r} must be a dict of arm to the treatment taken.")
        taken = {str(arm): arms[0] if t is None else str(t) for arm, t in row.items()}
        if set(taken) != set(arms):
            raise ValueError(f"Stratum {name!r} needs one entry for each arm: {', '.join(arms)}.")
        for treatment in taken.values():
            if treatment not in arms:
                raise ValueError(
                    f"Stratum {name!r} takes {treatment!r}, which is not an arm. The control's "
                    f"label means untreated. {choices(treatment, arms)}"
                )
        rows.append([arms.index(taken[arm]) for arm in arms])
        if rows[-1] in rows[:-1]:
            twin = list(strata)[rows.index(rows[-1])]
            raise ValueError(f"Strata {twin!r} and {name!r} behave alike in every arm; keep one.")
    return StrataTable(tuple(map(str, strata)), np.array(rows))


def without(table: StrataTable, absent: Sequence[str]) -> StrataTable:
    for name in absent:
        if name not in table.names:
            raise ValueError(f"absent names {name!r}, not a stratum. {choices(name, table.names)}")
    return table.keeping([name not in absent for name in table.names])


def require_fit(table: StrataTable, trial: Trial, assumption: str) -> None:
    misfits = ~table.fits(trial).any(axis=1) & (trial.counts > 0)
    if misfits.any():
        first = np.flatnonzero(misfits)[0]
        arm, took = trial.arm[first], trial.received[first]
        alike = misfits & (trial.arm == arm) & (trial.received == took)
        rest = misfits & ~alike
        raise DataError(
            f"Column {trial.columns.get('received', 'received')!r}: {trial.name_rows(alike)} "
            f"(assigned {trial.arms[arm]!r}, took {repr(trial.arms[took]) if took else 'nothing'}) "
            f"can belong to no stratum"
            + (f", and neither can {trial.name_rows(rest)}" if rest.any() else "")
            + f". That contradicts {assumption}"
        )


def shown_by_data(table: StrataTable, trial: Trial) -> StrataTable:
    """Leave out strata that would behave, in some arm, as nobody there was seen to behave."""
    fits = table.fits(trial)[trial.counts > 0]
    known = (trial.received.reshape(len(trial.arm), -1)[:, 0] != UNKNOWN)[trial.counts > 0]
    arm = trial.arm[trial.counts > 0]
    by_arm = [fits[known & (arm == a)] for a in range(len(trial.arms))]
    kept = np.all([rows.any(axis=0) for rows in by_arm if len(rows)], axis=0)
    # Under a user's own table, a doubtful stratum may be the only one that fits somebody.
    kept |= fits[~fits[:, kept].any(axis=1)].any(axis=0)
    return table.keeping(kept)
