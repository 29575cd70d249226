"""What to say in words when the design gives little, and how strong the first stage is."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from cace_pymc.estimands.keys import excludes_no_effect, scale_of
from cace_pymc.randomisation.first_stage import UPTAKE
from cace_pymc.results.draws import labels_of_some
from cace_pymc.results.inverted import Inverted
from cace_pymc.results.record import Record
from cace_pymc.results.tables.first_stage import Stage, f_in_words, f_of

_UNBOUNDED = "The interval is unbounded: the trial cannot rule out an effect however large."
_WHOLE_RANGE = "The interval holds every possible value, so the trial says nothing of the size."
_GAP = (
    "The test rules out an effect of nothing, but cannot bound the size: the interval is unbounded "
    "on either side of a gap, and only its outer limits are given."
)
_NO_SD = "The sd is of no use, and is given as inf."
_INVERTS = "The estimate is the plain ratio, and the interval inverts the test."
_WHY_NO_SD = {
    "df": "There are too few clusters, or people, to estimate a variance well, which widens the "
    "interval.",
    "ratio": f"The ratio's denominator may be near zero. {_INVERTS}",
    "uptake": f"The arms differ little in uptake. {_INVERTS}",
}
_MOST_STAGES = 3


def extent(own: Inverted, effect: Mapping[str, Any], prob: float) -> str:
    """What an interval that reaches its end amounts to; empty for an ordinary one."""
    lower, upper = effect["lower"], effect["upper"]
    if lower < scale_of(effect).null < upper and excludes_no_effect(effect, prob):
        return _GAP
    if np.isinf([lower, upper]).any():
        return _UNBOUNDED
    return _WHOLE_RANGE if lower <= own.low and upper >= own.high else ""


def imprecision_notes(effects: pd.DataFrame, record: Record, prob: float) -> list[str]:
    found: dict[str, list[dict[str, Any]]] = {}
    for row, own in record.inverted_in_view.items():
        if own.has_sd:
            continue
        key = record.keys["estimand"][row]
        cause = "df" if own.has_few_df else "ratio" if own.quotient.is_ratio else "uptake"
        words = f"{_WHY_NO_SD[cause]} {_NO_SD} {extent(own, effects.iloc[row].to_dict(), prob)}"
        found.setdefault(words.strip(), []).append(key)
    return [f"{labels_of_some(keys)}: {words}" for words, keys in found.items()]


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
