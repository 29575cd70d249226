"""A progress bar for work that turns out to be long."""

import time
from collections.abc import Iterator, Sequence
from typing import Any

_PATIENCE_IN_SECONDS = 3.0


def watched(items: Sequence[Any] | Any, doing: str) -> Iterator[Any]:
    """The items in turn; after a few seconds, with a bar on stderr."""
    start = time.monotonic()
    for done, item in enumerate(items):
        if time.monotonic() - start > _PATIENCE_IN_SECONDS:
            from rich.console import Console
            from rich.progress import track

            yield from track(items[done:], doing, console=Console(stderr=True))
            return
        yield item
