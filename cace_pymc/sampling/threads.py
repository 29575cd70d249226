"""Holding BLAS to one thread, so that its sums round alike on any number of cores."""

from functools import cache
from typing import Any


@cache
def _controller() -> Any:
    """Finding the libraries takes milliseconds. SciPy loads its own only when it is imported."""
    import scipy.linalg  # noqa: F401
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


def one_thread() -> Any:
    return _controller().limit(limits=1)
