"""What a fixed effect of the offer adds to a group's total outcome."""

from collections.abc import Callable, Sequence

import numpy as np
from scipy.optimize import brentq
from scipy.special import expit, logit, ndtri

from cace_pymc.estimands.strata import StrataTable
from cace_pymc.families.links import LOG
from cace_pymc.randomisation.bootstrap import Size
from cace_pymc.randomisation.censoring import observed_groups
from cace_pymc.randomisation.one_outcome.unmixing import Gain
from cace_pymc.randomisation.population import Population
from cace_pymc.randomisation.quotient import divided, off_zero
from cace_pymc.randomisation.regression import chance_of

_NORMAL_QUANTILES = ndtri((np.arange(21) + 0.5) / 21)
_GRID_POINTS = 41
_LEAST_RISK, _LARGEST_CLUSTER_SD = 1e-6, 3.0


def _log_odds(population: Population) -> np.ndarray:
    """(entry, cluster's possible level): what a logistic regression makes of each person."""
    trial, label = population.trial, observed_groups(population.trial)
    mass, y = trial.allocation.mass * trial.seen, np.nan_to_num(trial.outcome)
    groups = label[:, None] == np.arange(1, label.max() + 1)
    risk = chance_of(y, np.hstack([population.x, groups]), mass, least=_LEAST_RISK)
    if trial.cluster is None:
        return logit(risk)[:, None]
    # Residuals in one cluster covary by about its variance times their two slopes.
    covariance, scale = (
        (np.bincount(trial.cluster, mass * values) ** 2).sum()
        - mass**2 / np.maximum(trial.counts, 1) @ values**2
        for values in (y - risk, risk * (1 - risk))
    )
    sd = min(np.sqrt(max(covariance, 0) / max(scale, 1e-300)), _LARGEST_CLUSTER_SD)
    return logit(risk)[:, None] + sd * _NORMAL_QUANTILES


def known_gain(population: Population, table: StrataTable, effects: Sequence[Size]) -> Gain:
    """`effects` are those of `Bootstrap.offer_effects`."""
    trial = population.trial

    def effect(members: np.ndarray, arm: int, direction: int) -> Size:
        return direction * effects[int(table.takes[members, arm].any())]

    if trial.family.link.is_identity:
        return lambda members, arm, share, total, sign: effect(members, arm, sign) * share
    if trial.family.link == LOG:
        return lambda members, arm, _, total, sign: np.expm1(effect(members, arm, sign)) * total()
    log_odds = _log_odds(population)

    def shift(members: np.ndarray, arm: int, risk: float, change: Size) -> Size:
        """A shift in each person's log odds moves a group's by less, as far as risks differ."""
        rows = (trial.arm == arm) & np.isin(trial.received, table.takes[members, arm])
        mass = trial.allocation.mass[rows]
        if not mass.any() or np.isnan(risk):
            return change

        def moved(by: float) -> float:
            return logit(np.average(expit(log_odds[rows] + by).mean(axis=1), weights=mass))

        before = logit(np.clip(risk, _LEAST_RISK, 1 - _LEAST_RISK))
        start = brentq(lambda by: np.clip(moved(by), -50, 50) - before, -50, 50)
        grid = np.unique(np.quantile(change, np.linspace(0, 1, _GRID_POINTS)))
        after = np.clip([moved(start + own) for own in grid], -50, 50)
        return np.interp(change, grid, after) - before

    def gain(
        members: np.ndarray,
        arm: int,
        share: np.ndarray,
        total: Callable[[], np.ndarray],
        direction: int,
    ) -> np.ndarray:
        risk = np.clip(np.nan_to_num(divided(total(), off_zero(share))), 0, 1)
        change = shift(members, arm, risk[0], effect(members, arm, direction))
        return share * (expit(logit(risk) + change) - risk)

    return gain
