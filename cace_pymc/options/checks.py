"""Checking builders' options and reducing them to plain JSON."""

import inspect
import math
from collections.abc import Iterable, Mapping
from numbers import Real
from typing import Any

import numpy as np

from cace_pymc.data import ReadingOptions
from cace_pymc.parameters.priors import as_prior, to_plain
from cace_pymc.sampling.settings import FIT_OPTIONS
from cace_pymc.words import nearest

PAPER = "paper"


def one_of(name: str, value: Any, *choices: str) -> str:
    if not isinstance(value, str) or value not in choices:
        raise ValueError(f"{name} must be {' or '.join(map(repr, choices))}, not {value!r}.")
    return value


def is_flag(value: Any) -> bool:
    return isinstance(value, bool | np.bool_)


def finite(name: str, value: Any, above: float = -math.inf, below: float = math.inf) -> float:
    if is_flag(value) or not isinstance(value, Real) or not above < float(value) < below:
        limits = [f"{w} {v:g}" for w, v in (("above", above), ("below", below)) if math.isfinite(v)]
        wanted = f"a number {' and '.join(limits)}".strip()
        raise ValueError(f"{name} must be {wanted}, not {value!r}.")
    return float(value)


def plain_exclusion(value: Any) -> bool | float | str:
    """True, False, "equal" or a number other than zero, which is the same as True."""
    if is_flag(value):
        return bool(value)
    if isinstance(value, str) and value == "equal":
        return value
    if not isinstance(value, Real) or not math.isfinite(value):
        raise ValueError(f"exclusion must be True, False, 'equal' or a number, not {value!r}.")
    return float(value) or True


def plain_priors(priors: Any) -> Any:
    if isinstance(priors, Mapping):
        return {str(name): to_plain(as_prior(prior)) for name, prior in priors.items()}
    if priors is None or (isinstance(priors, str) and priors == PAPER):
        return priors
    raise ValueError(
        f"priors must be None, 'paper' or a dict such as {{'effect': 'Normal(0, 5)'}}, "
        f"not {priors!r}."
    )


def view_option(robust: Any, priors: Any, weights: Any) -> dict[str, bool]:
    """Priors act only on the model's own effects, and weights only on the corrected ones."""
    if robust is not None and not is_flag(robust):
        raise ValueError(f"robust must be True, False or None, not {robust!r}.")
    is_robust = priors is None if robust is None else bool(robust)
    if weights is not None and not is_robust:
        asks = "Giving priors" if robust is None else "robust=False"
        raise ValueError(
            f"{asks} asks for the model's own effects, and the model takes no sampling weights. "
            "Give robust=True for weighted effects, or leave weights= out."
        )
    return {"robust": is_robust}


def refuse_unknown_keywords(builder: type, keywords: Iterable[str]) -> None:
    known = [*inspect.signature(builder).parameters, *ReadingOptions.__annotations__]
    for name in keywords:
        if name in known:
            continue
        if name in (*FIT_OPTIONS, "random_seed", "progressbar"):
            hint = " It belongs to fit()."
        elif name == "visit":
            hint = " To analyse one visit, use TwoArm."
        else:
            hint = nearest(name, known) or f" See help(cace.{builder.__name__})."
        raise TypeError(f"{builder.__name__} has no option {name!r}.{hint}")
