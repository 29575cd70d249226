"""A randomisation-based effect as it is reported, and tables of effects in either view."""

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from cace_pymc.randomisation.quotient import Quotient
from cace_pymc.results.tables.summaries import summarise

_LEAST_DF_FOR_AN_SD = 3


class Inverted(NamedTuple):
    """Its interval and probabilities come from inverting a test, and not from its draws."""

    quotient: Quotient
    low: float = -np.inf
    high: float = np.inf
    """The least and the most that the effect could be."""
    df: float = np.inf

    @classmethod
    def of_draws(cls, draws: np.ndarray) -> "Inverted":
        """A posterior, for which inverting the test gives its quantiles."""
        return cls(Quotient(np.append(draws.mean(), draws), np.ones(len(draws) + 1)))

    @property
    def has_few_df(self) -> bool:
        """Such a t distribution has no variance, or one that the draws cannot estimate."""
        return self.df < _LEAST_DF_FOR_AN_SD

    @property
    def has_sd(self) -> bool:
        return not (self.has_few_df or self.quotient.is_weak)

    def line(self, factor: float, offset: np.ndarray | None = None) -> "Inverted":
        """A multiple of the effect, plus the draws of `offset`."""
        own = self.quotient.times(factor)
        if offset is not None:
            own = replace(
                own, numerator=own.numerator + np.append(offset.mean(), offset) * own.divisor
            )
        return Inverted(own, df=self.df)


ByRow = Mapping[int, Inverted]


def summary(draws: np.ndarray, inverted: ByRow, prob: float) -> pd.DataFrame:
    """As `summarise`. An effect with no sd has its plain estimate, and an sd of infinity."""
    frame = summarise(draws, prob)
    found = {name: frame[name].to_numpy(copy=True) for name in frame}
    for row, own in inverted.items():
        found["lower"][row], found["upper"][row] = own.quotient.limits(prob, own.low, own.high)
        if not own.has_sd:
            found["mean"][row] = found["median"][row] = own.quotient.estimate
            found["sd"][row] = np.inf
    return pd.DataFrame(found)


def chance_above(draws: np.ndarray, inverted: ByRow, values: np.ndarray) -> np.ndarray:
    """The probability that each column of (draw, effect) exceeds its own value."""
    found = (draws > values).mean(axis=0)
    for row, own in inverted.items():
        found[row] = own.quotient.above(values[row])
    return found
