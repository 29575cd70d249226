"""Laying simulated trials out as frames."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from cace_pymc.families import NAMES, family_named, normal
from cace_pymc.families.base import OutcomeFamily
from cace_pymc.families.custom import Family

TWO_ARMS = np.array(["control", "treatment"])
LONG_COLUMNS = {
    "assigned": "arm",
    "received": "received",
    "outcome": "y",
    "id": "id",
    "time": "visit",
}


def randomise(units: int, arms: int, rng: np.random.Generator) -> np.ndarray:
    """Arms of equal size, in random order."""
    if units < 2 * arms:
        raise ValueError(f"A trial with {arms} arms needs at least {2 * arms} people or clusters.")
    return rng.permutation(np.arange(units) % arms)


def check_shares(name: str, *shares: float) -> None:
    if min(shares) < 0 or sum(shares) > 1 + 1e-9:
        raise ValueError(f"{name} must not be negative or add up to more than 1.")


def check_follow_up(chance: Any) -> None:
    if not np.all((chance >= 0) & (chance <= 1)):
        raise ValueError("follow_up is the chance of having an outcome, from 0 to 1.")


def family_of(given: str | OutcomeFamily) -> OutcomeFamily:
    if not isinstance(given, OutcomeFamily) and given not in NAMES:
        raise ValueError(f"family must be one of {', '.join(NAMES)}, or a cace.Family.")
    return given if isinstance(given, OutcomeFamily) else family_named(given)


def with_family(frame: pd.DataFrame, family: OutcomeFamily, status: list[Any]) -> dict[str, Any]:
    """Add any status to a frame of one outcome, and give the keywords that read it."""
    columns: dict[str, Any] = {"assigned": "arm", "received": "received", "outcome": "y"}
    columns |= dict(family.simulated_options)
    if status:
        frame.insert(3, columns["status"], np.where(frame["y"].isna(), np.nan, status[0]))
    if family is not normal.FAMILY:
        columns["family"] = family if isinstance(family, Family) else family.name
    return columns


def choose(log_odds: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """One category for each row of unnormalised log probabilities."""
    return (log_odds + rng.gumbel(size=log_odds.shape)).argmax(axis=1)


def log_of(shares: Any) -> np.ndarray:
    with np.errstate(divide="ignore"):
        return np.log(np.maximum(shares, 0))


def long_frame(visits: Sequence[Any], arm: np.ndarray, **columns: np.ndarray) -> pd.DataFrame:
    """A row per person and visit, from (person,) and (person, visit) arrays."""
    shape = (len(arm), len(visits))
    cells = {"id": np.arange(1, len(arm) + 1), "visit": np.array([visits]), "arm": TWO_ARMS[arm]}
    return pd.DataFrame(
        {
            name: np.broadcast_to(values[:, None] if values.ndim == 1 else values, shape).ravel()
            for name, values in (cells | columns).items()
        }
    )


def by_visit(estimand: str, visits: Sequence[Any], values: Any) -> list[dict[str, Any]]:
    pairs = zip(visits, values, strict=True)
    return [{"estimand": estimand, "time": time, "value": float(v)} for time, v in pairs]


def labelled(
    frame: pd.DataFrame, columns: dict[str, Any], truth: list[dict[str, Any]]
) -> pd.DataFrame:
    frame.attrs = {"source": "simulated", "columns": dict(columns), "truth": truth}
    return frame
