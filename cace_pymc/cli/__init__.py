"""The `cace-pymc` command. Nothing heavy is imported until the arguments have been read."""

import sys
import warnings
from collections.abc import Sequence
from typing import Any

from cace_pymc.cli.advice import in_flags
from cace_pymc.cli.arguments import make_parser

BAD_INPUT, FAILED_DIAGNOSTICS, INTERRUPTED = 2, 3, 130


def _show_warning(message: Warning | str, *details: Any, **more: Any) -> None:
    print(f"Warning: {in_flags(str(message))}", file=sys.stderr)


def main(argv: Sequence[str] | None = None) -> int:
    arguments = make_parser().parse_args(argv)
    for stream in (sys.stdout, sys.stderr):
        # A label that the terminal cannot show must not lose the table.
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")
    try:
        with warnings.catch_warnings():
            warnings.showwarning = _show_warning
            from cace_pymc.cli import commands

            passed = getattr(commands, arguments.command)(arguments)
    except KeyboardInterrupt:
        print("Interrupted.", file=sys.stderr)
        return INTERRUPTED
    except BrokenPipeError:
        return 1
    except (ValueError, OSError, ImportError) as error:
        print(f"Error: {in_flags(str(error))}", file=sys.stderr)
        return BAD_INPUT
    return FAILED_DIAGNOSTICS if not passed and arguments.strict else 0
