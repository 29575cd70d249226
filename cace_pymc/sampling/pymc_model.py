"""A likelihood and its priors as PyMC variables, and PyMC's own samplers on them."""

import sys
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pymc as pm

from cace_pymc.likelihoods.base import TERMS, Likelihood, as_matrix
from cace_pymc.parameters.priors import choices
from cace_pymc.parameters.variables import to_theta, variable
from cace_pymc.sampling import provenance
from cace_pymc.sampling.replacements import (
    NameTaken,
    Replacement,
    renamed,
    replaced,
    term_as_replacement,
)
from cace_pymc.sampling.settings import Settings


@dataclass(frozen=True, eq=False)
class _Observation:
    """The two halves of the observed variable. `template` only tells PyMC its shape."""

    likelihood: Likelihood
    data: Mapping[str, Any]

    def logp(self, value: Any, template: Any, *values: Any) -> Any:
        # PyMC pads each parameter with an axis for the participants.
        pairs = zip(self.likelihood.layout.parameters.items(), values, strict=True)
        p = {name: v.squeeze(tuple(range(v.ndim - len(own.shape)))) for (name, own), v in pairs}
        given = provenance.named_data(self.likelihood.trial)
        p |= {f"{name}_change": data - given[name][1] for name, data in self.data.items()}
        return self.likelihood.graph.logp(self.likelihood, value, p)

    def random(self, template: Any, *values: Any, rng: Any = None, size: Any = None) -> np.ndarray:
        given = provenance.named_data(self.likelihood.trial)
        for name, data in self.data.items():
            if not np.array_equal(data.get_value(), given[name][1]):
                raise ValueError(
                    f"{name} was changed. To predict for other data, make a builder of them."
                )
        theta = np.concatenate([np.ravel(value) for value in values])
        return as_matrix(self.likelihood.simulate(theta, rng))

    def support_point(self, rv: Any, size: Any, template: Any, *values: Any) -> Any:
        return template


def _linked_variables(
    likelihood: Likelihood, replace: Mapping[str, Replacement], prefix: str = ""
) -> dict[str, Any]:
    p = {}
    for name, parameter in likelihood.layout.parameters.items():
        dims = tuple(prefix + dim for dim in parameter.coords)
        if name in replace:
            natural = replaced(name, replace[name], dims, parameter.shape)
        else:
            natural = variable(parameter, dims)
        p[name] = to_theta(parameter, natural)
    return p


def _add(
    likelihood: Likelihood, replace: Mapping[str, Replacement], prefix: str, names_data: bool
) -> None:
    """To the open model. PyMC prefixes a nested model's variables, but not its dims."""
    layout, trial, model = likelihood.layout, likelihood.trial, pm.modelcontext(None)
    observed, given = (
        as_matrix(likelihood.observed),
        provenance.named_data(trial) if names_data else {},
    )
    suffixes = [f"[{visit}]" for visit in trial.visits] or [""]
    fields = [part + suffix for part in ("received", "outcome", "seen") for suffix in suffixes]
    fields += ["status"] * (trial.status is not None)
    coords = layout.coords | {"participant": np.arange(len(observed)), "field": fields}
    coords |= {dim: labels for dims, _ in given.values() for dim, labels in dims.items()}
    model.add_coords({prefix + dim: labels for dim, labels in coords.items()})
    data = {
        name: pm.Data(name, values, dims=tuple(prefix + dim for dim in dims))
        for name, (dims, values) in given.items()
    }
    p = _linked_variables(likelihood, replace, prefix)
    pm.Data(provenance.SIGNATURE, provenance.signature(likelihood))
    if replace:
        pm.Data(provenance.REPLACED, len(replace))
    observation = _Observation(likelihood, data)
    axes = [",".join(f"p{k}_{axis}" for axis in range(v.ndim)) for k, v in enumerate(p.values())]
    pm.CustomDist(
        "observed",
        observed,
        *p.values(),
        logp=observation.logp,
        random=observation.random,
        support_point=observation.support_point,
        signature=f"(k),({'),('.join(axes)})->(k)",
        observed=observed,
        dims=(f"{prefix}participant", f"{prefix}field"),
    )


def _require_parameters(likelihood: Likelihood, replace: Mapping[str, Replacement]) -> None:
    known = likelihood.layout.adjustable
    for name in replace:
        if name not in known:
            hint = "Terms belong in add_to()." if name in TERMS else choices(name, known)
            raise ValueError(f"{name!r} is not a parameter of this model. {hint}")


def build(likelihood: Likelihood, replace: Mapping[str, Replacement]) -> pm.Model:
    _require_parameters(likelihood, replace)
    try:
        with pm.Model(model=None) as model:
            _add(likelihood, replace, "", names_data=False)
    except NameTaken as taken:
        return build(likelihood, {**replace, taken.name: renamed(taken.name, replace[taken.name])})
    return model


def add_to(
    likelihood: Likelihood,
    model: pm.Model,
    name: str | None,
    terms: Mapping[str, Any],
    replace: Mapping[str, Replacement],
) -> None:
    if not isinstance(model, pm.Model):
        raise TypeError(f"add_to takes a pm.Model, not a {type(model).__name__}.")
    if not isinstance(name, str | None):
        raise TypeError(f"name must be text, not {name!r}.")
    _require_parameters(likelihood, replace)
    with model, pm.Model(name=name or "") as inner:
        if inner.name_for("observed") in model.named_vars:
            raise ValueError(
                "The model already holds a trial of that name. Give each its own name=."
            )
        own = {term: term_as_replacement(likelihood, term, given) for term, given in terms.items()}
        try:
            _add(likelihood, {**replace, **own}, inner.name_for(""), names_data=True)
        except Exception as error:
            error.add_note("Part of the trial is now in your model, so make that model again.")
            raise


def sample(likelihood: Likelihood, settings: Settings) -> Any:
    """Sample the PyTensor definition, with identical rows collapsed."""
    layout, is_nutpie = likelihood.layout, settings.sampler == "nutpie"
    if settings.progressbar:
        print("Compiling the PyMC model; this can take a minute...", file=sys.stderr, flush=True)
    with pm.Model(coords=layout.coords, model=None) as model:
        pm.Potential("log_likelihood", likelihood.total_logp(_linked_variables(likelihood, {})))
        for name, start in layout.to_natural(layout.start).items():
            model.set_initval(model[name], start)
        idata = pm.sample(
            draws=settings.draws,
            tune=settings.tune,
            chains=settings.chains,
            # Forked workers are unsafe on some platforms, so PyMC's own NUTS forks only if asked.
            cores=settings.cores or (None if is_nutpie else 1),
            target_accept=settings.target_accept,
            random_seed=settings.random_seed,
            progressbar=settings.progressbar,
            nuts_sampler=settings.sampler,
            compute_convergence_checks=False,
        )
    if idata.posterior.sizes["draw"] * idata.posterior.sizes["chain"] < (
        settings.draws * settings.chains
    ):
        # pm.sample answers Ctrl-C with the draws it has so far.
        raise KeyboardInterrupt
    return idata
