"""The table that every classical estimator reports in."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import stdtr, stdtrit

from cace_pymc.classical.sandwich import Estimate, headcount, independent_units
from cace_pymc.data.limits import FEW_CLUSTERS
from cace_pymc.data.trial import Trial
from cace_pymc.errors import DataError

Row = dict[str, Any]
NOT_CAUSAL = "not causal: people chose whether to take the treatment"


def require_design(trial: Trial, *, repeated: bool) -> None:
    if bool(trial.visits) != repeated:
        needed = "repeated outcomes" if repeated else "one outcome for each participant"
        raise DataError(f"This estimator needs {needed}.")


def join_notes(*notes: str) -> str:
    return "; ".join(note for note in notes if note)


def without_outcome(trial: Trial, mask: np.ndarray) -> str:
    n = headcount(trial, mask)
    return f"left out {n:,} with no outcome" if n else ""


def left_out(trial: Trial, mask: np.ndarray, why: str = "with unknown receipt") -> str:
    mask = mask & (trial.counts > 0)
    if not mask.any():
        return ""
    return f"left out {headcount(trial, mask):,} {why} ({trial.name_rows(mask)})"


def clustering(trial: Trial, mask: np.ndarray) -> str:
    if trial.cluster is None:
        return ""
    clusters = independent_units(trial, mask)
    caution = ", so few that the interval may be too narrow" * (clusters < FEW_CLUSTERS)
    return f"allows for clustering in {clusters:,} cluster{'s' * (clusters != 1)}{caution}"


def weighting(trial: Trial) -> str:
    strata, weights = (trial.columns.get(role) for role in ("randomised_within", "weights"))
    return join_notes(
        f"allows for randomisation within {strata}" if strata else "",
        f"weighted by {weights}" if weights else "",
    )


def confounding(trial: Trial, adjusted_for: Sequence[str] = ()) -> str:
    left = [name for name in trial.arm_predictors if name not in adjusted_for]
    return f"not causal: not adjusted for {', '.join(left)}, which predicts the arm" if left else ""


def make_row(
    trial: Trial,
    arm: int,
    method: str,
    estimand: str | None,
    found: Estimate,
    *notes: str,
    prob: float,
    time: Any = None,
    adjusted_for: Sequence[str] = (),
) -> Row:
    """A row with a t interval and a two-sided p-value. No estimand means not causal."""
    margin = stdtrit(found.df, (1 + prob) / 2) * found.se
    clusters = clustering(trial, np.isin(trial.arm, (0, arm))) if np.isfinite(found.se) else ""
    flaw = confounding(trial, adjusted_for) if estimand else NOT_CAUSAL
    return {
        "method": method,
        "estimand": estimand,
        "treatment": trial.arms[arm],
        "reference": trial.arms[0],
        "time": time,
        "estimate": found.value,
        "se": found.se,
        "lower": found.value - margin,
        "upper": found.value + margin,
        "p_value": 2 * stdtr(found.df, -abs(found.value / found.se)),
        "causal": not flaw,
        "n": found.n,
        "note": join_notes(flaw, found.note, *notes, weighting(trial), clusters),
    }


def make_table(rows: list[Row]) -> pd.DataFrame:
    # pandas 3 would otherwise turn an estimand of None into NaN.
    estimands = pd.Series([row["estimand"] for row in rows], dtype=object)
    return pd.DataFrame(rows).assign(estimand=estimands)
