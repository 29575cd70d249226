"""Turning draws into the record of a fit: derived quantities, convergence and findings."""

import platform
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from functools import cache, partial
from importlib.metadata import version
from itertools import chain
from typing import Any

import numpy as np
import xarray as xr

from cace_pymc.estimands.keys import IDENTIFIED, is_main, is_target
from cace_pymc.likelihoods.latents import Theta, by_draw
from cace_pymc.results import modifiers, non_inferiority, subgroups, views
from cace_pymc.results.account import Account
from cace_pymc.results.bounds import with_bounds
from cace_pymc.results.contract import Analysis, Quantity
from cace_pymc.results.design import Design
from cace_pymc.results.diagnostics import convergence, credibility, misfit, prior_influence
from cace_pymc.results.diagnostics.agreement import agreement, agreement_of_modifiers
from cace_pymc.results.diagnostics.design_notes import design_findings
from cace_pymc.results.diagnostics.verdict import CAUTION, FAIL, Finding, Postponed
from cace_pymc.results.draws import Keys, label, quantities_of, with_quantities
from cace_pymc.results.further import Further
from cace_pymc.results.inverted import ByRow
from cace_pymc.results.own_variables import own_variables
from cace_pymc.results.priors import combination
from cace_pymc.results.tables.further import MODIFIERS
from cace_pymc.results.tables.summaries import convergence as convergence_table
from cace_pymc.results.tables.summaries import parameter_blocks, pooled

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
    other_findings: Iterable[Finding] | None = None
    """The verdict on the other view; None if the fit was saved without one."""
    inverted: ByRow = field(default_factory=dict)
    """The randomisation-based effects. Before format 3, their draws were all that was kept."""
    first_stage: list[dict[str, Any]] | None = None
    """None before format 3."""
    further: dict[str, Further] = field(default_factory=dict)
    """The estimates of other tables, by name."""

    @property
    def inverted_in_view(self) -> ByRow:
        return self.inverted if self.robust else {}

    def in_other_view(self) -> "Record":
        assert self.other_findings is not None
        findings = list(self.other_findings)
        return replace(
            self, robust=not self.robust, findings=findings, other_findings=self.findings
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
    theta: Theta,
    posterior: xr.Dataset,
    statistics: xr.Dataset | None,
    run: dict[str, Any],
    robust: bool,
    alone: np.ndarray | None = None,
) -> tuple[xr.Dataset, Record]:
    """The posterior with its derived quantities, and the record.

    `alone` is theta as it would be without `cace_prior`.
    """
    quantities, draws = quantities_of(analysis, theta), by_draw(theta)
    prior_influence.mark_mostly_prior(analysis, quantities, draws)
    bootstrap = len(draws), run.get("random_seed", 0)
    design = Design(analysis, *bootstrap)
    kept = design.kept(quantities.estimand)
    kept = list(
        map(Quantity, with_bounds([e.key for e in kept], analysis), (e.draws for e in kept))
    )
    uninformed = [] if alone is None else design.kept(analysis.quantities(pooled(alone)).estimand)
    further = design.data_alone(uninformed)
    for table in (modifiers, subgroups, non_inferiority):
        further |= table.stored(analysis, theta, *bootstrap)
    derived = [*quantities.derived, *own_variables(posterior, analysis.likelihood)]
    quantities = quantities._replace(estimand=kept, derived=derived)
    account = replace(account, omitted=[*account.omitted, *design.omitted])
    posterior, keys = with_quantities(posterior, quantities)

    effect_labels, effects = list(map(label, keys["estimand"])), posterior["estimand"].to_numpy()
    _, names, blocks = zip(*parameter_blocks(posterior, account), strict=True)
    parameter_labels = [*chain.from_iterable(names), *map(label, keys["derived"])]
    further_draws = [posterior["derived"].to_numpy()] if keys["derived"] else []
    every = np.concatenate([effects, *blocks, *further_draws], axis=-1)
    parameters = every[..., len(effect_labels) :]
    tables = {
        "estimand": convergence_table(effects),
        "parameters": convergence_table(parameters, can_be_fixed=False),
    }
    checks = misfit.quick_checks(analysis, draws)
    either_view = [
        *convergence.mixing("effects", effect_labels, effects, tables["estimand"]),
        *convergence.mixing("parameters", parameter_labels, parameters, tables["parameters"]),
        *convergence.sampler(statistics, run["max_tree_depth"]),
        convergence.modes(
            effect_labels + parameter_labels,
            every,
            np.concatenate(list(tables.values()))[:, 0],
        ),
        *misfit.if_compiled(lambda: analysis.predictive_findings(checks)),
    ]
    if run["sampler"] == "external":
        either_view = list(map(convergence.for_own_sampler, either_view))
    weights = None
    if not run.get("priors_replaced"):
        weights = prior_influence.weaker_prior_weights(analysis, theta)

    own_findings = analysis.findings()
    natural = {name: posterior[name].to_numpy() for name in analysis.likelihood.layout.adjustable}

    unmodelled = {"weights": analysis.trial.weights, "auxiliary": analysis.trial.auxiliary}
    left_out = [name for name, given in unmodelled.items() if given is not None]

    def findings(view: bool) -> list[Finding]:
        trial, probe = analysis.trial, analysis.exclusion_probe
        by_model = [e for e in kept if not views.is_randomisation_based(e.key, view)]
        own = [e for e in by_model if is_main(e.key)]
        headlines = [e.key for e in by_model if e.key["headline"]]
        main = list(filter(is_main, headlines))
        can_check = bool(headlines) and trial.family.is_available
        found = [
            *credibility.few_compliers(trial, design.first_stage, any(map(is_target, main))),
            *misfit.if_compiled(
                lambda: misfit.findings(analysis, checks(), headlines) if can_check else []
            ),
            *credibility.impossible_effects(design.impossible),
            prior_influence.rests_on_prior(own, analysis.options),
            *combination.findings(further.get(combination.DATA_ALONE), view),
            agreement(uninformed or kept, design.comparable, view, probe, left_out),
            *agreement_of_modifiers(None if left_out else further.get(MODIFIERS), view),
            *own_findings,
            prior_influence.moves_with_prior(own, weights),
            *analysis.parameter_findings(natural, bool(main)),
            *design_findings(trial, design.first_stage, headlines),
        ]
        if analysis.leads_with_bounds and all(key["basis"] != IDENTIFIED for key in main) and main:
            # The bounds are then the result, and they stand however the model fits.
            found = [f._replace(status=CAUTION) if f.status == FAIL else f for f in found]
        return [*either_view, *found]

    run = run | {"chains": theta.shape[0], "draws": theta.shape[1], "versions": _versions()}
    # The other view's predictive checks can take as long as a small trial's sampling.
    judged = findings(robust), run, robust, Postponed(partial(findings, not robust))
    record = Record(account, keys, tables, *judged, design.inverted, design.first_stage, further)
    _mark(keys["derived"], record.findings)
    return views.with_views(posterior, design.inverted, robust), record
