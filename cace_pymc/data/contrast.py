"""A comparison of two arms within some strata."""

from typing import NamedTuple


class Contrast(NamedTuple):
    estimand: str
    treatment: int
    reference: int
    stratum: str
    members: tuple[int, ...]
    """Rows of the strata table."""
    arms: tuple[int, int]
    """The assignments that are compared; for a defier they are the treatments reversed."""
    headline: bool = False
