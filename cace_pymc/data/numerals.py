"""Numbers written as text, with either decimal mark and any thousands separator."""

import re
from collections.abc import Callable, Iterable, Sequence

import numpy as np

from cace_pymc.errors import DataError

UsualMark = Callable[[str, bool], str | None]


def _pattern(decimal: str, thousands: str) -> re.Pattern[str]:
    grouped = rf"[1-9]\d{{0,2}}(?:[{thousands} '\u2019]\d{{3}})+|[1-9]\d?(?:,\d\d)+,\d{{3}}(?!,)"
    digits = rf"(?:(?:{grouped}|\d+)(?:[{decimal}]\d*)?|[{decimal}]\d+)"
    return re.compile(rf"[-+\u2212]?(?:{digits}(?:e[-+]?\d+)?|inf|infinity)", re.IGNORECASE)


_NUMBER = {".": _pattern(".", ","), ",": _pattern(",", ".")}
_PLAIN = {
    ".": str.maketrans("\u2212", "-", ", '\u2019"),
    ",": str.maketrans("\u2212,", "-.", ". '\u2019"),
}


def is_number(cell: object) -> bool:
    if not isinstance(cell, str):
        return isinstance(cell, int | float)
    return any(number.fullmatch(cell.strip()) for number in _NUMBER.values())


def looks_like_lists(texts: Sequence[str]) -> bool:
    """Such as 1,2 and 2,3: always rising, and not just the halves of a scale."""
    parts = [re.fullmatch(r"([1-9]\d?),([1-9]\d?)", text) for text in texts]
    pairs = [(int(part[1]), int(part[2])) for part in parts if part]
    is_rising = len(pairs) == len(texts) and all(first < second for first, second in pairs)
    return is_rising and not {second for _, second in pairs} <= {25, 5, 50, 75}


def marks_shown(texts: Iterable[str]) -> dict[str, str]:
    """An example of each decimal mark among the texts that are a number in only one way."""
    shown: dict[str, str] = {}
    for text in texts:
        if "." in text or "," in text:
            fitting = [mark for mark, number in _NUMBER.items() if number.fullmatch(text)]
            if len(fitting) == 1:
                shown.setdefault(fitting[0], text)
    return shown


def parse_numbers(
    texts: Sequence[str], name: str, stated: str | None, usual_mark: UsualMark
) -> tuple[np.ndarray, str]:
    """Each text's value (NaN if it is not a number) and the decimal mark that was used.

    `usual_mark` settles a value like 1,234 when nothing else in its own column does.
    """
    mark = stated or _decimal_mark(texts, name, usual_mark)
    if mark == "." and "_" not in "".join(texts):
        try:
            return np.array(list(map(float, texts)), dtype=float), mark
        except ValueError:
            pass
    number, plain = _NUMBER[mark], _PLAIN[mark]
    values = [float(t.translate(plain)) if number.fullmatch(t) else np.nan for t in texts]
    return np.array(values, dtype=float), mark


def _decimal_mark(texts: Sequence[str], name: str, usual_mark: UsualMark) -> str:
    joined = "".join(texts)
    if "," not in joined and ("." not in joined or any(marks_shown([text]) for text in texts)):
        return "."
    shown = marks_shown(texts)
    if len(shown) == 2:
        raise DataError(
            f"Column {name!r} mixes decimal marks, as in {shown['.']!r} and {shown[',']!r}. "
            "Write all its numbers in one way."
        )
    if shown:
        return next(iter(shown))
    either = next((t for t in texts if ("." in t or "," in t) and _NUMBER["."].fullmatch(t)), None)
    if either is None:
        return "."
    # 950 beside 1.234 suggests thousands, since decimals would be written 950.000.
    mark = usual_mark(either, any(re.fullmatch(r"-?\d{3}", text) for text in texts))
    if mark is None:
        raise DataError(
            f"In column {name!r}, {either!r} could have a decimal mark or a thousands separator. "
            'Give decimal="." or decimal=",".'
        )
    return mark
