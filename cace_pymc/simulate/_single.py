"""Trials with one outcome."""

import itertools
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import softmax

from cace_pymc.families import NAMES, family_named, normal
from cace_pymc.families.base import OutcomeFamily
from cace_pymc.families.custom import Family
from cace_pymc.simulate._frames import check_shares, choose, labelled, log_of, randomise

_COLUMNS = {"assigned": "arm", "received": "received", "outcome": "y"}


def _family(given: str | OutcomeFamily) -> OutcomeFamily:
    if not isinstance(given, OutcomeFamily) and given not in NAMES:
        raise ValueError(f"family must be one of {', '.join(NAMES)}, or a cace.Family.")
    return given if isinstance(given, OutcomeFamily) else family_named(given)


@dataclass(frozen=True)
class _Population:
    arms: list[str]
    strata: list[str]
    shares: np.ndarray
    takes: np.ndarray
    means: np.ndarray
    family: OutcomeFamily
    sd: float
    slope: float
    uptake_slope: float
    cluster_sd: float
    cluster_uptake_sd: float

    def log_odds(self, x: np.ndarray, readiness: np.ndarray) -> np.ndarray:
        propensity = self.uptake_slope * x + self.cluster_uptake_sd * readiness
        treated_arms = (self.takes > 0).sum(axis=1) / (len(self.arms) - 1)
        return log_of(self.shares) + propensity[:, None] * treated_arms

    def truth(self) -> list[dict[str, Any]]:
        """Population effects, by quadrature over the covariate and both cluster effects."""
        nodes, weights = np.polynomial.hermite_e.hermegauss(15)
        x, readiness, level = np.array(list(itertools.product(nodes, repeat=3))).T
        weight = np.prod(list(itertools.product(weights, repeat=3)), axis=1)
        mass = weight[:, None] * softmax(self.log_odds(x, readiness), axis=1)
        shift = self.slope * x + self.cluster_sd * level
        eta, rows = self.means + shift[:, None, None], []
        for reference, arm in itertools.combinations(range(len(self.arms)), 2):
            compliers = (self.takes[:, arm] == arm) & (self.takes[:, reference] == reference)
            pooled = "complier" if reference == 0 or compliers.sum() > 1 else None
            name = pooled or self.strata[compliers.argmax()]
            for estimand, stratum, who in (("CACE", name, compliers), ("ITT", "all", slice(None))):
                if mass[:, who].sum() > 0:
                    pair = eta[:, who, arm].ravel(), eta[:, who, reference].ravel()
                    share = mass[:, who].ravel() / mass[:, who].sum()
                    key = {"treatment": self.arms[arm], "reference": self.arms[reference]}
                    key = {"estimand": estimand, "stratum": stratum, **key}
                    rows += [key | own for own in self.family.true_effects(*pair, share, self.sd)]
        return [row | {"value": float(row["value"])} for row in rows]

    def sample(self, n: int, follow_up: Any, clusters: int | None, seed: Any) -> pd.DataFrame:
        if clusters is None and (self.cluster_sd or self.cluster_uptake_sd):
            raise ValueError("cluster_sd and cluster_uptake_sd need clusters=, their number.")
        rng = np.random.default_rng(seed)
        unit = np.arange(n) * (clusters or n) // n
        arm = randomise(clusters or n, len(self.arms), rng)[unit]
        level, readiness = rng.standard_normal((2, clusters or n))[:, unit]
        x = rng.standard_normal(n)
        stratum = choose(self.log_odds(x, readiness), rng)
        eta = self.means[stratum, arm] + self.slope * x + self.cluster_sd * level
        y, *status = np.atleast_2d(self.family.simulate(rng, self.family.link.mean(eta), self.sd))
        if not isinstance(follow_up, Mapping):
            follow_up = dict.fromkeys(self.strata, follow_up)
        if unknown := set(follow_up) - set(self.strata):
            raise ValueError(f"follow_up names {unknown}; the strata are {self.strata}.")
        chance = np.array(
            [np.broadcast_to(follow_up.get(s, 1), len(self.arms)) for s in self.strata]
        )
        if not ((chance >= 0) & (chance <= 1)).all():
            raise ValueError("follow_up is the chance of having an outcome, from 0 to 1.")
        frame = pd.DataFrame(
            {
                "arm": np.array(self.arms)[arm],
                "received": (self.takes[stratum, arm] > 0).astype(int),
                "y": np.where(rng.random(n) < chance[stratum, arm], y, np.nan),
                "x": x,
                "true_stratum": np.array(self.strata)[stratum],
            }
        )
        columns: dict[str, Any] = _COLUMNS | dict(self.family.simulated_options)
        if status:
            frame.insert(3, columns["status"], np.where(frame["y"].isna(), np.nan, status[0]))
        if self.family is not normal.FAMILY:
            columns["family"] = self.family if isinstance(self.family, Family) else self.family.name
        if clusters:
            frame["cluster"], columns["cluster"] = unit + 1, "cluster"
        return labelled(frame, columns, self.truth())


def two_arm(
    n: int = 400,
    *,
    effect: float = 1.0,
    complier_share: float = 0.6,
    always_taker_share: float = 0.0,
    family: str | Family = "normal",
    mean: float = 0.0,
    sd: float = 1.0,
    stratum_gap: float = 0.5,
    offer_effect: float = 0.0,
    slope: float = 0.0,
    uptake_slope: float = 0.0,
    follow_up: float | Mapping[str, Any] = 1.0,
    clusters: int | None = None,
    cluster_sd: float = 0.0,
    cluster_uptake_sd: float = 0.0,
    random_seed: Any = None,
) -> pd.DataFrame:
    """A two-arm trial of `n` people, with columns arm, received, y, x and true_stratum.

    Untreated compliers average `mean`; never-takers lie `stratum_gap` below them and always-takers
    as far above. For binary and count outcomes, these and the effects are log odds or log rates.
    `family="flexible"` gives a skewed outcome with zeros, and they are on the log scale; "ordinal"
    five categories, and log odds; "survival" a censored time with its `event`, and log hazards.
    `x` is standard normal, with `slope` on the outcome and `uptake_slope` on the log odds of
    uptake. `follow_up` is the chance of having an outcome, or a dict of stratum to that chance
    (one number, or one for each arm). With `clusters`, whole clusters are randomised.
    """
    check_shares("complier_share and always_taker_share", complier_share, always_taker_share)
    shares = np.array([complier_share, 1 - complier_share - always_taker_share, always_taker_share])
    takes = np.array([[0, 1], [0, 0], [1, 1]])
    means = mean + stratum_gap * np.array([[0], [-1], [1]]) + effect * takes
    means = means + offer_effect * np.array([[0, 0], [0, 1], [0, 1]])
    names = ["control", "treatment"], ["complier", "never-taker", "always-taker"]
    noise = (sd, slope, uptake_slope, cluster_sd, cluster_uptake_sd)
    population = _Population(*names, shares, takes, means, _family(family), *noise)
    return population.sample(n, follow_up, clusters, random_seed)


def multi_arm(
    n: int = 900,
    *,
    effects: Mapping[str, float] | None = None,
    uptake: float | Mapping[str, float] = 0.75,
    family: str | Family = "normal",
    mean: float = 0.0,
    sd: float = 1.0,
    stratum_gap: float = 0.5,
    slope: float = 0.0,
    uptake_slope: float = 0.0,
    follow_up: float | Mapping[str, Any] = 1.0,
    clusters: int | None = None,
    cluster_sd: float = 0.0,
    cluster_uptake_sd: float = 0.0,
    random_seed: Any = None,
) -> pd.DataFrame:
    """A trial with a control and an arm for each key of `effects` (default A: 1, B: 0.5).

    People accept each treatment independently, with chance `uptake` (one number, or a dict by
    arm). Each refusal lowers their untreated mean, by `stratum_gap` in all for never-takers.
    The other arguments are those of `two_arm`.
    """
    effects = dict(sorted((effects or {"A": 1.0, "B": 0.5}).items()))
    chance = np.array([uptake[arm] if isinstance(uptake, Mapping) else uptake for arm in effects])
    for value in chance:
        check_shares("uptake", value)
    accepts = np.array(list(itertools.product([1, 0], repeat=len(effects))))
    strata = ["+".join(itertools.compress(effects, row)) or "never-taker" for row in accepts]
    shares = np.where(accepts, chance, 1 - chance).prod(axis=1)
    takes = np.insert(accepts, 0, 0, axis=1) * np.arange(len(effects) + 1)
    means = mean + stratum_gap * (accepts.mean(axis=1, keepdims=True) - 1)
    means = means + np.array([0, *effects.values()])[takes]
    noise = (sd, slope, uptake_slope, cluster_sd, cluster_uptake_sd)
    population = _Population(
        ["control", *effects], strata, shares, takes, means, _family(family), *noise
    )
    return population.sample(n, follow_up, clusters, random_seed)
