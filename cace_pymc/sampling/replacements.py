"""A user's own PyTensor variables, in the place of a parameter or as a further term."""

from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
from pytensor.graph.traversal import ancestors

from cace_pymc.likelihoods.base import Likelihood
from cace_pymc.words import quoted

Dims = tuple[str, ...] | None
Replacement: TypeAlias = Callable[[str, Dims], Any] | pt.TensorVariable | float


class NameTaken(ValueError):
    def __init__(self, name: str) -> None:
        super().__init__(
            f"The function for {name!r} names a variable {name!r} but returns something else. "
            'Give that variable another name, such as name + "_raw".'
        )
        self.name = name


def _named(name: str) -> Any:
    model = pm.modelcontext(None)
    return model.named_vars.get(model.name_for(name))


def _shape(value: Any) -> tuple[int, ...]:
    return tuple(value.shape.eval(mode="FAST_COMPILE").tolist())


def renamed(name: str, make: Any) -> Replacement:
    """The same function, passed a name that leaves the parameter's own free."""

    def again(_: str, dims: Dims) -> Any:
        natural = make(f"{name}_raw", dims)
        if _named(name) is not None and _named(name) is not natural:
            raise ValueError(str(NameTaken(name)))
        return natural

    return again


def replaced(name: str, make: Replacement, dims: tuple[str, ...], shape: tuple[int, ...]) -> Any:
    natural = pt.as_tensor_variable(make(name, dims or None) if callable(make) else make)
    named = _named(name)
    if named is not None and named is not natural:
        raise NameTaken(name)
    given = _shape(natural)
    pairs = zip(given[::-1], shape[::-1], strict=False)
    broadcasts = len(given) <= len(shape) and all(own in (1, wanted) for own, wanted in pairs)
    if given != shape and (named is not None or not broadcasts):
        raise ValueError(
            f"The variable for {name!r} has shape {given}, but must have shape {shape} and "
            f"dims {dims}; pass dims=dims to it."
        )
    if named is not None:
        return natural
    whole = pt.broadcast_to(pt.specify_shape(natural, given), shape)
    return pm.Deterministic(name, whole.astype("float64"), dims=dims or None)


def term_as_replacement(likelihood: Likelihood, name: str, term: Any) -> Replacement:
    """One value for each row stands for the same in each column; for compliance, for uptake."""
    parameter = likelihood.layout.parameters[name]
    term = _by_the_right_axis(likelihood, name, term() if callable(term) else term)
    value = pt.as_tensor_variable(_in_order(likelihood, name, term))
    shape = _shape(value)
    if name == "stratum_term" and shape != parameter.shape:
        raise ValueError(
            f"stratum_term has shape {shape}. Give shape {parameter.shape}, with a column for each "
            f"of {quoted(likelihood.classes)}. A term that all strata share is an outcome_term."
        )
    if shape == parameter.shape[:1]:
        uptake = likelihood.uptake[1:] - likelihood.uptake[0]
        value = value[:, None] * (uptake if name == "compliance_term" else 1.0)
    elif shape != parameter.shape:
        raise ValueError(
            f"{name} has shape {shape}. Give one value for each of the {parameter.shape[0]:,} "
            f"rows, or shape {parameter.shape} for {' by '.join(parameter.coords)}."
        )
    return value


def _labels_in(term: Any) -> list[tuple[str, ...]]:
    """A frame's columns, or the labels of every dim that a variable was made from."""
    if isinstance(term, pd.DataFrame):
        return [tuple(map(str, term.columns))]
    if not isinstance(term, pt.TensorVariable):
        return []
    model = pm.modelcontext(None).root
    names = {own.name for own in ancestors([term])} & model.named_vars_to_dims.keys()
    dims = {dim for name in names for dim in model.named_vars_to_dims[name]}
    return [tuple(map(str, model.coords.get(dim) or ())) for dim in dims]


def _by_the_right_axis(likelihood: Likelihood, name: str, term: Any) -> Any:
    """Two strata and two treatments give the same shape, so only labels can tell them apart."""
    trial, strata = likelihood.trial, tuple(likelihood.classes)
    if name == "compliance_term" or trial.visits or np.ndim(term) != 2:
        return term
    axes = {"stratum_term": ("stratum", strata), "outcome_term": ("treatment", trial.taken)}
    (noun, wanted), ((other, (other_noun, unwanted)),) = axes.pop(name), axes.items()
    found = _labels_in(term)
    matching = [labels for labels in found if sorted(labels) == sorted(wanted)]
    if not matching and sorted(unwanted) in map(sorted, found):
        raise ValueError(
            f"{name} is labelled by {other_noun} ({quoted(unwanted)}), but its second axis is the "
            f"{noun} ({quoted(wanted)}). Give it as {other}."
        )
    if matching and wanted not in matching and name == "stratum_term":
        return _reordered(term, [matching[0].index(label) for label in wanted])
    return term


def _reordered(term: Any, columns: list[int]) -> Any:
    if isinstance(term, pd.DataFrame):
        return term.iloc[:, columns]
    raise ValueError(
        "stratum_term is made from a variable whose strata are in another order than the model's. "
        "List them as fit.strata() does."
    )


def _in_order(likelihood: Likelihood, name: str, term: Any) -> Any:
    """With `id`, a pandas object is matched to the participants by its index."""
    trial = likelihood.trial
    if not isinstance(term, pd.Series | pd.DataFrame):
        return term
    if "id" in trial.columns:
        positions = term.index.astype(str).get_indexer_for(trial.ids.astype(str))
        if len(positions) != len(trial.ids) or (positions < 0).any():
            raise ValueError(
                f"The index of {name} must hold each value of {trial.columns['id']!r} once. Set it "
                "with set_index, or give an array in the order of model.ids()."
            )
        term = term.iloc[positions]
    return term.to_numpy(dtype=float)
