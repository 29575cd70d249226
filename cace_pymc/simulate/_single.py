"""Trials with one outcome."""

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import softmax

from cace_pymc._docstrings import documented
from cace_pymc.families.base import OutcomeFamily
from cace_pymc.families.custom import Family
from cace_pymc.simulate._frames import (
    check_follow_up,
    check_shares,
    choose,
    family_of,
    labelled,
    log_of,
    randomise,
    with_family,
)
from cace_pymc.simulate._keywords import SHARED
from cace_pymc.simulate._protocol import as_in_protocol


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
    effect_sd: float = 0.0
    """Between therapists, or between centres."""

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
        if self.effect_sd:
            nodes, weights = np.polynomial.hermite_e.hermegauss(7)
            eta = np.concatenate([eta + self.effect_sd * z * (self.takes > 0) for z in nodes])
            mass = np.concatenate([mass * own for own in weights])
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

    def _follow_up(self, given: Any) -> np.ndarray:
        """(stratum, arm)."""
        if not isinstance(given, Mapping):
            given = dict.fromkeys(self.strata, given)
        if unknown := set(given) - set(self.strata):
            raise ValueError(f"follow_up names {unknown}; the strata are {self.strata}.")
        chance = np.array([np.broadcast_to(given.get(s, 1), len(self.arms)) for s in self.strata])
        check_follow_up(chance)
        return chance

    def sample(
        self,
        n: int,
        follow_up: Any,
        clusters: int | None,
        seed: Any,
        therapists: int | None = None,
        is_multicentre: bool = False,
        missing_shift: float = 0.0,
    ) -> pd.DataFrame:
        if clusters is None and (self.cluster_sd or self.cluster_uptake_sd or is_multicentre):
            raise ValueError("An sd between clusters needs clusters=, their number.")
        rng = np.random.default_rng(seed)
        unit = np.arange(n) * (clusters or n) // n
        arm = randomise(clusters or n, len(self.arms), rng)[unit]
        if is_multicentre:
            arm = np.arange(n) % len(self.arms)
        level, readiness = rng.standard_normal((2, clusters or n))[:, unit]
        x = rng.standard_normal(n)
        stratum = choose(self.log_odds(x, readiness), rng)
        eta = self.means[stratum, arm] + self.slope * x + self.cluster_sd * level
        treated, chance = self.takes[stratum, arm] > 0, self._follow_up(follow_up)[stratum, arm]
        if therapists or is_multicentre:
            provider = rng.integers(therapists, size=n) if therapists else unit
            eta += self.effect_sd * rng.standard_normal(provider.max() + 1)[provider] * treated
        # Those who are seen make up for the rest, so that everyone's mean is as it was.
        eta -= missing_shift * (1 - chance) * (arm > 0)
        y, *status = np.atleast_2d(self.family.simulate(rng, self.family.link.mean(eta), self.sd))
        frame = pd.DataFrame(
            {
                "arm": np.array(self.arms)[arm],
                "received": treated.astype(int),
                "y": np.where(rng.random(n) < chance, y, np.nan),
                "x": x,
                "true_stratum": np.array(self.strata)[stratum],
            }
        )
        columns = with_family(frame, self.family, status)
        if therapists:
            frame["therapist"] = np.where(treated, provider + 1, np.nan)
            columns["therapist"] = "therapist"
        columns |= {"cluster_effects": True} if is_multicentre else {}
        columns |= {"missing_shift": {self.arms[1]: missing_shift}} if missing_shift else {}
        if clusters:
            frame["cluster"], columns["cluster"] = unit + 1, "cluster"
        return labelled(frame, columns, self.truth())


@documented(SHARED)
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
    cluster_effect_sd: float | None = None,
    therapists: int | None = None,
    therapist_sd: float = 0.0,
    missing_shift: float = 0.0,
    risks: Sequence[float] | None = None,
    icc: float | None = None,
    random_seed: Any = None,
) -> pd.DataFrame:
    """Simulate a two-arm trial, with the columns arm, received, y, x and true_stratum.

    Parameters
    ----------
    offer_effect : float
        The effect of the offer on people whose treatment it does not change.
    cluster_effect_sd : float
        The sd of the effect between `clusters`. People are then randomised within them.
    therapists : int
        The number of therapists who share the treated.
    therapist_sd : float
        The sd of the effect between therapists.
    missing_shift : float
        How far the treated arm's missing outcomes lie above the rest.

    Returns
    -------
    pandas.DataFrame
        The trial. `attrs["columns"]` holds the keywords that its builder needs, and
        `attrs["truth"]` the true effects.

    Examples
    --------
    >>> trial = cace.simulate.two_arm(200, effect=0.5, random_seed=1)
    """
    if (therapist_sd and not therapists) or (therapists and cluster_effect_sd is not None):
        raise ValueError("therapist_sd needs therapists=, which cannot go with cluster_effect_sd.")
    if missing_shift and (not family_of(family).link.is_identity or family_of(family).has_profile):
        raise ValueError("missing_shift is simulated only for the normal and Student families.")
    check_shares("complier_share and always_taker_share", complier_share, always_taker_share)
    shares = np.array([complier_share, 1 - complier_share - always_taker_share, always_taker_share])
    takes = np.array([[0, 1], [0, 0], [1, 1]])
    means = mean + stratum_gap * np.array([[0], [-1], [1]]) + effect * takes
    means = means + offer_effect * np.array([[0, 0], [0, 1], [0, 1]])
    names = ["control", "treatment"], ["complier", "never-taker", "always-taker"]
    noise = (sd, slope, uptake_slope, cluster_sd, cluster_uptake_sd)
    between = cluster_effect_sd or therapist_sd
    population = _Population(*names, shares, takes, means, family_of(family), *noise, between)
    more = therapists, cluster_effect_sd is not None, missing_shift
    return as_in_protocol(population, risks, icc).sample(n, follow_up, clusters, random_seed, *more)


@documented(SHARED)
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
    risks: Sequence[float] | None = None,
    icc: float | None = None,
    random_seed: Any = None,
) -> pd.DataFrame:
    """Simulate a trial with a control and several treatments.

    Parameters
    ----------
    effects : dict
        Each treatment's effect, by the name of its arm. By default A has 1 and B has 0.5.
    uptake : float or dict
        The chance of accepting each treatment, as one number or by arm. People accept each
        independently.
    stratum_gap : float
        How far never-takers lie below those who accept every treatment. Each refusal adds its part.

    Returns
    -------
    pandas.DataFrame
        The trial. `attrs["columns"]` holds the keywords that its builder needs, and
        `attrs["truth"]` the true effects.

    Examples
    --------
    >>> trial = cace.simulate.multi_arm(300, effects={"A": 1, "B": 0}, random_seed=1)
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
        ["control", *effects], strata, shares, takes, means, family_of(family), *noise
    )
    return as_in_protocol(population, risks, icc).sample(n, follow_up, clusters, random_seed)
