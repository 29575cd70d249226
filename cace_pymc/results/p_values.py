"""Two-sided p-values of effects, from the tails of their draws or from their bounds."""

import math
from collections.abc import Mapping
from typing import Any

from cace_pymc.estimands.keys import IDENTIFIED, scale_of
from cace_pymc.estimands.margin import Margin
from cace_pymc.results import bounds


def of_effect(effect: Mapping[str, Any], draws: int, margin: Margin | None = None) -> float:
    """Of a row of effects with its key. The hypothesis is inferiority if there is a `margin`,
    and otherwise no effect. NaN if neither the design nor bounds can test it."""
    if effect["basis"] == IDENTIFIED:
        tail = min(effect["p_positive"], 1 - effect["p_positive"])
        tail = tail if margin is None else 1 - effect["p_non_inferior"]
        return min(2 * max(tail, 1 / draws), 1)
    if bounds.BOUNDS not in effect:
        return math.nan
    if margin is None:
        return bounds.p_value(effect, scale_of(effect).null)
    return bounds.p_value(effect, margin.boundary(effect), margin.harmful_limit)
