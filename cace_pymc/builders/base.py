"""What every builder offers."""

import inspect
from collections.abc import Callable, Mapping, Sequence
from functools import wraps
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np
import pandas as pd

from cace_pymc.builders import usual_sweeps
from cace_pymc.builders.specification import Kind, Specification, pymc_model
from cace_pymc.classical.table import join_notes
from cace_pymc.data.layouts.breakdown import labels_by_entry
from cace_pymc.errors import DataError, whole_number
from cace_pymc.results.account import Account
from cace_pymc.results.checking import predictive
from cace_pymc.results.contract import Analysis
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
            self._specification = Specification(kind, data, dict(named), reading)

        return construct

    return decorate


class Builder(Displayed):
    """A model of one trial. Making one reads and checks the data; nothing is compiled yet."""

    _specification: Specification

    @property
    def _analysis(self) -> Analysis:
        return self._specification.analysis

    @property
    def _account(self) -> Account:
        return self._specification.account

    def _blocks(self) -> list[Block]:
        return display.model_blocks(self._account)

    def describe(self, by: str | None = None, *, baseline: bool = False) -> pd.DataFrame:
        """Counts, follow-up and outcomes by arm and by receipt or visit.

        `by` breaks the table down by a column such as centre; `baseline` adds the covariates.
        """
        breakdown, own = None, self._specification
        if by is not None:
            breakdown = by, labels_by_entry(own.table, by, own.roles, own.reading)
        return result_table(self._analysis.describe(by=breakdown, baseline=baseline))

    def classical(
        self, prob: float = 0.95, *, bootstrap: int = 1000, random_seed: int | None = 0
    ) -> pd.DataFrame:
        """ITT and the non-Bayesian estimators that suit this design."""
        analysis = self._analysis
        frame = analysis.classical(prob, bootstrap, random_seed)
        unheeded = analysis.unheeded_classically()
        return result_table(frame.assign(note=[join_notes(n, unheeded) for n in frame["note"]]))

    def bounds(
        self, prob: float = 0.95, *, bootstrap: int = 200, random_seed: int | None = 0
    ) -> pd.DataFrame:
        """What the design alone says about each effect on a binary outcome."""
        raise DataError("Bounds need one binary outcome; use TwoArm or MultiArm.")

    def maximum_likelihood(self) -> MaximumLikelihood:
        """Maximise the likelihood that `fit` samples from. Its effects are model-based."""
        if self._analysis.trial.weights is not None:
            raise ValueError(
                "The likelihood takes no sampling weights. For weighted estimates use fit() or "
                "classical(), or leave weights= out."
            )
        if self._analysis.shift is not None:
            raise ValueError("The likelihood knows nothing of missing_shift. Use fit() for that.")
        return MaximumLikelihood(self._analysis.without_priors(), self._account)

    def ids(self) -> pd.Index:
        """The participants' ids, or else their rows' numbers, in the model's order."""
        trial = self._analysis.trial
        return pd.Index(trial.ids, name=trial.columns.get("id", trial.id_noun))

    def prior_predictive(self, draws: int | None = None, *, random_seed: int | None = 0) -> Any:
        """An ArviZ object with `prior` and `prior_predictive` groups; 500 draws by default."""
        if draws is None:
            draws = min(500, predictive.affordable_draws(self._analysis.likelihood))
        rng = np.random.default_rng(random_seed)
        return predictive.prior_predictive(self._analysis, whole_number("draws", draws, 1), rng)

    def build(self, **replacements: "Replacement") -> "pm.Model":
        """The model in PyMC, with the compliance classes summed out of its observed variable.

        A keyword named after a parameter replaces it. Its value is a number, or a function of
        (name, dims) that makes the new variable:
        `effect=lambda name, dims: pm.Laplace(name, 0, 2, dims=dims)`.
        """
        return pymc_model().build(self._analysis.likelihood, replacements)

    def add_to(
        self,
        pm_model: "pm.Model",
        name: str | None = None,
        *,
        outcome_term: Any = None,
        compliance_term: Any = None,
        **replacements: "Replacement",
    ) -> "pm.Model":
        """Add this trial to your own PyMC model, and return that model.

        Its variables and dims are prefixed "name::"; read them back with `results(idata, name=)`.
        A term is a PyTensor variable, or a function of no arguments that makes one, with a value
        for each row of the data (with `id`, each participant, in the order of `ids()`).

        Parameters
        ----------
        outcome_term : added to the outcome's linear predictor. A second axis makes it differ by
            treatment taken (none first), or with repeated outcomes by visit.
        compliance_term : added to the log odds of uptake (in `Markov`, the first visit's probit).
            A second axis gives each stratum after the first its own log odds against that one.
        **replacements : as for `build`
        """
        given = {"outcome_term": outcome_term, "compliance_term": compliance_term}
        terms = {term: value for term, value in given.items() if value is not None}
        if any(not isinstance(term, pd.Series | pd.DataFrame) for term in terms.values()):
            self._specification.warn_if_reordered()
        likelihood = self._analysis.with_terms(list(terms)).likelihood
        pymc_model().add_to(likelihood, pm_model, name, terms, replacements)
        return pm_model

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
        draws : int, optional
            Bootstrap draws for each of `chains`; by default, as many as `fit` would take.
        chains : int, default 4
            Multiplies `draws`, so that the same arguments give the same effects as `fit`.
        random_seed : int or numpy.random.Generator, optional
            Repeats the bootstrap exactly.

        Returns
        -------
        Estimate
            It names any effect that needs the model, and so `fit`.

        Examples
        --------
        >>> import cace_pymc as cace
        >>> data = cace.datasets.odin()
        >>> model = cace.TwoArm(data, assigned="arm", received="attended", outcome="bdi6")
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
        """Sample the posterior with NUTS. Settings left as None are chosen to suit the model.

        `sampler` is "nutpie", or one of PyMC's others: "pymc", "numpyro" or "blackjax".
        """
        settings = self._specification.settings(
            draws, tune, chains, target_accept, random_seed, progressbar, sampler, cores
        )
        return warn_if_failed(usual_sweeps.fit(self._specification, settings))

    def results(self, idata: Any, *, name: str | None = None) -> Fit:
        """A Fit from your own draws of `build()`, or of `add_to` under this `name`.

        `idata` is not changed.
        """
        return warn_if_failed(self._specification.results(idata, name))


def specification_of(model: Builder) -> Specification:
    return model._specification
