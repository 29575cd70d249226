"""The Markov likelihood with every u integrated out."""

from typing import Any

import numpy as np

from cace_pymc.data.trial import UNKNOWN
from cace_pymc.likelihoods.blocking import block_starts
from cace_pymc.likelihoods.compiled import Compiled, Integral, even_grid

# Nodes, in fours, and their spacing.
GRIDS = ((12, 0.7), (16, 0.55), (24, 0.4), (36, 0.3), (56, 0.21), (88, 0.16))
_PEOPLE_IN_A_BLOCK = 64


class MarkovIntegral(Integral):
    kernel_module = f"{__package__}.integral_kernel"

    def __init__(self, chain: Compiled, nodes: int, spacing: float) -> None:
        super().__init__(chain.layout, "u")
        self._data, self._grid = chain.kernel_data(), even_grid(nodes, spacing)
        self._needs_u = self._data["u_of"] >= 0
        self.description = f"{nodes} nodes"

    def kernel_data(self) -> dict[str, Any]:
        data = self._data
        followed, people = data["followed"], np.flatnonzero(data["followed"])
        is_followed = np.arange(data["state"].shape[1]) < followed[:, None]
        states = 1 + (is_followed & (data["state"] == UNKNOWN)).any(axis=1)
        ends_seen = data["seen"][np.arange(len(followed)), followed - 1]
        kinds = np.column_stack([data["arm"], followed, states, ends_seen])
        order = people[np.lexsort(kinds[people].T)]
        first = block_starts(np.arange(len(order)), *kinds[order].T, most=_PEOPLE_IN_A_BLOCK)
        after = np.append(first[1:], len(order))
        return data | {
            "grid": self._grid,
            "order": order,
            "blocks": np.column_stack([first, after, kinds[order[first]]]),
            "largest_block": (after - first).max(),
            "at_sigma": max(self.layout.offset("sigma"), self.layout.offset("variance")),
        }

    def draw_latents(self, theta: np.ndarray, rng: np.random.Generator) -> dict[str, np.ndarray]:
        uniforms = rng.random(1 + self._needs_u.size)
        self._call(theta, uniforms)
        return {"u": uniforms[1:].reshape(self._needs_u.shape)[self._needs_u]}
