"""Tables of each imputed set as one: descriptive ones averaged, and classical ones pooled."""

from collections.abc import Sequence
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import stdtr, stdtrit

from cace_pymc.classical.table import join_notes
from cace_pymc.estimands.scales import scale_named
from cace_pymc.results.account import records
from cace_pymc.results.imputed import rubin
from cace_pymc.results.tables.frames import key_frame

_DEGREES = np.geomspace(1, 1e6, 600)


def _name(row: Any) -> Any:
    """What tells a row from the others: its visit, and any text."""
    return tuple((k, v) for k, v in row.items() if k == "time" or isinstance(v, str))


def averaged(by_set: Sequence[Any]) -> Any:
    """Of plain JSON with one structure. Counts stay whole, and a row that a set lacks is zero."""
    present = [own for own in by_set if own is not None]
    first = present[0] if present else None
    if isinstance(first, dict):
        return {key: averaged([own.get(key) for own in present]) for key in max(present, key=len)}
    if isinstance(first, list) and all(isinstance(row, dict) for row in first):
        tables = [{_name(row): row for row in own} for own in present]
        rows = {name: row for own in tables for name, row in own.items()}
        return [averaged([own.get(k) or _empty(row) for own in tables]) for k, row in rows.items()]
    if isinstance(first, list):
        return [averaged(own) for own in zip(*present, strict=False)]
    if isinstance(first, Real) and len(set(present)) > 1:
        mean = float(np.mean(present))
        return round(mean) if isinstance(first, int) else mean
    return first


def baseline(by_set: Sequence[Any]) -> Any:
    """Its cells go by position, so only sets with the first one's groups can be averaged."""
    groups = [own and list(map(_name, own["groups"])) for own in by_set]
    return averaged([own for own, names in zip(by_set, groups, strict=True) if names == groups[0]])


def _empty(row: dict[str, Any]) -> dict[str, Any]:
    counts = {key: 0 for key, value in row.items() if isinstance(value, int)}
    return counts | dict(_name(row))


def _one_estimate(rows: list[dict[str, Any]], sets: int, prob: float) -> dict[str, Any]:
    is_ratio = scale_named(rows[0].get("scale")).is_ratio
    to_scale, back = (np.log, np.exp) if is_ratio else (np.asarray,) * 2
    columns = np.array([[row[k] for k in ("estimate", "se", "upper")] for row in rows], dtype=float)
    estimates, se, level = to_scale(columns[:, 0]), columns[:, 1], (1 + prob) / 2
    # Each interval's width gives away its degrees of freedom.
    critical = np.mean((to_scale(columns[:, 2]) - estimates) / se)
    df = np.interp(-critical, -stdtrit(_DEGREES, level), _DEGREES)
    found = rubin.pooled(estimates, se**2 if len(rows) == sets else np.nan * se, df)
    sd = np.sqrt(found.variance)
    lower, upper = back(found.mean + np.array([-1, 1]) * stdtrit(found.df, level) * sd)
    lower, upper = np.clip([lower, upper], *scale_named(rows[0].get("scale")).limits(np.inf, False))
    p_value = None if rows[0]["p_value"] is None else 2 * stdtr(found.df, -abs(found.mean / sd))
    pooled = {"estimate": float(back(found.mean)), "se": sd, "lower": lower, "upper": upper}
    note = join_notes(rows[0]["note"], f"pooled over {sets} imputed sets by Rubin's rules")
    return (
        rows[0] | pooled | {"p_value": p_value, "n": averaged([r["n"] for r in rows]), "note": note}
    )


def classical(by_set: Sequence[pd.DataFrame], prob: float) -> pd.DataFrame:
    rows: dict[Any, list[dict[str, Any]]] = {}
    for row in (row for frame in by_set for row in records(frame)):
        rows.setdefault(_name(row | {"note": None}), []).append(row)
    found = [_one_estimate(own, len(by_set), prob) for own in rows.values() if len(own) > 1]
    frame = key_frame(found, by_set[0].columns).astype({"p_value": float})
    return frame.assign(estimand=pd.Series([row["estimand"] for row in found], dtype=object))
