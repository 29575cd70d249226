"""Turning draws into the record of a fit: derived quantities, convergence and findings."""

import platform
from dataclasses import dataclass
from functools import cache
from importlib.metadata import version
from typing import Any

import numpy as np
import xarray as xr

from cace_pymc.results import convergence, credibility
from cace_pymc.results.account import Account
from cace_pymc.results.contract import Analysis
from cace_pymc.results.diagnostics import Finding
from cace_pymc.results.draws import Keys, label, with_quantities
from cace_pymc.results.summaries import convergence as convergence_table
from cace_pymc.results.summaries import parameter_draws, pooled

_PACKAGES = ("cace-pymc", "pymc", "pytensor", "nutpie", "arviz", "numba", "numpy", "scipy")


@dataclass(frozen=True)
class Record:
    """What a Fit knows besides its draws. It is saved as it is, so a loaded fit reads the same."""

    account: Account
    keys: Keys
    convergence: dict[str, np.ndarray]
    """`summaries.CONVERGENCE` for each row of "estimand" and of "parameters"."""
    findings: list[Finding]
    run: dict[str, Any]


@cache
def _versions() -> dict[str, str]:
    return {"python": platform.python_version()} | {name: version(name) for name in _PACKAGES}


def assess(
    analysis: Analysis,
    account: Account,
    theta: np.ndarray,
    posterior: xr.Dataset,
    statistics: xr.Dataset | None,
    run: dict[str, Any],
) -> tuple[xr.Dataset, Record]:
    """The posterior with its derived quantities, and the record."""
    quantities = analysis.quantities(pooled(theta))
    credibility.mark_mostly_prior(analysis, quantities.estimand)
    posterior, keys = with_quantities(posterior, quantities)

    effect_labels, effects = list(map(label, keys["estimand"])), posterior["estimand"].to_numpy()
    parameter_labels, parameters = parameter_draws(posterior, account)
    if keys["derived"]:
        parameter_labels += map(label, keys["derived"])
        parameters = np.concatenate([parameters, posterior["derived"]], axis=-1)
    tables = {
        "estimand": convergence_table(effects),
        "parameters": convergence_table(parameters, can_be_fixed=False),
    }
    findings = [
        *convergence.mixing("effects", effect_labels, effects, tables["estimand"]),
        *convergence.mixing("parameters", parameter_labels, parameters, tables["parameters"]),
        *convergence.sampler(statistics, run["max_tree_depth"]),
        convergence.modes(
            effect_labels + parameter_labels,
            np.concatenate([effects, parameters], axis=-1),
            np.concatenate(list(tables.values()))[:, 0],
        ),
        credibility.few_compliers(quantities.complier_share),
        credibility.rests_on_prior(keys["estimand"]),
        credibility.agreement(analysis.reference(), quantities.estimand),
        *analysis.findings(),
    ]
    run = run | {"chains": theta.shape[0], "draws": theta.shape[1], "versions": _versions()}
    return posterior, Record(account, keys, tables, findings, run)
