"""The tables of modifiers and of subgroups."""

from collections.abc import Iterator
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd

from cace_pymc.estimands.keys import is_main, is_target, scale_of
from cace_pymc.randomisation import homogeneity
from cace_pymc.randomisation.quotient import Quotient
from cace_pymc.results.further import Further, summaries
from cace_pymc.results.inverted import Inverted
from cace_pymc.results.tables import first_stage
from cace_pymc.results.tables.frames import key_frame
from cace_pymc.results.views import NAMES, is_randomisation_based

MODIFIERS, SUBGROUPS = "modifiers", "subgroups"
SIZES = ("n_treatment", "n_reference")
DIFFERENCE = "CACE difference"
MODIFIERS_NOTE = (
    "Each row is the change in the CACE per unit of a term, with the other terms held fixed. "
    "p_interaction tests that the CACE varies with none of them."
)
SUBGROUPS_NOTE = (
    f'A "{DIFFERENCE}" is the CACE in group less that in reference_group. p_interaction tests that '
    "the CACE is the same in every group."
)
_MOST_GROUPS_IN_PAIRS = 4
_CONTRAST = ("treatment", "reference", "stratum", "time", "scale")
Row = tuple[dict[str, Any], Inverted | None]


def _view(key: dict[str, Any], robust: bool) -> dict[str, str]:
    return {"view": NAMES[is_randomisation_based(key, robust)]}


def _frame(rows: list[Row], columns: tuple[str, ...], prob: float) -> pd.DataFrame:
    keys = [key for key, estimate in rows if estimate is not None]
    estimates = [estimate for _, estimate in rows if estimate is not None]
    last = key_frame(keys, ("p_interaction", "view")).astype({"p_interaction": float})
    return pd.concat([key_frame(keys, columns), summaries(estimates, prob), last], axis=1)


def modifiers(found: Further, robust: bool, prob: float) -> pd.DataFrame:
    rows = []
    for row, key in enumerate(found.keys):
        test = key["p_randomisation" if is_randomisation_based(key, robust) else "p_model"]
        rows.append((key | _view(key, robust) | {"p_interaction": test}, found.at(row, robust)))
    return _frame(rows, ("treatment", "reference", "time", "term", "scale"), prob)


def _is_shown(key: dict[str, Any]) -> bool:
    return key["group"] is not None and (is_main(key) or bool(scale_of(key).aside))


def _difference(one: Inverted, other: Inverted) -> Inverted:
    (a, p), (c, q) = ((own.quotient.numerator, own.quotient.divisor) for own in (one, other))
    reach = one.high - other.low
    return Inverted(Quotient(a * q - c * p, p * q), -reach, reach, min(one.df, other.df))


def _caces(effects: Further, rows: list[int], robust: bool) -> Iterator[Row]:
    """One contrast's, and their differences. Those are in one view, so that draws pair up."""
    keys = [effects.keys[row] for row in rows]
    shared = all(is_randomisation_based(key, robust) for key in keys)
    comparable = [own for row in rows if (own := effects.at(row, shared)) is not None]
    test = None
    if comparable:
        parts = np.array([[own.quotient.numerator, own.quotient.divisor] for own in comparable])
        test = homogeneity.p_value(parts[:, 0], parts[:, 1])
    for row, key in zip(rows, keys, strict=True):
        yield key | _view(key, robust) | {"p_interaction": test}, effects.at(row, robust)
    for first, second in combinations(range(len(comparable)), 2):
        if first == 0 or len(rows) <= _MOST_GROUPS_IN_PAIRS:
            key = keys[second] | {"estimand": DIFFERENCE, "reference_group": keys[first]["group"]}
            key |= {"view": NAMES[shared], "p_interaction": test}
            yield key, _difference(comparable[second], comparable[first])


def subgroups(
    effects: Further,
    itts: Further | None,
    stages: list[first_stage.Stage],
    robust: bool,
    prob: float,
) -> pd.DataFrame:
    """`itts` are absent only from an earlier release's fit that was saved without its data."""
    rows: list[Row] = []
    for row, key in enumerate(itts.keys if itts else ()):
        if itts and _is_shown(key):
            rows.append((key | _view(key, robust), itts.at(row, robust)))
    contrasts: dict[tuple[Any, ...], list[int]] = {}
    for row, key in enumerate(effects.keys):
        if is_target(key) and _is_shown(key):
            contrasts.setdefault(tuple(key[name] for name in _CONTRAST), []).append(row)
    rows += [row for own in contrasts.values() for row in _caces(effects, own, robust)]
    columns = ("estimand", "treatment", "reference", "time", "group", "reference_group", "scale")
    found = _frame(rows, columns, prob)
    if stages := [stage for stage in stages if stage["group"] is not None]:
        uptake = first_stage.table(stages, prob).rename(columns={"measure": "estimand"})
        uptake = uptake.assign(median=uptake["mean"], scale="difference", view=NAMES[True])
        records = [*uptake.to_dict("records"), *found.to_dict("records")]
        found = key_frame(records, found.columns)
    sizes = {key["group"]: key for key in (itts.keys if itts else ())}
    for name in SIZES:
        own = [sizes.get(group, {}).get(name) for group in found["group"]]
        counts = pd.Series(own, dtype="Int64").mask(found["estimand"] == DIFFERENCE)
        found.insert(found.columns.get_loc("mean"), name, counts)
    return found
