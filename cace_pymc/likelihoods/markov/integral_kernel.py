"""kernel.py's likelihood, integrated over u: from theta to `on_grid`'s inputs, and back.

Asked for detail, it turns uniforms into a draw of each u; the first shifts the grid.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from cace_pymc.likelihoods.abi import (
    Floats1,
    Int,
    Ints1,
    Ints2,
    extended,
    likelihood_kernel,
    step,
    unpacker,
    view,
)
from cace_pymc.likelihoods.markov import kernel, on_grid
from cace_pymc.likelihoods.markov.kernel import outcome_or_gap
from cace_pymc.likelihoods.markov.on_grid import Visit, backward, forward, step_back
from cace_pymc.likelihoods.passes import fill

Data = extended(kernel.Data, grid=Floats1, order=Ints1, blocks=Ints2, largest_block=Int)
unpack = unpacker(Data)
_GRIDS_A_VISIT, _ROWS_A_VISIT, _SPARE_GRIDS = 16, 14, 9
_LOG_ROOT_TWO_PI = 0.5 * math.log(2 * math.pi)


class Block(NamedTuple):
    people: np.ndarray
    arm: int
    followed: int
    states: int
    """1 if every state is known."""
    ends_seen: int
    grid: np.ndarray
    """(node or weight, q); its last column is the one node of a latent that is not there."""
    space: np.ndarray


class Terms(NamedTuple):
    """What a block's people share at one visit."""

    inverse_sd: float
    """Zero if they have no outcome."""
    tau: float
    carry: float
    """The outcome's change for each unit of the last Y(0) - Y(1)."""


@step
def _terms(d: Any, b: Any, t: int, theta: Any) -> Any:
    rho, sigma = d.settings[0], math.exp(theta[d.at_sigma])
    inverse_sd = 1.0 / math.sqrt((1 + rho) / 2) if t + 1 < b.followed else 1.0 * b.ends_seen
    carry = theta[d.at_gamma_y] - (1 - b.arm) * theta[d.at_gamma_0] if t else 0.0
    return Terms(inverse_sd / sigma, sigma * math.sqrt(2 * (1 - rho)), carry)


@step
def _visit_size(nodes: int, people: int) -> int:
    return (_GRIDS_A_VISIT * nodes + _ROWS_A_VISIT) * people + nodes * nodes


@step
def _visit(b: Any, t: int, c: Any) -> Any:
    n, most = len(b.people), b.grid.shape[1] - 1
    u = b.grid[0, :most] if t else b.grid[0, most:]
    of_v = slice(0, most) if t + 1 < b.followed else slice(most, most + 1)
    v, earlier, size = b.grid[0, of_v], b.states if t else 1, most * n
    at = _SPARE_GRIDS * size + t * _visit_size(most, n)
    moves, rows = earlier * b.states, at + _GRIDS_A_VISIT * size
    return Visit(
        c.carry * c.tau * c.inverse_sd,
        (0.5 - b.arm) * c.tau * c.inverse_sd,
        u,
        v,
        b.grid[1, of_v],
        view(b.space, rows + _ROWS_A_VISIT * n, (len(u) * len(v),)),
        view(b.space, rows, (moves, n)),
        view(b.space, rows + 4 * n, (moves, n)),
        view(b.space, rows + 8 * n, (earlier, n)),
        view(b.space, rows + 10 * n, (earlier, n)),
        view(b.space, at - _visit_size(most, n) if t else 8 * size, (earlier, len(u), n)),
        view(b.space, at, (b.states, len(v), n)),
        view(b.space, at + 2 * size, (earlier, 3, len(u), n)),
        view(b.space, at + 8 * size, (moves, len(u), n)),
        view(b.space, at + 12 * size, (moves, len(v), n)),
        view(b.space, rows + 12 * n, (n,)),
    )


@step
def _state(d: Any, b: Any, person: int, t: int, slot: int) -> int:
    return slot if b.states == 2 or t < 0 else d.state[person, t]


@step
def _effect(d: Any, theta: Any, t: int, state: int) -> float:
    at = d.at_effect if state else d.at_offer_effect
    return theta[at + t] if at >= 0 and t >= 0 else 0.0


@step
def _add_to_effect(d: Any, grad: Any, t: int, state: int, value: float) -> None:
    at = d.at_effect if state else d.at_offer_effect
    if at >= 0 and t >= 0:
        grad[at + t] += value


@step
def _lagged(d: Any, person: int, t: int, theta: Any) -> float:
    if t == 0:
        return 0.0
    gap = d.gap_of[person, t - 1]
    return (theta[d.at_gap + gap] if gap >= 0 else d.outcome[person, t - 1]) - d.settings[1]


@step
def _response(d: Any, b: Any, theta: Any, before: int) -> float:
    """The probit's change for each unit of the last Y(0) - Y(1)."""
    return theta[d.at_theta_y] + before * theta[d.at_theta_yc] - (1 - b.arm) * theta[d.at_theta_0]


@step
def _set_inputs(d: Any, b: Any, t: int, i: int, c: Any, v: Any, theta: Any, grad: Any) -> float:
    """Returns the part of the log-likelihood that `forward` leaves out."""
    person, visits, least = b.people[i], d.outcome.shape[1], math.inf
    (free, stand_in), lagged = (
        outcome_or_gap(d, person, t, theta, grad),
        _lagged(d, person, t, theta),
    )
    free -= theta[d.at_gamma_0] * lagged
    for k in range(d.x.shape[1]):
        free -= d.x[person, k] * theta[d.at_slope + k * visits + t]
    eta = theta[d.at_theta_t + t - 1] + theta[d.at_theta_0] * lagged if t else theta[d.at_alpha_0]
    for k in range(0 if t else d.w.shape[1]):
        eta += d.w[person, k] * theta[d.at_compliance_slope + k]
    sign = 1 - 2 * _state(d, b, person, t, 0)
    for s in range(len(v.eta)):
        before = _state(d, b, person, t - 1, s)
        gain, response = -_effect(d, theta, t - 1, before), _response(d, b, theta, before)
        v.eta[s, i] = sign * (eta + before * theta[d.at_theta_c] + response * gain)
        v.slope[s, i] = sign * response * c.tau
        for slot in range(b.states):
            state, move = _state(d, b, person, t, slot), s * b.states + slot
            mean = theta[d.at_intercept + 2 * t + state] + b.arm * _effect(d, theta, t, state)
            v.error[move, i] = error = (free - mean - c.carry * gain) * c.inverse_sd
            is_possible = d.state[person, t] != 1 - state
            v.head_start[move, i] = -0.5 * error * error if is_possible else -math.inf
            least = min(least, -v.head_start[move, i])
    for move in range(len(v.error)):
        v.head_start[move, i] += least
    return stand_in - least


@step
def _outcome_gradient(d: Any, b: Any, t: int, i: int, c: Any, v: Any, theta: Any, grad: Any) -> Any:
    """Returns the gradients in the outcome and in `carry`."""
    person, d_y, d_carry = b.people[i], 0.0, 0.0
    for s in range(len(v.eta)):
        before = _state(d, b, person, t - 1, s)
        for slot in range(b.states):
            state, move = _state(d, b, person, t, slot), s * b.states + slot
            d_mean = -v.head_start[move, i] * c.inverse_sd
            grad[d.at_sigma] -= v.head_start[move, i] * v.error[move, i]
            grad[d.at_intercept + 2 * t + state] += d_mean
            _add_to_effect(d, grad, t, state, b.arm * d_mean)
            _add_to_effect(d, grad, t - 1, before, -c.carry * d_mean)
            d_y, d_carry = d_y - d_mean, d_carry - d_mean * _effect(d, theta, t - 1, before)
    for k in range(d.x.shape[1]):
        grad[d.at_slope + k * d.outcome.shape[1] + t] -= d_y * d.x[person, k]
    if d.gap_of[person, t] >= 0:
        grad[d.at_gap + d.gap_of[person, t]] += d_y
    return d_y, d_carry


@step
def _probit_gradient(
    d: Any, b: Any, t: int, i: int, c: Any, v: Any, d_y: float, theta: Any, grad: Any
) -> None:
    person, total = b.people[i], 0.0
    sign = 1 - 2 * _state(d, b, person, t, 0)
    if t == 0:
        grad[d.at_alpha_0] += sign * v.eta[0, i]
        for k in range(d.w.shape[1]):
            grad[d.at_compliance_slope + k] += sign * v.eta[0, i] * d.w[person, k]
        return
    for s in range(len(v.eta)):
        before = _state(d, b, person, t - 1, s)
        d_eta, d_slope = sign * v.eta[s, i], sign * v.slope[s, i] * c.tau
        response = _response(d, b, theta, before)
        d_response = d_slope - d_eta * _effect(d, theta, t - 1, before)
        grad[d.at_sigma] += d_slope * response
        grad[d.at_theta_c] += d_eta * before
        grad[d.at_theta_y] += d_response
        grad[d.at_theta_yc] += d_response * before
        grad[d.at_theta_0] -= d_response * (1 - b.arm)
        _add_to_effect(d, grad, t - 1, before, -d_eta * response)
        total += d_eta
    lagged, gap = _lagged(d, person, t, theta), d.gap_of[person, t - 1]
    grad[d.at_theta_t + t - 1] += total
    grad[d.at_theta_0] += total * lagged
    grad[d.at_gamma_0] -= d_y * lagged
    if gap >= 0:
        grad[d.at_gap + gap] += total * theta[d.at_theta_0] - d_y * theta[d.at_gamma_0]


@step
def _forward(d: Any, b: Any, theta: Any, grad: Any) -> float:
    n, total = len(b.people), 0.0
    size = (b.grid.shape[1] - 1) * n
    fill(view(b.space, 8 * size, (n,)), 1.0)
    for t in range(b.followed):
        c = _terms(d, b, t, theta)
        v = _visit(b, t, c)
        for i in range(n):
            total += _set_inputs(d, b, t, i, c, v, theta, grad)
        total += forward(v, view(b.space, 0, (len(v.u), n)), view(b.space, size, (len(v.v), n)))
        if c.inverse_sd:
            total += n * (math.log(c.inverse_sd) - _LOG_ROOT_TWO_PI)
            grad[d.at_sigma] -= n
    return total


@step
def _backward(d: Any, b: Any, theta: Any, grad: Any) -> None:
    n = len(b.people)
    size = (b.grid.shape[1] - 1) * n
    fill(view(b.space, 2 * (b.followed % 2) * size, (2 * n,)), 1.0)
    for t in range(b.followed - 1, -1, -1):
        c = _terms(d, b, t, theta)
        v = _visit(b, t, c)
        later = view(b.space, 2 * ((t + 1) % 2) * size, v.after.shape)
        earlier, by_u = view(b.space, 2 * (t % 2) * size, v.before.shape), (len(v.u), n)
        right = view(b.space, 6 * size, (len(v.v), n))
        space = view(b.space, 4 * size, by_u), view(b.space, 5 * size, by_u), right
        d_of_u = backward(v, later, earlier, space, view(b.space, 7 * size, (2, n)))
        d_carry = d_of_u * c.tau * c.inverse_sd
        for i in range(n):
            d_y, own = _outcome_gradient(d, b, t, i, c, v, theta, grad)
            _probit_gradient(d, b, t, i, c, v, d_y, theta, grad)
            d_carry += own
        grad[d.at_gamma_y] += d_carry
        grad[d.at_gamma_0] -= d_carry * (1 - b.arm)


@step
def _draw(d: Any, b: Any, theta: Any, uniforms: Any) -> None:
    n, visits = len(b.people), d.outcome.shape[1]
    chosen = view(b.space, 0, (2, n))
    for t in range(b.followed - 1, 0, -1):
        v = _visit(b, t, _terms(d, b, t, theta))
        for i in range(n):
            at = 1 + b.people[i] * visits + t
            if t + 1 == b.followed:
                chosen[0, i], chosen[1, i] = b.states > 1 and uniforms[at] > v.after[0, 0, i], 0
            state, node = step_back(v, i, int(chosen[0, i]), int(chosen[1, i]), uniforms[at - 1])
            chosen[0, i], chosen[1, i], uniforms[at - 1] = state, node, v.u[node]


@step
def _set_grid(nodes: np.ndarray, shift: float, grid: np.ndarray) -> None:
    total = 0.0
    for q in range(len(nodes)):
        grid[0, q] = nodes[q] + shift * (nodes[1] - nodes[0])
        grid[1, q] = math.exp(-0.5 * grid[0, q] ** 2)
        total += grid[1, q]
    for q in range(len(nodes)):
        grid[1, q] /= total
    grid[0, len(nodes)], grid[1, len(nodes)] = 0.0, 1.0


@likelihood_kernel(kernel, on_grid)
def log_likelihood(theta: Any, grad: Any, table: Any, wants_detail: int, uniforms: Any) -> float:
    d = unpack(table)
    nodes, visits, n = len(d.grid), d.outcome.shape[1], d.largest_block
    used = _SPARE_GRIDS * nodes * n + visits * _visit_size(nodes, n)
    space, total = np.empty(used + 2 * nodes + 2), 0.0
    grid, work = view(space, used, (2, nodes + 1)), view(space, 0, (used,))
    _set_grid(d.grid, uniforms[0] - 0.5 if wants_detail else 0.0, grid)
    for k in range(len(d.blocks)):
        own = d.blocks[k]
        b = Block(d.order[own[0] : own[1]], own[2], own[3], own[4], own[5], grid, work)
        total += _forward(d, b, theta, grad)
        if wants_detail:
            _draw(d, b, theta, uniforms)
        else:
            _backward(d, b, theta, grad)
    # Reading `space` last keeps it alive under the views above.
    space[0] = total
    return space[0]
