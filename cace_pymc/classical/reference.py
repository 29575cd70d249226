"""The fast, distribution-free CACE that the diagnostics set beside a model's."""

import pandas as pd

from cace_pymc.classical.moments import arm_sides, check_missing, moment_estimate
from cace_pymc.classical.visits import iv_by_visit
from cace_pymc.data.trial import UNKNOWN, Trial
from cace_pymc.errors import DataError

_COLUMNS = ["treatment", "reference", "time", "estimate", "se"]


def require_design(trial: Trial, *, repeated: bool) -> None:
    if bool(trial.visits) != repeated:
        needed = "repeated outcomes" if repeated else "one outcome for each participant"
        raise DataError(f"This estimator needs {needed}.")


def moment_cace(trial: Trial, missing: str = "mar") -> pd.DataFrame:
    """Each active arm against control, with a delta-method SE; NaN where undefined.

    "mar" is Dunn's estimator and "latent" is Frangakis and Rubin's. Both allow treated controls,
    leave out people whose receipt is unknown, and equal Wald's when no outcome is missing.
    """
    require_design(trial, repeated=False)
    check_missing(missing)
    rows = []
    for arm in range(1, len(trial.arms)):
        sides = arm_sides(trial, arm, trial.received != UNKNOWN)
        found = moment_estimate(trial, arm, missing, sides)
        rows.append((trial.arms[arm], trial.arms[0], None, found.value, found.se))
    return pd.DataFrame(rows, columns=_COLUMNS)


def visit_iv(trial: Trial, ratio: float = 1.0, lagged: bool = True) -> pd.DataFrame:
    """The IV estimate at each visit, with SEs clustered by participant; NaN where undefined.

    With `lagged`, receipt is cumulative and an effect depends on the visits since treatment;
    without, each visit has its own Wald estimate. A treated control gets `ratio` times the effect.
    """
    require_design(trial, repeated=True)
    rows = [
        (trial.arms[arm], trial.arms[0], time, found.value, found.se)
        for arm in range(1, len(trial.arms))
        for time, found in zip(trial.visits, iv_by_visit(trial, arm, ratio, lagged), strict=True)
    ]
    return pd.DataFrame(rows, columns=_COLUMNS)
