"""A progress bar for work that turns out to be long."""

import math
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from importlib.util import find_spec
from typing import Any

_PATIENCE_IN_SECONDS = 3.0
_IS_SHOWN = ContextVar("is_shown", default=True)


@contextmanager
def showing_progress(is_wanted: bool) -> Iterator[None]:
    token = _IS_SHOWN.set(is_wanted and _IS_SHOWN.get())
    try:
        yield
    finally:
        _IS_SHOWN.reset(token)


def console() -> Any:
    """Without ipywidgets, rich's notebook display shows a warning in place of a bar."""
    from rich.console import Console

    return Console(stderr=True, force_jupyter=None if find_spec("ipywidgets") else False)


def watched(items: Sequence[Any] | Any, doing: str) -> Iterator[Any]:
    """The items in turn; after a few seconds, with a bar on stderr."""
    start = time.monotonic() if _IS_SHOWN.get() else math.inf
    for done, item in enumerate(items):
        if time.monotonic() - start > _PATIENCE_IN_SECONDS:
            from rich.progress import track

            yield from track(items[done:], doing, console=console())
            return
        yield item
