"""The public builder of the Markov model."""

from collections.abc import Mapping, Sequence
from typing import Any, Unpack

from cace_pymc._docstrings import documented
from cace_pymc.builders.base import Builder, Covariates, Priors, Shift, specifies
from cace_pymc.builders.keywords import OVER_TIME
from cace_pymc.builders.markov.analysis import MarkovAnalysis
from cace_pymc.builders.specification import Kind
from cace_pymc.data import ReadingOptions, Table, Trial, read_repeated
from cace_pymc.options.models import MarkovOptions
from cace_pymc.options.roles import RepeatedRoles

MOST_VISITS = 12


def _read(
    table: Table, roles: RepeatedRoles, options: MarkovOptions, reading: Mapping[str, Any]
) -> Trial:
    return read_repeated(table, roles, reading, "per_visit", max_visits=MOST_VISITS)


@documented(OVER_TIME)
class Markov(Builder):
    """Effects at each visit, when people start and stop treatment in response to its effect.

    Non-compliance is one-sided, and the outcome is continuous. In the paper, covariates predict
    only compliance: for that, give `compliance_covariates` alone.

    Parameters
    ----------
    received : str or list of str
        The column that says whether treatment was taken in each period; for wide data, one for each
        visit.
    rho : float
        The assumed correlation between a person's two potential outcomes. The data cannot inform
        it.
    exclusion : bool
        Whether to assume that the offer does not affect never-takers. Without that, the CACE is
        only partly identified.
    person_level : bool
        Whether each person has a stable level of the outcome. By default they have, unless
        `priors="paper"`.

    References
    ----------
    Gao, Brown and Elliott (2013). Statistics in Medicine.

    Examples
    --------
    >>> trial = cace.simulate.markov(200, exclusion=True, random_seed=1)
    >>> model = cace.Markov(trial, **trial.attrs["columns"])
    >>> effects = model.estimate(random_seed=1).effects()
    """

    @specifies(Kind(MarkovAnalysis, RepeatedRoles, _read))
    def __init__(
        self,
        data: Any,
        *,
        assigned: str,
        received: str | Sequence[str],
        outcome: str | Sequence[str],
        id: str | None = None,
        time: str | None = None,
        control: Any = None,
        covariates: Covariates = None,
        compliance_covariates: Covariates = None,
        priors: Priors = None,
        rho: float = 0.5,
        exclusion: bool = False,
        robust: bool | None = None,
        weights: str | None = None,
        randomised_within: str | Sequence[str] | None = None,
        person_level: bool | None = None,
        missing_shift: Shift = None,
        cace_prior: Any = None,
        auxiliary: str | Sequence[str] | None = None,
        imputation_id: str | None = None,
        margin: float | None = None,
        margin_scale: str | None = None,
        **reading: Unpack[ReadingOptions],
    ) -> None:
        """Read and check the data."""
