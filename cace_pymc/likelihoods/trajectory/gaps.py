"""Missed visits that too few people share to be worth a precision matrix of their own.

Such a person uses the complete record's precision, Q. With C the inverse of its block for their
missed visits, a residual that is filled with -C times its pull there gives the quadratic form of
the seen visits alone. Their log determinant gains that of the block, and their scatter gains C.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from cace_pymc.likelihoods.abi import routine, step, view

_LOG_TWO_PI = math.log(2 * math.pi)


class Gap(NamedTuple):
    visits: np.ndarray
    inverse: np.ndarray
    """C."""


@step
def gap_of(d: Any, person: int, inverses: np.ndarray) -> Any:
    visits = d.gap_visits[d.gap_start[person] : d.gap_start[person + 1]]
    return Gap(visits, view(inverses, d.inverse_start[person], (len(visits), len(visits))))


@routine
def _invert(matrix: np.ndarray) -> float:
    """A positive definite one, in place, by Gauss and Jordan. Returns its determinant's log."""
    log_determinant = 0.0
    for a in range(len(matrix)):
        log_determinant += math.log(matrix[a, a])
        inverse, matrix[a, a] = 1.0 / matrix[a, a], 1.0
        for b in range(len(matrix)):
            matrix[a, b] *= inverse
        for other in range(len(matrix)):
            if other != a:
                factor, matrix[other, a] = matrix[other, a], 0.0
                for b in range(len(matrix)):
                    matrix[other, b] -= factor * matrix[a, b]
    return log_determinant


@step
def invert_gaps(d: Any, first: int, c: Any, inverses: np.ndarray, constant: np.ndarray) -> None:
    """For a block's people. `constant` becomes what their gaps add to the log density."""
    for i in range(len(constant)):
        visits, inverse = gap_of(d, first + i, inverses)
        for a in range(len(visits)):
            for b in range(len(visits)):
                inverse[a, b] = c.precision[visits[a], visits[b]]
        constant[i] = 0.5 * (len(visits) * _LOG_TWO_PI - _invert(inverse))
        for a in range(len(visits)):
            for b in range(a + 1):
                c.scatter[visits[a], visits[b]] += inverse[a, b]


@step
def has_gaps(d: Any, first: int, people: int) -> bool:
    return bool(d.gap_start[first + people] > d.gap_start[first])


@step
def fill_gaps(d: Any, first: int, precision: Any, inverses: Any, residual: Any, pull: Any) -> None:
    """`residual` is (visit, person), and `pull` has room for one number a visit."""
    for i in range(residual.shape[1]):
        visits, inverse = gap_of(d, first + i, inverses)
        for a in range(len(visits)):
            total, row = 0.0, precision[visits[a]]
            for j in range(len(row)):
                total += row[j] * residual[j, i]
            pull[a] = total
        for a in range(len(visits)):
            for b in range(len(visits)):
                residual[visits[a], i] -= inverse[a, b] * pull[b]
