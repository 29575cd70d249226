"""The scales on which effects are reported. A family's `compare` holds the arithmetic of each."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

Limits = Callable[[Any, bool], tuple[float, float]]
"""From an effect's time, and whether the outcome is a risk."""

_ANY = -math.inf, math.inf


@dataclass(frozen=True)
class Scale:
    """The wording is a template, which can use the names that `results.wording.words_for` gives."""

    name: str
    title: str
    null: float = 0.0
    is_ratio: bool = False
    """A ratio is skewed, so it is summarised by its median and on the log scale."""
    limits: Limits = lambda time, is_risk: _ANY
    """The least and the most that an effect could be."""
    is_main: bool = False
    """Whether it leads for its outcome, so that checks, sentences and plots use it."""
    is_of_means: bool = False
    """Whether it is in the units of the outcome's mean; for a risk, percentage points."""
    is_of_risks: bool = False
    """Whether it is in percentage points whatever the outcome."""
    is_of_quantiles: bool = False
    """Whether it is in the outcome's units, though not of its mean."""
    is_of_times: bool = False
    """Whether it is in the units of the time to an event."""
    is_per_dose: bool = False
    """Whether it is the slope of the dose-response line."""
    note: str = ""
    """Printed under any table that has it."""
    aside: str = ""
    """A sentence to follow the report's headline. Such a scale is also shown for subgroups."""
    of: str = "{measured}"
    """What a higher effect means more of."""
    noun: str = "difference"
    axis: str = ""
    finding: str = ""
    """For a main scale: a plot's label, and the clause that states an effect."""

    @property
    def is_plain(self) -> bool:
        """A difference in means or risks, which goes without saying."""
        return self.is_main and self.is_of_means


def _ratio(name: str, title: str) -> Scale:
    return Scale(name, title, null=1.0, is_ratio=True, limits=lambda *_: (0.0, math.inf))


DIFFERENCE = Scale(
    "difference",
    "{difference}",
    limits=lambda time, is_risk: (-1.0, 1.0) if is_risk else _ANY,
    is_main=True,
    is_of_means=True,
    axis="Difference in {measured}",
    finding="{mean}{when} was an estimated {size} {direction} with {treatment} than with "
    "{reference} ({level} credible interval for the difference {limits})",
)
HAZARD_RATIO, WIN_PROBABILITY, RISK = "hazard_ratio", "win_probability", "risk"
SURVIVAL_DIFFERENCE = "survival_difference"
_OF_QUANTILES = "difference is in means. The other scales are differences in that quantile."
SCALES = {
    scale.name: scale
    for scale in (
        DIFFERENCE,
        _ratio("risk_ratio", "Risk ratio"),
        _ratio("odds_ratio", "Odds ratio"),
        _ratio("rate_ratio", "Rate ratio"),
        _ratio("mean_ratio", "Ratio of means"),
        _ratio(HAZARD_RATIO, "Hazard ratio"),
        Scale("median", "Difference in medians", is_of_quantiles=True, note=_OF_QUANTILES),
        Scale(
            "restricted_mean",
            "Difference in restricted mean time",
            limits=lambda time, is_risk: (-time, time),
            is_of_times=True,
            of="time free of the event",
            note="time is in the units of {time}. difference and risk_ratio are of having had the "
            "event by then; restricted_mean is the difference in time spent free of it.",
        ),
        Scale(
            "time_lost",
            "Difference in restricted mean time lost",
            limits=lambda time, is_risk: (-time, time),
            is_of_times=True,
            of="time lost to the event",
            note="time is in the units of {time}. difference and risk_ratio are of the event's "
            "cumulative incidence by then, and time_lost is the difference in time lost to it. "
            "competing_difference is in the cumulative incidence of the competing events.",
        ),
        Scale(
            "competing_difference",
            "Risk difference for competing events",
            limits=lambda *_: (-1.0, 1.0),
            is_of_means=True,
            of="risk of a competing event",
        ),
        Scale(
            WIN_PROBABILITY,
            "Win probability",
            null=0.5,
            limits=lambda *_: (0.0, 1.0),
            is_main=True,
            note="The categories run from {lowest!r} up to {highest!r}. win_probability is the "
            "chance that someone given the treatment is in a higher category than someone not, "
            "with half of ties; p_positive is that it exceeds 0.5. odds_ratio is of a higher "
            "category. fit.distributions() gives each category.",
            noun="chance",
            axis="Chance of {outcome} nearer to {highest}",
            finding='the chance that someone given {treatment} had {name} nearer to "{highest}" '
            "than someone given {reference}, counting half of ties, was an estimated {centre} "
            "({level} credible interval {limits})",
        ),
        Scale(
            "per_dose",
            "{difference} per unit of {dose}",
            is_of_means=True,
            is_per_dose=True,
            note="per_dose is the difference for each unit of dose, and full_dose that for the "
            "full dose if effects are in proportion. Other CACEs are among all who would take any.",
            aside="For each unit of {dose}, the difference was {estimate}.",
        ),
        Scale(
            SURVIVAL_DIFFERENCE,
            "Difference in survival",
            limits=lambda *_: (-1.0, 1.0),
            is_of_risks=True,
            of="chance of surviving",
        ),
        Scale("full_dose", "{difference} at full dose", is_of_means=True),
        Scale(RISK, "Risk", limits=lambda *_: (0.0, 1.0), is_of_means=True),
    )
}
_QUANTILE = "quantile_"
RISK_OF = "risk of "
"""Followed by a category, in the classical estimates for an ordinal outcome."""


def scale_named(name: str | None) -> Scale:
    """None stands for a plain number, such as a parameter."""
    if name is None:
        return Scale("", "")
    if name.startswith(_QUANTILE):
        centile = 100 * float(name.removeprefix(_QUANTILE))
        title = f"Difference at centile {centile:g}"
        return Scale(name, title, is_of_quantiles=True, note=_OF_QUANTILES)
    if name.startswith(RISK_OF):
        return Scale(name, f"Difference in the {name}", limits=lambda *_: (-1.0, 1.0))
    return SCALES[name]
