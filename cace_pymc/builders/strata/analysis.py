"""A single-outcome trial resolved into a strata mixture, with its effects."""

from abc import abstractmethod
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any, Self

import numpy as np
import pandas as pd

from cace_pymc.builders import dropout, wording
from cace_pymc.builders.scaling import own_terms
from cace_pymc.builders.strata import (
    cells,
    censoring,
    description,
    ignorability,
    interactions,
    offer,
    predictions,
    profiles,
    proportionality,
    random_effects,
)
from cace_pymc.builders.strata.collapse import collapsed_variance
from cace_pymc.builders.strata.effects import StrataEffects
from cace_pymc.builders.strata.parameters import parameters
from cace_pymc.builders.strata.uptake import (
    clusters_comply_as_one,
    contradictions,
    uptake_alike_across_groups,
)
from cace_pymc.classical.describe import describe
from cace_pymc.classical.table import join_notes
from cace_pymc.data.population import Population
from cace_pymc.data.trial import Trial
from cace_pymc.errors import DataError
from cace_pymc.estimands.contrasts import Contrast, contrasts, pooled_names
from cace_pymc.estimands.identification import hides_strata, identified, is_latent
from cace_pymc.estimands.kinds import ESTIMANDS
from cace_pymc.estimands.strata import StrataTable, shown_by_data
from cace_pymc.likelihoods.strata.integral import IntegrableMixture
from cace_pymc.likelihoods.strata.interpreted import InterpretedMixture
from cace_pymc.likelihoods.strata.model import StrataMixture
from cace_pymc.likelihoods.strata.profiles import ProfileMixture
from cace_pymc.options.models import StrataOptions
from cace_pymc.options.offer import Offer
from cace_pymc.parameters.layout import Layout, Parameter
from cace_pymc.randomisation.bootstrap import Bootstrap, NeedsModel
from cace_pymc.randomisation.first_stage import Uptake
from cace_pymc.randomisation.modifiers import Equations
from cace_pymc.randomisation.one_outcome.estimator import StrataEstimator
from cace_pymc.randomisation.one_outcome.group_means import GroupMeans
from cace_pymc.randomisation.quotient import Quotient, QuotientOrReason, off_zero
from cace_pymc.results.contract import (
    Analysis,
    Assumption,
    Curves,
    ModelDescription,
    Quantities,
    Quantity,
)
from cace_pymc.results.diagnostics.verdict import CAUTION, FAIL, Finding, judge

_DRAWS_FOR_A_TEST = 2000


class StrataAnalysis(Analysis):
    likelihood: StrataMixture
    options: StrataOptions
    options_type = StrataOptions
    title: str
    source: str
    reports_single_strata = False
    effects_type = StrataEffects
    exclusion_probe = "vary the offer's effect with cace.sensitivity(model, exclusion=[...])"
    remedy_for_misfit = 'Use family="flexible", or report only the effects that it does determine.'

    @abstractmethod
    def assumed_table(self) -> StrataTable:
        """The strata that the assumptions allow, after checking that every row fits one."""

    @abstractmethod
    def strata_assumptions(self) -> list[Assumption]: ...

    def omitted(self) -> list[dict[str, Any]]:
        return []

    def settled(self) -> tuple[Trial, Any]:
        trial, options = profiles.settled(self.trial, self.options)
        return random_effects.settled(trial, options), options

    def resolve(self) -> None:
        self._has_own_times = self.options.at is not None
        self.trial, self.options = trial, options = self.settled()
        family = trial.family
        if options.principal_ignorability:
            ignorability.refuse_conflicts(trial, options)
        if family.has_profile and family.link.is_identity:
            self.exclusion_probe = "estimate the offer's effect with exclusion=False"
        if options.principal_ignorability:
            self.exclusion_probe = "try other covariates, since these stand in for that restriction"
        if options.variance not in (None, "common") and not family.sigma_meaning:
            raise ValueError(f"The {family.name} family has no variance of its own to vary.")
        self.assumed = self.assumed_table()
        self.table = self.table_for_the_data()
        self._unused_offers = offer.unused(options.exclusion, self.table)
        self.options = options = offer.settled(options, trial, self._unused_offers)
        self.contrasts = self.contrasts_in(self.table)
        if not any(ESTIMANDS[contrast.estimand].is_target for contrast in self.contrasts):
            raise DataError("No stratum that fits the data changes treatment with its assignment.")
        hidden, shared = hides_strata(self.table), self.shares_strata_within_clusters()
        if shared and "compliance_term" in self.terms:
            raise ValueError(
                "Receipt never differs within a cluster, so whole clusters comply, and a "
                "compliance_term for each person has no place. Use compliance_covariates=."
            )
        self.identified = self.identification(hidden)
        coding = self.coding(hidden)
        slopes = interactions.slopes(trial, options, self.table, self.exposures(), hidden)
        coded = replace(coding.cells, interactions=tuple(own.interaction for own in slopes))
        free = self.table.names[: -1 if coding.cells.tie else None]
        terms = own_terms(trial, self.terms, {"taken": trial.taken}, free, self.table.names)
        usual = self.parameters(coding, shared)
        layout = Layout([*usual, *(own.parameter for own in slopes), *terms], options.priors)
        mixture: type[StrataMixture] = IntegrableMixture
        if family.has_profile or family.block is None:
            mixture = ProfileMixture if family.has_profile else InterpretedMixture
        self.likelihood = mixture(trial, layout, coded, shared)
        self.effects = self._effects()

        # Ridges, funnels and risks near zero all need smaller steps, and ridges longer runs.
        has_latents = trial.cluster is not None or trial.therapist is not None
        samples_clusters = has_latents and not self.likelihood.integrals()
        if not all(self.identified) or samples_clusters:
            self.target_accept, self.tune, self.draws = 0.95, 1000, 2000
        elif has_latents:
            self.target_accept, self.tune = 0.85, 200
        if family.support.is_binary or options.missing == "latent":
            self.target_accept = 0.95
        if options.cluster_effects:
            self.target_accept = 0.99

    def table_for_the_data(self) -> StrataTable:
        return shown_by_data(self.assumed, self.trial)

    def shares_strata_within_clusters(self) -> bool:
        return clusters_comply_as_one(self.trial)

    def identification(self, hidden: bool) -> list[bool]:
        return identified(self.table, self.contrasts, self.trial, self.options, hidden)

    def parameters(self, coding: cells.Coding, shared_strata: bool) -> list[Parameter]:
        return parameters(self.trial, coding, self.options, shared_strata)

    def chosen_from_the_data(self) -> dict[str, Any]:
        return {} if self._has_own_times or not self.options.at else {"at": self.options.at}

    def _effects(self) -> StrataEffects:
        given = self.likelihood, self.options, self.contrasts, self.identified
        return self.effects_type(*given, self.lists_group_itts)

    def contrasts_in(self, table: StrataTable) -> list[Contrast]:
        return contrasts(table, self.options.exclusion, self.reports_single_strata)

    def exposures(self) -> dict[str, np.ndarray]:
        """For each treatment, (stratum, arm): how much of its effect the offer brings."""
        takes = self.table.takes
        gains = {
            name: 1.0 * (takes == t) - (takes[:, [0]] == t)
            for t, name in enumerate(self.trial.arms)
        }
        return {name: own for name, own in list(gains.items())[1:] if own.any()}

    def coding(self, hidden: bool) -> cells.Coding:
        trial, options = self.trial, self.options
        if options.principal_ignorability:
            return ignorability.coding(self.table, trial)
        coding, paper = (
            cells.by_effects(self.table, trial, options.exclusion),
            options.uses_papers_priors,
        )
        if trial.family.support.is_binary:
            wants_risks = paper or "risk" in (options.priors or ())
            return cells.by_risks(coding, trial) if wants_risks else coding
        pools = hidden and self.pools and not paper and options.exclusion != "equal"
        return cells.pooled(coding, trial) if pools else coding

    def findings(self) -> list[Finding]:
        found = [] if self.likelihood.in_group.all() else [uptake_alike_across_groups(self.trial)]
        if self.options.exclusion is True and not (self.options.strata or self.trial.treatments):
            found += contradictions(self.trial, self.options.missing)
        if self.trial.status is not None:
            found.append(censoring.finding(self.trial, self.options.missing))
        return found + dropout.findings(self.trial, self.options.missing, self._takes_latent)

    @property
    def _takes_latent(self) -> bool:
        """Whether randomisation would still give the CACE under `missing="latent"`."""
        return not (Offer.of(self.options.exclusion).is_free or hides_strata(self.table))

    def predictive_findings(self, checks: Callable[[], pd.DataFrame]) -> list[Finding]:
        family = self.trial.family
        if not family.ratio_check:
            return []
        claims, bootstrap = {}, Bootstrap(self.trial, _DRAWS_FOR_A_TEST, np.random.default_rng(0))
        with suppress(NeedsModel):
            design = StrataEstimator(self.table, self.options, bootstrap)
            for contrast, is_known in zip(self.contrasts, self.identified, strict=True):
                if is_known and contrast.headline and contrast.estimand == "CACE":
                    with suppress(NeedsModel):
                        totals, share = design.totals(contrast, None), design.share(contrast, None)
                        if np.isfinite(totals).all() and not Quotient(share, share).is_weak:
                            claim = family.proportionality(*(totals / off_zero(share))[..., 1:])
                            name = self.trial.arms[contrast.treatment]
                            claims[name] = claim.until(design.until(None))
        return [proportionality.finding(family.ratio_check, claims)]

    def parameter_findings(self, p: dict[str, np.ndarray], is_reported: bool) -> list[Finding]:
        found = []
        if self.trial.family.sigma_meaning:
            found.append(collapsed_variance(self.trial, p["sigma"]))
        for check, is_raised, finding, remedy in self.trial.family.doubts(p):
            severity = FAIL if is_reported else CAUTION
            found.append(judge(check, "model", is_raised, finding, remedy, severity))
        return found

    def log_flat_prior(self, theta: np.ndarray) -> np.ndarray:
        if isinstance(self.likelihood, ProfileMixture):
            # The priors that smooth a shape are part of the model, and stay as they are.
            return self.likelihood.layout.log_prior(theta, self.likelihood.loadings)
        if not self.trial.family.support.is_binary or "risk" in self.likelihood.layout.parameters:
            return super().log_flat_prior(theta)
        # Flat means uniform on each risk, as with priors="paper", and not on its log odds.
        rows = np.array(list(cells.free_cells(self.likelihood.cells).values()))
        log_odds = theta[:, : rows.shape[1]] @ rows.T
        return -(np.logaddexp(0, log_odds) + np.logaddexp(0, -log_odds)).sum(axis=1)

    def usual_pool_names(self) -> dict[tuple[str, str, str], str]:
        arms = self.trial.arms
        usual = pooled_names(self.contrasts_in(self.assumed))
        return {
            (arms[treatment], arms[reference], name): usual[treatment, reference]
            for (treatment, reference), name in pooled_names(self.contrasts).items()
            if name != usual[treatment, reference]
        }

    def description(self) -> ModelDescription:
        left_out = [name for name in self.assumed.names if name not in self.table.names]
        design = [wording.arms_line(self.trial), *wording.strata_lines(self.table.names, left_out)]
        design += wording.unused_offer_lines(self._unused_offers)
        assumptions = [wording.RANDOMISATION, *self.strata_assumptions()]
        return ModelDescription(
            self.title,
            self.source,
            description.ESTIMAND,
            description.method(self.likelihood, self.options),
            design + description.design(self.likelihood, self.options, self._has_own_times),
            assumptions + description.assumptions(self.likelihood, self.options),
            self.omitted(),
        )

    def quantities(self, theta: np.ndarray) -> Quantities:
        return self.effects.quantities(theta)

    def on(self, people: Population) -> Self:
        other = super().on(people)
        other.effects = other._effects()
        return other

    def with_group_itts(self) -> Self:
        other = super().with_group_itts()
        other.effects = other._effects()
        return other

    def row_effects(self, theta: np.ndarray) -> list[tuple[np.ndarray, np.ndarray]]:
        return self.effects.by_row(theta)

    def modifiers_by_randomisation(self, bootstrap: Bootstrap) -> list[Equations]:
        return self.effects.modifiers_by_randomisation(bootstrap)

    def predictions(self, kind: str, theta: np.ndarray) -> list[Quantity]:
        return predictions.KINDS[kind](self.effects, theta)

    def marginals(self) -> list[Callable[..., Any]]:
        from cace_pymc.likelihoods.strata import marginals

        return [marginals.means, partial(marginals.effects, contrasts=self.contrasts)]

    def curves(self, theta: np.ndarray, robust: list[bool], bootstrap: Bootstrap) -> list[Curves]:
        return self.effects.curves(theta, robust, bootstrap)

    def effect_keys(self) -> list[dict[str, Any]]:
        return self.effects.keys()

    def by_randomisation(self, bootstrap: Bootstrap) -> list[QuotientOrReason]:
        return self.effects.by_randomisation(bootstrap)

    def uptake(self, bootstrap: Bootstrap) -> list[Uptake]:
        trial = self.trial
        groups = GroupMeans(bootstrap, self.table, is_latent(trial, self.options))
        took = list(map(groups.for_everyone, groups.took))
        if trial.dose is None:
            return [Uptake(took[arm], arm) for arm in range(1, len(trial.arms))]
        dose = Uptake(groups.for_everyone(groups.dose), measure="dose")
        return [Uptake(sum(took[2:], took[1])), dose]

    def has_identified_cace(self) -> bool:
        pairs = zip(self.contrasts, self.identified, strict=True)
        return any(is_known for contrast, is_known in pairs if contrast.estimand == "CACE")

    def describe(self, **options: Any) -> pd.DataFrame:
        return describe(self.trial, **options)

    def classical(self, prob: float, bootstrap: int, random_seed: int | None) -> pd.DataFrame:
        from cace_pymc.classical.one_outcome import estimates

        return estimates(self.trial, prob, bootstrap, random_seed, self.options.missing)

    def unheeded_classically(self) -> str:
        return join_notes(
            super().unheeded_classically(),
            "does not allow for therapists" * bool(self.trial.therapists),
            "IV rows assume the exclusion restriction" * (self.options.exclusion is not True),
        )

    def require_bounds(self) -> None:
        if self.options.exclusion is not True:
            raise ValueError(
                "Bounds assume the exclusion restriction; leave exclusion= and "
                "principal_ignorability= out."
            )
        if self.options.missing_shift is not None:
            raise ValueError("Bounds take outcomes as missing at random; leave missing_shift= out.")
        if self.trial.auxiliary is not None:
            raise ValueError("Bounds fill no gaps from other columns; leave auxiliary= out.")

    def bounds(self, prob: Any, bootstrap: int, random_seed: int | None) -> pd.DataFrame:
        from cace_pymc.classical import bounds

        self.require_bounds()
        return bounds.bounds(
            self.trial,
            self.table.takes,
            self.contrasts,
            prob=prob,
            bootstrap=bootstrap,
            random_seed=random_seed,
        )
