"""The outcome's passes for a family with a profile: a tilted distribution, or hazards by interval.

They work on runs of rows in one group, which share a profile. They read rows only from their own
fields, which an integral repeats for each of its nodes.
"""

import math
from typing import Any

import numpy as np

from cace_pymc.likelihoods.abi import (
    Floats1,
    Floats2,
    Int,
    Ints1,
    extended,
    routine,
    step,
    view,
)
from cace_pymc.likelihoods.arithmetic import exp, log, softplus
from cace_pymc.likelihoods.passes import add, combine, dot, fill, pull_back
from cace_pymc.likelihoods.strata import kernel

VALUE, D_ETA, FIRST, SECOND = range(4)
"""A block's `terms`. The last two carry what the profile's gradient needs."""
_SMALL_HAZARD, _SMALLEST = 0.02, 1e-300

Data = extended(
    kernel.Data,
    profile_offset=Floats1,
    profile_place=Ints1,
    profile_source=Ints1,
    profile_value=Floats1,
    bin=Ints1,
    is_binned=Floats1,
    profile_group=Ints1,
    cause_x=Floats2,
    scores=Floats1,
    widths=Floats1,
    before=Floats1,
    jump=Floats1,
    is_of_interest=Floats1,
    at_cause_slope=Int,
)


@step
def depth(d: Any) -> int:
    """How many numbers the passes keep for each row and stratum."""
    return max(len(d.scores), 1)


@step
def set_profiles(d: Any, theta: Any, profiles: np.ndarray) -> None:
    """(4, cell, bin): log chances, or hazard ratios and the hazard before; then their gradients."""
    bins = len(d.profile_offset)
    for c in range(profiles.shape[1]):
        for m in range(bins):
            profiles[0, c, m], profiles[2, c, m], profiles[3, c, m] = d.profile_offset[m], 0.0, 0.0
    flat = view(profiles, 0, (profiles[0].size,))
    for j in range(len(d.profile_place)):
        flat[d.profile_place[j]] += d.profile_value[j] * theta[d.profile_source[j]]
    for c in range(profiles.shape[1] if len(d.widths) else 0):
        so_far = 0.0
        for m in range(len(d.widths)):
            profiles[0, c, m], profiles[1, c, m] = exp(profiles[0, c, m]), so_far
            so_far += profiles[0, c, m] * d.widths[m]


@step
def profile_gradient(d: Any, profiles: np.ndarray, grad: Any) -> None:
    for c in range(profiles.shape[1] if len(d.widths) else 0):
        later = 0.0
        for m in range(len(d.widths) - 1, -1, -1):
            profiles[2, c, m] += later * profiles[0, c, m] * d.widths[m]
            later += profiles[3, c, m]
    flat = view(profiles, 2 * profiles[0].size, (profiles[0].size,))
    for j in range(len(d.profile_place)):
        grad[d.profile_source[j]] += d.profile_value[j] * flat[d.profile_place[j]]


@routine
def _exponentiate(values: np.ndarray) -> None:
    for i in range(len(values)):
        values[i] = exp(values[i])


@step
def _tilted(d: Any, b: Any, k: int, first: int, after: int, profile: Any, space: Any) -> None:
    """Leaves each bin's unnormalised chance in `space`, and the inverse of their sum in FIRST."""
    eta, bin, z = b.eta[k, first:after], d.bin[b.row + first :], d.scores
    value, mean = b.terms[VALUE, k, first:after], b.terms[D_ETA, k, first:after]
    norm, top = b.terms[FIRST, k, first:after], b.terms[SECOND, k, first:after]
    # Each run has a contiguous part, since short loops of exp do not vectorise.
    kept = view(space, first * len(z), (len(z), after - first))
    highest, low, high = -math.inf, z[0], z[len(z) - 1]
    for m in range(len(z)):
        highest = max(highest, profile[m])
    for i in range(len(eta)):
        top[i] = highest + eta[i] * (high if eta[i] > 0 else low)
    fill(norm, 0.0)
    fill(mean, 0.0)
    for m in range(len(z)):
        level, score, own = profile[m], z[m], kept[m]
        for i in range(len(eta)):
            own[i] = level + eta[i] * score - top[i]
    _exponentiate(view(kept, 0, (kept.size,)))
    for m in range(len(z)):
        add(norm, 1.0, kept[m])
        add(mean, z[m], kept[m])
    for i in range(len(eta)):
        value[i] = -top[i] - (log(norm[i]) if norm[i] > _SMALLEST else math.nan)
        norm[i] = 1.0 / norm[i]
    for i in range(len(eta)):
        value[i] += profile[bin[i]] + eta[i] * z[bin[i]]
        mean[i] = z[bin[i]] - mean[i] * norm[i]


@routine
def _of_event(hazard: np.ndarray, jump: np.ndarray, value: np.ndarray) -> None:
    """log(1 - exp(-hazard)) where there is an event; `hazard` becomes its derivative in logs."""
    for i in range(len(hazard)):
        u = hazard[i]
        series = u * (
            1 - u / 2 * (1 - u / 3 * (1 - u / 4 * (1 - u / 5 * (1 - u / 6 * (1 - u / 7)))))
        )
        outlasts = exp(-u)
        chance = series if u < _SMALL_HAZARD else 1.0 - outlasts
        own = log(chance) if chance > _SMALLEST else -math.inf
        value[i] = own if jump[i] > 0 else 0.0
        hazard[i] = u * outlasts / chance if jump[i] > 0 else 0.0


@step
def _hazards(d: Any, b: Any, k: int, first: int, after: int, ratio: Any, earlier: Any) -> None:
    """Leaves the derivatives for a row's own interval in FIRST, and for `earlier` in SECOND."""
    eta, row = b.eta[k, first:after], b.row + first
    bin, before, jump = d.bin[row:], d.before[row:], d.jump[row:]
    value, d_eta = b.terms[VALUE, k, first:after], b.terms[D_ETA, k, first:after]
    own, rate = b.terms[FIRST, k, first:after], b.terms[SECOND, k, first:after]
    for i in range(len(eta)):
        rate[i] = -exp(eta[i])
    for i in range(len(eta)):
        d_eta[i] = -rate[i] * ratio[bin[i]] * jump[i]
    _of_event(d_eta, jump, value)
    for i in range(len(eta)):
        within, whole = rate[i] * ratio[bin[i]] * before[i], rate[i] * earlier[bin[i]]
        own[i] = d_eta[i] + within
        value[i] += within + whole
        d_eta[i] = own[i] + whole


@step
def _causes(d: Any, b: Any, k: int, first: int, after: int, profile: Any, score: Any) -> None:
    """Adds the log chance of each event's cause, and leaves its derivative in `score`."""
    row, value, shift = b.row + first, b.terms[VALUE, k, first:after], b.base[first:after]
    bin, jump, is_own, odds = d.bin[row:], d.jump[row:], d.is_of_interest[row:], score[first:after]
    for i in range(len(odds)):
        odds[i] = profile[len(d.widths) + bin[i]] + shift[i]
    for i in range(len(odds)):
        soft, chance = softplus(odds[i])
        value[i] += is_own[i] * odds[i] - soft if jump[i] > 0 else 0.0
        odds[i] = is_own[i] - chance if jump[i] > 0 else 0.0


@step
def _run(d: Any, b: Any, k: int, first: int) -> tuple[int, int]:
    """Where this run of rows in one group ends, and its cell in stratum k."""
    (strata, arms), group, after = d.takes.shape, d.profile_group[b.row :], len(b.base)
    if len(d.cell_design) > strata * arms:
        after = first + 1
        while after < len(b.base) and group[after] == group[first]:
            after += 1
    return after, (group[first] * strata + b.strata[k]) * arms + b.arm


@step
def outcome_densities(d: Any, b: Any, theta: Any, profiles: Any, kept: Any) -> None:
    if len(d.is_of_interest):
        fill(b.base, 0.0)
        combine(b.base, d.cause_x, b.row, theta, d.at_cause_slope, 1)
    for k in range(len(b.strata)):
        first = 0
        while first < len(b.base):
            after, c = _run(d, b, k, first)
            if len(d.widths):
                _hazards(d, b, k, first, after, profiles[0, c], profiles[1, c])
            else:
                _tilted(d, b, k, first, after, profiles[0, c], kept[k])
            if len(d.is_of_interest):
                _causes(d, b, k, first, after, profiles[0, c], kept[k, 0])
            first = after


@step
def add_to_profiles(d: Any, b: Any, profiles: Any, kept: Any, grad: Any) -> None:
    bin, seen = d.bin[b.row :], d.is_binned[b.row :]
    for k in range(len(b.strata)):
        mass, own, other, first = b.eta[k], b.terms[FIRST, k], b.terms[SECOND, k], 0
        kernel.weigh(mass, own)
        kernel.weigh(mass, other)
        if len(d.is_of_interest):
            kernel.weigh(mass, kept[k, 0])
            pull_back(kept[k, 0], d.cause_x, b.row, grad, d.at_cause_slope, 1)
        while first < len(mass):
            after, c = _run(d, b, k, first)
            d_profile, d_earlier = profiles[2, c], profiles[3, c]
            for i in range(first, after if len(d.widths) else first):
                d_profile[bin[i]] += own[i]
                d_earlier[bin[i]] += other[i]
            for i in range(first, after if len(d.is_of_interest) else first):
                d_profile[len(d.widths) + bin[i]] += kept[k, 0, i]
            for i in range(first, after if len(d.scores) else first):
                d_profile[bin[i]] += mass[i] * seen[i]
            chances = view(kept[k], first * len(d.scores), (len(d.scores), after - first))
            for m in range(len(d.scores)):
                d_profile[m] -= dot(own[first:after], chances[m])
            first = after
