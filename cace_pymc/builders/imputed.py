"""A builder's arguments, resolved for each of several imputed data sets."""

import warnings
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from typing import Any, NoReturn

import numpy as np
import pandas as pd
import xarray as xr

from cace_pymc import _compat
from cace_pymc.builders.specification import Specification
from cace_pymc.data import Table
from cace_pymc.data.layouts import imputations
from cace_pymc.errors import DataError, DataWarning
from cace_pymc.results.account import Account, records
from cace_pymc.results.contract import Assumption
from cace_pymc.results.estimate import Estimate
from cace_pymc.results.fit import Fit
from cace_pymc.results.further import Further
from cace_pymc.results.imputed import records as pooling
from cace_pymc.results.imputed import tables
from cace_pymc.results.imputed.rubin import Mixer
from cace_pymc.results.progress import watched
from cace_pymc.results.wording import one_set_at_a_time
from cace_pymc.sampling.settings import Settings

_REFUSED = {
    "cace_prior": "Rubin's rules pool what each set says, and would count the prior in every one.",
    "missing_shift": "It moves missing outcomes, and cannot reach imputed ones: shift those when "
    "you impute them.",
}
_IMPUTATION = Assumption(
    "Imputation model",
    "The imputations were drawn from a correct model, which allows for the arm, for receipt, and "
    "for whatever else the analysis has.",
)


class Imputed(Specification):
    """`analysis` is the first set's. It serves for whatever all the sets share."""

    def _resolve(self) -> None:
        for name, reason in _REFUSED.items():
            if getattr(self.options, name) is not None:
                raise ValueError(f"{name} cannot go with imputation_id. {reason} Leave one out.")
        stacked = imputations.split(self.table, self.roles.imputation_id)
        self._column, self._sets = stacked.column, dict[str, Specification]()
        if self._column in (self.reading.get("subset") or ()):
            raise DataError(
                f"subset= names {self._column!r}, which numbers the imputed sets. To analyse one "
                "set, leave imputation_id= out; to pool only some, take the others out of the data."
            )
        for label, table in stacked.sets.items():
            try:
                self._sets[label] = self._of(table, is_quiet=bool(self._sets))
            except DataError as error:
                raise DataError(f"In imputed set {label}: {error}") from None
        self.analysis = next(iter(self._sets.values())).analysis
        self._require_the_same_people()
        self._original = None
        if stacked.original is not None:
            with suppress(DataError):
                self._original = self._of(stacked.original, is_quiet=True, impute=True)

    def _of(self, table: Table, is_quiet: bool, **reading: Any) -> Specification:
        numbers = table.frame.columns == self._column
        table = replace(table, frame=table.frame.loc[:, ~numbers])
        named = self._named | {"imputation_id": None}
        if self._sets:
            # Every set must estimate the same thing.
            named |= next(iter(self._sets.values())).analysis.chosen_from_the_data()
        with warnings.catch_warnings():
            if is_quiet:
                warnings.simplefilter("ignore", DataWarning)
            return Specification(self._kind, table, named, self.reading | reading)

    def _require_the_same_people(self) -> None:
        trials = {label: own.analysis.trial for label, own in self._sets.items()}
        sizes = {k: (t.arms, t.visits, *np.bincount(t.arm, t.counts)) for k, t in trials.items()}
        first, *others = sizes
        for label in (label for label in others if sizes[label] != sizes[first]):
            raise DataError(
                f"Imputed sets {first} and {label} differ in their arms or visits, or in who is in "
                "them. Each set must hold the same participants, so neither the arm nor a column "
                "in subset= may be imputed."
            )

    def single(self) -> NoReturn:
        raise DataError(one_set_at_a_time(self.account))

    @cached_property
    def account(self) -> Account:
        accounts = [own.account for own in self._sets.values()]
        first, described = accounts[0], [self._original.account] if self._original else accounts
        line = (
            f"The {len(accounts)} imputed sets of {self._column} were analysed one by one, and "
            "pooled by Rubin's rules with Barnard and Rubin's degrees of freedom."
        )
        note = "Descriptive tables are averages over the imputed sets, so they show no gaps."
        if self._original:
            note = "Descriptive tables are of the data before imputation."
        assumed = {k: v for k, v in _IMPUTATION._asdict().items() if k != "model_only"}
        return replace(
            first,
            design=[*first.design, line],
            allocation=[*first.allocation, line],
            notes=[*first.notes, note],
            assumptions=[*first.assumptions, assumed],
            flow=tables.averaged([own.flow for own in described]),
            baseline=tables.baseline([own.baseline for own in described]),
            columns=first.columns | {imputations.ROLE: self._column},
            imputations=len(accounts),
        )

    def describe(self, by: str | None, baseline: bool) -> pd.DataFrame:
        described = [self._original] if self._original else self._sets.values()
        frames = [own.describe(by, baseline) for own in described]
        if len(frames) == 1:
            return frames[0]
        if by is not None:
            frames = [own.astype({own.columns[0]: str}) for own in frames]
        return pd.DataFrame(tables.averaged(list(map(records, frames))))

    def classical(self, prob: float, bootstrap: int, random_seed: int | None) -> pd.DataFrame:
        """Rubin's rules need standard errors, so intervals from resampling are left out."""
        frames = [own.classical(prob, 0, random_seed) for own in self._sets.values()]
        return tables.classical(frames, prob)

    def _seeds(self, seed: int) -> list[int]:
        return np.random.SeedSequence(seed).generate_state(len(self._sets)).tolist()

    def fit(self, settings: Settings) -> Fit:
        by_set, statistics, seeds = {}, [], self._seeds(settings.random_seed)
        pairs = list(zip(self._sets.items(), seeds, strict=True))
        for (label, own), seed in watched(pairs, "Imputed sets") if settings.progressbar else pairs:
            fit = own.fit(replace(settings, random_seed=seed, progressbar=False))
            kept = [
                *(p["name"] for p in own.account.parameters),
                *fit._record.keys,
                "estimand_model",
            ]
            by_set[label] = fit._posterior[[k for k in kept if k in fit._posterior]], fit._record
            statistics.append(_compat.groups_of(fit.idata)["sample_stats"])
        mixer = Mixer(len(seeds), settings.chains * settings.draws, settings.random_seed)
        posterior, record = pooling.with_posterior(by_set, self.account, mixer)
        shared = [name for name in statistics[0] if all(name in own for own in statistics)]
        joined = xr.concat([own[shared] for own in statistics], "chain")
        groups = {
            "posterior": posterior,
            "sample_stats": joined.assign_coords(chain=posterior.chain),
        }
        record = replace(record, run=record.run | {"random_seed": settings.random_seed})
        return Fit(_compat.make_idata(groups), record, None, self.table.source.files)

    def estimate(
        self, draws: int | None = None, chains: int = 4, random_seed: Any = None
    ) -> Estimate:
        settings = self.settings(draws, chains=chains, random_seed=random_seed)
        seed, size = settings.random_seed, settings.draws * settings.chains
        pairs = zip(self._sets.items(), self._seeds(seed), strict=True)
        by_set = {k: own.estimate(settings.draws, chains, own_seed) for (k, own), own_seed in pairs}
        every, mixer = list(by_set.values()), Mixer(len(by_set), size, seed)
        wholes = {label: own._whole for label, own in by_set.items()}
        whole = pooling.record(wholes, [own._effects for own in every], self.account, mixer)[0]

        def group_itts() -> dict[str, Further]:
            found = [own._group_itts() for own in every]
            return {name: pooling.further([own[name] for own in found], mixer) for name in found[0]}

        run = {"draws": size * len(every), "random_seed": seed}
        return Estimate(replace(whole, run=run), group_itts, self.options.priors is not None)
