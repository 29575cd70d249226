"""The Markov likelihood with every u integrated out."""

from typing import Any

import numpy as np

from cace_pymc.data.trial import UNKNOWN
from cace_pymc.likelihoods.blocking import block_starts
from cace_pymc.likelihoods.compiled import Compiled, Integral, even_grid

# Nodes, and their spacing.
GRIDS = ((12, 0.7), (16, 0.55), (24, 0.4), (36, 0.3), (56, 0.21), (88, 0.16))


class MarkovIntegral(Integral):
    kernel_module = f"{__package__}.integral_kernel"

    def __init__(self, chain: Compiled, nodes: int, spacing: float) -> None:
        super().__init__(chain.layout, "u")
        self._data, self._grid = chain.kernel_data(), even_grid(nodes, spacing)
        self._needs_u = self._data["u_of"] >= 0
        self.description = f"{nodes} nodes"
        if "level_z" in self.layout.parameters:
            self.needs_low_rank, self.fixed_tree_depth = True, 5

    def kernel_data(self) -> dict[str, Any]:
        from cace_pymc.likelihoods.lanes import LANES

        data = self._data
        followed, people = data["followed"], np.flatnonzero(data["followed"])
        is_followed = np.arange(data["state"].shape[1]) < followed[:, None]
        states = 1 + (is_followed & (data["state"] == UNKNOWN)).any(axis=1)
        ends_seen = data["seen"][np.arange(len(followed)), followed - 1]
        kinds = np.column_stack([data["arm"], followed, states, ends_seen])
        order = people[np.lexsort(kinds[people].T)]
        first = block_starts(np.arange(len(order)), *kinds[order].T, most=LANES)
        sizes = np.diff(first, append=len(order))
        person = order[first[:, None] + np.minimum(np.arange(LANES), sizes[:, None] - 1)]
        in_lanes = {
            k: data[k][person].swapaxes(1, 2) for k in ("outcome", "state", "x", "w", "gap_of")
        }
        in_lanes["outcome"][in_lanes["gap_of"] >= 0] = data["settings"][2]
        gaps, cell = np.unique(in_lanes["gap_of"], return_index=True)
        return in_lanes | {
            "settings": data["settings"],
            "grid": self._grid,
            "blocks": np.column_stack([kinds[order[first]], sizes]),
            "person": person,
            "gap_cell": cell[gaps >= 0],
            "parameters": sum(p.size for p in self.layout.adjustable.values()),
            "at_sigma": max(self.layout.offset("sigma"), self.layout.offset("variance")),
        }

    def draw_latents(self, theta: np.ndarray, rng: np.random.Generator) -> dict[str, np.ndarray]:
        uniforms = rng.random(1 + self._needs_u.size)
        self._call(theta, uniforms)
        return {"u": uniforms[1:].reshape(self._needs_u.shape)[self._needs_u]}
