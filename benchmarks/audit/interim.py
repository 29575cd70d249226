"""Trials whose dropout follows an interim score: as an auxiliary column, or in imputed sets."""

import numpy as np
import pandas as pd

SETS = 5


def with_interim(frame: pd.DataFrame) -> pd.DataFrame:
    """From two visits, a row for each person."""
    first, last = (own.reset_index(drop=True) for _, own in frame.groupby("visit"))
    return last.assign(visit=1, interim=first["y"])


def _impute(arm: pd.DataFrame, rng: np.random.Generator) -> pd.DataFrame:
    """By regression under a Bayesian bootstrap of the clusters, with resampled residuals."""
    took = pd.get_dummies(arm["received"]) if arm["received"].dtype != float else arm[["received"]]
    strata = pd.get_dummies(arm["stratum"]) if arm["stratum"].nunique() < 10 else arm[[]]
    x = np.column_stack([np.ones(len(arm)), took, strata, arm["x"], np.log(arm["weight"])])
    cluster = arm["cluster"].factorize()[0]
    weight = rng.exponential(size=cluster.max() + 1)[cluster]
    for name in ("interim", "y"):
        y = arm[name].to_numpy(dtype=float, copy=True)
        seen, x = ~np.isnan(y), x.astype(float)
        root = np.sqrt(weight[seen])
        fitted = x @ np.linalg.lstsq(root[:, None] * x[seen], root * y[seen])[0]
        chances = weight[seen] / weight[seen].sum()
        y[~seen] = fitted[~seen] + rng.choice((y - fitted)[seen], (~seen).sum(), p=chances)
        arm, x = arm.assign(**{name: y}), np.column_stack([x, y])
    return arm


def imputed(frame: pd.DataFrame, rng: np.random.Generator) -> pd.DataFrame:
    sets = [frame] + [
        pd.concat([_impute(arm, rng) for _, arm in frame.groupby("arm")]).sort_index()
        for _ in range(SETS)
    ]
    return pd.concat([own.assign(set=k) for k, own in enumerate(sets)], ignore_index=True)
