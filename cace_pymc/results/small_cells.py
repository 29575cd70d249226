"""An account's tables without the cells that describe fewer than five people.

This lowers the risk of disclosure. It is not anonymisation.
"""

import math
from collections.abc import Iterable
from dataclasses import replace
from itertools import groupby
from operator import itemgetter
from typing import Any

import numpy as np

from cace_pymc.results.account import Account
from cace_pymc.results.tables.further import SIZES

FEWEST = 5
ANY_RECEIPT = "any"
NOTE = (
    f"Figures for fewer than {FEWEST} people are withheld, with any that would reveal them by "
    "subtraction. That is not anonymisation."
)
_SIZES = ("time", "arm", "received", "n", "share", "n_outcome", "share_outcome")
_ENDINGS = ("events", "competing", "censored")
_RECEIPT = ("n_treated", "n_unknown_receipt", "n_newly_treated")
Row = dict[str, Any]


def suppressed(account: Account) -> Account:
    if NOTE in account.notes:
        return account
    is_binary = account.event is not None and not account.is_timed
    if "n_treated" in account.flow[0]:
        flow = [_receipt_withheld(row) for row in account.flow]
    else:
        by_arm = (list(rows) for _, rows in groupby(account.flow, itemgetter("arm")))
        flow = [row for rows in by_arm for row in _merged_if_small(rows, is_binary)]
    flow = [_outcomes_withheld(row, is_binary) for row in flow]
    notes = [note for note in account.notes if "only one participant" not in note]
    baseline = account.baseline and _baseline(account.baseline)
    conduct = account.conduct and _conduct(account.conduct, flow)
    return replace(account, flow=flow, baseline=baseline, conduct=conduct, notes=[*notes, NOTE])


def _conduct(conduct: dict[str, Any], flow: list[Row]) -> dict[str, Any]:
    if (early := conduct["censored_early"]) is None:
        return conduct
    shown = {}
    for arm, people in early["by_arm"].items():
        censored = [row["censored"] for row in flow if row["arm"] == arm]
        is_small = None in censored or _any_small([people, sum(censored) - people])
        shown[arm] = None if is_small else people
    return conduct | {"censored_early": early | {"by_arm": shown}}


def sizes_withheld(keys: list[Row], participants: int) -> list[Row]:
    """The subgroups' sizes go together, if any is small or few people are in no subgroup."""
    sizes = [key[name] for key in {own["group"]: own for own in keys}.values() for name in SIZES]
    if None in sizes or min(sizes) < FEWEST or 0 < participants - sum(sizes) < 2 * FEWEST:
        return [key | dict.fromkeys(SIZES) for key in keys]
    return keys


def pooled_mean_and_sd(rows: list[Row]) -> tuple[float, float]:
    """Of the outcomes in several rows of one arm's flow."""
    rows = [row for row in rows if row["n_outcome"]]
    if not rows or any(row.get("mean") is None and row["share_outcome"] for row in rows):
        return math.nan, math.nan
    n = sum(row["n_outcome"] for row in rows)
    mass = np.array([row.get("share", 1) * (row["share_outcome"] or 0) for row in rows])
    sizes = n * mass / mass.sum()
    means, sds = (np.array([row[name] or 0.0 for row in rows]) for name in ("mean", "sd"))
    mean = sizes @ means / n
    squares = np.maximum(sizes - 1, 0) @ sds**2 + sizes @ (means - mean) ** 2
    return float(mean), math.sqrt(squares / max(n - 1, 1))


def _any_small(counts: Iterable[float]) -> bool:
    return any(0 < count < FEWEST for count in counts)


def _has_small_cell(row: Row, is_binary: bool) -> bool:
    counts = [row["n"], row["n_outcome"], *(row.get(name, 0) for name in _ENDINGS)]
    counts += [count for name, count in row.items() if name.startswith("n[")]
    if is_binary or "rate" in row:
        events = round((row["mean"] or 0) * row["n_outcome"])
        counts += [events, (row["n_outcome"] - events) * is_binary]
    return _any_small(counts)


def _merged_if_small(rows: list[Row], is_binary: bool) -> list[Row]:
    """One row for the arm, since its other groups would give a small one away."""
    if len(rows) == 1 or not any(_has_small_cell(row, is_binary) for row in rows):
        return rows
    merged: Row = dict.fromkeys(rows[0]) | {"arm": rows[0]["arm"], "received": ANY_RECEIPT}
    for name in merged:
        if name.startswith("n") or name in ("share", *_ENDINGS, "time_at_risk"):
            merged[name] = sum(row[name] or 0 for row in rows)
    merged["share_outcome"] = sum(row["share"] * (row["share_outcome"] or 0) for row in rows)
    if "mean" in merged:
        merged["mean"], merged["sd"] = pooled_mean_and_sd(rows)
    if "rate" in merged:
        merged["exposure"] = sum(row["exposure"] for row in rows)
        events = sum(row["exposure"] * (row["rate"] or 0) for row in rows)
        merged["rate"] = events / merged["exposure"]
    return [merged]


def _outcomes_withheld(row: Row, is_binary: bool) -> Row:
    """The longest time is always one person's."""
    kept = (*_SIZES, *_RECEIPT) if _has_small_cell(row, is_binary) else row.keys() - {"longest"}
    return {name: value if name in kept else None for name, value in row.items()}


def _receipt_withheld(row: Row) -> Row:
    counts = [row["n_treated"], row["n_unknown_receipt"]]
    hidden = _RECEIPT if _any_small([*counts, row["n"] - sum(counts)]) else ()
    # New starts are the differences between visits.
    return row | {name: None for name in (*hidden, "n_newly_treated") if name in row}


def _baseline(table: dict[str, Any]) -> dict[str, Any]:
    groups = table["groups"]
    small_arms = {group["arm"] for group in groups if _any_small([group["n"]])}
    kept = [k for k, g in enumerate(groups) if not (g["received"] and g["arm"] in small_arms)]
    groups, rows = [groups[k] for k in kept], []
    for _, of_variable in groupby(table["rows"], itemgetter("name")):
        lines = [row | {"cells": [row["cells"][k] for k in kept]} for row in of_variable]
        is_hidden = np.array([_hidden_lines(lines, k, g["n"]) for k, g in enumerate(groups)])
        # A zero in the other arms would say where the few are.
        is_hidden |= [
            line["level"] is not None and _any_small([_total(line, groups)]) for line in lines
        ]
        for arm in {group["arm"] for group in groups}:
            in_arm = [k for k, group in enumerate(groups) if group["arm"] == arm]
            # An arm's groups by receipt add up to the arm, which comes first.
            is_hidden[in_arm[1:]] = is_hidden[in_arm].any()
        for line, hidden in zip(lines, is_hidden.T, strict=True):
            pairs = zip(line["cells"], hidden, strict=True)
            rows.append(line | {"cells": [[None] * len(c) if hide else c for c, hide in pairs]})
    return {"groups": groups, "rows": rows}


def _total(line: Row, groups: list[Row]) -> float:
    pairs = zip(line["cells"], groups, strict=True)
    return sum(cell[0] for cell, group in pairs if not group["received"])


def _hidden_lines(lines: list[Row], group: int, size: int) -> np.ndarray:
    """Of one variable in one group: its small counts, and enough others to cover them."""
    is_mean = np.array([line["level"] is None for line in lines])
    counts = np.where(is_mean, 0, [line["cells"][group][0] or 0 for line in lines])
    unlisted = size - counts.sum()
    if _any_small([size, unlisted]):
        return np.ones(len(lines), dtype=bool)
    is_hidden = (counts > 0) & (counts < FEWEST)
    if is_hidden.sum() == 1 and not unlisted:
        is_hidden[np.where(counts < FEWEST, np.inf, counts).argmin()] = True
    return is_hidden
