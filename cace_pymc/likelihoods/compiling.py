"""Loading a compiled kernel, and saying so when it has to be compiled first."""

import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any


@contextmanager
def compile_notice(what: str, show: bool = True) -> Iterator[None]:
    """Print one line if numba starts compiling inside the block, rather than using its cache.

    Ctrl-C waits for the compiler's next pass, since LLVM's callbacks would swallow it.
    """
    from numba.core import event

    interrupts: list[int] = []

    class Notice(event.Listener):
        pending = show

        def on_start(self, started: Any) -> None:
            if interrupts:
                raise KeyboardInterrupt
            if self.pending:
                self.pending = False
                print(f"Compiling {what}; later runs reuse it...", file=sys.stderr, flush=True)

        def on_end(self, ended: Any) -> None:
            pass

    defers = (
        threading.current_thread() is threading.main_thread()
        and signal.getsignal(signal.SIGINT) is signal.default_int_handler
    )
    if defers:
        signal.signal(signal.SIGINT, lambda number, frame: interrupts.append(number))
    try:
        with event.install_listener("numba:run_pass", Notice()):
            yield
    finally:
        if defers:
            signal.signal(signal.SIGINT, signal.default_int_handler)
    if interrupts:
        raise KeyboardInterrupt
