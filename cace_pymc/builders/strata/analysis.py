"""A single-outcome trial resolved into a strata mixture, with its effects."""

from abc import abstractmethod
from typing import Any

import numpy as np
import pandas as pd

from cace_pymc.builders import wording
from cace_pymc.builders.strata import cells, shape, story
from cace_pymc.builders.strata.contrasts import (
    Contrast,
    contrasts,
    on_scales,
    pooled_names,
    scales_of,
)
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
from cace_pymc.correction.bootstrap import Bootstrap, Corrected
from cace_pymc.data.trial import Trial
from cace_pymc.errors import DataError
from cace_pymc.likelihoods.strata.families import CONTINUOUS
from cace_pymc.likelihoods.strata.model import StrataMixture
from cace_pymc.options.checks import PAPER, one_of, plain_exclusion, plain_priors
from cace_pymc.parameters.layout import Layout
from cace_pymc.results.contract import (
    IDENTIFIED,
    PARTIAL,
    Analysis,
    Assumption,
    Quantities,
    Quantity,
    Story,
    effect,
)
from cace_pymc.results.diagnostics.verdict import Finding

_TINY = np.finfo(float).tiny


def shared_options(exclusion: Any, missing: str, variance: str, priors: Any) -> dict[str, Any]:
    return {
        "exclusion": plain_exclusion(exclusion),
        "missing": one_of("missing", missing, "mar", "latent"),
        "variance": one_of("variance", variance, "common", "by_stratum"),
        "priors": plain_priors(priors),
    }


class StrataAnalysis(Analysis):
    likelihood: StrataMixture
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

    def __init__(self, trial: Trial, options: dict[str, Any]) -> None:
        super().__init__(trial, options)
        exclusion, priors = options["exclusion"], options["priors"]
        if options["variance"] == "by_stratum" and trial.family not in CONTINUOUS:
            raise ValueError(f"A {trial.family} outcome has no variance of its own to vary.")
        self.assumed = self.assumed_table()
        self.table = shown_by_data(self.assumed, trial)
        self.contrasts = contrasts(self.table, exclusion, self.reports_single_strata)
        if not any(contrast.estimand == "CACE" for contrast in self.contrasts):
            raise DataError("No stratum that fits the data changes treatment with its assignment.")
        self.identified = identified(self.table, self.contrasts, trial, options)

        coding = cells.by_effects(self.table, trial, exclusion)
        wants_risks = priors == PAPER or (isinstance(priors, dict) and "risk" in priors)
        if trial.family == "bernoulli" and wants_risks:
            coding = cells.by_risks(coding, trial)
        elif trial.family != "bernoulli" and priors != PAPER and exclusion != "equal":
            pools = hides_strata(self.table) and not options.get("for_maximum_likelihood")
            coding = cells.pooled(coding, trial) if pools else coding
        shared = clusters_comply_as_one(trial)
        layout = Layout(parameters(trial, coding, options, shared), priors)
        self.likelihood = StrataMixture(trial, layout, coding.cells, shared)

        # Ridges, funnels and risks near zero all need smaller steps, and ridges longer runs.
        if not all(self.identified) or trial.cluster is not None:
            self.target_accept, self.tune, self.draws = 0.95, 1000, 2000
        elif trial.family == "bernoulli" or options["missing"] == "latent":
            self.target_accept = 0.95

    def findings(self) -> list[Finding]:
        found = [] if self.likelihood.in_group.all() else [uptake_alike_across_groups(self.trial)]
        if self.options["exclusion"] is True and not self.options.get("strata"):
            found += contradictions(self.trial, self.options["missing"])
        return found

    def shape_findings(self, theta: np.ndarray, is_reported: bool) -> list[Finding]:
        p, found = self.likelihood.layout.to_natural(theta), []
        if "sigma" in p:
            found.append(shape.collapsed_variance(self.trial, p["sigma"]))
        if "nu" in p:
            found.append(shape.heavy_tails(p["nu"], is_reported))
        return found

    def log_flat_prior(self, theta: np.ndarray) -> np.ndarray:
        if self.trial.family != "bernoulli" or "risk" in self.likelihood.layout.parameters:
            return super().log_flat_prior(theta)
        # Flat means uniform on each risk, as with priors="paper", and not on its log odds.
        rows = np.array(list(cells.free_cells(self.likelihood.cells).values()))
        log_odds = theta[:, : rows.shape[1]] @ rows.T
        return -(np.logaddexp(0, log_odds) + np.logaddexp(0, -log_odds)).sum(axis=1)

    def usual_pool_names(self) -> dict[tuple[str, str, str], str]:
        arms = self.trial.arms
        usual = pooled_names(
            contrasts(self.assumed, self.options["exclusion"], self.reports_single_strata)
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
            design + story.design(self.likelihood, self.options),
            assumptions + story.assumptions(self.likelihood, self.options),
            self.omitted(),
        )

    def quantities(self, theta: np.ndarray) -> Quantities:
        arms, family = self.trial.arms, self.trial.family
        mass, totals = self.likelihood.stratum_totals(theta)
        effects: list[Quantity] = []
        compliers: list[Quantity] = []
        for contrast, is_known in zip(self.contrasts, self.identified, strict=True):
            members, is_cace = list(contrast.members), contrast.estimand == "CACE"
            for group in self._groups_of(contrast):
                chosen = slice(None) if group is None else slice(group, group + 1)
                share = np.maximum(mass[:, chosen, members].sum(axis=(1, 2)), _TINY)
                means = totals[:, chosen, members].sum(axis=(1, 2)) / share[:, None]
                compared = on_scales(family, *means.T[list(contrast.arms)])
                effects += [
                    effect(
                        draws,
                        contrast.estimand,
                        arms[contrast.treatment],
                        arms[contrast.reference],
                        contrast.stratum,
                        group=None if group is None else self.trial.groups[group],
                        scale=scale,
                        basis=IDENTIFIED if is_known else PARTIAL,
                        headline=contrast.headline and group is None,
                    )
                    for scale, draws in zip(scales_of(family), compared, strict=True)
                ]
            if is_cace and (contrast.headline or not compliers):
                compliers.append(self._complier_share(contrast, mass))
        shares = [
            Quantity({"stratum": name, "time": None}, draws)
            for name, draws in zip(self.table.names, mass.sum(axis=1).T, strict=True)
        ]
        return Quantities(effects, shares, compliers, [], [])

    def _groups_of(self, contrast: Contrast) -> list[int | None]:
        """Everyone, and for a CACE each group of `effect_by`."""
        return [None, *range(len(self.trial.groups) * (contrast.estimand == "CACE"))]

    def corrected(self, bootstrap: Bootstrap, theta: np.ndarray) -> list[Corrected]:
        correction = StrataCorrection(self.likelihood, self.options["exclusion"], bootstrap, theta)
        return [
            draws
            for contrast in self.contrasts
            for group in self._groups_of(contrast)
            for draws in correction.effects(contrast, group)
        ]

    def why_model_suffices(self) -> str:
        trial = self.trial
        extras = (trial.cluster, trial.weights, trial.randomisation_stratum)
        is_plain = all(extra is None for extra in extras) and not trial.baseline_terms.names
        if trial.family == "bernoulli" and is_plain and not trial.groups:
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
        from cace_pymc.classical.cross_section import estimates

        missing = self.options["missing"]
        return estimates(
            self.trial, prob=prob, bootstrap=bootstrap, random_seed=random_seed, missing=missing
        )

    def bounds(self, prob: float, bootstrap: int, random_seed: int | None) -> pd.DataFrame:
        from cace_pymc.classical import bounds

        if self.options["exclusion"] is not True:
            raise ValueError("Bounds assume the exclusion restriction; use exclusion=True.")
        wanted = [
            bounds.Contrast(c.estimand, *c.arms, c.stratum, c.members) for c in self.contrasts
        ]
        frame = bounds.bounds(
            self.trial,
            self.table.takes,
            wanted,
            prob=prob,
            bootstrap=bootstrap,
            random_seed=random_seed,
        )
        for row, contrast in enumerate(self.contrasts):
            labels = [self.trial.arms[contrast.treatment], self.trial.arms[contrast.reference]]
            frame.loc[row, ["treatment", "reference"]] = labels
        return frame
