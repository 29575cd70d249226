"""The `cace-pymc` command. Nothing heavy is imported until the arguments have been read."""

import sys
import warnings
from collections.abc import Sequence
from typing import Any

from cace_pymc.cli.advice import in_flags
from cace_pymc.cli.arguments import make_parser

BAD_INPUT, FAILED_DIAGNOSTICS, INTERRUPTED = 2, 3, 130


def main(argv: Sequence[str] | None = None) -> int:
    arguments = make_parser().parse_args(argv)
    # A plan is written in the library's own keywords.
    reworded = str if arguments.command == "run" else in_flags

    def show_warning(message: Warning | str, *details: Any, **more: Any) -> None:
        print(f"Warning: {reworded(str(message))}", file=sys.stderr)

    for stream in (sys.stdout, sys.stderr):
        # A label that the terminal cannot show must not lose the table.
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")
    try:
        with warnings.catch_warnings():
            warnings.showwarning = show_warning
            from cace_pymc.cli import commands, plans
            from cace_pymc.results.progress import showing_progress

            module = plans if arguments.command in ("run", "init") else commands
            with showing_progress(not getattr(arguments, "quiet", False)):
                passed = getattr(module, arguments.command)(arguments)
    except KeyboardInterrupt:
        print("Interrupted.", file=sys.stderr)
        return INTERRUPTED
    except BrokenPipeError:
        return 1
    except (ValueError, OSError, ImportError) as error:
        print(f"Error: {reworded(str(error))}", file=sys.stderr)
        return BAD_INPUT
    return FAILED_DIAGNOSTICS if not passed and arguments.strict else 0
