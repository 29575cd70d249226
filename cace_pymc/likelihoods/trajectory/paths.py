"""The courses of treatment that a participant could follow.

In Becque's models a class settles receipt, so there is one path for each class. Where people also
choose, visit by visit, a path is a class together with those choices.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from cace_pymc.data.trial import UNKNOWN


def fitting_classes(treated: np.ndarray, received: np.ndarray) -> np.ndarray:
    """(participant, class): whether the class agrees with every recorded receipt."""
    return ((received[:, None] == UNKNOWN) | (received[:, None] == treated)).all(axis=2)


@dataclass(frozen=True, eq=False)
class Choices:
    class_of: np.ndarray
    """(path)."""
    is_possible: np.ndarray
    """(arm, path)."""
    treated: np.ndarray
    """(arm, path, visit)."""
    cell: np.ndarray
    """(arm, path, visit): the element of `take_up` that governs receipt; -1 where it is settled."""
    occasion_of: np.ndarray
    """(cell): the row of `selection` that says how choosing treatment there goes with outcomes."""
    cells: tuple[str, ...]
    occasions: tuple[str, ...]

    @cached_property
    def made(self) -> np.ndarray:
        """(arm, [declined, taken], class, cell, path): which choices make up each path."""
        arm, path, visit = np.nonzero(self.cell >= 0)
        made = np.zeros((2, 2, self.class_of.max() + 1, len(self.cells), len(self.class_of)))
        taken, cell = self.treated[arm, path, visit].astype(int), self.cell[arm, path, visit]
        made[arm, taken, self.class_of[path], cell, path] = 1.0
        return made


@dataclass(frozen=True, eq=False)
class Paths:
    """What each participant, in their own arm, would do on each path."""

    names: tuple[str, ...]
    """Of the classes."""
    treated: np.ndarray
    """(participant, path, visit): the receipt they would show."""
    exposures: np.ndarray
    """(exposure, visit, effect): matrices that turn the effects into shifts of the mean."""
    exposure_of: np.ndarray
    """(participant, path): index into `exposures`."""
    choices: Choices | None = None
    offer_effect: np.ndarray | None = None
    """(class): what being offered treatment adds at every visit, apart from its effect."""

    def offer(self, arm: Any) -> np.ndarray:
        """(..., path), for any shape of `arm`."""
        by_class = np.zeros(len(self.names)) if self.offer_effect is None else self.offer_effect
        return np.multiply.outer(arm, by_class[self.class_of])

    @property
    def class_of(self) -> np.ndarray:
        return self.choices.class_of if self.choices else np.arange(len(self.names))

    @property
    def in_class(self) -> np.ndarray:
        """(path, class)."""
        return self.class_of[:, None] == np.arange(len(self.names))

    def is_possible(self, arm: np.ndarray) -> np.ndarray:
        everywhere = np.ones((2, len(self.class_of)), dtype=bool)
        return (self.choices.is_possible if self.choices else everywhere)[arm]

    def fits(self, arm: np.ndarray, received: np.ndarray) -> np.ndarray:
        return fitting_classes(self.treated, received) & self.is_possible(arm)

    def ever_treated(self, arm: np.ndarray) -> np.ndarray:
        """(arm, class, visit): whether any of the class could be treated by then."""
        by_path = np.array([self.treated[arm == own].any(axis=0) for own in (0, 1)])
        return self.in_class.T @ by_path

    def by_group(self, group: np.ndarray, groups: int) -> "Paths":
        """With a set of effects for each group, laid end to end."""
        kinds, visits, effects = self.exposures.shape
        spread = np.einsum("ejk,gh->egjhk", self.exposures, np.eye(groups))
        exposures = spread.reshape(kinds * groups, visits, groups * effects)
        index = self.exposure_of * groups + group[:, None]
        return replace(self, exposures=exposures, exposure_of=index)
