"""Leave-one-participant-out cross-validation by Pareto-smoothed importance sampling."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from cace_pymc._docstrings import documented
from cace_pymc.families.tilted import Tilted
from cace_pymc.likelihoods.base import Likelihood
from cace_pymc.likelihoods.strata.binned import Binned
from cace_pymc.results.checking.smoothing import leave_one_out
from cace_pymc.results.document import Block, Displayed
from cace_pymc.results.progress import watched

MAX_PARETO_K = 0.7
FEWEST_DRAWS_FOR_A_TAIL = 100
_ROWS_AT_ONCE = 32
Scorer = Callable[[np.ndarray, np.random.Generator], np.ndarray]


@documented()
@dataclass(frozen=True, repr=False, eq=False)
class Loo(Displayed):
    """Predictive accuracy, leaving out one participant at a time. Get one from `fit.loo()`.

    Attributes
    ----------
    pointwise : pandas.DataFrame
        One participant's elpd, p_loo and Pareto k, for each row of the data.

    Examples
    --------
    >>> loo = fit.loo()
    >>> interval = loo.elpd - 2 * loo.se, loo.elpd + 2 * loo.se
    """

    pointwise: pd.DataFrame
    warning: str = ""

    @property
    def elpd(self) -> float:
        """The expected log predictive density, summed over participants. Higher is better."""
        return float(self.pointwise["count"] @ self.pointwise["elpd"])

    @property
    def se(self) -> float:
        """The standard error of `elpd`."""
        return total_se(self.pointwise["elpd"].to_numpy(), self.pointwise["count"].to_numpy())

    @property
    def p_loo(self) -> float:
        """The effective number of parameters."""
        return float(self.pointwise["count"] @ self.pointwise["p_loo"])

    @property
    def unreliable(self) -> int:
        """How many participants have a Pareto k above 0.7."""
        return int(self.pointwise["count"][self.pointwise["pareto_k"] > MAX_PARETO_K].sum())

    def _blocks(self) -> list[Block]:
        text = (
            f"elpd_loo {self.elpd:.1f} (SE {self.se:.1f}), p_loo {self.p_loo:.1f}, "
            f"{self.pointwise['count'].sum():,} participants."
        )
        alerts = [self.warning] if self.warning else []
        if self.unreliable:
            alerts.append(
                f"Pareto k is above {MAX_PARETO_K} for {self.unreliable} participant(s), so elpd "
                "is probably too high. See .pointwise for who they are."
            )
        return [Block("text", text), *(Block("alert", alert) for alert in alerts)]


def total_se(values: np.ndarray, counts: np.ndarray) -> float:
    """The standard error of a sum over participants."""
    return float(np.sqrt(counts @ (values - counts @ values / counts.sum()) ** 2))


def has_bins(likelihood: Likelihood) -> bool:
    return isinstance(likelihood.trial.family, Tilted)


def scorer(likelihood: Likelihood, binned: bool) -> Scorer:
    return (Binned(likelihood) if binned and not has_bins(likelihood) else likelihood).pointwise


def pointwise(
    likelihood: Likelihood, score: Scorer, theta: np.ndarray, rng: np.random.Generator
) -> pd.DataFrame:
    """One participant is left out at a time, however many a row of the data stands for."""
    if len(theta) < FEWEST_DRAWS_FOR_A_TAIL:
        raise ValueError(f"Cross-validation needs at least {FEWEST_DRAWS_FOR_A_TAIL} draws in all.")
    trial = likelihood.trial
    by_draw = np.empty((len(theta), likelihood.detail_shape[0]))
    for out, draw in zip(by_draw, watched(theta, "Log-likelihoods"), strict=True):
        out[:] = score(draw, rng)
    parts = np.array_split(by_draw.T, -(-by_draw.shape[1] // _ROWS_AT_ONCE))
    results = np.vstack([leave_one_out(part.copy()) for part in watched(parts, "Smoothing")])
    frame = pd.DataFrame(
        results[likelihood.row_of_entry],
        columns=["elpd", "p_loo", "pareto_k"],
        index=pd.Index(trial.ids, name=trial.columns.get("id", trial.id_noun)),
    )
    return frame.assign(count=trial.counts)[trial.counts > 0]
