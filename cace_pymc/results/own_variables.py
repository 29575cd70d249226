"""The variables that a user added to the PyMC model, as rows of `parameters()` and the verdict."""

import numpy as np
import xarray as xr

from cace_pymc.likelihoods.base import PIECES, Likelihood
from cace_pymc.parameters.layout import element_labels
from cace_pymc.results.contract import Quantities, Quantity
from cace_pymc.results.draws import SAMPLE_DIMS
from cace_pymc.results.tables import mixing
from cace_pymc.results.tables.summaries import pooled
from cace_pymc.results.views import VARIABLES

_MOST_ELEMENTS = 100
_MEANING = "your own variable"


def own_variables(posterior: xr.Dataset, likelihood: Likelihood) -> list[Quantity]:
    ours = {*likelihood.layout.parameters, *PIECES, *Quantities._fields, *VARIABLES.values()}
    people, found = {len(likelihood.trial.arm), likelihood.trial.participants}, []
    for name, variable in posterior.data_vars.items():
        is_drawn = set(SAMPLE_DIMS) <= set(variable.dims) and variable.dtype.kind in "fiub"
        # PyMC ends the names of transformed values with two underscores.
        if name in ours or str(name).endswith("__") or not (is_drawn and variable.size):
            continue
        variable = variable.transpose(*SAMPLE_DIMS, ...)
        coords = [variable[dim].to_numpy().tolist() for dim in variable.dims[2:]]
        labels, meaning = element_labels(str(name), coords), _MEANING
        values = variable.to_numpy().reshape(*variable.shape[:2], -1).astype(float, copy=False)
        kept = np.flatnonzero(np.isfinite(values).all(axis=(0, 1)))
        if len(kept) and (len(labels) > _MOST_ELEMENTS or people & set(variable.shape[2:])):
            kept = kept[[_worst_mixed(values)[kept].argmax()]]
            meaning += f": of its {len(labels):,} elements, the one that mixed worst"
        found += [
            Quantity(
                {"parameter": labels[k], "meaning": meaning, "show": False}, pooled(values)[:, k]
            )
            for k in kept
        ]
    return found


def _worst_mixed(values: np.ndarray) -> np.ndarray:
    """Split R-hat without ranks, which would take minutes for a value for each participant."""
    with np.errstate(all="ignore"):
        return np.nan_to_num(mixing.plain_r_hat(mixing.halves(np.moveaxis(values, -1, 0))))
