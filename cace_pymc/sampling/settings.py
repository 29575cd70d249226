"""How NUTS is run."""

import secrets
from dataclasses import dataclass
from typing import Any

import numpy as np

SAMPLERS = ("nutpie", "pymc", "numpyro", "blackjax")
MAX_TREE_DEPTH = 10
FEWEST_DRAWS = 10


def resolve_seed(random_seed: Any) -> int:
    """A whole number that repeats the run, also when none was given."""
    if random_seed is None:
        return secrets.randbits(31)
    if isinstance(random_seed, np.random.Generator):
        return int(random_seed.integers(2**31))
    return whole_number("random_seed", random_seed, 0)


def whole_number(name: str, value: Any, least: int) -> int:
    if isinstance(value, bool) or not isinstance(value, int | np.integer) or value < least:
        raise ValueError(f"{name} must be a whole number of at least {least}, not {value!r}.")
    if value >= 2**63:
        raise ValueError(f"{name} must be below 2**63.")
    return int(value)


@dataclass(frozen=True)
class Settings:
    draws: int
    tune: int
    chains: int
    target_accept: float
    random_seed: int
    sampler: str
    cores: int | None
    progressbar: bool
    min_tree_depth: int

    def __post_init__(self) -> None:
        for name, least in (("draws", FEWEST_DRAWS), ("tune", 10), ("chains", 1)):
            object.__setattr__(self, name, whole_number(name, getattr(self, name), least))
        if self.cores is not None:
            object.__setattr__(self, "cores", whole_number("cores", self.cores, 1))
        if not 0 < self.target_accept < 1:
            raise ValueError(f"target_accept must lie between 0 and 1, not {self.target_accept!r}.")
        if self.sampler not in SAMPLERS:
            raise ValueError(f"sampler must be one of {', '.join(SAMPLERS)}, not {self.sampler!r}.")
