"""The share of compliers at each visit: `MarkovChain._run`, fused because every draw needs it."""

import math
from typing import NamedTuple

import numpy as np

from cace_pymc.likelihoods.caching import cached_jit


class Draws(NamedTuple):
    """Parameters on theta's scale, draws first."""

    intercept: np.ndarray
    effect: np.ndarray
    offer_effect: np.ndarray
    slope: np.ndarray
    gamma_0: np.ndarray
    gamma_y: np.ndarray
    sigma: np.ndarray
    alpha_0: np.ndarray
    compliance_slope: np.ndarray
    theta_t: np.ndarray
    theta_0: np.ndarray
    theta_y: np.ndarray
    theta_c: np.ndarray
    theta_yc: np.ndarray
    theta_level: np.ndarray
    level_sd: np.ndarray
    outcome_term: np.ndarray
    compliance_term: np.ndarray


@cached_jit
def complier_shares(
    p: Draws,
    entry: np.ndarray,
    x: np.ndarray,
    w: np.ndarray,
    noise: np.ndarray,
    level_z: np.ndarray,
    rho: float,
    centre: float,
) -> np.ndarray:
    """(draw, visit), over people with covariates `x` and `w` and (visit, 3, person) `noise`."""
    visits, _, people = noise.shape
    shares = np.empty((len(p.sigma), visits))
    eta, carried = np.empty(people), np.empty(people)
    for d in range(len(shares)):
        sigma, level_sd = math.exp(p.sigma[d]), math.exp(p.level_sd[d])
        tau, shared_sd = sigma * math.sqrt(2 * (1 - rho)), sigma * math.sqrt((1 + rho) / 2)
        for i in range(people):
            carried[i] = level_sd * level_z[i]
            eta[i] = p.alpha_0[d] + p.theta_level[d] * carried[i]
            if p.compliance_term.size:
                eta[i] += p.compliance_term[d, entry[i], 0]
            for k in range(w.shape[1]):
                eta[i] += w[i, k] * p.compliance_slope[d, k]
        for t in range(visits):
            total = chance = 0.0
            for i in range(people):
                # At the first visit, copies of one person have the same chance.
                if i == 0 or eta[i] != eta[i - 1]:
                    chance = 0.5 * math.erfc(-eta[i] * math.sqrt(0.5))
                total += chance
            shares[d, t] = total / people
            if t + 1 == visits:
                break
            effects = p.offer_effect[d, t], p.effect[d, t]
            for i in range(people):
                complies, spread = int(noise[t, 0, i] < eta[i]), tau * noise[t, 1, i]
                lagged = p.intercept[d, t, complies] + effects[complies] + carried[i] - centre
                lagged += shared_sd * noise[t, 2, i] - spread / 2
                if p.outcome_term.size:
                    lagged += p.outcome_term[d, entry[i], t]
                for k in range(x.shape[1]):
                    lagged += x[i, k] * p.slope[d, k, t]
                delta = spread - effects[complies]
                own = level_sd * level_z[i]
                carried[i] = own + p.gamma_0[d] * (lagged - own) + p.gamma_y[d] * delta
                eta[i] = p.theta_t[d, t] + p.theta_0[d] * lagged + p.theta_y[d] * delta
                eta[i] += complies * (p.theta_c[d] + p.theta_yc[d] * delta)
                eta[i] += p.theta_level[d] * own
    return shares
