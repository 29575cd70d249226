"""Each outcome's main test, with Holm's adjustment among the outcomes that share a role."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from cace_pymc.builders.sweeps import rows_of
from cace_pymc.results.fit import Fit
from cace_pymc.results.sweeps import has_margin, is_conclusive, main_rows
from cace_pymc.results.tables.frames import key_frame

ROLES = ("primary", "secondary")
COLUMNS = ("outcome", "role", "treatment", "reference", "time", "hypothesis", "p_value")
NOTE = (
    "Each p-value is two-sided, and tests the main CACE; of several visits or times, the last. "
    "Holm's adjustment is among the outcomes that share a role."
)


def holm(p_values: np.ndarray) -> np.ndarray:
    order = np.argsort(p_values, kind="stable")
    stepped = np.maximum.accumulate(p_values[order] * np.arange(len(order), 0, -1))
    return np.minimum(stepped, 1)[np.argsort(order)]


def _tests(fit: Fit, prob: float) -> list[dict[str, object]]:
    rows = main_rows(key_frame(every := rows_of(fit, prob), every[0])).index
    last, found = every[rows[-1]]["time"], []
    draws = fit.idata.posterior.sizes["chain"] * fit.idata.posterior.sizes["draw"]
    for row in (every[k] for k in rows if every[k]["time"] == last):
        tail, hypothesis = min(row["p_positive"], 1 - row["p_positive"]), "no effect"
        if has_margin(row):
            tail, hypothesis = 1 - row["p_non_inferior"], "inferiority"
            # Its bounds judge a CACE that is not identified, whatever the model makes of it.
            if not is_conclusive(row, prob):
                tail = max(tail, (1 - prob) / 2)
        found.append(row | {"hypothesis": hypothesis, "p_value": min(2 * max(tail, 1 / draws), 1)})
    return found


def table(
    fits: Mapping[str, Fit], roles: Mapping[str, str | None], prob: float, adjusts: bool
) -> pd.DataFrame:
    """An outcome that could not be analysed still counts among those tested."""
    rows = [
        {"outcome": name, "role": role} | row
        for name, role in roles.items()
        for row in (_tests(fits[name], prob) if name in fits else [{"p_value": np.nan}])
    ]
    frame = key_frame(rows, COLUMNS)
    if adjusts:
        families = frame["p_value"].fillna(1).groupby(frame["role"].fillna(""))
        frame["p_holm"] = families.transform(lambda p: holm(p.to_numpy())).mask(
            frame["p_value"].isna()
        )
    return frame
