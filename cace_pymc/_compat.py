"""Every difference between the two PyMC generations.

PyMC 5 comes with ArviZ 0 and `InferenceData`; PyMC 6 with ArviZ 1 and `DataTree`. Their defaults
differ too, so every setting is passed explicitly.
"""

import sys
import warnings
from collections.abc import Mapping
from functools import cache
from importlib import import_module
from importlib.metadata import version
from types import ModuleType
from typing import Any

import xarray as xr


@cache
def arviz() -> Any:
    """ArviZ, without its notice of a new generation. Call it before importing PyMC."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", r"\s*ArviZ is undergoing", FutureWarning)
        import arviz as az
    return az


@cache
def _is_second_generation() -> bool:
    return not version("arviz").startswith("0.")


def make_idata(groups: Mapping[str, xr.Dataset]) -> Any:
    if _is_second_generation():
        return xr.DataTree.from_dict(dict(groups))
    return arviz().InferenceData(**groups)


def groups_of(idata: Any) -> dict[str, xr.Dataset]:
    if isinstance(idata, xr.DataTree):
        return {str(name): child.to_dataset() for name, child in idata.children.items()}
    if not callable(getattr(idata, "groups", None)):
        raise TypeError(f"Expected the draws that pm.sample returns, not a {type(idata).__name__}.")
    return {name: idata[name] for name in idata.groups()}


def set_group(idata: Any, name: str, group: xr.Dataset) -> None:
    if isinstance(idata, xr.DataTree):
        idata[name] = xr.DataTree(group)
    else:
        idata.extend(make_idata({name: group}), join="right")


def nutpie() -> Any:
    """nutpie imports ArviZ for conversions that we never ask for, which doubles a small fit's time.

    While it loads it is given a stand-in, which fetches the real one on first use.
    """
    if "arviz" not in sys.modules and "nutpie" not in sys.modules and _is_second_generation():
        sys.modules["arviz"] = stand_in = _ArvizLater("arviz")
        try:
            import_module("nutpie")
        finally:
            if sys.modules.get("arviz") is stand_in:
                del sys.modules["arviz"]
    elif "nutpie" not in sys.modules:
        arviz()
    return import_module("nutpie")


class _ArvizLater(ModuleType):
    def __getattr__(self, name: str) -> Any:
        if name.startswith("__"):
            raise AttributeError(name)
        if sys.modules.get("arviz") is self:
            del sys.modules["arviz"]
        return getattr(arviz(), name)


def low_rank_adaptation(sample: Any) -> dict[str, Any]:
    """The keyword that asks this version of `nutpie.sample` for a low-rank mass matrix."""
    import inspect

    if "adaptation" in inspect.signature(sample).parameters:
        return {"adaptation": "low_rank"}
    return {"low_rank_modified_mass_matrix": True}
