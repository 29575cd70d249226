"""The forward-backward algorithm over (state, u on a grid), for a block of people at once.

With u the last visit's latent and v this one's, a move's probit is `eta + slope * u`, and its
standardised residual `error - of_u * u - of_v * v`. The normal density then splits into a factor in
u, a factor in v, and a matrix that everyone shares. `q` counts u's nodes, `r` v's and `i` people.
"""

from typing import Any, NamedTuple

import numpy as np

from cace_pymc.likelihoods.abi import routine, step
from cace_pymc.likelihoods.arithmetic import exp, log, normal_tails
from cace_pymc.likelihoods.passes import add, fill


class Visit(NamedTuple):
    """A move's axes are (state before, state). A person whose states are known has one of each."""

    of_u: float
    of_v: float
    u: np.ndarray
    v: np.ndarray
    v_weight: np.ndarray
    link: np.ndarray
    """(q, r)."""
    error: np.ndarray
    """(move, i)."""
    head_start: np.ndarray
    """(move, i): the log of what the latents do not affect; later the gradient in `error`."""
    eta: np.ndarray
    """(state before, i): against the first state; later the gradient in it."""
    slope: np.ndarray
    before: np.ndarray
    """(state before, q, i): the forward probabilities."""
    after: np.ndarray
    chance: np.ndarray
    """(state before, 3, q, i): of the first state and of the second, and the normal density."""
    in_u: np.ndarray
    """(move, q, i)."""
    in_v: np.ndarray
    inverse_norm: np.ndarray


@routine
def _multiply(out: Any, matrix: Any, row_step: int, step: int, x: np.ndarray) -> None:
    """out = matrix @ x, for a flat matrix. x has one row, or a multiple of four."""
    for j in range(len(out)):
        row, at = out[j], j * row_step
        fill(row, 0.0)
        if len(x) == 1:
            add(row, matrix[at], x[0])
        for h in range(0, len(x) - 3, 4):
            a, b = matrix[at + h * step], matrix[at + (h + 1) * step]
            c, d = matrix[at + (h + 2) * step], matrix[at + (h + 3) * step]
            one, two, three, four = x[h], x[h + 1], x[h + 2], x[h + 3]
            for i in range(len(row)):
                row[i] += a * one[i] + b * two[i] + c * three[i] + d * four[i]


@routine
def _factor(out: Any, error: Any, of: float, nodes: Any, constant: np.ndarray) -> None:
    for q in range(len(nodes)):
        shift = of * nodes[q]
        for i in range(len(error)):
            out[q, i] = exp((error[i] - 0.5 * shift) * shift + constant[i])


@routine
def _chances(out: Any, eta: np.ndarray, slope: np.ndarray, u: np.ndarray) -> None:
    for q in range(len(u)):
        first, second, density, node = out[0, q], out[1, q], out[2, q], u[q]
        for i in range(len(eta)):
            second[i], first[i], density[i] = normal_tails(eta[i] + slope[i] * node)


@step
def forward(v: Any, left: np.ndarray, right: np.ndarray) -> float:
    """The sum of the people's log scale factors. `left` and `right` are (q, i) and (r, i) space."""
    norm, states, nodes = v.inverse_norm, len(v.after), len(v.v)
    for q in range(len(v.u)):
        for r in range(nodes):
            v.link[q * nodes + r] = exp(-v.of_u * v.of_v * v.u[q] * v.v[r])
    fill(norm, 0.0)
    for s in range(len(v.before)):
        _chances(v.chance[s], v.eta[s], v.slope[s], v.u)
        for t in range(states):
            move = s * states + t
            _factor(v.in_u[move], v.error[move], v.of_u, v.u, v.head_start[move])
            _factor(v.in_v[move], v.error[move], v.of_v, v.v, norm)
            for q in range(len(v.u)):
                for i in range(len(norm)):
                    left[q, i] = v.before[s, q, i] * v.chance[s, t, q, i] * v.in_u[move, q, i]
            _multiply(right, v.link, 1, nodes, left)
            for r in range(nodes):
                after, weight = v.after[t, r], v.v_weight[r]
                for i in range(len(norm)):
                    after[i] = (after[i] if s else 0.0) + weight * v.in_v[move, r, i] * right[r, i]
    return _normalise(v.after, norm)


@routine
def _normalise(after: np.ndarray, norm: np.ndarray) -> float:
    for t in range(len(after)):
        for r in range(after.shape[1]):
            add(norm, 1.0, after[t, r])
    total = 0.0
    for i in range(len(norm)):
        total += log(norm[i]) if norm[i] > 1e-300 else -np.inf
        norm[i] = 1.0 / norm[i]
    for t in range(len(after)):
        for r in range(after.shape[1]):
            for i in range(len(norm)):
                after[t, r, i] *= norm[i]
    return total


@step
def backward(v: Any, later: np.ndarray, earlier: np.ndarray, space: Any, sums: Any) -> float:
    """Fill `earlier` from `later`, and leave the gradients in `v`. Returns the gradient in `of_u`.

    `space` is two (q, i) arrays and an (r, i) one, and `sums` is (2, i).
    """
    (onward, tilted, right), states, nodes, d_of_u = space, len(v.after), len(v.v), 0.0
    for s in range(len(v.before)):
        fill(v.eta[s], 0.0)
        fill(v.slope[s], 0.0)
        for t in range(states):
            move = s * states + t
            for r in range(nodes):
                weight = v.v_weight[r]
                for i in range(len(v.inverse_norm)):
                    right[r, i] = weight * v.in_v[move, r, i] * later[t, r, i] * v.inverse_norm[i]
            _multiply(onward, v.link, nodes, 1, right)
            for r in range(nodes):
                shift = v.of_v * v.v[r]
                for i in range(len(v.inverse_norm)):
                    right[r, i] *= shift
            _multiply(tilted, v.link, nodes, 1, right)
            d_of_u += _moments(v, s, t, onward, tilted, earlier[s], sums)
    return d_of_u


@step
def _moments(v: Any, s: int, t: int, onward: Any, tilted: Any, earlier: Any, sums: Any) -> float:
    move, d_of_u = s * len(v.after) + t, 0.0
    error, d_error, d_eta = v.error[move], sums[0], sums[1]
    fill(d_error, 0.0)
    for q in range(len(v.u)):
        node, in_u, before, ahead = v.u[q], v.in_u[move, q], v.before[s, q], onward[q]
        chance, density, behind = v.chance[s, t, q], v.chance[s, 2, q], earlier[q]
        shift, of_v = v.of_u * node, tilted[q]
        for i in range(len(error)):
            residual = before[i] * chance[i] * in_u[i] * ((error[i] - shift) * ahead[i] - of_v[i])
            d_error[i] -= residual
            d_of_u += residual * node
        for i in range(len(error)):
            behind[i] = (behind[i] if t else 0.0) + chance[i] * in_u[i] * ahead[i]
        for i in range(len(error)):
            d_eta[i] = before[i] * density[i] * in_u[i] * ahead[i]
        add(v.eta[s], 2.0 * t - 1.0, d_eta)
        add(v.slope[s], (2.0 * t - 1.0) * node, d_eta)
    for i in range(len(error)):
        v.head_start[move, i] = d_error[i]
    return d_of_u


@step
def step_back(v: Any, i: int, t: int, r: int, uniform: float) -> tuple[int, int]:
    """Draw the state before and u's node, given this visit's."""
    total = 0.0
    for is_choosing in range(2):
        for s in range(len(v.before)):
            move = s * len(v.after) + t
            for q in range(len(v.u)):
                weight = v.before[s, q, i] * v.chance[s, t, q, i] * v.in_u[move, q, i]
                weight *= v.link[q * len(v.v) + r] * v.in_v[move, r, i]
                total += -weight if is_choosing else weight
                if total < 0:
                    return s, q
        total *= uniform
    return len(v.before) - 1, len(v.u) // 2
