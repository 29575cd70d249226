"""Two active treatments, with non-adherence in both arms."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any, Unpack

import numpy as np
import pandas as pd

from cace_pymc._docstrings import documented
from cace_pymc.builders.base import Covariates, Priors, Shift, specifies
from cace_pymc.builders.keywords import ONE_OUTCOME
from cace_pymc.builders.specification import Kind
from cace_pymc.builders.strata import cells
from cace_pymc.builders.strata.analysis import StrataAnalysis
from cace_pymc.builders.strata.builder import StrataBuilder
from cace_pymc.builders.strata.cells import Coefficient
from cace_pymc.data import ReadingOptions, Table, Trial, read_cross_section
from cace_pymc.data.trial import CODE_OF_ARM
from cace_pymc.data.trials.receipt_kinds import EitherOfTwo
from cace_pymc.estimands.contrasts import Contrast
from cace_pymc.estimands.strata import NEVER_TAKER, StrataTable
from cace_pymc.families.custom import Family
from cace_pymc.likelihoods.strata.cells import Tie
from cace_pymc.options.models import HeadToHeadOptions
from cace_pymc.options.roles import OneOutcomeRoles
from cace_pymc.results.contract import Assumption, ModelDescription
from cace_pymc.results.diagnostics.verdict import CAUTION, Finding

A, B = CODE_OF_ARM
"""The reference arm's treatment, and the other's."""
_UNLIKE_EFFECTS = 0.5
_ESTIMAND = (
    "The complier average causal effect (CACE) is the effect of one treatment against the other "
    "among people who would take whichever they were assigned. The intention-to-treat (ITT) "
    "effect compares the two offers in everyone."
)


class HeadToHeadAnalysis(StrataAnalysis):
    name = "HeadToHead"
    title = "Head-to-head CACE model"
    source = "Frangakis and Rubin (2002), with strata of compliance with each of two treatments"
    options: HeadToHeadOptions
    options_type = HeadToHeadOptions
    usual_sweeps = (*StrataAnalysis.usual_sweeps, "association")
    exclusion_probe = "compare the CACE with model.bounds()"
    remedy_for_misfit = 'Use family="flexible", or report the ITT effect and model.bounds().'

    @property
    def odds_ratio(self) -> float:
        """`association` is Yule's Q."""
        return (1 + self.options.association) / (1 - self.options.association)

    def assumed_table(self) -> StrataTable:
        a, b = self.trial.arms
        strata = {
            "complier": (A, B),
            f"{a} only": (A, 0),
            f"{b} only": (0, B),
            f"always {a}": (A, A),
            f"always {b}": (B, B),
            NEVER_TAKER: (0, 0),
        }
        return StrataTable(tuple(strata), np.array(list(strata.values())))

    def contrasts_in(self, table: StrataTable) -> list[Contrast]:
        everyone = tuple(range(len(table.names)))
        return [
            Contrast("CACE", 1, 0, "complier", (0,), (1, 0), True),
            Contrast("ITT", 1, 0, "all", everyone, (1, 0), True),
        ]

    def exposures(self) -> dict[str, np.ndarray]:
        return {self.trial.arms[1]: 1.0 * (self.table.takes == B)}

    def coding(self, hidden: bool) -> cells.Coding:
        """From compliers on the reference treatment. Each habit adds its own gap."""
        table, trial, link = self.table, self.trial, self.trial.family.link_scale
        takes, (a, b) = table.takes, trial.arms
        habits = {
            f"refuses {a}": takes[:, [0]] == 0,
            f"refuses {b}": takes[:, [1]] == 0,
            f"always {a}": takes[:, [1]] == A,
            f"always {b}": takes[:, [0]] == B,
        }
        gaps = {name: 1.0 * has for name, has in habits.items() if has.any()}
        is_untreated = {"": 1.0 * (takes == 0)} if (takes == 0).any() else {}
        own = [
            Coefficient("gap", f"difference in the {link} of those who do so", gaps, "behaviour"),
            cells.in_each_group(trial, f"change in the {link} from {b}, against {a}", takes == B),
            Coefficient(
                "untreated", f"change in the {link} from neither, against {a}", is_untreated
            ),
        ]
        is_tied = NEVER_TAKER in table.names
        own += [cells.deviations(table)] if is_tied and self.pools else []
        unlike = {
            f"{name} on {trial.taken[code]}": (np.arange(len(takes)) == s)[:, None]
            & (takes == code)
            for s, name in enumerate(table.names)
            for code in (A, B)
            if self.pools and sorted(takes[s]) == [0, code]
        }
        meaning = "what a treatment does more in this stratum than in compliers"
        own.append(Coefficient("effect_deviation", meaning, unlike, "contrast", _UNLIKE_EFFECTS))
        amount = np.array([0.0, 1.0, 1.0] if trial.therapists else [0.0, 0.5, -0.5])
        return cells.by_coefficients(
            table,
            trial,
            own,
            uptake=(takes == CODE_OF_ARM).mean(axis=1),
            amount=amount,
            tie=Tie((1, 2), np.log(self.odds_ratio)) if is_tied else None,
        )

    def strata_assumptions(self) -> list[Assumption]:
        statement = (
            "Whoever takes a treatment when assigned the other would also take it when assigned it."
        )
        found = [Assumption("No defiers", statement)]
        if NEVER_TAKER in self.table.names:
            statement = (
                "Given the covariates, taking one treatment multiplies the odds of taking the "
                f"other by {self.odds_ratio:.3g} (association={self.options.association:g}). "
                "Nobody is offered both, so the data cannot say; vary it with cace.sensitivity."
            )
            found.append(Assumption("Association between the compliances", statement))
        if not self.has_identified_cace():
            statement = (
                "Refusing a treatment goes with about the same difference in outcome whatever is "
                "taken, as far as the priors on the deviations say. This, the outcome's shape and "
                "the other priors place the CACE within its bounds."
            )
            found.append(Assumption("Similar strata", statement))
        return found

    def findings(self) -> list[Finding]:
        if self.has_identified_cace():
            return super().findings()
        finding = "Some people took neither treatment, so randomisation only bounds the CACE"
        with suppress(ValueError):
            lower, upper = self.bounds(0.95, 0, None).loc[0, ["lower", "upper"]]
            finding += f", here between {lower:.3g} and {upper:.3g}"
        remedy = (
            "Report it with the ITT effect and model.bounds(), and vary association= with "
            "cace.sensitivity."
        )
        own = Finding("effect is only bounded", "model", CAUTION, f"{finding}.", remedy)
        return [*super().findings(), own]

    def description(self) -> ModelDescription:
        description = super().description()
        design = [line.replace("(control, ", "(reference, ", 1) for line in description.design]
        if NEVER_TAKER not in self.table.names:
            design.append("Not both arms have people who took neither, so association has no part.")
        description = replace(
            description, population="Compliers: those who would take either treatment"
        )
        return replace(description, estimand=_ESTIMAND, design=design)

    def classical(self, prob: float, bootstrap: int, random_seed: int | None) -> pd.DataFrame:
        from cace_pymc.classical.one_outcome import head_to_head_estimates

        missing = self.options.missing
        return head_to_head_estimates(self.trial, prob, bootstrap, random_seed, missing)

    def bounds(self, prob: Any, bootstrap: int, random_seed: int | None) -> pd.DataFrame:
        from cace_pymc.classical.trimming import bounds

        self.require_bounds()
        return bounds(self.trial, self.odds_ratio, prob, bootstrap, random_seed)


def _read(
    table: Table, roles: OneOutcomeRoles, options: HeadToHeadOptions, reading: Mapping[str, Any]
) -> Trial:
    return read_cross_section(table, roles, reading, kind=EitherOfTwo)


@documented(ONE_OUTCOME)
class HeadToHead(StrataBuilder):
    """One active treatment against another, among people who would take either.

    If some people take neither, the design only bounds this CACE.

    Parameters
    ----------
    received : str
        The column of the treatment taken (an arm's label, or "none"), or of whether it was one's
        own.
    control : label
        The reference arm's label.
    association : float
        The association between taking one treatment and taking the other, as Yule's Q: 0 is
        independence, and 0.5 is an odds ratio of 3. The data cannot inform it.

    References
    ----------
    Roy, Hogan and Marcus (2008). Biostatistics 9, 277-289.

    Examples
    --------
    >>> trial = cace.simulate.head_to_head(400, random_seed=1)
    >>> model = cace.HeadToHead(trial, **trial.attrs["columns"])
    >>> effects = model.estimate(random_seed=1).effects()
    """

    @specifies(Kind(HeadToHeadAnalysis, OneOutcomeRoles, _read))
    def __init__(
        self,
        data: Any,
        *,
        assigned: str,
        received: str,
        outcome: str,
        control: Any = None,
        association: float = 0.5,
        margin: float | None = None,
        covariates: Covariates = None,
        compliance_covariates: Covariates = None,
        priors: Priors = None,
        family: str | Family = "auto",
        counts: str | None = None,
        cluster: str | None = None,
        effect_by: str | None = None,
        missing: str = "mar",
        variance: str = "common",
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
        margin_scale: str | None = None,
        **reading: Unpack[ReadingOptions],
    ) -> None:
        """Read and check the data."""
