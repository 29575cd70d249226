"""A likelihood and its priors as PyMC variables, and PyMC's own samplers on them."""

import sys
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np
import pymc as pm
import pytensor
from pytensor.raise_op import CheckAndRaise

from cace_pymc.likelihoods.base import MARGINAL, TERMS, Likelihood
from cace_pymc.likelihoods.graphs import Piece, Values
from cace_pymc.parameters.priors import choices
from cace_pymc.parameters.variables import to_theta, variable
from cace_pymc.sampling import provenance
from cace_pymc.sampling.observation import observe
from cace_pymc.sampling.pull import Pull
from cace_pymc.sampling.replacements import (
    NameTaken,
    Replacement,
    renamed,
    replaced,
    term_as_replacement,
)
from cace_pymc.sampling.settings import Settings

Stage = Callable[[Any, Values], dict[str, Piece]]
"""From the likelihood by entry, and the parameters, inputs and pieces so far, to more pieces."""

_ROWS_CHANGED = CheckAndRaise(
    ValueError,
    "The model's data must keep one row for each of the trial's. To predict for another number of "
    "people, use fit.predict(new).",
)


class Blueprint(NamedTuple):
    likelihood: Likelihood
    marginals: Sequence[Stage]
    """What follows from the predictors, and is no part of the density."""
    cace_prior: tuple[np.ndarray, Callable[..., Any]] | None = None
    """The arguments of `cace_prior`, and the function that gives its factor on the prior."""


class TrialModel(pm.Model):
    """Its samplers leave out the Deterministics that `unstored` names."""

    unstored: tuple[str, ...] = ()

    @property
    def unobserved_value_vars(self) -> list[Any]:
        return [own for own in super().unobserved_value_vars if own.name not in self.unstored]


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


def _data(name: str, values: np.ndarray, dims: tuple[str, ...]) -> Any:
    """As `pm.Data`, whose 32-bit integers would make `pm.do` refuse NumPy's usual ones."""
    model = pm.modelcontext(None)
    data = pytensor.shared(values.astype(np.result_type(values, np.int64)), model.name_for(name))
    model.register_data_var(data, dims=dims)
    return data


def _inputs(likelihood: Likelihood, data: Mapping[str, Any]) -> Values:
    """Covariates keep the trial's own centres, whatever their values become."""
    rows, found = len(likelihood.trial.arm), {}
    centres = dict(zip(("covariates", "compliance_covariates"), likelihood.centres, strict=True))
    for name, values in data.items():
        values = _ROWS_CHANGED(values, pm.math.eq(values.shape[0], rows))
        found[name] = values - centres[name] if name in centres else values
    return found


def _pieces(
    stages: Sequence[Stage], likelihood: Likelihood, p: Values, name: Callable[[str, Piece], Any]
) -> Values:
    found: Values = {}
    for stage in stages:
        found |= {own: name(own, piece) for own, piece in stage(likelihood, p | found).items()}
    return found


def _coords(likelihood: Likelihood) -> dict[str, Any]:
    trial = likelihood.trial
    suffixes = [f"[{visit}]" for visit in trial.visits] or [""]
    fields = [part + suffix for part in ("received", "outcome", "seen") for suffix in suffixes]
    fields += ["status"] * (trial.status is not None)
    found: dict[str, Any] = {
        "stratum": likelihood.classes,
        "assigned_arm": trial.arms,
        "offered_arm": trial.arms[1:],
    }
    found |= likelihood.layout.coords | {
        "participant": np.arange(trial.participants),
        "field": fields,
    }
    named = provenance.named_data(trial).values()
    return found | {dim: labels for dims, _ in named for dim, labels in dims.items()}


def _add(
    blueprint: Blueprint, replace: Mapping[str, Replacement], prefix: str, names_pieces: bool
) -> tuple[str, ...]:
    """To the open model, returning the pieces. PyMC prefixes nested variables, but not dims."""
    likelihood = blueprint.likelihood.by_entry()
    coords = _coords(likelihood)
    pm.modelcontext(None).add_coords({prefix + dim: labels for dim, labels in coords.items()})
    data = {
        name: _data(name, values, tuple(prefix + dim for dim in dims))
        for name, (dims, values) in provenance.named_data(likelihood.trial).items()
    }
    p = _linked_variables(likelihood, replace, prefix) | _inputs(likelihood, data)
    pm.Data(provenance.SIGNATURE, provenance.signature(blueprint.likelihood))
    if replace:
        pm.Data(provenance.REPLACED, len(replace))

    def named(name: str, piece: Piece) -> Any:
        dims = tuple(prefix + dim for dim in piece.dims) or None
        return pm.Deterministic(name, piece.variable, dims=dims) if names_pieces else piece.variable

    predictors = _pieces([likelihood.graph.predictors], likelihood, p, named)
    upstream = likelihood.graph.upstream(likelihood)
    inputs = predictors | {name: own for name, own in p.items() if name not in upstream}
    observe(likelihood, inputs, (f"{prefix}participant", f"{prefix}field"))
    if blueprint.cace_prior:
        _add_cace_prior(blueprint, likelihood, p, replace)
    marginals = blueprint.marginals if names_pieces else ()
    return *predictors, *_pieces(marginals, likelihood, p | predictors, named)


def _add_cace_prior(
    blueprint: Blueprint, likelihood: Likelihood, p: Values, replace: Mapping[str, Replacement]
) -> None:
    assert blueprint.cace_prior
    if "effect" in replace:
        raise ValueError("cace_prior sets the prior of 'effect'. To replace that, leave it out.")

    def caces_at(change: np.ndarray) -> Any:
        moved = p | {
            "effect": p["effect"] + change.reshape(likelihood.layout.parameters["effect"].shape)
        }
        stages = [likelihood.graph.predictors, *blueprint.marginals]
        found = _pieces(stages, likelihood, moved, lambda name, own: own.variable)
        if MARGINAL["CACE"] not in found:
            raise ValueError(
                "With a time to an event or missing_shift, the PyMC model has no CACE for "
                "cace_prior to act on. Use fit() or estimate(), or leave cace_prior out."
            )
        return found[MARGINAL["CACE"]].ravel()

    arguments, factor = blueprint.cace_prior
    pm.Data(provenance.CACE_PRIOR, arguments)
    pm.Potential("cace_prior", factor(p["effect"].ravel(), caces_at))


def pieces(blueprint: Blueprint, model: pm.Model, name: str | None) -> Values:
    """As functions of the model's own variables."""
    likelihood, named = blueprint.likelihood.by_entry(), model.named_vars
    prefix = _prefix(model, name)
    provenance.require_signature(
        blueprint.likelihood, named[prefix + provenance.SIGNATURE].get_value()
    )
    parameters, data = likelihood.layout.parameters, provenance.named_data(likelihood.trial)
    p = {name: to_theta(own, named[prefix + name]) for name, own in parameters.items()}
    p |= _inputs(likelihood, {name: named[prefix + name] for name in data})
    stages = [likelihood.graph.predictors, *blueprint.marginals]
    return _pieces(stages, likelihood, p, lambda name, own: named.get(prefix + name, own.variable))


def terms_in(model: pm.Model, name: str | None) -> list[str]:
    """The user's terms in that trial, once it is known to be there."""
    prefix = _prefix(model, name)
    if prefix + provenance.SIGNATURE not in model.named_vars:
        raise ValueError(
            f"The model holds no trial called {name!r}. Give the model that build() returned, or "
            "the name= that you gave to add_to()."
        )
    return [term for term in TERMS if prefix + term in model.named_vars]


def _prefix(model: pm.Model, name: str | None) -> str:
    if not isinstance(model, pm.Model):
        raise TypeError(f"Give a pm.Model, not a {type(model).__name__}.")
    if not isinstance(name, str | None):
        raise TypeError(f"name must be text, not {name!r}.")
    return "".join(f"{part}::" for part in (model.name, name) if part)


def _require_parameters(likelihood: Likelihood, replace: Mapping[str, Replacement]) -> None:
    known = likelihood.layout.adjustable
    for name in replace:
        if name not in known:
            hint = "Terms belong in add_to()." if name in TERMS else choices(name, known)
            raise ValueError(f"{name!r} is not a parameter of this model. {hint}")


def build(blueprint: Blueprint, replace: Mapping[str, Replacement], record: bool) -> pm.Model:
    _require_parameters(blueprint.likelihood, replace)
    try:
        with TrialModel(model=None) as model:
            names = _add(blueprint, replace, "", names_pieces=True)
    except NameTaken as taken:
        again = {**replace, taken.name: renamed(taken.name, replace[taken.name])}
        return build(blueprint, again, record)
    model.unstored = () if record else names
    return model


@contextmanager
def _undone_on_failure(model: pm.Model) -> Iterator[None]:
    """A nested model's variables are also in its parents', so those are put back too."""
    family = [model]
    while family[-1].parent is not None:
        family.append(family[-1].parent)
    attributes = [dict(vars(own)) for own in family]
    held = [v for own in attributes for v in own.values() if isinstance(v, list | dict)]
    contents = [list(own.items() if isinstance(own, dict) else own) for own in held]
    try:
        yield
    except BaseException:
        for own, before in zip([*map(vars, family), *held], [*attributes, *contents], strict=True):
            # PyMC's own lists and dicts would pass each addition on to their parents.
            if isinstance(own, list):
                list.__init__(own, before)
            elif isinstance(own, dict):
                dict.clear(own)
                dict.update(own, before)
        raise


def add_to(
    blueprint: Blueprint,
    model: pm.Model,
    name: str | None,
    terms: Mapping[str, Any],
    replace: Mapping[str, Replacement],
    record: bool,
) -> None:
    likelihood, prefix = blueprint.likelihood, _prefix(model, name)
    _require_parameters(likelihood, replace)
    if f"{prefix}observed" in model.named_vars:
        raise ValueError("The model already holds a trial of that name. Give each its own name=.")
    with _undone_on_failure(model), model, pm.Model(name=name or ""):
        own = {term: term_as_replacement(likelihood, term, given) for term, given in terms.items()}
        _add(blueprint, {**replace, **own}, prefix, record)


def sample(likelihood: Likelihood, settings: Settings, pull: Pull) -> Any:
    """Sample the PyTensor definition, with identical rows collapsed."""
    layout, is_nutpie = likelihood.layout, settings.sampler == "nutpie"
    if settings.progressbar:
        print("Compiling the PyMC model; this can take a minute...", file=sys.stderr, flush=True)
    with pm.Model(coords=layout.coords, model=None) as model:
        p = _linked_variables(likelihood, {})
        pm.Potential("log_likelihood", likelihood.total_logp(p))
        for k, prior in enumerate(pull.priors):
            value = sum((own[k] * p[name].ravel()).sum() for name, own in pull.slopes.items())
            pm.Potential(f"pull_{k}", prior.log_density(value))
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
