"""The values that an outcome can take."""

from typing import NamedTuple

import numpy as np


class Support(NamedTuple):
    name: str
    requirement: str
    lowest: float = -np.inf
    highest: float = np.inf
    is_closed: bool = True
    """Whether the limits themselves can occur."""
    is_discrete: bool = False
    example: float = 1.0
    """Stands in for a missing outcome, whose density is computed and then not used."""

    @property
    def is_binary(self) -> bool:
        return self.name == "binary"

    @property
    def is_ordered(self) -> bool:
        """Categories, whose codes have an order but no size."""
        return self.name == "ordered"

    @property
    def is_timed(self) -> bool:
        """Times, each with a status that says whether it ended in the event."""
        return self.name == "times"

    def excludes(self, y: np.ndarray) -> np.ndarray:
        """False where missing."""
        outside = (y < self.lowest) | (y > self.highest) | (self.is_discrete & (y % 1 > 0))
        return outside if self.is_closed else outside | (y == self.lowest) | (y == self.highest)


REAL = Support("real", "any number")
BINARY = Support("binary", "0 or 1", 0, 1, is_discrete=True)
COUNTS = Support("counts", "a whole number from 0 up", 0, is_discrete=True)
POSITIVE = Support("positive", "above 0", 0, is_closed=False)
NON_NEGATIVE = Support("non-negative", "0 or more", 0)
PROPORTION = Support("proportion", "between 0 and 1", 0, 1, is_closed=False, example=0.5)
ORDERED = Support("ordered", "one of a few ordered categories", is_discrete=True)
TIMES = Support("times", "0 or more", 0)
SUPPORTS = {s.name: s for s in (REAL, BINARY, COUNTS, POSITIVE, NON_NEGATIVE, PROPORTION)}
