"""Trials in which people take different amounts of the treatment."""

from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri

from cace_pymc._docstrings import documented
from cace_pymc.families.custom import Family
from cace_pymc.simulate._frames import (
    TWO_ARMS,
    check_follow_up,
    check_shares,
    family_of,
    labelled,
    randomise,
    with_family,
)
from cace_pymc.simulate._keywords import SHARED

_QUANTILES = 1000


@documented(SHARED)
def dose(
    n: int = 400,
    *,
    effect: float = 1.0,
    curvature: float = 0.0,
    none_share: float = 0.2,
    sessions: int | None = None,
    family: str | Family = "normal",
    mean: float = 0.0,
    sd: float = 1.0,
    sd_ratio: float = 1.0,
    stratum_gap: float = 0.5,
    slope: float = 0.0,
    uptake_slope: float = 0.0,
    follow_up: float = 1.0,
    random_seed: Any = None,
) -> pd.DataFrame:
    """Simulate a trial whose `received` is a share of the full dose, or a number of sessions.

    Parameters
    ----------
    effect : float
        The effect of the full dose.
    curvature : float
        A share d of the full dose adds `effect * d + curvature * d * (d - 1)`.
    none_share : float
        The share who would take none. The rest are spread evenly over the doses.
    sessions : int
        The number of sessions in the full dose.
    sd_ratio : float
        A share d of the full dose multiplies a normal outcome's sd by this to the power d.
    stratum_gap : float
        How far, untreated, those who would take none lie below those who would take it all.

    Returns
    -------
    pandas.DataFrame
        The trial. `attrs["columns"]` holds the keywords that its builder needs, and
        `attrs["truth"]` the true effects.

    Examples
    --------
    >>> trial = cace.simulate.dose(200, sessions=8, random_seed=1)
    """
    check_shares("none_share", none_share, 1e-6)
    check_follow_up(follow_up)
    own, full, rng = family_of(family), sessions or 1, np.random.default_rng(random_seed)
    if sd_ratio != 1 and not own.sigma_meaning:
        raise ValueError(f"The {own.name} family has no sd of its own for sd_ratio to change.")

    def would_take(x: np.ndarray, keenness: np.ndarray) -> np.ndarray:
        rank = ndtr((uptake_slope * x + keenness) / np.hypot(uptake_slope, 1))
        share = np.maximum(rank - none_share, 0) / (1 - none_share)
        return np.ceil(share * sessions) / sessions if sessions else share

    def predictor(x: np.ndarray, share: np.ndarray, taken: np.ndarray) -> np.ndarray:
        untreated = mean + stratum_gap * (share - 1) + slope * x
        return untreated + taken * (effect + curvature * (taken - 1))

    nodes, weights = np.polynomial.hermite_e.hermegauss(9)
    x, weight = nodes.repeat(_QUANTILES), weights.repeat(_QUANTILES)
    share = would_take(x, np.tile(ndtri((np.arange(_QUANTILES) + 0.5) / _QUANTILES), len(nodes)))
    truth: list[dict[str, Any]] = []
    for estimand, who in (("CACE", share > 0), ("ITT", share >= 0)):
        mass = weight[who] / weight[who].sum()
        pair = (predictor(x[who], share[who], share[who] * arm) for arm in (1, 0))
        for row in own.true_effects(next(pair), next(pair), mass, sd):
            truth.append(row | {"estimand": estimand, "value": float(row["value"])})
            if estimand == "CACE" and row.get("scale", "difference") == "difference":
                at_full = float(row["value"] / (mass @ share[who]))
                values = {"per_dose": at_full / full, "full_dose": at_full}
                truth += [truth[-1] | {"scale": s, "value": v} for s, v in values.items()]

    arm, x = randomise(n, 2, rng), rng.standard_normal(n)
    share = would_take(x, rng.standard_normal(n))
    centre = own.link.mean(predictor(x, share, share * arm))
    y, *status = np.atleast_2d(own.simulate(rng, centre, sd))
    if sd_ratio != 1:
        y = centre + (y - centre) * sd_ratio ** (share * arm)
    frame = pd.DataFrame(
        {
            "arm": TWO_ARMS[arm],
            "received": (share * arm * full).round(10),
            "y": np.where(rng.random(n) < follow_up, y, np.nan),
            "x": x,
            "true_dose": (share * full).round(10),
        }
    )
    return labelled(frame, with_family(frame, own, status) | {"full_dose": full}, truth)
