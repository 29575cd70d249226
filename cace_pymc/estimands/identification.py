"""Which contrasts the design determines, whatever the outcome's shape and the priors."""

import numpy as np

from cace_pymc.data.trial import Trial
from cace_pymc.estimands.contrasts import Contrast, contrasts
from cace_pymc.estimands.kinds import ESTIMANDS
from cace_pymc.estimands.solver import Solver
from cace_pymc.estimands.strata import StrataTable
from cace_pymc.options.models import StrataOptions
from cace_pymc.options.offer import Offer

NEGLIGIBLE_SHARE = 0.05
"""A group without any outcome is overlooked if it is no larger than this share of its arm."""
_POOLS = ("complier", "all")


def is_latent(trial: Trial, options: StrataOptions) -> bool:
    """Whether `missing="latent"` has gaps, or unequal follow-up, to act on."""
    is_cut_short = trial.status is not None or trial.exposure is not None
    return options.missing == "latent" and (is_cut_short or not trial.seen[trial.counts > 0].all())


def identified(
    table: StrataTable, wanted: list[Contrast], trial: Trial, options: StrataOptions, hidden: bool
) -> list[bool]:
    """`hidden` is what `hides_strata` says."""
    exclusion, is_free = options.exclusion, Offer.of(options.exclusion).is_free
    if is_latent(trial, options) and (hidden or is_free):
        # Each stratum's mean then needs its own weight, and the design does not separate them.
        return [False] * len(wanted)
    silent, solver = _groups_without_outcomes(trial), Solver(table, not is_free)
    if options.principal_ignorability:
        return [
            not silent and (not hidden or (c.reference == 0 and c.stratum in _POOLS))
            for c in wanted
        ]

    def is_identified(contrast: Contrast) -> bool:
        is_fixed = ESTIMANDS[contrast.estimand].is_of_the_offer and not is_free
        if exclusion == "equal" or is_fixed:
            # A known shift in log odds or log rate is a difference only given the baseline.
            known = trial.family.link.is_identity or not hidden
            if is_fixed and exclusion != "equal":
                return known
            if known and not silent:
                return True
            if is_fixed:
                return False
        return solver.determines(contrast, silent)

    return [is_identified(contrast) for contrast in wanted]


def hides_strata(table: StrataTable) -> bool:
    """Whether some stratum's effect is unidentified even under the exclusion restriction."""
    alone = [Contrast("CACE", 1, 0, name, (s,), (1, 0)) for s, name in enumerate(table.names)]
    has_own_treatments = table.takes.max() < table.takes.shape[1]
    every = contrasts(table, True, single_strata=True) if has_own_treatments else alone
    return not all(map(Solver(table).determines, every))


def _groups_without_outcomes(trial: Trial) -> set[tuple[int, int]]:
    silent = set()
    for arm, treatment in np.ndindex(len(trial.arms), len(trial.taken)):
        in_arm = trial.counts * (trial.arm == arm)
        group = in_arm * (trial.received == treatment)
        if not group @ trial.seen and group.sum() > NEGLIGIBLE_SHARE * in_arm.sum():
            silent.add((arm, treatment))
    return silent
