"""Which contrasts the design determines, whatever the outcome's shape and the priors."""

import numpy as np

from cace_pymc.builders.strata.cells import home_arm
from cace_pymc.builders.strata.contrasts import contrasts
from cace_pymc.builders.strata.corrected import is_latent
from cace_pymc.builders.strata.table import StrataTable
from cace_pymc.data.contrast import Contrast
from cace_pymc.data.trial import Trial
from cace_pymc.options.models import StrataOptions

NEGLIGIBLE_SHARE = 0.05
"""A group without any outcome is overlooked if it is no larger than this share of its arm."""
_POOLS = ("complier", "all")


def identified(
    table: StrataTable, wanted: list[Contrast], trial: Trial, options: StrataOptions, hidden: bool
) -> list[bool]:
    """`hidden` is what `hides_strata` says."""
    exclusion = options.exclusion
    if is_latent(trial, options) and (hidden or exclusion is False):
        # Each stratum's mean then needs its own weight, and the design does not separate them.
        return [False] * len(wanted)
    silent = _groups_without_outcomes(trial)
    if options.principal_ignorability:
        return [
            not silent and (not hidden or (c.reference == 0 and c.stratum in _POOLS))
            for c in wanted
        ]

    def is_identified(contrast: Contrast) -> bool:
        is_fixed = contrast.estimand in ("NACE", "AACE") and exclusion is not False
        if exclusion == "equal" or is_fixed:
            # A known shift in log odds or log rate is a difference only given the baseline.
            known = trial.family.link.is_identity or not hidden
            if is_fixed and exclusion != "equal":
                return known
            if known and not silent:
                return True
            if is_fixed:
                return False
        return _is_linear_in_data(table, contrast, exclusion is not False, silent)

    return [is_identified(contrast) for contrast in wanted]


def hides_strata(table: StrataTable) -> bool:
    """Whether some stratum's effect is unidentified even under the exclusion restriction."""
    alone = [Contrast("CACE", 1, 0, name, (s,), (1, 0)) for s, name in enumerate(table.names)]
    has_own_treatments = table.takes.max() < table.takes.shape[1]
    every = contrasts(table, True, single_strata=True) if has_own_treatments else alone
    return not all(_is_linear_in_data(table, contrast, True, set()) for contrast in every)


def _groups_without_outcomes(trial: Trial) -> set[tuple[int, int]]:
    silent = set()
    for arm, treatment in np.ndindex(len(trial.arms), len(trial.taken)):
        in_arm = trial.counts * (trial.arm == arm)
        group = in_arm * (trial.received == treatment)
        if not group @ trial.seen and group.sum() > NEGLIGIBLE_SHARE * in_arm.sum():
            silent.add((arm, treatment))
    return silent


def _is_linear_in_data(
    table: StrataTable, contrast: Contrast, exclusion: bool, silent: set[tuple[int, int]]
) -> bool:
    """Whether the contrast's denominator and numerator are linear in what the arms reveal.

    Each (arm, treatment taken) reveals a sum of strata's shares and, unless it is `silent`, a sum
    of their shares times their means.
    """
    strata, arms = table.takes.shape
    home = np.array([[home_arm(row, treatment) for treatment in row] for row in table.takes])
    mean_of = home if exclusion else np.broadcast_to(np.arange(arms), home.shape)

    def means_under(arm: int, members: np.ndarray) -> np.ndarray:
        return (members[:, None] * (mean_of[:, [arm]] == np.arange(arms))).ravel()

    observable = np.ndindex(arms, table.takes.max() + 1)
    groups = {(arm, t): 1.0 * (table.takes[:, arm] == t) for arm, t in observable}
    members = 1.0 * np.isin(np.arange(strata), contrast.members)
    numerator = means_under(contrast.arms[0], members) - means_under(contrast.arms[1], members)
    revealed = [means_under(key[0], group) for key, group in groups.items() if key not in silent]
    return _in_span(members, list(groups.values())) and _in_span(numerator, revealed)


def _in_span(vector: np.ndarray, basis: list[np.ndarray]) -> bool:
    return bool(np.linalg.matrix_rank([*basis, vector]) == np.linalg.matrix_rank(basis))
