"""`exclusion`, as far as it applies to the strata that a trial has."""

from dataclasses import replace
from typing import Any

import numpy as np

from cace_pymc.data.trial import Trial
from cace_pymc.estimands.strata import StrataTable
from cace_pymc.options.checks import NON_COMPLIERS
from cace_pymc.options.models import StrataOptions
from cace_pymc.options.offer import Offer


def unused(exclusion: Any, table: StrataTable) -> list[str]:
    """The kinds of non-complier that a dict names, and the trial lacks."""
    if Offer.of(exclusion).is_shared:
        return []
    unchanged = np.concatenate([own[np.bincount(own)[own] > 1] for own in table.takes])
    present = {NON_COMPLIERS[int(treatment > 0)] for treatment in unchanged}
    return [name for name in exclusion if name not in present]


def settled(options: StrataOptions, trial: Trial, lacking: list[str]) -> StrataOptions:
    given = set(options.priors if isinstance(options.priors, dict) else ())
    has_risks = trial.family.support.is_binary and (options.uses_papers_priors or "risk" in given)
    if Offer.of(options.exclusion).priors and (has_risks or "offer_effect" in given):
        raise ValueError(
            "exclusion= gives a prior on the offer's effect, and priors= gives another. Leave one "
            "of them out."
        )
    if not lacking:
        return options
    kept = {name: own for name, own in options.exclusion.items() if name not in lacking}
    return replace(options, exclusion=kept or True)
