"""A margin of non-inferiority."""

from typing import NamedTuple

from cace_pymc.estimands.keys import Key, scale_of
from cace_pymc.estimands.scales import scale_named


class Margin(NamedTuple):
    size: float
    """A ratio on a scale of ratios, and otherwise a signed distance from no effect."""
    scale: str | None = None
    """None for the outcome's main scale."""

    @classmethod
    def of(cls, size: float | None, scale: str | None) -> "Margin | None":
        return None if size is None else cls(size, scale)

    @property
    def is_ratio(self) -> bool:
        return scale_named(self.scale).is_ratio

    @property
    def higher_is_worse(self) -> bool:
        return self.size > self.is_ratio

    @property
    def harmful_limit(self) -> str:
        return "upper" if self.higher_is_worse else "lower"

    @property
    def reversed(self) -> float:
        """The same size, with the other direction of harm."""
        return 1 / self.size if self.is_ratio else -self.size

    def applies_to(self, key: Key) -> bool:
        return scale_of(key).is_main if self.scale is None else key["scale"] == self.scale

    def boundary(self, key: Key) -> float:
        """The least harmful effect that is inferior."""
        return self.size if self.is_ratio else scale_of(key).null + self.size

    def is_met_by(self, row: Key) -> bool:
        """By an interval, from `lower` to `upper`."""
        beyond = row[self.harmful_limit] - self.boundary(row)
        return bool(beyond < 0 if self.higher_is_worse else beyond > 0)
