"""graph.py's log-likelihood and gradient with every option. kernel.py is faster without them.

A block's participants share an arm and a pattern of visits, but for any gaps of their own, and fit
the same paths. `k` counts a block's paths, `i` its participants, and `j` and `t` the visits. A slot
is a (block, k).
"""

from typing import Any, NamedTuple

import numpy as np
from numba import carray

from cace_pymc.likelihoods.abi import (
    Floats1,
    Floats2,
    Floats3,
    Int,
    Ints1,
    Ints2,
    likelihood_kernel,
    routine,
    step,
    unpacker,
    view,
)
from cace_pymc.likelihoods.arithmetic import exp, softplus
from cace_pymc.likelihoods.passes import (
    add,
    add_products,
    combine,
    dot,
    fill,
    log_odds,
    log_odds_gradient,
    pull_back,
    shares,
    shifted,
    softmax,
    total_of,
)
from cace_pymc.likelihoods.trajectory import covariance, densities, gaps, shifts
from cace_pymc.likelihoods.trajectory.covariance import (
    MATRICES,
    add_pattern_gradient,
    covariance_gradient,
    matrices,
    set_covariance,
    set_precision,
)
from cace_pymc.likelihoods.trajectory.densities import binary, normal, normal_gradient
from cace_pymc.likelihoods.trajectory.gaps import has_gaps, invert_gaps
from cace_pymc.likelihoods.trajectory.shifts import set_shifts, shift_gradient


class Data(NamedTuple):
    outcome: Floats2
    """(visit, participant), as is `seen`."""
    seen: Floats2
    x: Floats2
    w: Floats2
    modifiers: Floats2
    cluster: Ints1
    unit_entry: Ints1
    patterns: Ints2
    pattern_blocks: Ints1
    gap_visits: Ints1
    gap_start: Ints1
    inverse_start: Ints1
    block_start: Ints1
    block_classes: Ints2
    """How many paths fit each block, and then which."""
    first_slot: Ints1
    treated: Ints2
    """(slot, visit), as is `cell`."""
    cell: Ints2
    occasion_of: Ints1
    classes: Int
    class_of: Ints1
    uptake: Floats1
    exposures: Floats3
    offsets: Floats1
    exposure_of: Ints2
    largest_block: Int
    most_cells: Int
    """The most that any block has of paths times participants."""
    levels: Floats2
    """Nodes, and their weights."""
    wishart: Floats3
    at_effect: Int
    at_class_mean: Int
    at_visit_mean: Int
    at_slope: Int
    at_slope_gap: Int
    at_effect_slope: Int
    at_outcome_term: Int
    at_cluster_sd: Int
    at_cluster_z: Int
    at_share: Int
    at_compliance_slope: Int
    at_compliance_term: Int
    at_compliance_cluster_sd: Int
    at_compliance_cluster_z: Int
    at_take_up: Int
    at_take_up_by_stratum: Int
    at_take_up_slope: Int
    at_selection: Int
    at_response: Int
    at_response_by_stratum: Int
    at_response_if_treated: Int
    at_response_after_gap: Int
    at_response_slope: Int
    at_sigma: Int
    at_partial_correlation: Int
    at_precision_diagonal: Int
    at_precision_root: Int
    at_sd_ratio: Int
    at_treated_sd_ratio: Int
    at_level_correlation: Int


class Block(NamedTuple):
    first: int
    slot: int
    paths: np.ndarray
    mean: np.ndarray
    """(k, j, i), as are the next three."""
    score: np.ndarray
    chose: np.ndarray
    """Taking treatment, less its probability."""
    replied: np.ndarray
    """Having an outcome, less its probability."""
    joint: np.ndarray
    """(k, i), as are the next two."""
    posterior: np.ndarray
    d_shape: np.ndarray
    odds: np.ndarray
    """(class, i), as is `share`. This and the next three become their own gradients."""
    base: np.ndarray
    """(j, i): the part of the mean that every path shares."""
    keenness: np.ndarray
    """(i): a person's own part of the log odds of choosing treatment."""
    diligence: np.ndarray
    """The same, of having an outcome."""
    share: np.ndarray
    total: np.ndarray
    spare: np.ndarray


unpack = unpacker(Data)


@step
def _block(d: Any, index: int, space: np.ndarray, at: int) -> Any:
    first, k, m = d.block_start[index], d.block_classes[index, 0], len(d.seen)
    n = d.block_start[index + 1] - first
    deep, flat = view(space, at, (4, k, m, n)), view(space, at + 4 * k * m * n, (3, k, n))
    at += deep.size + flat.size
    by_class, rows = view(space, at, (2, d.classes, n)), at + 2 * d.classes * n
    own, base = view(space, rows, (4, n)), view(space, rows + 4 * n, (m, n))
    place = first, d.first_slot[index], d.block_classes[index, 1 : k + 1]
    by_path = deep[0], deep[1], deep[2], deep[3], flat[0], flat[1], flat[2]
    shared = by_class[0], base, own[0], own[1], by_class[1], own[2], own[3]
    return Block(*(place + by_path + shared))


@routine
def _clusters(out: Any, cluster: Any, first: int, theta: Any, at_sd: int, at_z: int) -> None:
    fill(out, 0.0)
    sd = exp(theta[at_sd]) if at_z >= 0 else 0.0
    for i in range(len(out) if at_z >= 0 else 0):
        out[i] = sd * theta[at_z + cluster[first + i]]


@routine
def _cluster_gradient(
    scores: Any, cluster: Any, first: int, theta: Any, grad: Any, at_sd: int, at_z: int
) -> None:
    sd = exp(theta[at_sd]) if at_z >= 0 else 0.0
    for i in range(len(scores) if at_z >= 0 else 0):
        grad[at_z + cluster[first + i]] += sd * scores[i]
        grad[at_sd] += sd * scores[i] * theta[at_z + cluster[first + i]]


@step
def _shared_parts(d: Any, b: Any, theta: Any) -> None:
    m = len(b.base)
    _clusters(b.spare, d.cluster, b.first, theta, d.at_cluster_sd, d.at_cluster_z)
    for j in range(m):
        shifted(b.base[j], b.spare, theta[d.at_visit_mean + j] if d.at_visit_mean >= 0 else 0.0)
        combine(b.base[j], d.x, b.first, theta, d.at_slope + j, m)
        for i in range(len(b.total) if d.at_outcome_term >= 0 else 0):
            b.base[j, i] += theta[d.at_outcome_term + d.unit_entry[b.first + i] * m + j]
    at_sd, at_z = d.at_compliance_cluster_sd, d.at_compliance_cluster_z
    _clusters(b.keenness, d.cluster, b.first, theta, at_sd, at_z)
    log_odds(d, b.first, theta, b.odds)
    for c in range(d.classes):
        add(b.odds[c], d.uptake[c], b.keenness)
    varies = len(d.w) > 0 or max(d.at_compliance_term, at_z) >= 0
    shares(b.odds, b.share, b.total, b.spare, varies)
    if d.at_take_up_slope >= 0:
        combine(b.keenness, d.w, b.first, theta, d.at_take_up_slope, 1)
    fill(b.diligence, 0.0)
    if d.at_response_slope >= 0:
        combine(b.diligence, d.x, b.first, theta, d.at_response_slope, 1)


@routine
def _record(happened: int, odds: float, own: np.ndarray, joint: np.ndarray, surprise: Any) -> None:
    for i in range(len(own)):
        soft, chance = softplus(odds + own[i])
        joint[i] += happened * (odds + own[i]) - soft
        surprise[i] = happened - chance


@step
def _response(d: Any, b: Any, k: int, j: int, theta: Any) -> None:
    odds, joint, surprise = _sum_at(theta, _response_terms(d, b, k, j)), b.joint[k], b.replied[k, j]
    seen, before, own = d.seen[j, b.first :], d.seen[max(j - 1, 0), b.first :], b.diligence
    after_gap = theta[d.at_response_after_gap] if j else 0.0
    for i in range(len(own)):
        value = odds + own[i] + after_gap * (1 - before[i])
        soft, chance = softplus(value)
        joint[i] += seen[i] * value - soft
        surprise[i] = seen[i] - chance


@step
def _response_gradient(d: Any, b: Any, k: int, j: int, grad: Any) -> None:
    fill(b.spare, 0.0)
    add_products(b.spare, 1.0, b.posterior[k], b.replied[k, j])
    total = total_of(b.spare)
    _add_at(grad, _response_terms(d, b, k, j), total)
    add(b.diligence, 1.0, b.spare)
    if j:
        grad[d.at_response_after_gap] += total - dot(b.spare, d.seen[j - 1, b.first :])


@step
def _take_up_terms(d: Any, b: Any, k: int, t: int) -> tuple[int, int]:
    """Where the terms of the log odds are in theta; -1 if absent."""
    c, at = d.class_of[b.paths[k]], d.at_take_up_by_stratum
    return d.at_take_up + d.cell[b.slot + k, t], at + c - 1 if at >= 0 and c > 0 else -1


@step
def _response_terms(d: Any, b: Any, k: int, j: int) -> tuple[int, int, int]:
    c = d.class_of[b.paths[k]]
    return (
        d.at_response + j,
        d.at_response_by_stratum + c - 1 if c > 0 else -1,
        d.at_response_if_treated if d.treated[b.slot + k, j] else -1,
    )


@step
def _modifier_slopes(d: Any, b: Any, k: int, j: int) -> tuple[int, int]:
    """Where the class's own slopes, and the treatment's, start in theta; -1 if absent."""
    c, size = d.class_of[b.paths[k]], len(d.modifiers) * len(b.base)
    return (
        d.at_slope_gap + (c - 1) * size + j if size and c > 0 else -1,
        d.at_effect_slope + j if size and d.treated[b.slot + k, j] else -1,
    )


@step
def _sum_at(theta: Any, places: Any) -> float:
    total = 0.0
    for at in places:
        total += theta[at] if at >= 0 else 0.0
    return total


@step
def _add_at(grad: Any, places: Any, value: float) -> None:
    for at in places:
        if at >= 0:
            grad[at] += value


@step
def _path(d: Any, b: Any, k: int, theta: Any, effect: np.ndarray) -> None:
    """Its means, and the log probability of its class, choices and missed visits."""
    m, c, exposure = len(b.base), d.class_of[b.paths[k]], d.exposure_of[b.paths[k], b.first :]
    shifted(b.joint[k], b.odds[c], 0.0)
    add(b.joint[k], -1.0, b.total)
    for j in range(m):
        mean, base, own = b.mean[k, j], b.base[j], theta[d.at_class_mean + c * m + j]
        for i in range(len(mean)):
            mean[i] = base[i] + own + effect[exposure[i], j]
        for at in _modifier_slopes(d, b, k, j):
            if at >= 0:
                combine(mean, d.modifiers, b.first, theta, at, m)
    for t in range(m):
        if d.cell[b.slot + k, t] >= 0:
            odds = _sum_at(theta, _take_up_terms(d, b, k, t))
            _record(d.treated[b.slot + k, t], odds, b.keenness, b.joint[k], b.chose[k, t])
            at = d.at_selection + d.occasion_of[d.cell[b.slot + k, t]] * m
            for j in range(m):
                add(b.mean[k, j], theta[at + j], b.chose[k, t])
        if d.at_response >= 0:
            _response(d, b, k, t, theta)


@step
def _choice_gradient(d: Any, b: Any, k: int, t: int, theta: Any, grad: Any) -> None:
    at = d.at_selection + d.occasion_of[d.cell[b.slot + k, t]] * len(b.base)
    chose, posterior, d_odds = b.chose[k, t], b.posterior[k], b.spare
    pull_back(chose, b.score[k], 0, grad, at, 1)
    fill(d_odds, 0.0)
    combine(d_odds, b.score[k], 0, theta, at, 1)
    for i in range(len(d_odds)):
        d_odds[i] = posterior[i] * chose[i] - d_odds[i] * abs(chose[i]) * (1 - abs(chose[i]))
    _add_at(grad, _take_up_terms(d, b, k, t), total_of(d_odds))
    add(b.keenness, 1.0, d_odds)


@step
def _path_gradient(d: Any, b: Any, k: int, theta: Any, d_effect: np.ndarray, grad: Any) -> None:
    m, c, exposure = len(b.base), d.class_of[b.paths[k]], d.exposure_of[b.paths[k], b.first :]
    posterior = b.posterior[k]
    add(b.odds[c], 1.0, posterior)
    for j in range(m):
        score = b.score[k, j]
        for i in range(len(score)):
            score[i] *= posterior[i]
        add(b.base[j], 1.0, score)
        grad[d.at_class_mean + c * m + j] += total_of(score)
        for at in _modifier_slopes(d, b, k, j):
            if at >= 0:
                pull_back(score, d.modifiers, b.first, grad, at, m)
        summed = 0.0
        for i in range(len(score)):
            summed += score[i]
            if i + 1 == len(score) or exposure[i + 1] != exposure[i]:
                d_effect[exposure[i], j], summed = d_effect[exposure[i], j] + summed, 0.0
    for t in range(m):
        if d.cell[b.slot + k, t] >= 0:
            _choice_gradient(d, b, k, t, theta, grad)
        if d.at_response >= 0:
            _response_gradient(d, b, k, t, grad)


@step
def _start_gradients(b: Any) -> None:
    fill(b.keenness, 0.0)
    fill(b.diligence, 0.0)
    for j in range(len(b.base)):
        fill(b.base[j], 0.0)
    for c in range(len(b.odds)):
        fill(b.odds[c], 0.0)
        add(b.odds[c], -1.0, b.share[c])


@step
def _shared_gradient(d: Any, b: Any, theta: Any, grad: Any) -> None:
    fill(b.spare, 0.0)
    for j in range(len(b.base)):
        add(b.spare, 1.0, b.base[j])
        pull_back(b.base[j], d.x, b.first, grad, d.at_slope + j, len(b.base))
        if d.at_visit_mean >= 0:
            grad[d.at_visit_mean + j] += total_of(b.base[j])
    _cluster_gradient(b.spare, d.cluster, b.first, theta, grad, d.at_cluster_sd, d.at_cluster_z)
    log_odds_gradient(d, b.first, b.odds, grad)
    if d.at_take_up_slope >= 0:
        pull_back(b.keenness, d.w, b.first, grad, d.at_take_up_slope, 1)
    if d.at_response_slope >= 0:
        pull_back(b.diligence, d.x, b.first, grad, d.at_response_slope, 1)
    for c in range(d.classes):
        add(b.keenness, d.uptake[c], b.odds[c])
    at_sd, at_z = d.at_compliance_cluster_sd, d.at_compliance_cluster_z
    _cluster_gradient(b.keenness, d.cluster, b.first, theta, grad, at_sd, at_z)


@step
def _block_total(
    d: Any, b: Any, theta: Any, c: Any, effects: Any, work: Any, inverses: Any, grad: Any
) -> float:
    """Adds to the gradient, and leaves each person's log-likelihood in `total`."""
    _shared_parts(d, b, theta)
    if has_gaps(d, b.first, len(b.total)):
        invert_gaps(d, b.first, c, inverses, b.spare)
        # `total` is taken from every path's joint density.
        add(b.total, -1.0, b.spare)
    for k in range(len(b.paths)):
        _path(d, b, k, theta, effects[0])
        if d.at_level_correlation >= 0:
            binary(d, b, k, theta, work)
        else:
            normal(d, b, k, theta, c, inverses)
    softmax(b.joint, b.posterior, b.total, b.spare)
    _start_gradients(b)
    for k in range(len(b.paths)):
        if d.at_level_correlation >= 0:
            grad[d.at_level_correlation] += dot(b.posterior[k], b.d_shape[k])
        else:
            normal_gradient(d, b, k, theta, c.scatter, grad)
        _path_gradient(d, b, k, theta, effects[1], grad)
    _shared_gradient(d, b, theta, grad)
    return total_of(b.total)


@step
def _write_detail(d: Any, b: Any, constant: float, detail: np.ndarray) -> None:
    for i in range(len(b.total)):
        row = detail[d.unit_entry[b.first + i]]
        row[0] = constant + b.total[i]
        for k in range(len(b.paths)):
            row[b.paths[k] + 1] = b.posterior[k, i]


@likelihood_kernel(covariance, densities, gaps, shifts)
def log_likelihood(theta: Any, grad: Any, table: Any, wants_detail: int, detail_at: Any) -> float:
    d = unpack(table)
    (paths, n), (kinds, m, _) = d.exposure_of.shape, d.exposures.shape
    at_work, nodes = MATRICES * m * m + 2 * kinds * m, d.levels.shape[1]
    at_inverses, is_normal = at_work + (m + 2) * nodes, d.at_level_correlation < 0
    at_block = at_inverses + d.inverse_start[n]
    size = (4 * m + 3) * d.most_cells + (2 * d.classes + 4 + m) * d.largest_block
    space = np.empty(at_block + size)
    c, work, total = matrices(space, m), view(space, at_work, (m + 2, nodes)), 0.0
    effects, inverses = view(space, MATRICES * m * m, (2, kinds, m)), view(space, at_inverses, (1,))
    set_shifts(d, theta, effects)
    if is_normal:
        set_covariance(d, theta, c)
    for pattern in range(len(d.patterns)):
        constant, people = set_precision(c, d.patterns[pattern]) if is_normal else 0.0, 0
        for index in range(d.pattern_blocks[pattern], d.pattern_blocks[pattern + 1]):
            b = _block(d, index, space, at_block)
            total += _block_total(d, b, theta, c, effects, work, inverses, grad)
            total += constant * len(b.total)
            people += len(b.total)
            if wants_detail:
                _write_detail(d, b, constant, carray(detail_at, (n, paths + 1)))
        if is_normal:
            add_pattern_gradient(c, people)
    shift_gradient(d, effects[1], grad)
    if is_normal:
        covariance_gradient(d, theta, c, grad)
    # Reading `space` last keeps it alive under the views above.
    space[0] = total
    return space[0]
