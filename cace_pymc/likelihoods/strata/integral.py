"""The strata mixture with the intercepts of small clusters integrated out.

Given its members' strata, a cluster's two intercepts are independent. So its likelihood is a sum,
over every way to give the members strata, of a product of two one-dimensional integrals.
"""

import itertools
import math
from collections import defaultdict
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from cace_pymc.likelihoods.blocking import listed
from cace_pymc.likelihoods.compiled import Integral, even_grid
from cace_pymc.likelihoods.strata.model import StrataMixture

# Nodes, their spacing, and Newton steps that centre and scale them. The last only checks the rest.
_OUTCOME_GRIDS = ((8, 1.2, 1), (14, 0.9, 4), (26, 0.6, 8), (48, 0.42, 12))
_UPTAKE_GRIDS = ((12, 0.75), (16, 0.58), (22, 0.45), (40, 0.27), (72, 0.17))
_FEWEST_CLUSTERS, _MOST_MEMBERS, _MOST_WAYS_A_PERSON = 100, 30, 32
_CLUSTERS_IN_A_BLOCK, _COST_OF_A_BLOCK = 64, 8
_OF_A_PROFILE = (
    *("profile_offset", "profile_place", "profile_source", "profile_value", "profile_group"),
    *("bin", "is_binned", "scores", "widths", "before", "jump", "is_of_interest"),
)


class Block(NamedTuple):
    """Distinct clusters whose members, in turn, have the same arm and receipt."""

    rows: np.ndarray
    """(member, distinct cluster)."""
    clusters: list[list[int]]
    """Those that each distinct cluster stands for."""
    choices: list[int]
    """How many strata fit each member whose stratum is their own."""


def _blocks(m: StrataMixture) -> list[Block]:
    people = np.sort(m.row_of_participant)
    people = people[np.argsort(m.cluster[people], kind="stable")]
    described = np.column_stack([m.arm, m.received, m.seen, m.outcome, m.group, m.x, m.w])
    if m.status is not None:
        described = np.column_stack([described, m.status])
    if len(m.log_exposure):
        described = np.column_stack([described, m.log_exposure])
    _, first, alike = np.unique(described, axis=0, return_index=True, return_inverse=True)
    starts = np.flatnonzero(np.diff(m.cluster[people], prepend=-1))
    members, kind = alike.ravel()[people].tolist(), list(map(tuple, described[first, :2].tolist()))
    found: dict[Any, dict[Any, list[int]]] = defaultdict(lambda: defaultdict(list))
    for start, after in itertools.pairwise([*starts, len(people)]):
        own = tuple(sorted(members[start:after]))
        found[tuple(kind[member] for member in own)][own].append(m.cluster[people[start]])
    blocks = []
    for distinct in found.values():
        rows, clusters = first[np.array(list(distinct))].T, list(distinct.values())
        choices = m.fitting(rows[: 1 if m.shared_strata else None, 0]).sum(axis=1).tolist()
        for start in range(0, len(clusters), _CLUSTERS_IN_A_BLOCK):
            part = slice(start, start + _CLUSTERS_IN_A_BLOCK)
            blocks.append(Block(rows[:, part], clusters[part], choices))
    return blocks


class IntegrableMixture(StrataMixture):
    """The mixture of a compiled family, whose small clusters can be integrated out."""

    def profile_data(self, rows: np.ndarray) -> dict[str, Any]:
        """The fields of `profile_passes.Data` for these rows; empty if there is no profile."""
        return dict.fromkeys(_OF_A_PROFILE, ()) | {"cause_x": np.empty((0, 0))}

    def integrals(self) -> list[Integral]:
        return self._integrals

    @cached_property
    def _integrals(self) -> list[Integral]:
        return (
            []
            if self.has_terms or self.provider_effect or self.cells.tie
            else cluster_integrals(self)
        )


def cluster_integrals(m: IntegrableMixture) -> list[Integral]:
    """From coarse to fine; none unless the clusters are many and small."""
    sizes = np.bincount(m.cluster, m.weight)
    if len(sizes) < _FEWEST_CLUSTERS or sizes.max() > _MOST_MEMBERS:
        return []
    blocks = _blocks(m)
    work = sum(
        math.prod(b.choices) * len(b.rows) * max(len(b.clusters), _COST_OF_A_BLOCK) for b in blocks
    )
    if work > _MOST_WAYS_A_PERSON * sizes.sum():
        return []
    uptake = _UPTAKE_GRIDS if "compliance_cluster_z" in m.layout.parameters else ((1, 0.0),) * 2
    # A binary outcome's likelihood has no peak to centre on.
    is_binary = m.family.support.is_binary
    outcome = tuple((*grid, 0) for grid in _UPTAKE_GRIDS) if is_binary else _OUTCOME_GRIDS
    grids = sorted(itertools.product(outcome[:-1], uptake[:-1]), key=lambda g: g[0][0] + g[1][0])
    return [ClusterIntegral(m, blocks, *pair) for pair in (*grids, (outcome[-1], uptake[-1]))]


class ClusterIntegral(Integral):
    kernel_module = f"{__package__}.integral_kernel"
    is_near_normal = can_defer = True

    def __init__(
        self,
        mixture: IntegrableMixture,
        blocks: list[Block],
        outcome: tuple[int, float, int],
        uptake: tuple[int, float],
    ) -> None:
        names = ("cluster_z", "compliance_cluster_z")
        self._latents = [name for name in names if name in mixture.layout.parameters]
        super().__init__(mixture.layout, *self._latents)
        self._mixture, self._blocks, self._outcome, self._uptake = mixture, blocks, outcome, uptake
        sds = (self.layout.parameters[name.replace("_z", "_sd")] for name in self._latents)
        self.folded = tuple(sd.name for sd in sds if sd.prior.family.startswith("Half"))
        self.description = f"{outcome[0]} and {uptake[0]} nodes"

    def kernel_data(self) -> dict[str, Any]:
        m, blocks, offset = self._mixture, self._blocks, self.layout.offset
        columns = [column for block in blocks for column in block.rows]
        rows, starts = np.concatenate(columns), np.cumsum([0, *map(len, columns)])
        leaders, alike = rows[starts[:-1]], [own for block in blocks for own in block.clusters]
        ways = [list(self._ways(block)) for block in blocks]
        by_block = [
            (len(b.rows), len(own), len(b.clusters)) for b, own in zip(blocks, ways, strict=True)
        ]
        seen = np.add.reduceat(m.seen[rows].astype(int), starts[:-1])
        return (
            m.kernel_data()
            | m.profile_data(np.concatenate([np.tile(own, self._outcome[0]) for own in columns]))
            | {name: getattr(m, name)[rows] for name in ("outcome", "seen", "group")}
            | {
                "log_exposure": m.log_exposure[rows] if len(m.log_exposure) else (),
                "x": m.x[rows].T,
                "w": m.w[rows].T,
                "blocks": np.column_stack([starts[:-1], starts[1:], m.arm[leaders], seen]),
                "block_strata": listed(m.fitting(leaders)),
                "largest_block": np.diff(starts).max(),
                "unit_start": np.arange(len(rows) + 1),
                "cluster_blocks": by_block,
                "most_members": max(len(block.rows) for block in blocks),
                "ways": [k for own in ways for way in own for k in way],
                "alike_start": np.cumsum([0, *map(len, alike)]),
                "alike": np.concatenate(alike),
                "outcome_grid": even_grid(*self._outcome[:2]),
                "uptake_grid": even_grid(*self._uptake),
                "newton_steps": self._outcome[2],
                "at_outcome_sd": offset("cluster_sd"),
                "at_uptake_sd": offset("compliance_cluster_sd"),
                "at_cluster_sd": -1,
                "at_compliance_cluster_sd": -1,
                "at_shape": max((offset(p.name) for p in m.family.shapes), default=-1),
            }
        )

    def _ways(self, block: Block) -> Any:
        """Each member's place among the strata that fit them."""
        repeats = len(block.rows) // len(block.choices)
        return (way * repeats for way in itertools.product(*map(range, block.choices)))

    @cached_property
    def _empty(self) -> np.ndarray:
        sizes = np.bincount(self._mixture.cluster, self._mixture.weight)
        return np.flatnonzero(sizes == 0)

    def draw_latents(self, theta: np.ndarray, rng: np.random.Generator) -> dict[str, np.ndarray]:
        uniforms = rng.random((1 + len(self._mixture.trial.clusters), 3))
        self._call(theta, uniforms)
        uniforms[1 + self._empty] = rng.standard_normal((len(self._empty), 3))
        return {name: uniforms[1:, k] for k, name in enumerate(self._latents)}
