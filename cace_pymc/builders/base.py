"""What every builder offers."""

import inspect
from collections.abc import Callable, Mapping, Sequence
from functools import wraps
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np
import pandas as pd

from cace_pymc._docstrings import CHECKING, documented
from cace_pymc.builders import usual_sweeps
from cace_pymc.builders.imputed import Imputed
from cace_pymc.builders.specification import Kind, Specification, pymc_model
from cace_pymc.errors import DataError, whole_number
from cace_pymc.likelihoods.base import TERMS
from cace_pymc.parameters.priors import Prior
from cace_pymc.results.account import SURVIVAL_HEADING, Account
from cace_pymc.results.checking import checks, predictive
from cace_pymc.results.checking.own import UserStatistics
from cace_pymc.results.contract import Analysis
from cace_pymc.results.diagnostics.prior_influence import implied_priors
from cace_pymc.results.document import Block, Displayed
from cace_pymc.results.estimate import Estimate
from cace_pymc.results.fit import Fit, warn_if_failed
from cace_pymc.results.maximum_likelihood import MaximumLikelihood
from cace_pymc.results.report import display
from cace_pymc.results.tables.frames import result_table

if TYPE_CHECKING:
    import pymc as pm

    from cace_pymc.sampling.replacements import Replacement

Covariates = str | Sequence[str] | None
Priors = str | Mapping[str, Any] | None
Exclusion = bool | float | str | Prior | Mapping[str, Any]
Shift = float | Mapping[Any, float] | None

Constructor = TypeVar("Constructor", bound=Callable[..., None])


def specifies(kind: Kind) -> Callable[[Constructor], Constructor]:
    """Make a builder's constructor of its signature: the keywords go to a `Specification`."""

    def decorate(signature: Any) -> Any:
        @wraps(signature)
        def construct(self: "Builder", *positional: Any, **keywords: Any) -> None:
            signature(self, *positional, **keywords)
            bound = inspect.signature(signature).bind(self, *positional, **keywords)
            bound.apply_defaults()
            _, (_, data), *named, (_, reading) = bound.arguments.items()
            is_imputed = dict(named)["imputation_id"] is not None
            resolve = Imputed if is_imputed else Specification
            self._specification = resolve(kind, data, dict(named), reading)

        return construct

    return decorate


@documented(CHECKING)
class Builder(Displayed):
    """A model of one trial. Making one reads and checks the data; nothing is compiled yet."""

    _specification: Specification

    @property
    def _analysis(self) -> Analysis:
        return self._specification.single()

    @property
    def _account(self) -> Account:
        return self._specification.account

    def _blocks(self) -> list[Block]:
        return display.model_blocks(self._account, implied_priors(self._specification.analysis))

    def describe(self, by: str | None = None, *, baseline: bool = False) -> pd.DataFrame:
        """Counts, follow-up and outcomes, by arm and by receipt or visit.

        Parameters
        ----------
        by : str
            A column, such as centre, by which to break the table down.
        baseline : bool
            Whether to add each covariate's mean and sd.

        Returns
        -------
        pandas.DataFrame
            A row for each arm and receipt or, with repeated outcomes, each visit and arm.

        Examples
        --------
        >>> model.describe()["n"].tolist()
        [191, 108, 128]
        """
        table = self._specification.describe(by, baseline)
        is_truncated = self._specification.analysis.trial.is_truncated
        return result_table(table.rename(columns=SURVIVAL_HEADING if is_truncated else {}))

    def classical(
        self, prob: float = 0.95, *, bootstrap: int = 1000, random_seed: int | None = 0
    ) -> pd.DataFrame:
        """The ITT effect, and the estimators without a model that suit this design.

        Parameters
        ----------
        bootstrap : int
            The number of resamples for the intervals that need them; 0 leaves those intervals out.

        Returns
        -------
        pandas.DataFrame
            A row for each method, such as per protocol, Wald or 2SLS, with its estimate, standard
            error and interval. `causal` says whether randomisation justifies it.

        Examples
        --------
        >>> estimates = model.classical(bootstrap=0)
        """
        return result_table(self._specification.classical(prob, bootstrap, random_seed))

    def bounds(
        self, prob: float = 0.95, *, bootstrap: int = 200, random_seed: int | None = 0
    ) -> pd.DataFrame:
        """Refused here: bounds are for `TwoArm`, `MultiArm` and `HeadToHead`.

        Parameters
        ----------
        bootstrap : int
            The number of resamples for the intervals that need them; 0 leaves those intervals out.

        Returns
        -------
        pandas.DataFrame
            Nothing is returned by this builder, which raises `DataError`.

        Examples
        --------
        >>> trial = cace.simulate.dose(random_seed=1)
        >>> cace.Dose(trial, **trial.attrs["columns"]).bounds()
        Traceback (most recent call last):
        cace_pymc.errors.DataError: Bounds need TwoArm, MultiArm, HeadToHead or Survivors.
        """
        raise DataError("Bounds need TwoArm, MultiArm, HeadToHead or Survivors.")

    def maximum_likelihood(self) -> MaximumLikelihood:
        """Maximise the likelihood that `fit` samples from, as Mplus would.

        Returns
        -------
        MaximumLikelihood
            Its effects are model-based.

        Examples
        --------
        >>> effects = model.maximum_likelihood().effects()
        """
        if self._analysis.trial.weights is not None:
            raise ValueError(
                "The likelihood takes no sampling weights. For weighted estimates use fit() or "
                "classical(), or leave weights= out."
            )
        if self._analysis.trial.auxiliary is not None:
            raise ValueError("The likelihood cannot use auxiliary=. Use fit(), or leave it out.")
        if self._analysis.shift is not None:
            raise ValueError("The likelihood knows nothing of missing_shift. Use fit() for that.")
        options = self._analysis.options
        if options.cace_prior is not None or self._account.shared_priors:
            raise ValueError(
                "Maximum likelihood uses no prior, whether in cace_prior=, exclusion= or "
                "survivor_gap=. Use fit() or estimate(), or leave the prior out."
            )
        return MaximumLikelihood(self._analysis.without_priors(), self._account)

    def ids(self) -> pd.Index:
        """The participants, in the order in which the model holds them.

        Returns
        -------
        pandas.Index
            Their ids, or else their rows' numbers.

        Examples
        --------
        >>> len(model.ids())
        427
        """
        trial = self._specification.analysis.trial
        return pd.Index(trial.ids, name=trial.columns.get("id", trial.id_noun))

    def prior_predictive(self, draws: int | None = None, *, random_seed: int | None = 0) -> Any:
        """Draw parameters from the priors, and a trial from each draw.

        Parameters
        ----------
        draws : int
            How many. By default there are 500, or fewer if memory would run short.

        Returns
        -------
        arviz.InferenceData or xarray.DataTree
            It has the groups `prior` and `prior_predictive`.

        Examples
        --------
        >>> idata = model.prior_predictive(50)
        """
        if draws is None:
            draws = min(500, predictive.affordable_draws(self._analysis.likelihood))
        rng = np.random.default_rng(random_seed)
        return predictive.prior_predictive(self._analysis, whole_number("draws", draws, 1), rng)

    def prior_checks(
        self,
        statistics: UserStatistics | None = None,
        *,
        by: checks.By = None,
        summary: bool = True,
        draws: int = 500,
        random_seed: int | None = 0,
    ) -> pd.DataFrame:
        """Prior predictive checks: the table of `Fit.checks`, for trials drawn from the priors.

        Returns
        -------
        pandas.DataFrame
            A row for each statistic and group, with the `observed` value, the replicates' range,
            its `p_value`, and whether it is `flagged`.

        Examples
        --------
        >>> checks = model.prior_checks(draws=100)
        """
        checked = self._prior_checked(statistics, by, draws, random_seed)
        if not summary:
            return result_table(checked.by_draw())
        return result_table(checked.table(), note=checks.PRIOR_NOTE)

    def plot_prior_checks(
        self,
        statistics: UserStatistics | None = None,
        ax: Any = None,
        *,
        by: checks.By = None,
        draws: int = 500,
        random_seed: int | None = 0,
    ) -> Any:
        """Plot your own statistics, or else the six most extreme `prior_checks`.

        Returns
        -------
        matplotlib.axes.Axes or numpy.ndarray
            The axes, or an array of them if there are several panels.

        Examples
        --------
        >>> axes = model.plot_prior_checks(draws=100)
        """
        from cace_pymc.results.plots.statistics import against_replicates
        from cace_pymc.results.plots.style import stamp

        checked = self._prior_checked(statistics, by, draws, random_seed)
        return stamp(against_replicates(checked, ax), "")

    def _prior_checked(
        self, statistics: UserStatistics | None, by: checks.By, draws: int, random_seed: int | None
    ) -> checks.Checked:
        rng, draws = np.random.default_rng(random_seed), whole_number("draws", draws, 20)
        return checks.before_fitting(self._analysis, draws, rng, statistics, by)

    def build(self, *, record: bool = False, **replacements: "Replacement") -> "pm.Model":
        """The model in PyMC, with the compliance classes marginalised out of its likelihood.

        `arm`, `covariates` and `compliance_covariates` are `pm.Data`, so `pm.do` and `pm.set_data`
        act on its predictions. Those of `variables` are Deterministics.

        Parameters
        ----------
        record : bool
            Whether `pm.sample` stores those Deterministics. Some have a value for each row.
        **replacements : float, callable or PyTensor variable
            A keyword that is named after a parameter replaces it. A function gets (name, dims) and
            makes the new variable.

        Returns
        -------
        pymc.Model
            Sample it as you like, and give the draws to `results`.

        Examples
        --------
        >>> import pymc as pm
        >>> built = model.build(effect=lambda name, dims: pm.Laplace(name, 0, 2, dims=dims))
        """
        return pymc_model().build(self._specification.blueprint(), replacements, record)

    def add_to(
        self,
        pm_model: "pm.Model",
        name: str | None = None,
        *,
        outcome_term: Any = None,
        compliance_term: Any = None,
        stratum_term: Any = None,
        record: bool = False,
        **replacements: "Replacement",
    ) -> "pm.Model":
        """Add this trial to your own PyMC model.

        A term is a PyTensor variable, or a function of no arguments that makes one. It has a
        value for each row of the data or, with `id`, for each participant in the order of
        `ids()`. If there is an error, your model is left as it was.

        Parameters
        ----------
        pm_model : pymc.Model
            Your model.
        name : str
            A prefix for the trial's variables and dims, as in "name::effect". Give the same to
            `results`.
        outcome_term : PyTensor variable or callable
            It is added to the outcome's linear predictor. A second axis makes it differ by the
            treatment taken (none first) or, with repeated outcomes, by visit; never by class.
        compliance_term : PyTensor variable or callable
            It is added to the log odds of uptake; in `Markov`, to the first visit's probit. A
            second axis gives each class after the first its own log odds against that one.
        stratum_term : PyTensor variable or callable
            For one outcome: it has a second axis for the principal strata, in the order of
            `Fit.strata`, and is added to each one's linear predictor in every arm.
        record : bool
            Whether to add those of `variables` as Deterministics, so that they are stored.
        **replacements : float, callable or PyTensor variable
            A keyword that is named after a parameter replaces it. A function gets (name, dims) and
            makes the new variable.

        Returns
        -------
        pymc.Model
            `pm_model` itself.

        Examples
        --------
        >>> import pymc as pm
        >>> with pm.Model() as pooled:
        ...     _ = model.add_to(pooled, "odin", effect=pm.Normal("shared", 0, 5))
        """
        given = dict(zip(TERMS, (outcome_term, compliance_term, stratum_term), strict=True))
        terms = {term: value for term, value in given.items() if value is not None}
        if any(not isinstance(term, pd.Series | pd.DataFrame) for term in terms.values()):
            self._specification.warn_if_reordered()
        blueprint = self._specification.blueprint(list(terms))
        pymc_model().add_to(blueprint, pm_model, name, terms, replacements, record)
        return pm_model

    def variables(self, pm_model: "pm.Model", name: str | None = None) -> dict[str, Any]:
        """The quantities between this trial's parameters and its data, as PyTensor variables.

        Record them, use them in another trial's priors, or put a prior on one with a Potential.

        Parameters
        ----------
        pm_model : pymc.Model
            What `build` returned, or a model that was given to `add_to`.
        name : str
            The name that you gave to `add_to`.

        Returns
        -------
        dict
            `stratum_probability` is each row's chance of each class, and `stratum_predictor` its
            linear predictor. `stratum_mean` is its mean outcome by class and arm. `marginal_cace`
            and `marginal_itt` are differences, averaged over the rows. The last three are left out
            for an ordinal outcome, a time to an event and `missing_shift`. In `Markov` all but the
            CACE are for the first visit, and the ITT effect is called `first_marginal_itt`.

        Examples
        --------
        >>> import pymc as pm
        >>> with pm.Model() as own:
        ...     effect = model.variables(model.add_to(own))["marginal_cace"]
        ...     _ = pm.Potential("earlier_trial", pm.logp(pm.Normal.dist(-3, 2), effect))
        """
        terms = pymc_model().terms_in(pm_model, name)
        return pymc_model().pieces(self._specification.blueprint(terms), pm_model, name)

    def estimate(
        self,
        *,
        draws: int | None = None,
        chains: int = 4,
        random_seed: int | np.random.Generator | None = None,
    ) -> Estimate:
        """The randomisation-based effects, at once: nothing is sampled or compiled.

        Parameters
        ----------
        draws : int
            Bootstrap draws for each of `chains`. By default there are as many as `fit` would take.
        chains : int
            It multiplies `draws`, so that the same arguments give the same effects as `fit`.

        Returns
        -------
        Estimate
            It names any effect that needs the model, and so `fit`.

        Examples
        --------
        >>> model.estimate(random_seed=1).effects()["estimand"].tolist()
        ['CACE', 'ITT']
        """
        return warn_if_failed(self._specification.estimate(draws, chains, random_seed))

    def fit(
        self,
        *,
        draws: int | None = None,
        tune: int | None = None,
        chains: int = 4,
        target_accept: float | None = None,
        random_seed: int | np.random.Generator | None = None,
        progressbar: bool = True,
        sampler: str = "nutpie",
        cores: int | None = None,
    ) -> Fit:
        """Sample the model's posterior with NUTS, and compute both views of the effects.

        Parameters
        ----------
        draws : int
            The draws that each chain keeps. By default the number suits the model, and is usually
            1,000.
        tune : int
            The warm-up iterations of each chain, usually 500 by default.
        chains : int
            The number of chains.
        target_accept : float
            A higher value takes smaller steps, which cures divergences. The default suits the
            model.
        sampler : {"nutpie", "pymc", "numpyro", "blackjax"}
            The implementation of NUTS. All but nutpie compile the PyMC model first, and so are
            slower.
        cores : int
            How many chains run at once. By default the sampler chooses.

        Returns
        -------
        Fit
            If it fails a diagnostic, there is also a `DiagnosticsWarning`.

        Examples
        --------
        >>> effects = fit.effects()
        """
        settings = self._specification.settings(
            draws, tune, chains, target_accept, random_seed, progressbar, sampler, cores
        )
        return warn_if_failed(usual_sweeps.fit(self._specification, settings))

    def results(self, idata: Any, *, name: str | None = None) -> Fit:
        """Turn your own draws of `build` or `add_to` into the usual tables.

        Parameters
        ----------
        idata : arviz.InferenceData or xarray.DataTree
            What your sampler returned. It is not changed.
        name : str
            The name that you gave to `add_to`.

        Returns
        -------
        Fit
            The same kind of result as `fit` gives.

        Examples
        --------
        >>> again = model.results(fit.idata)
        """
        return warn_if_failed(self._specification.results(idata, name))


def specification_of(model: Builder) -> Specification:
    return model._specification
