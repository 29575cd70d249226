"""The causal contrasts that a strata table allows."""

import itertools
from typing import Any, NamedTuple

import numpy as np

from cace_pymc.estimands.strata import StrataTable, home_arm


class Contrast(NamedTuple):
    """A comparison of two arms within some strata."""

    estimand: str
    treatment: int
    reference: int
    stratum: str
    members: tuple[int, ...]
    """Rows of the strata table."""
    arms: tuple[int, int]
    """The assignments that are compared; for a defier they are the treatments reversed."""
    headline: bool = False


def pooled_names(listed: list[Contrast]) -> dict[tuple[int, int], str]:
    """The name of each (treatment, reference)'s pooled CACE in a list that `contrasts` gave."""
    leading = itertools.takewhile(lambda contrast: contrast.estimand == "CACE", listed)
    return {(contrast.treatment, contrast.reference): contrast.stratum for contrast in leading}


def contrasts(table: StrataTable, exclusion: Any, single_strata: bool) -> list[Contrast]:
    strata, arms = table.takes.shape
    pooled, within, offers = [], [], []
    for reference, treatment in itertools.combinations(range(arms), 2):
        pair = (treatment, reference)
        members = tuple(np.flatnonzero((table.takes[:, pair] == pair).all(axis=1)).tolist())
        if members:
            alone = reference > 0 and len(members) == 1
            name = table.names[members[0]] if alone else "complier"
            pooled.append(Contrast("CACE", *pair, name, members, pair, headline=reference == 0))
    for s, (name, takes) in enumerate(zip(table.names, table.takes, strict=True)):
        for reference, treatment in itertools.combinations(sorted(set(takes.tolist())), 2):
            under = (home_arm(takes, treatment), home_arm(takes, reference))
            within.append(Contrast("CACE", treatment, reference, name, (s,), under))
        for arm in range(1, arms):
            if exclusion is not True and takes[arm] == takes[0]:
                estimand = "AACE" if takes[0] else "NACE"
                offers.append(Contrast(estimand, arm, 0, name, (s,), (arm, 0)))
    everyone = tuple(range(strata))
    itt = [Contrast("ITT", arm, 0, "all", everyone, (arm, 0), True) for arm in range(1, arms)]
    listed = {contrast[:5] for contrast in pooled}
    within = [contrast for contrast in within if single_strata and contrast[:5] not in listed]
    # A user's stratum may itself be called "complier"; the pool then needs another name.
    taken = {contrast[:4] for contrast in within}
    pooled = [c._replace(stratum="all compliers") if c[:4] in taken else c for c in pooled]
    return pooled + itt + within + offers
