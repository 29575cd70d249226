"""Whether the arms differ enough in uptake for the data to support a CACE."""

from typing import Any

from cace_pymc.data.trial import Trial
from cace_pymc.randomisation.first_stage import UPTAKE
from cace_pymc.randomisation.quotient import WEAK_F
from cace_pymc.results.diagnostics.verdict import CAUTION, FAIL, NOT_RUN, Finding, judge
from cace_pymc.results.draws import labels_of_some
from cace_pymc.results.tables.first_stage import Stage, f_in_words, f_of

CHECK = "few compliers"
OUTSIDE_THE_BOUNDS = "gap outside the bounds"
MIN_COMPLIERS = 10
_BY_DESIGN = (
    "The randomisation-based interval allows for that, so it is wide and may be unbounded, and the "
    "estimate alone says little. Report the interval, and lead with the ITT effect."
)
_BY_MODEL = (
    "So few compliers leave a model-based CACE to the model's assumptions. Lead with the ITT "
    "effect, and show how the CACE moves with the priors."
)


def _compliers(stage: Stage) -> float:
    return abs(stage["mean"]) * stage["arm_size"]


def _strength(stage: Stage) -> float:
    if stage["measure"] != UPTAKE:
        return f_of(stage) / WEAK_F
    return min(f_of(stage) / WEAK_F, _compliers(stage) / MIN_COMPLIERS)


def _in_words(stage: Stage) -> str:
    where = f" for {stage['group']}" * (stage["group"] is not None)
    where += f" at visit {stage['time']}" * (stage["time"] is not None)
    arms = f"Arms {stage['treatment']!r} and {stage['reference']!r} differ{where}"
    if stage["measure"] != UPTAKE:
        return f"{arms} by {stage['mean']:.3g} in mean {stage['measure']} ({f_in_words(stage)})."
    return (
        f"{arms} by {stage['mean']:.1%} in uptake ({f_in_words(stage)}), which is about "
        f"{_compliers(stage):,.0f} people in the smaller arm."
    )


def few_compliers(trial: Trial, stages: list[Stage], is_models_cace: bool) -> list[Finding]:
    """`is_models_cace` if a main CACE is reported as the model gives it."""
    divisors = [stage for stage in stages if stage["divides"]]
    if not divisors:
        unknown = Finding(CHECK, "model", NOT_RUN, "The arms' uptake cannot be compared.")
        return [] if trial.is_truncated else [unknown]
    weakest = min((stage for stage in divisors if stage["group"] is None), key=_strength)
    severity = FAIL if is_models_cace else CAUTION
    if _strength(weakest) >= 1 and _strength(anywhere := min(divisors, key=_strength)) < 1:
        weakest, severity = anywhere, CAUTION
    remedy = _BY_MODEL if is_models_cace else _BY_DESIGN
    return [judge(CHECK, "model", _strength(weakest) < 1, _in_words(weakest), remedy, severity)]


def impossible_effects(keys: list[dict[str, Any]]) -> list[Finding]:
    if not keys:
        return []
    finding = (
        f"The data contradict the assumptions: they rule out every value that is possible for "
        f"{labels_of_some(keys)}."
    )
    remedy = (
        "The limits shown are therefore outside the possible range, or unbounded. Doubt the "
        "exclusion restriction, or the value given in exclusion=, and lead with the ITT effect."
    )
    return [Finding("impossible effect", "model", CAUTION, finding, remedy)]
