"""How estimators performed over replicates, with Monte Carlo errors (Morris et al. 2019)."""

from typing import Any

import numpy as np
import pandas as pd

from cace_pymc.estimands.keys import EFFECT_KEYS
from cace_pymc.estimands.scales import scale_named
from cace_pymc.results.tables.frames import key_frame

KEYS = ("method", *EFFECT_KEYS)
REJECTS = "rejects"
"""Whether a row shows an effect, or non-inferiority, where its limits alone cannot say."""


def performance(rows: list[dict[str, Any]], replicates: int) -> pd.DataFrame:
    """One row for each method and estimand, from every replicate that gave an estimate."""
    grouped: dict[tuple[Any, ...], list[dict[str, Any]]] = {}
    for row in rows:
        if row["estimand"] is not None or row["method"] != "model":
            grouped.setdefault(tuple(row[name] for name in KEYS), []).append(row)
    keys = key_frame([dict(zip(KEYS, key, strict=True)) for key in grouped], KEYS)
    # An unbounded interval has an infinite width, whose Monte Carlo error is not a number.
    with np.errstate(invalid="ignore"):
        measures = [_measures(pd.DataFrame(group), replicates) for group in grouped.values()]
    return pd.concat([keys, pd.DataFrame(measures)], axis=1)


def _measures(rows: pd.DataFrame, replicates: int) -> dict[str, Any]:
    null = scale_named(rows["scale"].iloc[0] or None).null
    numbers = ["estimate", "median", "lower", "upper", "truth"]
    rows = rows.astype(dict.fromkeys(numbers, float)).dropna(subset=["estimate", "lower", "upper"])
    n, error = len(rows), rows["estimate"] - rows["truth"]
    known = error.notna()
    covered = ((rows["lower"] <= rows["truth"]) & (rows["truth"] <= rows["upper"]))[known]
    spread = (error if known.all() else rows["estimate"]).std()
    rmse = np.sqrt((error**2).mean())
    # A trial whose analysis fails shows no effect, so it counts against power.
    by_limits = (rows["lower"] > null) | (rows["upper"] < null)
    stated = rows.get(REJECTS, by_limits)
    rejected = np.where(stated.isna(), by_limits, stated).astype(float)
    rejected = np.append(rejected, np.zeros(replicates - n))
    return {
        "truth": rows["truth"].mean(),
        "replicates": replicates,
        "failed": replicates - n,
        "unconverged": int(rows["converged"].eq(False).sum()),
        "median": rows["median"].median(),
        "median_mcse": _error_of_median(rows["median"].to_numpy()),
        **_mean("bias", error),
        "empirical_se": spread,
        "empirical_se_mcse": spread / np.sqrt(2 * max(n - 1, 1)),
        "rmse": rmse,
        "rmse_mcse": (error**2).sem() / (2 * rmse) if rmse else np.nan,
        **_mean("coverage", covered.astype(float), ddof=0),
        **_mean("width", rows["upper"] - rows["lower"]),
        **_mean("power", pd.Series(rejected), ddof=0),
    }


def _error_of_median(values: np.ndarray) -> float:
    """From order statistics, because ratio estimators such as Wald's are far from normal."""
    from scipy.stats.mstats import mjci

    return float(mjci(values, prob=[0.5])[0]) if len(values) > 2 else np.nan


def _mean(name: str, values: pd.Series, ddof: int = 1) -> dict[str, float]:
    return {name: values.mean(), f"{name}_mcse": values.sem(ddof=ddof)}
