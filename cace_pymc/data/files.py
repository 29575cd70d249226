"""Choosing a reader for a file."""

import bz2
import gzip
import importlib
import lzma
from pathlib import Path
from typing import Any

import pandas as pd

from cace_pymc.data.source import Source
from cace_pymc.data.text_files import read_text
from cace_pymc.data.words import nearest
from cace_pymc.data.workbooks import read_workbook
from cace_pymc.errors import DataError

_STATISTICAL = {
    ".dta": "read_dta",
    ".sav": "read_sav",
    ".zsav": "read_sav",
    ".por": "read_por",
    ".sas7bdat": "read_sas7bdat",
    ".xpt": "read_xport",
}
_COMPRESSED: dict[str, Any] = {".gz": gzip, ".bz2": bz2, ".xz": lzma}
_UNSUPPORTED = {".rds", ".rda", ".rdata", ".json", ".ods", ".zip", ".pkl", ".numbers", ".xlsb"}
_EXCEL_ENGINES = {b"PK\x03\x04": "openpyxl", b"\xd0\xcf\x11\xe0": "xlrd"}


def read_file(path: Path, options: dict[str, Any]) -> Source:
    """Read a local file of any supported format."""
    if not path.is_file():
        if path.is_dir():
            raise DataError(f"{path} is a folder. Give the path of a data file.")
        beside = [entry.name for entry in path.parent.glob("*")]
        raise DataError(f"There is no file {path}.{nearest(path.name, beside)}")
    try:
        return _read(path, options)
    except (DataError, MemoryError):
        raise
    except Exception as error:  # Each format's library has its own errors for a damaged file.
        raise DataError(f"{path.name} cannot be read: {error}") from error


def _read(path: Path, options: dict[str, Any]) -> Source:
    suffix = path.suffix.lower()
    if suffix in _UNSUPPORTED:
        raise DataError(f"{suffix} files are not read. Save the table as CSV, Excel or Parquet.")
    if suffix in _STATISTICAL:
        return _read_statistical(path, _STATISTICAL[suffix], options.get("encoding"))
    raw = path.read_bytes()
    if suffix in _COMPRESSED:
        raw = _COMPRESSED[suffix].decompress(raw)
    # By content, since exports are often text named .xls or workbooks named .csv.
    if raw[:4] in _EXCEL_ENGINES:
        _require(_EXCEL_ENGINES[raw[:4]], "excel")
        return read_workbook(raw, _EXCEL_ENGINES[raw[:4]], options.get("sheet"))
    if raw.startswith(b"PAR1") or suffix == ".parquet":
        return Source(_numbered_from_one(pd.read_parquet(path)))
    if raw.startswith(b"ARROW1"):
        return Source(_numbered_from_one(pd.read_feather(path)))
    return read_text(raw, options.get("encoding"))


def _require(library: str, extra: str) -> Any:
    try:
        return importlib.import_module(library)
    except ImportError as error:
        raise DataError(
            f"Reading this file needs {library}, from the {extra!r} extra: pip install {library}"
        ) from error


def _numbered_from_one(frame: pd.DataFrame) -> pd.DataFrame:
    if frame.index.names == [None]:
        frame.index = pd.RangeIndex(1, len(frame) + 1)
    return frame


def _read_statistical(path: Path, function: str, encoding: str | None) -> Source:
    read = getattr(_require("pyreadstat", "stats"), function)
    frame, meta = read(str(path), **({"encoding": encoding} if encoding else {}))
    labels = dict(meta.variable_value_labels)
    catalogue = path.with_suffix(".sas7bcat")
    if function == "read_sas7bdat" and catalogue.is_file():
        formats = _require("pyreadstat", "stats").read_sas7bcat(str(catalogue))[1].value_labels
        labels = {c: formats[f] for c, f in meta.variable_to_label.items() if f in formats}
    notes = ["Values that the file itself declares missing are read as missing."]
    return Source(_numbered_from_one(frame), notes, labels)
