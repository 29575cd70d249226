"""Loading a compiled kernel, and saying so when it has to be compiled first."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any


@contextmanager
def compile_notice(what: str, show: bool = True) -> Iterator[None]:
    """Print one line if numba starts compiling inside the block, rather than using its cache."""
    from numba.core import event

    class Notice(event.Listener):
        pending = show

        def on_start(self, started: Any) -> None:
            if self.pending:
                self.pending = False
                print(f"Compiling {what}; later runs reuse it...", file=sys.stderr, flush=True)

        def on_end(self, ended: Any) -> None:
            pass

    with event.install_listener("numba:run_pass", Notice()):
        yield
