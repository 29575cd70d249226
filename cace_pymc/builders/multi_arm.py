"""Several treatments against a control, with one outcome (Long, Little and Lin 2010)."""

from collections.abc import Mapping, Sequence
from typing import Any, Unpack

from cace_pymc._docstrings import documented
from cace_pymc.builders.base import Covariates, Exclusion, Priors, Shift, specifies
from cace_pymc.builders.keywords import ONE_OUTCOME
from cace_pymc.builders.specification import Kind
from cace_pymc.builders.strata.analysis import StrataAnalysis
from cace_pymc.builders.strata.builder import StrataBuilder
from cace_pymc.data import ReadingOptions, Table, Trial, read_cross_section
from cace_pymc.estimands import strata as tables
from cace_pymc.estimands.contrasts import contrasts
from cace_pymc.estimands.keys import EFFECT_KEYS
from cace_pymc.families.custom import Family
from cace_pymc.options.models import StrataOptions
from cace_pymc.options.roles import OneOutcomeRoles
from cace_pymc.results.contract import Assumption

MOST_ARMS = 5


class MultiArmAnalysis(StrataAnalysis):
    name = "MultiArm"
    title = "Multi-arm CACE model"
    source = "Long, Little and Lin (2010), Applied Statistics 59, 513-531"
    reports_single_strata = True

    def _full_table(self) -> tables.StrataTable:
        own, arms = self.options.strata, self.trial.arms
        return tables.one_sided(arms) if own is None else tables.from_user(own, arms)

    def assumed_table(self) -> tables.StrataTable:
        full, absent = self._full_table(), self.options.absent or []
        if self.options.strata is None:
            assumption = (
                "the assumption that people can get only their own arm's treatment. Correct the "
                "data, or list the strata that your trial allows in strata=."
            )
        else:
            assumption = "the table in strata=. Correct the data, or add a stratum that fits."
        tables.require_fit(full, self.trial, assumption)
        kept = tables.without(full, absent)
        assumption = f"the assumption absent={absent}. Correct the data, or allow those strata."
        tables.require_fit(kept, self.trial, assumption)
        return kept

    def strata_assumptions(self) -> list[Assumption]:
        if self.options.strata is None:
            statement = "People take their own arm's treatment or none, and controls take none."
            found = [Assumption("No access to other treatments", statement, True)]
        else:
            arms, (names, takes) = self.trial.arms, self.assumed
            rows = [
                f"{name} takes {', '.join(arms[t] for t in row)}"
                for name, row in zip(names, takes, strict=True)
            ]
            statement = f"Under {', '.join(arms)} in turn: {'; '.join(rows)}. Nobody else exists."
            found = [Assumption("Listed strata only", statement, True)]
        if self.options.absent:
            statement = f"Nobody belongs to: {', '.join(self.options.absent)}."
            found.append(Assumption("Absent strata", statement))
        return found

    def omitted(self) -> list[dict[str, Any]]:
        full, arms = self._full_table(), self.trial.arms
        found = []
        for contrast in contrasts(full, self.options.exclusion, single_strata=True):
            strata = [full.names[member] for member in contrast.members]
            if set(strata).isdisjoint(self.table.names):
                assumed = set(strata).isdisjoint(self.assumed.names)
                why = "is assumed empty" if assumed else "is shown by the data to be empty"
                pair = arms[contrast.treatment], arms[contrast.reference]
                key = (contrast.estimand, *pair, contrast.stratum, None, None, "difference")
                reason = f"Stratum {', '.join(strata)} {why}."
                found.append(dict(zip(EFFECT_KEYS, key, strict=True), reason=reason))
        return found


def _read(
    data: Table, roles: OneOutcomeRoles, options: StrataOptions, reading: Mapping[str, Any]
) -> Trial:
    return read_cross_section(data, roles, reading, MOST_ARMS)


@documented(ONE_OUTCOME)
class MultiArm(StrataBuilder):
    """Complier effects in a trial with a control and up to four treatments.

    A principal stratum is named by the arms that it complies with, such as "A+B", "A" or
    "never-taker".

    Parameters
    ----------
    assigned : str or list of str
        The column of arms, or a list of 0/1 columns with one for each arm.
    received : str
        The column that says whether each person took their own arm's treatment, or that names the
        treatment taken.
    absent : str or list of str
        Principal strata that are assumed to be empty, such as `["B"]`.
    strata : dict or DataFrame
        Your own principal strata, as `{name: {arm: treatment taken}}` or as a frame with a row for
        each stratum and a column for each arm. The control's label means untreated.
    prior_strength : float
        With `priors="paper"`, the lambda of its Beta and Dirichlet priors, which is otherwise 1.

    References
    ----------
    Long, Little and Lin (2010). Applied Statistics 59, 513-531.

    Examples
    --------
    >>> trial = cace.simulate.multi_arm(600, random_seed=1)
    >>> model = cace.MultiArm(trial, **trial.attrs["columns"])
    >>> effects = model.estimate(random_seed=1).effects()
    """

    @specifies(Kind(MultiArmAnalysis, OneOutcomeRoles, _read))
    def __init__(
        self,
        data: Any,
        *,
        assigned: str | Sequence[str],
        received: str,
        outcome: str,
        control: Any = None,
        covariates: Covariates = None,
        compliance_covariates: Covariates = None,
        priors: Priors = None,
        family: str | Family = "auto",
        counts: str | None = None,
        cluster: str | None = None,
        exclusion: Exclusion = True,
        missing: str = "mar",
        variance: str = "common",
        absent: str | Sequence[str] | None = None,
        strata: Any = None,
        prior_strength: float | None = None,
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
        principal_ignorability: bool = False,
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
