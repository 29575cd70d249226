"""Identification regions by linear-fractional programming, for many samples at once."""

import numpy as np
from scipy import sparse
from scipy.optimize import linprog

from cace_pymc.classical.response_types import EVENT, ResponseTypes

_SMALLEST_SHARE = 1e-6
_VARIABLES_AT_ONCE = 1000


def identification_regions(
    types: ResponseTypes, frequencies: np.ndarray, effects: np.ndarray, members: np.ndarray
) -> np.ndarray:
    """The range of each mean effect over the mixtures that give each sample's frequencies.

    `effects` and `members` are (contrasts, types). The result is (contrasts, samples, 2), and is
    NaN where no such mixture has any members.
    """
    regions = np.empty((len(effects), len(frequencies), 2))
    # Setting up a program costs SciPy more than solving it, so samples are solved side by side.
    step = max(1, _VARIABLES_AT_ONCE // len(types.stratum))
    for start in range(0, len(frequencies), step):
        batch = slice(start, start + step)
        constraints = sparse.block_diag([_cone(types, sample) for sample in frequencies[batch]])
        for region, effect, member in zip(regions, effects, members, strict=True):
            region[batch, 0] = -_largest(constraints, -effect, member)
            region[batch, 1] = _largest(constraints, effect, member)
    # Sorting mends a point-identified effect whose two ends differ by rounding.
    return np.sort(np.clip(regions, -1, 1), axis=-1) + 0.0


def _cone(types: ResponseTypes, frequencies: np.ndarray) -> sparse.coo_array:
    """Charnes and Cooper's constraints on (scale * shares, scale)."""
    produces, frequencies = types.produces[:, :, EVENT:], frequencies[:, :, EVENT:]
    binding = ~np.isnan(frequencies) & produces.any(axis=-1)
    return sparse.coo_array(np.column_stack([produces[binding], -frequencies[binding]]))


def _largest(constraints: sparse.coo_array, effect: np.ndarray, member: np.ndarray) -> np.ndarray:
    """Maximise the members' mean effect in each block of `constraints`.

    The members' scaled share is at most 1, not equal to it, so that an empty stratum in one block
    leaves the others solvable. Adding 2 to every member's effect makes reaching 1 worthwhile.
    """
    gain, share = np.append(effect * member, 0.0), np.append(member, 0.0)
    blocks = constraints.shape[1] // len(share)
    limits = np.append(np.full(len(member), np.inf), 1 / _SMALLEST_SHARE)
    solution = linprog(
        -np.tile(gain + 2 * share, blocks),
        A_ub=sparse.kron(sparse.eye_array(blocks), share[None], format="coo"),
        b_ub=np.ones(blocks),
        A_eq=constraints,
        b_eq=np.zeros(constraints.shape[0]),
        bounds=np.column_stack([np.zeros(constraints.shape[1]), np.tile(limits, blocks)]),
        options={"presolve": False},
    )
    if not solution.success:
        raise RuntimeError(f"A linear program behind the bounds failed: {solution.message}")
    scaled = solution.x.reshape(blocks, -1)
    reached = scaled @ share
    return scaled @ gain / np.where(reached > 0.01, reached, np.nan)
