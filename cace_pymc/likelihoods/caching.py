"""Compiling with numba's disk cache, such that no stale code runs and no failure passes."""

import hashlib
import pickle
import types
from collections.abc import Callable
from importlib.metadata import version
from inspect import getfile
from pathlib import Path
from typing import Any

import numba

from cace_pymc.likelihoods.linking import linked

_SHARED = ("abi.py", "arithmetic.py", "caching.py", "lanes.py", "passes.py")
# Placeholders: each copy of `_guarded` is given its own.
_kernel: Any = None
_failure: Any = None


def _guarded(a: Any, b: Any, c: Any, d: Any, e: Any) -> Any:
    # A C function would print the exception, and return zero as if it had succeeded.
    try:
        return _kernel(a, b, c, d, e)
    except Exception:
        return _failure


def _digest(sources: list[Any], failure: float) -> str:
    """numba watches only a function's own file, and not the files whose code it takes in."""
    files = [*map(Path(__file__).with_name, _SHARED), *map(Path, map(getfile, sources))]
    digest = hashlib.sha256(b"".join(file.read_bytes() for file in files))
    digest.update(repr([failure, *map(version, ("numba", "llvmlite", "numpy"))]).encode())
    return digest.hexdigest()[:16]


def _cached(compile: Callable[[bool], Any]) -> Any:
    try:
        return compile(True)
    except (RuntimeError, OSError, EOFError, pickle.UnpicklingError):
        # There is nowhere to write a cache, or it is damaged.
        return compile(False)


def c_function(signature: Any, failure: float, *sources: Any) -> Callable[[Any], Any]:
    """For a function of five arguments. It returns `failure` in place of raising.

    `sources` are any other functions or modules whose code it takes in.
    """

    def decorate(function: Any) -> Any:
        # numba names both cache files and machine code after a function. Two closures of one
        # name, cached by different processes, would otherwise both run the first one loaded.
        name = function.__qualname__ = (
            f"{function.__name__}_{_digest([function, *sources], failure)}"
        )
        kernel = linked()(function)
        names = {"__name__": __name__, "_kernel": kernel, "_failure": failure}
        guarded = types.FunctionType(_guarded.__code__, names)
        guarded.__qualname__ = name
        return _cached(
            lambda cache: numba.cfunc(signature, cache=cache, error_model="numpy")(guarded)
        )

    return decorate


def cached_jit(function: Any) -> Any:
    """For a function that Python calls."""
    function.__qualname__ += f"_{_digest([function], 0.0)}"
    return _cached(lambda cache: numba.njit(cache=cache, nogil=True, error_model="numpy")(function))
