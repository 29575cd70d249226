"""What a report calls a column, and its unit."""

import re
from collections.abc import Mapping
from typing import Any, NamedTuple

_WITH_UNIT = re.compile(r"(.*\S)\s*\[([^\[\]]+)\]", re.DOTALL)
_COMMON_UNITS = "minutes|hours|days|weeks|months|years|kg|g|cm|mm|mmHg|mmol/L|mg/dL|points"
# Round brackets often hold something else, as in "Depression (PHQ-9)".
_WITH_COMMON_UNIT = re.compile(rf"(.*[^\s,])(?:\s*\(|, | in )({_COMMON_UNITS})\)?", re.DOTALL)


class Labelled(NamedTuple):
    name: str
    unit: str = ""

    @classmethod
    def of(cls, text: str) -> "Labelled":
        """From "Weight [kg]", or for a common unit "Weight (kg)"."""
        common = _WITH_COMMON_UNIT.fullmatch(text)
        is_whole = common and common[1].count("(") == common[1].count(")")
        parts = _WITH_UNIT.fullmatch(text) or (common if is_whole else None)
        return cls(parts[1], parts[2].strip()) if parts else cls(text)

    @property
    def heading(self) -> str:
        return self.name + f", {self.unit}" * bool(self.unit)


def checked_labels(given: Any) -> dict[str, str]:
    """A name and a unit that came as a pair are joined, as "Weight [kg]"."""
    example = 'as in {"wt6": "Weight [kg]"}'
    if not isinstance(given, Mapping):
        raise TypeError(f"labels must be a dict of column to label, {example}, not {given!r}.")
    labels = {}
    for column, label in given.items():
        parts = list(label) if isinstance(label, list | tuple) else [label]
        if len(parts) not in (1, 2) or not all(isinstance(p, str) and p.strip() for p in parts):
            raise ValueError(f"The label of {column!r} must be text, {example}, not {label!r}.")
        labels[column] = parts[0].strip() + "".join(f" [{unit}]" for unit in parts[1:])
    return labels
