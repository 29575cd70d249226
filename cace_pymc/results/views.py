"""The two views of a fit's effects: from randomisation alone, and the model's own."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from cace_pymc.correction.bootstrap import Bootstrap, Corrected, NotCorrectable
from cace_pymc.data.trial import Trial
from cace_pymc.results.contract import IDENTIFIED, Analysis, Quantity

NAMES = {True: "randomisation-based", False: "model-based"}
VARIABLES = {True: "estimand_robust", False: "estimand_model"}
NOT_IDENTIFIED = "Randomisation alone does not determine it."


class Correction(NamedTuple):
    reported: list[Corrected]
    comparable: list[Corrected]
    """For the same people as the model describes: without sampling weights."""


def correct(
    analysis: Analysis,
    effects: list[Quantity],
    theta: np.ndarray,
    seed: int,
    shift: np.ndarray | None = None,
) -> Correction:
    def from_design(trial: Trial) -> list[Corrected]:
        try:
            bootstrap = Bootstrap(trial, len(theta), np.random.default_rng(seed), shift)
            found = analysis.corrected(bootstrap, theta)
        except NotCorrectable as reason:
            found = [str(reason)] * len(effects)
        return [
            draws if effect.key["basis"] == IDENTIFIED else NOT_IDENTIFIED
            for effect, draws in zip(effects, found, strict=True)
        ]

    reported = comparable = from_design(analysis.trial)
    if analysis.trial.weights is not None:
        comparable = from_design(replace(analysis.trial, weights=None))
    if reason := analysis.why_model_suffices():
        reported = [reason if e.key["basis"] == IDENTIFIED else NOT_IDENTIFIED for e in effects]
    return Correction(reported, comparable)


def with_views(posterior: xr.Dataset, corrected: list[Corrected], robust: bool) -> xr.Dataset:
    """Keep both views beside `estimand`, which comes as the model's and leaves as the reported."""
    own = posterior["estimand"]
    values = own.to_numpy().copy()
    for row, draws in enumerate(corrected):
        if not isinstance(draws, str):
            values[..., row] = draws.reshape(values.shape[:2])
    posterior = posterior.assign({VARIABLES[False]: own, VARIABLES[True]: own.copy(data=values)})
    return posterior.assign(estimand=posterior[VARIABLES[robust]].copy())


def model_draws(posterior: xr.Dataset) -> np.ndarray:
    """(chain, draw, effect). A fit saved in format 1 holds no other view."""
    return posterior.get(VARIABLES[False], posterior["estimand"]).to_numpy()


def is_corrected(key: dict[str, Any], robust: bool) -> bool:
    return robust and not key["uncorrected"]
