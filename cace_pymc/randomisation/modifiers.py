"""The best linear approximation to the CACE along some modifiers, among compliers.

With w a constant and the modifiers, and D the treatment taken, its coefficients b solve
(the arms' difference in the mean of w w'D) b = (their difference in the mean of w Y).
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import gammaincinv

from cace_pymc.data.trial import Trial
from cace_pymc.randomisation.bootstrap import Bootstrap, Size
from cace_pymc.randomisation.completion import Completed
from cace_pymc.randomisation.population import Population
from cace_pymc.randomisation.quotient import Quotient, where_positive
from cace_pymc.randomisation.regression import NO_PENALTY, Regression

_FEWEST_PEOPLE = 1.5
_RIDGE = 1e-12
"""It lets the other terms be solved for when no complier informs one of them."""


class Equations(NamedTuple):
    """Each array has the estimate first on its first axis, and then the draws."""

    numerator: np.ndarray
    """(draw, term)."""
    matrix: np.ndarray
    """(draw, term, term)."""
    df: float = np.inf
    trial: Trial | None = None
    """If the draws are from its bootstrap."""

    @property
    def coefficients(self) -> np.ndarray:
        return _times(_inverse(self.matrix), self.numerator)

    def combinations(self, weights: np.ndarray) -> list[Quotient]:
        """For each row of weights. Its divisor is what the other terms leave of the first stage."""
        size = abs(self.matrix[0, 0, 0]) or 1.0
        left = np.einsum("ct,dtu,cu->cd", weights, _inverse(self.matrix / size), weights)
        divisors = (weights**2).sum(axis=1)[:, None] / left
        both = np.array([weights @ self.coefficients.T * divisors, divisors])
        if self.trial is not None:
            widenings = _for_few_people(self.trial, weights, both.shape[-1] - 1)
            both[..., 1:] = both[..., :1] + (both[..., 1:] - both[..., :1]) * widenings
        return list(map(Quotient, *both))


def _for_few_people(trial: Trial, weights: np.ndarray, draws: int) -> np.ndarray:
    """(combination, draw): a t distribution's widening, since a rare level or a far tail rests on
    few people, whose residuals understate their variance. With one in an arm it is unknown."""
    w, counts = design(trial), trial.counts
    squares = (weights @ np.linalg.pinv((counts * w.T) @ w) @ w.T) ** 2
    in_arms = counts[:, None] * (trial.arm[:, None] == np.arange(len(trial.arms)))
    people = ((squares @ in_arms) ** 2 / (squares**2 @ in_arms)).min(axis=1, keepdims=True)
    df = np.where(people < _FEWEST_PEOPLE, np.nan, people - 1)
    ranks = np.random.default_rng(0).permutation((np.arange(draws) + 0.5) / draws)
    return np.sqrt(people / (2 * gammaincinv(df / 2, ranks)))


def _inverse(matrices: np.ndarray) -> np.ndarray:
    """NaN for a draw that is unknown."""
    is_known, identity = np.isfinite(matrices).all(axis=(1, 2)), np.eye(matrices.shape[1])
    usable = np.where(is_known[:, None, None], matrices, identity)
    ridge = _RIDGE * (np.abs(usable[0]).max() or 1.0) * identity
    return np.where(is_known[:, None, None], np.linalg.inv(usable + ridge), np.nan)


def _times(matrices: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    return (matrices @ vectors[..., None])[..., 0]


def spreads(trial: Trial) -> np.ndarray:
    assert trial.modifiers is not None
    return trial.modifiers.std(axis=0)


def design(trial: Trial, modifiers: np.ndarray | None = None) -> np.ndarray:
    """(row, term): a constant, and the trial's modifiers or others, standardised as its own."""
    assert trial.modifiers is not None
    own = trial.modifiers if modifiers is None else modifiers
    standardised = (own - trial.modifiers.mean(axis=0)) / spreads(trial)
    return np.column_stack([np.ones(len(own)), standardised])


def _residuals(population: Population, variables: Sequence[Completed]) -> list[Completed]:
    """Less what the covariates predict in both arms. The outcome's origin would otherwise count."""
    x, mass = population.x, population.trial.counts * population.weight
    fit = Regression(x, np.zeros(len(x), dtype=int), 1, mass, np.full(x.shape[1], NO_PENALTY))
    residuals = fit.fit(np.column_stack([own.values for own in variables]))[2]
    return [own + (left - own.values) for own, left in zip(variables, residuals.T, strict=True)]


def _moments(bootstrap: Bootstrap, variables: Sequence[Completed]) -> np.ndarray:
    """(variable, arm, draw, term): the mean of each variable times each term."""
    w = design(bootstrap.trial)
    means = bootstrap.means([own * term for own in variables for term in w.T])[None]
    return means.reshape(len(means), len(variables), w.shape[1], -1).transpose(1, 0, 3, 2)


def _by_term(trial: Trial, variable: Completed) -> list[Completed]:
    return [variable * term for term in design(trial).T]


def equations(
    bootstrap: Bootstrap,
    outcomes: Sequence[Completed],
    exposures: Mapping[int, Completed],
    offer: tuple[Completed, Sequence[Size]] | None = None,
) -> list[Equations]:
    """For each offered arm, whose treatment or dose `exposures` holds, and each outcome.

    `offer` is being untreated, and what the offer adds to the untreated and to the treated.
    """
    trial = bootstrap.trial
    exposed = [term for own in exposures.values() for term in _by_term(trial, own)]
    kinds = [offer[0], offer[0] * -1.0 + 1.0] if offer else []
    variables = [*_residuals(bootstrap.population, [*outcomes, *exposed]), *kinds]
    parts = np.split(_moments(bootstrap, variables), np.cumsum([len(outcomes), len(exposed)]))
    of_outcomes, of_exposures, of_kinds = parts
    found = []
    for arm, own in zip(exposures, np.split(of_exposures, len(exposures)), strict=True):
        matrix, gain = np.moveaxis(own[:, arm] - own[:, 0], 0, -1), 0.0
        if offer:
            never, always = (np.reshape(size, (-1, 1)) for size in offer[1])
            gain = never * of_kinds[0, arm] + always * of_kinds[1, 0]
        found += [
            Equations(y[arm] - y[0] - gain, matrix, bootstrap.df[None], trial) for y in of_outcomes
        ]
    return found


def among_responders(
    bootstrap: Bootstrap, records: Sequence[list[Completed]], arm: int, taken: Sequence[int]
) -> list[Equations]:
    """Under latent ignorability, for each outcome's `responder_records`.

    Compliers with an outcome get one regression for each treatment that they have `taken`.
    """
    trial, treatments = bootstrap.trial, len(bootstrap.trial.taken)
    variables = _by_term(trial, records[0][taken[0]])
    terms = len(variables)
    for own in records:
        followed, residuals = own[2 * treatments : 3 * treatments], own[3 * treatments :]
        for treatment in taken:
            variables += [*_by_term(trial, followed[treatment]), residuals[treatment]]
    moments = _moments(bootstrap, variables)
    gaps = moments[:, arm] - moments[:, 0]
    matrix, found = np.moveaxis(gaps[:terms], 0, -1), []
    for pair in gaps[terms:].reshape(len(records), 2, terms + 1, -1, terms):
        slopes = []
        for sign, own in zip((1, -1), pair, strict=True):
            is_known = 1 + 0 * where_positive(sign * own[0, :, 0])[:, None]
            slopes.append(is_known * Equations(own[-1], np.moveaxis(own[:-1], 0, -1)).coefficients)
        found.append(
            Equations(_times(matrix, slopes[0] - slopes[1]), matrix, bootstrap.df[None], trial)
        )
    return found
