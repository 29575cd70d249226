"""Trials with repeated outcomes and a one-off treatment."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from cace_pymc._docstrings import documented
from cace_pymc.simulate._frames import (
    LONG_COLUMNS,
    by_visit,
    check_shares,
    choose,
    labelled,
    log_of,
    long_frame,
    randomise,
)
from cace_pymc.simulate._keywords import SHARED

TARGET_DAYS = (90, 180, 365, 550, 730)


def noise(n: int, visits: int, sd: float, correlation: float, rng: np.random.Generator) -> Any:
    """First-order autoregressive errors."""
    gaps = np.abs(np.subtract.outer(np.arange(visits), np.arange(visits)))
    covariance = sd**2 * float(correlation) ** gaps
    # The default method gives different draws under different NumPy versions.
    return rng.multivariate_normal(np.zeros(visits), covariance, n, method="cholesky")


def _still_attending(y: np.ndarray, dropout: float, rng: np.random.Generator) -> np.ndarray:
    """Dropout at random: those above the median at one visit are thrice as likely to leave next."""
    check_shares("dropout", dropout)
    hazard = dropout * np.where(y[:, :-1] > np.median(y[:, :-1], axis=0), 1.5, 0.5)
    stays = np.insert(rng.random(hazard.shape) >= hazard, 0, True, axis=1)
    return np.logical_and.accumulate(stays, axis=1)


def effect_after(lag: np.ndarray, days: Any, effects: Any, onset: str = "gradual") -> np.ndarray:
    at_once = {"gradual": 0.0, "immediate": effects[0]}[onset]
    return np.where(lag > 0, np.interp(lag, [0, *days], [at_once, *effects]), 0.0)


@documented(SHARED)
def longitudinal(
    n: int = 300,
    *,
    effects: Sequence[float] = (1.0, 0.8, 0.5),
    complier_share: float = 0.6,
    always_taker_share: float = 0.0,
    sd: float = 1.0,
    correlation: float = 0.5,
    stratum_gap: float = 0.5,
    slope: float = 0.0,
    dropout: float = 0.0,
    random_seed: Any = None,
) -> pd.DataFrame:
    """Simulate repeated outcomes with all-or-nothing compliance, in long form.

    Parameters
    ----------
    effects : list of float
        The true CACE at each visit, which also sets the number of visits.

    Returns
    -------
    pandas.DataFrame
        The trial. `attrs["columns"]` holds the keywords that its builder needs, and
        `attrs["truth"]` the true effects.

    Examples
    --------
    >>> trial = cace.simulate.longitudinal(200, dropout=0.1, random_seed=1)
    """
    check_shares("complier_share and always_taker_share", complier_share, always_taker_share)
    rng, visits = np.random.default_rng(random_seed), list(range(1, len(effects) + 1))
    arm, x = randomise(n, 2, rng), rng.standard_normal(n)
    shares = [1 - complier_share - always_taker_share, complier_share, always_taker_share]
    stratum = choose(np.tile(log_of(shares), (n, 1)), rng)
    received = (stratum + arm >= 2).astype(int)
    y = (stratum_gap * (stratum - 1) + slope * x)[:, None] + np.outer(received, effects)
    y += noise(n, len(visits), sd, correlation, rng)
    y[~_still_attending(y, dropout, rng)] = np.nan
    names = np.array(["never-taker", "complier", "always-taker"])
    frame = long_frame(visits, arm, received=received, y=y, x=x, true_stratum=names[stratum])
    truth = by_visit("CACE", visits, effects)
    truth += by_visit("ITT", visits, complier_share * np.array(effects))
    return labelled(frame, LONG_COLUMNS, truth)


@documented(SHARED)
def switching(
    n: int = 300,
    *,
    effects: Sequence[float] = (10, 8, 6, 4, 2),
    sd: float = 8.0,
    correlation: float = 0.0,
    never_taker_share: float = 0.0,
    control_effect_ratio: float = 1.0,
    slope: float = 0.0,
    uptake_slope: float = 0.0,
    dropout: float = 0.0,
    clock: str = "visits",
    onset: str = "gradual",
    random_seed: Any = None,
) -> pd.DataFrame:
    """Simulate controls who switch to treatment over five visits, in long form.

    The defaults are those of Becque's section 6.1. People who drop out have no record of receipt
    afterwards.

    Parameters
    ----------
    effects : list of float
        The true CACE at each visit since treatment.
    never_taker_share : float
        The share who are never treated in either arm.
    control_effect_ratio : float
        The effect in controls who switch, as a multiple of that in the treated arm.
    uptake_slope : float
        The slope of the log odds of switching on `x`.
    clock : {"visits", "days"}
        With "days", visits fall within ten days of days 90, 180, 365, 550 and 730, and a switch
        comes on any day between two visits.
    onset : {"gradual", "immediate"}
        On the days clock, whether the effect rises from zero or is there at once.

    Returns
    -------
    pandas.DataFrame
        The trial. `attrs["columns"]` holds the keywords that its builder needs, and
        `attrs["truth"]` the true effects.

    Examples
    --------
    >>> trial = cace.simulate.switching(200, clock="days", random_seed=1)
    """
    if len(effects) != 5 or clock not in ("visits", "days"):
        raise ValueError("effects must have five values, and clock be 'visits' or 'days'.")
    check_shares("never_taker_share", never_taker_share)
    rng, visit = np.random.default_rng(random_seed), np.arange(1, 6)
    arm, x = rng.integers(2, size=n), rng.standard_normal(n)
    # Classes 0 to 4 switch after that many visits, 5 never does, and 6 is the never-takers.
    shares = np.append(
        np.array([1, 1, 1, 1, 1, 4]) / 9 * (1 - never_taker_share), never_taker_share
    )
    kind = choose(log_of(shares) + uptake_slope * np.outer(x, np.arange(7) < 5), rng)
    flat, falling, peaked = np.full(5, 10), 25 - visit, 22 - 3 * np.abs(visit - 3)
    untreated = np.array([flat, falling, falling, peaked, peaked, flat, flat + 4])[kind]

    wait = np.where(kind == 6, 5, np.where(arm == 1, 0, kind))
    knots, day, start = visit, np.tile(visit, (n, 1)), wait.astype(float)
    if clock == "days":
        knots, day = np.array(TARGET_DAYS), TARGET_DAYS + rng.integers(-10, 11, (n, 5))
        edges, person = np.column_stack([np.zeros(n, dtype=int), day, day[:, -1] + 1]), np.arange(n)
        start = rng.integers(edges[person, wait], edges[person, wait + 1]) * (arm == 0)
    start = np.where(wait == 5, np.inf, start)
    dose = np.where(arm == 0, control_effect_ratio, 1.0)[:, None]
    y = untreated + dose * effect_after(day - start[:, None], knots, effects, onset)
    y = y + slope * x[:, None] + noise(n, 5, sd, correlation, rng)

    attends = _still_attending(y, dropout, rng)
    received = np.where(attends, visit > wait[:, None], np.nan)
    data = {"received": received, "y": np.where(attends, y, np.nan), "x": x, "true_class": kind}
    columns: dict[str, Any] = dict(LONG_COLUMNS)
    if clock == "days":
        data["day"] = np.where(attends, day, np.nan)
        data["treated_at"] = np.where((received == 1).any(axis=1), start, np.nan)
        columns |= {"clock": clock, "day": "day", "treated_at": "treated_at", "onset": onset}
        columns["schedule"] = list(TARGET_DAYS)
    if control_effect_ratio != 1:
        columns["control_effect_ratio"] = control_effect_ratio
    visits = visit.tolist()
    truth = by_visit("CACE", visits, effects)
    if clock == "visits" and not uptake_slope:
        in_controls = control_effect_ratio * np.convolve(shares[:5], effects)[:5]
        truth += by_visit("ITT", visits, (1 - never_taker_share) * np.array(effects) - in_controls)
    return labelled(long_frame(visits, arm, **data), columns, truth)
