"""The two views of a fit's effects: from randomisation alone, and the model's own."""

from typing import Any

import numpy as np
import xarray as xr

from cace_pymc.results.inverted import ByRow

NAMES = {True: "randomisation-based", False: "model-based"}
VARIABLES = {True: "estimand_robust", False: "estimand_model"}


def with_views(posterior: xr.Dataset, inverted: ByRow, robust: bool) -> xr.Dataset:
    """Keep both views beside `estimand`, which comes as the model's and leaves as the reported."""
    own = posterior["estimand"]
    values = own.to_numpy().copy()
    for row, effect in inverted.items():
        values[..., row] = effect.quotient.draws.reshape(values.shape[:2])
    posterior = posterior.assign({VARIABLES[False]: own, VARIABLES[True]: own.copy(data=values)})
    return posterior.assign(estimand=posterior[VARIABLES[robust]].copy())


def model_draws(posterior: xr.Dataset) -> np.ndarray:
    """(chain, draw, effect). A fit saved in format 1 holds no other view."""
    return posterior.get(VARIABLES[False], posterior["estimand"]).to_numpy()


def is_randomisation_based(key: dict[str, Any], robust: bool) -> bool:
    return robust and not key["uncorrected"]
