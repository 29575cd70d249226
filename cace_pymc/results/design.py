"""What randomisation alone says of an analysis's effects. It needs no posterior."""

from collections.abc import Iterable
from dataclasses import replace
from functools import cached_property
from typing import Any, cast

import numpy as np

from cace_pymc.data.trial import Trial
from cace_pymc.errors import DataError
from cace_pymc.estimands.keys import (
    EFFECT_KEYS,
    IDENTIFIED,
    NOT_IDENTIFIED,
    estimand_of,
    is_target,
    possible_range,
    scale_of,
)
from cace_pymc.parameters.priors import to_plain
from cace_pymc.parameters.student import Student
from cace_pymc.randomisation import informed
from cace_pymc.randomisation.bootstrap import Bootstrap, NeedsModel
from cace_pymc.randomisation.first_stage import first_stage
from cace_pymc.randomisation.quotient import Quotient, QuotientOrReason
from cace_pymc.results import shifting
from cace_pymc.results.contract import Analysis, Quantity
from cace_pymc.results.further import Further
from cace_pymc.results.inverted import Inverted
from cace_pymc.results.priors.combination import DATA_ALONE

_NO_ESTIMATE = "Randomisation alone gives it no finite estimate."


class Design:
    def __init__(self, analysis: Analysis, draws: int, seed: int) -> None:
        self._analysis, self._draws, self._seed = analysis, draws, seed
        self._every_key, trial = analysis.effect_keys(), analysis.trial
        bootstrap = self._bootstrap(trial, analysis.shift)
        self._reported = self._effects(bootstrap)
        reasons = self._beyond_the_shift()
        self.omitted = [
            {name: self._every_key[row][name] for name in EFFECT_KEYS}
            | {"reason": f"missing_shift cannot reach it. {reason}"}
            for row, reason in reasons.items()
        ]
        self.rows = [row for row in range(len(self._every_key)) if row not in reasons]
        """Those of the analysis's effects that are kept. The other attributes hold only these."""
        if not any(is_target(self._every_key[row]) for row in self.rows):
            reason = self.omitted[0]["reason"]
            raise DataError(f"No CACE is left: {reason} Leave missing_shift= out.")

        self.keys: list[dict[str, Any]] = []
        self._alone: dict[int, Inverted] = {}
        df = {None if g is None else trial.groups[g]: own for g, own in bootstrap.df.items()}
        for row in self.rows:
            key, own = self._every_key[row], self._reported[row]
            if isinstance(own, Quotient):
                limits = possible_range(key, trial)
                self._alone[len(self.keys)] = Inverted(own, *limits, df[key["group"]])
            self.keys.append(key | {"uncorrected": own if isinstance(own, str) else ""})
        self._priors = {
            self.rows.index(row): own
            for row, own in analysis.cace_priors.items()
            if row in self.rows
        }
        self.inverted = self._alone | self._under_the_priors()
        self.first_stage = _first_stage(analysis, bootstrap)

    def _under_the_priors(self) -> dict[int, Inverted]:
        """The effects that `cace_prior` changes."""
        alone = {row: self._alone[row] for row in self._priors if row in self._alone}
        if not alone:
            return {}
        posteriors = [
            informed.posterior(
                own.quotient, own.df, Student.of(self._priors[row]), own.low, own.high
            )
            for row, own in alone.items()
        ]
        move = informed.moving([own.quotient for own in alone.values()], posteriors)
        analysis, rng = self._analysis, np.random.default_rng(self._seed)
        moved = self._effects(Bootstrap(analysis.trial, self._draws, rng, analysis.shift, move))
        leads, found = [moved[self.rows[row]] for row in alone], {}
        if all(isinstance(own, Quotient) for own in leads):
            moved = informed.settled(moved, cast(list[Quotient], leads), posteriors)
        for row, own in self._alone.items():
            key, quotient = self.keys[row], moved[self.rows[row]]
            if is_target(key) or estimand_of(key).follows_cace:
                unknown = replace(own.quotient, numerator=np.nan * own.quotient.numerator)
                found[row] = own._replace(
                    quotient=unknown if isinstance(quotient, str) else quotient
                )
        for (row, own), draws in zip(alone.items(), posteriors, strict=True):
            found[row] = own._replace(quotient=Quotient(draws, np.ones(len(draws))), df=np.inf)
        return found

    def kept(self, effects: list[Quantity]) -> list[Quantity]:
        """The model's effects, as far as they are kept, and with why any has no other view."""
        pairs = zip(self.rows, self.keys, strict=True)
        found = [Quantity(effects[row].key | key, effects[row].draws) for row, key in pairs]
        if self._analysis.shift is None:
            return found
        return list(map(shifting.moved, found, self.unshifted, self.comparable))

    def as_further(self, kept: list[Quantity]) -> Further:
        """From the data alone. `kept` is empty if the model has no draws of them."""
        draws = (
            np.column_stack([own.draws for own in kept]) if kept else np.zeros((0, len(self.keys)))
        )
        return Further(self.keys, draws, self._alone)

    def data_alone(self, kept: list[Quantity]) -> dict[str, Further]:
        """For `Record.further`: the CACEs that have a prior, without it."""
        if not self._priors:
            return {}
        found = self.as_further(kept).subset(list(self._priors))
        pairs = zip(found.keys, self._priors.items(), strict=True)
        keys = [key | {"row": row, "cace_prior": to_plain(prior)} for key, (row, prior) in pairs]
        return {DATA_ALONE: found._replace(keys=keys)}

    def shifts_of(self, rows: Iterable[int]) -> list[float]:
        """What `missing_shift` adds to these of the analysis's effects."""
        pairs = ((self._plain[row], self._unweighted[row]) for row in rows)
        return [
            0.0 if isinstance(was, str) or isinstance(now, str) else now.estimate - was.estimate
            for was, now in pairs
        ]

    @property
    def impossible(self) -> list[dict[str, Any]]:
        """The keys of the effects for which the test rejects every value that they could have."""
        return [
            self.keys[row]
            for row, effect in self._alone.items()
            if not effect.quotient.is_possible(0.95, effect.low, effect.high)
        ]

    @property
    def comparable(self) -> list[QuotientOrReason]:
        """For the same people as the model describes: without weights or auxiliary columns."""
        return [self._unweighted[row] for row in self.rows]

    @property
    def unshifted(self) -> list[QuotientOrReason]:
        """`comparable`, without `missing_shift`."""
        return [self._plain[row] for row in self.rows]

    def _bootstrap(self, trial: Trial, shift: np.ndarray | None) -> Bootstrap:
        return Bootstrap(trial, self._draws, np.random.default_rng(self._seed), shift)

    def _effects(self, bootstrap: Bootstrap) -> list[QuotientOrReason]:
        try:
            found = self._analysis.by_randomisation(bootstrap)
        except NeedsModel as reason:
            found = [str(reason)] * len(self._every_key)
        pairs = zip(self._every_key, found, strict=True)
        return [own if key["basis"] == IDENTIFIED else NOT_IDENTIFIED for key, own in pairs]

    @cached_property
    def _unweighted(self) -> list[QuotientOrReason]:
        trial, shift = self._analysis.trial, self._analysis.shift
        if (plain := trial.as_modelled) is trial:
            return self._reported
        return self._effects(self._bootstrap(plain, shift))

    @cached_property
    def _plain(self) -> list[QuotientOrReason]:
        return self._effects(self._bootstrap(self._analysis.trial.as_modelled, None))

    def _beyond_the_shift(self) -> dict[int, str]:
        """The model's effects follow the shift in these, so one without them is left out."""
        if self._analysis.shift is None:
            return {}
        found = {}
        for row, key in enumerate(self._every_key):
            least = 0.0 if scale_of(key).is_ratio else -np.inf
            for own in (self._plain[row], self._unweighted[row]):
                if isinstance(own, str) or not least < own.estimate < np.inf:
                    found[row] = own if isinstance(own, str) else _NO_ESTIMATE
        return found


def _first_stage(analysis: Analysis, bootstrap: Bootstrap) -> list[dict[str, Any]]:
    try:
        return first_stage(bootstrap.population, analysis.uptake(bootstrap))
    except NeedsModel:
        return []


def first_stage_of(analysis: Analysis) -> list[dict[str, Any]]:
    """It takes no random draws."""
    return _first_stage(analysis, Bootstrap(analysis.trial, 1, np.random.default_rng(0)))
