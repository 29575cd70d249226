"""Saved fits: NetCDF groups plus a versioned JSON specification. Nothing in a file is executed."""

import hashlib
import io
import json
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from cace_pymc.errors import DataError
from cace_pymc.parameters.priors import as_prior, to_plain
from cace_pymc.randomisation.quotient import Quotient
from cace_pymc.results.account import Account
from cace_pymc.results.contract import Analysis
from cace_pymc.results.diagnostics.verdict import Finding
from cace_pymc.results.further import Further
from cace_pymc.results.inverted import ByRow, Inverted
from cace_pymc.results.record import Record
from cace_pymc.results.storage.files import PathLike, atomically
from cace_pymc.results.views import VARIABLES

FORMAT_VERSION = 3
_SPECIFICATION, _CHECKSUM = "cace_pymc", "cace_pymc_sha256"
_FIRST_WITH_A_CHECKSUM = 3
_TRIAL, _CONVERGENCE, _INVERTED = "cace_trial", "cace_convergence", "cace_inverted"
_FURTHER = "cace_further_"

Groups = dict[str, xr.Dataset]
Restore = Callable[[Mapping[str, Any], dict[str, Any]], Analysis]
"""From the specification's `model`, and the fields of its trial."""


def save(path: PathLike, groups: Groups, record: Record, analysis: Analysis | None) -> None:
    """Without `analysis`, the file holds nothing about any one participant."""
    specification = {
        "format_version": FORMAT_VERSION,
        "account": asdict(record.account),
        "keys": record.keys,
        "findings": [found._asdict() for found in record.findings],
        "run": record.run,
        "robust": record.robust,
        "other_findings": [found._asdict() for found in record.other_findings or ()],
        "first_stage": record.first_stage,
        "further": {name: own.keys for name, own in record.further.items()},
        "model": None,
    }
    if analysis is None:
        groups = _shareable(groups, record)
    else:
        values = analysis.trial.to_plain()
        arrays = {name: v for name, v in values.items() if isinstance(v, np.ndarray)}
        groups = groups | {_TRIAL: _as_dataset(arrays)}
        parameters = analysis.likelihood.layout.adjustable
        specification["model"] = {
            "builder": analysis.name,
            "options": asdict(analysis.options),
            "terms": analysis.terms,
            "priors": {name: to_plain(p.prior) for name, p in parameters.items()},
            "trial": {name: v for name, v in values.items() if name not in arrays},
        }
    groups = groups | {_CONVERGENCE: _as_dataset(record.convergence)}
    if record.inverted:
        groups[_INVERTED] = _as_dataset(_packed(record.inverted))
    for name, own in record.further.items():
        groups[_FURTHER + name] = _as_dataset({"model": own.model} | _packed(own.inverted))
    tree = xr.DataTree.from_dict({name: _storable(group) for name, group in groups.items()})
    tree.attrs[_SPECIFICATION] = json.dumps(specification, default=lambda value: value.item())
    tree.attrs[_CHECKSUM] = _checksum(tree.attrs[_SPECIFICATION], groups)
    # HDF5 cannot recover from a failed write, and takes the interpreter down with it.
    content = io.BytesIO()
    tree.to_netcdf(content, engine="h5netcdf")
    with atomically(path) as scratch:
        scratch.write_bytes(content.getbuffer())


def _checksum(specification: str, groups: Groups) -> str:
    """Of the JSON, our own groups and the effects' draws. HDF5 checks only the numbers' bytes."""
    digest = hashlib.sha256(specification.encode())
    further = sorted(name for name in groups if name.startswith(_FURTHER))
    for group in ("posterior", _TRIAL, _CONVERGENCE, _INVERTED, *further):
        for name, variable in sorted(groups.get(group, {}).items()):
            digest.update(f"{group}/{name}{variable.shape}".encode())
            if group != "posterior" or str(name).startswith("estimand"):
                values = variable.to_numpy()
                if values.dtype.kind in "fiub":
                    digest.update(
                        np.where(np.isnan(values), np.nan, values).astype("<f8").tobytes()
                    )
                else:
                    digest.update(json.dumps(values.tolist()).encode())
    return digest.hexdigest()


def _packed(inverted: ByRow) -> dict[str, np.ndarray]:
    rows = [
        {"row": row, **asdict(own.quotient), "low": own.low, "high": own.high, "df": own.df}
        for row, own in inverted.items()
    ]
    return {name: np.array([row[name] for row in rows], dtype=float) for name in (rows or [{}])[0]}


def _unpacked(found: Mapping[str, np.ndarray]) -> ByRow:
    return {
        int(row): Inverted(
            Quotient(found["numerator"][k], found["divisor"][k], bool(found["is_ratio"][k])),
            *(float(found[name][k]) for name in ("low", "high", "df")),
        )
        for k, row in enumerate(found.get("row", ()))
    }


def _shareable(groups: Groups, record: Record) -> Groups:
    names = [p["name"] for p in record.account.parameters]
    names += [name for name, keys in record.keys.items() if keys]
    names += [name for name in VARIABLES.values() if name in groups["posterior"]]
    kept = {"posterior": groups["posterior"][names]}
    return kept | {name: groups[name] for name in groups if name == "sample_stats"}


def _as_dataset(arrays: Mapping[str, np.ndarray]) -> xr.Dataset:
    return xr.Dataset(
        {name: ([f"{name}_{k}" for k in range(v.ndim)], v) for name, v in arrays.items()}
    )


def _storable(group: xr.Dataset) -> xr.Dataset:
    group = group.drop_encoding().copy()
    holders: list[Any] = [group, *group.variables.values()]
    for holder in holders:
        holder.attrs = {
            name: value if type(value) in (str, int, float) else str(value)
            for name, value in holder.attrs.items()
        }
    for variable in group.variables.values():
        if variable.dtype.kind in "fiub" and variable.ndim and variable.size:
            variable.encoding = {"fletcher32": True}  # so that damaged numbers are noticed
    return group


def load(path: PathLike, restore: Restore) -> tuple[Groups, Record, Analysis | None]:
    source = Path(path).expanduser()
    if not source.is_file():
        raise FileNotFoundError(f"There is no file {path}.")
    with refusing_damage(path):
        with xr.open_datatree(
            source, engine="h5netcdf", decode_times=False, decode_timedelta=False, phony_dims="sort"
        ) as tree:
            attrs, specification = dict(tree.attrs), _specification(path, tree.attrs)
            groups = {str(k): child.to_dataset().load() for k, child in tree.children.items()}
        has_one = _CHECKSUM in attrs or specification["format_version"] >= _FIRST_WITH_A_CHECKSUM
        if has_one and attrs.get(_CHECKSUM) != _checksum(attrs[_SPECIFICATION], groups):
            raise ValueError("its checksum does not match, so it has changed since it was saved")
        return _restore(specification, groups, restore)


@contextmanager
def refusing_damage(path: PathLike) -> Iterator[None]:
    try:
        yield
    except (DataError, PermissionError, ImportError, MemoryError, Warning):
        raise
    except Exception as error:  # An edited file can break any step.
        raise DataError(
            f"{path} is truncated, damaged or not a saved fit ({error}). Copy or save it again."
        ) from error


def _specification(path: PathLike, attrs: Mapping[Any, Any]) -> dict[str, Any]:
    if _SPECIFICATION not in attrs:
        raise DataError(
            f"{path} was not written by fit.save(). For draws saved with ArviZ, open them with "
            "ArviZ and pass them to model.results()."
        )
    specification = json.loads(attrs[_SPECIFICATION])
    if specification["format_version"] > FORMAT_VERSION:
        raise DataError(
            f"{path} has format version {specification['format_version']}, from a newer cace-pymc "
            f"than this one, which reads up to {FORMAT_VERSION}. Upgrade cace-pymc to open it."
        )
    return specification


def _restore(
    specification: dict[str, Any], groups: Groups, restore: Restore
) -> tuple[Groups, Record, Analysis | None]:
    def arrays(group: str) -> dict[str, np.ndarray]:
        found = {str(name): v.to_numpy() for name, v in groups.pop(group).items()}
        return {name: v.astype(str) if v.dtype.kind in "OT" else v for name, v in found.items()}

    def further(name: str, keys: list[dict[str, Any]]) -> Further:
        found = arrays(_FURTHER + name)
        return Further(keys, found["model"], _unpacked(found))

    # Format 1 has one view, the model's own.
    other = specification.get("other_findings")
    record = Record(
        Account(**specification["account"]),
        specification["keys"],
        arrays(_CONVERGENCE),
        [Finding(**found) for found in specification["findings"]],
        specification["run"],
        specification.get("robust", False),
        [Finding(**found) for found in other] if other else None,
        _unpacked(arrays(_INVERTED)) if _INVERTED in groups else {},
        specification.get("first_stage"),
        {name: further(name, keys) for name, keys in specification.get("further", {}).items()},
    )
    if "estimand" not in groups["posterior"]:
        raise KeyError("estimand")
    model = specification["model"]
    if model is None:
        return groups, record, None
    plain = {name: tuple(v) if isinstance(v, list) else v for name, v in model["trial"].items()}
    analysis = restore(model, plain | arrays(_TRIAL))
    # The priors of the day it was fitted, whatever the defaults have become since.
    parameters = analysis.likelihood.layout.parameters
    for name, prior in model["priors"].items():
        parameters[name] = parameters[name].with_prior(as_prior(prior))
    return groups, record, analysis
