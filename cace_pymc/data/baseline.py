"""Baseline characteristics by arm and by what was received, as plain JSON."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from cace_pymc.data.trial import UNKNOWN, Trial

Variables = Mapping[str, np.ndarray | pd.Categorical]
"""A value for each entry; NaN where it is missing."""


def _receipt(trial: Trial) -> tuple[np.ndarray, tuple[str, ...]]:
    if trial.visits:
        ever = np.where(
            (trial.received == UNKNOWN).all(axis=1), UNKNOWN, trial.received.max(axis=1)
        )
        return ever, ("no treatment recorded", "treated at some time")
    if trial.dose is not None:
        return np.minimum(trial.received, 1), ("took none", "took some")
    if trial.is_truncated:
        return trial.received, ("died", "survived")
    if trial.treatments or len(trial.arms) > 2:
        return trial.received, tuple(f"took {name}" for name in trial.taken)
    return trial.received, ("untreated", "treated")


def _groups(trial: Trial) -> Iterator[tuple[str, str | None, np.ndarray]]:
    """Each arm whole, then by receipt if that varies within it."""
    received, names = _receipt(trial)
    for arm, label in enumerate(trial.arms):
        people = trial.counts * (trial.arm == arm)
        yield label, None, people
        codes = np.unique(received[people > 0])[::-1]
        for code in codes if len(codes) > 1 else ():
            yield label, (*names, "not known")[code], people * (received == code)


def _rows(name: str, values: Any, people: np.ndarray) -> Iterator[dict[str, Any]]:
    """`people` is (group, entry). A cell is [mean, sd], or [number of people]."""
    known = ~np.asarray(pd.isna(values))
    if isinstance(values, pd.Categorical):
        size = len(values.categories)
        counts = np.array([np.bincount(values.codes[known], own[known], size) for own in people])
        for label, cells in zip(values.categories, counts.T, strict=True):
            if cells.any():
                yield {"name": name, "level": str(label), "cells": cells[:, None].tolist()}
    elif np.isin(values[known], (0, 1)).all():
        yield {"name": name, "level": "1", "cells": (people @ (values == 1))[:, None].tolist()}
    else:
        x, mass = values[known], people[:, known]
        n = mass.sum(axis=1)
        mean = mass @ x / np.maximum(n, 1)
        sd = np.sqrt((mass * (x - mean[:, None]) ** 2).sum(axis=1) / np.maximum(n - 1, 1))
        cells = [
            [float(m) if k else None, float(s) if k > 1 else None]
            for m, s, k in zip(mean, sd, n, strict=True)
        ]
        yield {"name": name, "level": None, "cells": cells}
    if (missing := people @ ~known).any():
        yield {"name": name, "level": "missing", "cells": missing[:, None].tolist()}


def characteristics(trial: Trial, variables: Variables) -> dict[str, Any]:
    arms, received, people = zip(*_groups(trial), strict=True)
    groups = [
        {"arm": arm, "received": took, "n": int(own.sum())}
        for arm, took, own in zip(arms, received, people, strict=True)
    ]
    stacked = np.array(people, dtype=float)
    rows = [row for name, own in variables.items() for row in _rows(name, own, stacked)]
    return {"groups": groups, "rows": rows}


def from_terms(trial: Trial) -> dict[str, Any]:
    """For a trial whose covariates are known only as the model's terms."""
    terms = trial.baseline_terms
    return characteristics(trial, dict(zip(terms.names, terms.matrix.T, strict=True)))
