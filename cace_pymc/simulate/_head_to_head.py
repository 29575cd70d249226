"""Trials of two active treatments."""

from typing import Any

import numpy as np
import pandas as pd
from scipy.optimize import brentq

from cace_pymc._docstrings import documented
from cace_pymc.families.custom import Family
from cace_pymc.options.checks import finite
from cace_pymc.simulate._frames import (
    check_follow_up,
    check_shares,
    family_of,
    labelled,
    randomise,
    with_family,
)
from cace_pymc.simulate._keywords import SHARED

_TAKES = {
    "complier": ("A", "B"),
    "A only": ("A", "none"),
    "B only": ("none", "B"),
    "never-taker": ("none", "none"),
    "always A": ("A", "A"),
    "always B": ("B", "B"),
}


def _shares(a: float, b: float, association: float) -> np.ndarray:
    def table(both: float) -> np.ndarray:
        return np.array([both, a - both, b - both, 1 - a - b + both])

    def excess(both: float) -> float:
        cells = table(both)
        return (1 - association) * cells[0] * cells[3] - (1 + association) * cells[1] * cells[2]

    least, most = max(a + b - 1, 0), min(a, b)
    return np.maximum(table(brentq(excess, least, most) if most - least > 1e-9 else most), 0)


@documented(SHARED)
def head_to_head(
    n: int = 600,
    *,
    effect: float = 0.5,
    uptake: tuple[float, float] = (0.85, 0.7),
    association: float = 0.5,
    switch_share: tuple[float, float] = (0.0, 0.0),
    family: str | Family = "normal",
    mean: float = 0.0,
    sd: float = 1.0,
    untreated: float = -1.0,
    stratum_gap: float = 0.5,
    effect_gap: float = 0.0,
    slope: float = 0.0,
    follow_up: float = 1.0,
    random_seed: Any = None,
) -> pd.DataFrame:
    """Simulate a trial of B against A, whose `received` is "A", "B" or "none".

    Parameters
    ----------
    effect : float
        What B adds to A, in compliers.
    uptake : tuple of float
        The chances of accepting A, and of accepting B.
    association : float
        Yule's Q between accepting one and accepting the other.
    switch_share : tuple of float
        The shares who always take A, and who always take B.
    mean : float
        The mean of compliers on A.
    untreated : float
        What taking neither adds.
    stratum_gap : float
        How far each treatment that someone would not accept lowers their mean.
    effect_gap : float
        How much more B does in non-compliers.

    Returns
    -------
    pandas.DataFrame
        The trial. `attrs["columns"]` holds the keywords that its builder needs, and
        `attrs["truth"]` the true effects.

    Examples
    --------
    >>> trial = cace.simulate.head_to_head(200, effect=0, random_seed=1)
    """
    check_shares("switch_share", *switch_share)
    check_follow_up(follow_up)
    for chance in uptake:
        check_shares("uptake", chance)
    own, rng = family_of(family), np.random.default_rng(random_seed)
    association = finite("association", association, above=-1, below=1)
    shares = np.append((1 - sum(switch_share)) * _shares(*uptake, association), switch_share)
    takes = np.array(list(_TAKES.values()))
    refusals = (takes != ["A", "B"]).sum(axis=1, keepdims=True)
    means = mean - stratum_gap * refusals + untreated * (takes == "none")
    means = means + (effect + effect_gap * (refusals > 0)) * (takes == "B")

    nodes, weights = np.polynomial.hermite_e.hermegauss(15)
    eta, mass = means + slope * nodes[:, None, None], np.outer(weights, shares)
    truth: list[dict[str, Any]] = []
    for estimand, who in (("CACE", slice(1)), ("ITT", slice(None))):
        pair, weight = (eta[:, who, 1].ravel(), eta[:, who, 0].ravel()), mass[:, who].ravel()
        for row in own.true_effects(*pair, weight / weight.sum(), sd):
            truth.append(row | {"estimand": estimand, "value": float(row["value"])})

    arm, x = randomise(n, 2, rng), rng.standard_normal(n)
    stratum = rng.choice(len(shares), n, p=shares / shares.sum())
    y, *status = np.atleast_2d(
        own.simulate(rng, own.link.mean(means[stratum, arm] + slope * x), sd)
    )
    frame = pd.DataFrame(
        {
            "arm": np.array(["A", "B"])[arm],
            "received": takes[stratum, arm],
            "y": np.where(rng.random(n) < follow_up, y, np.nan),
            "x": x,
            "true_stratum": np.array(list(_TAKES))[stratum],
        }
    )
    columns = with_family(frame, own, status) | {"control": "A", "association": association}
    return labelled(frame, columns, truth)
