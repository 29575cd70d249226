"""A participant's likelihood with every latent integrated out, by a particle filter.

The filter is fully adapted: both states are weighed exactly at each visit, and u is then drawn
given the outcome. Stratified draws keep its noise small.
"""

import math

import numpy as np
from scipy.special import ndtri

from cace_pymc.likelihoods.caching import cached_jit
from cace_pymc.likelihoods.markov.model import MarkovChain

PARTICLES = 233  # with a stride of 144, consecutive Fibonacci numbers spread the normals evenly
_STRIDES = (144, 61)


def marginal_log_likelihood(
    m: MarkovChain, p: dict[str, np.ndarray], rng: np.random.Generator
) -> np.ndarray:
    trial = m.trial
    scores = ndtri((np.arange(PARTICLES) + 0.5) / PARTICLES)
    names = ("gamma_0", "gamma_y", "theta_0", "theta_y", "theta_c", "theta_yc")
    return _filter(
        np.array([*(p[name] for name in names), np.exp(p["sigma"]), m.rho, m.centre]),
        p["alpha_0"] + m.w @ p["compliance_slope"],
        np.array(p["theta_t"]),
        np.array(p["intercept"]),
        np.column_stack([p["offer_effect"], p["effect"]]),
        m.x @ p["slope"],
        trial.arm,
        m.followed,
        m.state,
        trial.outcome,
        scores / scores.std(),
        rng.random((*trial.outcome.shape, 3)),
    )


@cached_jit
def _filter(
    scalars: np.ndarray,
    first_eta: np.ndarray,
    theta_t: np.ndarray,
    intercept: np.ndarray,
    effect: np.ndarray,
    from_covariates: np.ndarray,
    arm: np.ndarray,
    followed: np.ndarray,
    state: np.ndarray,
    outcome: np.ndarray,
    scores: np.ndarray,
    uniforms: np.ndarray,
) -> np.ndarray:
    gamma_0, gamma_y, theta_0, theta_y, theta_c, theta_yc, sigma, rho, centre = scalars
    size = len(scores)
    out = np.zeros(len(arm))
    eta, carried = np.zeros(size), np.zeros(size)
    weight, mean = np.zeros(2 * size), np.zeros(2 * size)
    for i in range(len(arm)):
        z = arm[i]
        for k in range(size):
            eta[k], carried[k] = first_eta[i], 0.0
        for t in range(followed[i]):
            y, total = outcome[i, t], 0.0
            for k in range(size):
                tail = 0.5 * math.erfc(abs(eta[k]) / math.sqrt(2.0))
                for s in range(2):
                    at = s * size + k
                    mean[at] = intercept[t, s] + z * effect[t, s] + carried[k]
                    mean[at] += from_covariates[i, t]
                    weight[at] = 1.0 - tail if (eta[k] > 0) == (s == 1) else tail
                    if state[i, t] == 1 - s:
                        weight[at] = 0.0
                    elif not math.isnan(y):
                        error = (y - mean[at]) / sigma
                        weight[at] *= (
                            math.exp(-0.5 * error * error) / math.sqrt(2 * math.pi) / sigma
                        )
                    total += weight[at]
            out[i] += math.log(max(total / size, 1e-300))
            if t + 1 == followed[i]:
                break
            at, reached = 0, weight[0]
            u_shift, gap_shift = int(uniforms[i, t, 1] * size), int(uniforms[i, t, 2] * size)
            for k in range(size):
                while reached < (k + uniforms[i, t, 0]) / size * total and at < 2 * size - 1:
                    at += 1
                    reached += weight[at]
                s = at // size
                own = y
                if math.isnan(y):
                    own = mean[at] + sigma * scores[(k * _STRIDES[1] + gap_shift) % size]
                noise = (
                    sigma * math.sqrt(1 - rho * rho) * scores[(k * _STRIDES[0] + u_shift) % size]
                )
                delta = (1 - 2 * z) * (1 - rho) * (own - mean[at]) + noise - effect[t, s]
                level = own - (1 - z) * delta - centre
                carried[k] = gamma_0 * level + gamma_y * delta
                eta[k] = theta_t[t] + theta_0 * level + theta_y * delta
                eta[k] += s * (theta_c + theta_yc * delta)
    return out
