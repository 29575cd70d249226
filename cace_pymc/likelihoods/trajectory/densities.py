"""general_kernel.py's passes over the outcomes of a block, on its k-th path.

Each adds the log density to `joint[k]`, and leaves its derivative in each mean in `score[k]`.
"""

import math
from typing import Any

import numpy as np

from cace_pymc.likelihoods.abi import routine, step
from cace_pymc.likelihoods.arithmetic import exp, log, normal_tails
from cace_pymc.likelihoods.passes import add_products, combine, dot, fill, pull_back, total_of
from cace_pymc.likelihoods.trajectory.gaps import fill_gaps, has_gaps


@step
def _log_scale(d: Any, b: Any, k: int, j: int, theta: Any) -> float:
    c, total = d.class_of[b.paths[k]], 0.0
    if d.at_sd_ratio >= 0 and c > 0:
        total += theta[d.at_sd_ratio + c - 1]
    if d.at_treated_sd_ratio >= 0 and d.treated[b.slot + k, j]:
        total += theta[d.at_treated_sd_ratio + j]
    return total


@step
def normal(d: Any, b: Any, k: int, theta: Any, c: Any, inverses: np.ndarray) -> None:
    """Also turns `mean[k]` into residuals over their scales."""
    residual, joint, precision = b.mean[k], b.joint[k], c.precision
    for j in range(len(residual)):
        log_scale, y = _log_scale(d, b, k, j, theta), d.outcome[j, b.first :]
        inverse, own, seen = exp(-log_scale), residual[j], d.seen[j, b.first :]
        for i in range(len(own)):
            own[i] = (y[i] - own[i]) * inverse
            joint[i] -= seen[i] * log_scale
    if has_gaps(d, b.first, len(joint)):
        fill_gaps(d, b.first, precision, inverses, residual, c.work[0])
    for j in range(len(residual)):
        score, inverse = b.score[k, j], exp(-_log_scale(d, b, k, j, theta))
        fill(score, 0.0)
        combine(score, residual, 0, precision[j], 0, 1)
        add_products(joint, -0.5, score, residual[j])
        for i in range(len(score)):
            score[i] *= inverse


@step
def normal_gradient(d: Any, b: Any, k: int, theta: Any, scatter: np.ndarray, grad: Any) -> None:
    residual, posterior, c = b.mean[k], b.posterior[k], d.class_of[b.paths[k]]
    for j in range(len(residual)):
        fill(b.spare, 0.0)
        add_products(b.spare, 1.0, posterior, residual[j])
        pull_back(b.spare, residual[: j + 1], 0, scatter[j], 0, 1)
        if max(d.at_sd_ratio, d.at_treated_sd_ratio) >= 0:
            value = dot(b.spare, b.score[k, j]) * exp(_log_scale(d, b, k, j, theta))
            value -= dot(posterior, d.seen[j, b.first :])
            if d.at_sd_ratio >= 0 and c > 0:
                grad[d.at_sd_ratio + c - 1] += value
            if d.at_treated_sd_ratio >= 0 and d.treated[b.slot + k, j]:
                grad[d.at_treated_sd_ratio + j] += value


@routine
def _at_levels(sign: float, probit: float, sd: float, level: Any, weight: Any, mills: Any) -> None:
    """Multiply `weight` by an outcome's probability at each level; `mills` is its log's slope."""
    for q in range(len(level)):
        chance, _, height = normal_tails(sign * (probit + sd * level[q]))
        weight[q] *= chance
        mills[q] = sign * height / (chance + 1e-300)


@step
def _is_like_the_last(d: Any, b: Any, k: int, i: int) -> bool:
    same = i > 0
    for j in range(len(b.base) * same):
        same &= d.seen[j, b.first + i] == d.seen[j, b.first + i - 1]
        same &= d.outcome[j, b.first + i] == d.outcome[j, b.first + i - 1]
        same &= b.mean[k, j, i] == b.mean[k, j, i - 1]
    return same


@step
def binary(d: Any, b: Any, k: int, theta: Any, work: np.ndarray) -> None:
    """`work` is (visit + 2, level). The derivative in the correlation goes in `d_shape[k]`."""
    sd, visits, value = exp(0.5 * theta[d.at_level_correlation]), len(b.base), 0.0
    stretch, level, weight, tilted = math.sqrt(1 + sd * sd), d.levels[0], work[-1], work[-2]
    for i in range(len(b.total)):
        if _is_like_the_last(d, b, k, i):
            for j in range(visits):
                b.score[k, j, i] = b.score[k, j, i - 1]
            b.joint[k, i], b.d_shape[k, i] = b.joint[k, i] + value, b.d_shape[k, i - 1]
            continue
        for q in range(len(level)):
            weight[q] = d.levels[1, q]
        for j in range(visits):
            if d.seen[j, b.first + i]:
                sign = 2.0 * d.outcome[j, b.first + i] - 1.0
                _at_levels(sign, stretch * b.mean[k, j, i], sd, level, weight, work[j])
        total, d_shape = total_of(weight), 0.0
        value, inverse = (log(total), 1 / total) if total > 1e-300 else (-math.inf, 0.0)
        for q in range(len(level)):
            tilted[q] = weight[q] * level[q]
        for j in range(visits):
            pull = dot(weight, work[j]) * inverse if d.seen[j, b.first + i] else 0.0
            b.score[k, j, i] = stretch * pull
            d_shape += pull * b.mean[k, j, i] * sd / stretch
            d_shape += dot(tilted, work[j]) * inverse if d.seen[j, b.first + i] else 0.0
        b.joint[k, i], b.d_shape[k, i] = b.joint[k, i] + value, 0.5 * sd * d_shape
