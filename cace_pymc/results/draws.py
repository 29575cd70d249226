"""Posterior draws in ArviZ's layout, and back."""

from typing import Any

import numpy as np
import xarray as xr

from cace_pymc.data.trial import UNKNOWN
from cace_pymc.estimands.keys import scale_of
from cace_pymc.estimands.kinds import CACE, ESTIMANDS
from cace_pymc.likelihoods.base import Likelihood, Replicate
from cace_pymc.likelihoods.latents import Deferred, Theta, in_parts
from cace_pymc.parameters.layout import Layout
from cace_pymc.results.contract import Analysis, Quantities, Quantity

SAMPLE_DIMS = ("chain", "draw")
RECORDED = "recorded_outcome"
_NAMED = 3
_MOST_CELLS, _FEWEST_DRAWS = 20_000_000, 400
Keys = dict[str, list[dict[str, Any]]]


def parameter_dataset(layout: Layout, theta: Theta) -> xr.Dataset:
    known, values = theta.sampled if isinstance(theta, Deferred) else (layout, theta)
    variables: dict[str, Any] = dict.fromkeys(layout.parameters)
    for name, natural in known.to_natural(values).items():
        variables[name] = (*SAMPLE_DIMS, *layout.parameters[name].coords), natural
    if isinstance(theta, Deferred):
        variables |= {name: theta.variable(name) for name in variables.keys() - known.parameters}
    samples = {dim: np.arange(n) for dim, n in zip(SAMPLE_DIMS, theta.shape, strict=False)}
    return xr.Dataset(variables, coords=samples | layout.coords)


def theta_from(layout: Layout, posterior: xr.Dataset) -> np.ndarray:
    """(chain, draw, element), after checking that the draws are of this model."""
    natural = {}
    for name, parameter in layout.parameters.items():
        if name not in posterior:
            raise ValueError(
                f"The draws have no variable {name!r}. Sample from this model's own build(), "
                "and keep all its variables."
            )
        values = posterior[name].transpose(*SAMPLE_DIMS, ...)
        if set(values.dims[2:]) == set(parameter.coords):
            values = values.transpose(*SAMPLE_DIMS, *parameter.coords)
        relabelled = any(
            list(map(str, values[dim].to_numpy())) != list(map(str, np.asarray(labels)))
            for dim, labels in parameter.coords.items()
            if dim in values.coords
        )
        if values.shape[2:] != parameter.shape or relabelled:
            raise ValueError(
                f"The draws of {name!r} do not have this model's shape and labels, so they come "
                "from another model or other data."
            )
        if not np.isfinite(values).all():
            raise ValueError(f"Some draws of {name!r} are missing or infinite; sample again.")
        natural[name] = values.to_numpy()
    return layout.to_theta(natural)


def _joined(parts: tuple[Quantity, ...]) -> Quantity:
    return Quantity(parts[0].key, np.concatenate([own.draws for own in parts]))


def joined(parts: list[Quantities]) -> Quantities:
    """Those of successive draws."""
    by_kind = zip(*parts, strict=True)
    return Quantities(*(list(map(_joined, zip(*own, strict=True))) for own in by_kind))


def quantities_of(analysis: Analysis, theta: Theta) -> Quantities:
    return joined(in_parts(theta, analysis.quantities))


def with_quantities(posterior: xr.Dataset, quantities: Quantities) -> tuple[xr.Dataset, Keys]:
    """Add derived quantities as labelled variables, and return what each label stands for."""
    shape = tuple(posterior.sizes[dim] for dim in SAMPLE_DIMS)
    keys: Keys = {}
    variables, labels = {}, {}
    for name, rows in quantities._asdict().items():
        keys[name] = [row.key for row in rows]
        if rows:
            values = np.column_stack([row.draws for row in rows]).reshape(*shape, len(rows))
            variables[name] = (*SAMPLE_DIMS, f"{name}_row"), values
            labels[f"{name}_row"] = [label(key) for key in keys[name]]
    posterior = posterior.drop_dims([f"{name}_row" for name in keys], errors="ignore")
    return posterior.assign(variables).assign_coords(labels), keys


def label(key: dict[str, Any]) -> str:
    """A quantity in a few words."""
    if "estimand" not in key:
        name = key.get("parameter") or key.get("who") or key["stratum"]
        return name + ("" if key.get("time") is None else f" at {key['time']}")
    words = [f"{key['estimand']} {key['treatment']} vs {key['reference']}"]
    # Per protocol, and a difference between subgroups, are rows of tables but not estimands.
    if key["stratum"] not in (ESTIMANDS.get(key["estimand"], CACE).stratum, "complier", "all"):
        words.append(f"in {key['stratum']}")
    if key["time"] is not None:
        words.append(f"at {key['time']}")
    if key["group"] is not None:
        words.append(f"for {key['group']}")
    if not scale_of(key).is_plain:
        words.append(f"({key['scale'].replace('_', ' ')})")
    return " ".join(words)


def labels_of_some(keys: list[dict[str, Any]]) -> str:
    groups = {key.get("group") for key in keys}
    if len(groups) > _NAMED and None not in groups:
        shared = list({label(k): k for k in (key | {"group": None} for key in keys)}.values())
        if len(keys) == len(groups) * len(shared):
            return f"{labels_of_some(shared)} in each of {len(groups)} groups"
    more = f" and {len(keys) - _NAMED} more" if len(keys) > _NAMED else ""
    return "; ".join(label(key) for key in keys[:_NAMED]) + more


def spaced(total: int, wanted: int) -> np.ndarray:
    """Up to `wanted` indices spread evenly over `total`."""
    return np.unique(np.linspace(0, total - 1, min(total, max(wanted, 1))).round().astype(int))


def affordable(theta: np.ndarray, cells_per_draw: int) -> np.ndarray:
    """Which draws of each chain to use, for work that is done for every person."""
    wanted = max(_MOST_CELLS // cells_per_draw, _FEWEST_DRAWS)
    return spaced(theta.shape[1], -(-wanted // len(theta)))


def _coding(labels: tuple[str, ...]) -> dict[str, str]:
    return {"coding": ", ".join(f"{k} = {name}" for k, name in enumerate(labels))}


def data_dataset(likelihood: Likelihood, data: Replicate) -> xr.Dataset:
    """Observed data, or replicates with leading (chain, draw) axes; NaN is not recorded."""
    trial = likelihood.trial
    coords: dict[str, Any] = {"participant": np.arange(trial.participants)}
    if trial.visits:
        coords["visit"] = list(trial.visits)
    dims = (*SAMPLE_DIMS[: data.outcome.ndim - len(coords)], *coords)
    received = np.where(data.received == UNKNOWN, np.nan, data.received)
    found = {
        "received": (dims, received, _coding(trial.treatments or trial.arms)),
        "outcome": (dims, data.outcome, {}),
    }
    if data.status is not None:
        found["status"] = dims, np.where(np.isnan(data.outcome), np.nan, data.status), {}
    return xr.Dataset(found, coords=coords)


def recorded_array(likelihood: Likelihood, values: np.ndarray) -> xr.DataArray:
    """The outcomes that were seen, or their replicates, with whose each one is."""
    trial, (received, outcome) = likelihood.trial, likelihood.observed[:2]
    who, *visit = np.nonzero(seen := ~np.isnan(outcome))
    labels = {
        "arm": np.array(trial.arms)[trial.arm[likelihood.entry_of_participant[who]]],
        "taken": np.array([*trial.taken, "not recorded"])[received[seen]],
        "of_participant": who,
    }
    if visit:
        labels["at_visit"] = np.array(trial.visits)[visit[0]]
    dims = (*SAMPLE_DIMS[: values.ndim - 1], "recorded")
    return xr.DataArray(values, {name: ("recorded", own) for name, own in labels.items()}, dims)


def data_groups(likelihood: Likelihood) -> dict[str, xr.Dataset]:
    trial, entries = likelihood.trial, likelihood.entry_of_participant
    observed = data_dataset(likelihood, likelihood.observed)
    outcome = likelihood.observed.outcome
    observed[RECORDED] = recorded_array(likelihood, outcome[~np.isnan(outcome)])
    constant = xr.Dataset(
        {"assigned": ("participant", trial.arm[entries], _coding(trial.arms))},
        coords={"participant": observed["participant"]},
    )
    return {"observed_data": observed, "constant_data": constant}
