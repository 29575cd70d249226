"""One treatment against a control, with one outcome (Dunn et al. 2003)."""

from collections.abc import Mapping, Sequence
from typing import Any, Unpack

from cace_pymc.builders import wording
from cace_pymc.builders.base import Covariates, Priors, Shift, specifies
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


class TwoArm(StrataBuilder):
    """The complier average causal effect in a two-arm trial, one- or two-sided.

    Parameters
    ----------
    data : pandas or polars frame, or a file's path
    assigned, received, outcome : the columns of randomised arm, treatment receipt and outcome
    control : the control arm's label, if it is not plain
    covariates : baseline columns, or a formula's right-hand side
    compliance_covariates : those that predict compliance; by default the same, `[]` for none
    priors : None (scaled to the data), "paper" (flat), or a dict of priors by parameter name
    family : "auto", "normal", "bernoulli", "flexible" (any shape), "ordinal", "student",
        "poisson", "negative_binomial", "gamma", or a `cace.Family` of your own
    counts : a column of frequencies, if a row stands for several people
    cluster : a column of clusters or centres, which get random intercepts
    effect_by : a column with a separate effect for each of its values; may be blank in controls
    exclusion : the effect of the offer on non-compliers. True: none. False: estimate it.
        A number: fix it (as log odds or log rate for binary and count outcomes).
        "equal": the same as on compliers.
    missing : "mar", or "latent" if having an outcome may depend on the hidden stratum
    variance : "common" or "by_stratum"
    id, time, visit : for long data, the columns of participant and visit, and the visit to analyse
    robust : True for effects that rest on randomisation, whatever the outcome's shape; False for
        the model's own posterior. None is True unless `priors` is given.
    weights : a column of sampling weights
    randomised_within : the column, or columns, of randomisation strata
    quantiles : with `family="flexible"`, those to compare; by default the quartiles
    status : for a time to an event, the column that says whether `outcome` ended in it
    at : the times at which to report risks and restricted means
    hazards : "free", or "proportional", which adds a hazard ratio
    exposure : for a count, the column of follow-up; effects are then per unit of it
    missing_shift : how far missing outcomes differ from those seen (as log odds or log rate for
        binary and count outcomes): a number, or a dict by arm, "treated" or "untreated"
    principal_ignorability : let the covariates stand in for the exclusion restriction
    therapist : a column of therapists or groups, for those who were treated
    cluster_effects : let the effect vary by `cluster`, and report each one's CACE
    **reading : how to read the data, such as `threshold`, `event`, `order`, `missing_codes`,
        `impute` or `sheet`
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
        exclusion: bool | float | str = True,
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
        at: float | Sequence[float] | None = None,
        hazards: str = "free",
        exposure: str | None = None,
        missing_shift: Shift = None,
        principal_ignorability: bool = False,
        therapist: str | None = None,
        cluster_effects: bool = False,
        **reading: Unpack[ReadingOptions],
    ) -> None:
        """Read and check the data."""
