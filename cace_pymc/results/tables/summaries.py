"""Numerical summaries of draws."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from cace_pymc.errors import check_prob
from cace_pymc.parameters.layout import element_labels
from cace_pymc.results.account import Account
from cace_pymc.results.draws import SAMPLE_DIMS
from cace_pymc.results.tables import mixing

CONVERGENCE = ("r_hat", "ess_bulk", "ess_tail", "mcse")
_QUANTITIES_AT_ONCE = 16


def summarise(draws: np.ndarray, prob: float) -> pd.DataFrame:
    """One row for each column of (draw, quantity) values; intervals are equal-tailed."""
    check_prob(prob)
    lower, median, upper = np.quantile(draws, [(1 - prob) / 2, 0.5, (1 + prob) / 2], axis=0)
    mean, sd = draws.mean(axis=0), draws.std(axis=0, ddof=1)
    sd[sd < 1e-14 * np.abs(mean)] = 0.0  # rounding error in a constant
    return pd.DataFrame({"mean": mean, "median": median, "sd": sd, "lower": lower, "upper": upper})


def is_constant(draws: np.ndarray) -> bool:
    """True for a quantity that the user fixed, which varies by rounding alone."""
    return bool(np.ptp(draws) <= 1e-7 * np.abs(draws).max())


def convergence(values: np.ndarray, can_be_fixed: bool = True) -> np.ndarray:
    """CONVERGENCE for each quantity in (chain, draw, quantity); NaN where it does not apply."""
    table = np.full((values.shape[-1], len(CONVERGENCE)), np.nan)
    draws = np.moveaxis(values, -1, 0)
    usable = [not np.isnan(own).any() and not (can_be_fixed and is_constant(own)) for own in draws]
    rows = np.flatnonzero(usable)
    for first in range(0, len(rows), _QUANTITIES_AT_ONCE):
        some = rows[first : first + _QUANTITIES_AT_ONCE]
        with np.errstate(all="ignore"):
            table[some] = _convergence(np.ascontiguousarray(draws[some]))
    return table


def _convergence(draws: np.ndarray) -> np.ndarray:
    split, sd = mixing.halves(draws), draws.std(axis=(1, 2), ddof=1)
    scores = mixing.normal_scores(split)
    r_hat = mixing.r_hat(draws, scores) if draws.shape[1] > 1 else np.nan * sd
    mcse = sd / np.sqrt(mixing.effective_size(split))
    return np.column_stack([r_hat, mixing.effective_size(scores), mixing.tail_size(draws), mcse])


def parameter_blocks(
    posterior: xr.Dataset, account: Account
) -> Iterator[tuple[dict[str, Any], list[str], np.ndarray]]:
    """Each parameter's description, element labels and (chain, draw, element) values."""
    for parameter in account.parameters:
        values = posterior[parameter["name"]].transpose(*SAMPLE_DIMS, *parameter["dims"])
        coords = [values[dim].to_numpy().tolist() for dim in parameter["dims"]]
        labels = element_labels(parameter["name"], coords)
        yield parameter, labels, values.to_numpy().reshape(*values.shape[:2], len(labels))


def parameter_draws(posterior: xr.Dataset, account: Account) -> tuple[list[str], np.ndarray]:
    _, labels, values = zip(*parameter_blocks(posterior, account), strict=True)
    return [name for block in labels for name in block], np.concatenate(values, axis=-1)


def pooled(values: Any) -> np.ndarray:
    """(chain, draw, quantity) as (draw, quantity)."""
    values = np.asarray(values)
    return values.reshape(-1, values.shape[-1])
