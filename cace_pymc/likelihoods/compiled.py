"""Calling a kernel from Python."""

import ctypes
from abc import ABC, abstractmethod
from functools import cached_property
from importlib import import_module
from typing import Any

import numpy as np

from cace_pymc.likelihoods.failure import RAISED, needing
from cace_pymc.parameters.layout import Layout

_CALL = ctypes.CFUNCTYPE(ctypes.c_double, *[ctypes.c_void_p] * 3, ctypes.c_int64, ctypes.c_void_p)


def call(
    address: int, packed: Any, theta: np.ndarray, gradient: np.ndarray, detail: np.ndarray | None
) -> float:
    theta = np.ascontiguousarray(theta, dtype=float)
    pointers = theta.ctypes.data, gradient.ctypes.data, packed.table.ctypes.data
    value = _CALL(address)(*pointers, *((0, None) if detail is None else (1, detail.ctypes.data)))
    if value == RAISED:
        raise RuntimeError("The compiled likelihood failed, perhaps for lack of memory.")
    return value


class Compiled(ABC):
    """A log-likelihood that the sampler can call. `theta` is a vector laid out by `layout`."""

    kernel_module: str
    layout: Layout
    folded: tuple[str, ...] = ()
    """Sds that may be near zero, where the log scale has a long tail. The sampler lets them change
    sign, which the likelihood does not notice."""
    needs_low_rank = False
    """Whether a mass matrix that learns correlations pays, even with many parameters."""
    is_near_normal = False
    """Whether the curvature at the mode is a good guide for the sampler, and worth finding."""

    @abstractmethod
    def kernel_data(self) -> dict[str, Any]:
        """The fields of the kernel's `Data`, but for its `at_<parameter>` offsets."""

    @cached_property
    def kernel(self) -> tuple[int, Any]:
        """The compiled kernel's address, and the packed data it reads."""
        with needing("The compiled likelihood"):
            module = import_module(self.kernel_module)
        return module.log_likelihood.address, self._packed(module.Data)

    def _packed(self, schema: Any, **more: Any) -> Any:
        from cace_pymc.likelihoods.abi import Packed

        names = [name for name in schema._fields if name.startswith("at_")]
        offsets = {name: self.layout.offset(name.removeprefix("at_")) for name in names}
        return Packed(schema, offsets | self.kernel_data() | more)

    def __getstate__(self) -> dict[str, Any]:
        # Addresses and compiled functions mean nothing in another process.
        own = vars(self).items()
        return {
            k: v for k, v in own if not isinstance(getattr(type(self), k, None), cached_property)
        }

    def _call(self, theta: np.ndarray, detail: np.ndarray | None) -> tuple[float, np.ndarray]:
        gradient = np.zeros(self.layout.size)
        return call(*self.kernel, np.reshape(theta, gradient.shape), gradient, detail), gradient

    def value_and_gradient(self, theta: np.ndarray) -> tuple[float, np.ndarray]:
        return self._call(theta, None)


class Integral(Compiled):
    """A likelihood with some standard normal latents integrated out, on an even grid.

    The trapezoid rule converges very fast for such smooth, bell-shaped integrands. It also gives
    continuous draws of the latents: pick a node by its weight, from a grid shifted at random.
    """

    description: str
    fixed_tree_depth: int | None = None
    """As in `Analysis`, for any latents that are left."""
    can_defer = False
    """Whether its latents are vectors, which can be drawn when they are first read."""

    def __init__(self, whole: Layout, *latents: str) -> None:
        self.layout = Layout(p for name, p in whole.parameters.items() if name not in latents)

    @abstractmethod
    def draw_latents(self, theta: np.ndarray, rng: np.random.Generator) -> dict[str, np.ndarray]:
        """From their distribution given theta and the data."""


def even_grid(nodes: int, spacing: float) -> np.ndarray:
    return spacing * (np.arange(nodes) - (nodes - 1) / 2)
