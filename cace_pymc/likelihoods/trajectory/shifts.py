"""The kernels' passes from the effects to each exposure's shift of the means, and back."""

from typing import Any

import numpy as np

from cace_pymc.likelihoods.abi import step


@step
def set_shifts(d: Any, theta: Any, out: np.ndarray) -> None:
    """`out` is (2, exposure, visit): the shifts, and zeros in which to add up their gradients."""
    kinds, visits, effects = d.exposures.shape
    for e in range(kinds):
        for j in range(visits):
            out[0, e, j], out[1, e, j] = d.offsets[e], 0.0
            for h in range(effects):
                out[0, e, j] += d.exposures[e, j, h] * theta[d.at_effect + h]


@step
def shift_gradient(d: Any, d_shift: np.ndarray, grad: Any) -> None:
    kinds, visits, effects = d.exposures.shape
    for e in range(kinds):
        for j in range(visits):
            for h in range(effects):
                grad[d.at_effect + h] += d_shift[e, j] * d.exposures[e, j, h]
