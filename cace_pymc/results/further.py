"""Estimates that have a table of their own, kept in both views."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from cace_pymc.results.inverted import ByRow, Inverted, summary
from cace_pymc.results.views import is_randomisation_based

_SUMMARIES = ["mean", "median", "sd", "lower", "upper"]


class Further(NamedTuple):
    keys: list[dict[str, Any]]
    """Each has `uncorrected`, as an effect's does."""
    model: np.ndarray
    """(draw, row). There are no draws unless the model was sampled."""
    inverted: ByRow

    def at(self, row: int, robust: bool) -> Inverted | None:
        """None if it needs the model's draws, and there are none."""
        if is_randomisation_based(self.keys[row], robust):
            return self.inverted[row]
        return Inverted.of_draws(self.model[:, row]) if len(self.model) else None

    def subset(self, rows: Sequence[int]) -> "Further":
        inverted = {k: self.inverted[row] for k, row in enumerate(rows) if row in self.inverted}
        return Further([self.keys[row] for row in rows], self.model[:, list(rows)], inverted)


def summaries(estimates: Sequence[Inverted | None], prob: float) -> pd.DataFrame:
    """A row for each. That of None is empty."""
    rows: list[Any] = [
        {}
        if own is None
        else summary(own.quotient.draws[:, None], {0: own}, prob).iloc[0].to_dict()
        for own in estimates
    ]
    return pd.DataFrame(rows, columns=_SUMMARIES, dtype=float)
