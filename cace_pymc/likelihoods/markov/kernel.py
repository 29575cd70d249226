"""graph.py's log-likelihood and its gradient, by the scaled forward-backward algorithm.

State 0 is never-taker and 1 is complier. A move is the pair (previous state, state), numbered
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
    step,
    unpacker,
    view,
)
from cace_pymc.likelihoods.passes import fill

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
    at_theta_level: Int
    at_level_sd: Int
    at_level_z: Int
    at_u: Int
    at_gap: Int
    at_outcome_term: Int
    at_compliance_term: Int


class Scales(NamedTuple):
    log_sigma: float
    sigma: float
    tau: float
    """The sd of a person's own effect."""
    narrowing: float
    """What knowing u does to an outcome's sd."""
    log_narrowing: float
    level_sd: float


class Work(NamedTuple):
    """For one participant at a time. The first axis is the visit."""

    chance: np.ndarray
    """Of each move and the outcome, scaled so that the forward probabilities sum to one."""
    residual: np.ndarray
    mills: np.ndarray
    """The derivative of each move's log probability in its probit."""
    delta: np.ndarray
    """Y(0) - Y(1) in each state."""
    lagged: np.ndarray
    """Y(1) in each state, centred."""
    forward: np.ndarray
    backward: np.ndarray
    effect: np.ndarray
    d_effect: np.ndarray
    spread: np.ndarray
    inverse_sd: np.ndarray
    d_y: np.ndarray
    d_spread: np.ndarray


unpack = unpacker(Data)
_WORK_A_VISIT = 28


@step
def _work(d: Any, theta: Any, space: np.ndarray) -> Any:
    rows = d.outcome.shape[1] + 1
    fill(space, 0.0)
    moves, states = view(space, 0, (3, rows, 4)), view(space, 12 * rows, (6, rows, 2))
    plain = view(space, 24 * rows, (4, rows))
    for t in range(rows - 1):
        states[4, t, 0] = theta[d.at_offer_effect + t] if d.at_offer_effect >= 0 else 0.0
        states[4, t, 1] = theta[d.at_effect + t]
    by_move = moves[0], moves[1], moves[2]
    by_state = states[0], states[1], states[2], states[3], states[4], states[5]
    return Work(*(by_move + by_state + (plain[0], plain[1], plain[2], plain[3])))


@step
def _outcome(d: Any, i: int, t: int, theta: Any, grad: Any) -> tuple[float, float]:
    """The outcome or the gap's value, and for a gap the term that cancels its stand-in prior."""
    if d.gap_of[i, t] < 0:
        return d.outcome[i, t], 0.0
    y, gap_sd = theta[d.at_gap + d.gap_of[i, t]], d.settings[3]
    away = (y - d.settings[2]) / gap_sd
    grad[d.at_gap + d.gap_of[i, t]] += away / gap_sd
    return y, 0.5 * away * away + math.log(gap_sd) + _LOG_ROOT_TWO_PI


@step
def _level(d: Any, i: int, theta: Any, s: Any) -> float:
    return s.level_sd * theta[d.at_level_z + i] if d.at_level_z >= 0 else 0.0


@step
def _free_part(d: Any, i: int, t: int, y: float, theta: Any, s: Any, w: Any) -> float:
    """The outcome, less what does not depend on the states."""
    visits, has_u = d.outcome.shape[1], d.u_of[i, t] >= 0
    w.spread[t] = s.tau * theta[d.at_u + d.u_of[i, t]] if has_u else 0.0
    w.inverse_sd[t] = 1.0 / (s.sigma * s.narrowing if has_u else s.sigma)
    w.d_y[t] = w.d_spread[t] = 0.0
    for state in range(2):
        w.delta[t, state] = w.spread[t] - w.effect[t, state]
        w.lagged[t, state] = y - (1 - d.arm[i]) * w.delta[t, state] - d.settings[1]
    free = y - (0.5 - d.arm[i]) * w.spread[t]
    free -= _level(d, i, theta, s) * (1 - (t > 0) * theta[d.at_gamma_0])
    for k in range(d.x.shape[1]):
        free -= d.x[i, k] * theta[d.at_slope + k * visits + t]
    return free - theta[d.at_outcome_term + i * visits + t] if d.at_outcome_term >= 0 else free


@step
def _from_the_past(d: Any, i: int, t: int, before: int, theta: Any, w: Any) -> tuple[float, float]:
    """The probit of complying, and the previous visit's part in the outcome."""
    if t == 0:
        eta = theta[d.at_alpha_0]
        for k in range(d.w.shape[1]):
            eta += d.w[i, k] * theta[d.at_compliance_slope + k]
        return eta + (theta[d.at_compliance_term + i] if d.at_compliance_term >= 0 else 0.0), 0.0
    level, gain = w.lagged[t - 1, before], w.delta[t - 1, before]
    eta = theta[d.at_theta_t + t - 1] + theta[d.at_theta_0] * level + theta[d.at_theta_y] * gain
    eta += before * (theta[d.at_theta_c] + theta[d.at_theta_yc] * gain)
    return eta, theta[d.at_gamma_0] * level + theta[d.at_gamma_y] * gain


@step
def _moves(
    d: Any, i: int, t: int, free: float, has_outcome: bool, theta: Any, s: Any, w: Any
) -> float:
    """Each possible move's probability and residual. Returns the least squared residual."""
    least = math.inf
    for before in range(2):
        w.chance[t, 2 * before] = w.chance[t, 2 * before + 1] = 0.0
        if w.forward[t, before] == 0.0:
            continue
        eta, carried = _from_the_past(d, i, t, before, theta, w)
        eta += theta[d.at_theta_level] * _level(d, i, theta, s) if d.at_level_z >= 0 else 0.0
        tail = 0.5 * math.erfc(abs(eta) * math.sqrt(0.5))
        height = math.exp(-0.5 * eta * eta - _LOG_ROOT_TWO_PI)
        for state in range(2):
            chance = 1.0 - tail if (eta > 0) == (state == 1) else tail
            if chance == 0.0 or d.state[i, t] == 1 - state:
                continue
            at = 2 * before + state
            w.chance[t, at], w.mills[t, at] = chance, (2 * state - 1) * height / chance
            mean = theta[d.at_intercept + 2 * t + state] + d.arm[i] * w.effect[t, state] + carried
            w.residual[t, at] = (free - mean) * w.inverse_sd[t] if has_outcome else 0.0
            least = min(least, w.residual[t, at] * w.residual[t, at])
    return least


@step
def _advance(t: int, least: float, w: Any) -> float:
    """One step of the forward algorithm. Returns its scale."""
    w.forward[t + 1, 0] = w.forward[t + 1, 1] = 0.0
    for at in range(4):
        if w.chance[t, at] > 0.0:
            excess = w.residual[t, at] * w.residual[t, at] - least
            if excess > 0.0:
                w.chance[t, at] *= math.exp(-0.5 * excess)
            w.forward[t + 1, at & 1] += w.forward[t, at >> 1] * w.chance[t, at]
    norm = w.forward[t + 1, 0] + w.forward[t + 1, 1]
    for at in range(4):
        w.chance[t, at] /= norm
    for state in range(2):
        w.forward[t + 1, state] /= norm
    return norm


@step
def _forward(d: Any, i: int, theta: Any, grad: Any, s: Any, w: Any) -> float:
    """One participant's log-likelihood."""
    w.forward[0, 0], w.forward[0, 1] = 1.0, 0.0
    own, scale = 0.0, 1.0
    for t in range(d.followed[i]):
        y, stand_in = _outcome(d, i, t, theta, grad)
        has_outcome = d.seen[i, t] > 0 or d.gap_of[i, t] >= 0
        least = _moves(d, i, t, _free_part(d, i, t, y, theta, s, w), has_outcome, theta, s, w)
        norm = _advance(t, least, w)
        if not norm > 0.0:
            return -math.inf
        if has_outcome:
            log_sd = s.log_sigma + (d.u_of[i, t] >= 0) * s.log_narrowing
            own += stand_in - 0.5 * least - log_sd - _LOG_ROOT_TWO_PI
            grad[d.at_sigma] -= 1.0
        # One logarithm serves several visits, until their product gets small.
        if scale < 1e-100 or norm < 1e-100:
            own, scale = own + math.log(scale), 1.0
        scale *= norm
    return own + math.log(scale)


@step
def _back_one_visit(d: Any, z: int, t: int, before: int, grad: Any, w: Any) -> tuple[float, float]:
    """Turns `chance` into the moves' posterior. Returns gradients in the probit and the mean."""
    w.backward[t, before] = d_eta = d_carried = 0.0
    for state in range(2):
        at = 2 * before + state
        if w.chance[t, at] == 0.0:
            continue
        onward = w.chance[t, at] * w.backward[t + 1, state]
        w.backward[t, before] += onward
        w.chance[t, at] = posterior = w.forward[t, before] * onward
        d_mean = posterior * w.residual[t, at] * w.inverse_sd[t]
        grad[d.at_intercept + 2 * t + state] += d_mean
        grad[d.at_sigma] += posterior * w.residual[t, at] * w.residual[t, at]
        w.d_effect[t, state] += z * d_mean
        d_carried += d_mean
        d_eta += posterior * w.mills[t, at]
    return d_eta, d_carried


@step
def _past_gradient(
    d: Any, i: int, t: int, before: int, d_eta: float, d_mean: float, theta: Any, grad: Any, w: Any
) -> None:
    """The gradient of `_from_the_past`."""
    if t == 0:
        grad[d.at_alpha_0] += d_eta
        for k in range(d.w.shape[1]):
            grad[d.at_compliance_slope + k] += d_eta * d.w[i, k]
        return
    level, gain = w.lagged[t - 1, before], w.delta[t - 1, before]
    grad[d.at_gamma_0] += d_mean * level
    grad[d.at_gamma_y] += d_mean * gain
    grad[d.at_theta_t + t - 1] += d_eta
    grad[d.at_theta_0] += d_eta * level
    grad[d.at_theta_y] += d_eta * gain
    grad[d.at_theta_c] += d_eta * before
    grad[d.at_theta_yc] += d_eta * before * gain
    d_level = d_mean * theta[d.at_gamma_0] + d_eta * theta[d.at_theta_0]
    d_gain = d_mean * theta[d.at_gamma_y] - (1 - d.arm[i]) * d_level
    d_gain += d_eta * (theta[d.at_theta_y] + before * theta[d.at_theta_yc])
    w.d_y[t - 1] += d_level
    w.d_spread[t - 1] += d_gain
    w.d_effect[t - 1, before] -= d_gain


@step
def _level_gradient(
    d: Any, i: int, t: int, d_probit: float, d_free: float, theta: Any, grad: Any, s: Any
) -> None:
    level = _level(d, i, theta, s)
    d_level = d_probit * theta[d.at_theta_level] - d_free * (1 - (t > 0) * theta[d.at_gamma_0])
    grad[d.at_theta_level] += d_probit * level
    grad[d.at_gamma_0] += (t > 0) * d_free * level
    grad[d.at_level_z + i] += d_level * s.level_sd
    grad[d.at_level_sd] += d_level * level


@step
def _backward(d: Any, i: int, theta: Any, grad: Any, s: Any, w: Any) -> None:
    visits, z = d.outcome.shape[1], d.arm[i]
    w.backward[d.followed[i], 0] = w.backward[d.followed[i], 1] = 1.0
    for t in range(d.followed[i] - 1, -1, -1):
        d_free = d_probit = 0.0
        for before in range(2):
            d_eta, d_mean = _back_one_visit(d, z, t, before, grad, w)
            if w.forward[t, before] != 0.0:
                d_free, d_probit = d_free - d_mean, d_probit + d_eta
                _past_gradient(d, i, t, before, d_eta, d_mean, theta, grad, w)
        for k in range(d.x.shape[1]):
            grad[d.at_slope + k * visits + t] -= d_free * d.x[i, k]
        if d.at_level_z >= 0:
            _level_gradient(d, i, t, d_probit, d_free, theta, grad, s)
        if d.gap_of[i, t] >= 0:
            grad[d.at_gap + d.gap_of[i, t]] += w.d_y[t] + d_free
        if d.u_of[i, t] >= 0:
            value = w.d_spread[t] - (0.5 - z) * d_free
            grad[d.at_u + d.u_of[i, t]] += value * s.tau
            grad[d.at_sigma] += value * w.spread[t]


@step
def _write_detail(own: float, followed: int, w: Any, detail: np.ndarray) -> None:
    """The log-likelihood, then each move's posterior probability, then its residual."""
    detail[0], visits = own, len(detail) // 8
    for t in range(followed):
        for at in range(4):
            detail[1 + 4 * t + at] = w.chance[t, at]
            detail[1 + 4 * (visits + t) + at] = w.residual[t, at] if w.chance[t, at] else 0.0


@likelihood_kernel()
def log_likelihood(theta: Any, grad: Any, table: Any, wants_detail: int, detail_at: Any) -> float:
    d = unpack(table)
    (n, visits), rho = d.outcome.shape, d.settings[0]
    sigma, narrowing = math.exp(theta[d.at_sigma]), math.sqrt((1 + rho) / 2)
    tau = sigma * math.sqrt(2 * (1 - rho))
    level_sd = math.exp(theta[d.at_level_sd]) if d.at_level_z >= 0 else 0.0
    s = Scales(theta[d.at_sigma], sigma, tau, narrowing, math.log(narrowing), level_sd)
    space = np.empty(_WORK_A_VISIT * (visits + 1))
    w, total = _work(d, theta, space), 0.0
    for i in range(n):
        own = _forward(d, i, theta, grad, s, w)
        if own == -math.inf:
            return own
        total += own
        _backward(d, i, theta, grad, s, w)
        if wants_detail:
            _write_detail(own, d.followed[i], w, carray(detail_at, (n, 1 + 8 * visits))[i])
    for t in range(visits):
        grad[d.at_effect + t] += w.d_effect[t, 1]
        if d.at_offer_effect >= 0:
            grad[d.at_offer_effect + t] += w.d_effect[t, 0]
    # Reading `space` last keeps it alive under the views above.
    space[0] = total
    return space[0]
