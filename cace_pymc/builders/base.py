"""What every builder offers."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd

from cace_pymc import _compat
from cace_pymc.data import Table, load_table
from cace_pymc.data.layouts.breakdown import labels_by_entry
from cace_pymc.errors import DataError, DataWarning, warn, whole_number
from cace_pymc.options.checks import refuse_unknown_keywords, view_option
from cace_pymc.results.account import Account, account_of
from cace_pymc.results.checking import predictive
from cace_pymc.results.contract import Analysis
from cace_pymc.results.draws import data_groups, parameter_dataset, theta_from
from cace_pymc.results.fit import Fit
from cace_pymc.results.maximum_likelihood import MaximumLikelihood
from cace_pymc.results.record import assess
from cace_pymc.results.report import display
from cace_pymc.results.report.document import Block, Displayed
from cace_pymc.results.tables.frames import result_table
from cace_pymc.sampling import nuts, provenance
from cace_pymc.sampling.settings import (
    FEWEST_DRAWS,
    MAX_TREE_DEPTH,
    Settings,
    resolve_seed,
)

if TYPE_CHECKING:
    import pymc as pm

    from cace_pymc.sampling.pymc_model import Replacement

Covariates = str | Sequence[str] | None
Priors = str | Mapping[str, Any] | None

_FILE_OPTIONS = ("sheet", "encoding", "columns")


def _pymc_model() -> Any:
    """Imported late, because PyMC takes seconds to load and most fits never need it."""
    _compat.arviz()
    from cace_pymc.sampling import pymc_model

    return pymc_model


class Builder(Displayed):
    """A model of one trial. Making one reads and checks the data; nothing is compiled yet."""

    _analysis: Analysis

    def _load(self, arguments: dict[str, Any]) -> Table:
        """Keep the constructor's arguments (its `locals()`), so that it can be called again."""
        given = {k: v for k, v in arguments.items() if k not in ("self", "data", "__class__")}
        reading = given.pop("reading")
        refuse_unknown_keywords(type(self), reading)
        self._arguments = given | reading
        self._table = load_table(arguments["data"], **reading)
        return self._table

    def _with(self, **changes: Any) -> Self:
        """The same trial under other options."""
        if fixed := [name for name in _FILE_OPTIONS if name in changes]:
            raise ValueError(f"{fixed[0]} applies when the file is opened, so it cannot be varied.")
        remake: Any = type(self)
        return remake(replace(self._table, options={}), **(self._arguments | changes))

    @cached_property
    def _account(self) -> Account:
        return account_of(self._analysis)

    def _blocks(self) -> list[Block]:
        return display.model_blocks(self._account)

    def describe(self, by: str | None = None, *, baseline: bool = False) -> pd.DataFrame:
        """Counts, follow-up and outcomes by arm and by receipt or visit.

        `by` breaks the table down by a column such as centre; `baseline` adds the covariates.
        """
        breakdown = None
        if by is not None:
            breakdown = by, labels_by_entry(self._table, by, self._arguments)
        return result_table(self._analysis.describe(by=breakdown, baseline=baseline))

    def classical(
        self, prob: float = 0.95, *, bootstrap: int = 1000, random_seed: int | None = 0
    ) -> pd.DataFrame:
        """ITT and the non-Bayesian estimators that suit this design."""
        return result_table(self._analysis.classical(prob, bootstrap, random_seed))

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
        # Priors can bring their own parameters, some of them redundant without the prior.
        priorless = self._analysis.options | {"priors": None, "for_maximum_likelihood": True}
        analysis = type(self._analysis)(self._analysis.trial, priorless)
        return MaximumLikelihood(analysis, self._account)

    def prior_predictive(self, draws: int | None = None, *, random_seed: int | None = 0) -> Any:
        """An ArviZ object with `prior` and `prior_predictive` groups; 500 draws by default."""
        if draws is None:
            draws = min(500, predictive.affordable_draws(self._analysis.likelihood))
        rng = np.random.default_rng(random_seed)
        return predictive.prior_predictive(self._analysis, whole_number("draws", draws, 1), rng)

    def build(self, **replacements: "Replacement") -> "pm.Model":
        """The model in PyMC, with the compliance classes summed out of its observed variable.

        A keyword named after a parameter replaces it. Its value is a function of (name, dims)
        that makes the new variable: `effect=lambda name, dims: pm.Laplace(name, 0, 2, dims=dims)`.
        """
        return _pymc_model().build(self._analysis.likelihood, replacements)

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
        settings = self._settings(
            draws, tune, chains, target_accept, random_seed, progressbar, sampler, cores
        )
        return self._fit(settings)._warn_if_failed()

    def _settings(
        self,
        draws: int | None = None,
        tune: int | None = None,
        chains: int = 4,
        target_accept: float | None = None,
        random_seed: Any = None,
        progressbar: bool = True,
        sampler: str = "nutpie",
        cores: int | None = None,
    ) -> Settings:
        analysis = self._analysis
        return Settings(
            draws=analysis.draws if draws is None else draws,
            tune=analysis.tune if tune is None else tune,
            chains=chains,
            target_accept=analysis.target_accept if target_accept is None else target_accept,
            random_seed=resolve_seed(random_seed),
            sampler=sampler,
            cores=cores,
            progressbar=bool(progressbar),
            fixed_tree_depth=analysis.fixed_tree_depth if sampler == "nutpie" else None,
        )

    def _fit(self, settings: Settings) -> Fit:
        likelihood = self._analysis.likelihood
        if settings.sampler == "nutpie":
            theta, statistics = nuts.sample(likelihood, settings)
        else:
            groups = _compat.groups_of(_pymc_model().sample(likelihood, settings))
            theta = theta_from(likelihood.layout, groups["posterior"])
            statistics = groups["sample_stats"]
        run = {k: v for k, v in asdict(settings).items() if k not in ("cores", "progressbar")}
        return self._finish(theta, {"sample_stats": statistics}, self._account, run)

    def results(self, idata: Any) -> Fit:
        """A Fit from draws of `build()` that you sampled yourself. `idata` is not changed."""
        likelihood, groups = self._analysis.likelihood, _compat.groups_of(idata)
        if "posterior" not in groups or groups["posterior"].sizes["draw"] < FEWEST_DRAWS:
            raise ValueError(
                f"results needs a posterior with at least {FEWEST_DRAWS} draws a chain."
            )
        provenance.require_same_data(likelihood, groups)
        theta = theta_from(likelihood.layout, groups["posterior"])
        is_modified = provenance.is_modified(likelihood, groups, theta)
        note = (
            "The draws were sampled outside cace-pymc. The priors listed are the builder's, and do "
            "not show any change made to the PyMC model."
        )
        if is_modified and provenance.SIGNATURE not in groups.get("constant_data", ()):
            warn(
                "These draws do not say which model made them, and their density is not this "
                "model's. That is expected if you changed priors or added terms; otherwise, check "
                "that the options are the same.",
                DataWarning,
            )
        account = replace(self._account, design=[*self._account.design, note])
        run: dict[str, Any] = {"sampler": "external"}
        if is_modified:
            run["priors_replaced"] = True
        return self._finish(theta, groups, account, run)._warn_if_failed()

    def _finish(
        self, theta: np.ndarray, groups: dict[str, Any], account: Account, run: dict[str, Any]
    ) -> Fit:
        likelihood = self._analysis.likelihood
        posterior = parameter_dataset(likelihood.layout, theta)
        if "posterior" in groups:
            theirs = groups["posterior"]
            posterior = theirs.assign(posterior.assign_coords(chain=theirs.chain, draw=theirs.draw))
        run = run | {"max_tree_depth": MAX_TREE_DEPTH}
        statistics = groups.get("sample_stats")
        # Priors or terms put in through build() choose the view as those given in priors= do.
        priors = run.get("priors_replaced", self._arguments["priors"])
        view = view_option(self._arguments["robust"], priors, self._arguments["weights"])
        posterior, record = assess(
            self._analysis, account, theta, posterior, statistics, run, view["robust"]
        )
        data = {
            name: groups[name].assign(group) if name in groups else group
            for name, group in data_groups(likelihood).items()
        }
        data["constant_data"][provenance.SIGNATURE] = (
            "cace_model_dim_0",
            provenance.signature(likelihood),
        )
        others = {name: group for name, group in groups.items() if name != "posterior"}
        idata = _compat.make_idata({"posterior": posterior} | others | data)
        return Fit(idata, record, self._analysis, self._table.source.files)
