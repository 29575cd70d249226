"""The trial of Gao et al. (2013), section 4, drawn in the paper's bivariate form."""

from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtr

from cace_pymc._docstrings import documented
from cace_pymc.simulate._frames import (
    LONG_COLUMNS,
    by_visit,
    check_shares,
    labelled,
    long_frame,
    randomise,
)
from cace_pymc.simulate._keywords import SHARED

MONTHS = (1, 3, 6, 12)
_ALPHA = (-3.0, 0.6, 0.8)
# By visit: the intercepts of (Y(1), Y(0)), and what complying adds to each.
_INTERCEPTS = np.array([[3.1, 1.7], [2.5, 1.0], [1.4, 1.3], [1.0, 1.1]])
_IN_COMPLIERS = np.array([[1.2, 3.3], [-2.0, 0.4], [-1.9, -0.6], [-1.9, 0.2]])
_GAMMA_0, _GAMMA_Y = 0.6, 1.0
_THETA_T = (0.7, -2.6, -4.7)
_THETA = {"theta_0": 0.6, "theta_y": 2.1, "theta_c": -1.2, "theta_yc": 1.1}
_VARIANCE = 2.1


@documented(SHARED)
def markov(
    n: int = 100,
    *,
    visits: int = 4,
    rho: float = 0.9,
    exclusion: bool = False,
    missed: float = 0.0,
    random_seed: Any = None,
) -> pd.DataFrame:
    """Simulate Gao's trial in long form, in which compliance responds to the effect.

    The columns are id, visit, arm, received, y, female and baseline. The paper does not give its
    covariates: here 60% are female, and the baseline score is Normal(5.5, 1.2).

    Parameters
    ----------
    visits : int
        The number of visits. Those after the fourth repeat the third's parameters.
    rho : float
        The correlation between a person's two potential outcomes.
    exclusion : bool
        Whether never-takers have their control mean in both arms.
    missed : float
        The chance that a later visit has no outcome.

    Returns
    -------
    pandas.DataFrame
        The trial. `attrs["columns"]` holds the keywords that its builder needs, and
        `attrs["truth"]` the true effects.

    Examples
    --------
    >>> trial = cace.simulate.markov(100, visits=3, random_seed=1)
    """
    check_shares("missed", missed)
    rng = np.random.default_rng(random_seed)
    return gao_trial(randomise(n, 2, rng), visits, rho, exclusion, missed, rng)


def gao_trial(
    arm: np.ndarray, visits: int, rho: float, exclusion: bool, missed: float, rng: Any
) -> pd.DataFrame:
    n, theta = len(arm), _THETA
    months = [*MONTHS, *range(18, 6 * visits, 6)][:visits]
    period = [t if t < len(MONTHS) else 2 for t in range(visits)]
    never_taker, complier = _INTERCEPTS[period], (_INTERCEPTS + _IN_COMPLIERS)[period]
    if exclusion:
        never_taker = never_taker[:, [1, 1]]
    female, baseline = rng.binomial(1, 0.6, n), rng.normal(5.5, 1.2, n)
    covariance = _VARIANCE * np.array([[1, rho], [rho, 1]])

    probit, carried = _ALPHA[0] + _ALPHA[1] * female + _ALPHA[2] * baseline, np.zeros(n)
    complies, y = np.empty((n, visits), dtype=int), np.empty((n, visits))
    for t in range(visits):
        complies[:, t] = now = rng.random(n) < ndtr(probit)
        both = np.where(now[:, None], complier[t], never_taker[t]) + carried[:, None]
        both += rng.multivariate_normal([0, 0], covariance, n, method="cholesky")
        y[:, t] = np.where(arm == 1, both[:, 0], both[:, 1])
        if t + 1 < visits:
            treated, gain = both[:, 0], both[:, 1] - both[:, 0]
            carried = _GAMMA_0 * treated + _GAMMA_Y * gain
            probit = _THETA_T[period[t + 1] - 1] + theta["theta_0"] * treated
            probit += theta["theta_y"] * gain + now * (theta["theta_c"] + theta["theta_yc"] * gain)
    y[:, 1:][rng.random((n, visits - 1)) < missed] = np.nan

    data = {"female": female, "baseline": baseline, "true_complier": complies}
    frame = long_frame(months, arm, received=complies * arm[:, None], y=y, **data)
    truth = by_visit("CACE", months, (complier[:, 0] - complier[:, 1]).round(12))
    truth += by_visit("NACE", months, (never_taker[:, 0] - never_taker[:, 1]).round(12))
    slopes = {"compliance_slope[female]": _ALPHA[1], "compliance_slope[baseline]": _ALPHA[2]}
    truth += [{"estimand": name, "value": value} for name, value in (slopes | theta).items()]
    options = {"compliance_covariates": ["female", "baseline"], "rho": rho, "exclusion": exclusion}
    return labelled(frame, LONG_COLUMNS | options, truth)
