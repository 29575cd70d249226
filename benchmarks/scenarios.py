"""Simulated trials that break the models' assumptions, but not those of randomisation.

Each scenario maps a random generator to a model and the true value of each main CACE.
"""

from collections.abc import Callable
from functools import cache, partial
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit

import cace_pymc as cace

Simulated = tuple[Any, list[float]]
NEVER, COMPLIER, ALWAYS = range(3)
COLUMNS = {"assigned": "arm", "received": "took", "outcome": "y"}

# (rng, whether a complier, whether treated) -> outcomes.
SHAPES: dict[str, Callable[..., np.ndarray]] = {
    "normal": lambda r, c, d: r.normal(c + 0.5 * d),
    "gamma": lambda r, c, d: r.gamma(2, 1.3 - 0.3 * c - 0.25 * d),
    "zero-heavy": lambda r, c, d: (r.random(len(c)) < 0.4 + 0.2 * c) * r.gamma(1.5, 1 + 0.4 * d),
    "ceiling": lambda r, c, d: np.minimum(r.normal(8 + c + d, 2).round(), 10),
    "unequal spread": lambda r, c, d: r.normal(0.5 * (c + d), 0.8 + 0.7 * c - 0.5 * d),
    "log-normal": lambda r, c, d: r.lognormal(0.3 * (c + d), 0.9),
}


@cache
def true_effect(shape: str) -> float:
    """Over two million simulated compliers."""
    ones = np.ones(2_000_000)
    treated, untreated = (SHAPES[shape](np.random.default_rng(0), ones, d * ones) for d in (1, 0))
    return treated.mean() - untreated.mean()


def two_arm_frame(
    rng: np.random.Generator,
    n: int = 600,
    shape: str = "gamma",
    shares: tuple[float, ...] = (0.4, 0.6, 0.0),
    offered: float = 0.5,
) -> pd.DataFrame:
    kind, arm = rng.choice(3, n, p=shares), 1 * (rng.permutation(n) < offered * n)
    took = 1 * ((kind == ALWAYS) | ((kind == COMPLIER) & (arm == 1)))
    y = SHAPES[shape](rng, 1 * (kind == COMPLIER), took)
    return pd.DataFrame({"arm": arm, "took": took, "y": y})


def plain(rng: np.random.Generator, shape: str = "gamma", **design: Any) -> Simulated:
    model = cace.TwoArm(two_arm_frame(rng, shape=shape, **design), **COLUMNS)
    return model, [true_effect(shape)]


def wrong_covariate_model(rng: np.random.Generator) -> Simulated:
    """The outcome is curved in x, and both uptake and the effect change with it."""
    x, arm = rng.normal(size=600), rng.permutation(600) % 2
    took = arm * (rng.random(600) < np.where(x > 0, 0.8, 0.4))
    y = x + 0.7 * x**2 + took * (0.5 + 0.6 * (x > 0)) + rng.gamma(2, 0.7, 600)
    frame = pd.DataFrame({"arm": arm, "took": took, "y": y, "x": x})
    return cace.TwoArm(frame, **COLUMNS, covariates=["x"]), [0.5 + 0.6 * 0.8 / 1.2]


def dropout(rng: np.random.Generator) -> Simulated:
    """A quarter have no outcome, more so among those who refuse and those with a high x."""
    frame = two_arm_frame(rng).assign(x=rng.normal(size=600))
    refused = frame["arm"] - frame["took"]
    is_lost = rng.random(600) < expit(-1.45 + 0.7 * frame["x"] + refused)
    frame["y"] = (frame["y"] + 0.8 * frame["x"]).mask(is_lost)
    return cace.TwoArm(frame, **COLUMNS, covariates=["x"]), [true_effect("gamma")]


def clustered(rng: np.random.Generator) -> Simulated:
    """24 randomised clusters of 10 to 40 people, which differ in uptake and in outcome."""
    cluster = np.repeat(np.arange(24), rng.integers(10, 41, 24))
    arm = cluster % 2
    complies = 1 * (rng.random(len(arm)) < expit(rng.normal(0.4, 0.6, 24))[cluster])
    y = SHAPES["gamma"](rng, complies, arm * complies) + rng.normal(0, 0.45, 24)[cluster]
    frame = pd.DataFrame({"arm": arm, "took": arm * complies, "y": y, "site": cluster})
    return cace.TwoArm(frame, **COLUMNS, cluster="site"), [true_effect("gamma")]


def three_arms(rng: np.random.Generator) -> Simulated:
    arm, would = rng.permutation(600) % 3, rng.random((600, 1)) < [0, 0.7, 0.5]
    took = would[np.arange(600), arm]
    y = rng.gamma(2, 1.3 - 0.3 * would[:, 1] - took * np.array([0, 0.25, 0.1])[arm])
    frame = pd.DataFrame({"arm": np.array(["control", "A", "B"])[arm], "took": 1 * took, "y": y})
    return cace.MultiArm(frame, **COLUMNS), [-0.5, -0.2]


def waiting_list(rng: np.random.Generator, n: int = 600) -> Simulated:
    """Sicker people are treated sooner in both arms, and drop out more."""
    effects, visits = np.array([-0.2, -0.4, -0.5]), np.arange(3)
    arm, sickness = rng.permutation(n) % 2, rng.gamma(4, 0.5, n) - 2
    chance = expit(np.where(arm, 0.9, -2.2) + 0.9 * sickness)
    treated = (rng.random((n, 3)) < chance[:, None]).cumsum(axis=1) > 0
    y = sickness[:, None] + rng.normal(0, 0.7, (n, 3)) + np.append(0, effects)[treated.cumsum(1)]
    leaves = rng.random((n, 2)) < expit(-2.5 + 0.5 * y[:, :2])
    y[:, 1:][leaves.cumsum(axis=1) > 0] = np.nan
    outcomes, receipts = [f"y{v}" for v in visits], [f"took{v}" for v in visits]
    frame = pd.DataFrame(np.column_stack([arm, y, treated]), columns=["arm", *outcomes, *receipts])
    return cace.Switching(frame, assigned="arm", received=receipts, outcome=outcomes), [*effects]


def stratified(rng: np.random.Generator) -> Simulated:
    """Strata with their own allocation ratios and outcomes, and weights that follow the effect."""
    stratum, heavy = rng.choice(3, 600), rng.random(600) < 0.3
    arm = 1 * (rng.random(600) < np.array([0.3, 0.5, 0.8])[stratum])
    took = arm * (rng.random(600) < 0.6)
    y = stratum + took * (0.3 + 0.7 * heavy) + rng.gamma(2, 0.7, 600)
    frame = pd.DataFrame({"arm": arm, "took": took, "y": y, "s": stratum, "w": 1 + 2 * heavy})
    model = cace.TwoArm(frame, **COLUMNS, weights="w", randomised_within="s")
    return model, [0.3 + 0.7 * 0.9 / 1.6]


def matched_pairs(rng: np.random.Generator) -> Simulated:
    frame = two_arm_frame(rng, 120)
    frame["pair"] = frame.groupby("arm").cumcount()
    frame["y"] += rng.normal(0, 2, 60)[frame["pair"]]
    return cace.TwoArm(frame, **COLUMNS, randomised_within="pair"), [true_effect("gamma")]


def crossing_hazards(rng: np.random.Generator) -> Simulated:
    """Treatment doubles the hazard at first and then halves it. Times are whole months."""

    def survival(complier: Any, took: Any) -> np.ndarray:
        month = np.arange(1, 37)
        ratio = np.where(month <= 6, 2.0, 0.4) ** np.reshape(took, (-1, 1))
        return np.exp(-np.cumsum(ratio * np.reshape(0.06 - 0.03 * complier, (-1, 1)), axis=1))

    arm, complier = rng.permutation(600) % 2, rng.random(600) < 0.6
    time = 1 + (survival(complier, arm * complier) > rng.random((600, 1))).sum(axis=1)
    end = rng.integers(3, 37, 600)
    frame = pd.DataFrame({"arm": arm, "took": arm * complier, "y": np.minimum(time, end)})
    model = cace.TwoArm(frame.assign(died=time <= end), **COLUMNS, status="died", at=[6, 24])
    pair, truths = np.vstack([survival(1, 1), survival(1, 0)]), []
    for at in (6, 24):
        risk, other = 1 - pair[:, at - 1]
        truths += [risk - other, risk / other, (pair[0] - pair[1])[: at - 1].sum()]
    return model, truths


def unequal_odds(rng: np.random.Generator) -> Simulated:
    """Five categories. Treatment spreads people out, so odds are not proportional."""
    never, untreated = [0.35, 0.3, 0.2, 0.1, 0.05], [0.1, 0.25, 0.35, 0.2, 0.1]
    chances = np.array([never, untreated, [0.15, 0.1, 0.2, 0.25, 0.3]])
    arm, complier = rng.permutation(600) % 2, rng.random(600) < 0.6
    y = (chances.cumsum(axis=1)[complier * (1 + arm)] < rng.random((600, 1))).sum(axis=1)
    frame = pd.DataFrame({"arm": arm, "took": arm * complier, "y": y})
    pairs = np.outer(chances[2], untreated)
    return cace.TwoArm(frame, **COLUMNS, family="ordinal"), [
        np.tril(pairs).sum() - np.trace(pairs) / 2
    ]


def unequal_follow_up(rng: np.random.Generator) -> Simulated:
    """Overdispersed counts. Those who refuse are followed for half as long."""
    arm, complier = rng.permutation(600) % 2, rng.random(600) < 0.6
    years = rng.uniform(0.1, 2, 600) * np.where(arm & ~complier, 0.5, 1)
    rate = rng.lognormal(-0.32, 0.8, 600) * np.where(complier, 2 - 0.6 * arm, 3)
    frame = pd.DataFrame({"arm": arm, "took": arm * complier, "y": rng.poisson(rate * years)})
    return cace.TwoArm(frame.assign(years=years), **COLUMNS, exposure="years"), [-0.6]


SCENARIOS: dict[str, Callable[[np.random.Generator], Simulated]] = {
    **{f"{s}, {n}": partial(plain, shape=s, n=n) for s in SHAPES for n in (120, 600)},
    "two-sided": partial(plain, shares=(0.3, 0.5, 0.2)),
    "wrong covariate model": wrong_covariate_model,
    "25% dropout": dropout,
    "allocation 4 to 1": partial(plain, offered=0.8),
    "24 clusters": clustered,
    "three arms": three_arms,
    "switching": waiting_list,
    "25% compliers": partial(plain, shares=(0.75, 0.25, 0.0)),
    "strata and weights": stratified,
    "60 matched pairs": matched_pairs,
    "crossing hazards": crossing_hazards,
    "unequal odds": unequal_odds,
    "unequal follow-up": unequal_follow_up,
}
