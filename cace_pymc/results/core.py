"""A fit's tables and checks. Its plots, and then its files, build on these."""

from collections.abc import Sequence
from functools import cached_property
from pathlib import Path
from typing import Any, Self

import numpy as np
import pandas as pd
import xarray as xr

from cace_pymc import _compat
from cace_pymc._docstrings import documented
from cace_pymc.errors import DataError, whole_number
from cace_pymc.estimands.keys import IDENTIFIED
from cace_pymc.results import views
from cace_pymc.results.checking import checks, for_arviz, loo, predictive
from cace_pymc.results.contract import Analysis
from cace_pymc.results.design import first_stage_of
from cace_pymc.results.diagnostics.verdict import Diagnostics
from cace_pymc.results.document import Block, Displayed
from cace_pymc.results.draws import data_groups, spaced, theta_from
from cace_pymc.results.record import Record, assess
from cace_pymc.results.report import display
from cace_pymc.results.tables import distributions, doses, estimates, first_stage, participants
from cace_pymc.results.tables.frames import result_table
from cace_pymc.results.tables.summaries import pooled

_MOST_LOO_CELLS = 50_000_000


@documented()
class FitCore(Displayed):
    """The tables and checks of a `Fit`."""

    def __init__(
        self, idata: Any, record: Record, analysis: Analysis | None, inputs: Sequence[Path] = ()
    ) -> None:
        self.idata = idata
        """The ArviZ object."""
        self._record, self._analysis_if_kept = record, analysis
        self._inputs = inputs
        self._posterior: xr.Dataset = _compat.groups_of(idata)["posterior"]
        self._loo: dict[tuple[int | None, int | None], loo.Loo] = {}
        self._checks: dict[tuple[int, int | None], pd.DataFrame] = {}

    def effects(self, prob: float = 0.95, *, robust: bool | None = None) -> pd.DataFrame:
        """The CACE, the ITT effect and any others: treatment less reference, or their ratio.

        Returns
        -------
        pandas.DataFrame
            A row for each effect and scale. It has the `mean`, `median`, `sd`, `lower` and `upper`
            limits, `p_positive` and the sampler's diagnostics.

        Examples
        --------
        >>> fit.effects()["estimand"].tolist()
        ['CACE', 'ITT']
        """
        record = self._record
        if self._asks_for_other_view(robust):
            return self._in_other_view.effects(prob)
        frame = estimates.effects(pooled(self._posterior["estimand"]), record, prob)
        notes = display.effect_notes(frame, record, prob)
        if any(estimates.basis_of(k, record.robust) != IDENTIFIED for k in record.keys["estimand"]):
            notes.append(
                "Some effects lean on the prior or the outcome's shape; see fit.identification()."
            )
        return self._table(frame, " ".join(notes))

    def first_stage(self, prob: float = 0.95) -> pd.DataFrame:
        """The arms' difference in uptake, which every CACE divides by, with its F.

        It is from randomisation alone, and allows for the covariates, randomisation strata,
        clusters and weights as the randomisation-based effects do.

        Returns
        -------
        pandas.DataFrame
            A row for each offered arm, and for each visit and subgroup that has its own uptake.
            `measure` is "uptake" for the share treated and "dose" for the mean amount. `F` is the
            square of `mean` over `sd`; below 10, uptake is weak.

        Examples
        --------
        >>> bool(fit.first_stage()["F"].iloc[0] > 10)
        True
        """
        stages = self._record.first_stage
        stages = first_stage_of(self._analysis) if stages is None else stages
        return self._table(first_stage.table(stages, prob), first_stage.NOTE)

    def identification(self) -> pd.DataFrame:
        """Whether the design identifies each effect, which view it is in, and why.

        Returns
        -------
        pandas.DataFrame
            A row for each effect, with its `basis`, `reason` and `view`.

        Examples
        --------
        >>> fit.identification()["basis"].tolist()
        ['identified', 'identified']
        """
        return result_table(estimates.identification(self._record))

    def strata(self, prob: float = 0.95) -> pd.DataFrame:
        """The share of the population in each principal stratum, or compliance class.

        Returns
        -------
        pandas.DataFrame
            A row for each stratum, and for each visit if shares change. It is model-based.

        Examples
        --------
        >>> fit.strata()["stratum"].tolist()
        ['complier', 'never-taker']
        """
        return self._by_stratum("stratum_share", prob)

    def distributions(self, prob: float = 0.95, *, robust: bool | None = None) -> pd.DataFrame:
        """Compliers' outcome distribution, or survival, under each treatment.

        Returns
        -------
        pandas.DataFrame
            A row for each `curve` and `value`, with pointwise intervals. For a time to an event,
            `at_risk` counts everyone in that treatment's arm who is still followed and free of it.

        Examples
        --------
        >>> fit.distributions()["curve"].unique().tolist()
        ['reference', 'treatment', 'difference']
        """
        if self._asks_for_other_view(robust):
            return self._in_other_view.distributions(prob)
        found = distributions.curves(self._analysis, self._record, self._thinned(2000))
        return self._table(distributions.table(found, prob))

    def dose_response(self, prob: float = 0.95, *, robust: bool | None = None) -> pd.DataFrame:
        """The effect of each level of dose, among the people who would take it.

        Returns
        -------
        pandas.DataFrame
            A row for each level. `line` is the effect if it is proportional to the dose. `mean`
            lets it curve, which randomisation cannot confirm.

        Examples
        --------
        >>> trial = cace.simulate.dose(300, random_seed=1)
        >>> model = cace.Dose(trial, **trial.attrs["columns"])
        >>> by_level = fit.dose_response()
        """
        if self._asks_for_other_view(robust):
            return self._in_other_view.dose_response(prob)
        return self._table(doses.table(self._posterior, self._record, prob), doses.NOTE)

    def trajectories(self, prob: float = 0.95) -> pd.DataFrame:
        """Each class's mean outcome at each visit, had it stayed untreated.

        Returns
        -------
        pandas.DataFrame
            A row for each class and visit. It is model-based.

        Examples
        --------
        >>> trial = cace.simulate.longitudinal(200, random_seed=1)
        >>> model = cace.Longitudinal(trial, **trial.attrs["columns"])
        >>> means = fit.trajectories()
        """
        if not self._record.keys["trajectory"]:
            raise ValueError("This model has no class trajectories; see fit.parameters().")
        return self._by_stratum("trajectory", prob)

    def parameters(self, prob: float = 0.95) -> pd.DataFrame:
        """The model's parameters, in the units of your data.

        Returns
        -------
        pandas.DataFrame
            A row for each element, with its summary, its convergence and its `meaning`.

        Examples
        --------
        >>> "slope[bdi0]" in fit.parameters()["parameter"].tolist()
        True
        """
        return self._table(estimates.parameters(self._posterior, self._record, prob))

    def assumptions(self) -> pd.DataFrame:
        """What the effects rest on.

        Returns
        -------
        pandas.DataFrame
            Each `assumption`, its `statement`, and whether it is `testable`.

        Examples
        --------
        >>> fit.assumptions()["assumption"].iloc[0]
        'Randomisation'
        """
        return result_table(pd.DataFrame(self._record.account.assumptions))

    def diagnostics(self) -> Diagnostics:
        """The checks of the sampling, the design and the model, and one verdict on them.

        Returns
        -------
        Diagnostics
            Print it for each finding and its remedy.

        Examples
        --------
        >>> verdict = fit.diagnostics().verdict
        """
        return Diagnostics(self._record.findings)

    def membership(self) -> pd.DataFrame:
        """Each participant's probability of each principal stratum, given their own data.

        Returns
        -------
        pandas.DataFrame
            A row for each participant, and a column for each stratum.

        Examples
        --------
        >>> fit.membership().shape
        (427, 2)
        """
        return self._table(participants.membership(self._analysis.likelihood, self._thinned(4000)))

    def profile(self, prob: float = 0.95, *, random_seed: int | None = 0) -> pd.DataFrame:
        """Who the compliers are: the mean of each compliance covariate in each stratum.

        Returns
        -------
        pandas.DataFrame
            A row for each covariate and stratum, with its interval.

        Examples
        --------
        >>> means = fit.profile()
        """
        rng, theta = np.random.default_rng(random_seed), self._thinned(1000)
        return self._table(participants.profile(self._analysis.likelihood, theta, prob, rng))

    def residuals(self, *, random_seed: int | None = 0) -> pd.DataFrame:
        """Fitted values and standardised residuals, averaged over draws and hidden classes.

        Returns
        -------
        pandas.DataFrame
            A row for each recorded outcome.

        Examples
        --------
        >>> residuals = fit.residuals()
        """
        rng, theta = np.random.default_rng(random_seed), self._thinned(400)
        return self._table(participants.residuals(self._analysis.likelihood, theta, rng))

    def posterior_predictive(self, draws: int | None = None, *, random_seed: int | None = 0) -> Any:
        """Add replicates of `received` and `outcome` to `idata`.

        For ArviZ's plots use `recorded_outcome`, which has no gaps.

        Parameters
        ----------
        draws : int
            How many. By default there is one for each posterior draw, or fewer if memory would run
            short.

        Returns
        -------
        arviz.InferenceData or xarray.DataTree
            `idata`, with the group added.

        Examples
        --------
        >>> idata = fit.posterior_predictive(50)
        """
        likelihood, rng = self._analysis.likelihood, np.random.default_rng(random_seed)
        if draws is None:
            draws = predictive.affordable_draws(likelihood)
        group = predictive.posterior_predictive(
            likelihood, self._theta, self._posterior, whole_number("draws", draws, 1), rng
        )
        self._extend_group("posterior_predictive", group)
        self._extend_group("observed_data", data_groups(likelihood)["observed_data"])
        return self.idata

    def log_likelihood(self, *, random_seed: int | None = 0) -> Any:
        """Add each participant's log-likelihood to `idata`, for ArviZ's `loo` and `compare`.

        Returns
        -------
        arviz.InferenceData or xarray.DataTree
            `idata`, with the group added.

        Examples
        --------
        >>> idata = fit.log_likelihood()
        """
        rng, likelihood = np.random.default_rng(random_seed), self._analysis.likelihood
        group = for_arviz.log_likelihood(likelihood, self._theta, self._posterior, rng)
        self._extend_group("log_likelihood", group)
        return self.idata

    def checks(
        self,
        statistics: checks.UserStatistics | None = None,
        *,
        draws: int = 500,
        random_seed: int | None = 0,
    ) -> pd.DataFrame:
        """Posterior predictive checks of uptake, and of the outcome in each observed group.

        Parameters
        ----------
        statistics : dict
            Your own statistics, as name to function. Each function gets a frame with the columns
            id, time (if repeated), assigned, received (an arm's label, or "none"), outcome and any
            status, and returns a number.
        draws : int
            The number of replicates.

        Returns
        -------
        pandas.DataFrame
            A row for each statistic and group, with the `observed` value, the replicates' range,
            its `p_value`, and whether it is `flagged`.

        Examples
        --------
        >>> checks = fit.checks({"highest": lambda trial: trial["outcome"].max()}, draws=100)
        """
        key = whole_number("draws", draws, 20), random_seed
        can_be_kept = not statistics and isinstance(random_seed, int)
        found = self._checks.get(key) if can_be_kept else None
        if found is None:
            rng = np.random.default_rng(random_seed)
            found = checks.checks(self._analysis, self._thinned(key[0]), statistics or {}, rng)
        if can_be_kept:
            self._checks[key] = found
        return self._table(found.copy(), checks.note(self._analysis, found))

    def loo(self, *, draws: int | None = None, random_seed: int | None = 0) -> loo.Loo:
        """Predictive accuracy, leaving out one participant at a time.

        Parameters
        ----------
        draws : int
            How many posterior draws to use. By default it is all, or fewer in a very large trial.

        Returns
        -------
        Loo
            The expected log predictive density, by Pareto-smoothed importance sampling.

        Examples
        --------
        >>> elpd = fit.loo().elpd
        """
        likelihood = self._analysis.likelihood
        if (draws, random_seed) not in self._loo or random_seed is None:
            affordable = max(_MOST_LOO_CELLS // likelihood.pointwise_cost, 400)
            theta = self._thinned(affordable if draws is None else whole_number("draws", draws, 1))
            table = loo.pointwise(likelihood, theta, np.random.default_rng(random_seed))
            self._loo[draws, random_seed] = loo.Loo(table, self._warning)
        return self._loo[draws, random_seed]

    @property
    def _analysis(self) -> Analysis:
        if self._analysis_if_kept is None:
            raise DataError(
                "This needs the participants' data, and the fit was saved with include_data=False. "
                "Use the original fit, or a file saved with its data."
            )
        return self._analysis_if_kept

    @cached_property
    def _theta(self) -> np.ndarray:
        return theta_from(self._analysis.likelihood.layout, self._posterior)

    @cached_property
    def _in_other_view(self) -> Self:
        posterior, record = self._posterior, self._record
        groups = _compat.groups_of(self.idata)
        if record.other_findings is None:
            # Format 1 holds only the model's own view, but the other follows from the data.
            given = self._theta, posterior, groups.get("sample_stats"), record.run
            posterior, record = assess(self._analysis, record.account, *given, robust=False)
        record = record.in_other_view()
        groups["posterior"] = posterior.assign(estimand=posterior[views.VARIABLES[record.robust]])
        return type(self)(_compat.make_idata(groups), record, self._analysis_if_kept, self._inputs)

    def _asks_for_other_view(self, robust: bool | None) -> bool:
        if robust not in (None, True, False):
            raise ValueError(f"robust must be True, False or None, not {robust!r}.")
        return robust is not None and robust != self._record.robust

    def _thinned(self, draws: int) -> np.ndarray:
        theta = pooled(self._theta)
        return theta[spaced(len(theta), draws)]

    @property
    def _warning(self) -> str:
        diagnostics = self.diagnostics()
        return "" if diagnostics.ok else diagnostics.verdict

    @property
    def _time_name(self) -> str:
        return self._record.account.time

    def _table(self, frame: pd.DataFrame, note: str = "") -> pd.DataFrame:
        return result_table(frame, warning=self._warning, note=note)

    def _by_stratum(self, name: str, prob: float) -> pd.DataFrame:
        return self._table(estimates.by_stratum(self._posterior, self._record, name, prob))

    def _extend_group(self, name: str, group: xr.Dataset) -> None:
        """Replace our variables in a group of `idata`, and keep any that the user put there."""
        existing = _compat.groups_of(self.idata).get(name, xr.Dataset())
        theirs = existing.drop_vars(list(group.data_vars), errors="ignore")
        _compat.set_group(self.idata, name, theirs.merge(group, join="outer") if theirs else group)

    def _blocks(self) -> list[Block]:
        return display.fit_blocks(self._posterior, self._record)
