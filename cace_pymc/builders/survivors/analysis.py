"""The strata mixture, with survival in the place of receipt."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import Any, ClassVar, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import ndtr

from cace_pymc.builders.strata import cells
from cace_pymc.builders.strata.analysis import StrataAnalysis
from cace_pymc.builders.strata.cells import Coefficient
from cace_pymc.builders.survivors import words
from cace_pymc.builders.survivors.effects import ALWAYS, GAP, PROTECTED, SurvivorEffects
from cace_pymc.classical import survivors as classical
from cace_pymc.data.columns.column import Levels
from cace_pymc.data.trial import ALIVE, DEAD, Trial
from cace_pymc.errors import DataError
from cace_pymc.estimands.contrasts import Contrast
from cace_pymc.estimands.kinds import SACE, SURVIVAL
from cace_pymc.estimands.strata import StrataTable
from cace_pymc.options.models import SurvivorOptions
from cace_pymc.parameters.layout import Parameter
from cace_pymc.parameters.priors import Prior
from cace_pymc.parameters.student import Student
from cace_pymc.randomisation.bootstrap import Bootstrap, NeedsModel
from cace_pymc.randomisation.first_stage import Uptake
from cace_pymc.randomisation.survivors import SurvivorEstimator
from cace_pymc.results.contract import Assumption, Curves, ModelDescription
from cace_pymc.results.diagnostics.credibility import OUTSIDE_THE_BOUNDS
from cace_pymc.results.diagnostics.verdict import CAUTION, Finding, judge

_FREE_GAP_SD = 2.0
_CONTRADICTION, _REFUTATION = 0.05, 0.01
_DRAWS_FOR_A_TEST = 2000


class _Design(NamedTuple):
    """The estimates that the cautions need."""

    survival: np.ndarray
    """Draws of the protective arm's gain."""
    bounds: np.ndarray
    without_gap: float
    per_gap: float
    """The SACE is `without_gap` plus this times the gap."""


class SurvivorsAnalysis(StrataAnalysis):
    name = "Survivors"
    title = "Survivor average causal effect"
    source = "Zhang and Rubin (2003), Journal of Educational and Behavioral Statistics 28, 353-368"
    options: SurvivorOptions
    options_type = SurvivorOptions
    effects: SurvivorEffects
    effects_type = SurvivorEffects
    exclusion_probe = "compare the SACE with model.bounds()"
    remedy_for_misfit = "Report the bounds, or give survivor_gap=."
    leads_with_bounds, bound_resamples = True, 4000
    usual_sweeps = (GAP,)
    refused_options: ClassVar[dict[str, str]] = words.REFUSED

    @cached_property
    def protective(self) -> int:
        arms, stated = list(self.trial.arms), self.options.protects
        levels = Levels(self.trial.arm, arms, np.full(len(arms), np.nan))
        return (
            1
            if stated is None
            else levels.require(stated, "protects", self.trial.columns["assigned"])
        )

    def settled(self) -> tuple[Trial, Any]:
        family, gap = self.trial.family, self.options.gap
        if family.has_profile:
            raise ValueError(
                f"The SACE is a difference in means, and the {family.name} family models a shape. "
                "Leave family= out: the bounds and the randomisation-based effects assume no shape."
            )
        size = abs(Student.of(gap).mu if isinstance(gap, Prior) else gap or 0)
        if family.support.is_binary and size > 1:
            raise DataError(
                f"survivor_gap is a difference in risk, which cannot reach {size:g}. For "
                "percentage points, divide by 100."
            )
        return super().settled()

    def assumed_table(self) -> StrataTable:
        protected = np.where(np.arange(2) == self.protective, ALIVE, DEAD)
        takes = np.array([[ALIVE, ALIVE], protected, [DEAD, DEAD]])
        return StrataTable((SACE.stratum, "protected", "never-survivor"), takes)

    def table_for_the_data(self) -> StrataTable:
        return self.assumed

    def shares_strata_within_clusters(self) -> bool:
        return False

    def contrasts_in(self, table: StrataTable) -> list[Contrast]:
        return [
            Contrast(SURVIVAL.name, 1, 0, SURVIVAL.stratum, (0, 1, 2), (1, 0), True),
            Contrast(SACE.name, 1, 0, SACE.stratum, (ALWAYS,), (1, 0), True),
        ]

    def identification(self, hidden: bool) -> list[bool]:
        return [True, self.options.survivor_gap is not None]

    def coding(self, hidden: bool) -> cells.Coding:
        gap, family = self.options.gap, self.trial.family
        is_protected = 1.0 * (np.arange(len(self.table.names)) == PROTECTED)[:, None]
        in_likelihood = is_protected * (gap is None or family.link.is_identity)
        meaning = f"change in the always-survivors' {family.link_scale} from treatment"
        own = [cells.in_each_group(self.trial, meaning, np.arange(2.0))]
        if not isinstance(gap, float):
            units = family.link_scale if gap is None else "mean outcome"
            meaning = f"the protected's {units}, less the always-survivors'"
            name = GAP if family.link.is_identity or gap is not None else "gap"
            own.append(Coefficient(name, meaning, {"": in_likelihood}, sd=_FREE_GAP_SD))
        offset = in_likelihood * (gap if isinstance(gap, float) else 0.0)
        return cells.by_coefficients(self.table, self.trial, own, offset)

    def parameters(self, coding: cells.Coding, shared_strata: bool) -> list[Parameter]:
        found, gap = super().parameters(coding, shared_strata), self.options.gap
        if not isinstance(gap, Prior):
            return found
        form = Student.of(gap)
        stated: dict[str, Any] = {"prior": gap, "start": form.mu, "unit": form.sigma}
        return [replace(own, **stated) if own.name == GAP else own for own in found]

    def strata_assumptions(self) -> list[Assumption]:
        return words.monotonicity(self.trial, self.protective)

    def description(self) -> ModelDescription:
        return words.described(super().description(), self.trial, self.options, self.protective)

    @cached_property
    def _design(self) -> _Design:
        bootstrap = Bootstrap(self.trial, _DRAWS_FOR_A_TEST, np.random.default_rng(0))
        estimator, sign = SurvivorEstimator(bootstrap, self.protective), 2 * self.protective - 1
        survival, share, totals, overlap = estimator.always_survivors
        return _Design(
            sign * (survival[1] - survival[0]),
            estimator.bounds()[0][:, 0],
            (totals[1, 0] - totals[0, 0]) / share[0],
            -sign * overlap[0] / share[0],
        )

    def _gaps_within_bounds(self) -> np.ndarray:
        """The least and the most. They are infinite if nobody seems to be protected."""
        own = self._design
        if abs(own.per_gap) < 1e-9:
            return np.array([-np.inf, np.inf])
        ends = np.sort((own.bounds - own.without_gap) / own.per_gap)
        # With covariates the two estimates differ by chance, but a gap of 0 is always possible.
        return np.array([min(ends[0], 0), max(ends[1], 0)])

    def gaps_to_try(self) -> list[float]:
        y, counts = self.trial.sample[:2]
        sd = np.sqrt(np.cov(y, fweights=counts))
        reach = 1.0 if self.trial.family.support.is_binary else 3 * sd
        gaps = np.outer(np.clip(self._gaps_within_bounds(), -reach, reach), [0, 0.3, 0.6, 0.95])
        return sorted({float(f"{gap:.2g}") + 0 for gap in gaps.ravel()})

    def _refuted_by_a_covariate(self) -> list[Finding]:
        if not (names := self.trial.covariate_names):
            return []
        bootstrap = Bootstrap(self.trial, _DRAWS_FOR_A_TEST, np.random.default_rng(0))
        gains = SurvivorEstimator(bootstrap, self.protective).gains_by_covariate()
        z = np.nan_to_num(gains[..., 0] / np.maximum(gains[..., 1:].std(axis=-1), 1e-12))
        term, half = np.unravel_index(z.argmin(), z.shape)
        finding = (
            f"Among people with {('lower', 'higher')[half]} {names[term]}, the protective arm's "
            f"gain in survival has z = {z.min():.1f}."
        )
        remedy = (
            "Fewer of them survive in the arm that is assumed to protect, so monotonicity fails, "
            "and the bounds are too narrow. Analyse those people apart, with subset=."
        )
        is_refuted = ndtr(z.min()) * z.size < _REFUTATION and self._design.survival[0] >= 0
        return [judge("monotonicity by covariate", "model", is_refuted, finding, remedy, CAUTION)]

    def findings(self) -> list[Finding]:
        own, gap, arms = self._design, self.options.gap, self.trial.arms
        p_value, (lower, upper) = (own.survival[1:] >= 0).mean(), own.bounds
        finding = (
            f"Survival is {100 * abs(own.survival[0]):.1f} percentage points "
            f"{'lower' if own.survival[0] < 0 else 'higher'} in arm {arms[self.protective]!r}, "
            "which is assumed to protect, than in the other."
        )
        remedy = (
            f"{'That is more than' if p_value < _CONTRADICTION else 'That is within what'} chance "
            f"explains. The bounds and the SACE take nobody to be protected, so they only compare "
            f"survivors. If the other arm protects, give protects={arms[1 - self.protective]!r}; "
            "if you cannot say, report both."
        )
        found = [
            judge("which arm protects", "model", own.survival[0] < 0, finding, remedy, CAUTION)
        ]
        found += self._refuted_by_a_covariate()
        between = f"between {lower:.3g} and {upper:.3g}"
        if gap is None:
            finding = "Without survivor_gap, the design only bounds the SACE."
            remedy = "Report the bounds. For a point estimate, give survivor_gap=, and vary it."
            return [*found, Finding("effect is only bounded", "model", CAUTION, finding, remedy)]
        size = Student.of(gap).mu if isinstance(gap, Prior) else gap
        least, most = self._gaps_within_bounds()
        finding = (
            f"A survivor_gap of {size:g} implies a SACE of "
            f"{own.without_gap + own.per_gap * size:.3g}, and the bounds put it {between}."
        )
        remedy = f"The data allow a gap from about {least + 0:.3g} to {most + 0:.3g}."
        is_outside = not least <= size <= most
        return [
            *found,
            judge(OUTSIDE_THE_BOUNDS, "model", is_outside, finding, remedy, CAUTION),
        ]

    def marginals(self) -> list[Callable[..., Any]]:
        return [] if self.effects.splits_the_mean else super().marginals()

    def uptake(self, bootstrap: Bootstrap) -> list[Uptake]:
        raise NeedsModel("Survival is no instrument, so there is no first stage.")

    def curves(self, theta: np.ndarray, robust: list[bool], bootstrap: Bootstrap) -> list[Curves]:
        raise DataError(
            "Survivors has no distributions: survivor_gap gives only the always-survivors' mean."
        )

    def classical(self, prob: float, bootstrap: int, random_seed: int | None) -> pd.DataFrame:
        return classical.estimates(self.trial, prob)

    def bounds(self, prob: Any, bootstrap: int, random_seed: int | None) -> pd.DataFrame:
        return classical.bounds(self.trial, self.protective, prob, bootstrap, random_seed)
