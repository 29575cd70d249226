"""What to say in words when the design gives little, and how strong the first stage is."""

from typing import Any

import numpy as np
import pandas as pd

from cace_pymc.correction.first_stage import UPTAKE
from cace_pymc.results.draws import labels_of_some
from cace_pymc.results.inverted import Inverted
from cace_pymc.results.record import Record
from cace_pymc.results.tables.first_stage import Stage, f_in_words, f_of

UNBOUNDED = "The interval is unbounded: the trial cannot rule out an effect however large"
WHOLE_RANGE = "The interval holds every possible value, so the trial says nothing of the size"
_NO_SD = "The sd is of no use, and is given as inf"
_INVERTS = "The estimate is the plain ratio, and the interval inverts the test."
_WHY_NO_SD = {
    "df": "There are too few clusters, or people, to estimate it. The interval allows for that.",
    "ratio": f"The ratio's denominator may be near zero. {_INVERTS}",
    "uptake": f"The arms differ little in uptake. {_INVERTS}",
}
_MOST_STAGES = 3


def extent(own: Inverted, lower: float, upper: float) -> str:
    """What an interval that reaches its end amounts to; empty for an ordinary one."""
    if np.isinf([lower, upper]).any():
        return UNBOUNDED
    return WHOLE_RANGE if lower <= own.low and upper >= own.high else ""


def imprecision_notes(effects: pd.DataFrame, record: Record) -> list[str]:
    found: dict[tuple[str, str], list[dict[str, Any]]] = {}
    lower, upper = effects["lower"].to_numpy(), effects["upper"].to_numpy()
    for row, own in record.inverted_in_view.items():
        key = record.keys["estimand"][row]
        if not own.has_sd:
            cause = "df" if own.has_few_df else "ratio" if own.quotient.is_ratio else "uptake"
            found.setdefault((_NO_SD, _WHY_NO_SD[cause]), []).append(key)
        if words := extent(own, lower[row], upper[row]):
            found.setdefault((words, ""), []).append(key)
    return [
        f"{what}, for {labels_of_some(keys)}. {why}".strip() for (what, why), keys in found.items()
    ]


def _stage_in_words(stage: Stage, names_arm: bool) -> str:
    is_share = stage["measure"] == UPTAKE
    size = f"{100 * stage['mean']:.1f} percentage points" if is_share else f"{stage['mean']:.3g}"
    where = f" for {stage['treatment']}" * names_arm
    where += f" at visit {stage['time']}" * (stage["time"] is not None)
    return f"{size} in {'uptake' if is_share else 'mean dose'}{where} ({f_in_words(stage)})"


def first_stage_lines(record: Record) -> list[str]:
    """One sentence, or none for a fit that was saved without a first stage."""
    stages = [own for own in record.first_stage or () if own["divides"] and own["group"] is None]
    names_arm, least = len({own["treatment"] for own in stages}) > 1, ""
    if len(stages) > _MOST_STAGES:
        stages, least = [min(stages, key=f_of)], " at its weakest"
    parts = ", and by ".join(_stage_in_words(own, names_arm) for own in stages)
    return [f"First stage{least}: the arms differ by {parts}."] * bool(stages)
