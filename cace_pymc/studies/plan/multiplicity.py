"""Each outcome's main test, with Holm's adjustment among the outcomes that share a role."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from cace_pymc.builders.sweeps import rows_of
from cace_pymc.results import p_values
from cace_pymc.results.fit import Fit, record_of
from cace_pymc.results.sweeps import has_margin, main_rows
from cace_pymc.results.tables.frames import key_frame

ROLES = ("primary", "secondary")
COLUMNS = ("outcome", "role", "treatment", "reference", "time", "hypothesis", "p_value")
NOTE = (
    "Each p-value is two-sided, and tests the main CACE; of several visits or times, the last. "
    "An effect that is not identified is tested by its bounds, or not at all. "
    "Holm's adjustment is among the outcomes that share a role."
)


def holm(unadjusted: np.ndarray) -> np.ndarray:
    order = np.argsort(unadjusted, kind="stable")
    stepped = np.maximum.accumulate(unadjusted[order] * np.arange(len(order), 0, -1))
    return np.minimum(stepped, 1)[np.argsort(order)]


def _tests(fit: Fit, prob: float) -> list[dict[str, object]]:
    rows = main_rows(key_frame(every := rows_of(fit, prob), every[0])).index
    last, found = every[rows[-1]]["time"], []
    draws = fit.idata.posterior.sizes["chain"] * fit.idata.posterior.sizes["draw"]
    keys, margin = record_of(fit).keys["estimand"], record_of(fit).account.inferior_at
    for row, key in ((every[k], keys[k]) for k in rows if every[k]["time"] == last):
        hypothesis = "inferiority" if has_margin(row) else "no effect"
        p_value = p_values.of_effect(row | key, draws, margin if has_margin(row) else None)
        found.append(row | {"hypothesis": hypothesis, "p_value": p_value})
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
