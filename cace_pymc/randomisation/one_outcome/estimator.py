"""A single outcome's effects from randomisation alone."""

from functools import cache

import numpy as np

from cace_pymc.estimands.contrasts import Contrast
from cace_pymc.estimands.identification import is_latent
from cace_pymc.estimands.kinds import ESTIMANDS
from cace_pymc.estimands.strata import StrataTable
from cace_pymc.families.base import OutcomeFamily, Row
from cace_pymc.options.models import StrataOptions
from cace_pymc.options.offer import Offer
from cace_pymc.randomisation import follow_up, modifiers
from cace_pymc.randomisation.bootstrap import Bootstrap, NeedsModel
from cace_pymc.randomisation.comparison import compared, require_events
from cace_pymc.randomisation.modifiers import Equations
from cace_pymc.randomisation.one_outcome.group_means import GroupMeans
from cace_pymc.randomisation.one_outcome.offer import known_gain
from cace_pymc.randomisation.one_outcome.principal_scores import IgnorableMeans
from cace_pymc.randomisation.one_outcome.unmixing import Strata
from cace_pymc.randomisation.quotient import Quotient, QuotientOrReason

FIXED = "It is fixed by the assumed effect of the offer."
_EQUAL_ON_LINK = (
    "Equal effects on the log scale need the model to say what they are as differences."
)
_ON_THE_HAZARD = "A fixed effect of the offer on the hazard needs the model to turn it into risks."

OFFER_ALONG_MODIFIERS = "Here it takes the model to remove the offer's effect along a modifier."
_OTHERS_CHANGE = "The offer also changes the treatment of people who are not compliers."


def unmixed_effects(
    family: OutcomeFamily, strata: Strata, members: np.ndarray, arms: tuple[int, int]
) -> list[QuotientOrReason]:
    """The effect in these strata, for each of the family's rows."""
    share, effects = strata.share(members, arms), list[QuotientOrReason]()
    if not family.has_profile:
        effects.append(Quotient(strata.difference(members, arms), share))
    if len(effects) == len(family.rows):
        return effects
    try:
        treated, reference = (strata.total(members, arm, arms) for arm in arms)
    except NeedsModel as reason:
        return effects + [str(reason)] * (len(family.rows) - len(effects))
    return effects + compared(family.unbinned, treated, reference, share)[len(effects) :]


class StrataEstimator:
    def __init__(
        self,
        table: StrataTable,
        options: StrataOptions,
        bootstrap: Bootstrap,
        points: np.ndarray | None = None,
    ) -> None:
        """With `points`, `totals` gives the family's curve there in place of its measures."""
        self._trial, self._table, self._options = bootstrap.trial, table, options
        self._bootstrap, offer, gain = bootstrap, Offer.of(options.exclusion), None
        self._offer_effects = None
        if offer.has_size and not offer.is_free:
            if self._trial.status is not None:
                raise NeedsModel(_ON_THE_HAZARD)
            self._offer_effects = bootstrap.offer_effects(offer)
            gain = known_gain(bootstrap.population, table, self._offer_effects)
        kind = IgnorableMeans if options.principal_ignorability else GroupMeans
        self._groups = kind(bootstrap, table, is_latent(self._trial, options), gain, points)
        self._among, self.until = cache(self._groups.among), cache(self._groups.until)

    def _members(self, contrast: Contrast) -> np.ndarray:
        return np.isin(np.arange(len(self._table.names)), contrast.members)

    def totals(self, contrast: Contrast, group: int | None) -> np.ndarray:
        """Their share times their means, under each of the contrast's arms."""
        strata, members, arms = self._among(group), self._members(contrast), contrast.arms
        return np.array([strata.total(members, arm, arms) for arm in arms])

    def share(self, contrast: Contrast, group: int | None) -> np.ndarray:
        return self._among(group).share(self._members(contrast), contrast.arms)

    def dose_gap(self, group: int | None) -> np.ndarray:
        """What the offer adds to the mean dose."""
        control, offered = self._groups.further(group)[:, 0]
        return offered - control

    def effects(
        self, contrast: Contrast, group: int | None, rows: list[Row]
    ) -> list[QuotientOrReason]:
        trial, options, members = self._trial, self._options, self._members(contrast)
        is_additive = trial.family.link.is_identity
        is_offer = ESTIMANDS[contrast.estimand].is_of_the_offer
        if options.exclusion == "equal" and not members.all():
            if not is_additive:
                raise NeedsModel(_EQUAL_ON_LINK)
            members[:] = True
        elif is_offer and is_additive and not options.principal_ignorability:
            is_treated = self._table.takes[members, 0].any()
            size = self._offer_effects[int(is_treated)] if self._offer_effects else 0.0
            if not isinstance(size, np.ndarray):
                raise NeedsModel(FIXED)
            return [Quotient(size, np.ones(len(size)))]
        if trial.family.support.is_discrete:
            require_events(trial, trial.outcome, trial.informing(group))
        unmixed = unmixed_effects(trial.family, self._among(group), members, contrast.arms)
        return [
            self._too_late(row, group) or effect for row, effect in zip(rows, unmixed, strict=False)
        ]

    def modifiers(self, contrasts: list[Contrast]) -> list[Equations]:
        """For each of these CACEs against the control."""
        trial, takes, groups = self._trial, self._table.takes, self._groups
        is_latently_missing = is_latent(trial, self._options)
        is_plain = trial.family.link.is_identity and not is_latently_missing
        if self._offer_effects and (self._options.strata or not is_plain):
            raise NeedsModel(OFFER_ALONG_MODIFIERS)
        if trial.family.support.is_discrete:
            require_events(trial, trial.outcome, trial.informing(None))
        taken = {}
        for contrast in contrasts:
            if np.ptp(takes[~self._members(contrast)][:, contrast.arms], axis=1).any():
                raise NeedsModel(_OTHERS_CHANGE)
            taken[contrast.treatment] = tuple(takes[contrast.members[0], contrast.arms])
        if is_latently_missing:
            records = [groups.responder_records]
            return [
                modifiers.among_responders(self._bootstrap, records, arm, pair)[0]
                for arm, pair in taken.items()
            ]
        exposures = {
            arm: groups.took[pair[0]] if trial.dose is None else groups.dose
            for arm, pair in taken.items()
        }
        offer = self._offer_effects and (groups.took[0], self._offer_effects)
        return modifiers.equations(self._bootstrap, [groups.outcome], exposures, offer or None)

    def _too_late(self, row: Row, group: int | None) -> str:
        if row.time is None:
            return ""
        try:
            among = self._trial.informing(group)
            follow_up.require_records(self._trial, row, among, self.until(group))
        except NeedsModel as reason:
            return str(reason)
        return ""
