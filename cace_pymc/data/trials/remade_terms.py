"""A trial's covariate terms at other values, with its own levels, knots and imputed values."""

import re
from collections.abc import Callable

import numpy as np

from cace_pymc.data.columns.covariates import as_terms
from cace_pymc.data.columns.formulas import CovariateFormula
from cace_pymc.data.recorded import Variable, recorded_in
from cace_pymc.data.trial import Trial
from cace_pymc.words import counted


def terms_from(
    trial: Trial, variables: list[Variable], warn: Callable[[str], None]
) -> dict[str, np.ndarray]:
    """By name. `variables` stand in for those that the trial recorded."""
    recorded = recorded_in(trial)
    pairs = [
        (_filled(old, old, trial.counts), _filled(new, old, trial.counts))
        for old, new in zip(recorded.variables, variables, strict=True)
    ]
    found = {f"{own.column}[missing]": 1.0 * np.isnan(own.values) for own in variables}
    for _, new in pairs:
        found |= dict(as_terms(new.column, new.as_column()))
    for formula in recorded.formulas:
        used = {name: pairs[position] for name, position in formula["variables"].items()}
        found |= _by_formula(formula["text"], used, len(trial.arm), warn)
    return found


def _filled(variable: Variable, in_trial: Variable, counts: np.ndarray) -> Variable:
    known = ~np.isnan(in_trial.values)
    mean = np.average(in_trial.values[known], weights=counts[known])
    fill = mean if variable.levels is None else 0.0
    return variable._replace(values=np.nan_to_num(variable.values, nan=fill))


def _by_formula(
    text: str, pairs: dict[str, tuple[Variable, Variable]], rows: int, warn: Callable[[str], None]
) -> dict[str, np.ndarray]:
    in_trial, elsewhere = {}, {}
    for name, (old, new) in pairs.items():
        in_trial[name], elsewhere[name] = old.as_column(), new.as_column()
        if re.search(rf"\bbs\(\s*`?{re.escape(name)}\b", text):
            elsewhere[name] = np.clip(new.values, old.values.min(), old.values.max())
            if beyond := (elsewhere[name] != new.values).sum():
                warn(
                    f"Covariate {new.column!r} lies beyond the ends of its spline in "
                    f"{counted(beyond, 'row')}, and is taken to be at the nearer end."
                )
    terms = CovariateFormula(text).terms(in_trial, rows, elsewhere)
    return dict(zip(terms.names, terms.matrix.T, strict=True))
