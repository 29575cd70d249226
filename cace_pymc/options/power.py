"""The arguments of `power`: each one's flag, and its range."""

from typing import Any

from cace_pymc.options.checks import finite
from cace_pymc.options.flags import MANY, NUMBER, Flag

_ARGUMENTS: dict[str, tuple[str, str]] = {
    "n": ("the number randomised, in both arms together", "(0, inf)"),
    "effect": ("the true CACE, as a difference", "(-inf, inf)"),
    "power": ("such as 0.9", "(0, 1)"),
    "sd": ("of a continuous outcome, among the untreated", "(0, inf)"),
    "control_mean": ("compliers' mean without the treatment", "(-inf, inf)"),
    "treated_mean": ("compliers' mean with it", "(-inf, inf)"),
    "control_risk": ("the risk without the treatment", "(0, 1)"),
    "treated_risk": ("compliers' risk with it", "(0, 1)"),
    "complier_share": ("the arms' difference in uptake", "(0, 1]"),
    "uptake": ("the share of the offered who take the treatment", "(0, 1]"),
    "control_uptake": ("the share of controls who take it", "[0, 1)"),
    "allocation": ("the number offered treatment for each control", "(0, inf)"),
    "dropout": ("the share with no outcome", "[0, 1)"),
    "non_complier_dropout": ("that among those who do not keep to their arm", "[0, 1)"),
    "baseline_correlation": ("of the outcome with the covariates", "(-1, 1)"),
    "cluster_size": ("the mean number randomised in a cluster", "[1, inf)"),
    "cluster_cv": ("the sd of the clusters' sizes over their mean", "[0, inf)"),
    "icc": ("the intracluster correlation", "[0, 1)"),
    "therapists": ("the number who share the treated", "[2, inf)"),
    "therapist_icc": ("the correlation between one therapist's patients", "[0, 1)"),
    "margin": ("of non-inferiority; negative if a lower outcome is worse", "(-inf, inf)"),
    "alpha": ("one minus the interval's level (default 0.05)", "(0, 1)"),
}
FLAGS = {name: Flag(text, MANY | NUMBER) for name, (text, _) in _ARGUMENTS.items()}


def checked(name: str, value: Any) -> float:
    value, span = finite(name, value), _ARGUMENTS[name][1]
    low, high = map(float, span[1:-1].split(","))
    if not (
        low < value < high or (value, span[0]) == (low, "[") or (value, span[-1]) == (high, "]")
    ):
        hint = " For a percentage, divide by 100." * (high == 1 < value)
        raise ValueError(f"{name} must lie in {span}, and cannot be {value:g}.{hint}")
    return value
