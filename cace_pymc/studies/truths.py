"""The true values that a study's estimates are judged against."""

from collections.abc import Iterable, Iterator, Mapping
from numbers import Real
from typing import Any

from cace_pymc.estimands.keys import EFFECT_KEYS
from cace_pymc.estimands.kinds import ESTIMANDS

Row = dict[str, Any]


def as_truths(truth: Any, target: str = "CACE") -> list[Row]:
    if isinstance(truth, Real):
        truth = [{"value": float(truth)}]
    truths = list(truth) if isinstance(truth, Iterable) else [truth]
    if not all(isinstance(one, Mapping) and "value" in one for one in truths):
        raise ValueError(
            "truth must be the true CACE, or a list of dicts that each have a value, such as "
            f'[{{"estimand": "CACE", "time": 1, "value": 10}}], not {truth!r}.'
        )
    return [{"estimand": target, **one} for one in truths]


def matching(rows: list[Row], truths: list[Row]) -> Iterator[Row | None]:
    """Each row's truth: of those that fit it, the first with the most keys."""
    for row, required in zip(rows, _keys_to_name(rows), strict=True):
        fitting = [
            truth
            for truth in truths
            if required <= truth.keys()
            if all(row.get(name) == value for name, value in truth.items() if name != "value")
        ]
        yield max(fitting, key=len, default=None)


def _keys_to_name(rows: list[Row]) -> Iterator[set[str]]:
    """The truth of an overall effect says nothing of a subgroup, a ratio or a head-to-head."""
    of_arms = [name for name, own in ESTIMANDS.items() if own.is_itt]
    control = next((row["reference"] for row in rows if row["estimand"] in of_arms), None)
    # A pooled effect is listed before those of its single strata.
    broadest: dict[tuple[Any, ...], Any] = {}
    for row in rows:
        contrast = tuple(row[name] for name in EFFECT_KEYS if name != "stratum")
        usual = {"scale": "difference", "group": None, "reference": control}
        usual["stratum"] = broadest.setdefault(contrast, row["stratum"])
        yield {name for name, value in usual.items() if row[name] not in (None, value)}


def unused(truths: list[Row], replicates: list[list[Row]]) -> list[Row]:
    used = {id(truth) for rows in replicates for truth in matching(rows, truths)}
    return [truth for truth in truths if id(truth) not in used]
