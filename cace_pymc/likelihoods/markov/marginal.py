"""A participant's likelihood with every latent integrated out, by a particle filter.

The filter is fully adapted: both states are weighed exactly at each visit, and u is then drawn
given the outcome. Stratified draws keep its noise small.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtri

from cace_pymc.likelihoods.abi import step
from cace_pymc.likelihoods.caching import cached_jit

# The number of particles, and two strides. Fibonacci numbers spread the normals evenly.
_PRECISE, _ROUGH = (233, 144, 61), (34, 21, 9)
# Each particle keeps one level for the person, so more are needed.
_PRECISE_WITH_LEVEL, _ROUGH_WITH_LEVEL = (610, 377, 161), (89, 55, 23)


class Chain(NamedTuple):
    gamma_0: float
    gamma_y: float
    theta_0: float
    theta_y: float
    theta_c: float
    theta_yc: float
    theta_level: float
    level_sd: float
    sigma: float
    rho: float
    centre: float
    theta_t: np.ndarray
    intercept: np.ndarray
    effect: np.ndarray
    """(visit, state)."""


class People(NamedTuple):
    first_eta: np.ndarray
    shift: np.ndarray
    arm: np.ndarray
    followed: np.ndarray
    state: np.ndarray
    outcome: np.ndarray


class Particles(NamedTuple):
    scores: np.ndarray
    u_stride: int
    gap_stride: int
    eta: np.ndarray
    carried: np.ndarray
    level: np.ndarray
    weight: np.ndarray
    """For each particle in state 0, and then in state 1."""
    mean: np.ndarray
    level_before: np.ndarray


def filtered(
    chain: Chain, people: People, rng: np.random.Generator, is_precise: bool
) -> tuple[np.ndarray, np.ndarray]:
    """Log-likelihoods, and a draw of each outcome's mean given receipt and earlier outcomes."""
    sizes = (_ROUGH_WITH_LEVEL, _PRECISE_WITH_LEVEL) if chain.level_sd else (_ROUGH, _PRECISE)
    size, u_stride, gap_stride = sizes[is_precise]
    scores = ndtri((np.arange(size) + 0.5) / size)
    work = [np.zeros(times * size) for times in (1, 1, 1, 2, 2, 2)]
    particles = Particles(scores / scores.std(), u_stride, gap_stride, *work)
    uniforms = rng.random((*people.outcome.shape, 3))
    choices = np.zeros(people.outcome.shape) if is_precise else rng.random(people.outcome.shape)
    return _filter(chain, people, particles, uniforms, choices)


@step
def _predict(c: Any, people: Any, i: int, t: int, p: Any) -> float:
    """Weigh each particle's two states by their probability, and return the total."""
    size, total = len(p.eta), 0.0
    for k in range(size):
        tail = 0.5 * math.erfc(abs(p.eta[k]) / math.sqrt(2.0))
        for s in range(2):
            at = s * size + k
            p.mean[at] = c.intercept[t, s] + people.arm[i] * c.effect[t, s] + p.carried[k]
            p.mean[at] += people.shift[i, t]
            p.level_before[at] = p.level[k]
            chance = 1.0 - tail if (p.eta[k] > 0) == (s == 1) else tail
            p.weight[at] = 0.0 if people.state[i, t] == 1 - s else chance
            total += p.weight[at]
    return total


@step
def _chosen(weight: np.ndarray, threshold: float) -> int:
    at = 0
    while at < len(weight) - 1 and threshold >= weight[at]:
        threshold -= weight[at]
        at += 1
    return at


@step
def _observe(y: float, sigma: float, p: Any) -> float:
    total = 0.0
    for at in range(len(p.weight)):
        if p.weight[at] > 0:
            error = (y - p.mean[at]) / sigma
            p.weight[at] *= math.exp(-0.5 * error * error) / math.sqrt(2 * math.pi) / sigma
            total += p.weight[at]
    return total


@step
def _resample(c: Any, z: int, t: int, y: float, total: float, uniforms: Any, p: Any) -> None:
    """Choose particles and states by weight, draw u and any gap, and move to the next visit."""
    size, at, reached = len(p.eta), 0, p.weight[0]
    u_shift, gap_shift = int(uniforms[1] * size), int(uniforms[2] * size)
    for k in range(size):
        while reached < (k + uniforms[0]) / size * total and at < 2 * size - 1:
            at += 1
            reached += p.weight[at]
        s, own = at // size, y
        if math.isnan(y):
            own = p.mean[at] + c.sigma * p.scores[(k * p.gap_stride + gap_shift) % size]
        noise = c.sigma * math.sqrt(1 - c.rho**2) * p.scores[(k * p.u_stride + u_shift) % size]
        delta = (1 - 2 * z) * (1 - c.rho) * (own - p.mean[at]) + noise - c.effect[t, s]
        lagged, p.level[k] = own - (1 - z) * delta - c.centre, p.level_before[at]
        p.carried[k] = p.level[k] + c.gamma_0 * (lagged - p.level[k]) + c.gamma_y * delta
        p.eta[k] = c.theta_t[t] + c.theta_0 * lagged + c.theta_y * delta
        p.eta[k] += s * (c.theta_c + c.theta_yc * delta) + c.theta_level * p.level[k]


@cached_jit
def _filter(
    c: Chain, people: People, p: Particles, uniforms: np.ndarray, choices: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    out, means = np.zeros(len(people.arm)), np.zeros(people.outcome.shape)
    for i in range(len(out)):
        for k in range(len(p.eta)):
            p.level[k] = p.carried[k] = c.level_sd * p.scores[k]
            p.eta[k] = people.first_eta[i] + c.theta_level * p.level[k]
        for t in range(people.followed[i]):
            y, total = people.outcome[i, t], _predict(c, people, i, t, p)
            means[i, t] = p.mean[_chosen(p.weight, choices[i, t] * total)]
            if not math.isnan(y):
                total = _observe(y, c.sigma, p)
            out[i] += math.log(max(total / len(p.eta), 1e-300))
            if t + 1 < people.followed[i]:
                _resample(c, people.arm[i], t, y, total, uniforms[i, t], p)
    return out, means
