"""Every difference between the two PyMC generations.

PyMC 5 comes with ArviZ 0 and `InferenceData`; PyMC 6 with ArviZ 1 and `DataTree`. Their defaults
differ too, so every setting is passed explicitly.
"""

import warnings
from collections.abc import Mapping
from functools import cache
from typing import Any

import numpy as np
import xarray as xr


@cache
def arviz() -> Any:
    """ArviZ, without its notice of a new generation. Call it before importing PyMC or nutpie."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", r"\s*ArviZ is undergoing", FutureWarning)
        import arviz as az
    return az


def _is_second_generation() -> bool:
    return not arviz().__version__.startswith("0.")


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


def _statistics() -> Any:
    if not _is_second_generation():
        return arviz()
    from arviz_stats.base import array_stats

    return array_stats


def r_hat(draws: np.ndarray) -> float:
    """Rank-normalised split R-hat of (chain, draw) values."""
    return float(_statistics().rhat(draws, method="rank"))


def split_r_hat(draws: np.ndarray) -> float:
    return float(_statistics().rhat(draws, method="split"))


def ess_bulk(draws: np.ndarray) -> float:
    return float(_statistics().ess(draws, method="bulk"))


def ess_tail(draws: np.ndarray) -> float:
    return float(_statistics().ess(draws, method="tail", prob=(0.05, 0.95)))


def ess_mean(draws: np.ndarray) -> float:
    return float(_statistics().ess(draws, method="mean"))


def smoothed_log_weights(log_likelihood: np.ndarray) -> tuple[np.ndarray, float]:
    """Pareto-smoothed leave-one-out weights for one participant's draws, and the tail's k."""
    if _is_second_generation():
        # This generation takes the log-likelihood, and negates it itself.
        try:
            weights, k = _statistics().psislw(log_likelihood, r_eff=1.0)
        except ValueError:
            # It refuses a tail of tied draws, which the first generation reports as k = inf.
            weights, k = -log_likelihood, np.inf
    else:
        weights, k = arviz().psislw(-log_likelihood, reff=1.0)
    return np.asarray(weights), float(k)


def low_rank_adaptation(sample: Any) -> dict[str, Any]:
    """The keyword that asks this version of `nutpie.sample` for a low-rank mass matrix."""
    import inspect

    if "adaptation" in inspect.signature(sample).parameters:
        return {"adaptation": "low_rank"}
    return {"low_rank_modified_mass_matrix": True}
