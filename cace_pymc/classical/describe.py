"""Counts, follow-up and outcomes: Dunn's Tables 2 and 3, and Becque's Table I."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from cace_pymc.data.trial import UNKNOWN, Trial
from cace_pymc.errors import DataError
from cace_pymc.words import natural_key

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

    Numbers of people are never weighted. Shares, means and sds use any sampling weights, and
    randomisation strata add the shares and means that each arm would have with the same strata.
    """
    levels: list[Any] = []
    rows: list[Row] = []
    for level, counts in _levels(trial, by):
        cells = _by_visit(trial, counts, cumulative) if trial.visits else _by_receipt(trial, counts)
        for row, people in cells:
            levels.append(level)
            rows.append(row | _baseline(trial, people) if baseline else row)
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
    taken, allocation = dict(enumerate(trial.taken)) | {UNKNOWN: "unknown"}, trial.allocation
    for arm, label in enumerate(trial.arms):
        in_arm = counts * (trial.arm == arm)
        for received, name in taken.items():
            is_in = trial.received == received
            people = in_arm * is_in
            if n := int(people.sum()):
                share = _mean_and_sd(is_in, in_arm, allocation.sampling)[0]
                row = {"arm": label, "received": name, "n": n, "share": share}
                if trial.dose is not None:
                    row["dose"] = _mean_and_sd(
                        trial.dose[is_in], people[is_in], allocation.sampling[is_in]
                    )[0]
                row |= _one_outcome(trial, people)
                if trial.randomisation_strata:
                    row["standardised_share"] = _mean_and_sd(is_in, in_arm, allocation.weight)[0]
                yield row, people


def _by_visit(
    trial: Trial, counts: np.ndarray, cumulative: bool
) -> Iterator[tuple[Row, np.ndarray]]:
    treated = trial.received > 0
    first_treated = treated & (treated.cumsum(axis=1) == 1)
    for visit, time in enumerate(trial.visits):
        for arm, label in enumerate(trial.arms):
            people = counts * (trial.arm == arm)
            if not people.any():
                continue
            row = {"time": time, "arm": label, "n": int(people.sum())}
            row |= _follow_up(trial, trial.outcome[:, visit], people)
            row["n_treated"] = int(people @ treated[:, visit])
            row["n_unknown_receipt"] = int(people @ (trial.received[:, visit] == UNKNOWN))
            if cumulative:
                row["n_newly_treated"] = int(people @ first_treated[:, visit])
            yield row, people


def _follow_up(trial: Trial, outcome: np.ndarray, people: np.ndarray) -> Row:
    seen, allocation = ~np.isnan(outcome), trial.allocation
    row: Row = {"n_outcome": int(people[seen].sum())}
    row["share_outcome"] = _mean_and_sd(seen, people, allocation.sampling)[0]
    recorded = outcome[seen], people[seen]
    row["mean"], row["sd"] = _mean_and_sd(*recorded, allocation.sampling[seen])
    if trial.randomisation_strata:
        row["standardised_mean"] = _mean_and_sd(*recorded, allocation.weight[seen])[0]
    return row


def _one_outcome(trial: Trial, people: np.ndarray) -> Row:
    row, seen, y = _follow_up(trial, trial.outcome, people), people * trial.seen, trial.outcome
    mass, recorded = seen * trial.allocation.sampling, np.nan_to_num(y)
    if trial.exposure is not None:
        rate = mass @ recorded / (mass @ trial.exposure) if mass.any() else np.nan
        return row | {"exposure": float(seen @ trial.exposure), "rate": float(rate)}
    counted = {name: row[name] for name in ("n_outcome", "share_outcome")}
    if trial.categories:
        codes = zip(trial.categories, np.unique(trial.sample.outcome), strict=True)
        return counted | {f"n[{label}]": int(seen @ (y == code)) for label, code in codes}
    if trial.status is None:
        return row
    censored, events, competing = (int(seen @ (trial.status == code)) for code in range(3))
    return counted | {
        "events": events,
        **({"competing": competing} if trial.competing else {}),
        "censored": censored,
        "time_at_risk": float(seen @ recorded),
        "longest": float(y[seen > 0].max()) if seen.any() else np.nan,
    }


def _baseline(trial: Trial, people: np.ndarray) -> Row:
    row: Row = {}
    for name, values in zip(trial.covariate_names, trial.covariates.T, strict=True):
        found = _mean_and_sd(values, people, trial.allocation.sampling)
        row[f"{name}_mean"], row[f"{name}_sd"] = found
    return row


def _mean_and_sd(values: np.ndarray, people: np.ndarray, weight: np.ndarray) -> tuple[float, float]:
    mass = people * weight
    total, n = mass.sum(), people[weight > 0].sum()
    mean = mass @ values / total if n else np.nan
    sd = np.sqrt(mass @ (values - mean) ** 2 / (total - total / n)) if n > 1 else np.nan
    return float(mean), float(sd)
