"""A margin of non-inferiority that is in the wrong units would be met by any trial."""

import numpy as np

from cace_pymc.data.trial import Trial
from cace_pymc.errors import DataError, DataWarning, warn
from cace_pymc.estimands.keys import is_target, possible_range, scale_of
from cace_pymc.estimands.scales import HAZARD_RATIO
from cace_pymc.results.contract import Analysis
from cace_pymc.words import quoted

_LARGEST_USUAL_RATIO = 3
_LARGEST_USUAL_ON_A_RISK = 0.5


def check_margin(analysis: Analysis) -> None:
    if (margin := analysis.margin) is None:
        return
    keys = [key for key in analysis.effect_keys() if key["headline"] and is_target(key)]
    scales = list(dict.fromkeys(key["scale"] for key in keys))
    if margin.scale not in (None, *scales):
        hint = " A hazard ratio needs hazards='proportional'." * (margin.scale == HAZARD_RATIO)
        raise ValueError(
            f"margin_scale must be one of this effect's scales, {quoted(scales)}, not "
            f"{margin.scale!r}.{hint}"
        )
    key = next(filter(margin.applies_to, keys))
    if margin.boundary(key) == scale_of(key).null or (margin.is_ratio and margin.size <= 0):
        signs = ("above 1", "between 0 and 1") if margin.is_ratio else ("positive", "negative")
        raise ValueError(
            f"margin must be {signs[0]} if a higher outcome is worse, and {signs[1]} if a lower "
            "one is. For superiority, read p_positive."
        )
    low, high = possible_range(key, analysis.trial)
    if margin.is_ratio and max(margin.size, 1 / margin.size) > _LARGEST_USUAL_RATIO:
        warn(
            f"margin={margin.size:g} is a ratio, and an unusually large one. A rise of 30% is 1.3, "
            "and a fall of 20% is 0.8.",
            DataWarning,
        )
    elif scale_of(key).is_main or (not margin.is_ratio and high == np.inf):
        _check_difference(margin.size, analysis.trial)
    elif not low < margin.boundary(key) < high:
        raise DataError(
            f"margin={margin.size:g} is beyond what {margin.scale} can reach, {low:g} to {high:g}, "
            "so any trial would meet it. Check its units."
        )


def _check_difference(margin: float, trial: Trial) -> None:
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
            "it in the outcome's own units, not as a percentage; for a ratio, add margin_scale=."
        )


def _likely_meaning(margin: float, trial: Trial) -> str:
    if trial.family.support.is_ordered and 0.5 <= margin < 1:
        return f"For a win probability of {margin:g}, give margin={margin - 0.5:g}."
    as_points = f"For {abs(margin):g} percentage points, give margin={margin / 100:g}."
    if not 0 < margin <= _LARGEST_USUAL_RATIO:
        return as_points
    ratio = "a hazard or risk ratio" if trial.family.support.is_timed else "a risk or odds ratio"
    as_ratio = f"If you meant {ratio}, name that in margin_scale=."
    return as_ratio + f" {as_points}" * (margin >= 1)
