"""graph.py's log-likelihood and gradient for the paper's models, as passes over blocks of people.

A block's participants share a pattern of visits, but for any gaps of their own, and fit the same
classes. Neighbouring classes with one exposure form a run, whose residuals they share, so a further
class costs one dot product. `k` counts a block's classes, `i` its participants, `j` and `h` the
visits, and `a` a person's gaps.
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
    step,
    unpacker,
    view,
)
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
    softmax,
    total_of,
)
from cace_pymc.likelihoods.trajectory import covariance, gaps, shifts
from cace_pymc.likelihoods.trajectory.covariance import (
    MATRICES,
    add_pattern_gradient,
    covariance_gradient,
    matrices,
    set_covariance,
    set_precision,
)
from cace_pymc.likelihoods.trajectory.gaps import gap_of, has_gaps, invert_gaps
from cace_pymc.likelihoods.trajectory.shifts import set_shifts, shift_gradient


class Data(NamedTuple):
    centre: Floats1
    """Subtracted from outcomes and class means alike, so that sums of squares keep precision."""
    outcome: Floats2
    """(visit, participant), less `centre`."""
    patterns: Ints2
    pattern_blocks: Ints1
    gap_visits: Ints1
    gap_start: Ints1
    """Where each participant's begin in `gap_visits`."""
    inverse_start: Ints1
    most_gaps: Int
    """In one block."""
    block_start: Ints1
    block_classes: Ints2
    """How many classes fit each block, and then which."""
    starts_run: Ints2
    """(block, k)."""
    largest_block: Int
    exposures: Floats3
    offsets: Floats1
    exposure_of: Ints2
    """(class, participant): an index into `exposures`."""
    is_uniform: Ints1
    """Whether all of a block's participants have the same exposures."""
    unit_entry: Ints1
    x: Floats2
    w: Floats2
    wishart: Floats3
    """The unit triangular factor of the Wishart prior's matrix, and its inverse."""
    at_visit_mean: Int
    at_class_mean: Int
    at_effect: Int
    at_slope: Int
    at_share: Int
    at_compliance_slope: Int
    at_sigma: Int
    at_partial_correlation: Int
    at_precision_diagonal: Int
    at_precision_root: Int
    at_outcome_term: Int
    at_compliance_term: Int


class Means(NamedTuple):
    effect: np.ndarray
    """(exposure, visit)."""
    d_effect: np.ndarray
    mean: np.ndarray
    """(class, visit), untreated."""
    pulled: np.ndarray
    """The same, times the pattern's precision."""
    residual_sum: np.ndarray
    mass: np.ndarray
    """(class): with `residual_sum`, totals over the pattern, weighted by posterior probability."""


class Block(NamedTuple):
    """One block's place in the data, and its work space."""

    first: int
    is_uniform: int
    classes: np.ndarray
    starts_run: np.ndarray
    residual: np.ndarray
    """(k, j, i), for each k that starts a run: the outcome less covariates and effects."""
    pulled: np.ndarray
    """The same, times the precision."""
    odds: np.ndarray
    """(class, i), over all classes: the log odds, and later their gradient."""
    share: np.ndarray
    joint: np.ndarray
    """(k, i)."""
    posterior: np.ndarray
    total: np.ndarray
    """(i): a logsumexp; first of the odds, later of the joint density."""
    spare: np.ndarray
    run_mass: np.ndarray


unpack = unpacker(Data)


@step
def _means(d: Any, theta: Any, space: np.ndarray, at: int) -> Any:
    exposures, classes, m = len(d.exposures), len(d.exposure_of), len(d.centre)
    effects = view(space, at, (2, exposures, m))
    own = view(space, at + effects.size, (4, classes, m))
    set_shifts(d, theta, effects)
    for c in range(classes):
        for j in range(m):
            own[0, c, j] = theta[d.at_class_mean + c * m + j] - d.centre[j]
            own[0, c, j] += theta[d.at_visit_mean + j] if d.at_visit_mean >= 0 else 0.0
    mass = view(space, at + effects.size + 3 * classes * m, (classes,))
    return Means(effects[0], effects[1], own[0], own[1], own[2], mass)


@step
def _start_pattern(means: Any, precision: np.ndarray) -> None:
    for c in range(len(means.mass)):
        means.mass[c] = 0.0
        for j in range(len(precision)):
            means.pulled[c, j], means.residual_sum[c, j] = dot(precision[j], means.mean[c]), 0.0


@step
def _block(d: Any, index: int, space: np.ndarray, at: int) -> Any:
    first, k = d.block_start[index], d.block_classes[index, 0]
    n, everyone, m = d.block_start[index + 1] - first, len(d.exposure_of), len(d.centre)
    size = everyone * n
    return Block(
        first,
        d.is_uniform[index],
        d.block_classes[index, 1 : k + 1],
        d.starts_run[index],
        view(space, at + 7 * size, (k, m, n)),
        view(space, at + (7 + m) * size, (k, m, n)),
        view(space, at, (everyone, n)),
        view(space, at + size, (everyone, n)),
        view(space, at + 2 * size, (k, n)),
        view(space, at + 3 * size, (k, n)),
        view(space, at + 4 * size, (n,)),
        view(space, at + 5 * size, (n,)),
        view(space, at + 6 * size, (n,)),
    )


@step
def _residuals(d: Any, b: Any, k: int, theta: Any, effect: np.ndarray) -> None:
    m, exposure = len(d.centre), d.exposure_of[b.classes[k], b.first :]
    for j in range(m):
        out, y = b.residual[k, j], d.outcome[j, b.first :]
        fill(out, effect[exposure[0], j])
        for i in range(0 if b.is_uniform else len(out)):
            out[i] = effect[exposure[i], j]
        combine(out, d.x, b.first, theta, d.at_slope + j, m)
        for i in range(len(out) if d.at_outcome_term >= 0 else 0):
            out[i] += theta[d.at_outcome_term + d.unit_entry[b.first + i] * m + j]
        for i in range(len(out)):
            out[i] = y[i] - out[i]


@step
def _joint_densities(d: Any, b: Any, theta: Any, means: Any, precision: np.ndarray) -> None:
    m, run, of_run = len(precision), 0, b.spare
    for k in range(len(b.classes)):
        c, joint = b.classes[k], b.joint[k]
        if b.starts_run[k]:
            run = k
            _residuals(d, b, k, theta, means.effect)
            fill(of_run, 0.0)
            for j in range(m):
                fill(b.pulled[k, j], 0.0)
                combine(b.pulled[k, j], b.residual[k], 0, precision[j], 0, 1)
                add_products(of_run, -0.5, b.pulled[k, j], b.residual[k, j])
        odds, of_class = b.odds[c], -0.5 * dot(means.pulled[c], means.mean[c])
        for i in range(len(joint)):
            joint[i] = odds[i] - b.total[i] + of_run[i] + of_class
        combine(joint, b.residual[run], 0, means.pulled[c], 0, 1)


@step
def _fills(d: Any, b: Any, i: int, space: np.ndarray) -> Any:
    """(a, k): what each class adds to the residual at each of a person's gaps."""
    first, after = d.gap_start[b.first + i], d.gap_start[b.first + i + 1]
    start = (first - d.gap_start[b.first]) * len(b.classes)
    # Numba returns a view only inside a tuple.
    return (view(space, start, (after - first, len(b.classes))),)


@step
def _gap_densities(d: Any, b: Any, means: Any, inverses: Any, fills: Any, pulls: Any) -> None:
    """`spare` holds the gaps' constants."""
    for i in range(len(b.total)):
        visits, inverse = gap_of(d, b.first + i, inverses)
        filled, run = _fills(d, b, i, fills)[0], 0
        pull = view(pulls, 0, filled.shape)
        for k in range(len(b.classes) if len(visits) else 0):
            run = k if b.starts_run[k] else run
            for a in range(len(visits)):
                pull[a, k] = b.pulled[run, visits[a], i] - means.pulled[b.classes[k], visits[a]]
            gain = b.spare[i]
            for a in range(len(visits)):
                value = 0.0
                for other in range(len(visits)):
                    value -= inverse[a, other] * pull[other, k]
                filled[a, k] = value
                gain -= 0.5 * value * pull[a, k]
            b.joint[k, i] += gain


@step
def _fill_run(d: Any, b: Any, run: int, after: int, means: Any, c: Any, fills: Any) -> None:
    """Fill the run's residuals with its mean fill, and total each class's departure from that."""
    for i in range(len(b.total)):
        filled, mass = _fills(d, b, i, fills)[0], b.run_mass[i]
        visits = d.gap_visits[d.gap_start[b.first + i] :]
        for a in range(len(filled) if mass > 0 else 0):
            mean, visit = 0.0, visits[a]
            for k in range(run, after):
                mean += b.posterior[k, i] * filled[a, k]
            mean /= mass
            b.residual[run, visit, i] += mean
            for j in range(len(c.precision)):
                b.pulled[run, j, i] += mean * c.precision[visit, j]
            for k in range(run, after if after > run + 1 else run):
                filled[a, k] -= mean
                means.residual_sum[b.classes[k], visit] += b.posterior[k, i] * filled[a, k]
            for other in range(a + 1 if after > run + 1 else 0):
                spread = 0.0
                for k in range(run, after):
                    spread += b.posterior[k, i] * filled[a, k] * filled[other, k]
                c.scatter[visit, visits[other]] += spread


@step
def _run_gradient(
    d: Any, b: Any, run: int, after: int, means: Any, c: Any, fills: Any, grad: Any
) -> None:
    """For the block's classes from `run` to before `after`."""
    m, exposure = len(d.centre), d.exposure_of[b.classes[run], b.first :]
    residual, score = b.residual[run], b.spare
    fill(b.run_mass, 0.0)
    for k in range(run, after):
        add(b.run_mass, 1.0, b.posterior[k])
    if has_gaps(d, b.first, len(score)):
        _fill_run(d, b, run, after, means, c, fills)
    for k in range(run, after):
        means.mass[b.classes[k]] += total_of(b.posterior[k])
        pull_back(b.posterior[k], residual, 0, means.residual_sum[b.classes[k]], 0, 1)
    for j in range(m):
        for i in range(len(score)):
            score[i] = b.run_mass[i] * residual[j, i]
        pull_back(score, residual[: j + 1], 0, c.scatter[j], 0, 1)
        for i in range(len(score)):
            score[i] = b.run_mass[i] * b.pulled[run, j, i]
        for k in range(run, after):
            add(score, -means.pulled[b.classes[k], j], b.posterior[k])
        pull_back(score, d.x, b.first, grad, d.at_slope + j, m)
        if b.is_uniform:
            means.d_effect[exposure[0], j] += total_of(score)
        for i in range(0 if b.is_uniform else len(score)):
            means.d_effect[exposure[i], j] += score[i]


@step
def _block_gradient(d: Any, b: Any, means: Any, c: Any, fills: Any, grad: Any) -> None:
    after = len(b.classes)
    for s in range(len(b.odds)):
        for i in range(len(b.total)):
            b.odds[s, i] = -b.share[s, i]
    for k in range(len(b.classes) - 1, -1, -1):
        add(b.odds[b.classes[k]], 1.0, b.posterior[k])
        if b.starts_run[k]:
            _run_gradient(d, b, k, after, means, c, fills, grad)
            after = k
    log_odds_gradient(d, b.first, b.odds, grad)


@step
def _mean_gradient(d: Any, means: Any, c: Any, grad: Any) -> None:
    """Also moves the pattern's scatter from around zero to around each class's mean."""
    for s in range(len(means.mass)):
        mean, summed, mass = means.mean[s], means.residual_sum[s], means.mass[s]
        for j in range(len(mean) if mass != 0 else 0):
            value = dot(c.precision[j], summed) - mass * means.pulled[s, j]
            grad[d.at_class_mean + s * len(mean) + j] += value
            if d.at_visit_mean >= 0:
                grad[d.at_visit_mean + j] += value
            for h in range(j + 1):
                c.scatter[j, h] += (mass * mean[j] - summed[j]) * mean[h] - mean[j] * summed[h]


@step
def _write_detail(d: Any, b: Any, constant: float, detail: np.ndarray) -> None:
    for i in range(len(b.total)):
        entry = d.unit_entry[b.first + i]
        detail[entry, 0] = constant + b.total[i]
        for k in range(len(b.classes)):
            detail[entry, b.classes[k] + 1] = b.posterior[k, i]


@likelihood_kernel(covariance, gaps, shifts)
def log_likelihood(theta: Any, grad: Any, table: Any, wants_detail: int, detail_at: Any) -> float:
    d = unpack(table)
    (classes, n), m = d.exposure_of.shape, len(d.centre)
    at_means = MATRICES * m * m
    at_inverses = at_means + (2 * len(d.exposures) + 4 * classes) * m
    at_pulls = at_inverses + d.inverse_start[n]
    at_fills = at_pulls + m * classes
    at_block = at_fills + d.most_gaps * classes
    space = np.empty(at_block + (7 + 2 * m) * classes * d.largest_block)
    c, means, total = matrices(space, m), _means(d, theta, space, at_means), 0.0
    inverses, pulls = view(space, at_inverses, (1,)), view(space, at_pulls, (1,))
    fills = view(space, at_fills, (1,))
    set_covariance(d, theta, c)
    for pattern in range(len(d.patterns)):
        constant, people = set_precision(c, d.patterns[pattern]), 0
        _start_pattern(means, c.precision)
        for index in range(d.pattern_blocks[pattern], d.pattern_blocks[pattern + 1]):
            b = _block(d, index, space, at_block)
            log_odds(d, b.first, theta, b.odds)
            shares(b.odds, b.share, b.total, b.spare, len(d.w) > 0 or d.at_compliance_term >= 0)
            _joint_densities(d, b, theta, means, c.precision)
            if has_gaps(d, b.first, len(b.total)):
                invert_gaps(d, b.first, c, inverses, b.spare)
                _gap_densities(d, b, means, inverses, fills, pulls)
            softmax(b.joint, b.posterior, b.total, b.spare)
            total += total_of(b.total) + constant * len(b.total)
            people += len(b.total)
            if wants_detail:
                _write_detail(d, b, constant, carray(detail_at, (n, classes + 1)))
            _block_gradient(d, b, means, c, fills, grad)
        _mean_gradient(d, means, c, grad)
        add_pattern_gradient(c, people)
    shift_gradient(d, means.d_effect, grad)
    covariance_gradient(d, theta, c, grad)
    # Reading `space` last keeps it alive under the views above.
    space[0] = total
    return space[0]
