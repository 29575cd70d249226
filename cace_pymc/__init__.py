"""Complier average causal effects for randomised trials, on PyMC.

The names in `__all__` are the public interface; the subpackages behind them are private.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from cace_pymc.errors import DataError, DataWarning, DiagnosticsWarning

if TYPE_CHECKING:
    from cace_pymc import datasets, simulate
    from cace_pymc.builders.longitudinal import Longitudinal
    from cace_pymc.builders.markov import Markov
    from cace_pymc.builders.multi_arm import MultiArm
    from cace_pymc.builders.registry import load
    from cace_pymc.builders.switching import Switching
    from cace_pymc.builders.two_arm import TwoArm
    from cace_pymc.parameters.priors import Prior
    from cace_pymc.results.comparison import compare
    from cace_pymc.results.fit import Fit
    from cace_pymc.studies.sensitivity import sensitivity
    from cace_pymc.studies.study import study

__version__ = "0.1.0"
__all__ = [
    "DataError",
    "DataWarning",
    "DiagnosticsWarning",
    "Fit",
    "Longitudinal",
    "Markov",
    "MultiArm",
    "Prior",
    "Switching",
    "TwoArm",
    "compare",
    "datasets",
    "load",
    "sensitivity",
    "simulate",
    "study",
]

# Imported on first use, so that the command line answers --help at once.
_HOMES = {
    "Fit": "results.fit",
    "Longitudinal": "builders.longitudinal",
    "Markov": "builders.markov",
    "MultiArm": "builders.multi_arm",
    "Prior": "parameters.priors",
    "Switching": "builders.switching",
    "TwoArm": "builders.two_arm",
    "compare": "results.comparison",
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
