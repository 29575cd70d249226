"""Who is censored: by arm and receipt, by covariates, or in a way that also hides their receipt."""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc, pdtr

from cace_pymc.data.allocation import renumbered, sums_by
from cace_pymc.data.limits import MOST_STRATA_AS_TERMS
from cace_pymc.data.trial import UNKNOWN, Trial
from cace_pymc.randomisation.completion import Completed
from cace_pymc.randomisation.regression import PLAIN_EVIDENCE, standardised

FOLLOWS_COVARIATES = 0.05
"""The p-value below which censoring is weighted. Weighting without need costs little."""
_PEOPLE_IN_A_BAND, _MOST_BANDS, _FEWEST_FOLLOWED = 25, 20, 3
_LEAST_KNOWN_SHARE, _FEWEST_KNOWN = 0.1, 5
_MOST_STRATA, _PEOPLE_FOR_A_TERM = 200, 20
_LARGEST_WEIGHT = 20
_NEWTON_STEPS, _COX_STEPS = 30, 3


def observed_groups(trial: Trial, by_receipt: np.ndarray | bool = True) -> np.ndarray:
    """A number for each combination of arm, receipt and `effect_by`."""
    group = 0 if trial.group is None else trial.group - UNKNOWN
    arms, codes = len(trial.arms), len(trial.taken) + 1
    return renumbered((group * arms + trial.arm) * codes + (trial.received - UNKNOWN) * by_receipt)


def has_terms_for_strata(trial: Trial) -> bool:
    strata = len(trial.randomisation_strata)
    return strata <= min(_MOST_STRATA, trial.participants // _PEOPLE_FOR_A_TERM)


def follow_up_terms(trial: Trial) -> np.ndarray:
    """What may predict follow-up: the covariates, and strata too many to be among them."""
    x, strata = trial.baseline_terms.matrix, len(trial.randomisation_strata)
    if strata <= MOST_STRATA_AS_TERMS or not has_terms_for_strata(trial):
        return x
    return np.hstack([x, trial.allocation.stratum[:, None] == np.arange(1, strata)])


def _totals_from(order: np.ndarray, values: np.ndarray) -> np.ndarray:
    """For each value of `order`, the total over those who reach it."""
    return np.bincount(order, values)[::-1].cumsum()[::-1]


class _Dependence(NamedTuple):
    score: np.ndarray
    """Each person's log hazard of censoring, less that of their group."""
    deviance: float
    df: int


def _dependence(
    x: np.ndarray, label: np.ndarray, left: np.ndarray, expected: np.ndarray, counts: np.ndarray
) -> _Dependence:
    """Proportional hazards as a Poisson regression. Wald's test would overreact to tiny groups."""
    mass, label = counts * expected, renumbered(label)
    if not (x.size and mass.any()):
        return _Dependence(np.zeros(len(x)), 0.0, 0)
    x, slopes = standardised(x, counts), np.zeros(x.shape[1])
    observed = np.bincount(label, counts * left)

    def fitted(slopes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        hazard = mass * np.exp(x @ slopes)
        total = np.maximum(np.bincount(label, hazard), np.finfo(float).tiny)
        within = x - (sums_by(label, hazard[:, None] * x) / total[:, None])[label]
        return hazard / total[label] * observed[label], within

    for _ in range(_NEWTON_STEPS):
        mean, within = fitted(slopes)
        information = (within.T * mean) @ within
        gradient = within.T @ (counts * left - mean) - slopes
        step = np.linalg.solve(information + np.eye(len(slopes)), gradient)
        slopes += step / max(np.abs(x @ step).max() / 3, 1.0)
        if np.abs(step).max() < 1e-6:
            break
    gone = left & (counts > 0)
    gain = counts[gone] @ np.log(fitted(slopes)[0][gone] / mass[gone])
    return _Dependence(x @ slopes, 2 * max(gain, 0), np.linalg.matrix_rank(information, tol=1e-6))


class Censoring:
    def __init__(self, trial: Trial) -> None:
        assert trial.status is not None
        self._trial, self._had_event = trial, trial.status != 0
        self._used = trial.seen & trial.allocation.present
        self._horizon = max(row.time or 0 for row in trial.family.rows)
        self._is_censored = self._used & (trial.status == 0)
        self._rank = renumbered(np.nan_to_num(trial.outcome))

    @cached_property
    def hides_receipt(self) -> np.ndarray:
        """For each arm, whether people with no receipt have too few events to be like the rest."""
        trial, by_arm = self._trial, []
        for arm in range(len(self._trial.arms)):
            counts = trial.counts * self._used * (trial.arm == arm)
            blank = counts * (trial.received == UNKNOWN)
            events, expected = blank @ self._had_event, blank.sum() * (counts @ self._had_event)
            expected /= max(counts.sum(), 1)
            is_few = events < expected / 2 or pdtr(events, expected) < PLAIN_EVIDENCE
            by_arm.append(is_few and len(np.unique(trial.received[counts > 0])) > 1)
        return np.array(by_arm)

    def residuals(
        self, label: np.ndarray, score: np.ndarray | float = 0.0
    ) -> tuple[np.ndarray, np.ndarray]:
        """Who was censored before the last time reported, and their hazard of that.

        It is their group's, by Breslow's estimate if each person has a log hazard ratio `score`.
        """
        risk = np.exp(score + np.zeros(len(label)))
        trial, expected = self._trial, np.zeros(len(label))
        left = self._is_censored & (trial.outcome < self._horizon)
        for group in np.unique(label[left]):
            rows = self._used & (label == group)
            # Those with the event at a time were no longer there to be censored at it.
            order = renumbered(2 * self._rank[rows] + self._is_censored[rows])
            counts = trial.counts[rows]
            hazard = np.bincount(order, counts * left[rows]) / _totals_from(
                order, counts * risk[rows]
            )
            expected[rows] = hazard.cumsum()[order] * risk[rows]
        return left, expected

    def given_covariates(self, label: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """As `residuals`, under Cox's model in each arm."""
        trial, x, score = self._trial, follow_up_terms(self._trial), np.zeros(len(label))
        for _ in range(_COX_STEPS if x.size else 0):
            given = x, label, *self.residuals(label, score), trial.counts
            for arm in range(len(trial.arms)):
                rows = self._used & (trial.arm == arm)
                score[rows] += _dependence(*(values[rows] for values in given)).score
        return self.residuals(label, score)

    @cached_property
    def _groups(self) -> np.ndarray:
        return observed_groups(self._trial, ~self.hides_receipt[self._trial.arm])

    @cached_property
    def _by_covariates(self) -> tuple[np.ndarray, float]:
        trial, (left, expected) = self._trial, self.residuals(self._groups)
        score, deviance, df = np.zeros(len(left)), 0.0, 0
        for arm in range(len(trial.arms)):
            rows = self._used & (trial.arm == arm)
            given = follow_up_terms(trial), self._groups, left, expected, trial.counts
            fit = _dependence(*(values[rows] for values in given))
            score[rows], deviance, df = fit.score, deviance + fit.deviance, df + fit.df
        return score, float(chdtrc(df, deviance)) if df else 1.0

    @property
    def p_value(self) -> float:
        """Of the test that covariates do not predict censoring, given arm and receipt."""
        return self._by_covariates[1]

    def by_treatment(self, times: np.ndarray) -> np.ndarray:
        """(treatment, time, entry): the inverse chance of still being followed, given covariates.

        It is the same in every arm, so that classes can still be unmixed.
        """
        trial, x = self._trial, follow_up_terms(self._trial)
        weights = np.ones((len(trial.taken), len(times), len(x)))
        left, expected = self.residuals(observed_groups(trial))
        for treatment in range(len(weights)):
            # Those who took another have no count here, but they get a score.
            counts = trial.counts * self._used * (trial.received == treatment)
            fit = _dependence(x, trial.arm, left, expected, counts)
            if fit.df and chdtrc(fit.df, fit.deviance) < FOLLOWS_COVARIATES:
                risk, rank = np.exp(fit.score), self._rank
                at_risk = np.maximum(_totals_from(rank, counts * risk), np.finfo(float).tiny)
                steps = (counts * left / at_risk[rank])[None] * (trial.outcome < times[:, None])
                logs = np.outer(steps.sum(axis=1), risk - 1)
                weights[treatment] = np.exp(np.minimum(logs, np.log(_LARGEST_WEIGHT)))
        return weights

    @cached_property
    def bands(self) -> np.ndarray:
        """People with about the same hazard of censoring.

        A curve for each band weights its people by their inverse chance of still being followed.
        """
        trial, label, score = self._trial, self._groups, self._by_covariates[0].round(9)
        band = np.zeros(len(label), dtype=int)
        for group in np.unique(label[self._used]) if self.p_value < FOLLOWS_COVARIATES else ():
            rows = self._used & (label == group)
            counts, order = trial.counts[rows], renumbered(-score[rows])
            wanted = np.clip(counts.sum() // _PEOPLE_IN_A_BAND, 1, _MOST_BANDS)
            below = np.bincount(order, counts)
            cut = ((below.cumsum() - below / 2) * wanted // counts.sum()).astype(int)[order]
            band[rows] = _merged(np.bincount(cut, counts * (trial.outcome[rows] >= self._horizon)))[
                cut
            ]
        return renumbered(label * _MOST_BANDS + band)

    @cached_property
    def _losses(self) -> list["_Loss"]:
        trial = self._trial
        rows = self._used & self.hides_receipt[trial.arm]
        is_blank = self._is_censored & (trial.received == UNKNOWN)
        return [
            _Loss(trial, np.flatnonzero(rows & (self.bands == band)), is_blank, self._horizon)
            for band in np.unique(self.bands[rows])
        ]

    @cached_property
    def weight(self) -> np.ndarray:
        """0 for those lost with their receipt; for the rest, the inverse chance of not being so."""
        weight = np.ones(len(self._used))
        for loss in self._losses:
            weight[loss.rows] = loss.weight
        return weight

    def for_everyone(self, variable: Completed) -> Completed:
        """Give those lost with their receipt the mean of those who outlasted them."""
        values, error = variable.values.copy(), variable.error * self.weight
        for loss in self._losses:
            values[loss.rows] = loss.redistributed(values[loss.rows])
        return Completed(values, error, variable.is_filled)

    @cached_property
    def curves(self) -> np.ndarray:
        """A number for each group that has a Kaplan-Meier curve of its own."""
        return renumbered(
            self.bands * (len(self._trial.taken) + 1) + self._trial.received - UNKNOWN
        )


def _merged(followed: np.ndarray) -> np.ndarray:
    """A band in which too few are followed to the end joins the next, which is censored less."""
    band, waiting = np.zeros(len(followed), dtype=int), 0
    for position, people in enumerate(followed[:-1]):
        waiting += people
        is_complete = min(waiting, followed[position + 1 :].sum()) >= _FEWEST_FOLLOWED
        band[position + 1], waiting = band[position] + is_complete, waiting * (not is_complete)
    return band


class _Loss:
    """Loss that hides receipt, as a censoring of whole records, in one band of one arm."""

    def __init__(
        self, trial: Trial, rows: np.ndarray, is_blank: np.ndarray, horizon: float
    ) -> None:
        assert trial.status is not None
        self.rows, self._mass = rows, trial.allocation.mass[rows]
        time, is_blank, counts = trial.outcome[rows], is_blank[rows], trial.counts[rows]
        stage = np.where(is_blank, 1, 2 * (trial.status[rows] == 0))
        self._order = order = renumbered(3 * renumbered(time) + stage)
        known, everyone = (
            _totals_from(order, people)[order] for people in (counts * ~is_blank, counts)
        )
        # Where hardly anyone is left to stand for them, their own outcome is the better guide.
        is_few = (known < _FEWEST_KNOWN) | (known < _LEAST_KNOWN_SHARE * everyone)
        self._is_lost = is_blank & (known > 0) & ~(is_few & (time >= horizon))
        self._hazard = np.bincount(order, self._mass * self._is_lost) / _totals_from(
            order, self._mass
        )
        self._kept = np.cumprod(1 - self._hazard)
        self.weight = ~self._is_lost / self._kept[order]

    def redistributed(self, values: np.ndarray) -> np.ndarray:
        """Values that average to the weighted mean, and carry each person's influence on it."""
        order, mass = self._order, self._mass * self.weight
        later = _totals_from(order, mass * values) / _totals_from(order, mass) / self._kept
        gained = self._is_lost * later[order] - (later * self._hazard).cumsum()[order]
        return self.weight * values + gained
