"""A single outcome's effects from randomisation alone."""

from functools import cached_property
from typing import Any

import numpy as np

from cace_pymc.builders.strata.offer import known_gain
from cace_pymc.builders.strata.table import StrataTable
from cace_pymc.builders.strata.unmixing import AmongResponders, Unmixing
from cace_pymc.correction.bootstrap import Bootstrap, Corrected, NotCorrectable
from cace_pymc.correction.completion import Completed, complete
from cace_pymc.correction.limits import as_divisor, on_each_scale, require_events
from cace_pymc.correction.records import (
    from_covariates,
    in_groups,
    lasting_receipt,
    responder_records,
)
from cace_pymc.data.contrast import Contrast
from cace_pymc.data.trial import UNKNOWN
from cace_pymc.likelihoods.strata.model import StrataMixture

_FIXED = "It is fixed by the assumed effect of the offer."
_EQUAL_ON_LINK = (
    "Equal effects on the log scale need the model to say what they are as differences."
)


def unmixed_effects(
    bootstrap: Bootstrap,
    strata: Unmixing | AmongResponders,
    members: np.ndarray,
    arms: tuple[int, int],
) -> list[Corrected]:
    """The effect in these strata on each of the family's scales."""
    share = as_divisor(strata.share(members, arms))

    def means() -> list[np.ndarray]:
        return [strata.total(members, arm, arms) / share for arm in arms]

    return on_each_scale(bootstrap, strata.difference(members, arms) / share, means)


class StrataCorrection:
    def __init__(
        self, model: StrataMixture, exclusion: Any, bootstrap: Bootstrap, theta: np.ndarray
    ) -> None:
        self._trial, self._bootstrap, self._exclusion = bootstrap.trial, bootstrap, exclusion
        self._table = StrataTable(model.cells.names, model.cells.takes)
        self._is_latent = "response" in model.layout.parameters
        self._gain = known_gain(model, exclusion, theta) if isinstance(exclusion, float) else None
        self._unmixed: dict[int | None, Unmixing | AmongResponders] = {}

    def effects(self, contrast: Contrast, group: int | None) -> list[Corrected]:
        """One for each of the family's scales."""
        family, members = self._trial.family, np.zeros(len(self._table.names), dtype=bool)
        members[list(contrast.members)] = True
        is_additive = family.link.is_identity
        try:
            if self._exclusion == "equal" and not members.all():
                if not is_additive:
                    raise NotCorrectable(_EQUAL_ON_LINK)
                members[:] = True
            elif contrast.estimand in ("NACE", "AACE") and is_additive:
                raise NotCorrectable(_FIXED)
            return unmixed_effects(self._bootstrap, self._strata(group), members, contrast.arms)
        except NotCorrectable as reason:
            return [str(reason)] * len(family.scales)

    def _strata(self, group: int | None) -> Unmixing | AmongResponders:
        if group not in self._unmixed:
            trial = self._trial
            among = target = np.ones(len(trial.arm), dtype=bool)
            if group is not None and trial.group is not None:
                target = trial.group == group
                among = target | (trial.group == UNKNOWN)
            if trial.family.support.is_discrete:
                require_events(trial, trial.outcome, among)
            means = self._bootstrap.means(self._variables, among, target)
            parts = np.split(means, len(self._variables) // len(trial.arms), axis=1)
            kind: Any = AmongResponders if self._is_latent else Unmixing
            self._unmixed[group] = kind(self._table, *parts, self._gain)
        return self._unmixed[group]

    @cached_property
    def _variables(self) -> list[Completed]:
        """Each treatment's indicator, and its products with what the unmixing needs."""
        trial, population = self._trial, self._bootstrap.population
        # Differences do not depend on the origin, and a large offset would cost digits.
        y = trial.outcome - (np.nanmedian(trial.outcome) if trial.family.link.is_identity else 0)
        if self._is_latent:
            return responder_records(population, trial.received, y)
        groups = in_groups(trial)
        took = lasting_receipt(population, trial.received, y, groups)
        cells = [*took[1:], *groups, *(took[1] * group for group in groups)]
        outcome = complete(population, y, cells, learn_from=trial.received != UNKNOWN)
        extras = self._covariances(y, took)
        return [*took, *(t * outcome + extra for t, extra in zip(took, extras, strict=True))]

    def _covariances(self, y: np.ndarray, took: list[Completed]) -> np.ndarray:
        """(treatment, entry): what a product lacks where both of its factors are filled in."""
        trial, chances = self._trial, np.array([treatment.values for treatment in took])
        is_lost, arms = ~trial.seen & (trial.received == UNKNOWN), len(trial.arms)
        if not is_lost.any():
            return 0 * chances
        known = trial.seen & (trial.received != UNKNOWN)
        cell, mass = (trial.received * arms + trial.arm)[known], trial.allocation.mass[known]
        adjusted = y - from_covariates(self._bootstrap.population, trial.received, y)
        totals = np.bincount(cell, mass * adjusted[known], arms**2)
        means = totals / np.maximum(np.bincount(cell, mass, arms**2), np.finfo(float).tiny)
        means = means.reshape(arms, arms)[:, trial.arm]
        return is_lost * chances * (means - (chances * means).sum(axis=0))
