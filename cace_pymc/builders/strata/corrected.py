"""A single outcome's effects from randomisation alone."""

import numpy as np

from cace_pymc.builders.strata.group_means import GroupMeans
from cace_pymc.builders.strata.ignorability import IgnorableMeans
from cace_pymc.builders.strata.offer import known_gain
from cace_pymc.builders.strata.table import StrataTable
from cace_pymc.builders.strata.unmixing import Strata
from cace_pymc.correction import follow_up
from cace_pymc.correction.bootstrap import Bootstrap, Corrected, NotCorrectable
from cace_pymc.correction.limits import as_divisor, if_possible, on_each_scale, require_events
from cace_pymc.data.contrast import Contrast
from cace_pymc.families.base import Row
from cace_pymc.families.tilted import Tilted
from cace_pymc.likelihoods.strata.model import StrataMixture
from cace_pymc.options.models import StrataOptions
from cace_pymc.results.contract import is_ratio

_FIXED = "It is fixed by the assumed effect of the offer."
_EQUAL_ON_LINK = (
    "Equal effects on the log scale need the model to say what they are as differences."
)
_ON_THE_HAZARD = "A fixed effect of the offer on the hazard needs the model to turn it into risks."


def unmixed_effects(
    bootstrap: Bootstrap,
    strata: Strata,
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
        self,
        model: StrataMixture,
        options: StrataOptions,
        bootstrap: Bootstrap,
        theta: np.ndarray,
        points: np.ndarray | None = None,
    ) -> None:
        """With `points`, `means` gives the family's curve there in place of its measures."""
        self._trial, self._bootstrap, self._exclusion = (
            bootstrap.trial,
            bootstrap,
            options.exclusion,
        )
        exclusion, self._is_ignorable = options.exclusion, options.principal_ignorability
        self._table = StrataTable(model.cells.names, model.cells.takes)
        is_fixed = isinstance(exclusion, float)
        if is_fixed and self._trial.status is not None:
            raise NotCorrectable(_ON_THE_HAZARD)
        gain = known_gain(model, float(exclusion), theta) if is_fixed else None
        is_latent = "response" in model.layout.parameters
        kind = IgnorableMeans if self._is_ignorable else GroupMeans
        self._groups = kind(bootstrap, self._table, is_latent, gain, *self._columns(points))

    def _columns(self, points: np.ndarray | None) -> tuple[np.ndarray, np.ndarray]:
        """An outcome for each entry, and what is to be averaged: that, or (measure, entry)."""
        trial, population = self._trial, self._bootstrap.population
        y, family = trial.outcome, trial.family
        if trial.status is not None:
            columns = follow_up.survival_records(population, points)
            return columns[-1], columns
        if points is not None:
            return y - np.nanmedian(y), np.where(trial.seen, y <= points[:, None], np.nan)
        if trial.exposure is not None:
            y = follow_up.rates(population)
        # Differences do not depend on the origin, and a large offset would cost digits.
        centred = y - (np.nanmedian(y) if family.link.is_identity else 0)
        return centred, family.recorded(y) if isinstance(family, Tilted) else centred

    def _members(self, contrast: Contrast) -> np.ndarray:
        return np.isin(np.arange(len(self._table.names)), contrast.members)

    def until(self, group: int | None) -> float:
        """The last time of which `means` can speak."""
        if self._trial.status is None:
            return np.inf
        return follow_up.followed_until(self._trial, self._groups.people(group))

    def means(self, contrast: Contrast, group: int | None) -> list[np.ndarray]:
        """Under each of the contrast's arms."""
        strata, members, arms = self._groups.among(group), self._members(contrast), contrast.arms
        share = self.share(contrast, group)
        return [strata.total(members, arm, arms) / share for arm in arms]

    def share(self, contrast: Contrast, group: int | None) -> np.ndarray:
        return as_divisor(self._groups.among(group).share(self._members(contrast), contrast.arms))

    def dose_gap(self, group: int | None) -> np.ndarray:
        """What the offer adds to the mean dose."""
        control, offered = self._groups.further(group)[:, 0]
        return as_divisor(offered - control)

    def effects(self, contrast: Contrast, group: int | None, rows: list[Row]) -> list[Corrected]:
        family, members = self._trial.family, self._members(contrast)
        is_additive = family.link.is_identity
        try:
            if self._exclusion == "equal" and not members.all():
                if not is_additive:
                    raise NotCorrectable(_EQUAL_ON_LINK)
                members[:] = True
            elif contrast.estimand in ("NACE", "AACE") and is_additive and not self._is_ignorable:
                raise NotCorrectable(_FIXED)
            if family.support.is_discrete:
                require_events(self._trial, self._trial.outcome, self._groups.people(group))
            if not family.has_profile:
                strata = self._groups.among(group)
                return unmixed_effects(self._bootstrap, strata, members, contrast.arms)
            found = family.compare(*self.means(contrast, group))
        except NotCorrectable as reason:
            return [str(reason)] * len(rows)
        return [self._if_usable(*pair, group) for pair in zip(rows, found, strict=False)]

    def _if_usable(self, row: Row, draws: np.ndarray, group: int | None) -> Corrected:
        try:
            if row.time is not None:
                follow_up.require_records(self._trial, row.time, self._groups.people(group))
            return row.model_only or if_possible(draws, is_ratio(row.scale), self._bootstrap.rng)
        except NotCorrectable as reason:
            return str(reason)
