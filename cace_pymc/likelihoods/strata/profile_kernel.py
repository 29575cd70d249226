"""kernel.py for a family with a profile. Only the outcome's passes differ."""

from typing import Any

import numpy as np
from numba import carray

from cace_pymc.likelihoods.abi import likelihood_kernel, unpacker, view
from cace_pymc.likelihoods.strata import kernel, profile_passes

Data = profile_passes.Data
unpack = unpacker(Data)


@likelihood_kernel(kernel, profile_passes)
def log_likelihood(theta: Any, grad: Any, table: Any, wants_detail: int, detail_at: Any) -> float:
    d = unpack(table)
    used, count, bins = kernel.work_size(d), len(d.cell_design), len(d.profile_offset)
    depth = profile_passes.depth(d)
    space = np.empty(used + count * (2 + 4 * bins) + len(d.takes) * depth * d.largest_block)
    cells, profiles = view(space, used, (2, count)), view(space, used + 2 * count, (4, count, bins))
    kernel.set_cells(d, theta, cells)
    profile_passes.set_profiles(d, theta, profiles)
    total = 0.0
    for index in range(len(d.blocks)):
        b, rows_seen = kernel.block_of(d, index, space), d.blocks[index, 3]
        shape = (len(b.strata), depth, len(b.base))
        kept = view(space, used + count * (2 + 4 * bins), shape)
        kernel.linear_predictors(d, b, theta, cells[0])
        if rows_seen:
            profile_passes.outcome_densities(d, b, theta, profiles, kept)
        kernel.blank_unseen(d, b, rows_seen)
        total += kernel.mix(d, b, theta)
        if wants_detail:
            kernel.write_detail(d, b, carray(detail_at, (len(d.unit), len(d.takes) + 1)))
        if rows_seen:
            profile_passes.add_to_profiles(d, b, profiles, kept, grad)
        kernel.mixture_gradient(d, b, theta, grad, cells[1])
    kernel.cell_gradient(d, cells[1], grad)
    profile_passes.profile_gradient(d, profiles, grad)
    # Reading `space` last keeps it alive under the views above.
    space[0] = total
    return space[0]
