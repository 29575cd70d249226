"""A single-outcome trial resolved into a strata mixture, with its effects."""

from abc import abstractmethod
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from cace_pymc.builders import wording
from cace_pymc.builders.options import PAPER, one_of, plain_exclusion, plain_priors
from cace_pymc.builders.strata import cells, story
from cace_pymc.builders.strata.contrasts import Contrast, contrasts, pooled_names
from cace_pymc.builders.strata.identification import hides_strata, identified
from cace_pymc.builders.strata.parameters import parameters
from cace_pymc.builders.strata.table import StrataTable, shown_by_data
from cace_pymc.builders.strata.uptake import clusters_comply_as_one, uptake_alike_across_groups
from cace_pymc.classical.describe import describe
from cace_pymc.classical.reference import moment_cace
from cace_pymc.data.trial import Trial
from cace_pymc.errors import DataError
from cace_pymc.likelihoods.strata.families import CONTINUOUS
from cace_pymc.likelihoods.strata.model import StrataMixture
from cace_pymc.parameters.layout import Layout
from cace_pymc.results.contract import (
    IDENTIFIED,
    PARTIAL,
    Analysis,
    Assumption,
    Quantities,
    Quantity,
    Reference,
    Story,
    effect,
)
from cace_pymc.results.diagnostics import Finding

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
        return [] if self.likelihood.in_group.all() else [uptake_alike_across_groups(self.trial)]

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
        arms = self.trial.arms
        mass, totals = self.likelihood.stratum_totals(theta)
        effects: list[Quantity] = []
        compliers: list[Quantity] = []
        for contrast, is_known in zip(self.contrasts, self.identified, strict=True):
            members, is_cace = list(contrast.members), contrast.estimand == "CACE"
            groups: list[tuple[str | None, slice]] = [(None, slice(None))]
            if is_cace:
                groups += [(name, slice(g, g + 1)) for g, name in enumerate(self.trial.groups)]
            for group, chosen in groups:
                share = np.maximum(mass[:, chosen, members].sum(axis=(1, 2)), _TINY)
                means = totals[:, chosen, members].sum(axis=(1, 2)) / share[:, None]
                effects += [
                    effect(
                        draws,
                        contrast.estimand,
                        arms[contrast.treatment],
                        arms[contrast.reference],
                        contrast.stratum,
                        group=group,
                        scale=scale,
                        basis=IDENTIFIED if is_known else PARTIAL,
                        headline=contrast.headline and group is None,
                    )
                    for scale, draws in _on_scales(self.trial.family, *means.T[list(contrast.arms)])
                ]
            if is_cace and (contrast.headline or not compliers):
                compliers.append(self._complier_share(contrast, mass))
        shares = [
            Quantity({"stratum": name, "time": None}, draws)
            for name, draws in zip(self.table.names, mass.sum(axis=1).T, strict=True)
        ]
        return Quantities(effects, shares, compliers, [], [])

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

    def reference(self) -> Reference | None:
        trial, exclusion = self.trial, self.options["exclusion"]
        if isinstance(exclusion, float) and trial.family in CONTINUOUS:
            offer = exclusion
        elif exclusion is True:
            offer = 0.0
        else:
            return None
        # Taking a known effect of the offer from everyone offered restores the restriction.
        restricted = replace(trial, outcome=trial.outcome - offer * (trial.arm > 0))
        table = moment_cace(restricted, self.options["missing"])
        if trial.group is not None and self.likelihood.in_group.all():
            own = (
                replace(restricted, counts=trial.counts * (trial.group == g))
                for g in range(len(trial.groups))
            )
            parts = [moment_cace(part, self.options["missing"]) for part in own]
            table = pd.concat([table, pd.concat(parts).assign(group=trial.groups)])
        # The moment estimator allows for missing outcomes, but not given covariates.
        alike = trial.nearly_all_seen or not trial.covariate_names
        return Reference(table.assign(estimate=table["estimate"] + offer), alike)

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


def _on_scales(
    family: str, treated: np.ndarray, reference: np.ndarray
) -> Iterator[tuple[str, np.ndarray]]:
    yield "difference", treated - reference
    if family in CONTINUOUS:
        return
    # A stratum with almost nobody in it can have a mean that rounds to 0 or 1.
    ceiling = 1 - 1e-15 if family == "bernoulli" else np.inf
    treated, reference = np.clip([treated, reference], 1e-100, ceiling)
    yield "risk_ratio" if family == "bernoulli" else "rate_ratio", treated / reference
    if family == "bernoulli":
        yield "odds_ratio", treated / reference * (1 - reference) / (1 - treated)
