"""The causal contrasts that a strata table allows, and which of them the design identifies."""

import itertools
from typing import Any, NamedTuple

import numpy as np

from cace_pymc.builders.strata.cells import home_arm
from cace_pymc.builders.strata.table import StrataTable


class Contrast(NamedTuple):
    estimand: str
    treatment: int
    reference: int
    stratum: str
    members: tuple[int, ...]
    arms: tuple[int, int]
    """The assignments that are compared; for a defier they are the treatments reversed."""
    headline: bool = False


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


def is_identified(table: StrataTable, contrast: Contrast, exclusion: Any) -> bool:
    """Whether the contrast is a function of what each arm reveals.

    Each (arm, treatment taken) reveals a sum of strata's shares, and a sum of their shares times
    their means. The contrast's denominator and numerator must be linear in those sums.
    """
    fixed = contrast.estimand in ("NACE", "AACE") and exclusion is not False
    if exclusion == "equal" or fixed:
        return True
    strata, arms = table.takes.shape
    home = np.array([[home_arm(row, treatment) for treatment in row] for row in table.takes])
    mean_of = np.broadcast_to(np.arange(arms), home.shape) if exclusion is False else home

    def means_under(arm: int, members: np.ndarray) -> np.ndarray:
        return (members[:, None] * (mean_of[:, [arm]] == np.arange(arms))).ravel()

    groups = [(arm, 1.0 * (table.takes[:, arm] == t)) for arm in range(arms) for t in range(arms)]
    members = 1.0 * np.isin(np.arange(strata), contrast.members)
    numerator = means_under(contrast.arms[0], members) - means_under(contrast.arms[1], members)
    return _in_span(members, [group for _, group in groups]) and _in_span(
        numerator, [means_under(arm, group) for arm, group in groups]
    )


def _in_span(vector: np.ndarray, basis: list[np.ndarray]) -> bool:
    return bool(np.linalg.matrix_rank([*basis, vector]) == np.linalg.matrix_rank(basis))
