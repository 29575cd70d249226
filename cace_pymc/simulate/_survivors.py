"""Trials in which death leaves the outcome undefined."""

from typing import Any

import numpy as np
import pandas as pd
from scipy.special import softmax

from cace_pymc._docstrings import documented
from cace_pymc.families.custom import Family
from cace_pymc.simulate._frames import (
    TWO_ARMS,
    check_follow_up,
    check_shares,
    choose,
    family_of,
    labelled,
    log_of,
    randomise,
    with_family,
)
from cace_pymc.simulate._keywords import SHARED

_STRATA = np.array(["always-survivor", "protected", "never-survivor"])
_SURVIVES = np.array([[1, 1], [0, 1], [0, 0]])


@documented(SHARED)
def survivors(
    n: int = 600,
    *,
    effect: float = 1.0,
    always_survivor_share: float = 0.6,
    protected_share: float = 0.15,
    survivor_gap: float = -0.5,
    family: str | Family = "normal",
    mean: float = 0.0,
    sd: float = 1.0,
    slope: float = 0.0,
    survival_slope: float = 0.0,
    follow_up: float = 1.0,
    random_seed: Any = None,
) -> pd.DataFrame:
    """Simulate a trial with the columns arm, survived, y, x and true_stratum.

    Parameters
    ----------
    effect : float
        The effect of treatment on always-survivors, on the family's link scale.
    always_survivor_share : float
        The share who survive in either arm, at an average `x`.
    protected_share : float
        The share who survive only if treated, at an average `x`.
    survivor_gap : float
        How far the protected lie above treated always-survivors, on the family's link scale.
    mean : float
        Always-survivors' mean in the control arm, on the link scale.
    survival_slope : float
        The change in the log odds of each step from never-survivor to protected to
        always-survivor, per unit of `x`.
    follow_up : float
        A survivor's chance of having an outcome.

    Returns
    -------
    pandas.DataFrame
        The trial. `attrs["columns"]` holds the keywords that its builder needs, and
        `attrs["truth"]` the true effects.

    Examples
    --------
    >>> trial = cace.simulate.survivors(200, effect=0.5, random_seed=1)
    """
    own, shares = family_of(family), [always_survivor_share, protected_share]
    if own.has_profile:
        raise ValueError(f"Survivors does not take the {own.name} family.")
    check_shares("always_survivor_share and protected_share", *shares)
    check_follow_up(np.array(follow_up))

    def log_odds(x: np.ndarray) -> np.ndarray:
        return log_of([*shares, 1 - sum(shares)]) + survival_slope * np.outer(x, [2, 1, 0])

    rng = np.random.default_rng(random_seed)
    arm, x = randomise(n, 2, rng), rng.standard_normal(n)
    stratum = choose(log_odds(x), rng)
    eta = mean + effect * arm + slope * x + survivor_gap * (stratum == 1)
    survived, y = _SURVIVES[stratum, arm], own.simulate(rng, own.link.mean(eta), sd)
    is_seen = (survived == 1) & (rng.random(n) < follow_up)
    frame = pd.DataFrame({"arm": TWO_ARMS[arm], "survived": survived})
    frame = frame.assign(y=np.where(is_seen, y, np.nan), x=x, true_stratum=_STRATA[stratum])
    columns = with_family(frame, own, []) | {"survived": "survived"}
    del columns["received"]

    nodes, weights = np.polynomial.hermite_e.hermegauss(31)
    mass = softmax(log_odds(nodes), axis=1) * (weights / weights.sum())[:, None]
    untreated, always = mean + slope * nodes, mass[:, 0] / mass[:, 0].sum()
    (sace,) = own.true_effects(untreated + effect, untreated, always, sd)
    survival = {"scale": "survival_difference", "value": float(mass[:, 1].sum())}
    truth = [
        {"estimand": "SACE", "value": float(sace["value"])},
        {"estimand": "survival"} | survival,
    ]
    return labelled(frame, columns, truth)
