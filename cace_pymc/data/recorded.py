"""Covariates as they were recorded, from which the model's terms can be made for other people."""

import re
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from cace_pymc.data.trial import Trial

UNNAMED_REFERENCE = "(reference)"
_DUMMY = re.compile(r"([^\[(:]+)\[(.*)\]")


class Variable(NamedTuple):
    column: str
    levels: list[str] | None
    """None for a measurement."""
    missing_codes: list[str]
    values: np.ndarray
    """Numbers, or positions in `levels`; NaN where missing."""

    def as_column(self) -> Any:
        if self.levels is None:
            return self.values
        return pd.Categorical.from_codes(
            np.nan_to_num(self.values, nan=-1).astype(int), self.levels
        )


@dataclass
class Recorded:
    variables: list[Variable]
    formulas: list[dict[str, Any]]
    """Each one's `text`, and the position of each of its `variables`."""
    modifiers: list[str] = field(default_factory=list)
    """The columns that the modifiers' terms were made from."""

    def position_of(self, variable: Variable) -> int:
        """A column is kept once, or twice if one model takes it as categories and one does not."""
        kinds = [own[:2] for own in self.variables]
        if variable[:2] not in kinds:
            self.variables.append(variable)
        return [*kinds, variable[:2]].index(variable[:2])

    def trial_fields(self, rows: int) -> dict[str, Any]:
        listed = [dict(zip(Variable._fields[:3], own, strict=False)) for own in self.variables]
        return {
            "recorded": np.reshape([own.values for own in self.variables], (-1, rows)).T,
            "recipe": {"variables": listed, "formulas": self.formulas, "modifiers": self.modifiers},
        }

    def columns(self) -> dict[str, Any]:
        return {own.column: own.as_column() for own in self.variables}


def recorded_in(trial: Trial) -> Recorded:
    if trial.recipe is None or trial.recorded is None:
        return _from_terms(trial)
    pairs = zip(trial.recipe["variables"], trial.recorded.T, strict=True)
    variables = [Variable(**own, values=v) for own, v in pairs]
    return Recorded(variables, trial.recipe["formulas"], trial.recipe.get("modifiers", []))


def _from_terms(trial: Trial) -> Recorded:
    """Before format 3 only the terms were saved. A formula's term counts as a column."""
    terms = {n: v for own in trial.terms for n, v in zip(own.names, own.matrix.T, strict=True)}
    design = trial.columns.get("effect_by"), trial.columns.get("randomised_within")
    dummies: dict[str, dict[str, np.ndarray]] = {}
    found = {}
    for name, values in terms.items():
        if (parts := _DUMMY.fullmatch(name)) and np.isin(values, (0, 1)).all():
            dummies.setdefault(parts[1], {})[parts[2]] = values
        elif not name.startswith("share allocated["):
            found[name] = Variable(name, None, [], values)
    for name in [name for name in dummies if name not in design]:
        gaps = dummies[name].pop("missing", np.zeros(len(trial.arm))) > 0
        if name not in found and dummies[name]:
            shown = [
                r["level"] for r in (trial.baseline or {}).get("rows", ()) if r["name"] == name
            ]
            others = [level for level in shown if level not in (*dummies[name], "missing", None)]
            codes = sum(k * own for k, own in enumerate(dummies[name].values(), 1))
            levels = [(*others, UNNAMED_REFERENCE)[0], *dummies[name]]
            found[name] = Variable(name, levels, [], np.asarray(codes))
        if name in found:
            found[name] = found[name]._replace(values=np.where(gaps, np.nan, found[name].values))
    return Recorded(list(found.values()), [])
