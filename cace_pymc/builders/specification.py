"""A builder's arguments, resolved. Studies and the command work with this, and not the builder."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict, fields, replace
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from cace_pymc import _compat
from cace_pymc.builders import informed
from cace_pymc.builders.margins import check_margin
from cace_pymc.classical.table import join_notes
from cace_pymc.data import Table, Trial, load_table
from cace_pymc.data.layouts.breakdown import labels_by_entry
from cace_pymc.data.layouts.imputations import check_not_stacked
from cace_pymc.data.trials.shuffling import marked_as_shuffled
from cace_pymc.errors import DataWarning, warn
from cace_pymc.likelihoods.base import TERMS
from cace_pymc.likelihoods.failure import KernelUnavailable
from cace_pymc.likelihoods.latents import Deferred, Theta, whole
from cace_pymc.options.reading import FILE_OPTIONS, ReadingOptions
from cace_pymc.options.roles import Roles
from cace_pymc.parameters.student import Student
from cace_pymc.results.account import Account, account_of
from cace_pymc.results.contract import Analysis
from cace_pymc.results.design import Design
from cace_pymc.results.draws import data_groups, parameter_dataset, theta_from
from cace_pymc.results.estimate import Estimate, estimate_of
from cace_pymc.results.fit import Fit
from cace_pymc.results.priors.replacement import ReplacedPrior
from cace_pymc.results.record import assess
from cace_pymc.sampling import integrated, nuts, provenance
from cace_pymc.sampling.pull import NO_PULL, Pull
from cace_pymc.sampling.settings import (
    FEWEST_DRAWS,
    FIT_OPTIONS,
    MAX_TREE_DEPTH,
    Settings,
    resolve_seed,
)
from cace_pymc.words import nearest

_ON_UNLESS_ABSENT = {"informative_delay": "take_up", "person_level": "level_sd"}
"""Options that unsigned draws may predate, and a variable that each adds."""
_BEYOND_THE_MODEL = {
    "weights": ("sampling weights", "weighted effects"),
    "auxiliary": ("auxiliary columns", "effects that use them"),
}
_BY = {"stratum_term": ", which differs by principal stratum"}
_SAMPLED_OUTSIDE = (
    "The draws were sampled outside cace-pymc. The priors listed are the builder's, and do not "
    "show any change made to the PyMC model."
)


class Kind(NamedTuple):
    """What sets one builder apart."""

    analysis: type[Analysis]
    roles: type[Roles]
    read: Callable[[Table, Any, Any, Mapping[str, Any]], Trial]
    """(table, roles, options, reading options)."""


def pymc_model() -> Any:
    """Imported late, because PyMC takes seconds to load and most fits never need it."""
    _compat.arviz()
    from cace_pymc.sampling import pymc_model

    return pymc_model


def _own(declared: Any, arguments: Mapping[str, Any]) -> Any:
    return declared(**{f.name: arguments[f.name] for f in fields(declared) if f.name in arguments})


class Specification:
    def __init__(
        self, kind: Kind, data: Any, named: Mapping[str, Any], reading: Mapping[str, Any]
    ) -> None:
        """`named` holds every keyword of the builder's signature, and `reading` any others."""
        self._kind, self._named, self.reading = kind, dict(named), dict(reading)
        self._refuse_unknown()
        self.roles = _own(kind.roles, named)
        self.options = _own(kind.analysis.options_type, named).checked()
        self.is_robust()
        self.table = load_table(data, **reading)
        self._resolve()

    def _resolve(self) -> None:
        kind, reading = self._kind, self.reading
        check_not_stacked(self.table, self.roles, reading)
        trial = kind.read(self.table, self.roles, self.options, reading)
        trial = trial if self.table.shuffle is None else marked_as_shuffled(trial)
        self.analysis = kind.analysis.suited_to(trial, self.options)(trial, self.options)
        check_margin(self.analysis)
        priors = self.analysis.cace_priors.values()
        self._prior_arguments = np.ravel([Student.of(prior) for prior in priors])

    def _refuse_unknown(self) -> None:
        builder, known = self._kind.analysis.name, [*self._named, *ReadingOptions.__annotations__]
        for name in (name for name in self.reading if name not in known):
            if name in (*FIT_OPTIONS, "random_seed", "progressbar"):
                hint = " It belongs to fit()."
            elif reason := self._kind.analysis.refused_options.get(name):
                hint = f" {reason}"
            elif name in ("subgroup", "subgroups"):
                hint = " Did you mean 'effect_by', or in a plan 'subgroups'?"
            elif name == "visit":
                hint = " To analyse one visit, use TwoArm."
            elif name in ("slopes", "modifiers"):
                hint = " Analyse one visit with TwoArm, which takes visit=."
            elif name == "principal_ignorability":
                hint = " It needs all-or-nothing receipt and one outcome: use TwoArm or MultiArm."
            else:
                hint = nearest(name, known) or f" See help(cace.{builder})."
            raise TypeError(f"{builder} has no option {name!r}.{hint}")

    def varied(self, **changes: Any) -> "Specification":
        """The same data under other options."""
        if fixed := [name for name in FILE_OPTIONS if name in changes]:
            raise ValueError(f"{fixed[0]} applies when the file is opened, so it cannot be varied.")
        named = {name: changes.pop(name, value) for name, value in self._named.items()}
        table = replace(self.table, options={})
        if (named["imputation_id"] is None) != (self.roles.imputation_id is None):
            raise ValueError("imputation_id says what the rows are, so it cannot be varied.")
        return type(self)(self._kind, table, named, self.reading | changes)

    def single(self) -> Analysis:
        """For whatever needs one data set."""
        return self.analysis

    def describe(self, by: str | None, baseline: bool) -> pd.DataFrame:
        breakdown = None
        if by is not None:
            breakdown = by, labels_by_entry(self.table, by, self.roles, self.reading)
        return self.analysis.describe(by=breakdown, baseline=baseline)

    def classical(self, prob: float, bootstrap: int, random_seed: int | None) -> pd.DataFrame:
        frame = self.analysis.classical(prob, bootstrap, random_seed)
        unheeded = self.analysis.unheeded_classically()
        return frame.assign(note=[join_notes(own, unheeded) for own in frame["note"]])

    def takes(self, option: str) -> bool:
        return option in self._named

    def is_robust(self, is_modified: bool = False) -> bool:
        """Priors act only on the model's own effects, and weights only on the other view."""
        robust, has_priors = self.options.robust, is_modified or self.options.priors is not None
        is_robust = not has_priors if robust is None else robust
        for name, (what, effects) in _BEYOND_THE_MODEL.items():
            if getattr(self.roles, name) is not None and not is_robust:
                asks = "Giving priors or terms" if robust is None else "robust=False"
                raise ValueError(
                    f"{asks} asks for the model's own effects, and the model takes no {what}. "
                    f"Give robust=True for {effects}, or leave {name}= out."
                )
        if self.roles.auxiliary is not None and getattr(self.options, "missing", "mar") != "mar":
            raise ValueError(
                "auxiliary= makes missing at random more plausible, and missing='latent' assumes "
                "something else in its place. Give one of them."
            )
        return is_robust

    def blueprint(self, terms: Sequence[str] = ()) -> Any:
        analysis = self.single().with_terms(terms)
        module = pymc_model()
        # The graph knows nothing of missing_shift, so its means would be wrong.
        marginals = analysis.marginals() if analysis.shift is None else []
        if not analysis.cace_priors:
            return module.Blueprint(analysis.likelihood, marginals)
        cace_prior = self._prior_arguments, ReplacedPrior(analysis).factor
        return module.Blueprint(analysis.likelihood, marginals, cace_prior)

    def warn_if_reordered(self) -> None:
        """A term in the data's own order would then go to the wrong people."""
        trial = self.analysis.trial
        if "id" not in trial.columns:
            return
        column = self.table.frame.iloc[:, list(self.table.columns).index(trial.columns["id"])]
        first_seen = pd.Index(column.astype(str).str.removesuffix(".0").unique())
        if not pd.Index(first_seen.get_indexer(trial.ids.astype(str))).is_monotonic_increasing:
            warn(
                f"The model sorts participants by {trial.columns['id']!r}, and the data are in "
                "another order. A term's values must be in the order of model.ids(); sort the data "
                "that way to be sure.",
                DataWarning,
            )

    @cached_property
    def account(self) -> Account:
        return account_of(self.analysis)

    def settings(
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
        analysis = self.analysis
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

    def fit(self, settings: Settings) -> Fit:
        """Without warning of a failed diagnostic."""
        analysis, likelihood, alone = self.analysis, self.analysis.likelihood, None

        def sample(pull: Pull) -> tuple[Theta, xr.Dataset]:
            nonlocal settings
            if settings.sampler == "nutpie" and likelihood.has_kernel:
                try:
                    return integrated.sample(likelihood, settings, pull)
                except KernelUnavailable as error:
                    slower = f"{error} The PyMC model is sampled instead, which is slower."
                    warn(slower, RuntimeWarning)
                    settings = replace(settings, sampler="pymc", fixed_tree_depth=None)
            if settings.progressbar:
                nuts.say_that_it_is_slow("half a minute or more, since PyMC compiles it first")
            groups = _compat.groups_of(pymc_model().sample(likelihood, settings, pull))
            return theta_from(likelihood.layout, groups["posterior"]), groups["sample_stats"]

        def in_memory(pull: Pull) -> informed.Draws:
            theta, statistics = sample(pull)
            return whole(theta), statistics

        theta, statistics = sample(NO_PULL)
        if analysis.cace_priors:
            alone, seed = whole(theta), settings.random_seed
            offsets: Any = 0.0
            if analysis.shift is not None:
                offsets = Design(analysis, settings.draws, seed).shifts_of(analysis.cace_priors)
            prior = ReplacedPrior(analysis, offsets)
            theta, statistics = informed.under_the_prior(
                prior, (alone, statistics), in_memory, seed
            )
        run = {k: v for k, v in asdict(settings).items() if k not in ("cores", "progressbar")}
        if grid := statistics.attrs.get(integrated.INTEGRATED):
            depth = likelihood.integrals()[0].fixed_tree_depth
            run |= {"fixed_tree_depth": depth, integrated.INTEGRATED: grid}
        return self._finish(analysis, theta, {"sample_stats": statistics}, self.account, run, alone)

    def estimate(
        self, draws: int | None = None, chains: int = 4, random_seed: Any = None
    ) -> Estimate:
        """Without warning of a failed diagnostic."""
        own = self.settings(draws, chains=chains, random_seed=random_seed)
        return estimate_of(self.analysis, self.account, own.draws * own.chains, own.random_seed)

    def without_sampling(self, **fit_options: Any) -> Callable[..., Estimate]:
        """For `sample=False`: `estimate` under these options, unless one of them needs a fit."""
        if not self.is_robust():
            asks = "robust=False" if self.options.robust is False else "Giving priors"
            raise ValueError(
                f"{asks} asks for the model's own effects, and those need sampling. Leave "
                "sample=False out, or give robust=True."
            )
        for name in fit_options.keys() - {"draws", "chains"}:
            raise TypeError(f"{name} is an option of the sampler, so sample=False cannot use it.")
        self.settings(**fit_options)
        return partial(self.estimate, **fit_options)

    def with_draws_of(self, fit: Fit) -> Fit:
        """For options that leave the posterior of `fit`'s model as it is."""
        kept = {"sample_stats": _compat.groups_of(fit.idata)["sample_stats"]}
        return self._finish(self.analysis, fit._theta, kept, self.account, fit._record.run)

    def results(self, idata: Any, name: str | None) -> Fit:
        self.single()
        groups = _compat.groups_of(idata)
        if "posterior" not in groups or groups["posterior"].sizes["draw"] < FEWEST_DRAWS:
            raise ValueError(
                f"results needs a posterior with at least {FEWEST_DRAWS} draws a chain."
            )
        groups = provenance.of_trial(groups, name)
        if provenance.SIGNATURE not in groups.get("constant_data", ()):
            absent = self.analysis.likelihood.layout.parameters.keys() - set(groups["posterior"])
            for option, variable in _ON_UNLESS_ABSENT.items():
                if variable in absent and self._named[option] is None:
                    return self.varied(**{option: False}).results(idata, name)
        analysis = self.analysis.with_terms([term for term in TERMS if term in groups["posterior"]])
        likelihood = analysis.likelihood
        provenance.require_same_data(likelihood, groups)
        theta = theta_from(likelihood.layout, groups["posterior"])
        run: dict[str, Any] = {"sampler": "external"}
        provenance.require_cace_prior(groups, self._prior_arguments)
        log_factor = ReplacedPrior(analysis).log_weights if analysis.cace_priors else None
        if provenance.is_modified(likelihood, groups, theta, log_factor):
            run["priors_replaced"] = True
            if provenance.SIGNATURE not in groups.get("constant_data", ()):
                warn(
                    "These draws do not say which model made them, and their density is not this "
                    "model's. That is expected if you changed priors or added terms; otherwise, "
                    "check that the options are the same.",
                    DataWarning,
                )
        terms = [
            f"Effects and checks include your own {term}{_BY.get(term, '')}."
            for term in analysis.terms
        ]
        account = replace(self.account, design=[*self.account.design, _SAMPLED_OUTSIDE, *terms])
        return self._finish(analysis, theta, groups, account, run)

    def _finish(
        self,
        analysis: Analysis,
        theta: Theta,
        groups: dict[str, Any],
        account: Account,
        run: dict[str, Any],
        alone: np.ndarray | None = None,
    ) -> Fit:
        likelihood = analysis.likelihood
        posterior = parameter_dataset(likelihood.layout, theta)
        if "posterior" in groups:
            theirs = groups["posterior"]
            posterior = theirs.assign(posterior.assign_coords(chain=theirs.chain, draw=theirs.draw))
        run, robust = (
            run | {"max_tree_depth": MAX_TREE_DEPTH},
            self.is_robust("priors_replaced" in run),
        )
        statistics = groups.get("sample_stats")
        posterior, record = assess(
            analysis, account, theta, posterior, statistics, run, robust, alone
        )
        data = {
            name: groups[name].assign(group) if name in groups else group
            for name, group in data_groups(likelihood).items()
        }
        data["constant_data"] = provenance.signed(data["constant_data"], likelihood)
        if analysis.cace_priors:
            name = provenance.CACE_PRIOR
            data["constant_data"][name] = f"{name}_dim_0", self._prior_arguments
        others = {name: group for name, group in groups.items() if name != "posterior"}
        idata = _compat.make_idata({"posterior": posterior} | others | data)
        deferred = theta if isinstance(theta, Deferred) else None
        return Fit(idata, record, analysis, self.table.source.files, deferred)
