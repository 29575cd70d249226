"""Receipt as an amount. The class is the dose that someone would take if offered treatment."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, Unpack

import numpy as np
import pandas as pd

from cace_pymc._docstrings import documented
from cace_pymc.builders import wording
from cace_pymc.builders.base import Builder, Covariates, Exclusion, Priors, Shift, specifies
from cace_pymc.builders.keywords import ONE_OUTCOME
from cace_pymc.builders.specification import Kind
from cace_pymc.builders.strata import dose_model
from cace_pymc.builders.strata.analysis import StrataAnalysis
from cace_pymc.builders.strata.cells import Coding
from cace_pymc.data import ReadingOptions, Table, Trial, read_cross_section
from cace_pymc.data.dose_levels import level_means
from cace_pymc.data.trials.receipt_kinds import Amounts
from cace_pymc.errors import DataError
from cace_pymc.estimands.contrasts import Contrast
from cace_pymc.estimands.strata import NEVER_TAKER, StrataTable
from cace_pymc.families.custom import Family
from cace_pymc.options.models import DoseOptions
from cace_pymc.options.roles import OneOutcomeRoles
from cace_pymc.results.contract import Analysis, Assumption, ModelDescription
from cace_pymc.results.diagnostics.verdict import Finding


def _dosed_controls(trial: Trial) -> np.ndarray:
    return (trial.arm == 0) & (trial.received > 0) & (trial.counts > 0)


class DoseAnalysis(StrataAnalysis):
    name = "Dose"
    title = "Dose-response CACE model"
    source = "Frangakis and Rubin (2002), with strata of the dose that each person would take"
    options: DoseOptions
    options_type = DoseOptions
    effects_type = dose_model.DoseEffects
    modified_scale = "per_dose"

    @classmethod
    def suited_to(cls, trial: Trial, options: Any) -> type[Analysis]:
        if trial.categories:
            raise ValueError(
                "An effect per unit of dose needs an outcome with units. Use the categories' "
                'scores with family="flexible", or use TwoArm with threshold=.'
            )
        if options.exclusion == "equal":
            raise ValueError("Under exclusion='equal' the dose would not matter. Leave it out.")
        return TwoSidedDoses if _dosed_controls(trial).any() else cls

    def chosen_from_the_data(self) -> dict[str, Any]:
        full = dose_model.full_dose(self.trial, self.options)
        return super().chosen_from_the_data() | {"full_dose": full}

    def assumed_table(self) -> StrataTable:
        """The highest dose first."""
        levels = np.arange(len(self.trial.taken))[::-1]
        names = [f"takes {self.trial.taken[level]}" for level in levels[:-1]]
        return StrataTable((*names, NEVER_TAKER), np.column_stack([0 * levels, levels]))

    def contrasts_in(self, table: StrataTable) -> list[Contrast]:
        any_dose = table._replace(takes=np.minimum(table.takes, 1))
        return super().contrasts_in(any_dose)

    def exposures(self) -> dict[str, np.ndarray]:
        typical = level_means(self.trial)
        return {f"{typical[-1]:.3g} of dose": typical[self.table.takes] / typical[-1]}

    def coding(self, hidden: bool) -> Coding:
        return dose_model.coding(self.table, self.trial, self.options, self.pools)

    def strata_assumptions(self) -> list[Assumption]:
        return wording.two_arm_monotonicity(self.table.names) + dose_model.ASSUMPTIONS

    def findings(self) -> list[Finding]:
        return [*super().findings(), dose_model.extrapolation(self.trial, self.options)]

    def description(self) -> ModelDescription:
        description, trial = super().description(), self.trial
        full = dose_model.full_dose(trial, self.options)
        line = f"The full amount of {trial.columns['received']!r} is {full:g}."
        if self.options.full_dose is None:
            line = f"{line[:-1]}, the largest recorded. Give the prescribed amount as full_dose=."
        elif full > np.nanmax(np.asarray(trial.dose)):
            line += " Nobody took so much, so its effect is an extrapolation."
        description = replace(
            description, population=dose_model.POPULATION, strategy=dose_model.STRATEGY
        )
        doses = dict(zip(trial.taken, level_means(trial).tolist(), strict=True))
        return replace(
            description,
            estimand=dose_model.ESTIMAND,
            design=[*description.design, line],
            doses=doses,
        )

    def classical(self, prob: float, bootstrap: int, random_seed: int | None) -> pd.DataFrame:
        from cace_pymc.classical.one_outcome import dose_estimates

        full, missing = dose_model.full_dose(self.trial, self.options), self.options.missing
        return dose_estimates(self.trial, prob, full, bootstrap, random_seed, missing)


class TwoSidedDoses(DoseAnalysis):
    """It has `describe` and `classical`, and refuses whatever needs a likelihood."""

    def resolve(self) -> None:
        self.trial, self.options = self.settled()

    def has_identified_cace(self) -> bool:
        return True

    def __getattr__(self, name: str) -> Any:
        if name not in ("likelihood", "table", "assumed", "contrasts", "effects"):
            raise AttributeError(name)
        trial, rows = self.trial, self.classical(0.95, 0, None).query("scale == 'per_dose'")
        found = [f" It gives {r.estimate:.3g} (SE {r.se:.2g}) per unit." for r in rows.itertuples()]
        raise DataError(
            f"Column {trial.columns['received']!r} (received) gives controls a dose, in "
            f"{trial.name_rows(_dosed_controls(trial))}. Each person then has two doses, one for "
            "each arm, and no arm shows how they go together, so Dose has no model for them. If "
            "those amounts are of placebo, set them to zero. Otherwise use TwoArm with threshold=, "
            f"or 2SLS from classical().{''.join(found)}"
        )


def _read(
    table: Table, roles: OneOutcomeRoles, options: DoseOptions, reading: Mapping[str, Any]
) -> Trial:
    return read_cross_section(table, roles, reading, kind=Amounts)


@documented(ONE_OUTCOME)
class Dose(Builder):
    """The effect of each unit of treatment, when people take different amounts of it.

    A person's class is the level of dose that they would take if offered the treatment.

    Parameters
    ----------
    received : str
        The column of the amount taken, such as sessions or a share of the pills. It is zero in
        controls.
    full_dose : float
        The amount that was prescribed. By default it is the largest recorded.
    exclusion : bool, float or prior
        The effect of the offer on those who take none. True means that there is none, False
        estimates it, a number fixes it, and a prior such as "Normal(0, 1)" leaves it uncertain.
    variance : {"both", "by_stratum", "by_treatment", "common"}
        What the model's residual sd changes with: the dose that someone would take, the dose that
        they took, both (the default) or neither.

    References
    ----------
    Frangakis and Rubin (2002). Biometrics 58, 21-29.

    Efron and Feldman (1991). Journal of the American Statistical Association 86, 9-17.

    Examples
    --------
    >>> trial = cace.simulate.dose(400, sessions=8, random_seed=1)
    >>> model = cace.Dose(trial, **trial.attrs["columns"])
    >>> effects = model.estimate(random_seed=1).effects()
    """

    @specifies(Kind(DoseAnalysis, OneOutcomeRoles, _read))
    def __init__(
        self,
        data: Any,
        *,
        assigned: str,
        received: str,
        outcome: str,
        full_dose: float | None = None,
        control: Any = None,
        covariates: Covariates = None,
        compliance_covariates: Covariates = None,
        priors: Priors = None,
        family: str | Family = "auto",
        counts: str | None = None,
        cluster: str | None = None,
        effect_by: str | None = None,
        exclusion: Exclusion = True,
        missing: str = "mar",
        variance: str | None = None,
        id: str | None = None,
        time: str | None = None,
        visit: Any = None,
        robust: bool | None = None,
        weights: str | None = None,
        randomised_within: str | Sequence[str] | None = None,
        quantiles: float | Sequence[float] | None = None,
        status: str | None = None,
        competing: Any = None,
        at: float | Sequence[float] | None = None,
        hazards: str = "free",
        exposure: str | None = None,
        missing_shift: Shift = None,
        therapist: str | None = None,
        cluster_effects: bool = False,
        slopes: str = "common",
        modifiers: Covariates = None,
        cace_prior: Any = None,
        auxiliary: str | Sequence[str] | None = None,
        imputation_id: str | None = None,
        margin: float | None = None,
        margin_scale: str | None = None,
        **reading: Unpack[ReadingOptions],
    ) -> None:
        """Read and check the data."""
