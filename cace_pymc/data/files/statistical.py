"""Stata, SPSS and SAS files, with their value labels."""

import codecs
import re
import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

from cace_pymc.data.files.display_formats import convert_times
from cace_pymc.data.files.source import Source, numbered_from_one
from cace_pymc.errors import DataError

_MARKS = {
    rb"<stata_dta>|[\x68-\x73][\x01\x02]\x01\x00": "dta",
    rb"\$FL[23]@": "sav",
    rb"HEADER RECORD\*{7}LIB": "xport",
    rb"\x00{12}\xc2\xea\x81\x60": "sas7bdat",
}
_SUFFIXES = {".dta": "dta", ".sav": "sav", ".zsav": "sav", ".por": "por", ".sas7bdat": "sas7bdat"}
_SUFFIXES |= dict.fromkeys((".xpt", ".xpt5", ".xpt8"), "xport")
_USUAL_LEGACY_ENCODINGS = ("cp1252", "latin-1")


def statistical_format(raw: bytes, suffix: str) -> str | None:
    return next(
        (kind for mark, kind in _MARKS.items() if re.match(mark, raw)), _SUFFIXES.get(suffix)
    )


def read_statistical(raw: bytes, kind: str, encoding: str | None, catalogue: Path) -> Source:
    import pyreadstat

    with tempfile.TemporaryDirectory() as folder:
        copy = Path(folder) / "table"
        copy.write_bytes(raw)
        source, meta = _decoded(partial(getattr(pyreadstat, f"read_{kind}"), str(copy)), encoding)
    convert_times(source, kind, meta.original_variable_types)
    source.value_labels = dict(meta.variable_value_labels)
    described = meta.column_names_to_labels.items()
    source.column_labels = {name: text.strip() for name, text in described if (text or "").strip()}
    if kind == "sas7bdat" and catalogue.is_file():
        formats = pyreadstat.read_sas7bcat(str(catalogue))[1].value_labels
        used = meta.variable_to_label.items()
        source.value_labels = {column: formats[name] for column, name in used if name in formats}
        source.files.append(catalogue.resolve())
    source.notes.append("Values that the file itself declares missing are read as missing.")
    return source


def _decoded(read: Callable[..., Any], stated: str | None) -> tuple[Source, Any]:
    """Transport files and old Stata files do not say what their encoding is."""
    from pyreadstat import ReadstatError

    problem: Exception | None = None
    for encoding in [stated] if stated else [None, *_USUAL_LEGACY_ENCODINGS]:
        options = {"encoding": _iconv_name(encoding)} if encoding else {}
        try:
            frame, meta = read(disable_datetime_conversion=True, **options)
        except (UnicodeDecodeError, ReadstatError) as error:
            if isinstance(error, ReadstatError) and not re.search("character|string", str(error)):
                raise
            problem = problem or error
            continue
        source = Source(numbered_from_one(frame))
        if encoding and not stated:
            source.guessed_encoding = encoding
        return source, meta
    raise DataError(
        f"The file's text cannot be decoded ({problem}). Name its encoding in encoding=."
    )


def _iconv_name(encoding: str) -> str:
    try:
        name = codecs.lookup(encoding).name
    except LookupError:
        return encoding
    return name.replace("iso8859", "iso-8859").replace("euc_", "euc-").upper()
