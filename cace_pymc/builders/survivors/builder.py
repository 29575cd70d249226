"""The public builder."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, Unpack

import pandas as pd

from cace_pymc._docstrings import documented
from cace_pymc.builders.base import Covariates, Priors, specifies
from cace_pymc.builders.keywords import ONE_OUTCOME
from cace_pymc.builders.specification import Kind
from cace_pymc.builders.strata.builder import StrataBuilder
from cace_pymc.builders.survivors.analysis import SurvivorsAnalysis
from cace_pymc.data import ReadingOptions, Table, Trial, read_cross_section
from cace_pymc.data.trials.receipt_kinds import Survival
from cace_pymc.families.custom import Family
from cace_pymc.options.models import SurvivorOptions
from cace_pymc.options.reading import as_list
from cace_pymc.options.roles import SurvivorRoles


def _read(
    table: Table, roles: SurvivorRoles, options: SurvivorOptions, reading: Mapping[str, Any]
) -> Trial:
    kind = partial(Survival, [] if roles.alive is None else as_list(roles.alive))
    return read_cross_section(table, replace(roles, received=roles.survived), reading, kind=kind)


@documented(ONE_OUTCOME)
class Survivors(StrataBuilder):
    """The survivor average causal effect (SACE), on an outcome that death leaves undefined.

    It is the effect of assignment among people who would survive in either arm. The design bounds
    it, and `survivor_gap` gives it a point estimate.

    Parameters
    ----------
    survived : str
        The column that says who was alive when the outcome was due. It is blank if not known.
    outcome : str
        The column of the outcome. It is blank for the dead, and for survivors who have none.
    survivor_gap : float or prior
        In the protective arm, the mean outcome of people who survive only there, less that of
        always-survivors with the same covariates. It is in the outcome's units, or in risk.
    protects : label
        The arm in which survival is assumed to be no worse for anyone. By default it is the one
        that is not the control.
    alive : label or list of labels
        The values of `survived` that mean alive, unless they are plain, as 1 or "alive" is.
    covariates : str or list of str
        Columns measured before randomisation, or the right-hand side of a formula. They tighten
        the bounds.
    family : str or Family
        The outcome's distribution in the model: "normal", "bernoulli", "student", "poisson",
        "negative_binomial", "gamma", or your own.
    id : str
        The column that identifies each participant.

    References
    ----------
    Zhang and Rubin (2003). Journal of Educational and Behavioral Statistics 28, 353-368.

    Lee (2009). Review of Economic Studies 76, 1071-1102.

    Examples
    --------
    >>> trial = cace.simulate.survivors(400, random_seed=1)
    >>> model = cace.Survivors(trial, assigned="arm", survived="survived", outcome="y")
    >>> model.bounds()["estimand"].tolist()
    ['SACE']
    """

    @specifies(Kind(SurvivorsAnalysis, SurvivorRoles, _read))
    def __init__(
        self,
        data: Any,
        *,
        assigned: str,
        survived: str,
        outcome: str,
        survivor_gap: Any = None,
        protects: Any = None,
        alive: Any = None,
        control: Any = None,
        covariates: Covariates = None,
        priors: Priors = None,
        family: str | Family = "auto",
        counts: str | None = None,
        cluster: str | None = None,
        id: str | None = None,
        robust: bool | None = None,
        weights: str | None = None,
        randomised_within: str | Sequence[str] | None = None,
        imputation_id: str | None = None,
        margin: float | None = None,
        margin_scale: str | None = None,
        **reading: Unpack[ReadingOptions],
    ) -> None:
        """Read and check the data."""

    def bounds(
        self, prob: float = 0.95, *, bootstrap: int = 4000, random_seed: int | None = 0
    ) -> pd.DataFrame:
        """The range of the SACE that monotonicity allows, with no model and no prior.

        Parameters
        ----------
        bootstrap : int
            The number of draws behind the interval; 0 leaves it out.

        Returns
        -------
        pandas.DataFrame
            The bounds run from `lower` to `upper`, and a confidence interval covers that whole
            range. With covariates, the first row is tightened by them and the second is not.

        Examples
        --------
        >>> trial = cace.simulate.survivors(400, slope=1, random_seed=1)
        >>> model = cace.Survivors(trial, **trial.attrs["columns"], covariates="x")
        >>> len(model.bounds())
        2
        """
        return super().bounds(prob, bootstrap=bootstrap, random_seed=random_seed)
