"""The forward-backward algorithm over (state, u on a grid), with a person in each lane.

With u the last visit's latent and v this one's, a move's probit is `eta + slope * u`, and its
standardised residual `error - of_u * u - of_v * v`. The normal density then splits into a factor in
u, a factor in v, and a matrix that everyone shares. `q` counts u's nodes, and `r` v's.
"""

from typing import Any, NamedTuple

import numpy as np

from cace_pymc.likelihoods.abi import routine, step
from cace_pymc.likelihoods.arithmetic import exp, normal_tails
from cace_pymc.likelihoods.lanes import everywhere, lane


class Visit(NamedTuple):
    """A move is a (state before, state). People whose states are known have only one of each."""

    of_u: float
    of_v: float
    u: np.ndarray
    v: np.ndarray
    v_weight: np.ndarray
    link: np.ndarray
    """(q, r): exp(-of_u u of_v v). The arrays below hold Lanes."""
    error: np.ndarray
    """(move)."""
    head_start: np.ndarray
    """(move): the log of what the latents do not affect; later the gradient in `error`."""
    eta: np.ndarray
    """(state before): against the first state; later the gradient in it, as for `slope`."""
    slope: np.ndarray
    before: np.ndarray
    """(state before, q): the forward probabilities."""
    after: np.ndarray
    chance: np.ndarray
    """(state before, 3, q): of the first state and of the second, and the normal density."""
    in_u: np.ndarray
    """(move, q)."""
    in_v: np.ndarray
    """(move, r), with v's prior weight and the forward algorithm's scale."""


@routine
def _multiply(out: np.ndarray, matrix: np.ndarray, x: np.ndarray) -> None:
    """out = matrix @ x. Four sums at once keep the processor busy."""
    zero = everywhere(0.0)
    for j in range(0, len(out) - 3, 4):
        a = b = c = d = zero
        for h in range(len(x)):
            a, b = a + matrix[j, h] * x[h], b + matrix[j + 1, h] * x[h]
            c, d = c + matrix[j + 2, h] * x[h], d + matrix[j + 3, h] * x[h]
        out[j], out[j + 1], out[j + 2], out[j + 3] = a, b, c, d
    for j in range(len(out) // 4 * 4, len(out)):
        a = zero
        for h in range(len(x)):
            a = a + matrix[j, h] * x[h]
        out[j] = a


@step
def _factor(out: Any, error: Any, of: float, nodes: np.ndarray, constant: Any) -> None:
    """exp(constant + error x - x^2 / 2) at x = of * node. On an even grid, ratios give them all."""
    x, spacing = of * nodes[0], of * (nodes[min(1, len(nodes) - 1)] - nodes[0])
    value = exp(constant + (error - 0.5 * x) * x)
    out[0] = value
    if len(nodes) > 1:
        ratio, bend = exp((error - (x + 0.5 * spacing)) * spacing), exp(-spacing * spacing)
        for q in range(1, len(nodes)):
            value, ratio = value * ratio, ratio * bend
            out[q] = value


@step
def forward(v: Any, left: np.ndarray, right: np.ndarray) -> Any:
    """Returns the visit's scale. `left` and `right` are space for u's and v's nodes."""
    states, zero = len(v.after), everywhere(0.0)
    norm = zero
    for s in range(len(v.before)):
        for q in range(len(v.u)):
            probit = v.eta[s] + v.slope[s] * v.u[q]
            v.chance[s, 1, q], v.chance[s, 0, q], v.chance[s, 2, q] = normal_tails(probit)
        for t in range(states):
            move = s * states + t
            _factor(v.in_u[move], v.error[move], v.of_u, v.u, v.head_start[move])
            _factor(v.in_v[move], v.error[move], v.of_v, v.v, zero)
            for q in range(len(v.u)):
                left[q] = v.before[s, q] * v.chance[s, t, q] * v.in_u[move, q]
            _multiply(right, v.link.T, left)
            for r in range(len(v.v)):
                v.in_v[move, r] = weight = v.in_v[move, r] * v.v_weight[r]
                v.after[t, r] = (v.after[t, r] if s else zero) + weight * right[r]
                norm = norm + weight * right[r]
    inverse = 1.0 / norm
    for r in range(len(v.v)):
        for t in range(states):
            v.after[t, r] = v.after[t, r] * inverse
        for move in range(len(v.error)):
            v.in_v[move, r] = v.in_v[move, r] * inverse
    return norm


@step
def backward(v: Any, later: np.ndarray, earlier: np.ndarray, space: Any) -> Any:
    """Fill `earlier` from `later`, and leave the gradients in `v`. Returns the gradient in `of_u`.

    `space` is two arrays over u's nodes, and one over v's.
    """
    (onward, tilted, right), states, zero = space, len(v.after), everywhere(0.0)
    d_of_u = zero
    for s in range(len(v.before)):
        d_eta = d_slope = zero
        for t in range(states):
            move, d_error = s * states + t, zero
            for r in range(len(v.v)):
                right[r] = v.in_v[move, r] * later[t, r]
            _multiply(onward, v.link, right)
            for r in range(len(v.v)):
                right[r] = right[r] * (v.of_v * v.v[r])
            _multiply(tilted, v.link, right)
            for q in range(len(v.u)):
                chance, ahead = v.chance[s, t, q] * v.in_u[move, q], onward[q]
                earlier[s, q] = (earlier[s, q] if t else zero) + chance * ahead
                residual = (v.error[move] - v.of_u * v.u[q]) * ahead - tilted[q]
                residual = residual * chance * v.before[s, q]
                d_error, d_of_u = d_error - residual, d_of_u + residual * v.u[q]
                pull = (
                    (2.0 * t - 1.0) * v.before[s, q] * v.chance[s, 2, q] * v.in_u[move, q] * ahead
                )
                d_eta, d_slope = d_eta + pull, d_slope + pull * v.u[q]
            v.head_start[move] = d_error
        v.eta[s], v.slope[s] = d_eta, d_slope
    return d_of_u


@step
def step_back(v: Any, i: int, t: int, r: int, uniform: float) -> tuple[int, int]:
    """Draw the state before and u's node for lane `i`, given this visit's."""
    left = uniform * lane(v.after[t, r], i)
    for s in range(len(v.before)):
        move = s * len(v.after) + t
        for q in range(len(v.u)):
            weight = v.before[s, q] * v.chance[s, t, q] * v.in_u[move, q] * v.in_v[move, r]
            left -= lane(weight, i) * v.link[q, r]
            if left < 0:
                return s, q
    return len(v.before) - 1, len(v.u) // 2
