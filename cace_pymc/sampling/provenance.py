"""Whether draws that were sampled elsewhere come from this model."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import xarray as xr

from cace_pymc.data.trial import Trial
from cace_pymc.errors import DataError
from cace_pymc.families import NAMES, family_named
from cace_pymc.likelihoods.base import Likelihood, as_matrix
from cace_pymc.likelihoods.compiling import compile_notice
from cace_pymc.likelihoods.failure import KernelUnavailable
from cace_pymc.sampling.integrated import INTEGRATED

SIGNATURE, REPLACED = "cace_model", "cace_priors_replaced"
"""Data in a built model, and so in its draws; the second only if a parameter was replaced."""

CACE_PRIOR = "cace_prior_arguments"
"""Likewise, if the model has a `cace_prior`."""

_DRAWS_CHECKED = 100
_MOST_MEAN_SCORE = 1.0
_SAME_DENSITY = 1e-3
_OTHER_MODELS_HAVE = ("offer_effect", "response", "cluster_z", "slope", "compliance_slope")
_REMEDY = "Use the builder whose build() you sampled, or one made with the same options."


def signature(likelihood: Likelihood) -> np.ndarray:
    """The log-likelihood and log prior at a few points. A hash would not survive rounding."""
    layout = likelihood.layout
    points = layout.start + layout.unit * np.cos(np.outer([1, 2, 3], np.arange(layout.size) + 1))
    with compile_notice("the likelihood"):
        values = [likelihood.value_and_gradient(point)[0] for point in points]
    return np.append(values, layout.log_prior(points))


def signed(constant_data: xr.Dataset, likelihood: Likelihood) -> xr.Dataset:
    try:
        return constant_data.assign({SIGNATURE: (f"{SIGNATURE}_dim_0", signature(likelihood))})
    except KernelUnavailable:
        return constant_data


def named_data(trial: Trial) -> dict[str, tuple[dict[str, Any], np.ndarray]]:
    """The coords and values of each `pm.Data` that a built model has."""
    rows: dict[str, Any] = {"row": range(len(trial.arm))}
    found = {"arm": (rows, trial.arm)}
    for name, terms in zip(("covariate", "compliance_covariate"), trial.terms, strict=True):
        if terms.names:
            found[f"{name}s"] = rows | {name: terms.names}, terms.matrix
    return found


def of_trial(groups: Mapping[str, xr.Dataset], name: str | None) -> dict[str, xr.Dataset]:
    """One trial's draws, without its prefix. The user's variables stay, unless they would clash."""
    names = map(str, groups.get("constant_data", ()))
    prefixes = {own.rpartition("::")[0] for own in names if own.endswith(SIGNATURE)}
    if prefixes and (name or "") not in prefixes:
        trials = ", ".join(repr(prefix or None) for prefix in sorted(prefixes))
        raise ValueError(
            f"The draws hold no trial called {name!r}. Give name= as one of: {trials}."
        )
    others, found = tuple(f"{prefix}::" for prefix in prefixes - {name, ""}), {}
    for key, whole in groups.items():
        group = whole.drop_vars([v for v in whole.variables if str(v).startswith(others)])
        own = [str(v) for v in (*group.variables, *group.dims) if str(v).startswith(f"{name}::")]
        plain = {v: v.removeprefix(f"{name}::") for v in own}
        clashes = list(plain.values())
        kept = group.drop_dims(clashes, errors="ignore").drop_vars(clashes, errors="ignore")
        found[key] = kept.rename(plain)
    return found


def require_same_data(likelihood: Likelihood, groups: Mapping[str, xr.Dataset]) -> None:
    sampled_on = groups["observed_data"].get("observed") if "observed_data" in groups else None
    if sampled_on is not None and not np.array_equal(sampled_on, as_matrix(likelihood.observed)):
        raise DataError("These draws were sampled on other data than this model's.")
    constants = groups.get("constant_data", xr.Dataset())
    for name, (dims, values) in named_data(likelihood.trial).items():
        is_ours = name in constants and constants[name].dims == tuple(dims)
        if is_ours and not np.array_equal(constants[name], values):
            raise DataError(f"These draws were sampled with other {name!r} than this model's.")


def require_signature(likelihood: Likelihood, theirs: np.ndarray) -> None:
    ours = signature(likelihood)
    if theirs.shape != ours.shape or not np.allclose(theirs, ours, rtol=1e-8, equal_nan=True):
        raise DataError(f"That is from a model with other options, covariates or priors. {_REMEDY}")


def require_cace_prior(groups: Mapping[str, xr.Dataset], arguments: np.ndarray) -> None:
    theirs = groups.get("constant_data", xr.Dataset()).get(CACE_PRIOR, ())
    if not np.array_equal(theirs, arguments):
        raise DataError(f"These draws were not sampled under this model's cace_prior. {_REMEDY}")


def is_modified(
    likelihood: Likelihood,
    groups: Mapping[str, xr.Dataset],
    theta: np.ndarray,
    log_factor: Callable[[np.ndarray], np.ndarray] | None = None,
) -> bool:
    """Whether the user changed priors or added terms. Draws of another model are refused.

    `log_factor` is what `cace_prior` adds to the log density of each (draw, element).
    """
    constants = groups.get("constant_data", xr.Dataset())
    if SIGNATURE in constants:
        require_signature(likelihood, constants[SIGNATURE].to_numpy())
    if REPLACED in constants or not likelihood.has_kernel:
        return REPLACED in constants
    chosen = np.unique(np.linspace(0, theta.shape[1] - 1, _DRAWS_CHECKED).astype(int))
    density, scores = _log_posterior(likelihood, theta[:, chosen])
    recorded = _recorded_density(groups, theta.shape[:2])
    if log_factor and recorded is not None:
        density += log_factor(theta[:, chosen].reshape(density.size, -1)).reshape(density.shape)
    # Some samplers record the density's negative.
    if recorded is not None and any(
        np.ptp(density + sign * recorded[:, chosen]) < _SAME_DENSITY for sign in (-1, 1)
    ):
        return False
    if SIGNATURE not in constants:
        _require_plausible(likelihood, groups["posterior"], scores)
    return recorded is not None


def _recorded_density(
    groups: Mapping[str, xr.Dataset], shape: tuple[int, ...]
) -> np.ndarray | None:
    statistics = groups.get("sample_stats", xr.Dataset())
    found = [statistics[name].to_numpy() for name in ("lp", "logp") if name in statistics]
    if INTEGRATED in statistics.attrs:
        return None
    return found[0] if found and found[0].shape == shape else None


def _log_posterior(likelihood: Likelihood, theta: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    with compile_notice("the likelihood"):
        from cace_pymc.sampling import posterior_kernel

        at = posterior_kernel.density(likelihood)

    positions = (theta - likelihood.layout.start) / likelihood.layout.unit
    density, scores = np.empty(theta.shape[:2]), np.empty(theta.shape)
    for draw in np.ndindex(theta.shape[:2]):
        density[draw], scores[draw] = at(positions[draw])
    return density, scores


def _require_plausible(likelihood: Likelihood, posterior: xr.Dataset, scores: np.ndarray) -> None:
    """For draws with no signature: over a posterior, its log density's gradient averages zero.

    A replaced prior also breaks that, but only for its own parameter, and usually for an effect.
    """
    layout, support = likelihood.layout, likelihood.trial.family.support
    relatives = [family for family in map(family_named, NAMES) if family.support == support]
    foreign = [*_OTHER_MODELS_HAVE, *(shape.name for f in relatives for shape in f.shapes)]
    extra = [name for name in foreign if name in posterior and name not in layout.parameters]
    if extra:
        raise DataError(f"These draws have {extra[0]!r}, which this model has not. {_REMEDY}")
    with np.errstate(all="ignore"):
        mean = scores.mean(axis=1) / scores.std(axis=1)
    is_off = (mean > _MOST_MEAN_SCORE).all(axis=0) | (mean < -_MOST_MEAN_SCORE).all(axis=0)
    names = [n for n in layout.adjustable if n != "effect" and is_off[layout.slices[n]].any()]
    if names:
        raise DataError(
            f"The draws of {names[0]!r} are far from this model's posterior, so they come from a "
            f"model with other options. {_REMEDY} If you replaced that prior, sample again."
        )
