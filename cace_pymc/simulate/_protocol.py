"""A simulator's parameters, from the risks and the ICC that a protocol gives."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy.optimize import brentq
from scipy.special import expit, softmax

from cace_pymc.families import bernoulli, normal

_NODES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(31)
_WEIGHTS = _WEIGHTS / _WEIGHTS.sum()
_LARGEST_SD, _ROUNDS = 8.0, 12


def _complier_risk(population: Any, mean: float, is_treated: bool = False) -> tuple[float, float]:
    """At these log odds; and the variance of that risk between clusters."""
    x, readiness = (own.ravel() for own in np.meshgrid(_NODES, _NODES))
    mass = (
        np.outer(_WEIGHTS, _WEIGHTS).ravel() * softmax(population.log_odds(x, readiness), 1)[:, 0]
    )
    sd = np.hypot(population.cluster_sd, population.effect_sd * is_treated)
    risks = expit(mean + population.slope * x + sd * _NODES[:, None])
    by_cluster = risks @ mass / mass.sum()
    risk = _WEIGHTS @ by_cluster
    return risk, _WEIGHTS @ (by_cluster - risk) ** 2


def _with_risks(population: Any, risks: np.ndarray) -> Any:
    """The first stratum takes every treatment. Each of the others keeps its gap from it."""

    def gap(mean: float, arm: int) -> float:
        return _complier_risk(population, mean, arm > 0)[0] - risks[arm]

    wanted = [brentq(gap, -40, 40, args=(arm,)) for arm in range(len(risks))]
    change = np.array(wanted) - population.means[0]
    return replace(population, means=population.means + change[population.takes])


def _with_icc(population: Any, icc: float) -> Any:
    if population.family is normal.FAMILY:
        sd = population.sd
        return replace(population, sd=sd * np.sqrt(1 - icc), cluster_sd=sd * np.sqrt(icc))

    def gap(sd: float) -> float:
        risk, between = _complier_risk(replace(population, cluster_sd=sd), population.means[0, 0])
        return between / (risk * (1 - risk)) - icc

    if population.family is not bernoulli.FAMILY or gap(_LARGEST_SD) < 0:
        raise ValueError(
            "icc is for a normal or a binary outcome, and not near 1. Give cluster_sd."
        )
    return replace(population, cluster_sd=brentq(gap, 0, _LARGEST_SD) if icc else 0.0)


def as_in_protocol(population: Any, risks: Any, icc: float | None) -> Any:
    if risks is not None:
        risks, arms = np.asarray(risks, dtype=float), len(population.arms)
        if risks.shape != (arms,) or not ((risks > 0) & (risks < 1)).all():
            raise ValueError(f"risks needs {arms} numbers between 0 and 1, with the control first.")
        if population.family not in (normal.FAMILY, bernoulli.FAMILY):
            raise ValueError("risks makes the outcome binary, so leave family out.")
        population = _with_risks(replace(population, family=bernoulli.FAMILY), risks)
    if icc is None:
        return population
    if population.cluster_sd or not 0 <= icc < 1:
        raise ValueError("icc must be from 0 to 1, and takes the place of cluster_sd.")
    # Clusters flatten the risks, and the risks change the ICC.
    for _ in range(1 if risks is None else _ROUNDS):
        population = _with_icc(population, icc)
        population = population if risks is None else _with_risks(population, risks)
    return population
