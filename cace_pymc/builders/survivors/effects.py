"""The effect on survival and the SACE, in both views."""

import numpy as np

from cace_pymc.builders.strata.effects import StrataEffects, Totals
from cace_pymc.data.trial import UNKNOWN
from cace_pymc.estimands.contrasts import Contrast
from cace_pymc.estimands.keys import NOT_IDENTIFIED
from cace_pymc.estimands.kinds import SURVIVAL
from cace_pymc.estimands.scales import SURVIVAL_DIFFERENCE
from cace_pymc.families.base import Row
from cace_pymc.likelihoods.base import in_chunks
from cace_pymc.options.models import SurvivorOptions
from cace_pymc.randomisation.bootstrap import Bootstrap, NeedsModel
from cace_pymc.randomisation.comparison import (
    FEWEST_EVENTS,
    compared,
    has_few_events,
    require_events,
)
from cace_pymc.randomisation.quotient import Quotient, QuotientOrReason
from cace_pymc.randomisation.survivors import SurvivorEstimator

ALWAYS, PROTECTED, NEVER = range(3)
GAP = "survivor_gap"
_FEW_DEATHS = f"An arm has fewer than {FEWEST_EVENTS} deaths, or survivors."


def _overlap(shares: np.ndarray) -> np.ndarray:
    """From (stratum, ...) chances: what a gap of one moves between the two surviving strata."""
    return shares[ALWAYS] * shares[PROTECTED] / np.maximum(1 - shares[NEVER], 1e-300)


class SurvivorEffects(StrataEffects):
    options: SurvivorOptions

    @property
    def protective(self) -> int:
        return int(self.model.cells.takes[PROTECTED].argmax())

    @property
    def splits_the_mean(self) -> bool:
        """A gap in risks or mean counts is no fixed amount on the link scale. The likelihood then
        has one mean for all of an arm's survivors, and the gap splits it afterwards."""
        return self.options.survivor_gap is not None and not self.trial.family.link.is_identity

    def _split(self, totals: Totals, overlap: np.ndarray, theta: np.ndarray) -> Totals:
        gap, at = self.options.survivor_gap, self.model.layout.offset(GAP)
        moved = overlap * (theta[:, [at]] if at >= 0 else gap)
        totals[1][:, :, ALWAYS, self.protective] -= moved
        totals[1][:, :, PROTECTED, self.protective] += moved
        return totals

    def stratum_totals(self, theta: np.ndarray) -> Totals:
        m, totals = self.model, super().stratum_totals(theta)
        if not self.splits_the_mean:
            return totals
        chunks = in_chunks(theta, len(m.classes) * len(m.weight))
        overlap = np.concatenate([_overlap(m.predict(own).shares) @ m.weight for own in chunks])
        return self._split(totals, overlap[:, None] / m.weight.sum(), theta)

    def row_totals(self, theta: np.ndarray) -> Totals:
        m, totals = self.model, super().row_totals(theta)
        if not self.splits_the_mean:
            return totals
        return self._split(totals, m.per_person(_overlap(m.predict(theta).shares)), theta)

    def rows(self, contrast: Contrast) -> list[Row]:
        is_survival = contrast.estimand == SURVIVAL.name
        return [Row(SURVIVAL_DIFFERENCE)] if is_survival else self.trial.family.rows

    def by_model(self, totals: Totals, contrast: Contrast, group: int | None) -> list[np.ndarray]:
        if contrast.estimand == SURVIVAL.name:
            return [totals[0][:, :, PROTECTED].sum(axis=1) * (2 * self.protective - 1)]
        return super().by_model(totals, contrast, group)

    def _unless_rare(
        self, values: np.ndarray, effects: list[QuotientOrReason]
    ) -> list[QuotientOrReason]:
        try:
            require_events(self.trial, values, self.trial.informing(None))
        except NeedsModel as reason:
            return [str(reason)] * len(effects)
        return effects

    def by_randomisation(self, bootstrap: Bootstrap) -> list[QuotientOrReason]:
        trial, family, gap = self.trial, self.trial.family, self.options.gap
        survival, share, totals, overlap = SurvivorEstimator(
            bootstrap, self.protective
        ).always_survivors
        alive = np.where(trial.received == UNKNOWN, np.nan, trial.received)
        found: list[QuotientOrReason] = [Quotient(survival[1] - survival[0], 1 + 0 * share)]
        found = [_FEW_DEATHS] if any(has_few_events(trial, alive, True)) else found
        if gap is None:
            return found + [NOT_IDENTIFIED] * len(family.rows)
        totals[self.protective] -= bootstrap.sizes([gap])[0] * overlap
        sace = compared(family, totals[1], totals[0], share)
        return found + (
            self._unless_rare(trial.outcome, sace) if family.support.is_discrete else sace
        )
