"""Checking builders' options and reducing them to plain JSON."""

import math
from collections.abc import Mapping
from numbers import Real
from typing import Any

import numpy as np

from cace_pymc.words import spell

PAPER = "paper"
BOTH = " & "


def one_of(name: str, value: Any, *choices: str) -> str:
    if not isinstance(value, str) or value not in choices:
        raise ValueError(f"{name} must be {' or '.join(map(repr, choices))}, not {value!r}.")
    return value


def is_flag(value: Any) -> bool:
    return isinstance(value, bool | np.bool_)


def flag_or_none(name: str, value: Any, otherwise: bool | None = None) -> bool | None:
    if value is not None and not is_flag(value):
        raise ValueError(f"{name} must be True, False or None, not {value!r}.")
    return otherwise if value is None else bool(value)


def finite(name: str, value: Any, above: float = -math.inf, below: float = math.inf) -> float:
    if is_flag(value) or not isinstance(value, Real) or not above < float(value) < below:
        limits = [f"{w} {v:g}" for w, v in (("above", above), ("below", below)) if math.isfinite(v)]
        wanted = f"a number {' and '.join(limits)}".strip()
        raise ValueError(f"{name} must be {wanted}, not {value!r}.")
    return float(value)


def plain_scale(name: str, value: Any) -> float | list[list[float]]:
    """A positive number, or a positive definite matrix, which may be given by its diagonal."""
    if np.ndim(value := np.asarray(value, dtype=object)) == 0:
        return finite(name, value.item(), above=0)
    entries = np.reshape([finite(f"Each entry of {name}", x) for x in value.flat], value.shape)
    matrix = np.diag(entries) if entries.ndim == 1 else entries
    is_symmetric = matrix.shape == (len(matrix),) * 2 and np.allclose(matrix, matrix.T, atol=0)
    if not (matrix.size and is_symmetric and np.linalg.eigvalsh(matrix)[0] > 0):
        raise ValueError(
            f"{name} must be a positive number, one for each visit, or a symmetric, positive "
            "definite matrix."
        )
    return matrix.tolist()


def plain_exclusion(value: Any) -> bool | float | str:
    """True, False, "equal" or a number other than zero, which is the same as True."""
    if is_flag(value):
        return bool(value)
    if isinstance(value, str) and value == "equal":
        return value
    if not isinstance(value, Real) or not math.isfinite(value):
        raise ValueError(f"exclusion must be True, False, 'equal' or a number, not {value!r}.")
    return float(value) or True


def plain_shift(shift: Any) -> float | dict[str, float] | None:
    """A key that is an (arm, receipt) pair is joined by BOTH."""
    if not isinstance(shift, Mapping):
        return None if shift is None else finite("missing_shift", shift)
    return {
        BOTH.join(map(spell, who if isinstance(who, tuple) else [who])): finite(
            f"missing_shift for {who!r}", value
        )
        for who, value in shift.items()
    }


def plain_priors(priors: Any) -> Any:
    if isinstance(priors, Mapping):
        from cace_pymc.parameters.priors import as_prior, to_plain

        return {str(name): to_plain(as_prior(prior)) for name, prior in priors.items()}
    if priors is None or (isinstance(priors, str) and priors == PAPER):
        return priors
    raise ValueError(
        f"priors must be None, 'paper' or a dict such as {{'effect': 'Normal(0, 5)'}}, "
        f"not {priors!r}."
    )
