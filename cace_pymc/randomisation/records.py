"""Receipt and outcomes for everyone, filled in the order in which they happened."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from cace_pymc.data.allocation import renumbered
from cace_pymc.data.trial import UNKNOWN, Trial
from cace_pymc.randomisation.completion import Completed, complete
from cace_pymc.randomisation.multilevel import Multilevel
from cace_pymc.randomisation.population import Population
from cace_pymc.randomisation.regression import NO_PENALTY, Regression, standardised
from cace_pymc.randomisation.response import response_weights
from cace_pymc.randomisation.shifts import shifts_of

_VISITS_REMEMBERED = 4
_TURNBULL_STEPS = 200
_NEARLY_ALL = 0.9


def _indicator(received: np.ndarray, treatment: int) -> np.ndarray:
    return np.where(received == UNKNOWN, np.nan, received == treatment)


def _without_outcome(population: Population, received: np.ndarray, seen: np.ndarray) -> Completed:
    """Having no outcome, as a clue to receipt: non-compliers are usually the ones who drop out.

    Of those with neither record, as many as chance explains lost the two separately. The rest were
    lost whole, which says nothing about them.
    """
    trial, unknown, clue = population.trial, received == UNKNOWN, 1.0 * ~seen
    for arm in range(len(trial.arms)):
        mass = trial.allocation.mass * (trial.arm == arm)
        both, outcome_only, receipt_only, neither = np.bincount(2 * unknown + ~seen, mass, 4)
        if neither and both:
            separately = min(outcome_only * receipt_only / both, neither)
            typical = (outcome_only + separately) / (mass.sum() - neither + separately)
            clue[(mass > 0) & unknown & ~seen] = typical + (1 - typical) * separately / neither
    return Completed.known(clue)


def _surprises(population: Population, outcomes: np.ndarray) -> list[Completed]:
    """Each (visit, entry) outcome, less what arm, covariates and earlier ones lead one to expect.

    A missing outcome then counts as no surprise, whoever tends to lose theirs.
    """
    trial, allocation, surprises = population.trial, population.allocation, list[Completed]()
    stratum = renumbered(np.where(population.in_block, -1, allocation.stratum))
    for y in outcomes:
        x = np.column_stack([population.x, *(values.values for values in _recent(surprises))])
        surprise = np.zeros(len(y))
        for arm in range(len(trial.arms)):
            rows = (trial.arm == arm) & ~np.isnan(y) & allocation.present
            if rows.any():
                mass, values = allocation.mass[rows], y[rows] - y[rows][0]
                given = standardised(x[rows], mass), values, stratum[rows], stratum.max() + 1, mass
                surprise[rows] = Multilevel(*given, np.ones(x.shape[1])).residuals[0]
        surprises.append(Completed.known(surprise))
    return surprises


def _auxiliary(trial: Trial) -> np.ndarray:
    return np.empty((0, len(trial.arm))) if trial.auxiliary is None else trial.auxiliary.T


def filled_auxiliary(
    population: Population, groups: Sequence[Completed], earlier: Sequence[Completed], **among: Any
) -> list[Completed]:
    """Each from those before it, and from what the outcome will be filled from."""
    filled: list[Completed] = []
    for values in _auxiliary(population.trial):
        filled.append(complete(population, values, groups, [*earlier, *filled], **among))
    return filled


def lasting_receipt(
    population: Population, received: np.ndarray, outcomes: np.ndarray, groups: list[Completed]
) -> list[Completed]:
    """An indicator of each treatment, none first.

    An outcome, or a (visit, entry) series of them, helps to tell what was taken.
    """
    trial, outcomes = population.trial, np.atleast_2d(outcomes)
    if not (received == UNKNOWN).any():
        return [Completed.known(received == treatment) for treatment in range(len(trial.taken))]
    seen, clues = ~np.isnan(outcomes[-1]), _surprises(population, outcomes)
    clues += _surprises(population, _auxiliary(trial))
    if not any(np.array_equal(group.values, seen) for group in groups):
        clues.append(_without_outcome(population, received, seen))
    treatments = range(1, len(trial.taken))
    took = [complete(population, _indicator(received, t), groups, clues) for t in treatments]
    return [sum(took[1:], took[0]) * -1.0 + 1.0, *took]


class Filling:
    """Outcomes at successive visits, given a receipt that does not change."""

    def __init__(
        self, population: Population, received: np.ndarray, seen: np.ndarray, cells: list[Completed]
    ) -> None:
        """`seen` marks who has the last outcome, and `cells` holds the indicators of receipt."""
        trial, is_blank = population.trial, received == UNKNOWN
        lost = np.bincount(trial.arm, trial.counts * ~seen)
        lost_whole = np.bincount(trial.arm, trial.counts * ~seen * is_blank)
        # If dropout blanks the receipt, those who have one were chosen by their later outcomes.
        by_arm = (lost_whole > _NEARLY_ALL * lost)[trial.arm]
        self._population, self._donors = population, ~is_blank | by_arm
        self._cells = [*(cell * ~by_arm for cell in cells), *in_groups(trial)]
        self._auxiliary = filled_auxiliary(population, self._cells, (), learn_from=self._donors)
        self.history: list[Completed] = []

    def filled(self, y: np.ndarray) -> Completed:
        given = self._population, y, self._cells, [*_recent(self.history), *self._auxiliary]
        return complete(*given, learn_from=self._donors, is_outcome=True)

    def through(self, outcomes: np.ndarray) -> list[Completed]:
        """Fill each (visit, entry) outcome, and add it to the history."""
        for y in outcomes:
            self.history.append(self.filled(y))
        return self.history


def in_groups(trial: Trial) -> list[Completed]:
    return [Completed.known(np.asarray(trial.group == g)) for g in range(1, len(trial.groups))]


def interactions(trial: Trial, treated: Completed) -> list[Completed]:
    """What lets the filling give the treatment its own effect by group, and along modifiers."""
    modifiers = () if trial.modifiers is None else standardised(trial.modifiers, trial.counts).T
    return [treated * term for term in (*in_groups(trial), *modifiers)]


def from_covariates(population: Population, received: np.ndarray, y: np.ndarray) -> np.ndarray:
    """What the covariates add to the outcome, by slopes within each arm and receipt."""
    trial, x, seen = population.trial, population.x, ~np.isnan(y)
    codes = len(trial.taken) + 1
    cell = (trial.arm * codes + received - UNKNOWN)[seen]
    mass, penalty = trial.allocation.mass[seen], np.full(x.shape[1], NO_PENALTY)
    fit = Regression(x[seen], cell, len(trial.arms) * codes, mass, penalty)
    return x @ fit.fit(y[seen, None])[1][:, 0]


def where_none_was_seen(population: Population, outcome: Completed, y: np.ndarray) -> Completed:
    """Fill a group with no outcomes from those who took the same in other arms.

    Its own arm shows only other treatments, whose effect it would otherwise be given.
    """
    trial, values = population.trial, outcome.values.copy()
    mass = trial.allocation.mass * ~np.isnan(y)
    for arm, treatment in np.ndindex(len(trial.arms), len(trial.taken)):
        alike = trial.received == treatment
        group, donors = alike & (trial.arm == arm), alike & (mass > 0)
        if group.any() and donors.any() and not (group & donors).any():
            predicted = from_covariates(population, trial.received, y)
            values[group] = predicted[group] + np.average(
                (y - predicted)[donors], None, mass[donors]
            )
    return Completed(values, outcome.error, outcome.is_filled)


def responder_records(
    population: Population, received: np.ndarray, y: np.ndarray, columns: np.ndarray | None = None
) -> list[Completed]:
    """What latent ignorability needs: each treatment's indicator, and its products with the
    covariates' part of the outcome, with having an outcome, and with the rest of that outcome.

    Several `columns` can take the outcome's place. For a count, a person responds for as long as
    they are followed, and the outcome is their rate.
    """
    seen = ~np.isnan(y)
    groups = [*in_groups(population.trial), Completed.known(seen)]
    took = lasting_receipt(population, received, y, groups)
    columns = y[None] if columns is None else columns
    predicted = np.array([from_covariates(population, received, column) for column in columns])
    followed, residuals = 1.0 * seen, np.nan_to_num(columns - predicted)
    if (exposure := population.trial.exposure) is not None:
        followed = seen * exposure / exposure[seen].mean()
        residuals = followed * np.nan_to_num(population.trial.outcome / exposure - predicted)
    weights = response_weights(population, received, seen)
    weighted = [treatment * weight for treatment, weight in zip(took, weights, strict=True)]
    return [
        *took,
        *(treatment * factor for factor in predicted for treatment in took),
        *(treatment * factor for factor in (followed, *residuals) for treatment in weighted),
    ]


def _with_starts_between_visits(population: Population) -> np.ndarray:
    """Cumulative receipt, with a chance in each gap that ends in treatment, and NaN in the rest.

    Such gaps are not missing at random, since a later "untreated" would have filled them. The
    chances are from Turnbull's estimate of when each arm starts.
    """
    trial, received = population.trial, population.trial.received
    took, visits = _indicator(received, 1), received.shape[1]
    bracketed = (received == UNKNOWN) & (received[:, -1:] == 1)
    for arm in np.unique(trial.arm[bracketed.any(axis=1)]):
        rows = np.flatnonzero(trial.arm == arm)
        records, record_of = np.unique(received[rows], axis=0, return_inverse=True)
        mass = np.bincount(record_of.ravel(), trial.allocation.mass[rows])
        start = np.arange(visits + 1)
        first, last = (records == 0).sum(axis=1), visits - (records == 1).sum(axis=1)
        chances = possible = 1.0 * ((first[:, None] <= start) & (start <= last[:, None]))
        for _ in range(_TURNBULL_STEPS):
            chances = possible * (mass @ chances + 1e-9)
            chances /= chances.sum(axis=1, keepdims=True)
        by_then = chances.cumsum(axis=1)[record_of.ravel(), :-1]
        took[rows] = np.where(bracketed[rows], by_then, took[rows])
    return took


def histories(population: Population, receipt: str) -> tuple[list[Completed], list[Completed]]:
    """Being treated, and the outcome, at each visit, each given the history before it.

    `receipt` is "constant", "cumulative" or else by period, as when the trial was read.
    """
    trial = population.trial
    if receipt == "constant":
        now = lasting_receipt(population, trial.received[:, 0], trial.outcome.T, [])[1]
        cells = [now, *interactions(trial, now)]
        filling = Filling(population, trial.received[:, 0], trial.seen[:, -1], cells)
        return [now] * len(trial.visits), filling.through(trial.outcome.T)
    treated: list[Completed] = []
    outcomes: list[Completed] = []
    taken = _indicator(trial.received, 1)
    if receipt == "cumulative":
        taken = _with_starts_between_visits(population)
    clues = _surprises(population, _auxiliary(trial))
    for received, took, outcome in zip(trial.received.T, taken.T, trial.outcome.T, strict=True):
        earlier = _recent(outcomes)
        if receipt == "cumulative":
            before = treated[-1] if treated else Completed.known(np.zeros(len(took)))
            now = _treated_by_now(population, took, before, [*earlier, *clues])
        else:
            clue = _without_outcome(population, received, ~np.isnan(outcome))
            now = complete(population, took, _recent(treated), [*earlier, *clues, clue])
        treated.append(now)
        groups = [*_recent(treated), *interactions(trial, now)]
        known = received != UNKNOWN
        earlier = [*earlier, *filled_auxiliary(population, groups, earlier, learn_from=known)]
        outcomes.append(
            complete(population, outcome, groups, earlier, learn_from=known, is_outcome=True)
        )
    return treated, outcomes


def while_untreated(
    population: Population, treated: list[Completed], outcomes: list[Completed], visit: int
) -> Completed:
    """The outcome in those untreated at a visit, and zero in the rest."""
    trial, waiting = population.trial, treated[visit] * -1.0 + 1.0
    # Filled from the untreated alone: a product of two filled values would lack their covariance.
    known, at_risk = trial.received[:, visit] == 0, np.clip(waiting.values, 0, 1)
    earlier, y = _recent(outcomes[:visit]), trial.outcome[:, visit]
    among: dict[str, Any] = {"learn_from": known, "at_risk": at_risk}
    earlier = [*earlier, *filled_auxiliary(population, (), earlier, **among)]
    outcome = complete(population, y, (), earlier, **among)
    return waiting * (outcome + shifts_of(population, outcome, [waiting])[0])


def _treated_by_now(
    population: Population, took: np.ndarray, before: Completed, earlier: list[Completed]
) -> Completed:
    """Only those still untreated can start, so only they say how likely that is."""
    is_unknown, waiting = np.isnan(took), before * -1.0 + 1.0
    at_risk = np.clip(waiting.values, 0, 1)
    hazard = (took - before.values) / np.maximum(at_risk, 1e-9)
    starts = complete(
        population, hazard, (), earlier, learn_from=~before.is_filled, at_risk=at_risk
    )
    now = before + waiting * starts
    return Completed(np.where(is_unknown, now.values, took), now.error, is_unknown)


def _recent(history: list[Completed]) -> list[Completed]:
    """The last few visits, and the total of those before, so that long studies do not overfit."""
    older, recent = history[:-_VISITS_REMEMBERED], history[-_VISITS_REMEMBERED:]
    return [sum(older[1:], older[0]), *recent] if older else recent
