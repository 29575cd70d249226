"""The errors and warnings that users can catch."""

import re
import warnings
from numbers import Integral
from pathlib import Path
from sys import _getframe
from typing import Any

_PACKAGE = str(Path(__file__).parent)
_LONGEST_MESSAGE = 1000


class DataError(ValueError):
    """The data, or a saved fit, cannot be used as given."""


class DataWarning(UserWarning):
    """The data were used, but something in them looks like a mistake."""


class DiagnosticsWarning(UserWarning):
    """A fit failed a diagnostic, so its numbers should not be reported as they stand."""


def warn(message: str, category: type[Warning]) -> None:
    """Warn at the user's own line, however deep in the package the cause was found."""
    level, frame = 1, _getframe()
    while frame.f_back is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        level, frame = level + 1, frame.f_back
    warnings.warn(message, category, stacklevel=level)


def first_lines(error: BaseException) -> str:
    """An error's message on one line, without the backtrace that a library may add."""
    message = re.split(r"stack backtrace:|Traceback \(most recent", str(error), flags=re.I)[0]
    return " ".join(message.split())[:_LONGEST_MESSAGE]


def check_prob(prob: float) -> None:
    if not 0 < prob < 1:
        raise ValueError(f"prob must be between 0 and 1, such as 0.95, not {prob!r}.")


def whole_number(name: str, value: Any, least: int) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise ValueError(f"{name} must be a whole number of at least {least}, not {value!r}.")
    if int(value) >= 2**63:
        raise ValueError(f"{name} must be below 2**63.")
    return int(value)
