"""One treatment against a control, with one outcome (Dunn et al. 2003)."""

from collections.abc import Mapping, Sequence
from typing import Any, Unpack

from cace_pymc._docstrings import documented
from cace_pymc.builders import wording
from cace_pymc.builders.base import Covariates, Exclusion, Priors, Shift, specifies
from cace_pymc.builders.keywords import ONE_OUTCOME
from cace_pymc.builders.specification import Kind
from cace_pymc.builders.strata.analysis import StrataAnalysis
from cace_pymc.builders.strata.builder import StrataBuilder
from cace_pymc.data import ReadingOptions, Table, Trial, read_cross_section
from cace_pymc.estimands.strata import TWO_ARM, StrataTable
from cace_pymc.families.custom import Family
from cace_pymc.options.models import StrataOptions
from cace_pymc.options.roles import OneOutcomeRoles
from cace_pymc.results.contract import Assumption


class TwoArmAnalysis(StrataAnalysis):
    name = "TwoArm"
    title = "Two-arm CACE model"
    source = "Dunn, Maracy, Dowrick et al. (2003), British Journal of Psychiatry 183, 323-331"

    def assumed_table(self) -> StrataTable:
        return TWO_ARM

    def strata_assumptions(self) -> list[Assumption]:
        return wording.two_arm_monotonicity(self.table.names)


def _read(
    table: Table, roles: OneOutcomeRoles, options: StrataOptions, reading: Mapping[str, Any]
) -> Trial:
    return read_cross_section(table, roles, reading)


@documented(ONE_OUTCOME)
class TwoArm(StrataBuilder):
    """The complier average causal effect in a two-arm trial with one outcome.

    Non-compliance can be one- or two-sided. The CACE is also called the local average treatment
    effect. Making the model reads and checks the data; `estimate` and `fit` give the results.

    Parameters
    ----------
    effect_by : str
        A column of subgroups, each of which gets its own CACE. It may be blank in every control, if
        only the offer defines it.

    References
    ----------
    Dunn, Maracy, Dowrick et al. (2003). British Journal of Psychiatry 183, 323-331.

    Imbens and Rubin (1997). Annals of Statistics 25, 305-327.

    Examples
    --------
    >>> model.estimate(random_seed=1).effects()["estimand"].tolist()
    ['CACE', 'ITT']
    """

    @specifies(Kind(TwoArmAnalysis, OneOutcomeRoles, _read))
    def __init__(
        self,
        data: Any,
        *,
        assigned: str,
        received: str,
        outcome: str,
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
