"""A main effect's bounds, kept in its key, since a fit may be saved without its data."""

from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import numpy as np
from scipy.special import stdtrit

from cace_pymc.estimands.keys import IDENTIFIED, Key, is_lead
from cace_pymc.results.contract import Analysis

BOUNDS = "bounds"
_LEVELS = np.round(np.concatenate([[0], np.linspace(0.5, 0.99, 50), [0.995, 0.999]]), 3)
Limits = list[list[float]]
"""The lower and upper limit at each level. At level 0 they are the bounds themselves."""


def with_bounds(keys: list[dict[str, Any]], analysis: Analysis) -> list[dict[str, Any]]:
    """For the main effects that need them, where the design gives any."""
    found = list(map(dict, keys))
    wanted = [
        key
        for key in found
        if is_lead(key) and (key["basis"] != IDENTIFIED or analysis.leads_with_bounds)
    ]
    with suppress(ValueError):
        table = analysis.bounds(_LEVELS[1:], analysis.bound_resamples, 0) if wanted else None
        for row in [] if table is None else table.to_dict("records"):
            names = ("estimand", "treatment", "reference", "stratum", "scale")
            limits = np.transpose(
                [np.append(row[end], row[f"ci_{end}"]) for end in ("lower", "upper")]
            )
            for key in wanted:
                if all(row[name] == key[name] for name in names) and np.isfinite(limits).all():
                    key.setdefault(BOUNDS, limits.tolist())
    return found


def interval(key: Key, prob: float) -> tuple[float, float]:
    """It covers the whole region. With `prob` 0, it is the region."""
    lower, upper = (float(np.interp(prob, _LEVELS, own)) for own in np.transpose(key[BOUNDS]))
    return lower, upper


def p_value(key: Key, value: float, side: str | None = None) -> float:
    """Two-sided, of the effect being `value`; or of its being that or beyond, on one side."""
    lower, upper = np.transpose(key[BOUNDS])
    reached = {
        "lower": np.interp(-value, -lower, _LEVELS),
        "upper": np.interp(value, upper, _LEVELS),
    }
    return 1 - float(reached[side] if side else max(reached.values()))


def pooled(by_set: Sequence[Limits]) -> Limits:
    """Over imputed sets. Each end adds the sets' spread to its margin, as Rubin's rules do."""
    limits, sets = np.array(by_set), len(by_set)
    ends = limits[:, 0]
    within = ((limits - ends[:, None]) ** 2).mean(axis=0)
    critical = stdtrit(sets - 1, (1 + _LEVELS[:, None]) / 2)
    between = critical**2 * (1 + 1 / sets) * ends.var(axis=0, ddof=1)
    return (ends.mean(axis=0) + [-1, 1] * np.sqrt(within + between)).tolist()
