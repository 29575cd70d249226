"""kernel.py's likelihood, integrated over u: from theta to `on_grid`'s inputs, and back.

A block has a person in each lane. Asked for detail, the kernel turns uniforms into a draw of each
u; the first shifts the grid.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from cace_pymc.likelihoods.abi import (
    Floats1,
    Floats3,
    Int,
    Ints1,
    Ints2,
    likelihood_kernel,
    step,
    unpacker,
    view,
)
from cace_pymc.likelihoods.arithmetic import exp, log
from cace_pymc.likelihoods.lanes import LANES, everywhere, if_positive, lane, lanes_of
from cace_pymc.likelihoods.markov import on_grid
from cace_pymc.likelihoods.markov.on_grid import Visit, backward, forward, step_back
from cace_pymc.likelihoods.passes import fill, total_of


class Data(NamedTuple):
    settings: Floats1
    """As in kernel.py."""
    grid: Floats1
    blocks: Ints2
    """Each block's arm, visits followed, states a visit, whether the last is seen, and people."""
    person: Ints2
    """(block, lane). Spare lanes repeat someone, and count for nothing."""
    outcome: Floats3
    """(block, visit, lane)."""
    state: Floats3
    x: Floats3
    w: Floats3
    gap_cell: Ints1
    """Each gap's place in `outcome`."""
    parameters: Int
    """How many elements of theta come before the gaps and the levels."""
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


class Block(NamedTuple):
    arm: int
    followed: int
    states: int
    """1 if every state is known."""
    ends_seen: int
    people: int
    y: np.ndarray
    """(visit). These hold Lanes."""
    d_y: np.ndarray
    state: np.ndarray
    x: np.ndarray
    w: np.ndarray
    grad: np.ndarray
    level: np.ndarray
    """The person's level, and its gradient."""


class Shared(NamedTuple):
    inverse_sigma: float
    tau: float
    """The sd of a person's own effect."""
    widening: float
    """One over what knowing u does to an outcome's sd."""
    grid: np.ndarray
    """(node or weight, q); its last column is the one node of a latent that is not there."""
    links: np.ndarray
    """(3, q * r): for each arm, and then all ones."""
    space: np.ndarray


unpack = unpacker(Data)
_GRIDS_A_VISIT, _ROWS_A_VISIT, _SPARE_GRIDS = 16, 12, 8
_LOG_ROOT_TWO_PI = 0.5 * math.log(2 * math.pi)


@step
def _carry(d: Any, theta: Any, arm: int) -> float:
    """The outcome's change for each unit of the last Y(0) - Y(1)."""
    return theta[d.at_gamma_y] - (1 - arm) * theta[d.at_gamma_0]


@step
def _shared(d: Any, theta: Any, shift: float, space: np.ndarray) -> Any:
    nodes, rho, sigma = len(d.grid), d.settings[0], math.exp(theta[d.at_sigma])
    at = len(space) - 3 * nodes * nodes
    grid, links = (
        view(space, at - 2 * nodes - 2, (2, nodes + 1)),
        view(space, at, (3, nodes * nodes)),
    )
    for q in range(nodes):
        grid[0, q] = d.grid[q] + shift * (d.grid[1] - d.grid[0])
        grid[1, q] = exp(-0.5 * grid[0, q] ** 2)
    scale = 1.0 / total_of(grid[1, :nodes])
    grid[0, nodes], grid[1, nodes] = 0.0, 1.0
    fill(links[2], 1.0)
    for q in range(nodes):
        grid[1, q] *= scale
        for arm in range(2):
            factor = _carry(d, theta, arm) * (arm - 0.5) * 4 * (1 - rho) / (1 + rho) * grid[0, q]
            for r in range(nodes):
                links[arm, q * nodes + r] = exp(factor * grid[0, r])
    tau = sigma * math.sqrt(2 * (1 - rho))
    return Shared(1 / sigma, tau, math.sqrt(2 / (1 + rho)), grid, links, space)


@step
def _block(d: Any, k: int, y: np.ndarray, sums: np.ndarray, level: np.ndarray) -> Any:
    own, outcome, d_outcome = d.blocks[k], lanes_of(y[0, k]), lanes_of(y[1, k])
    state, x, w = lanes_of(d.state[k]), lanes_of(d.x[k]), lanes_of(d.w[k])
    in_lanes = outcome, d_outcome, state, x, w, lanes_of(sums), lanes_of(level)
    kind = own[0], own[1], own[2], own[3], own[4]
    return Block(*(kind + in_lanes))


@step
def _set_levels(d: Any, person: np.ndarray, theta: Any, level: np.ndarray) -> None:
    sd = exp(theta[d.at_level_sd]) if d.at_level_z >= 0 else 0.0
    for i in range(LANES):
        level[0, i], level[1, i] = sd * theta[d.at_level_z + person[i]] if sd else 0.0, 0.0


@step
def _level_gradient(d: Any, person: np.ndarray, theta: Any, level: np.ndarray, grad: Any) -> None:
    sd = exp(theta[d.at_level_sd])
    for i in range(len(person)):
        grad[d.at_level_z + person[i]] += level[1, i] * sd
        grad[d.at_level_sd] += level[1, i] * level[0, i]


@step
def _inverse_sd(b: Any, t: int, c: Any) -> float:
    """Zero where there is no outcome."""
    return c.inverse_sigma * (c.widening if t + 1 < b.followed else 1.0 * b.ends_seen)


@step
def _part(c: Any, at: int, shape: Any) -> Any:
    return (lanes_of(view(c.space, at * LANES, (*shape, LANES))),)


@step
def _visit(d: Any, b: Any, t: int, c: Any, theta: Any) -> Any:
    nodes, has_next = len(d.grid), t + 1 < b.followed
    u = c.grid[0, :nodes] if t else c.grid[0, nodes:]
    of_v = slice(0, nodes) if has_next else slice(nodes, nodes + 1)
    v, earlier, size = c.grid[0, of_v], b.states if t else 1, _GRIDS_A_VISIT * nodes + _ROWS_A_VISIT
    at, moves, scale = (
        _SPARE_GRIDS * nodes + t * size,
        earlier * b.states,
        c.tau * _inverse_sd(b, t, c),
    )
    rows = at + _GRIDS_A_VISIT * nodes
    return Visit(
        _carry(d, theta, b.arm) * scale,
        (0.5 - b.arm) * scale,
        u,
        v,
        c.grid[1, of_v],
        view(c.links[b.arm if t and has_next else 2], 0, (len(u), len(v))),
        _part(c, rows, (moves,))[0],
        _part(c, rows + 4, (moves,))[0],
        _part(c, rows + 8, (earlier,))[0],
        _part(c, rows + 10, (earlier,))[0],
        _part(c, at - size if t else 7 * nodes, (earlier, len(u)))[0],
        _part(c, at, (b.states, len(v)))[0],
        _part(c, at + 2 * nodes, (earlier, 3, len(u)))[0],
        _part(c, at + 8 * nodes, (moves, len(u)))[0],
        _part(c, at + 12 * nodes, (moves, len(v)))[0],
    )


@step
def _state(b: Any, t: int, slot: int) -> Any:
    return everywhere(slot) if b.states == 2 or t < 0 else b.state[t]


@step
def _effect(d: Any, theta: Any, t: int, state: Any) -> Any:
    if t < 0:
        return everywhere(0.0)
    offer = theta[d.at_offer_effect + t] if d.at_offer_effect >= 0 else 0.0
    return if_positive(state, theta[d.at_effect + t], offer)


@step
def _add(b: Any, at: int, value: Any) -> None:
    b.grad[at] = b.grad[at] + value


@step
def _add_to_effect(d: Any, b: Any, t: int, state: Any, value: Any) -> None:
    if t >= 0:
        _add(b, d.at_effect + t, state * value)
    if t >= 0 and d.at_offer_effect >= 0:
        _add(b, d.at_offer_effect + t, (1.0 - state) * value)


@step
def _response(d: Any, b: Any, theta: Any, before: Any) -> Any:
    """The probit's change for each unit of the last Y(0) - Y(1)."""
    return theta[d.at_theta_y] - (1 - b.arm) * theta[d.at_theta_0] + before * theta[d.at_theta_yc]


@step
def _set_probits(d: Any, b: Any, t: int, c: Any, v: Any, theta: Any) -> None:
    if t:
        eta = theta[d.at_theta_t + t - 1] + theta[d.at_theta_0] * (b.y[t - 1] - d.settings[1])
    else:
        eta = everywhere(theta[d.at_alpha_0])
        for k in range(len(b.w)):
            eta = eta + b.w[k] * theta[d.at_compliance_slope + k]
    if d.at_level_z >= 0:
        eta = eta + theta[d.at_theta_level] * b.level[0]
    sign = 1.0 - 2.0 * _state(b, t, 0)
    for s in range(len(v.eta)):
        before = _state(b, t - 1, s)
        response, effect = _response(d, b, theta, before), _effect(d, theta, t - 1, before)
        v.eta[s] = sign * (eta + before * theta[d.at_theta_c] - response * effect)
        v.slope[s] = sign * response * c.tau


@step
def _set_errors(d: Any, b: Any, t: int, c: Any, v: Any, theta: Any) -> Any:
    """Returns the part of the log-likelihood that `forward` leaves out."""
    free, top = b.y[t] - b.level[0], everywhere(-math.inf)
    if t:
        free = free - theta[d.at_gamma_0] * (b.y[t - 1] - b.level[0] - d.settings[1])
    for k in range(len(b.x)):
        free = free - b.x[k] * theta[d.at_slope + k * len(b.y) + t]
    for s in range(len(v.eta)):
        left = free + _carry(d, theta, b.arm) * _effect(d, theta, t - 1, _state(b, t - 1, s))
        for slot in range(b.states):
            state, move, at = _state(b, t, slot), s * b.states + slot, d.at_intercept + 2 * t
            mean = if_positive(state, theta[at + 1], theta[at]) + b.arm * _effect(
                d, theta, t, state
            )
            v.error[move] = error = (left - mean) * _inverse_sd(b, t, c)
            # Zero if the recorded state is the other one; an unknown state is -1.
            agrees = b.state[t] + state - 1.0
            v.head_start[move] = own = if_positive(agrees * agrees, -0.5 * error * error, -math.inf)
            top = if_positive(own - top, own, top)
    for move in range(len(v.error)):
        v.head_start[move] = v.head_start[move] - top
    return top


@step
def _error_gradient(d: Any, b: Any, t: int, c: Any, v: Any, d_carry: Any, theta: Any) -> None:
    d_y = everywhere(0.0)
    for s in range(len(v.eta)):
        before = _state(b, t - 1, s)
        for slot in range(b.states):
            state, d_error = _state(b, t, slot), v.head_start[s * b.states + slot]
            d_mean = d_error * -_inverse_sd(b, t, c)
            _add(b, d.at_sigma, -1.0 * d_error * v.error[s * b.states + slot])
            _add(b, d.at_intercept + 2 * t, (1.0 - state) * d_mean)
            _add(b, d.at_intercept + 2 * t + 1, state * d_mean)
            _add_to_effect(d, b, t, state, b.arm * d_mean)
            _add_to_effect(d, b, t - 1, before, -_carry(d, theta, b.arm) * d_mean)
            d_y, d_carry = d_y - d_mean, d_carry - d_mean * _effect(d, theta, t - 1, before)
    for k in range(len(b.x)):
        _add(b, d.at_slope + k * len(b.y) + t, -1.0 * d_y * b.x[k])
    b.d_y[t] = b.d_y[t] + d_y
    b.level[1] = b.level[1] - d_y * (1 - (t > 0) * theta[d.at_gamma_0])
    if t:
        _add(b, d.at_gamma_y, d_carry)
        departure = b.y[t - 1] - b.level[0] - d.settings[1]
        _add(b, d.at_gamma_0, (b.arm - 1) * d_carry - d_y * departure)
        b.d_y[t - 1] = b.d_y[t - 1] - d_y * theta[d.at_gamma_0]


@step
def _probit_gradient(d: Any, b: Any, t: int, c: Any, v: Any, theta: Any) -> None:
    sign = 1.0 - 2.0 * _state(b, t, 0)
    for s in range(len(v.eta) if d.at_level_z >= 0 else 0):
        _add(b, d.at_theta_level, sign * v.eta[s] * b.level[0])
        b.level[1] = b.level[1] + sign * v.eta[s] * theta[d.at_theta_level]
    if t == 0:
        _add(b, d.at_alpha_0, sign * v.eta[0])
        for k in range(len(b.w)):
            _add(b, d.at_compliance_slope + k, sign * v.eta[0] * b.w[k])
        return
    for s in range(len(v.eta)):
        before, d_eta, d_slope = _state(b, t - 1, s), sign * v.eta[s], sign * v.slope[s] * c.tau
        response = _response(d, b, theta, before)
        d_response = d_slope - d_eta * _effect(d, theta, t - 1, before)
        _add(b, d.at_sigma, d_slope * response)
        _add(b, d.at_theta_t + t - 1, d_eta)
        _add(b, d.at_theta_c, d_eta * before)
        _add(b, d.at_theta_y, d_response)
        _add(b, d.at_theta_yc, d_response * before)
        _add(b, d.at_theta_0, d_eta * (b.y[t - 1] - d.settings[1]) - d_response * (1 - b.arm))
        _add_to_effect(d, b, t - 1, before, -1.0 * d_eta * response)
        b.d_y[t - 1] = b.d_y[t - 1] + d_eta * theta[d.at_theta_0]


@step
def _forward(d: Any, b: Any, c: Any, theta: Any, grad: Any) -> float:
    nodes, total = len(d.grid), 0.0
    _part(c, 7 * nodes, (1,))[0][0] = everywhere(1.0)
    for t in range(b.followed):
        v, inverse_sd = _visit(d, b, t, c, theta), _inverse_sd(b, t, c)
        _set_probits(d, b, t, c, v, theta)
        top = _set_errors(d, b, t, c, v, theta)
        norm = forward(v, _part(c, 0, (len(v.u),))[0], _part(c, nodes, (len(v.v),))[0])
        own = if_positive(norm - 1e-300, top + log(norm), -math.inf)
        for i in range(b.people):
            total += lane(own, i)
        if inverse_sd:
            total += b.people * (log(inverse_sd) - _LOG_ROOT_TWO_PI)
            grad[d.at_sigma] -= b.people
    return total


@step
def _backward(d: Any, b: Any, c: Any, theta: Any) -> None:
    nodes = len(d.grid)
    last = view(c.space, 2 * (b.followed % 2) * nodes * LANES, (2, LANES))
    for i in range(LANES):
        last[0, i] = last[1, i] = i < b.people
    for t in range(b.followed - 1, -1, -1):
        v = _visit(d, b, t, c, theta)
        later = _part(c, 2 * ((t + 1) % 2) * nodes, v.after.shape)[0]
        earlier, by_u = _part(c, 2 * (t % 2) * nodes, v.before.shape)[0], (len(v.u),)
        space = (
            _part(c, 4 * nodes, by_u) + _part(c, 5 * nodes, by_u) + _part(c, 6 * nodes, (len(v.v),))
        )
        d_carry = backward(v, later, earlier, space) * (c.tau * _inverse_sd(b, t, c))
        _error_gradient(d, b, t, c, v, d_carry, theta)
        _probit_gradient(d, b, t, c, v, theta)


@step
def _draw(d: Any, b: Any, c: Any, theta: Any, person: np.ndarray, uniforms: Any) -> None:
    chosen = view(c.space, 0, (2, LANES))
    for t in range(b.followed - 1, 0, -1):
        v = _visit(d, b, t, c, theta)
        for i in range(b.people):
            at = 1 + person[i] * len(b.y) + t
            if t + 1 == b.followed:
                is_second = b.states > 1 and uniforms[at] > lane(v.after[0, 0], i)
                chosen[0, i], chosen[1, i] = is_second, 0
            state, node = step_back(v, i, int(chosen[0, i]), int(chosen[1, i]), uniforms[at - 1])
            chosen[0, i], chosen[1, i], uniforms[at - 1] = state, node, v.u[node]


@step
def _fill_gaps(d: Any, theta: Any, grad: Any, y: np.ndarray) -> float:
    """Returns what cancels the gaps' stand-in prior."""
    recorded, sd, total = view(d.outcome[0, 0], 0, (len(y),)), d.settings[3], 0.0
    for cell in range(len(y)):
        y[cell] = recorded[cell]
    for gap in range(len(d.gap_cell)):
        y[d.gap_cell[gap]] = theta[d.parameters + gap]
        away = (theta[d.parameters + gap] - d.settings[2]) / sd
        grad[d.parameters + gap] += away / sd
        total += 0.5 * away * away
    return total + len(d.gap_cell) * (math.log(sd) + _LOG_ROOT_TWO_PI)


@likelihood_kernel(on_grid)
def log_likelihood(theta: Any, grad: Any, table: Any, wants_detail: int, uniforms: Any) -> float:
    d = unpack(table)
    nodes, cells, visits = len(d.grid), d.outcome.size, d.outcome.shape[1]
    used = 2 * cells + (d.parameters + 2) * LANES
    work = _SPARE_GRIDS * nodes + visits * (_GRIDS_A_VISIT * nodes + _ROWS_A_VISIT)
    whole = np.empty(used + (work + 1) * LANES + 3 * nodes * nodes + 2 * nodes + 2)
    # Lanes that straddle two cache lines take twice as long to move.
    space = view(whole, -np.int64(whole.ctypes.data) // 8 % LANES, (len(whole) - LANES,))
    fill(view(space, cells, (used - cells,)), 0.0)
    y, sums = view(space, 0, (2, *d.outcome.shape)), view(space, 2 * cells, (d.parameters, LANES))
    level = view(space, used - 2 * LANES, (2, LANES))
    total = _fill_gaps(d, theta, grad, view(space, 0, (cells,)))
    shift = uniforms[0] - 0.5 if wants_detail else 0.0
    c = _shared(d, theta, shift, view(space, used, (len(space) - used,)))
    for k in range(len(d.blocks)):
        _set_levels(d, d.person[k], theta, level)
        b = _block(d, k, y, sums, level)
        total += _forward(d, b, c, theta, grad)
        if wants_detail:
            _draw(d, b, c, theta, d.person[k], uniforms)
        else:
            _backward(d, b, c, theta)
        if d.at_level_z >= 0:
            _level_gradient(d, d.person[k, : b.people], theta, level, grad)
    for k in range(d.parameters):
        grad[k] += total_of(sums[k])
    for gap in range(len(d.gap_cell)):
        grad[d.parameters + gap] += space[cells + d.gap_cell[gap]]
    # Reading `whole` last keeps it alive under the views above.
    whole[0] = total
    return whole[0]
