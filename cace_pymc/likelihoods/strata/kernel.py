"""graph.py's log-likelihood and its gradient, as passes over blocks of rows.

A block's rows share an arm and a receipt, so the same strata fit them all. A unit is a row, or a
cluster whose rows belong to one stratum. `k` counts a block's strata, `i` its rows, `u` its units.
A provider is a therapist or a centre that has its own effect of treatment.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numba import carray

from cace_pymc.likelihoods.abi import (
    Floats1,
    Floats2,
    Int,
    Ints1,
    Ints2,
    call_block,
    likelihood_kernel,
    step,
    unpacker,
    view,
)
from cace_pymc.likelihoods.arithmetic import softplus
from cace_pymc.likelihoods.passes import (
    add,
    combine,
    dot,
    fill,
    log_odds,
    log_odds_gradient,
    pull_back,
    shares,
    shifted,
    softmax,
)

# As in families/base.py.
VALUE, D_ETA, D_SIGMA, D_SHAPE = range(4)


class Data(NamedTuple):
    family_block: Int
    takes: Ints2
    cell_design: Floats2
    cell_offset: Floats1
    sigma_design: Floats2
    """(stratum and arm, element): each log sigma, from theta at `at_sigma`."""
    response_of: Ints2
    uptake: Floats1
    complies: Floats1
    amount: Floats1
    """How far a provider's effect acts on someone who takes each treatment."""
    tie: Ints1
    """Empty, or two strata whose log odds and `tie_offset` add up to the last stratum's."""
    tie_offset: Floats1
    blocks: Ints2
    """Each block's first unit, the unit after its last, its arm, and how many rows are seen."""
    block_strata: Ints2
    """How many strata fit each block, and then which."""
    largest_block: Int
    shared_strata: Int
    unit_start: Ints1
    unit_weight: Floats1
    unit_cluster: Ints1
    unit_entry: Ints1
    w: Floats2
    """(covariate, unit)."""
    unit: Ints1
    repeats: Floats1
    outcome: Floats1
    seen: Floats1
    group: Ints1
    cluster: Ints1
    provider: Ints1
    """Negative for none."""
    entry: Ints1
    x: Floats2
    """(covariate, row)."""
    log_exposure: Floats1
    """Empty if there is none."""
    interaction_start: Ints1
    """(stratum and arm): where its entries begin in the next three."""
    interaction_column: Ints1
    interaction_source: Ints1
    interaction_weight: Floats1
    at_slope: Int
    at_share: Int
    at_compliance_slope: Int
    at_sigma: Int
    at_shape: Int
    at_response: Int
    at_response_slope: Int
    at_cluster_sd: Int
    at_cluster_z: Int
    at_compliance_cluster_sd: Int
    at_compliance_cluster_z: Int
    at_complier_cluster_sd: Int
    at_complier_cluster_z: Int
    at_provider_sd: Int
    at_provider_z: Int
    at_outcome_term: Int
    at_compliance_term: Int
    at_stratum_term: Int


class Block(NamedTuple):
    """One block's place in the data, and its work space."""

    row: int
    unit: int
    arm: int
    strata: np.ndarray
    settings: np.ndarray
    base: np.ndarray
    """(row): what all strata share; first of the predictor, later of its gradient."""
    eta: np.ndarray
    """(k, i): the linear predictor, and later each row's mass in each stratum."""
    terms: np.ndarray
    """(4, k, i): the family's output."""
    d_response: np.ndarray
    odds: np.ndarray
    """(stratum, u), over all strata: the log odds, and later their gradient."""
    share: np.ndarray
    joint: np.ndarray
    """(k, u): the log joint density."""
    posterior: np.ndarray
    total: np.ndarray
    """(u): a logsumexp; first of the odds, later of the joint density."""
    spare: np.ndarray


unpack = unpacker(Data)
_PARTS_OF_WORK = 14


@step
def block_of(d: Any, index: int, space: np.ndarray) -> Any:
    unit, after, arm = d.blocks[index, 0], d.blocks[index, 1], d.blocks[index, 2]
    row, everyone, k = d.unit_start[unit], len(d.takes), d.block_strata[index, 0]
    n, units, size = d.unit_start[after] - row, after - unit, everyone * d.largest_block
    return Block(
        row,
        unit,
        arm,
        d.block_strata[index, 1 : k + 1],
        view(space, 13 * size, (k + 2,)),
        view(space, 0, (n,)),
        view(space, size, (k, n)),
        view(space, 2 * size, (4, k, n)),
        view(space, 6 * size, (k, n)),
        view(space, 7 * size, (everyone, units)),
        view(space, 8 * size, (everyone, units)),
        view(space, 9 * size, (k, units)),
        view(space, 10 * size, (k, units)),
        view(space, 11 * size, (units,)),
        view(space, 12 * size, (units,)),
    )


@step
def work_size(d: Any) -> int:
    return _PARTS_OF_WORK * len(d.takes) * d.largest_block + 2


@step
def set_cells(d: Any, theta: Any, cells: np.ndarray) -> None:
    """Each (group, stratum, arm)'s linear predictor, and a zero for its gradient."""
    for c in range(len(d.cell_design)):
        cells[0, c], cells[1, c] = d.cell_offset[c], 0.0
        for k in range(d.cell_design.shape[1]):
            cells[0, c] += d.cell_design[c, k] * theta[k]


@step
def cell_gradient(d: Any, d_cell: np.ndarray, grad: Any) -> None:
    for c in range(len(d_cell)):
        for k in range(d.cell_design.shape[1]):
            grad[k] += d_cell[c] * d.cell_design[c, k]


@step
def shared_predictor(d: Any, b: Any, theta: Any) -> None:
    fill(b.base, 0.0)
    combine(b.base, d.x, b.row, theta, d.at_slope, 1)
    if d.at_cluster_sd >= 0:
        _add_clusters(b.base, 1.0, d.cluster[b.row :], theta, d.at_cluster_sd, d.at_cluster_z)


@step
def one_predictor(d: Any, b: Any, s: int, arm: int, theta: Any, cell: Any, out: Any) -> None:
    (strata, arms), group, entry = d.takes.shape, d.group[b.row :], d.entry[b.row :]
    if len(cell) == strata * arms:
        shifted(out, b.base, cell[s * arms + arm])
    else:
        for i in range(len(out)):
            out[i] = b.base[i] + cell[(group[i] * strata + s) * arms + arm]
    for i in range(len(out) if d.at_outcome_term >= 0 else 0):
        out[i] += theta[d.at_outcome_term + entry[i] * len(d.amount) + d.takes[s, arm]]
    for i in range(len(out) if d.at_stratum_term >= 0 else 0):
        out[i] += theta[d.at_stratum_term + entry[i] * strata + s]
    for e in range(d.interaction_start[s * arms + arm], d.interaction_start[s * arms + arm + 1]):
        slope = d.interaction_weight[e] * theta[d.interaction_source[e]]
        add(out, slope, d.x[d.interaction_column[e], b.row :])
    if d.at_provider_sd >= 0:
        amount = d.amount[d.takes[s, arm]]
        _add_clusters(out, amount, d.provider[b.row :], theta, d.at_provider_sd, d.at_provider_z)


@step
def linear_predictors(d: Any, b: Any, theta: Any, cell: np.ndarray) -> None:
    shared_predictor(d, b, theta)
    if len(d.log_exposure):
        add(b.base, 1.0, d.log_exposure[b.row :])
    for k in range(len(b.strata)):
        one_predictor(d, b, b.strata[k], b.arm, theta, cell, b.eta[k])


@step
def _add_clusters(out: Any, factor: float, cluster: Any, theta: Any, at_sd: int, at_z: int) -> None:
    sd = factor * math.exp(theta[at_sd])
    for i in range(len(out)):
        out[i] += sd * theta[at_z + cluster[i]] if cluster[i] >= 0 else 0.0


@step
def _cluster_gradient(
    scores: Any, factor: float, cluster: Any, theta: Any, grad: Any, at_sd: int, at_z: int
) -> None:
    sd, total = factor * math.exp(theta[at_sd]), 0.0
    for i in range(len(scores)):
        if cluster[i] >= 0:
            grad[at_z + cluster[i]] += sd * scores[i]
            total += scores[i] * theta[at_z + cluster[i]]
    grad[at_sd] += sd * total


@step
def outcome_densities(d: Any, b: Any, theta: Any, rows_seen: int) -> bool:
    """False if the family's function raised."""
    b.settings[0] = len(b.strata)
    b.settings[1] = theta[d.at_shape] if d.at_shape >= 0 else 0.0
    for k in range(len(b.strata)):
        b.settings[2 + k], cell = 0.0, b.strata[k] * d.takes.shape[1] + b.arm
        for j in range(d.sigma_design.shape[1]):
            b.settings[2 + k] += d.sigma_design[cell, j] * theta[d.at_sigma + j]
    y = d.outcome[b.row :]
    if rows_seen and call_block(d.family_block, y, b.eta, b.terms, b.settings, len(b.base)) != 0:
        return False
    blank_unseen(d, b, rows_seen)
    return True


@step
def blank_unseen(d: Any, b: Any, rows_seen: int) -> None:
    seen = d.seen[b.row :]
    for part in range(4 if rows_seen < len(b.base) else 0):
        for k in range(len(b.strata)):
            for i in range(len(b.base)):
                b.terms[part, k, i] = b.terms[part, k, i] if rows_seen and seen[i] else 0.0


@step
def response_densities(d: Any, b: Any, theta: Any) -> None:
    """Under latent ignorability, having an outcome is data too."""
    seen = d.seen[b.row :]
    fill(b.base, 0.0)
    combine(b.base, d.x, b.row, theta, d.at_response_slope, 1)
    for k in range(len(b.strata)):
        own = theta[d.at_response + d.response_of[b.strata[k], b.arm]]
        for i in range(len(b.base)):
            soft, chance = softplus(own + b.base[i])
            b.terms[VALUE, k, i] += seen[i] * (own + b.base[i]) - soft
            b.d_response[k, i] = seen[i] - chance


@step
def stratum_shares(d: Any, b: Any, theta: Any) -> None:
    free, cluster = len(b.odds) - len(d.tie_offset), d.unit_cluster[b.unit :]
    log_odds(d, b.unit, theta, b.odds[:free])
    if free < len(b.odds):
        shifted(b.odds[free], b.odds[d.tie[0]], d.tie_offset[0])
        add(b.odds[free], 1.0, b.odds[d.tie[1]])
    at_sd, at_z = d.at_complier_cluster_sd, d.at_complier_cluster_z
    for s in range(len(b.odds) if at_sd >= 0 else 0):
        _add_clusters(b.odds[s], d.complies[s], cluster, theta, at_sd, at_z)
    at_sd, at_z = d.at_compliance_cluster_sd, d.at_compliance_cluster_z
    for s in range(len(b.odds) if at_sd >= 0 else 0):
        _add_clusters(b.odds[s], d.uptake[s], cluster, theta, at_sd, at_z)
    varies = len(d.w) > 0 or at_sd >= 0 or d.at_compliance_term >= 0
    shares(b.odds, b.share, b.total, b.spare, varies)


@step
def _sum_out_strata(d: Any, b: Any) -> float:
    """The logsumexp. Leaves each unit's log-likelihood in `total`, and each row's mass in `eta`."""
    unit, repeats, weight = d.unit[b.row :], d.repeats[b.row :], d.unit_weight[b.unit :]
    for k in range(len(b.strata)):
        joint, odds, density = b.joint[k], b.odds[b.strata[k]], b.terms[VALUE, k]
        for u in range(len(joint)):
            joint[u] = odds[u] - b.total[u] + (0.0 if d.shared_strata else density[u])
        for i in range(len(density) if d.shared_strata else 0):
            joint[unit[i] - b.unit] += repeats[i] * density[i] if repeats[i] else 0.0
    softmax(b.joint, b.posterior, b.total, b.spare)
    for k in range(len(b.strata)):
        mass, posterior = b.eta[k], b.posterior[k]
        if d.shared_strata:
            for i in range(len(mass)):
                mass[i] = repeats[i] * posterior[unit[i] - b.unit]
        else:
            for i in range(len(mass)):
                mass[i] = weight[i] * posterior[i]
    total = 0.0
    for u in range(len(b.total)):
        total += weight[u] * (b.total[u] if weight[u] > 0 else 0.0)
    return total


@step
def _share_gradient(d: Any, b: Any, theta: Any, grad: Any) -> None:
    weight, cluster = d.unit_weight[b.unit :], d.unit_cluster[b.unit :]
    at_sd, at_z = d.at_compliance_cluster_sd, d.at_compliance_cluster_z
    for k in range(len(b.strata)):
        add(b.share[b.strata[k]], -1.0, b.posterior[k])
    for s in range(len(b.odds)):
        for u in range(len(b.total)):
            b.odds[s, u] = -weight[u] * b.share[s, u]
        if at_sd >= 0:
            _cluster_gradient(b.odds[s], d.uptake[s], cluster, theta, grad, at_sd, at_z)
        if d.at_complier_cluster_sd >= 0:
            own_sd, own_z = d.at_complier_cluster_sd, d.at_complier_cluster_z
            _cluster_gradient(b.odds[s], d.complies[s], cluster, theta, grad, own_sd, own_z)
    free = len(b.odds) - len(d.tie_offset)
    for s in d.tie:
        add(b.odds[s], 1.0, b.odds[free])
    log_odds_gradient(d, b.unit, b.odds[:free], grad)


@step
def weigh(mass: np.ndarray, derivative: np.ndarray) -> float:
    """derivative *= mass, and their sum. A stratum with no mass may have overflowed."""
    total = 0.0
    for i in range(len(mass)):
        own = derivative[i]
        derivative[i] = mass[i] * (own if mass[i] != 0 else 0.0)
        total += derivative[i]
    return total


@step
def outcome_gradient(d: Any, b: Any, theta: Any, grad: Any, d_cell: np.ndarray) -> None:
    (strata, arms), group = d.takes.shape, d.group[b.row :]
    for k in range(len(b.strata)):
        s, scores = b.strata[k], b.terms[D_ETA, k]
        total = weigh(b.eta[k], scores)
        if len(d_cell) == strata * arms:
            d_cell[s * arms + b.arm] += total
        else:
            for i in range(len(scores)):
                d_cell[(group[i] * strata + s) * arms + b.arm] += scores[i]
        for e in range(
            d.interaction_start[s * arms + b.arm], d.interaction_start[s * arms + b.arm + 1]
        ):
            pull = dot(scores, d.x[d.interaction_column[e], b.row :])
            grad[d.interaction_source[e]] += d.interaction_weight[e] * pull
        if d.at_provider_sd >= 0:
            amount, provider = d.amount[d.takes[s, b.arm]], d.provider[b.row :]
            _cluster_gradient(
                scores, amount, provider, theta, grad, d.at_provider_sd, d.at_provider_z
            )
        if k:
            add(b.terms[D_ETA, 0], 1.0, scores)
        if d.at_sigma >= 0:
            total = weigh(b.eta[k], b.terms[D_SIGMA, k])
            for j in range(d.sigma_design.shape[1]):
                grad[d.at_sigma + j] += d.sigma_design[s * arms + b.arm, j] * total
        if d.at_shape >= 0:
            grad[d.at_shape] += weigh(b.eta[k], b.terms[D_SHAPE, k])
    scores, cluster = b.terms[D_ETA, 0], d.cluster[b.row :]
    pull_back(scores, d.x, b.row, grad, d.at_slope, 1)
    if d.at_cluster_sd >= 0:
        _cluster_gradient(scores, 1.0, cluster, theta, grad, d.at_cluster_sd, d.at_cluster_z)


@step
def response_gradient(d: Any, b: Any, grad: Any) -> None:
    for k in range(len(b.strata)):
        grad[d.at_response + d.response_of[b.strata[k], b.arm]] += weigh(b.eta[k], b.d_response[k])
        pull_back(b.d_response[k], d.x, b.row, grad, d.at_response_slope, 1)


@step
def write_detail(d: Any, b: Any, detail: np.ndarray) -> None:
    units, own = d.unit[b.row :], detail[b.row :]
    for k in range(len(b.strata) + 1):
        values, column = (b.posterior[k - 1], b.strata[k - 1] + 1) if k else (b.total, 0)
        for i in range(len(b.base)):
            own[i, column] = values[units[i] - b.unit if d.shared_strata else i]
    for i in range(len(b.base) if d.shared_strata else 0):
        row, unit = b.row + i, units[i]
        if d.unit_start[unit + 1] - d.unit_start[unit] > 1 or d.repeats[row] > 1:
            # Within a shared stratum, a member's density is conditional on the others.
            others = 0.0
            for k in range(len(b.strata)):
                others += math.exp(b.joint[k, unit - b.unit] - own[i, 0] - b.terms[VALUE, k, i])
            own[i, 0] = -math.log(others)


@step
def mix(d: Any, b: Any, theta: Any) -> float:
    """The block's log-likelihood, once the outcome's densities are in `terms`."""
    if d.at_response >= 0:
        response_densities(d, b, theta)
    stratum_shares(d, b, theta)
    return _sum_out_strata(d, b)


@step
def mixture_gradient(d: Any, b: Any, theta: Any, grad: Any, d_cell: np.ndarray) -> None:
    _share_gradient(d, b, theta, grad)
    outcome_gradient(d, b, theta, grad, d_cell)
    if d.at_response >= 0:
        response_gradient(d, b, grad)


@likelihood_kernel()
def log_likelihood(theta: Any, grad: Any, table: Any, wants_detail: int, detail_at: Any) -> float:
    d = unpack(table)
    used, total = work_size(d), 0.0
    space = np.empty(used + 2 * len(d.cell_design))
    cells = view(space, used, (2, len(d.cell_design)))
    set_cells(d, theta, cells)
    for index in range(len(d.blocks)):
        b = block_of(d, index, space)
        linear_predictors(d, b, theta, cells[0])
        if not outcome_densities(d, b, theta, d.blocks[index, 3]):
            raise RuntimeError
        total += mix(d, b, theta)
        if wants_detail:
            write_detail(d, b, carray(detail_at, (len(d.unit), len(d.takes) + 1)))
        mixture_gradient(d, b, theta, grad, cells[1])
    cell_gradient(d, cells[1], grad)
    # Reading `space` last keeps it alive under the views above.
    space[0] = total
    return space[0]
