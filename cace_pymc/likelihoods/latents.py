"""Latents that were integrated out, drawn afterwards from their distribution given the rest."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar

import numpy as np
import xarray as xr
from xarray.backends import BackendArray
from xarray.core import indexing

from cace_pymc.likelihoods.compiled import Integral
from cace_pymc.parameters.layout import Layout

_CELLS_AT_ONCE = 1_000_000
Found = TypeVar("Found")


class Deferred:
    """Draws of theta whose latents are drawn whenever they are read, and always come out the same.

    Its length and its indices run over the pooled chains.
    """

    def __init__(
        self, layout: Layout, integral: Integral, theta: np.ndarray, seed: int, cores: int | None
    ) -> None:
        self.layout, self._integral, self._seed, self._cores = layout, integral, seed, cores
        self.shape = (*theta.shape[:2], layout.size)
        self.sampled = integral.layout, theta
        self._pooled = theta.reshape(-1, theta.shape[-1])

    def __len__(self) -> int:
        return len(self._pooled)

    def _drawn(self, indices: np.ndarray, needs_latents: bool = True) -> np.ndarray:
        slices, whole = self.layout.slices, np.zeros((len(indices), self.layout.size))
        for name, part in self._integral.layout.slices.items():
            whole[:, slices[name]] = self._pooled[indices, part]
        for index, out in zip(indices, whole, strict=True) if needs_latents else ():
            rng = np.random.default_rng([self._seed, index])
            for name, values in self._integral.draw_latents(self._pooled[index], rng).items():
                out[slices[name]] = values
        return whole

    def _in_parts(self, work: Callable[[np.ndarray], Found], indices: np.ndarray) -> list[Found]:
        parts = -(-len(indices) * self.layout.size // _CELLS_AT_ONCE)
        first, *rest = np.array_split(indices, np.clip(parts, 1, max(len(indices), 1)))
        # Whatever has to be compiled is compiled once, and in this thread.
        found = [work(first)]
        with ThreadPoolExecutor(self._cores or cores()) as pool:
            return found + list(pool.map(work, rest))

    def map(self, work: Callable[[np.ndarray], Found], needs_latents: bool) -> list[Found]:
        """On every draw in order, a few at a time."""
        return self._in_parts(
            lambda part: work(self._drawn(part, needs_latents)), np.arange(len(self))
        )

    def read(self, indices: np.ndarray, columns: Any = slice(None)) -> np.ndarray:
        columns = np.arange(self.layout.size)[columns]
        out = np.empty((len(indices), len(columns)))

        def fill(places: np.ndarray) -> None:
            out[places] = self._drawn(indices[places])[:, columns]

        self._in_parts(fill, np.arange(len(indices)))
        return out

    def __getitem__(self, indices: np.ndarray) -> np.ndarray:
        return self.read(indices)

    def variable(self, name: str) -> xr.Variable:
        """One vector of latents, which xarray draws when it is first read and then keeps."""
        lazy = indexing.MemoryCachedArray(indexing.LazilyIndexedArray(_Latents(self, name)))
        return xr.Variable(("chain", "draw", *self.layout.parameters[name].coords), lazy)


def cores() -> int:
    from joblib import cpu_count

    return int(cpu_count())


class _Latents(BackendArray):
    def __init__(self, draws: Deferred, name: str) -> None:
        self._draws, self._part = draws, draws.layout.slices[name]
        self.shape = (*draws.shape[:2], draws.layout.parameters[name].size)
        self.dtype = np.dtype(float)

    def __getitem__(self, key: Any) -> Any:
        support = indexing.IndexingSupport.OUTER
        return indexing.explicit_indexing_adapter(key, self.shape, support, self._outer)

    def _outer(self, key: tuple[Any, ...]) -> np.ndarray:
        chain, draw, element = (np.arange(n)[k] for n, k in zip(self.shape, key, strict=True))
        indices = np.add.outer(chain * self.shape[1], draw)
        found = self._draws.read(indices.ravel(), np.ravel(self._part.start + element))
        return found.reshape((*indices.shape, *np.shape(element)))


Theta = np.ndarray | Deferred
"""(chain, draw, element)."""


def whole(theta: Theta) -> np.ndarray:
    if isinstance(theta, np.ndarray):
        return theta
    return theta.read(np.arange(len(theta))).reshape(theta.shape)


def by_draw(theta: Theta) -> Theta:
    """With the chains pooled."""
    return theta.reshape(-1, theta.shape[-1]) if isinstance(theta, np.ndarray) else theta


def in_parts(
    theta: Theta, work: Callable[[np.ndarray], Found], needs_latents: bool = True
) -> list[Found]:
    """`work` on (draw, element) parts that make up all the draws."""
    if isinstance(theta, Deferred):
        return theta.map(work, needs_latents)
    parts = -(-theta.size // (2 * _CELLS_AT_ONCE))
    return list(map(work, np.array_split(theta.reshape(-1, theta.shape[-1]), parts)))
