"""A margin of non-inferiority that is in the wrong units would be met by any trial."""

import numpy as np

from cace_pymc.data.trial import Trial
from cace_pymc.errors import DataError, DataWarning, warn

_LARGEST_USUAL_RATIO = 3
_LARGEST_USUAL_ON_A_RISK = 0.5


def check_margin(margin: float | None, trial: Trial) -> None:
    if margin is None:
        return
    support, size = trial.family.support, abs(margin)
    if support.is_ordered:
        what, reach = "a win probability's distance from 0.5", 0.5
    elif support.is_binary or support.is_timed:
        what, reach = "a difference in risk", 1.0
    else:
        what, reach = "a difference in means", support.highest - support.lowest
    opening = f"margin={margin:g} is {what}"
    if size >= reach:
        raise DataError(
            f"{opening}, which cannot reach {reach:g}, so any trial would meet it. "
            + _likely_meaning(margin, trial)
        )
    if reach == 1 and size >= _LARGEST_USUAL_ON_A_RISK:
        warn(f"{opening}, of {100 * size:g} points. {_likely_meaning(margin, trial)}", DataWarning)
    outcome = trial.outcome if trial.exposure is None else (trial.outcome / trial.exposure)
    if reach == np.inf and size >= (spread := np.nanmax(outcome) - np.nanmin(outcome)):
        raise DataError(
            f"{opening}, but the outcomes span only {spread:g}, so any trial would meet it. Give "
            "it in the outcome's own units, and not as a percentage or a ratio."
        )


def _likely_meaning(margin: float, trial: Trial) -> str:
    if trial.family.support.is_ordered and 0.5 <= margin < 1:
        return f"For a win probability of {margin:g}, give margin={margin - 0.5:g}."
    as_points = f"For {abs(margin):g} percentage points, give margin={margin / 100:g}."
    if not 0 < margin <= _LARGEST_USUAL_RATIO:
        return as_points
    ratio = "a hazard or risk ratio" if trial.family.support.is_timed else "a risk or odds ratio"
    as_ratio = f"If you meant {ratio}, give the difference that it implies at the expected risk."
    return as_ratio + f" {as_points}" * (margin >= 1)
