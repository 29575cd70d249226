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
