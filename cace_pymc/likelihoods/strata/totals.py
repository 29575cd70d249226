"""`StrataMixture.stratum_totals` for one draw, from the kernel's passes; for large trials."""

from typing import Any

import numpy as np

from cace_pymc.likelihoods.abi import (
    Floats1,
    Int,
    extended,
    likelihood_kernel,
    step,
    unpacker,
    view,
)
from cace_pymc.likelihoods.arithmetic import exp, softplus
from cace_pymc.likelihoods.passes import dot, fill
from cace_pymc.likelihoods.strata import kernel

LINKS = ("identity", "log", "logit")
_LARGEST_LOG_MEAN = 35.0  # as in families/links.py
Data = extended(kernel.Data, link=Int, population=Floats1)
unpack = unpacker(Data)


@step
def _to_means(link: int, eta: np.ndarray) -> None:
    for i in range(len(eta) if link == 1 else 0):
        eta[i] = exp(min(max(eta[i], -_LARGEST_LOG_MEAN), _LARGEST_LOG_MEAN))
    for i in range(len(eta) if link == 2 else 0):
        eta[i] = softplus(eta[i])[1]


@step
def _add_block(d: Any, b: Any, theta: Any, cell: np.ndarray, out: Any) -> None:
    (strata, arms), mean, mass = d.takes.shape, b.eta[0], b.terms[0, 0]
    group, population = d.group[b.row :], d.population[b.row :]
    unit, is_one_group = d.unit[b.row :], len(cell) == strata * arms
    for s in range(strata):
        for i in range(len(mass)):
            mass[i] = population[i] * b.share[s, unit[i] - b.unit if d.shared_strata else i]
        for arm in range(arms + 1):
            if arm < arms:
                kernel.one_predictor(d, b, s, arm, theta, cell, mean)
                _to_means(d.link, mean)
            else:
                fill(mean, 1.0)
            if is_one_group:
                out[s * (arms + 1) + arm] += dot(mass, mean)
            for i in range(0 if is_one_group else len(mass)):
                out[(group[i] * strata + s) * (arms + 1) + arm] += mass[i] * mean[i]


@likelihood_kernel(kernel)
def totals(theta: Any, out: Any, table: Any, wants_detail: int, detail: Any) -> float:
    """Adds to `out`, which is (group, stratum, arm), with the stratum's share after the arms."""
    d = unpack(table)
    used = kernel.work_size(d)
    space = np.empty(used + 2 * len(d.cell_design))
    cells = view(space, used, (2, len(d.cell_design)))
    kernel.set_cells(d, theta, cells)
    for index in range(len(d.blocks)):
        b = kernel.block_of(d, index, space)
        kernel.shared_predictor(d, b, theta)
        kernel.stratum_shares(d, b, theta)
        _add_block(d, b, theta, cells[0], out)
    # Reading `space` last keeps it alive under the views above.
    return space[used]
