"""A single-outcome trial resolved into a strata mixture, with its effects."""

from abc import abstractmethod
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from cace_pymc.builders import wording
from cace_pymc.builders.scaling import own_terms
from cace_pymc.builders.strata import cells, censoring, curves, proportionality, shapes, story
from cace_pymc.builders.strata.collapse import collapsed_variance
from cace_pymc.builders.strata.contrasts import contrasts, pooled_names
from cace_pymc.builders.strata.corrected import StrataCorrection
from cace_pymc.builders.strata.identification import hides_strata, identified
from cace_pymc.builders.strata.parameters import parameters
from cace_pymc.builders.strata.table import StrataTable, shown_by_data
from cace_pymc.builders.strata.uptake import (
    clusters_comply_as_one,
    contradictions,
    uptake_alike_across_groups,
)
from cace_pymc.classical.describe import describe
from cace_pymc.correction.bootstrap import Bootstrap, Corrected, NotCorrectable
from cace_pymc.data.contrast import Contrast
from cace_pymc.errors import DataError
from cace_pymc.families.base import Row
from cace_pymc.likelihoods.strata.interpreted import InterpretedMixture
from cace_pymc.likelihoods.strata.model import StrataMixture
from cace_pymc.likelihoods.strata.profiles import ProfileMixture
from cace_pymc.options.models import StrataOptions
from cace_pymc.parameters.layout import Layout
from cace_pymc.results.contract import (
    IDENTIFIED,
    PARTIAL,
    Analysis,
    Assumption,
    Curves,
    Quantities,
    Quantity,
    Story,
    effect,
)
from cace_pymc.results.diagnostics.verdict import CAUTION, FAIL, Finding, judge

_DRAWS_FOR_A_TEST = 2000


class StrataAnalysis(Analysis):
    likelihood: StrataMixture
    options: StrataOptions
    options_type = StrataOptions
    title: str
    source: str
    reports_single_strata: bool
    exclusion_probe = "vary the offer's effect with cace.sensitivity(model, exclusion=[...])"

    @abstractmethod
    def assumed_table(self) -> StrataTable:
        """The strata that the assumptions allow, after checking that every row fits one."""

    @abstractmethod
    def strata_assumptions(self) -> list[Assumption]: ...

    def omitted(self) -> list[dict[str, Any]]:
        return []

    def resolve(self) -> None:
        self._has_own_times = self.options.at is not None
        self.trial, self.options = trial, options = shapes.settled(self.trial, self.options)
        exclusion, family = options.exclusion, trial.family
        if family.has_profile and family.link.is_identity:
            self.exclusion_probe = "estimate the offer's effect with exclusion=False"
        if options.variance == "by_stratum" and not family.sigma_meaning:
            raise ValueError(f"The {family.name} family has no variance of its own to vary.")
        self.assumed = self.assumed_table()
        self.table = shown_by_data(self.assumed, trial)
        self.contrasts = contrasts(self.table, exclusion, self.reports_single_strata)
        if not any(contrast.estimand == "CACE" for contrast in self.contrasts):
            raise DataError("No stratum that fits the data changes treatment with its assignment.")
        hidden, shared = hides_strata(self.table), clusters_comply_as_one(trial)
        if shared and "compliance_term" in self.terms:
            raise ValueError(
                "Receipt never differs within a cluster, so whole clusters comply, and a "
                "compliance_term for each person has no place. Use compliance_covariates=."
            )
        self.identified = identified(self.table, self.contrasts, trial, options, hidden)
        coding = self._coding(hidden)
        terms = own_terms(trial, self.terms, {"taken": ["none", *trial.arms[1:]]}, self.table.names)
        layout = Layout([*parameters(trial, coding, options, shared), *terms], options.priors)
        mixture = InterpretedMixture if family.block is None else StrataMixture
        mixture = ProfileMixture if family.has_profile else mixture
        self.likelihood = mixture(trial, layout, coding.cells, shared)

        # Ridges, funnels and risks near zero all need smaller steps, and ridges longer runs.
        samples_clusters = trial.cluster is not None and not self.likelihood.integrals()
        if not all(self.identified) or samples_clusters:
            self.target_accept, self.tune, self.draws = 0.95, 1000, 2000
        elif family.support.is_binary or options.missing == "latent":
            self.target_accept = 0.95

    def _coding(self, hidden: bool) -> cells.Coding:
        trial, options = self.trial, self.options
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
        if self.options.exclusion is True and not self.options.strata:
            found += contradictions(self.trial, self.options.missing)
        if self.trial.status is not None:
            found.append(censoring.finding(self.trial))
        return found

    def predictive_findings(self, theta: np.ndarray) -> list[Finding]:
        family = self.trial.family
        if not family.ratio_check:
            return []
        claims, bootstrap = {}, Bootstrap(self.trial, _DRAWS_FOR_A_TEST, np.random.default_rng(0))
        with suppress(NotCorrectable):
            design = StrataCorrection(self.likelihood, self.options.exclusion, bootstrap, theta)
            for contrast, is_known in zip(self.contrasts, self.identified, strict=True):
                if is_known and contrast.headline and contrast.estimand == "CACE":
                    with suppress(NotCorrectable):
                        claim = family.proportionality(*design.means(contrast, None))
                        claims[self.trial.arms[contrast.treatment]] = claim.until(
                            design.until(None)
                        )
        return [proportionality.finding(family.ratio_check, claims)]

    def shape_findings(self, theta: np.ndarray, is_reported: bool) -> list[Finding]:
        p, found = self.likelihood.layout.to_natural(theta), []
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
        usual = pooled_names(
            contrasts(self.assumed, self.options.exclusion, self.reports_single_strata)
        )
        return {
            (arms[treatment], arms[reference], name): usual[treatment, reference]
            for (treatment, reference), name in pooled_names(self.contrasts).items()
            if name != usual[treatment, reference]
        }

    def story(self) -> Story:
        left_out = [name for name in self.assumed.names if name not in self.table.names]
        design = [wording.arms_line(self.trial), *wording.strata_lines(self.table.names, left_out)]
        assumptions = [wording.RANDOMISATION, *self.strata_assumptions()]
        return Story(
            self.title,
            self.source,
            story.ESTIMAND,
            story.method(self.likelihood, self.options),
            design + story.design(self.likelihood, self.options, self._has_own_times),
            assumptions + story.assumptions(self.likelihood, self.options),
            self.omitted(),
        )

    def quantities(self, theta: np.ndarray) -> Quantities:
        arms, family = self.trial.arms, self.trial.family
        mass, totals = self.likelihood.stratum_totals(theta)
        effects: list[Quantity] = []
        compliers: list[Quantity] = []
        for contrast, is_known in zip(self.contrasts, self.identified, strict=True):
            for group in self._groups_of(contrast):
                compared = family.compare(*curves.group_means(mass, totals, contrast, group))
                effects += [
                    effect(
                        draws,
                        contrast.estimand,
                        arms[contrast.treatment],
                        arms[contrast.reference],
                        contrast.stratum,
                        group=None if group is None else self.trial.groups[group],
                        time=row.time,
                        scale=row.scale,
                        basis=IDENTIFIED if is_known else PARTIAL,
                        headline=contrast.headline and group is None,
                    )
                    for row, draws in zip(self._rows_of(contrast), compared, strict=False)
                ]
            if contrast.estimand == "CACE" and (contrast.headline or not compliers):
                compliers.append(self._complier_share(contrast, mass))
        shares = [
            Quantity({"stratum": name, "time": None}, draws)
            for name, draws in zip(self.table.names, mass.sum(axis=1).T, strict=True)
        ]
        return Quantities(effects, shares, compliers, [], [])

    def _groups_of(self, contrast: Contrast) -> list[int | None]:
        """Everyone, and for a CACE each group of `effect_by`."""
        return [None, *range(len(self.trial.groups) * (contrast.estimand == "CACE"))]

    def _rows_of(self, contrast: Contrast) -> list[Row]:
        is_cace = contrast.estimand == "CACE"
        return [row for row in self.trial.family.rows if is_cace or not row.model_only]

    def curves(self, theta: np.ndarray, robust: list[bool], bootstrap: Bootstrap) -> list[Curves]:
        wanted: curves.Wanted = []
        flags = iter(robust)
        for contrast in self.contrasts:
            for group in self._groups_of(contrast):
                own = [next(flags) for _ in self._rows_of(contrast)]
                if contrast.estimand == "CACE" and (contrast.headline or not wanted):
                    wanted.append((contrast, group, any(own)))
        return list(
            curves.curves(self.likelihood, self.options.exclusion, wanted, theta, bootstrap)
        )

    def corrected(self, bootstrap: Bootstrap, theta: np.ndarray) -> list[Corrected]:
        correction = StrataCorrection(self.likelihood, self.options.exclusion, bootstrap, theta)
        return [
            draws
            for contrast in self.contrasts
            for group in self._groups_of(contrast)
            for draws in correction.effects(contrast, group, self._rows_of(contrast))
        ]

    def why_model_suffices(self) -> str:
        trial = self.trial
        extras = (trial.cluster, trial.weights, trial.randomisation_stratum)
        is_plain = all(extra is None for extra in extras) and not trial.baseline_terms.names
        if trial.family.support.is_binary and is_plain and not trial.groups:
            return (
                "With a binary outcome and no covariates, clusters, strata or weights, the model "
                "assumes no shape that could mislead it."
            )
        return ""

    def _complier_share(self, contrast: Contrast, mass: np.ndarray) -> Quantity:
        arms = self.trial.arms
        who = "compliers" + (f" with {arms[contrast.treatment]}" if len(arms) > 2 else "")
        key = {"who": who, "arm_size": wording.arm_size(self.trial, *contrast.arms)}
        return Quantity(key, mass[:, :, list(contrast.members)].sum(axis=(1, 2)))

    def describe(self, **options: Any) -> pd.DataFrame:
        return describe(self.trial, **options)

    def classical(self, prob: float, bootstrap: int, random_seed: int | None) -> pd.DataFrame:
        from cace_pymc.classical import cross_section, follow_up

        trial, missing = self.trial, self.options.missing
        if trial.status is not None:
            return follow_up.survival_estimates(trial, prob, missing)
        estimates: Any = (
            follow_up.ordinal_estimates if trial.categories else cross_section.estimates
        )
        if trial.exposure is not None:
            estimates = follow_up.rate_estimates
        return estimates(
            trial, prob=prob, bootstrap=bootstrap, random_seed=random_seed, missing=missing
        )

    def bounds(self, prob: float, bootstrap: int, random_seed: int | None) -> pd.DataFrame:
        from cace_pymc.classical import bounds

        if self.options.exclusion is not True:
            raise ValueError("Bounds assume the exclusion restriction; use exclusion=True.")
        return bounds.bounds(
            self.trial,
            self.table.takes,
            self.contrasts,
            prob=prob,
            bootstrap=bootstrap,
            random_seed=random_seed,
        )
