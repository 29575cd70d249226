"""Compiling with numba's disk cache, such that no stale code runs and no failure passes."""

import hashlib
import types
from collections.abc import Callable
from functools import lru_cache, wraps
from importlib.metadata import version
from inspect import getfile
from pathlib import Path
from typing import Any

import numba
from numba.core.caching import FunctionCache
from numba.core.errors import NumbaError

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


def _cached(function: Any, compile: Callable[[bool], Any]) -> Any:
    """`compile(cache)` must compile or load `function`, and not merely wrap it."""
    try:
        return compile(True)
    except NumbaError:
        raise
    except OSError:  # A full disk, or a path that is too long for Windows.
        return compile(False)
    except Exception:  # A damaged file can raise anything as it is unpickled.
        pass
    try:
        FunctionCache(function).flush()
        return compile(True)
    except Exception:  # There is nowhere to write a cache.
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
            guarded, lambda cache: numba.cfunc(signature, cache=cache, error_model="numpy")(guarded)
        )

    return decorate


def cached_jit(function: Any) -> Any:
    """For a function that Python calls."""
    function.__qualname__ += f"_{_digest([function], 0.0)}"

    # numba would read its cache at the first call, where damage could not be told from a bug.
    @lru_cache
    def compiled(signature: tuple[Any, ...]) -> Any:
        options = {"nogil": True, "error_model": "numpy"}
        return _cached(
            function, lambda cache: numba.njit(signature, cache=cache, **options)(function)
        )

    @wraps(function)
    def call(*arguments: Any) -> Any:
        return compiled(tuple(map(numba.typeof, arguments)))(*arguments)

    return call
