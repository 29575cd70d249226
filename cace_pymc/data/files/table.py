"""A private copy of the user's data, before any column has been given a role."""

import os
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Unpack

import numpy as np
import pandas as pd

from cace_pymc.data.files.formats import read_file
from cace_pymc.data.files.source import Source
from cace_pymc.data.limits import MAX_ROWS
from cace_pymc.errors import DataError, DataWarning, warn
from cace_pymc.options.reading import ReadingOptions, checked_options
from cace_pymc.words import counted, escaped, spell

NO_SHEETS = "sheet= chooses a table in a workbook or an R file, so it does nothing for these data."


@dataclass(frozen=True, eq=False)
class Table:
    """Cells as they were stored. They are interpreted only when a column is given a role."""

    frame: pd.DataFrame
    rows: np.ndarray
    """What the user calls each row: the frame's index, or the row number in the file."""
    source: Source
    """What the file said about itself; its own frame is let go."""
    notes: tuple[str, ...] = ()
    options: dict[str, Any] = field(default_factory=dict)
    """The reading options it was loaded with, which apply whenever it is read."""
    value_labels: dict[str, dict[Any, str]] = field(default_factory=dict)
    shuffle: int | None = None
    """For a blind run: the seed with which any trial that is read from it is shuffled."""

    @property
    def columns(self) -> list[str]:
        return list(self.frame.columns)


def load_table(data: Any, **reading: Unpack[ReadingOptions]) -> Table:
    """Copy a pandas, polars or Arrow frame, or read a file. A Table is returned as it is."""
    options = checked_options(reading)
    if isinstance(data, Table):
        return data
    if isinstance(data, str | os.PathLike):
        source = read_file(Path(data).expanduser(), options)
    else:
        source = Source(_as_pandas(data))
    if "sheet" in options and not source.has_sheets:
        warn(f"{NO_SHEETS} It is ignored.", DataWarning)
    if "columns" in options and not source.is_grid:
        raise DataError("columns= is for a text file or sheet with no header; these data have one.")
    if source.guessed_encoding:
        source.notes.insert(
            0,
            f"The text is read as {source.guessed_encoding}; give encoding= if labels look wrong.",
        )
    frame, notes = source.frame, list(source.notes)
    if len(frame) > MAX_ROWS:
        raise DataError(
            f"The data have {len(frame):,} rows, and the limit is {MAX_ROWS:,}. Collapse "
            "identical rows and name their frequency column in counts=."
        )
    rows = _row_names(frame.index)
    frame = _with_index_as_columns(frame)
    frame.columns = pd.Index([_column_name(name) for name in frame.columns], dtype=object)
    empty = frame.isna().to_numpy().all(axis=1)
    if empty.all():
        raise DataError("The data have no rows.")
    if empty.any():
        frame, rows = frame[~empty], rows[~empty]
        notes.append(f"Skipped {counted(empty.sum(), 'empty row')}.")
    labels = {_column_name(name): labels for name, labels in source.value_labels.items()}
    return Table(frame, rows, replace(source, frame=pd.DataFrame()), tuple(notes), options, labels)


def _as_pandas(data: Any) -> pd.DataFrame:
    if isinstance(data, pd.DataFrame):
        return data
    import narwhals

    frame = narwhals.from_native(data, pass_through=True)
    if isinstance(frame, narwhals.LazyFrame):
        frame = frame.collect()
    if not isinstance(frame, narwhals.DataFrame):
        raise TypeError(
            "data must be a pandas, polars or Arrow data frame, or the path of a file, "
            f"not {type(data).__name__}."
        )
    return frame.to_pandas()


def _column_name(name: Any) -> str:
    parts = name if isinstance(name, tuple) else (name,)
    return "_".join(filter(None, map(spell, parts)))


def _row_names(index: pd.Index) -> np.ndarray:
    if isinstance(index.dtype, np.dtype) and index.dtype.kind in "iuf":
        return index.to_numpy(copy=True)
    return np.array([escaped(str(label)) for label in index], dtype=str)


def _with_index_as_columns(frame: pd.DataFrame) -> pd.DataFrame:
    """A copy in which named index levels, often id and time, can be given roles too."""
    own = frame.copy(deep=True)
    own.index, own.attrs = pd.RangeIndex(len(own)), {}
    levels = {
        name: frame.index.get_level_values(position)
        for position, name in enumerate(frame.index.names)
        if name is not None and name not in frame.columns
    }
    return pd.concat([own, pd.DataFrame(levels)], axis=1) if levels else own
