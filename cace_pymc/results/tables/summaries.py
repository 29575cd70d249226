"""Numerical summaries of draws."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import ndtri

from cace_pymc import _compat
from cace_pymc.errors import check_prob
from cace_pymc.parameters.layout import element_labels
from cace_pymc.results.account import Account
from cace_pymc.results.draws import SAMPLE_DIMS

CONVERGENCE = ("r_hat", "ess_bulk", "ess_tail", "mcse")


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
    for row, draws in zip(table, np.moveaxis(values, -1, 0).copy(), strict=True):
        if np.isnan(draws).any() or (can_be_fixed and is_constant(draws)):
            continue
        # ArviZ takes tiny values for constant, whatever their units; a power of two is exact.
        sd = draws.std(ddof=1)
        draws = np.ldexp(draws, -np.frexp(sd)[1])
        with np.errstate(invalid="ignore", divide="ignore"):
            row[:2] = _r_hat_and_bulk_ess(draws)
            row[2:] = _compat.ess_tail(draws), sd / np.sqrt(_compat.ess_mean(draws))
    return table


def _r_hat_and_bulk_ess(draws: np.ndarray) -> tuple[float, float]:
    """ArviZ's rank-normalised figures. Ranking is most of their cost, so the two share it."""
    half = draws.shape[1] // 2
    halves = np.hstack([draws[:, :half], draws[:, -half:]])
    scores, r_hat = _normal_scores(halves), np.nan
    if len(draws) > 1:
        folded = _normal_scores(np.abs(halves - np.median(halves)))
        r_hat = max(_compat.split_r_hat(scores), _compat.split_r_hat(folded))
    return r_hat, _compat.ess_mean(scores)


def _normal_scores(values: np.ndarray) -> np.ndarray:
    """Blom's scores; ties take their average rank."""
    _, level, ties = np.unique(values.ravel(), return_inverse=True, return_counts=True)
    ranks = ties.cumsum() - (ties - 1) / 2
    return ndtri((ranks - 3 / 8) / (values.size + 1 / 4))[level].reshape(values.shape)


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
