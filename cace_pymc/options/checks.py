"""Checking builders' options and reducing them to plain JSON."""

import math
from collections.abc import Mapping
from numbers import Real
from typing import Any

import numpy as np

from cace_pymc.words import spell

PAPER = "paper"
BOTH = " & "
NON_COMPLIERS = ("never-taker", "always-taker")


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


def is_prior(value: Any) -> bool:
    """Whether it is meant as one prior, in any of the forms that `as_prior` reads."""
    if isinstance(value, str):
        return "(" in value
    if isinstance(value, Mapping):
        return "family" in value
    return hasattr(value, "arguments") or hasattr(value, "owner")


def plain_effect_prior(name: str, value: Any) -> dict[str, Any]:
    from cace_pymc.parameters.priors import FAMILIES, as_prior, to_plain

    prior = as_prior(value)
    if FAMILIES[prior.family].support != "real":
        fitting = [own for own, family in FAMILIES.items() if family.support == "real"]
        raise ValueError(
            f"An effect can have either sign, so {name} cannot be a {prior.family} prior. Use one "
            f"of: {', '.join(fitting)}."
        )
    return to_plain(prior)


def _plain_offer(name: str, value: Any, others: str) -> Any:
    if is_flag(value):
        return bool(value)
    if is_prior(value):
        prior = plain_effect_prior(name, value)
        if any(map(np.ndim, prior.values())):
            raise ValueError(f"The prior in {name} takes single numbers. Give a dict by stratum.")
        return prior
    if not isinstance(value, Real) or not math.isfinite(value):
        raise ValueError(
            f"{name} must be True, False, {others}a number or a prior such as 'Normal(0, 1)', "
            f"not {value!r}."
        )
    return float(value) or True


def plain_exclusion(value: Any) -> Any:
    """True, False, "equal", a number other than zero, a prior, or a dict of those by stratum."""
    if isinstance(value, str) and value == "equal":
        return value
    if not isinstance(value, Mapping) or is_prior(value):
        return _plain_offer("exclusion", value, "'equal', a dict by stratum, ")
    for name in value.keys() - set(NON_COMPLIERS):
        raise ValueError(
            f"exclusion names {name!r}, but its keys are 'never-taker', for anyone who stays "
            "untreated when offered treatment, and 'always-taker'."
        )
    given = {name: _plain_offer(f"exclusion for {name!r}", own, "") for name, own in value.items()}
    given = {name: given[name] for name in NON_COMPLIERS if given.get(name, True) is not True}
    if len(given) == len(NON_COMPLIERS) and all(own is False for own in given.values()):
        return False
    priors = [own for own in given.values() if not isinstance(own, float)]
    if len({own["family"] if own else "Normal" for own in priors}) > 1:
        raise ValueError(
            "The priors in exclusion must be of one family, and Normal beside False. A StudentT "
            "prior with a large nu is nearly normal."
        )
    return given or True


def plain_cace_prior(value: Any) -> Any:
    """A prior, or a list or dict of them."""
    if value is None or is_prior(value) or isinstance(value, str):
        return None if value is None else plain_effect_prior("cace_prior", value)
    if isinstance(value, Mapping):
        return {spell(key): plain_effect_prior("cace_prior", own) for key, own in value.items()}
    if isinstance(value, list | tuple):
        return [plain_effect_prior("cace_prior", own) for own in value]
    raise ValueError(f"cace_prior must be a prior such as 'Normal(-3, 2)', not {value!r}.")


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
