"""The width of two-stage least squares' 95% interval, as a yardstick."""

import numpy as np
import pandas as pd
from scipy import stats

from benchmarks.audit.features import Features
from benchmarks.audit.records import ARMS


def applies(features: Features) -> bool:
    """To one mean difference between two arms, with complete data."""
    return (
        features["builder"] in ("TwoArm", "HeadToHead", "Dose")
        and features["outcome"] in ("continuous", "binary")
        and features["option"] in ("none", "quantiles")
        and (features["dropout"], features["receipt"]) == ("none", "complete")
    )


def width(features: Features, frame: pd.DataFrame) -> float:
    """With HC1 errors, or for clusters CR2 and Satterthwaite's t (Bell and McCaffrey 2002)."""
    root = np.sqrt(frame["weight"].to_numpy())
    x = pd.get_dummies(frame["stratum"]).to_numpy(float)
    if features["covariates"] != "none":
        x = np.column_stack([x, frame["x"]])
    basis = np.linalg.qr(root[:, None] * x)[0]
    took = (
        frame["received"].eq(ARMS[1]) if features["builder"] == "HeadToHead" else frame["received"]
    )
    columns = root[:, None] * np.column_stack([frame["arm"] == ARMS[1], took > 0, frame["y"]])
    z, d, y = (columns - basis @ (basis.T @ columns)).T
    residuals, pull = y - d * (z @ y) / (z @ d), z / (z @ d)
    basis = np.column_stack([basis, z / np.linalg.norm(z)])
    df = len(y) - basis.shape[1]
    if features["clusters"] == "none":
        return 2 * stats.t.ppf(0.975, df) * np.sqrt(pull**2 @ residuals**2 * len(y) / df)
    members = frame.groupby("cluster").indices.values()
    adjusted = np.zeros((len(y), len(members)))
    for position, rows in enumerate(members):
        values, vectors = np.linalg.eigh(np.eye(len(rows)) - basis[rows] @ basis[rows].T)
        inverse_root = np.where(values > 1e-9, np.maximum(values, 1e-9) ** -0.5, 0)
        adjusted[rows, position] = (vectors * inverse_root) @ (vectors.T @ pull[rows])
    spread = adjusted.T @ (adjusted - basis @ (basis.T @ adjusted))
    df = np.trace(spread) ** 2 / (spread**2).sum()
    return 2 * stats.t.ppf(0.975, df) * np.linalg.norm(residuals @ adjusted)
