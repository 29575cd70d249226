"""Counts, follow-up and outcomes: Dunn's Tables 2 and 3, and Becque's Table I."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from cace_pymc.data.trial import UNKNOWN, Trial
from cace_pymc.data.words import natural_key
from cace_pymc.errors import DataError

Row = dict[str, Any]


def describe(
    trial: Trial,
    by: tuple[str, Any] | None = None,
    *,
    baseline: bool = False,
    cumulative: bool = False,
) -> pd.DataFrame:
    """Tabulate a trial by (arm, received), or by (time, arm) when outcomes are repeated.

    `by` is a name and a label for each entry; it adds a leading column, and shares are then
    within its levels. `baseline` adds each outcome covariate's mean and sd. `cumulative` says
    that repeated receipt means "treated by this visit", and adds the number newly treated.
    """
    levels: list[Any] = []
    rows: list[Row] = []
    for level, counts in _levels(trial, by):
        cells = _by_visit(trial, counts, cumulative) if trial.visits else _by_receipt(trial, counts)
        for row, weights in cells:
            levels.append(level)
            rows.append(row | _baseline(trial, weights) if baseline else row)
    table = pd.DataFrame(rows)
    if by is not None:
        table.insert(0, f"by_{by[0]}" if by[0] in table else by[0], levels)
    return table


def _levels(trial: Trial, by: tuple[str, Any] | None) -> Iterator[tuple[Any, np.ndarray]]:
    """Each level of the breakdown with its counts; entries without a label come last."""
    if by is None:
        yield None, trial.counts
        return
    name, labels = by
    if len(labels) != len(trial.arm):
        raise DataError(f"{name!r} has {len(labels):,} labels for {len(trial.arm):,} entries.")
    codes, levels = pd.factorize(np.asarray(labels, dtype=object))
    for code in sorted(range(len(levels)), key=lambda code: _reading_order(levels[code])):
        yield levels[code], trial.counts * (codes == code)
    yield None, trial.counts * (codes < 0)


def _reading_order(label: Any) -> tuple[bool, Any]:
    """Sort numbers by value, and "centre 2" before "centre 10"."""
    if isinstance(label, int | float | np.number):
        return False, float(label)
    return True, natural_key(str(label))


def _by_receipt(trial: Trial, counts: np.ndarray) -> Iterator[tuple[Row, np.ndarray]]:
    taken = dict(enumerate(trial.arms)) | {0: "none", UNKNOWN: "unknown"}
    for arm, label in enumerate(trial.arms):
        in_arm = counts * (trial.arm == arm)
        for received, name in taken.items():
            weights = in_arm * (trial.received == received)
            if n := int(weights.sum()):
                row = {"arm": label, "received": name, "n": n, "share": n / in_arm.sum()}
                yield row | _follow_up(trial.outcome, weights), weights


def _by_visit(
    trial: Trial, counts: np.ndarray, cumulative: bool
) -> Iterator[tuple[Row, np.ndarray]]:
    treated = trial.received > 0
    first_treated = treated & (treated.cumsum(axis=1) == 1)
    for visit, time in enumerate(trial.visits):
        for arm, label in enumerate(trial.arms):
            weights = counts * (trial.arm == arm)
            if not weights.any():
                continue
            row = {"time": time, "arm": label, "n": int(weights.sum())}
            row |= _follow_up(trial.outcome[:, visit], weights)
            row["n_treated"] = int(weights @ treated[:, visit])
            row["n_unknown_receipt"] = int(weights @ (trial.received[:, visit] == UNKNOWN))
            if cumulative:
                row["n_newly_treated"] = int(weights @ first_treated[:, visit])
            yield row, weights


def _follow_up(outcome: np.ndarray, weights: np.ndarray) -> Row:
    seen = ~np.isnan(outcome)
    n = int(weights[seen].sum())
    mean, sd = _mean_and_sd(outcome[seen], weights[seen])
    return {"n_outcome": n, "share_outcome": n / weights.sum(), "mean": mean, "sd": sd}


def _baseline(trial: Trial, weights: np.ndarray) -> Row:
    row: Row = {}
    for name, values in zip(trial.covariate_names, trial.covariates.T, strict=True):
        row[f"{name}_mean"], row[f"{name}_sd"] = _mean_and_sd(values, weights)
    return row


def _mean_and_sd(values: np.ndarray, weights: np.ndarray) -> tuple[float, float]:
    n = weights.sum()
    mean = weights @ values / n if n else np.nan
    sd = np.sqrt(weights @ (values - mean) ** 2 / (n - 1)) if n > 1 else np.nan
    return float(mean), float(sd)
