"""Turning draws into the record of a fit: derived quantities, convergence and findings."""

import platform
from dataclasses import dataclass, replace
from functools import cache
from importlib.metadata import version
from typing import Any

import numpy as np
import xarray as xr

from cace_pymc.results import shifting, views
from cace_pymc.results.account import Account
from cace_pymc.results.contract import Analysis, is_main
from cace_pymc.results.diagnostics import convergence, credibility, prior_influence
from cace_pymc.results.diagnostics.agreement import agreement
from cace_pymc.results.diagnostics.design_notes import design_findings
from cace_pymc.results.diagnostics.verdict import CAUTION, FAIL, Finding
from cace_pymc.results.draws import Keys, label, with_quantities
from cace_pymc.results.tables.summaries import convergence as convergence_table
from cace_pymc.results.tables.summaries import parameter_draws, pooled

_PACKAGES = ("cace-pymc", "pymc", "pytensor", "nutpie", "arviz", "numba", "numpy", "scipy")


@dataclass(frozen=True)
class Record:
    """What a Fit knows besides its draws. It is saved as it is, so a loaded fit reads the same."""

    account: Account
    keys: Keys
    convergence: dict[str, np.ndarray]
    """`summaries.CONVERGENCE` for each row of "estimand" and of "parameters", always from
    the model's own draws."""
    findings: list[Finding]
    run: dict[str, Any]
    robust: bool = False
    """Which view `findings` judges, and the posterior's `estimand` holds."""
    other_findings: list[Finding] | None = None
    """The verdict on the other view; None if the fit was saved without one."""

    def in_other_view(self) -> "Record":
        assert self.other_findings is not None
        return replace(
            self, robust=not self.robust, findings=self.other_findings, other_findings=self.findings
        )


@cache
def _versions() -> dict[str, str]:
    return {"python": platform.python_version()} | {name: version(name) for name in _PACKAGES}


def _mark(derived: list[dict[str, Any]], findings: list[Finding]) -> None:
    doubted = {found.check for found in findings if found.status in (CAUTION, FAIL)}
    for key in derived:
        if key.get("leans_on") in doubted:
            key["meaning"] = f"UNRELIABLE (see the check of {key['leans_on']}). {key['meaning']}"


def assess(
    analysis: Analysis,
    account: Account,
    theta: np.ndarray,
    posterior: xr.Dataset,
    statistics: xr.Dataset | None,
    run: dict[str, Any],
    robust: bool,
) -> tuple[xr.Dataset, Record]:
    """The posterior with its derived quantities, and the record."""
    quantities = analysis.quantities(pooled(theta))
    prior_influence.mark_mostly_prior(analysis, quantities, pooled(theta))
    given = analysis, quantities.estimand, pooled(theta), run.get("random_seed", 0)
    correction = views.correct(*given)
    if analysis.shift is not None:
        shifted = views.correct(*given, analysis.shift)
        moved, correction, left_out = shifting.applied(quantities.estimand, correction, shifted)
        quantities = quantities._replace(estimand=moved)
        account = replace(account, omitted=[*account.omitted, *left_out])
    for effect, draws in zip(quantities.estimand, correction.reported, strict=True):
        effect.key["uncorrected"] = draws if isinstance(draws, str) else ""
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
    either_view = [
        *convergence.mixing("effects", effect_labels, effects, tables["estimand"]),
        *convergence.mixing("parameters", parameter_labels, parameters, tables["parameters"]),
        *convergence.sampler(statistics, run["max_tree_depth"]),
        convergence.modes(
            effect_labels + parameter_labels,
            np.concatenate([effects, parameters], axis=-1),
            np.concatenate(list(tables.values()))[:, 0],
        ),
        credibility.few_compliers(quantities.complier_share),
        *analysis.predictive_findings(pooled(theta)),
    ]
    weights = None
    if not run.get("priors_replaced"):
        weights = prior_influence.weaker_prior_weights(analysis, pooled(theta))

    def findings(view: bool) -> list[Finding]:
        trial, effects = analysis.trial, quantities.estimand
        uncorrected = [e for e in effects if not views.is_corrected(e.key, view)]
        own = [e for e in uncorrected if is_main(e.key)]
        is_reported, is_weighted = any(e.key["headline"] for e in own), trial.weights is not None
        return [
            *either_view,
            prior_influence.rests_on_prior(own),
            agreement(effects, correction.comparable, view, analysis.exclusion_probe, is_weighted),
            *analysis.findings(),
            prior_influence.moves_with_prior(own, weights),
            *analysis.shape_findings(theta, is_reported),
            *design_findings(trial, uncorrected),
        ]

    run = run | {"chains": theta.shape[0], "draws": theta.shape[1], "versions": _versions()}
    record = Record(account, keys, tables, findings(robust), run, robust, findings(not robust))
    _mark(keys["derived"], record.findings)
    return views.with_views(posterior, correction.reported, robust), record
