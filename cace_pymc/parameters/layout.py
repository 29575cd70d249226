"""Named parameters laid end to end in one vector.

Three scales appear. *Natural* values are what priors and users speak of (an sd, a risk). *Theta*
holds their links (log sd, logit risk), which the likelihoods read. The sampler moves on
(theta - start) / unit, so that it behaves the same whatever the units of the data.
"""

import itertools
import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from scipy.special import expit, logit, softmax

from cace_pymc.parameters.priors import FAMILIES, LOG_KERNELS, Prior, as_prior, choices

_SUPPORT = {
    "identity": "real",
    "log": "positive",
    "half_log": "positive",  # a variance whose theta is the log of its square root
    "logit": "probability",
    "simplex": "simplex",  # theta holds log odds against the first element
}


@dataclass(frozen=True, eq=False)
class Parameter:
    name: str
    meaning: str
    prior: Prior
    coords: Mapping[str, Sequence[Any]] = field(default_factory=dict)
    link: str = "identity"
    start: Any = 0.0
    unit: Any = 1.0
    latent: bool = False
    """One value per person or cluster: left out of tables and of shared files."""

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(len(labels) for labels in self.coords.values())

    @property
    def free_shape(self) -> tuple[int, ...]:
        return (self.shape[0] - 1,) if self.link == "simplex" else self.shape

    @property
    def size(self) -> int:
        return math.prod(self.free_shape)

    def labels(self) -> list[str]:
        return element_labels(self.name, self.coords.values())

    def to_natural(self, theta: np.ndarray) -> np.ndarray:
        if self.link == "simplex":
            return softmax(np.insert(theta, 0, 0.0, axis=-1), axis=-1)
        if self.link == "logit":
            return expit(theta)
        if self.link == "identity":
            return theta
        return np.exp(theta if self.link == "log" else 2 * theta)

    def to_theta(self, natural: np.ndarray) -> np.ndarray:
        if self.link == "identity":
            return natural
        # A draw can round to the edge of its support.
        natural = np.maximum(natural, np.finfo(float).tiny)
        if self.link == "simplex":
            return np.log(natural[..., 1:]) - np.log(natural[..., :1])
        if self.link == "logit":
            return logit(np.minimum(natural, 1 - np.finfo(float).epsneg))
        return np.log(natural) / (1 if self.link == "log" else 2)

    def with_prior(self, given: Any) -> "Parameter":
        prior = as_prior(given)
        support = _SUPPORT[self.link]
        if FAMILIES[prior.family].support != support:
            fitting = [name for name, family in FAMILIES.items() if family.support == support]
            raise ValueError(
                f"A {prior.family} prior does not suit {self.name!r} ({self.meaning}). "
                f"Use one of: {', '.join(fitting)}."
            )
        for name, value in prior.arguments.items():
            try:
                np.broadcast_to(value, self.shape)
            except ValueError:
                raise ValueError(
                    f"{name} in the prior for {self.name!r} has shape {value.shape}. Give one "
                    f"number, or shape {self.shape} for {', '.join(self.labels())}."
                ) from None
        return replace(self, prior=prior)


def element_labels(name: str, coords: Iterable[Sequence[Any]]) -> list[str]:
    cells = itertools.product(*coords)
    return [f"{name}[{', '.join(map(str, cell))}]" if cell else name for cell in cells]


class Layout:
    """A model's parameters. Those with no free element are left out."""

    def __init__(self, parameters: Iterable[Parameter], priors: Any = None) -> None:
        self.parameters = {p.name: p for p in parameters if p.size}
        for name, given in (priors if isinstance(priors, Mapping) else {}).items():
            if name not in self.adjustable:
                raise ValueError(
                    f"priors names {name!r}, which is not a parameter of this model. "
                    + choices(name, self.adjustable)
                )
            self.parameters[name] = self.parameters[name].with_prior(given)
        self.slices: dict[str, slice] = {}
        self.size = 0
        for name, parameter in self.parameters.items():
            self.slices[name] = slice(self.size, self.size + parameter.size)
            self.size += parameter.size
        self.start, self.unit = self._spread("start"), self._spread("unit")

    def _spread(self, setting: str) -> np.ndarray:
        return np.concatenate(
            [
                np.broadcast_to(getattr(p, setting), p.free_shape).ravel()
                for p in self.parameters.values()
            ],
            dtype=float,
        )

    @property
    def adjustable(self) -> dict[str, Parameter]:
        return {name: p for name, p in self.parameters.items() if not p.latent}

    @property
    def coords(self) -> dict[str, list[Any]]:
        return {d: list(v) for p in self.parameters.values() for d, v in p.coords.items()}

    def offset(self, name: str) -> int:
        """Where a parameter starts in theta; -1 if the model has none."""
        return self.slices[name].start if name in self.slices else -1

    def split(self, theta: np.ndarray) -> dict[str, np.ndarray]:
        return {
            name: theta[..., self.slices[name]].reshape(theta.shape[:-1] + p.free_shape)
            for name, p in self.parameters.items()
        }

    def to_natural(self, theta: np.ndarray) -> dict[str, np.ndarray]:
        return {k: self.parameters[k].to_natural(v) for k, v in self.split(theta).items()}

    def to_theta(self, natural: Mapping[str, Any]) -> np.ndarray:
        blocks = []
        for name, p in self.parameters.items():
            value = np.asarray(natural[name], dtype=float)
            batch = value.shape[: value.ndim - len(p.shape)]
            blocks.append(p.to_theta(value).reshape(*batch, p.size))
        return np.concatenate(blocks, axis=-1)

    def log_prior(self, theta: np.ndarray, names: Iterable[str] | None = None) -> np.ndarray:
        """For each (draw, element) row: the adjustable priors' log density, less a constant."""
        values, total = self.split(theta), np.zeros(len(theta))
        for name in self.adjustable if names is None else names:
            p = self.parameters[name]
            terms = LOG_KERNELS[p.prior.family](
                p.to_natural(values[name]), *p.prior.arguments.values()
            )
            total += terms.reshape(len(theta), -1).sum(axis=1)
        return total

    def draw_prior(self, draws: int, rng: np.random.Generator) -> np.ndarray:
        """Theta for `draws` independent draws from the prior."""
        return self.to_theta(
            {
                name: FAMILIES[p.prior.family].draw(
                    rng, (draws, *p.shape), *p.prior.arguments.values()
                )
                for name, p in self.parameters.items()
            }
        )
