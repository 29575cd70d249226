"""Choosing a reader for a file, by its content where that tells."""

import importlib
import io
import re
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from cace_pymc.data.files.containers import unwrapped
from cace_pymc.data.files.r import R_MARK, read_r
from cace_pymc.data.files.source import Source, numbered_from_one
from cace_pymc.data.files.statistical import read_statistical, statistical_format
from cace_pymc.data.files.text import read_text
from cace_pymc.data.files.workbooks import read_workbook
from cace_pymc.errors import DataError
from cace_pymc.words import nearest

_UNSUPPORTED = {".json", ".ods", ".pkl", ".numbers", ".xlsb"}
_EXCEL_ENGINES = {b"PK\x03\x04": "openpyxl", b"\xd0\xcf\x11\xe0": "xlrd"}


def read_file(path: Path, options: dict[str, Any]) -> Source:
    """Read a local file of any supported format."""
    if not path.is_file():
        if path.is_dir():
            raise DataError(f"{path} is a folder. Give the path of a data file.")
        beside = [entry.name for entry in path.parent.glob("*")]
        raise DataError(f"There is no file {path}.{nearest(path.name, beside)}")
    try:
        source = _read(path, options)
    except (DataError, MemoryError):
        raise
    except Exception as error:  # Each format's library has its own errors for a damaged file.
        raise DataError(f"{path.name} cannot be read: {error}") from error
    source.files.append(path.resolve())
    return source


def _read(path: Path, options: dict[str, Any]) -> Source:
    raw, name = path.read_bytes(), path.name
    if path.suffix.lower() not in _UNSUPPORTED:
        raw, name = unwrapped(raw, name)
    suffix, encoding = Path(name).suffix.lower(), options.get("encoding")
    if suffix in _UNSUPPORTED:
        raise DataError(f"{suffix} files are not read. Save the table as CSV, Excel or Parquet.")
    # Exports are often text named .xls, or workbooks named .csv.
    if raw[:4] in _EXCEL_ENGINES:
        _require(_EXCEL_ENGINES[raw[:4]], "excel")
        engine = _EXCEL_ENGINES[raw[:4]]
        source = read_workbook(raw, engine, options.get("sheet"), options.get("columns"))
        return replace(source, has_sheets=True)
    if re.match(R_MARK, raw) or suffix in (".rds", ".rda", ".rdata"):
        return replace(read_r(raw, options.get("sheet"), encoding), has_sheets=True)
    if kind := statistical_format(raw, suffix):
        _require("pyreadstat", "stats")
        return read_statistical(raw, kind, encoding, path.with_name(name).with_suffix(".sas7bcat"))
    if raw.startswith((b"PAR1", b"ARROW1")) or suffix == ".parquet":
        return _read_arrow(raw)
    return read_text(raw, encoding, options.get("columns"))


def _require(library: str, extra: str) -> None:
    try:
        importlib.import_module(library)
    except ImportError as error:
        raise DataError(
            f"Reading this file needs {library}, from the {extra!r} extra: pip install {library}"
        ) from error


def _read_arrow(raw: bytes) -> Source:
    from pyarrow import feather, parquet

    table = (feather if raw.startswith(b"ARROW1") else parquet).read_table(io.BytesIO(raw))
    try:
        return Source(numbered_from_one(table.to_pandas()))
    except (ValueError, OverflowError, NotImplementedError):
        source = Source(pd.DataFrame(index=pd.RangeIndex(1, len(table) + 1)))
    for name, column in zip(table.column_names, table.columns, strict=True):
        try:
            source.frame[name] = column.to_pandas().array
        except (ValueError, OverflowError, NotImplementedError) as error:
            source.frame[name], source.unreadable[name] = None, str(error)
    return source
