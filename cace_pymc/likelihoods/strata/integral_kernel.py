"""kernel.py's likelihood, integrated over the intercepts of a block of clusters at once.

Each member of the block's clusters is one of kernel.py's blocks, and uses its passes. `i` counts
clusters, `q` nodes and `k` a member's strata. Asked for detail, it turns (1 + cluster, 3) uniforms
into draws of the intercepts; the first row shifts the grids.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from cace_pymc.likelihoods.abi import (
    Floats1,
    Int,
    Ints1,
    Ints2,
    call_block,
    extended,
    likelihood_kernel,
    routine,
    step,
    unpacker,
    view,
)
from cace_pymc.likelihoods.arithmetic import exp, log
from cace_pymc.likelihoods.passes import (
    add,
    add_products,
    dot,
    fill,
    log_odds,
    log_odds_gradient,
    shares,
    shifted,
)
from cace_pymc.likelihoods.strata import kernel, profile_passes
from cace_pymc.likelihoods.strata.kernel import D_ETA, VALUE

Data = extended(
    profile_passes.Data,
    cluster_blocks=Ints2,  # each block's members, ways to give them strata, and clusters
    most_members=Int,
    ways=Ints1,
    alike_start=Ints1,
    alike=Ints1,
    outcome_grid=Floats1,
    uptake_grid=Floats1,
    newton_steps=Int,
    at_outcome_sd=Int,
    at_uptake_sd=Int,
)
unpack = unpacker(Data)
_ROWS, _GRIDS, _GRIDS_A_STRATUM = 8, 8, 8


class Clusters(NamedTuple):
    first_block: int
    members: int
    ways: np.ndarray
    alike_start: np.ndarray
    rows: np.ndarray
    """(8, i), named below."""
    nodes: np.ndarray
    """(q, i): the outcome intercept, standardised."""
    weights: np.ndarray
    uptake_nodes: np.ndarray
    uptake_weights: np.ndarray
    outcome_way: np.ndarray
    """(q, i): the integrand for one way to give strata."""
    uptake_way: np.ndarray
    y: np.ndarray
    space: np.ndarray
    profiles: np.ndarray
    """As `set_profiles` leaves them; with no bins unless the family has a profile."""


CENTRE, SCALE, LOG_SCALE, TOTAL, OUTCOME_SUM, UPTAKE_SUM, SPARE, OTHER_SPARE = range(_ROWS)


class Member(NamedTuple):
    block: Any
    eta: np.ndarray
    """(k, q * i): the linear predictor, and later the posterior mass."""
    terms: np.ndarray
    """(4, k, q * i). The log density becomes a scaled density."""
    share: np.ndarray
    """(stratum, q * i)."""
    uptake_mass: np.ndarray
    at_nodes: Any
    """The block with a row for each q and i, for the passes of a profile."""
    kept: np.ndarray


@step
def _grid_size(d: Any) -> int:
    return max(len(d.outcome_grid), len(d.uptake_grid)) * d.largest_block


@step
def _member_size(d: Any) -> int:
    grids = _GRIDS_A_STRATUM + profile_passes.depth(d)
    return kernel.work_size(d) + grids * len(d.takes) * _grid_size(d)


@step
def _clusters(d: Any, index: int, firsts: Any, space: np.ndarray, profiles: np.ndarray) -> Any:
    members, ways, n = (
        d.cluster_blocks[index, 0],
        d.cluster_blocks[index, 1],
        d.cluster_blocks[index, 2],
    )
    size, by_outcome, by_uptake = _grid_size(d), (len(d.outcome_grid), n), (len(d.uptake_grid), n)
    at = _ROWS * d.largest_block
    return Clusters(
        firsts[0],
        members,
        d.ways[firsts[1] : firsts[1] + ways * members],
        d.alike_start[firsts[2] :],
        view(space, 0, (_ROWS, n)),
        view(space, at, by_outcome),
        view(space, at + size, by_outcome),
        view(space, at + 2 * size, (len(d.uptake_grid),)),
        view(space, at + 3 * size, by_uptake),
        view(space, at + 4 * size, by_outcome),
        view(space, at + 5 * size, by_uptake),
        view(space, at + 6 * size, by_outcome),
        view(space, at + _GRIDS * size, (members, _member_size(d))),
        profiles,
    )


@step
def _member(d: Any, c: Any, j: int, nodes: int) -> Any:
    space, at, size = c.space[j], kernel.work_size(d), len(d.takes) * _grid_size(d)
    block = kernel.block_of(d, c.first_block + j, space)
    k, cells, by_uptake = (
        len(block.strata),
        nodes * len(block.base),
        (len(d.takes), c.uptake_way.size),
    )
    eta, terms = view(space, at, (k, cells)), view(space, at + size, (4, k, cells))
    place = block.row * len(d.outcome_grid), block.unit, block.arm, block.strata, block.settings
    by_row = view(space, at + 7 * size, (cells,)), eta, terms, block.d_response
    by_unit = block.odds, block.share, block.joint, block.posterior, block.total, block.spare
    return Member(
        block,
        eta,
        terms,
        view(space, at + 5 * size, by_uptake),
        view(space, at + 6 * size, by_uptake),
        kernel.Block(*(place + by_row + by_unit)),
        view(space, at + _GRIDS_A_STRATUM * size, (k, profile_passes.depth(d), cells)),
    )


@step
def _evaluate(d: Any, c: Any, m: Any, theta: Any, nodes: int, sd: float) -> None:
    """The family's function at the first `nodes` nodes."""
    b, n = m.block, len(m.block.base)
    for q in range(nodes):
        shifted(c.y[q], d.outcome[b.row :], 0.0)
        for k in range(len(b.strata)):
            out, eta, node = m.eta[k, q * n :], b.eta[k], c.nodes[q]
            for i in range(n):
                out[i] = eta[i] + sd * node[i]
    if len(d.profile_offset):
        profile_passes.outcome_densities(d, m.at_nodes, theta, c.profiles, m.kept)
    elif call_block(d.family_block, c.y, m.eta, m.terms, b.settings, nodes * n) != 0:
        raise RuntimeError


@step
def _centre_grid(d: Any, c: Any, theta: Any, sd: float) -> None:
    """One step of Newton's method on each cluster's intercept, with a secant for the curvature."""
    centre, scale, n = c.rows[CENTRE], c.rows[SCALE], c.rows.shape[1]
    for q in range(2):
        for i in range(n):
            c.nodes[q, i] = centre[i] + (2 * q - 1) * scale[i]
            c.weights[q, i] = -c.nodes[q, i]
    for j in range(c.members):
        m = _member(d, c, j, 2)
        _evaluate(d, c, m, theta, 2, sd)
        for k in range(len(m.eta)):
            for q in range(2):
                slope = m.terms[D_ETA, k, q * n :]
                add_products(c.weights[q], sd / len(m.eta), slope, d.seen[m.block.row :])
    for i in range(n):
        curvature = max((c.weights[0, i] - c.weights[1, i]) / (2 * scale[i]), 1.0)
        centre[i] += 0.5 * (c.weights[0, i] + c.weights[1, i]) / curvature
        scale[i] = 1.0 / math.sqrt(curvature)


@step
def _set_grids(d: Any, c: Any, outcome_shift: float, uptake_shift: float) -> None:
    centre, scale, grid, norm = c.rows[CENTRE], c.rows[SCALE], d.outcome_grid, 0.0
    for q in range(len(grid)):
        node, nodes, weights = (
            grid[q] + outcome_shift * (grid[1] - grid[0]),
            c.nodes[q],
            c.weights[q],
        )
        norm += exp(-0.5 * node * node)
        for i in range(len(centre)):
            nodes[i] = centre[i] + scale[i] * node
            weights[i] = scale[i] * exp(-0.5 * scale[i] * node * (nodes[i] + centre[i]))
    grid, uptake_norm = d.uptake_grid, 0.0
    for q in range(len(grid)):
        c.uptake_nodes[q] = grid[q] + uptake_shift * (grid[min(1, len(grid) - 1)] - grid[0])
        fill(c.uptake_weights[q], exp(-0.5 * c.uptake_nodes[q] ** 2))
        uptake_norm += c.uptake_weights[q, 0]
    fill(c.rows[LOG_SCALE], -log(norm * uptake_norm))
    add_products(c.rows[LOG_SCALE], -0.5, centre, centre)


@step
def _densities(d: Any, c: Any, m: Any) -> None:
    """Add the response's log density to the outcome's, and scale each cluster's largest to one."""
    b, top, seen, n = m.block, c.rows[SPARE], d.seen[m.block.row :], len(m.block.base)
    fill(top, -math.inf)
    for k in range(len(m.eta)):
        for q in range(len(c.nodes)):
            value, response = m.terms[VALUE, k, q * n :], b.terms[VALUE, k]
            for i in range(n):
                own = value[i]
                value[i] = (own if seen[i] else 0.0) + response[i]
                top[i] = value[i] if value[i] > top[i] else top[i]
    for k in range(len(m.eta)):
        fill(m.eta[k], 0.0)
        for q in range(len(c.nodes)):
            value = m.terms[VALUE, k, q * n :]
            for i in range(n):
                value[i] = exp(value[i] - top[i])
    add(c.rows[LOG_SCALE], 1.0, top)


@step
def _shares(d: Any, c: Any, m: Any, theta: Any, sd: float) -> None:
    b, norm, n = m.block, c.rows[SPARE], len(m.block.base)
    log_odds(d, b.unit, theta, b.odds)
    shares(b.odds, b.share, b.total, b.spare, len(d.w) > 0)
    for q in range(len(c.uptake_nodes)):
        fill(norm, 0.0)
        for s in range(len(b.share)):
            b.spare[0] = exp(d.uptake[s] * sd * c.uptake_nodes[q])
            out, share, factor = m.share[s, q * n :], b.share[s], b.spare[0]
            for i in range(n):
                out[i] = share[i] * factor
                norm[i] += out[i]
        for i in range(n):
            norm[i] = 1.0 / norm[i]
        for s in range(len(b.share)):
            _scale(m.share[s, q * n : (q + 1) * n], norm)
    for s in range(len(b.share)):
        fill(m.uptake_mass[s], 0.0)


@routine
def _scale(out: np.ndarray, by: np.ndarray) -> None:
    for i in range(len(out)):
        out[i] *= by[i]


@routine
def _sum_nodes(values: np.ndarray, out: np.ndarray) -> None:
    fill(out, 0.0)
    for q in range(len(values)):
        add(out, 1.0, values[q])


@step
def _flat(values: np.ndarray) -> Any:
    return (view(values[0], 0, (values.size,)),)


@step
def _one_way(d: Any, c: Any, way: np.ndarray) -> None:
    outcome, uptake = _flat(c.outcome_way)[0], _flat(c.uptake_way)[0]
    shifted(outcome, _flat(c.weights)[0], 0.0)
    shifted(uptake, _flat(c.uptake_weights)[0], 0.0)
    for j in range(c.members):
        m = _member(d, c, j, len(c.nodes))
        _scale(outcome, m.terms[VALUE, way[j]])
        if j == 0 or not d.shared_strata:
            _scale(uptake, m.share[m.block.strata[way[j]]])
    _sum_nodes(c.outcome_way, c.rows[OUTCOME_SUM])
    _sum_nodes(c.uptake_way, c.rows[UPTAKE_SUM])


@step
def _add_masses(d: Any, c: Any, way: np.ndarray) -> None:
    for q in range(len(c.outcome_way)):
        _scale(c.outcome_way[q], c.rows[UPTAKE_SUM])
    for q in range(len(c.uptake_way)):
        _scale(c.uptake_way[q], c.rows[OUTCOME_SUM])
    for j in range(c.members):
        m = _member(d, c, j, len(c.nodes))
        add(m.eta[way[j]], 1.0, _flat(c.outcome_way)[0])
        if j == 0 or not d.shared_strata:
            add(m.uptake_mass[m.block.strata[way[j]]], 1.0, _flat(c.uptake_way)[0])


@routine
def _pick(weights: np.ndarray, i: int, threshold: float) -> int:
    node = 0
    for q in range(len(weights) - 1):
        threshold -= weights[q, i]
        node += threshold >= 0
    return node


@step
def _draw(d: Any, c: Any, uniforms: Any) -> None:
    """For the clusters whose third uniform falls in this way's share of the total."""
    for i in range(c.rows.shape[1]):
        outcome, uptake = c.rows[OUTCOME_SUM, i], c.rows[UPTAKE_SUM, i]
        chance = outcome * uptake / c.rows[TOTAL, i] * (1 + 1e-12)
        for member in range(c.alike_start[i], c.alike_start[i + 1]):
            at = 3 * (1 + d.alike[member])
            if 0 <= uniforms[at + 2] < chance:
                uniforms[at] = c.nodes[_pick(c.outcome_way, i, uniforms[at] * outcome), i]
                uniforms[at + 1] = c.uptake_nodes[_pick(c.uptake_way, i, uniforms[at + 1] * uptake)]
            uniforms[at + 2] -= chance


@step
def _outcome_gradient(d: Any, c: Any, m: Any, theta: Any, grad: Any, d_cell: Any) -> None:
    b, n, seen = m.block, len(m.block.base), d.seen[m.block.row :]
    has_part = False, True, d.at_sigma >= 0, d.at_shape >= 0
    for k in range(len(m.eta)):
        fill(b.eta[k], 0.0)
        for q in range(len(c.nodes)):
            _scale(m.eta[k, q * n : (q + 1) * n], c.rows[TOTAL])
            add(b.eta[k], 1.0, m.eta[k, q * n :])
            _scale(m.eta[k, q * n : (q + 1) * n], seen)
        for part in range(1, 4):
            if has_part[part]:
                kernel.weigh(m.eta[k], m.terms[part, k])
                _sum_nodes(view(m.terms[part, k], 0, c.nodes.shape), b.terms[part, k])
        spread = dot(m.terms[D_ETA, k], _flat(c.nodes)[0])
        grad[d.at_outcome_sd] += spread * math.exp(theta[d.at_outcome_sd])
    if len(d.profile_offset):
        profile_passes.add_to_profiles(d, m.at_nodes, c.profiles, m.kept, grad)
    if d.at_response >= 0:
        kernel.response_gradient(d, b, grad)
    for k in range(len(m.eta)):
        fill(b.eta[k], 1.0)
    kernel.outcome_gradient(d, b, theta, grad, d_cell)


@step
def _share_gradient(d: Any, c: Any, m: Any, grad: Any, sd: float) -> None:
    b, n, of_node = m.block, len(m.block.base), _flat(c.uptake_way)[0]
    _sum_nodes(m.uptake_mass, of_node)
    for s in range(len(b.odds)):
        add_products(m.uptake_mass[s], -1.0, of_node, m.share[s])
        fill(b.odds[s], 0.0)
        for q in range(len(c.uptake_nodes)):
            surprise = m.uptake_mass[s, q * n :]
            add_products(b.odds[s], 1.0, surprise, c.rows[TOTAL])
            if d.at_uptake_sd >= 0 and d.uptake[s]:
                shift = d.uptake[s] * sd * c.uptake_nodes[q]
                grad[d.at_uptake_sd] += shift * dot(c.rows[TOTAL], surprise)
    log_odds_gradient(d, b.unit, b.odds, grad)


@step
def _prepare(d: Any, c: Any, theta: Any, cell: Any, shifts: Any, uptake_sd: float) -> None:
    sd = math.exp(theta[d.at_outcome_sd])
    for j in range(c.members):
        b = _member(d, c, j, 1).block
        kernel.linear_predictors(d, b, theta, cell)
        kernel.outcome_densities(d, b, theta, 0)
        if d.at_response >= 0:
            kernel.response_densities(d, b, theta)
    fill(c.rows[CENTRE], 0.0)
    fill(c.rows[SCALE], 1.0)
    for _ in range(d.newton_steps):
        _centre_grid(d, c, theta, sd)
    _set_grids(d, c, shifts[0], shifts[1])
    for j in range(c.members):
        m = _member(d, c, j, len(c.nodes))
        _evaluate(d, c, m, theta, len(c.nodes), sd)
        _densities(d, c, m)
        if j == 0 or not d.shared_strata:
            _shares(d, c, m, theta, uptake_sd)


@step
def _sum_over_ways(d: Any, c: Any, draws: int, uniforms: Any) -> float:
    """Leaves in TOTAL what turns a mass into a number of clusters."""
    totals, total = c.rows[TOTAL], 0.0
    fill(totals, 0.0)
    for is_drawing in range(1 + draws):
        for first in range(0, len(c.ways), c.members):
            _one_way(d, c, c.ways[first:])
            if is_drawing:
                _draw(d, c, uniforms)
                continue
            add_products(totals, 1.0, c.rows[OUTCOME_SUM], c.rows[UPTAKE_SUM])
            _add_masses(d, c, c.ways[first:])
    for i in range(len(totals)):
        alike = c.alike_start[i + 1] - c.alike_start[i]
        total += alike * (
            c.rows[LOG_SCALE, i] + (log(totals[i]) if totals[i] > 1e-300 else -np.inf)
        )
        totals[i] = alike / totals[i]
    return total


@likelihood_kernel(kernel, profile_passes)
def log_likelihood(theta: Any, grad: Any, table: Any, wants_detail: int, uniforms: Any) -> float:
    d = unpack(table)
    used = _ROWS * d.largest_block + _GRIDS * _grid_size(d) + d.most_members * _member_size(d)
    count, bins = len(d.cell_design), len(d.profile_offset)
    space, firsts, total = np.empty(used + count * (2 + 4 * bins)), (0, 0, 0), 0.0
    cells, profiles = view(space, used, (2, count)), view(space, used + 2 * count, (4, count, bins))
    kernel.set_cells(d, theta, cells)
    profile_passes.set_profiles(d, theta, profiles)
    shifts = (uniforms[0] - 0.5, uniforms[1] - 0.5) if wants_detail else (0.0, 0.0)
    uptake_sd = math.exp(theta[d.at_uptake_sd]) if d.at_uptake_sd >= 0 else 0.0
    for index in range(len(d.cluster_blocks)):
        c = _clusters(d, index, firsts, space, profiles)
        _prepare(d, c, theta, cells[0], shifts, uptake_sd)
        total += _sum_over_ways(d, c, wants_detail, uniforms)
        for j in range(0 if wants_detail else c.members):
            m = _member(d, c, j, len(c.nodes))
            _outcome_gradient(d, c, m, theta, grad, cells[1])
            if j == 0 or not d.shared_strata:
                _share_gradient(d, c, m, grad, uptake_sd)
        firsts = firsts[0] + c.members, firsts[1] + len(c.ways), firsts[2] + c.rows.shape[1]
    kernel.cell_gradient(d, cells[1], grad)
    profile_passes.profile_gradient(d, profiles, grad)
    # Reading `space` last keeps it alive under the views above.
    space[0] = total
    return space[0]
