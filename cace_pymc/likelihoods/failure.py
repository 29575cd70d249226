"""The ways in which compiled code can fail."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager

from cace_pymc.errors import first_lines

RAISED = sys.float_info.max
"""What a kernel returns if it raised an exception."""


class KernelUnavailable(RuntimeError):
    """The fast route leans on private parts of numba and nutpie, and here one of them failed."""


@contextmanager
def needing(what: str, errors: tuple[type[Exception], ...] = (Exception,)) -> Iterator[None]:
    try:
        yield
    except (KernelUnavailable, MemoryError):
        raise
    except errors as error:
        cause = f"{type(error).__name__}: {first_lines(error)}"
        raise KernelUnavailable(f"{what} does not work here ({cause}).") from error
