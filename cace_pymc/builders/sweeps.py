"""A model under several settings, and the table of their fits."""

import itertools
from collections.abc import Iterable, Mapping
from numbers import Real
from operator import itemgetter
from typing import Any, NamedTuple

import numpy as np

from cace_pymc.builders.specification import Specification
from cace_pymc.estimands.keys import EFFECT_KEYS
from cace_pymc.options.checks import NON_COMPLIERS, is_flag
from cace_pymc.results.account import records
from cace_pymc.results.diagnostics.credibility import OUTSIDE_THE_BOUNDS
from cace_pymc.results.diagnostics.verdict import CAUTION
from cace_pymc.results.estimate import Estimate
from cace_pymc.results.fit import Fit, record_of
from cace_pymc.results.sweeps import BOUNDARY, HARMFUL_LIMIT, Sensitivity
from cace_pymc.results.tables.estimates import basis_of, view_of
from cace_pymc.results.tables.frames import key_frame

_RULED_OUT = "is_ruled_out"
Rows = list[dict[str, Any]]


class Sweep(NamedTuple):
    settings: list[dict[str, Any]]
    """Each model's label for each option."""
    models: list[Specification]

    @classmethod
    def of(cls, own: Specification, options: Mapping[str, Any]) -> "Sweep":
        """Every combination. Making its model checks it."""
        grid = list(itertools.product(*(_labelled(*pair) for pair in options.items())))
        if "priors" in options and "robust" not in options and own.options.robust is None:
            # Otherwise the default priors alone would get the other view, which no prior moves.
            own = own.varied(robust=False)
        # An option such as `time` or `reference` would otherwise share a name with a column.
        names = [f"{name}_setting" if name in EFFECT_KEYS else name for name in options]
        return cls(
            [{name: label for name, (label, _) in zip(names, c, strict=True)} for c in grid],
            [own.varied(**{k: v for k, (_, v) in zip(options, c, strict=True)}) for c in grid],
        )

    def table(self, fitted: list[Rows], prob: float) -> Sensitivity:
        pairs = list(zip(self.settings, fitted, strict=True))
        rows = [setting | row for setting, own in pairs for row in own]
        columns = dict.fromkeys(name for row in rows for name in row if name != _RULED_OUT)
        table = Sensitivity(key_frame(rows, columns))
        table.attrs = {"options": list(self.settings[0]), "prob": prob}
        flagged: dict[str, list[str]] = {}
        for setting, own in pairs:
            named = ", ".join(f"{name}={label}" for name, label in setting.items())
            if not own[0]["diagnostics_ok"]:
                flagged.setdefault("These fits failed their diagnostics", []).append(named)
            if own[0][_RULED_OUT]:
                flagged.setdefault("The bounds rule out", []).append(named)
        if flagged:
            sentences = (f"{opening}: {'; '.join(own)}." for opening, own in flagged.items())
            table.attrs["warning"] = " ".join(sentences)
        return table


def rows_of(result: Fit | Estimate, prob: float) -> Rows:
    record, is_ok = record_of(result), result.diagnostics().ok
    is_ruled_out = (OUTSIDE_THE_BOUNDS, CAUTION) in [(f.check, f.status) for f in record.findings]
    rows = [
        row
        | {_RULED_OUT: is_ruled_out}
        | {"basis": basis_of(key, record.robust), "headline": key["headline"]}
        | {"diagnostics_ok": is_ok, "view": view_of(key, record.robust)}
        for row, key in zip(records(result.effects(prob)), record.keys["estimand"], strict=True)
    ]
    if (margin := record.account.inferior_at) is None:
        return rows
    names = ("estimand", "treatment", "reference", "time")
    judged = {itemgetter(*names)(own): own for own in records(result.non_inferiority(prob))}
    for row in rows:
        row |= {BOUNDARY: None, HARMFUL_LIMIT: None}
        if margin.applies_to(row):
            # The interval around its bounds judges a main CACE that is not identified.
            own = judged.get(itemgetter(*names)(row), row) if row["headline"] else row
            worst, unknown = own[margin.harmful_limit], np.inf * (2 * margin.higher_is_worse - 1)
            row |= {
                BOUNDARY: margin.boundary(row),
                HARMFUL_LIMIT: unknown if worst is None else worst,
            }
    return rows


def _one_varying_number(values: list[Any]) -> list[Any]:
    """For dicts that differ in one number, as in a sweep of one arm's `missing_shift`."""
    if not all(isinstance(v, Mapping) and v.keys() == values[0].keys() for v in values):
        return []
    entries = [[value[key] for value in values] for key in (values[0] if values else ())]
    if not all(isinstance(number, Real) for entry in entries for number in entry):
        return []
    varying = [entry for entry in entries if len(set(entry)) > 1]
    return varying[0] if len(varying) == 1 else []


def _labelled(name: str, values: Any) -> list[tuple[Any, Any]]:
    if isinstance(values, Mapping) and name == "exclusion" and set(values) & set(NON_COMPLIERS):
        raise ValueError(
            "A dict here gives each setting a label, and would apply it to every stratum. To vary "
            "one stratum, give a list of dicts, such as [{'never-taker': 0}, {'never-taker': 1}]."
        )
    if isinstance(values, Mapping):
        pairs = list(values.items())
    elif isinstance(values, Iterable) and not isinstance(values, str):
        values = list(values)
        labels = [v if isinstance(v, str | Real) or is_flag(v) else repr(v) for v in values]
        pairs = list(zip(_one_varying_number(values) or labels, values, strict=True))
    else:
        pairs = []
    if not pairs:
        raise TypeError(f"{name} must be a list of values to try, not {values!r}.")
    return pairs
