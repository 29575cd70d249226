"""A user's choices of how a report shows an outcome."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from numbers import Real
from typing import Any

from cace_pymc.errors import whole_number
from cace_pymc.options.checks import finite, is_flag, one_of
from cace_pymc.options.labels import checked_labels
from cace_pymc.results.account import Account
from cace_pymc.words import nearest, quoted

LENGTHS = FULL, SHORT = "full", "short"
POOLED, CONTROL = "pooled", "control"
OF_AN_OUTCOME = ("decimals", "standardise_by", "better")
"""The choices that a plan makes for each outcome."""
_MOST_DECIMALS = 10


@dataclass(frozen=True)
class Style:
    decimals: int | None = None
    p_values: bool = False
    standardise_by: str | float = POOLED
    better: str | None = None
    labels: Mapping[str, str] = field(default_factory=dict)


def measured_at_baseline(account: Account) -> list[str]:
    rows = account.baseline["rows"] if account.baseline else []
    return [row["name"] for row in rows if row["level"] is None]


def is_standardised(account: Account) -> bool:
    """Whether the outcome is a measurement or a count, whose sd can be a unit."""
    return account.event is None and not (account.categories or account.exposure)


def _standardiser(account: Account, given: Any) -> str | float:
    if isinstance(given, str) and given == POOLED:
        return given
    if not is_standardised(account):
        raise ValueError(
            f"standardise_by is for a difference in means, and {account.outcome} has no "
            "standardised effect. Leave it out, or in a plan give it to other outcomes alone."
        )
    if isinstance(given, Real):
        return finite("standardise_by", given, above=0)
    known = [CONTROL, *measured_at_baseline(account)]
    if given not in known:
        raise ValueError(
            f"standardise_by must be an sd, or one of {quoted([POOLED, *known])}, not {given!r}."
            f"{nearest(given, known)} A column must be a covariate, or be in characteristics=."
        )
    return given


def _better(account: Account, given: Any) -> str | None:
    given = None if given is None else one_of("better", given, "higher", "lower")
    if (margin := account.inferior_at) is None:
        return given
    implied = "lower" if margin.higher_is_worse else "higher"
    if given not in (None, implied):
        raise ValueError(
            f"better={given!r} contradicts margin={account.margin:g}, by which {implied} is "
            f"better. If {given} is, give margin={margin.reversed:.4g}."
        )
    return implied


def _labels(account: Account, given: Any) -> dict[str, str]:
    labels = {} if given is None else checked_labels(given)
    # Files of formats 1 and 2 do not list their columns.
    for column in labels.keys() - account.labels.keys() if account.labels else ():
        raise ValueError(
            f"labels names {column!r}, which this analysis does not use."
            + (nearest(column, account.labels) or f" It uses {quoted(list(account.labels))}.")
        )
    return labels


def style_for(
    account: Account,
    *,
    decimals: Any = None,
    p_values: Any = False,
    standardise_by: Any = POOLED,
    better: Any = None,
    labels: Any = None,
) -> Style:
    if decimals is not None and whole_number("decimals", decimals, 0) > _MOST_DECIMALS:
        raise ValueError(f"decimals must be at most {_MOST_DECIMALS}, not {decimals!r}.")
    if not is_flag(p_values):
        raise ValueError(f"p_values must be true or false, not {p_values!r}.")
    return Style(
        None if decimals is None else int(decimals),
        bool(p_values),
        _standardiser(account, standardise_by),
        _better(account, better),
        _labels(account, labels),
    )
