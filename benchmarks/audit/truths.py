"""True effects, from both potential outcomes of a large population. No estimator is used."""

from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np

from benchmarks.audit.features import ONE_OUTCOME, SWITCHING, Features
from benchmarks.audit.people import FULL_DOSE, People
from benchmarks.audit.records import ARMS, REPORTED_AT

MODIFIER = "slope of the CACE"


def _quantile(y: np.ndarray, weight: np.ndarray, level: float) -> float:
    order = np.argsort(y)
    return y[order][np.searchsorted(weight[order].cumsum(), level)]


def _wins(treated: np.ndarray, reference: np.ndarray, weight: np.ndarray) -> float:
    table = np.outer(*(np.bincount(y.astype(int), weight, 8) for y in (treated, reference)))
    return np.tril(table, -1).sum() + np.trace(table) / 2


def _with_competing(scale: str, own: np.ndarray, other: np.ndarray, weight: np.ndarray) -> float:
    """From the two causes' hazards in each arm."""
    of_any, share = -np.expm1(-(own + other) * REPORTED_AT), own / (own + other)
    figures = {
        "time_lost": share * (REPORTED_AT - of_any / (own + other)),
        "competing_difference": of_any * (1 - share),
    }
    treated, reference = figures.get(scale, of_any * share) @ weight
    return treated / reference if scale == "risk_ratio" else treated - reference


def _on_scale(scale: str, kind: str, pair: np.ndarray, weight: np.ndarray) -> float | None:
    """None for a scale that is defined by a model, or by extrapolation."""
    if scale == "win_probability":
        return _wins(pair[0], pair[1], weight)
    if scale == "median" or scale.startswith("quantile"):
        level = 0.5 if scale == "median" else float(scale.split("_")[1])
        return _quantile(pair[0], weight, level) - _quantile(pair[1], weight, level)
    if kind == "time":
        risks = -np.expm1(-pair * REPORTED_AT)
        pair = risks / pair if scale == "restricted_mean" else risks
    treated, reference = pair @ weight
    if scale in ("difference", "restricted_mean", "per_dose"):
        return treated - reference
    if scale == "odds_ratio" and kind == "binary":
        return treated * (1 - reference) / (reference * (1 - treated))
    return treated / reference if scale in ("risk_ratio", "rate_ratio") else None


def truths(features: Features, size: int, rng: np.random.Generator) -> Callable[[Any], Any]:
    """A function of a row of `effects()`, which gives None if the audit has no truth for it."""
    alone = np.arange(size)
    people = People(features, alone, alone, alone, rng)

    @cache
    def outcomes(arm: int, periods: int | None = None) -> np.ndarray:
        if periods is None:
            return people.outcomes(arm)
        return people.outcomes(arm, (np.arange(people.visits) < periods)[:, None] * np.ones(size))

    def truth(row: Any) -> float | None:
        arm, other = (list(ARMS).index(label) for label in (row.treatment, row.reference))
        visit = -1 if features["builder"] in ONE_OUTCOME else int(row.time) - 1
        takes, would = people.amounts[[arm, other], visit]
        if row.estimand == "survival":
            return np.average(people.survives[1] & ~people.survives[0], weights=people.weight)
        members = {
            "always-survivor": people.survives[0],
            "all": np.ones(size, dtype=bool),
            "complier": (takes > 0) & ((would > 0) == (other > 0)),
            "never-taker": ~people.amounts[:, visit].any(axis=0),
            "always-taker": people.amounts[:, visit].all(axis=0),
        }.get(row.stratum)
        if members is None or row.estimand == "CACE under exclusion":
            return None
        pair = outcomes(arm), outcomes(other)
        if features["builder"] in SWITCHING and row.estimand != "ITT":
            pair = outcomes(1, people.visits if row.estimand == "CACE" else 1), outcomes(1, 0)
        if features["option"] == "effect_by" and row.group in (0, 1, "0", "1"):
            members = members & (people.group == int(row.group))
        weight = people.weight[members] / people.weight[members].sum()
        both = np.array([own[visit, members] for own in pair])
        if row.estimand == MODIFIER:
            amount = FULL_DOSE * takes[members] if row.scale == "per_dose" else 1.0
            w = np.array([np.ones(len(weight)), people.x[members]])
            return np.linalg.solve(w * weight * amount @ w.T, w * weight @ (both[0] - both[1]))[1]
        if features["option"] == "competing":
            rivals = np.array(
                [people.competing_hazard(own)[visit, members] for own in (arm, other)]
            )
            found = _with_competing(row.scale, both, rivals, weight)
        else:
            found = _on_scale(row.scale, features["outcome"], both, weight)
        return found / (FULL_DOSE * weight @ takes[members]) if row.scale == "per_dose" else found

    return truth
