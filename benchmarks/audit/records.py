"""What a trial of these people would record, and the model that a statistician would give it."""

from typing import Any

import numpy as np
import pandas as pd

import cace_pymc as cace
from benchmarks.audit.allocation import allocated, arms_of
from benchmarks.audit.features import DEATH, ONE_OUTCOME, Features
from benchmarks.audit.interim import imputed, with_interim
from benchmarks.audit.people import FULL_DOSE, OFFER_EFFECT, SHIFT, SURVIVOR_GAP, THERAPISTS, People

ARMS, REPORTED_AT = np.array(["A", "B", "C"]), 1.0
_BLANK_AT_RANDOM = 0.12
_OPTIONS: dict[str, dict[str, Any]] = {
    "effect_by": {"effect_by": "group"},
    "quantiles": {"family": "flexible", "quantiles": [0.5, 0.8]},
    "exclusion": {"exclusion": OFFER_EFFECT},
    "principal_ignorability": {"principal_ignorability": True},
    "therapist": {"therapist": "therapist"},
    "cluster_effects": {"cluster_effects": True},
    "modifiers": {"modifiers": "x"},
    "auxiliary": {"auxiliary": "interim"},
    "imputation_id": {"imputation_id": "set"},
    "margin": {"margin": 0.1},
    "competing": {"competing": 2},
    "survivor_gap": {"survivor_gap": SURVIVOR_GAP},
    "sampling": {"weights": "weight"},
    "ordinal": {"family": "ordinal"},
    "rate": {"exposure": "followed"},
    "time": {"status": "event", "at": REPORTED_AT},
    "by stratum": {"missing": "latent"},
    "shifted": {"missing_shift": SHIFT},
    "linear": {"covariates": ["x"]},
    "curved": {"covariates": ["x"]},
    "Dose": {"full_dose": FULL_DOSE},
    "Switching": {"stops": False},
    "Switching with stops": {"stops": True},
    "Markov": {"exclusion": True},
}


def _own(of_arm: Any, arm: np.ndarray) -> np.ndarray:
    return np.choose(arm, [of_arm(own) for own in range(arm.max() + 1)])


def _outcome_columns(
    people: People, arm: np.ndarray, rng: np.random.Generator
) -> tuple[dict[str, np.ndarray], np.ndarray]:
    """The columns, and whose receipt was lost with their follow-up."""
    features, y = people.features, _own(people.outcomes, arm)
    is_missing, end = _own(people.is_missing, arm), rng.uniform(0.7, 2.5, people.size)
    hides = people.dropout_hides_receipt
    if features["outcome"] == "time":
        leaves, happens = _own(people.time_to_leave, arm), rng.exponential(1 / y)
        cause = np.ones(y.shape, dtype=int)
        if features["option"] == "competing":
            other = rng.exponential(1 / _own(people.competing_hazard, arm))
            happens, cause = np.minimum(happens, other), 1 + (other < happens)
        withdraws = np.where(people.withdraws, rng.uniform(0, 1.2, people.size), np.inf)
        time = np.minimum(happens, np.minimum(np.minimum(leaves, withdraws), end))
        is_lost = (time == withdraws) | ((time == leaves) & hides)
        return {"y": time, "event": cause * (time == happens)}, is_lost
    columns = {"y": y}
    if features["outcome"] == "rate":
        if features["dropout"] != "shifted" and not hides:
            end = np.minimum(0.1 + _own(people.time_to_leave, arm), end)
            is_missing = people.withdraws
        columns = {"y": rng.poisson(y * end), "followed": end}
    columns["y"] = np.where(is_missing, np.nan, columns["y"])
    return columns, is_missing if hides else people.withdraws


def _receipt(
    people: People, arm: np.ndarray, is_lost: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    builder, taken = people.features["builder"], np.choose(arm, people.amounts)
    is_constant = builder in (*ONE_OUTCOME, "Longitudinal")
    is_blank = is_lost[-1] if is_constant else is_lost
    if people.features["receipt"] == "blank at random":
        is_blank = rng.random(is_blank.shape) < _BLANK_AT_RANDOM
    if builder == "HeadToHead":
        return np.where(is_blank, None, ARMS[taken.astype(int)])
    return np.where(is_blank, np.nan, taken * (FULL_DOSE if builder == "Dose" else 1))


def recorded(features: Features, scale: int, rng: np.random.Generator) -> pd.DataFrame:
    """A row for each person and visit. `scale` multiplies people, clusters and therapists."""
    size = scale * int(features["size"]) * arms_of(features) // 2
    arm, cluster, stratum = allocated(features, size, scale, rng)
    therapist = rng.integers(scale * THERAPISTS, size=size)
    people = People(features, cluster, stratum, therapist, rng)
    outcomes, is_lost = _outcome_columns(people, arm, rng)
    columns = {
        "id": np.arange(size),
        "visit": np.arange(1, people.visits + 1)[:, None],
        "arm": ARMS[arm],
        "received": _receipt(people, arm, is_lost, rng),
        "x": people.x,
        "group": people.group,
        "weight": people.weight,
        "cluster": cluster,
        "stratum": stratum,
        "therapist": therapist,
    }
    shape = people.visits, size
    frame = pd.DataFrame(
        {name: np.broadcast_to(own, shape).ravel() for name, own in (columns | outcomes).items()}
    )
    if features["option"] in DEATH:
        frame["survived"] = np.where(
            frame.pop("received").isna(), np.nan, np.choose(arm, people.survives)
        )
        frame["y"] = frame["y"].where(frame["survived"] == 1)
    if features["option"] in ("auxiliary", "imputation_id"):
        frame = with_interim(frame)
    return imputed(frame, rng) if features["option"] == "imputation_id" else frame


def informed_prior(truth: float, sd: float, rng: np.random.Generator) -> cace.Prior:
    """As an earlier study with that standard error would give it."""
    return cace.Prior("Normal", truth + sd * rng.normal(), sd)


def model_of(features: Features, frame: pd.DataFrame, **more: Any) -> Any:
    given: dict[str, Any] = {"assigned": "arm", "received": "received", "outcome": "y"}
    for level in features.values():
        given |= _OPTIONS.get(level, {})
    if features["strata"] != "none":
        given["randomised_within"] = "stratum"
    if features["clusters"] != "none":
        given["cluster"] = "cluster"
    if (visits := frame["visit"].max()) > 1:
        given |= {"id": "id", "time": "visit"}
        given |= {"visit": visits} if features["builder"] in ONE_OUTCOME else {}
    if features["option"] in DEATH:
        del given["received"]
        return cace.Survivors(frame, survived="survived", control=ARMS[0], **given)
    return getattr(cace, features["builder"].split()[0])(frame, control=ARMS[0], **(given | more))
