"""Sample size, power or the detectable effect, from what a protocol has."""

import itertools
import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy.optimize import brentq

from cace_pymc._docstrings import documented
from cace_pymc.options.power import checked
from cace_pymc.options.reading import as_list
from cace_pymc.results.document import Block
from cace_pymc.results.tables.frames import ResultTable
from cace_pymc.studies.power_formula import Protocol

Values = float | Sequence[float] | None
Given = dict[str, Any]
_MOST_PEOPLE, _MOST_ROWS = 1e9, 10_000
_NEEDS = {
    "cluster_size": "icc",
    "icc": "cluster_size",
    "cluster_cv": "cluster_size",
    "therapists": "therapist_icc",
    "therapist_icc": "therapists",
    "treated_mean": "control_mean",
    "control_mean": "treated_mean",
    "treated_risk": "control_risk",
}
_ALTERNATIVES = (
    ("sd", "control_risk"),
    ("effect", "treated_mean", "treated_risk"),
    ("complier_share", "uptake"),
    ("cluster_size", "therapists"),
)


@documented()
class Power(ResultTable):
    """Sample sizes, effects and powers. Get one from `cace.power`.

    It is a DataFrame, and prints its formula.

    Examples
    --------
    >>> cace.power(effect=0.4, sd=1, complier_share=0.6, power=0.8)["n"].tolist()
    [556]
    """

    @property
    def _constructor(self) -> type["Power"]:
        return Power

    def _footer(self) -> list[Block]:
        return [Block("text", line) for line in self.attrs.get("formula", ())]

    def plot_curve(self, ax: Any = None) -> Any:
        """Plot what was solved for against the first list, with a line for each of the rest.

        Returns
        -------
        matplotlib.axes.Axes
            The axes.

        Examples
        --------
        >>> table = cace.power(effect=0.4, sd=1, complier_share=[0.6, 0.8], n=[200, 400, 800])
        >>> axes = table.plot_curve()
        """
        from cace_pymc.results.plots.power import curve

        if not self.attrs.get("varied"):
            raise ValueError("A curve needs a list of values for one of the arguments of power().")
        return curve(self, ax)


def _check_names(given: Given) -> None:
    for name in (name for name in given if name in _NEEDS and _NEEDS[name] not in given):
        raise ValueError(f"{name} needs {_NEEDS[name]}=. Give both, or neither.")
    for names in _ALTERNATIVES:
        if len(both := [name for name in names if name in given]) > 1:
            raise ValueError(f"Give {both[0]} or {both[1]}, but not both.")
    if not given.keys() & {"sd", "control_risk"}:
        raise ValueError("Give sd= for a continuous outcome, or control_risk= for a binary one.")
    if not given.keys() & {"complier_share", "uptake"}:
        raise ValueError("Give complier_share=, or uptake= for the offered arm. 1 is full uptake.")


def _unknown(given: Given) -> str:
    has_effect = bool(given.keys() & {"effect", "treated_mean", "treated_risk"})
    absent = [name for name in ("n", "power") if name not in given]
    # A trial of non-inferiority is usually sized for treatments that are alike.
    absent += ["effect"] * (not has_effect and not (absent and "margin" in given))
    if len(absent) != 1:
        raise ValueError("Give two of n, effect and power, and the third is worked out.")
    return absent[0]


def _protocol(given: Given) -> Protocol:
    effect, control = given.get("effect", 0.0), given.get("control_uptake", 0.0)
    for kind in ("mean", "risk"):
        if f"treated_{kind}" in given:
            effect = given[f"treated_{kind}"] - given[f"control_{kind}"]
    share = given.get("complier_share") or given["uptake"] - control
    if not 0 < share <= 1 - control + 1e-12:
        raise ValueError(
            f"Uptake would be {control + share:g} if offered and {control:g} in controls. It must "
            "be higher if offered, and at most 1."
        )
    if "control_risk" in given and not 0 <= given["control_risk"] + effect <= 1:
        raise ValueError(f"effect={effect:g} takes the risk outside 0 to 1. It is a difference.")
    if "control_risk" in given and abs(given.get("margin", 0)) >= 1:
        raise ValueError("margin is a difference in risk. For percentage points, divide by 100.")
    if "control_risk" in given and not 0 <= given["control_risk"] + given.get("margin", 0) <= 1:
        raise ValueError(
            f"margin={given['margin']:g} takes the risk outside 0 to 1. It is positive if a higher "
            "risk is worse, and negative if a lower one is."
        )
    zero = ("dropout", "baseline_correlation", "cluster_cv", "icc", "therapist_icc", "margin")
    fields: Given = {name: given.get(name, 0.0) for name in (*zero, "n", "control_uptake")}
    fields |= {
        name: given.get(name) for name in ("sd", "control_risk", "cluster_size", "therapists")
    }
    fields["non_complier_dropout"] = given.get("non_complier_dropout", fields["dropout"])
    return Protocol(
        **fields,
        effect=effect,
        complier_share=share,
        allocation=given.get("allocation", 1.0),
        alpha=given["alpha"],
    )


def _root(
    reached: Callable[[float], float], power: float, low: float, high: float, why: str
) -> float:
    if reached(high) < power:
        raise ValueError(
            f"The power cannot reach {power:g}: its limit is {reached(high):.3f}. {why}"
        )
    return low if reached(low) >= power else brentq(lambda x: reached(x) - power, low, high)


def _fewest(own: Protocol) -> float:
    return 2 * (own.cluster_size or 1) / min(arm.share for arm in own.arms)


def _with_n(own: Protocol, power: float) -> Protocol:
    """Each arm is rounded up to whole people or clusters."""
    why = "Plan for more therapists." if own.therapists else "Check the effect and its units."
    n = _root(lambda n: replace(own, n=n).power, power, _fewest(own), _MOST_PEOPLE, why)
    unit = own.cluster_size or 1
    units = sum(math.ceil(n * arm.share / unit - 1e-9) for arm in own.arms)
    return replace(own, n=math.ceil(units * unit))


def _with_effect(own: Protocol, power: float) -> Protocol:
    """Away from a margin, towards benefit; and otherwise upwards, if a risk has the room."""
    if own.margin:
        return _towards(-np.sign(own.margin), own, power)
    try:
        return _towards(1, own, power)
    except ValueError:
        return _towards(-1, own, power)


def _towards(sign: float, own: Protocol, power: float) -> Protocol:
    reach = 1e4 * (own.sd or 0)
    if own.control_risk is not None:
        reach = abs((sign > 0) - own.control_risk - own.margin)

    def at(distance: float) -> Protocol:
        return replace(own, effect=float(own.margin + sign * distance))

    why = "The trial has too few compliers to show any effect, so plan for more people."
    return at(_root(lambda distance: at(distance).power, power, 0.0, reach, why))


def _solved(given: Given, unknown: str) -> Protocol:
    own = _protocol(given)
    if unknown != "n" and own.n < _fewest(own):
        raise ValueError(f"n={own.n:g} leaves an arm with fewer than two people or clusters.")
    if unknown == "effect":
        return _with_effect(own, given["power"])
    if own.margin and (own.effect - own.margin) * own.margin >= 0:
        raise ValueError(
            f"An effect of {own.effect:g} is not within margin={own.margin:g}, so it is inferior. "
            "The margin is positive if a higher outcome is worse, and negative if a lower one is."
        )
    return _with_n(own, given["power"]) if unknown == "n" else own


def _cost_of_dropout(own: Protocol) -> list[str]:
    off = sum(arm.share * arm.off_protocol for arm in own.arms)
    overall = own.dropout + off * (own.non_complier_dropout - own.dropout)
    even = replace(own, dropout=overall, non_complier_dropout=overall)
    if own.non_complier_dropout <= own.dropout or even.power - own.power < 0.005:
        return []
    return [
        f"Allowing for dropout among non-compliers costs power: the same {overall:.0%} dropout, "
        f"spread evenly, would give {even.power:.3f} and not {own.power:.3f}. The few who are seen "
        "must stand for the rest, so follow them up too."
    ]


def _other_direction(own: Protocol) -> list[str]:
    """A risk's variance changes with the effect, so a fall is not a rise's mirror image."""
    if own.control_risk is None or own.margin or own.effect < 0:
        return []
    with suppress(ValueError):
        return [f"A fall of {-_towards(-1, own, own.power).effect:.3g} has the same power."]
    return []


def _notes(first: Protocol, is_alone: bool) -> list[str]:
    notes = [*first.formula(), ("Here, " if is_alone else "In the first row, ") + first.working()]
    notes.append("n counts everyone randomised, in both arms together.")
    if first.margin:
        worse = "higher" if first.margin > 0 else "lower"
        notes.append(f"Power is that of showing non-inferiority, if a {worse} outcome is worse.")
    return notes + _other_direction(first) + _cost_of_dropout(first)


@documented()
def power(
    *,
    n: Values = None,
    effect: Values = None,
    power: Values = None,
    sd: Values = None,
    control_mean: Values = None,
    treated_mean: Values = None,
    control_risk: Values = None,
    treated_risk: Values = None,
    complier_share: Values = None,
    uptake: Values = None,
    control_uptake: Values = None,
    allocation: Values = None,
    dropout: Values = None,
    non_complier_dropout: Values = None,
    baseline_correlation: Values = None,
    cluster_size: Values = None,
    cluster_cv: Values = None,
    icc: Values = None,
    therapists: Values = None,
    therapist_icc: Values = None,
    margin: Values = None,
    alpha: Values = 0.05,
) -> Power:
    """The sample size, the power or the detectable CACE of a two-arm trial, by a formula.

    Leave out one of `n`, `effect` and `power`. Any argument can be a list, and the table then has
    every combination.

    Parameters
    ----------
    n : int
        The number randomised, in both arms together.
    effect : float
        The true CACE, as a difference in means or risks.
    power : float
        The chance that the interval excludes no effect, or lies within `margin`.
    sd : float
        The sd of a continuous outcome among the untreated.
    control_mean : float
        Compliers' mean without the treatment.
    treated_mean : float
        Their mean with it. The two take the place of `effect`.
    control_risk : float
        The risk of a binary outcome without the treatment, in place of `sd`.
    treated_risk : float
        Compliers' risk with the treatment, in place of `effect`.
    complier_share : float
        The arms' difference in uptake.
    uptake : float
        The share of the offered arm who take the treatment, in place of `complier_share`.
    control_uptake : float
        The share of controls who take it. By default none does.
    allocation : float
        The number offered treatment for each control. By default it is 1.
    dropout : float
        The share with no outcome. By default it is 0.
    non_complier_dropout : float
        That among people who do not take what they were assigned, if it differs.
    baseline_correlation : float
        The correlation of the outcome with the covariates that the analysis will adjust for.
    cluster_size : float
        The mean number randomised in a cluster, if whole clusters are randomised.
    cluster_cv : float
        The sd of the clusters' sizes over their mean.
    icc : float
        The intracluster correlation of the outcome.
    therapists : int
        The number of therapists or groups who share the treated of the offered arm.
    therapist_icc : float
        The correlation between the outcomes of one therapist's patients.
    margin : float
        The margin of non-inferiority, as a difference: positive if a higher outcome is worse.
        With it, `effect` is 0 by default, unless both `n` and `power` are given.
    alpha : float
        One minus the interval's level. With a margin, the one-sided level is half of it.

    Returns
    -------
    Power
        A table with `n`, `effect`, `power` and any argument that was a list.

    Examples
    --------
    >>> table = cace.power(control_risk=0.3, treated_risk=0.2, uptake=[0.7, 0.9], power=0.9)
    """
    lists = {name: as_list(value) for name, value in locals().items() if value is not None}
    lists = {k: [checked(k, value) for value in own] for k, own in lists.items()}
    _check_names(lists)
    if not 0 < math.prod(map(len, lists.values())) <= _MOST_ROWS:
        raise ValueError(f"The lists must make from 1 to {_MOST_ROWS:,} combinations.")
    unknown, varied = _unknown(lists), [name for name, own in lists.items() if len(own) > 1]
    settings = [dict(zip(lists, own, strict=True)) for own in itertools.product(*lists.values())]
    solved, rows = [_solved(given, unknown) for given in settings], []
    for given, own in zip(settings, solved, strict=True):
        row = {"n": round(own.n), "effect": own.effect, "power": given.get("power", own.power)}
        clusters = {"clusters": round(own.n / own.cluster_size)} if own.cluster_size else {}
        rows.append(row | clusters | {name: given[name] for name in varied if name not in row})
    table = Power(pd.DataFrame(rows))
    table.attrs = {"formula": _notes(solved[0], not varied), "solved": unknown, "varied": varied}
    return table
