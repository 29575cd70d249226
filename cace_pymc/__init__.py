"""Complier average causal effects for randomised trials, on PyMC.

The names in `__all__` are the public interface; the subpackages behind them are private.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from cace_pymc._version import __version__ as __version__
from cace_pymc.errors import DataError, DataWarning, DiagnosticsWarning

if TYPE_CHECKING:
    from cace_pymc import datasets, simulate
    from cace_pymc.builders.dose import Dose
    from cace_pymc.builders.head_to_head import HeadToHead
    from cace_pymc.builders.longitudinal import Longitudinal
    from cace_pymc.builders.markov import Markov
    from cace_pymc.builders.multi_arm import MultiArm
    from cace_pymc.builders.registry import load
    from cace_pymc.builders.survivors import Survivors
    from cace_pymc.builders.switching import Switching
    from cace_pymc.builders.two_arm import TwoArm
    from cace_pymc.families.custom import Family
    from cace_pymc.parameters.priors import Prior
    from cace_pymc.results.checking.loo import Loo
    from cace_pymc.results.comparison import compare
    from cace_pymc.results.diagnostics.verdict import Diagnostics
    from cace_pymc.results.estimate import Estimate
    from cace_pymc.results.fit import Fit
    from cace_pymc.results.maximum_likelihood import MaximumLikelihood
    from cace_pymc.results.sweeps import Sensitivity
    from cace_pymc.studies.plan import Plan, PlanResults
    from cace_pymc.studies.power import Power, power
    from cace_pymc.studies.sensitivity import sensitivity
    from cace_pymc.studies.study import Study, study

__all__ = [
    "DataError",
    "DataWarning",
    "Diagnostics",
    "DiagnosticsWarning",
    "Dose",
    "Estimate",
    "Family",
    "Fit",
    "HeadToHead",
    "Longitudinal",
    "Loo",
    "Markov",
    "MaximumLikelihood",
    "MultiArm",
    "Plan",
    "PlanResults",
    "Power",
    "Prior",
    "Sensitivity",
    "Study",
    "Survivors",
    "Switching",
    "TwoArm",
    "compare",
    "datasets",
    "load",
    "power",
    "sensitivity",
    "simulate",
    "study",
]

# Imported on first use, so that the command line answers --help at once.
_HOMES = {
    "Diagnostics": "results.diagnostics.verdict",
    "Dose": "builders.dose",
    "Estimate": "results.estimate",
    "HeadToHead": "builders.head_to_head",
    "Family": "families.custom",
    "Fit": "results.fit",
    "Longitudinal": "builders.longitudinal",
    "Loo": "results.checking.loo",
    "Markov": "builders.markov",
    "MaximumLikelihood": "results.maximum_likelihood",
    "MultiArm": "builders.multi_arm",
    "Prior": "parameters.priors",
    "Plan": "studies.plan",
    "PlanResults": "studies.plan",
    "Sensitivity": "results.sweeps",
    "Study": "studies.study",
    "Survivors": "builders.survivors",
    "Switching": "builders.switching",
    "TwoArm": "builders.two_arm",
    "compare": "results.comparison",
    "Power": "studies.power",
    "power": "studies.power",
    "load": "builders.registry",
    "sensitivity": "studies.sensitivity",
    "study": "studies.study",
}


def __getattr__(name: str) -> Any:
    if name in _HOMES:
        return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
    if name in ("datasets", "simulate"):
        return import_module(f"{__name__}.{name}")
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
