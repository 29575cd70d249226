"""A likelihood and its priors as a plain PyMC model, and PyMC's own samplers on it."""

import sys
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from importlib.util import find_spec
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from cace_pymc.likelihoods.base import Likelihood, as_matrix
from cace_pymc.parameters.priors import choices
from cace_pymc.parameters.variables import to_theta, variable
from cace_pymc.sampling.provenance import REPLACED, SIGNATURE, signature
from cace_pymc.sampling.settings import Settings

Replacement = Callable[[str, tuple[str, ...] | None], Any]


@dataclass(frozen=True, eq=False)
class _Observation:
    """The two halves of the observed variable. `template` only tells PyMC its shape."""

    likelihood: Likelihood

    def logp(self, value: Any, template: Any, theta: Any) -> Any:
        layout, theta = self.likelihood.layout, theta.ravel()
        p = {
            name: theta[layout.slices[name]].reshape(parameter.free_shape)
            for name, parameter in layout.parameters.items()
        }
        return self.likelihood.graph.logp(self.likelihood, value, p)

    def random(self, template: Any, theta: Any, rng: Any = None, size: Any = None) -> np.ndarray:
        return as_matrix(self.likelihood.simulate(np.ravel(theta), rng))

    def support_point(self, rv: Any, size: Any, template: Any, theta: Any) -> Any:
        return template


def _linked_variables(likelihood: Likelihood, replace: Mapping[str, Replacement]) -> dict[str, Any]:
    p = {}
    for name, parameter in likelihood.layout.parameters.items():
        if name in replace:
            natural = _replaced(name, replace[name], tuple(parameter.coords), parameter.shape)
        else:
            natural = variable(parameter)
        p[name] = to_theta(parameter.link, natural)
    return p


class _NameTaken(Exception):
    """A replacement gave the parameter's name to something other than what it returned."""


def _renamed(name: str, make: Replacement, dims: tuple[str, ...] | None) -> Any:
    natural = make(f"{name}_raw", dims)
    if pm.modelcontext(None).named_vars.get(name, natural) is not natural:
        raise ValueError(
            f"The function for {name!r} names a variable {name!r} but returns something else. "
            "Use the name that it is passed."
        )
    return natural


def _replaced(name: str, make: Replacement, dims: tuple[str, ...], shape: tuple[int, ...]) -> Any:
    natural = pt.as_tensor_variable(make(name, dims or None))
    named = pm.modelcontext(None).named_vars.get(name)
    if named is not None and named is not natural:
        raise _NameTaken(name)
    given = tuple(natural.shape.eval(mode="FAST_COMPILE").tolist())
    pairs = zip(given[::-1], shape[::-1], strict=False)
    broadcasts = len(given) <= len(shape) and all(own in (1, wanted) for own, wanted in pairs)
    if given != shape and (named is not None or not broadcasts):
        raise ValueError(
            f"The variable for {name!r} has shape {given}, but must have shape {shape} and "
            f"dims {dims}; pass dims=dims to it."
        )
    if named is None:
        return pm.Deterministic(name, pt.broadcast_to(natural, shape), dims=dims or None)
    return natural


def build(likelihood: Likelihood, replace: Mapping[str, Replacement]) -> pm.Model:
    layout = likelihood.layout
    for name in replace:
        if name not in layout.adjustable:
            raise ValueError(
                f"{name!r} is not a parameter of this model. {choices(name, layout.adjustable)}"
            )
    data, visits = as_matrix(likelihood.observed), likelihood.trial.visits
    suffixes = [f"[{visit}]" for visit in visits] or [""]
    fields = [part + suffix for part in ("received", "outcome", "seen") for suffix in suffixes]
    coords = layout.coords | {"participant": np.arange(len(data)), "field": fields}
    try:
        return _model(likelihood, coords, replace)
    except _NameTaken as taken:
        name, make = taken.args[0], replace[taken.args[0]]
        return build(likelihood, {**replace, name: lambda _, dims: _renamed(name, make, dims)})


def _model(
    likelihood: Likelihood, coords: dict[str, Any], replace: Mapping[str, Replacement]
) -> pm.Model:
    data, observation = as_matrix(likelihood.observed), _Observation(likelihood)
    with pm.Model(coords=coords, model=None) as model:
        p = _linked_variables(likelihood, replace)
        pm.Data(SIGNATURE, signature(likelihood))
        if replace:
            pm.Data(REPLACED, len(replace))
        pm.CustomDist(
            "observed",
            data,
            pt.concatenate([value.ravel() for value in p.values()]),
            logp=observation.logp,
            random=observation.random,
            support_point=observation.support_point,
            signature="(k),(p)->(k)",
            observed=data,
            dims=("participant", "field"),
        )
    return model


def sample(likelihood: Likelihood, settings: Settings) -> Any:
    """Sample the PyTensor definition, with identical rows collapsed."""
    if settings.sampler != "pymc" and find_spec(settings.sampler) is None:
        raise ImportError(f"This sampler needs its own package: pip install {settings.sampler}")
    layout = likelihood.layout
    if settings.progressbar:
        print("Compiling the PyMC model; this can take a minute...", file=sys.stderr, flush=True)
    with pm.Model(coords=layout.coords, model=None):
        pm.Potential("log_likelihood", likelihood.total_logp(_linked_variables(likelihood, {})))
        idata = pm.sample(
            draws=settings.draws,
            tune=settings.tune,
            chains=settings.chains,
            # Forked workers are unsafe on some platforms, so PyMC's own NUTS forks only if asked.
            cores=settings.cores or 1,
            target_accept=settings.target_accept,
            random_seed=settings.random_seed,
            progressbar=settings.progressbar,
            nuts_sampler=settings.sampler,
            initvals=layout.to_natural(layout.start),
            compute_convergence_checks=False,
        )
    if idata.posterior.sizes["draw"] * idata.posterior.sizes["chain"] < (
        settings.draws * settings.chains
    ):
        # pm.sample answers Ctrl-C with the draws it has so far.
        raise KeyboardInterrupt
    return idata
