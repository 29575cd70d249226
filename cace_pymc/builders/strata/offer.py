"""What a fixed effect of the offer adds to a group's total outcome."""

from collections.abc import Callable

import numpy as np
from scipy.special import expit, logit

from cace_pymc.builders.strata.cells import home_arm
from cace_pymc.builders.strata.unmixing import Gain
from cace_pymc.correction.limits import off_zero
from cace_pymc.families.links import LOG
from cace_pymc.likelihoods.strata.model import StrataMixture
from cace_pymc.results.draws import spaced

_DRAWS_FOR_A_SHIFT = 50


def known_gain(model: StrataMixture, effect: float, theta: np.ndarray) -> Gain:
    link = model.family.link
    if link.is_identity:
        return lambda members, arm, share, total, direction: direction * effect * share
    if link == LOG:
        return lambda members, arm, share, total, direction: np.expm1(direction * effect) * total()

    # A shift in each person's log odds moves a group's by less, as far as their risks differ.
    parts = model.stratum_totals(theta[spaced(len(theta), _DRAWS_FOR_A_SHIFT)])
    mass, offered = (part.sum(axis=(0, 1)) for part in parts)
    homes = np.array([[home_arm(row, treatment) for treatment in row] for row in model.cells.takes])
    unoffered = np.take_along_axis(offered, homes, axis=1)

    def gain(
        members: np.ndarray,
        arm: int,
        share: np.ndarray,
        total: Callable[[], np.ndarray],
        direction: int,
    ) -> np.ndarray:
        after, before = (
            logit(totals[members, arm].sum() / mass[members].sum())
            for totals in (offered, unoffered)
        )
        risk = np.clip(total() / off_zero(share), 0, 1)
        return share * (expit(logit(risk) + direction * (after - before)) - risk)

    return gain
