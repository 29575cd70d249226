"""The true values that a study's estimates are judged against."""

from collections.abc import Iterable, Mapping
from numbers import Real
from typing import Any

Row = dict[str, Any]


def as_truths(truth: Any) -> list[Row]:
    """A number is the truth of every CACE."""
    if isinstance(truth, Real):
        return [{"estimand": "CACE", "value": float(truth)}]
    truths = list(truth) if isinstance(truth, Iterable) else [truth]
    if not all(isinstance(one, Mapping) and "value" in one for one in truths):
        raise ValueError(
            "truth must be the true CACE, or a list of dicts that each have a value, such as "
            f'[{{"estimand": "CACE", "time": 1, "value": 10}}], not {truth!r}.'
        )
    return truths


def truth_of(row: Row, truths: list[Row]) -> float | None:
    """The first truth whose keys all match. Without a scale it is a difference."""
    for truth in truths:
        wanted = {"scale": row["scale"] and "difference"} | truth
        if all(row.get(name) == value for name, value in wanted.items() if name != "value"):
            return float(truth["value"])
    return None


def unmatched(truths: list[Row], rows: list[Row]) -> list[Row]:
    return [truth for truth in truths if all(truth_of(row, [truth]) is None for row in rows)]
