"""How NUTS is run."""

import secrets
from dataclasses import dataclass
from importlib.util import find_spec
from typing import Any

import numpy as np

from cace_pymc.errors import whole_number

SAMPLERS = ("nutpie", "pymc", "numpyro", "blackjax")
FIT_OPTIONS = ("draws", "tune", "chains", "target_accept", "sampler", "cores")
MAX_TREE_DEPTH = 10
FEWEST_DRAWS = 10


def resolve_seed(random_seed: Any) -> int:
    """A whole number that repeats the run, also when none was given."""
    if random_seed is None:
        return secrets.randbits(31)
    if isinstance(random_seed, np.random.Generator):
        return int(random_seed.integers(2**31))
    return whole_number("random_seed", random_seed, 0)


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
    fixed_tree_depth: int | None

    def __post_init__(self) -> None:
        for name, least in (("draws", FEWEST_DRAWS), ("tune", 10), ("chains", 1)):
            object.__setattr__(self, name, whole_number(name, getattr(self, name), least))
        if self.cores is not None:
            object.__setattr__(self, "cores", whole_number("cores", self.cores, 1))
        if not (isinstance(self.target_accept, float) and 0 < self.target_accept < 1):
            raise ValueError(f"target_accept must lie between 0 and 1, not {self.target_accept!r}.")
        if self.sampler not in SAMPLERS:
            raise ValueError(f"sampler must be one of {', '.join(SAMPLERS)}, not {self.sampler!r}.")
        if find_spec(self.sampler) is None:
            raise ImportError(f"This sampler needs its own package: pip install {self.sampler}")
