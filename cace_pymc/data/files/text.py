"""Delimited text: its encoding and its separator."""

import codecs
import csv
import io
import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from itertools import islice
from typing import Any

from cace_pymc.data.files.grids import table_in_grid
from cace_pymc.data.files.source import Source
from cace_pymc.errors import DataError

# UTF-32's little-endian mark begins with UTF-16's, so it is tried first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_SEPARATORS = {"\t": "tabs", ";": "semicolons", "|": "bars", ",": "commas"}
_SAMPLE_CHARACTERS = 200_000


def read_text(raw: bytes, encoding: str | None, columns: list[Any] | None) -> Source:
    """Read CSV, TSV and the like, keeping every cell as text."""
    notes: list[str] = []
    text, guess = _decode(raw, encoding, notes)
    text = text.lstrip("\ufeff").rstrip("\x1a")
    if "\0" in text:
        line = text.count("\n", 0, text.index("\0")) + 1
        raise DataError(
            f"Line {line} holds a NUL character, so the file is damaged or is not text. Save it "
            "again as CSV, or give encoding=."
        )
    declared = re.match(r'"?sep=(.)"?[^\w\r\n]*(?=[\r\n])', text)
    if declared:
        text = text[declared.end() :]
    separator = declared[1] if declared else _find_separator(text[:_SAMPLE_CHARACTERS])
    # An unquoted decimal comma on every row would pass for row names, were those not quoted.
    may_name_rows = separator != "," or not re.search(r'[\r\n][^"\r\n]', text[:_SAMPLE_CHARACTERS])
    source = table_in_grid(
        _split(text, separator), columns, is_aligned=separator == " ", may_name_rows=may_name_rows
    )
    if separator != ",":
        names = {**_SEPARATORS, " ": "spaces"}
        notes.append(f"Columns are separated by {names.get(separator, repr(separator))}.")
    return replace(source, notes=notes + source.notes, separator=separator, guessed_encoding=guess)


def _decode(raw: bytes, encoding: str | None, notes: list[str]) -> tuple[str, str | None]:
    """The text, and its encoding if that had to be guessed."""
    stated = encoding or next((name for mark, name in _MARKS if raw.startswith(mark)), None)
    if stated is None and b"\0" not in raw:
        try:
            return raw.decode("utf-8"), None
        except UnicodeDecodeError as error:
            _refuse_mixed_encodings(raw, error.start)
    name = stated or _guess_encoding(raw)
    try:
        text = raw.decode(name)
    except (UnicodeError, LookupError) as error:
        raise DataError(
            f"The file cannot be read as {name} ({error}). Give its encoding in encoding=."
        ) from error
    if stated and codecs.lookup(name).name != "utf-8":
        notes.append(f"The text is read as {name}.")
    return text, None if stated else name


def _refuse_mixed_encodings(raw: bytes, first_bad: int) -> None:
    """One reading of such a file would split a label such as Zürich into two."""
    text = raw.decode("utf-8", errors="replace")
    bad = text.count("\ufffd")
    if len(text) - len(text.encode("ascii", errors="ignore")) - bad > bad:
        line = raw.count(b"\n", 0, first_bad) + 1
        raise DataError(
            f"The file is UTF-8 except for a byte on line {line}. Retype that line, or give "
            "encoding= if the file is in another encoding."
        )


def _guess_encoding(raw: bytes) -> str:
    if b"\0" not in raw and _looks_western(raw):
        return "cp1252"
    from charset_normalizer import from_bytes

    best = from_bytes(raw).best()
    if best is None:
        raise DataError(
            "The file is not text in an encoding that can be recognised. Save it as CSV in "
            "UTF-8, or give encoding=."
        )
    return best.encoding


def _looks_western(raw: bytes) -> bool:
    """Detectors guess badly from a few accents among digits; other scripts come in long runs."""
    return not re.search(rb"[\x81\x8d\x8f\x90\x9d]|[\x80-\xff]{3}", raw)


def _cells(text: str, separator: str, strict: bool) -> Iterator[list[str]]:
    return csv.reader(
        io.StringIO(text, newline=""), delimiter=separator, skipinitialspace=True, strict=strict
    )


def _find_separator(sample: str) -> str:
    """The separator that splits most rows alike. Commas lose ties: they may be decimal marks."""

    def regularity(separator: str) -> float:
        try:
            rows = [row for row in islice(_cells(sample, separator, False), 200) if row]
        except csv.Error:
            return 0
        widths = Counter(len(row) for row in rows if len(row) > 1)
        if not widths:
            return 0
        return (widths.total() + max(widths.values()) / 10) / len(rows)

    scores = {separator: regularity(separator) for separator in _SEPARATORS}
    best = max(scores.values())
    if best < 0.2 and regularity(" ") > 0.9:
        return " "
    return next((s for s, score in scores.items() if score >= 0.9 * best > 0), ",")


def _split(text: str, separator: str) -> list[list[str]]:
    # Strict, because an unclosed quote would otherwise swallow the rows after it.
    padding = re.compile(f'" +(?=[{re.escape(separator)}\r\n]|$)')
    reader = _cells(padding.sub('"', text), separator, True)
    rows: list[list[str]] = []
    try:
        rows.extend(reader)
    except csv.Error as error:
        raise DataError(
            f"Row {len(rows) + 1} cannot be split into cells ({error}). Look there for a "
            "quotation mark that is not closed."
        ) from error
    return rows
