"""A population's linear predictors as weights on a few nodes, for averaging a smooth function.

Each person's weight goes to the four nearest nodes, so that any cubic is averaged exactly.
"""

import numpy as np

from cace_pymc.likelihoods.caching import cached_jit


@cached_jit
def spread(
    place: np.ndarray, shares: np.ndarray, weight: np.ndarray, group: np.ndarray, out: np.ndarray
) -> None:
    """`place` (draw, row) counts nodes; `shares` is (stratum, draw, row), `out` (d, g, s, node)."""
    last = out.shape[3] - 3
    for d in range(place.shape[0]):
        for i in range(place.shape[1]):
            m = min(max(int(place[d, i]), 1), last)
            t = place[d, i] - m
            outer, inner = t * (t - 1) / 6, (t + 1) * (t - 2) / 2
            for s in range(len(shares)):
                mass, g = weight[i] * shares[s, d, i], group[i]
                out[d, g, s, m - 1] -= mass * outer * (t - 2)
                out[d, g, s, m] += mass * inner * (t - 1)
                out[d, g, s, m + 1] -= mass * inner * t
                out[d, g, s, m + 2] += mass * outer * (t + 1)


@cached_jit
def spread_on_grid(
    places: np.ndarray, shares: np.ndarray, weight: np.ndarray, group: np.ndarray, out: np.ndarray
) -> None:
    """As `spread`, for two `places` (2, draw, row), with `out` (d, g, s, node, node)."""
    first, parts = np.empty(2, np.int64), np.empty((2, 4))
    for d in range(places.shape[1]):
        for i in range(places.shape[2]):
            for axis in range(2):
                m = min(max(int(places[axis, d, i]), 1), out.shape[3 + axis] - 3)
                t = places[axis, d, i] - m
                outer, inner = t * (t - 1) / 6, (t + 1) * (t - 2) / 2
                first[axis], parts[axis, 0], parts[axis, 1] = (
                    m - 1,
                    outer * (2 - t),
                    inner * (t - 1),
                )
                parts[axis, 2], parts[axis, 3] = -inner * t, outer * (t + 1)
            for s in range(len(shares)):
                for a in range(4):
                    mass = weight[i] * shares[s, d, i] * parts[0, a]
                    for b in range(4):
                        out[d, group[i], s, first[0] + a, first[1] + b] += mass * parts[1, b]
