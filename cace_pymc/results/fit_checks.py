"""A fit's predictive checks and cross-validation."""

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from cace_pymc import _compat
from cace_pymc._docstrings import CHECKING, documented
from cace_pymc.errors import DataWarning, warn, whole_number
from cace_pymc.results.checking import checks, for_arviz, loo, predictive
from cace_pymc.results.checking.checks import By, Checked
from cace_pymc.results.checking.loo import Loo
from cace_pymc.results.checking.own import UserStatistics
from cace_pymc.results.core import FitCore
from cace_pymc.results.draws import data_groups
from cace_pymc.results.tables import participants

_MOST_LOO_CELLS = 50_000_000


@documented(CHECKING)
class FitChecks(FitCore):
    """The checks of a `Fit`."""

    @cached_property
    def _loo(self) -> dict[tuple[int | None, int | None, bool], Loo]:
        return {}

    @cached_property
    def _checks(self) -> dict[tuple[int, int | None], pd.DataFrame]:
        return {}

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

    def log_likelihood(self, *, binned: bool = False, random_seed: int | None = 0) -> Any:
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
        if loo.has_bins(likelihood) and not binned:
            warn(
                f"The {likelihood.trial.family.name} family gives the probability of a bin of "
                "outcomes, which az.compare would wrongly set against another family's density. "
                "Call log_likelihood(binned=True) on every fit that you compare.",
                DataWarning,
            )
        score = loo.scorer(likelihood, binned)
        group = for_arviz.log_likelihood(likelihood, score, self._theta, self._posterior, rng)
        self._extend_group("log_likelihood", group)
        return self.idata

    def checks(
        self,
        statistics: UserStatistics | None = None,
        *,
        by: By = None,
        summary: bool = True,
        draws: int = 500,
        random_seed: int | None = 0,
    ) -> pd.DataFrame:
        """Posterior predictive checks of uptake, the outcome and the covariates, in each group.

        Returns
        -------
        pandas.DataFrame
            A row for each statistic and group, with the `observed` value, the replicates' range,
            its `p_value`, and whether it is `flagged`.

        Examples
        --------
        >>> own = {"sd": lambda trial: trial["outcome"].std()}
        >>> checks = fit.checks(own, by="stratum", draws=100)
        """
        if not summary:
            return self._table(self._checked(statistics, by, draws, random_seed).by_draw())
        key = draws, random_seed
        can_be_kept = statistics is None and by is None and isinstance(random_seed, int)
        found = self._checks.get(key) if can_be_kept else None
        if found is None:
            found = self._checked(statistics, by, draws, random_seed).table()
        if can_be_kept:
            self._checks[key] = found
        return self._table(found.copy(), checks.note(self._analysis, found))

    def _checked(
        self, statistics: UserStatistics | None, by: By, draws: int, random_seed: int | None
    ) -> Checked:
        rng, draws = np.random.default_rng(random_seed), whole_number("draws", draws, 20)
        return checks.after_fitting(
            self._analysis, self._by_draw, draws, rng, statistics, by, self._posterior
        )

    def loo(
        self, *, draws: int | None = None, binned: bool = False, random_seed: int | None = 0
    ) -> Loo:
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
        key = draws, random_seed, binned and not loo.has_bins(likelihood)
        if key not in self._loo or random_seed is None:
            affordable = max(_MOST_LOO_CELLS // likelihood.pointwise_cost, 400)
            theta = self._thinned(affordable if draws is None else whole_number("draws", draws, 1))
            rng, score = np.random.default_rng(random_seed), loo.scorer(likelihood, binned)
            self._loo[key] = Loo(loo.pointwise(likelihood, score, theta, rng), self._warning)
        return self._loo[key]

    def _extend_group(self, name: str, group: xr.Dataset) -> None:
        """Replace our variables in a group of `idata`, and keep any that the user put there."""
        existing = _compat.groups_of(self.idata).get(name, xr.Dataset())
        theirs = existing.drop_vars(list(group.data_vars), errors="ignore")
        merged = theirs.merge(group, join="outer", compat="no_conflicts") if theirs else group
        _compat.set_group(self.idata, name, merged)
