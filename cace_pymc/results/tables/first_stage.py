"""The first stage: how far the arms differ in uptake."""

from typing import Any

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from cace_pymc.errors import check_prob
from cace_pymc.results.tables.frames import key_frame

NOTE = (
    "mean is the arms' difference, with the covariates, strata, clusters and weights of the "
    "randomisation-based effects. F is its square over its variance; below 10, uptake is weak."
)
Stage = dict[str, Any]
"""A row of `randomisation.first_stage`."""


def sd_of(stage: Stage) -> float:
    return np.inf if stage["sd"] is None else stage["sd"]


def f_of(stage: Stage) -> float:
    """Infinite under perfect compliance."""
    if not sd_of(stage):
        return np.inf if abs(stage["mean"]) > 1e-9 else 0.0
    return (stage["mean"] / sd_of(stage)) ** 2


def f_in_words(stage: Stage) -> str:
    value = f_of(stage)
    return "F is infinite" if np.isinf(value) else f"F = {value:,.{int(value < 100)}f}"


def table(stages: list[Stage], prob: float) -> pd.DataFrame:
    check_prob(prob)
    mean, df = (np.array([own[name] for own in stages], dtype=float) for name in ("mean", "df"))
    sd = np.array(list(map(sd_of, stages)))
    half = stdtrit(np.maximum(df, 1), (1 + prob) / 2) * sd
    keys = key_frame(stages, ("treatment", "reference", "time", "group", "measure"))
    return keys.assign(
        mean=mean, sd=sd, lower=mean - half, upper=mean + half, F=list(map(f_of, stages))
    )
