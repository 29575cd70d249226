"""The observed variable of a built model: its density, and its random draws."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.raise_op import CheckAndRaise

from cace_pymc.likelihoods.base import Likelihood, as_matrix

_ARMS_CHANGED = CheckAndRaise(
    ValueError,
    "arm was changed, but the observed data were recorded in the trial's own arms, so they have no "
    "density now. Sample the unchanged model, and use the changed one only to predict.",
)


@dataclass(frozen=True, eq=False)
class _Observation:
    """`template` only tells PyMC the variable's shape."""

    likelihood: Likelihood
    ranks: Mapping[str, int]
    """Of each input, in order."""

    def _named(self, values: tuple[Any, ...]) -> dict[str, Any]:
        # PyMC pads each input with an axis for the participants.
        pairs = zip(self.ranks.items(), values, strict=True)
        return {name: v.squeeze(tuple(range(v.ndim - rank))) for (name, rank), v in pairs}

    def logp(self, value: Any, template: Any, *values: Any) -> Any:
        p, likelihood = self._named(values), self.likelihood
        is_as_randomised = pt.eq(p.pop("arm"), likelihood.trial.arm).all()
        return _ARMS_CHANGED(likelihood.graph.logp(likelihood, value, p), is_as_randomised)

    def random(self, template: Any, *values: Any, rng: Any = None, size: Any = None) -> np.ndarray:
        given, layout = self._named(tuple(map(np.asarray, values))), self.likelihood.layout
        arms = len(self.likelihood.trial.arms)
        if not np.isin(given["arm"], range(arms)).all():
            raise ValueError(f"arm must hold whole numbers from 0, the control, to {arms - 1}.")
        theta = np.zeros(layout.size)
        for name in given.keys() & layout.slices.keys():
            theta[layout.slices[name]] = given.pop(name).ravel()
        return as_matrix(self.likelihood.with_inputs(given).simulate(theta, rng))

    def support_point(self, rv: Any, size: Any, template: Any, *values: Any) -> Any:
        return template


def observe(likelihood: Likelihood, inputs: Mapping[str, Any], dims: tuple[str, str]) -> None:
    """Add `observed` to the open model."""
    observation = _Observation(likelihood, {name: own.ndim for name, own in inputs.items()})
    axes = [",".join(f"p{k}_{a}" for a in range(v.ndim)) for k, v in enumerate(inputs.values())]
    pm.CustomDist(
        "observed",
        as_matrix(likelihood.observed),
        *inputs.values(),
        logp=observation.logp,
        random=observation.random,
        support_point=observation.support_point,
        signature=f"(k),({'),('.join(axes)})->(k)",
        observed=as_matrix(likelihood.observed),
        dims=dims,
    )
