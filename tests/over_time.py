"""Simulated trials over time that break the papers' assumptions. They share no library code."""

import numpy as np
import pandas as pd
from scipy.special import expit

ROLES = {"assigned": "arm", "received": "received", "outcome": "y", "id": "id", "time": "visit"}


def long(arm, received, y, truth=(), **by_person):
    """`truth` is the CACE at each visit."""
    n, visits = y.shape
    columns = {"id": np.arange(n), "arm": np.where(arm, "treatment", "control"), **by_person}
    frame = pd.DataFrame({name: np.repeat(values, visits) for name, values in columns.items()})
    frame = frame.assign(visit=np.tile(np.arange(1, visits + 1), n), y=y.ravel())
    frame["received"] = np.broadcast_to(1.0 * received, y.shape).ravel()
    rows = [{"estimand": "CACE", "time": j + 1, "value": value} for j, value in enumerate(truth)]
    frame.attrs = {"columns": ROLES, "truth": rows}
    return frame


def _start(n, seed):
    rng = np.random.default_rng(seed)
    return rng, np.arange(n) % 2, rng.standard_normal(n)


def _noise(rng, n, visits):
    return 0.6 * rng.standard_normal((n, 1)) + 0.8 * rng.standard_normal((n, visits))


def by_lag(received, sustained):
    """Each period's effect adds to the others'."""
    single, visits = np.diff(sustained, prepend=0), len(sustained)
    return np.array([np.convolve(person, single)[:visits] for person in 1.0 * received])


def waiting_list(n, seed, effects=(-0.2, -0.2, -0.2)):
    """The sicker are treated sooner, in both arms."""
    rng, arm, sickness = _start(n, seed)
    hazard = expit(np.where(arm, 0.5, -2.0) + 1.5 * sickness)[:, None]
    received = np.logical_or.accumulate(rng.random((n, len(effects))) < hazard, axis=1)
    y = sickness[:, None] + 0.7 * _noise(rng, n, len(effects)) + by_lag(received, effects)
    return long(arm, received, y, effects)


def narrower_once_treated(n, seed, effects=(-0.49, -0.49, -0.49)):
    rng, arm, _ = _start(n, seed)
    complies = rng.random(n) < 0.6
    took = (complies * arm)[:, None]
    y = -1.0 * complies[:, None] + took * effects + np.where(took, 0.65, 1) * _noise(rng, n, 3)
    return long(arm, took, y, effects)


def wider_in_compliers(n, seed, effects=(-0.5, -0.5, -0.5)):
    rng, arm, _ = _start(n, seed)
    complies = (rng.random(n) < 0.6)[:, None]
    y = complies * (2.0 + arm[:, None] * effects) + (0.6 + 0.9 * complies) * _noise(rng, n, 3)
    return long(arm, complies * arm[:, None], y, effects)


def never_takers_leave(n, seed, effects=(1.0, 1.0, 1.0)):
    rng, arm, _ = _start(n, seed)
    complies = (rng.random(n) < 0.6)[:, None]
    y = complies * (arm[:, None] * effects - 1.0) + _noise(rng, n, 3)
    leaves = rng.random((n, 3)) < np.where(complies, 0.04, 0.35)
    y[np.logical_or.accumulate(leaves, axis=1)] = np.nan
    return long(arm, complies * arm[:, None], y, effects)


def early_switchers_leave(n, seed, effects=(1.0, 1.0, 1.0)):
    """Outcomes are lost, but treatment is still on record."""
    rng, arm, _ = _start(n, seed)
    wait = rng.choice(4, n, p=[0.15, 0.15, 0.15, 0.55])
    received = np.arange(3) >= (wait * (1 - arm))[:, None]
    y = 2.0 * (wait < 3)[:, None] + by_lag(received, effects) + _noise(rng, n, 3)
    leaves = rng.random((n, 3)) < expit(3 * (wait < 3)[:, None] - 3.0 - received)
    y[np.logical_or.accumulate(leaves, axis=1)] = np.nan
    return long(arm, received, y, effects)


def clusters_and_groups(n, seed, clusters=40):
    """Clusters are randomised. The effect is 0.5 in the young, and 1.5 in the old."""
    rng, _, x = _start(n, seed)
    site, is_old = np.arange(n) % clusters, rng.random(n) < 0.5
    level, keenness = 0.5 * rng.standard_normal((2, clusters))
    complies = rng.random(n) < expit(0.5 + keenness[site])
    took = (complies * (site % 2))[:, None]
    y = (level[site] + 0.5 * (complies + x))[:, None] + took * (0.5 + is_old)[:, None]
    extra = {"site": site, "age": np.where(is_old, "old", "young"), "x": x}
    return long(site % 2, took, y + _noise(rng, n, 2), (1.0, 1.0), **extra)


def binary(n, seed, switches=False):
    """Logistic with a random intercept. The truth is that of these very people."""
    rng, arm, x = _start(n, seed)
    wait = rng.choice(4, n, p=[0.1, 0.1, 0.1, 0.7] if switches else [0, 0, 0, 1])
    never = rng.random(n) < 0.3
    received = (np.arange(3) >= (wait * (1 - arm))[:, None]) & ~never[:, None]
    odds = (0.8 * x + 1.5 * rng.standard_normal(n) + 0.8 * never)[:, None] + [0.0, 0.2, 0.4]
    effects = np.array([-1.0, -1.0, -0.6])
    y = 1.0 * (rng.random((n, 3)) < expit(odds + by_lag(received, effects)))
    y[rng.random((n, 3)) < 0.1] = np.nan
    complies = (np.arange(3) < wait[:, None]) & ~never[:, None]
    treated, untreated = (np.average(expit(odds + e), 0, complies) for e in (effects, 0))
    frame = long(arm, received, y, treated - untreated, x=x)
    frame.attrs["truth"] += [
        row | {"scale": "risk_ratio", "value": ratio}
        for row, ratio in zip(frame.attrs["truth"], treated / untreated, strict=True)
    ]
    return frame


def on_and_off(n, seed, sustained=(1.0, 1.5, 1.7)):
    """People take treatment when they are doing badly, and tend to carry on."""
    rng, arm, x = _start(n, seed)
    untreated = 0.5 * x[:, None] + rng.gamma(2, 0.7, (n, 1)) + _noise(rng, n, len(sustained))
    received, last = np.zeros(untreated.shape), 0.0
    for j in range(len(sustained)):
        odds = 2.5 * arm / (1 + j) - 0.5 - 0.6 * untreated[:, max(j - 1, 0)] + last
        received[:, j] = last = rng.random(n) < expit(odds)
    return long(arm, received, untreated + by_lag(received, sustained), sustained, x=x)


def stable_levels(n, seed, skew=False, effect=-0.5):
    """Four visits, an ICC of 0.6, one effect for all, and compliance that never responds to it."""
    rng, arm, level = _start(n, seed)
    complies = np.zeros((n, 4), dtype=bool)
    for j in range(4):
        complies[:, j] = rng.random(n) < expit(
            0.8 - 0.5 * level + (j > 0) * (1.5 * complies[:, j - 1] - 1)
        )
    noise = rng.exponential(size=(n, 4)) - 1 if skew else rng.standard_normal((n, 4))
    took = complies * arm[:, None]
    return long(
        arm, took, 0.6**0.5 * level[:, None] + 0.4**0.5 * noise + effect * took, [effect] * 4
    )


def with_holes(frame):
    """Missed visits, unknown receipt, and columns for every option."""
    rng, person = np.random.default_rng(0), frame["id"]
    frame = frame.assign(site=person % 5, age=np.where(person % 3, "young", "old"))
    frame["x"] = rng.standard_normal(person.max() + 1)[person]
    frame["y"] = frame["y"].mask(rng.random(len(frame)) < 0.15)
    frame["received"] = frame["received"].mask((person % 11 == 0) & (frame["visit"] > 1))
    return frame
