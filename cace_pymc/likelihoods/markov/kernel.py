"""graph.py's log-likelihood and its gradient, by the scaled forward-backward algorithm.

State 0 is never-taker and 1 is complier. A step is the pair (previous state, state), numbered
2 * previous + state; the first visit's previous state is taken to be 0.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numba import carray

from cace_pymc.likelihoods.abi import (
    Floats1,
    Floats2,
    Int,
    Ints1,
    Ints2,
    likelihood_kernel,
    unpacker,
)

_LOG_ROOT_TWO_PI = 0.5 * math.log(2 * math.pi)


class Data(NamedTuple):
    settings: Floats1
    """rho, the outcome's centre in lagged terms, and the mean and sd of the gaps' stand-in."""
    arm: Ints1
    followed: Ints1
    state: Ints2
    outcome: Floats2
    seen: Ints2
    u_of: Ints2
    gap_of: Ints2
    x: Floats2
    w: Floats2
    at_intercept: Int
    at_effect: Int
    at_offer_effect: Int
    at_slope: Int
    at_gamma_0: Int
    at_gamma_y: Int
    at_sigma: Int
    at_alpha_0: Int
    at_compliance_slope: Int
    at_theta_t: Int
    at_theta_0: Int
    at_theta_y: Int
    at_theta_c: Int
    at_theta_yc: Int
    at_u: Int
    at_gap: Int


unpack = unpacker(Data)


@likelihood_kernel
def log_likelihood(theta: Any, grad: Any, table: Any, wants_detail: int, detail_at: Any) -> float:
    d = unpack(table)
    n, visits = d.outcome.shape
    p, q = d.x.shape[1], d.w.shape[1]
    # Per participant: the log-likelihood, then each step's posterior probability and residual.
    detail = carray(detail_at, (n, 1 + 8 * visits))
    rho, centre, gap_mean, gap_sd = d.settings[0], d.settings[1], d.settings[2], d.settings[3]
    gamma_0, gamma_y = theta[d.at_gamma_0], theta[d.at_gamma_y]
    theta_0, theta_y = theta[d.at_theta_0], theta[d.at_theta_y]
    theta_c, theta_yc = theta[d.at_theta_c], theta[d.at_theta_yc]
    log_sigma = theta[d.at_sigma]
    sigma = math.exp(log_sigma)
    tau, narrowing = sigma * math.sqrt(2 * (1 - rho)), math.sqrt((1 + rho) / 2)
    log_narrowing = math.log(narrowing)

    effect, d_effect = np.zeros((visits, 2)), np.zeros((visits, 2))
    for t in range(visits):
        effect[t, 0] = theta[d.at_offer_effect + t] if d.at_offer_effect >= 0 else 0.0
        effect[t, 1] = theta[d.at_effect + t]

    step, residual, mills = np.zeros((visits, 4)), np.zeros((visits, 4)), np.zeros((visits, 4))
    delta, lagged = np.zeros((visits, 2)), np.zeros((visits, 2))
    forward, backward = np.zeros((visits + 1, 2)), np.zeros((visits + 1, 2))
    spread, inverse_sd = np.zeros(visits), np.zeros(visits)
    d_y, d_spread = np.zeros(visits), np.zeros(visits)
    total = 0.0
    for i in range(n):
        z, followed = d.arm[i], d.followed[i]
        forward[0, 0], forward[0, 1] = 1.0, 0.0
        own, scale = 0.0, 1.0
        for t in range(followed):
            y, has_outcome = d.outcome[i, t], d.seen[i, t] or d.gap_of[i, t] >= 0
            if d.gap_of[i, t] >= 0:
                y = theta[d.at_gap + d.gap_of[i, t]]
                away = (y - gap_mean) / gap_sd
                own += 0.5 * away * away + math.log(gap_sd) + _LOG_ROOT_TWO_PI
                grad[d.at_gap + d.gap_of[i, t]] += away / gap_sd
            has_u = d.u_of[i, t] >= 0
            spread[t] = tau * theta[d.at_u + d.u_of[i, t]] if has_u else 0.0
            inverse_sd[t] = 1.0 / (sigma * narrowing) if has_u else 1.0 / sigma
            d_y[t] = d_spread[t] = 0.0
            free = y - (0.5 - z) * spread[t]
            for k in range(p):
                free -= d.x[i, k] * theta[d.at_slope + k * visits + t]

            least = math.inf
            for before in range(2):
                step[t, 2 * before] = step[t, 2 * before + 1] = 0.0
                if forward[t, before] == 0.0:
                    continue
                if t == 0:
                    eta, carried = theta[d.at_alpha_0], 0.0
                    for k in range(q):
                        eta += d.w[i, k] * theta[d.at_compliance_slope + k]
                else:
                    level, gain = lagged[t - 1, before], delta[t - 1, before]
                    carried = gamma_0 * level + gamma_y * gain
                    eta = theta[d.at_theta_t + t - 1] + theta_0 * level + theta_y * gain
                    eta += before * (theta_c + theta_yc * gain)
                tail = 0.5 * math.erfc(abs(eta) / math.sqrt(2.0))
                height = math.exp(-0.5 * eta * eta - _LOG_ROOT_TWO_PI)
                for s in range(2):
                    chance = 1.0 - tail if (eta > 0) == (s == 1) else tail
                    if chance == 0.0 or d.state[i, t] == 1 - s:
                        continue
                    at = 2 * before + s
                    step[t, at], mills[t, at] = chance, (2 * s - 1) * height / chance
                    mean = theta[d.at_intercept + 2 * t + s] + z * effect[t, s] + carried
                    residual[t, at] = (free - mean) * inverse_sd[t] if has_outcome else 0.0
                    least = min(least, residual[t, at] * residual[t, at])

            forward[t + 1, 0] = forward[t + 1, 1] = 0.0
            for at in range(4):
                if step[t, at] > 0.0:
                    excess = residual[t, at] * residual[t, at] - least
                    if excess != 0.0:
                        step[t, at] *= math.exp(-0.5 * excess)
                    forward[t + 1, at & 1] += forward[t, at >> 1] * step[t, at]
            norm = forward[t + 1, 0] + forward[t + 1, 1]
            if not norm > 0.0:
                return -math.inf
            for at in range(4):
                step[t, at] /= norm
            for s in range(2):
                forward[t + 1, s] /= norm
                delta[t, s] = spread[t] - effect[t, s]
                lagged[t, s] = y - (1 - z) * delta[t, s] - centre
            if has_outcome:
                own -= 0.5 * least + log_sigma + _LOG_ROOT_TWO_PI + has_u * log_narrowing
                grad[d.at_sigma] -= 1.0
            # One logarithm serves several visits, until their product gets small.
            if scale < 1e-100 or norm < 1e-100:
                own, scale = own + math.log(scale), 1.0
            scale *= norm
        own += math.log(scale)
        total += own
        if wants_detail:
            detail[i, 0] = own

        backward[followed, 0] = backward[followed, 1] = 1.0
        for t in range(followed - 1, -1, -1):
            d_free = 0.0
            for before in range(2):
                backward[t, before] = d_eta = d_carried = 0.0
                for s in range(2):
                    at = 2 * before + s
                    if step[t, at] == 0.0:
                        continue
                    onward = step[t, at] * backward[t + 1, s]
                    backward[t, before] += onward
                    posterior = forward[t, before] * onward
                    d_mean = posterior * residual[t, at] * inverse_sd[t]
                    grad[d.at_intercept + 2 * t + s] += d_mean
                    grad[d.at_sigma] += posterior * residual[t, at] * residual[t, at]
                    d_effect[t, s] += z * d_mean
                    d_carried += d_mean
                    d_eta += posterior * mills[t, at]
                    if wants_detail:
                        detail[i, 1 + 4 * t + at] = posterior
                        detail[i, 1 + 4 * (visits + t) + at] = residual[t, at]
                if forward[t, before] == 0.0:
                    continue
                d_free -= d_carried
                if t == 0:
                    grad[d.at_alpha_0] += d_eta
                    for k in range(q):
                        grad[d.at_compliance_slope + k] += d_eta * d.w[i, k]
                    continue
                level, gain = lagged[t - 1, before], delta[t - 1, before]
                grad[d.at_gamma_0] += d_carried * level
                grad[d.at_gamma_y] += d_carried * gain
                grad[d.at_theta_t + t - 1] += d_eta
                grad[d.at_theta_0] += d_eta * level
                grad[d.at_theta_y] += d_eta * gain
                grad[d.at_theta_c] += d_eta * before
                grad[d.at_theta_yc] += d_eta * before * gain
                d_level = d_carried * gamma_0 + d_eta * theta_0
                d_gain = d_carried * gamma_y + d_eta * (theta_y + before * theta_yc)
                d_gain -= (1 - z) * d_level
                d_y[t - 1] += d_level
                d_spread[t - 1] += d_gain
                d_effect[t - 1, before] -= d_gain
            for k in range(p):
                grad[d.at_slope + k * visits + t] -= d_free * d.x[i, k]
            if d.gap_of[i, t] >= 0:
                grad[d.at_gap + d.gap_of[i, t]] += d_y[t] + d_free
            if d.u_of[i, t] >= 0:
                value = d_spread[t] - (0.5 - z) * d_free
                grad[d.at_u + d.u_of[i, t]] += value * tau
                grad[d.at_sigma] += value * spread[t]

    for t in range(visits):
        grad[d.at_effect + t] += d_effect[t, 1]
        if d.at_offer_effect >= 0:
            grad[d.at_offer_effect + t] += d_effect[t, 0]
    return total
