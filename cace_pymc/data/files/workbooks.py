"""Excel workbooks. A broken cell stays visible as text, so that it is not taken for a blank."""

import io
import warnings
import zipfile
from typing import Any

import pandas as pd

from cace_pymc.data.files.grids import Merged, table_in_grid
from cace_pymc.data.files.source import Source, chosen_table
from cace_pymc.words import spell


def read_workbook(
    raw: bytes, engine: str, sheet: str | int | None, columns: list[Any] | None
) -> Source:
    formulas: set[str] = set()
    with warnings.catch_warnings():
        # These are about styles and validation rules, which hold no data.
        warnings.filterwarnings("ignore", category=UserWarning, module="openpyxl")
        with pd.ExcelFile(io.BytesIO(raw), engine=engine) as book:
            names = book.sheet_names
            offered = _tables(book) if sheet is None else names
            name = chosen_table(offered, sheet, "The workbook has the sheets")
            if engine == "openpyxl":
                grid, merged = _xlsx_cells(raw, book.book[name], formulas), _xlsx_merged(raw, name)
            else:
                cells = pd.read_excel(book, name, header=None, dtype=object, na_filter=False)
                grid = cells.where(cells.notna(), "#ERROR").to_numpy().tolist()
                merged = _xls_merged(raw, name)
    source = table_in_grid(grid, columns, merged=merged)
    source.uncalculated = frozenset(formulas)
    if len(names) > 1:
        source.notes.insert(0, f"Read sheet {name!r}.")
    return source


def _tables(book: pd.ExcelFile) -> list[str]:
    names = book.sheet_names
    if len(names) == 1:
        return names
    shapes = {name: pd.read_excel(book, name, header=None, nrows=200).shape for name in names}
    return [name for name in names if min(shapes[name]) > 1] or names


def _xlsx_merged(raw: bytes, name: str) -> list[Merged]:
    """openpyxl's fast reader does not see merged cells, so a sheet with some is read again."""
    from openpyxl import load_workbook

    with zipfile.ZipFile(io.BytesIO(raw)) as archive:
        sheets = (archive.read(part) for part in archive.namelist() if "worksheets/" in part)
        if not any(b"mergeCell " in sheet for sheet in sheets):
            return []
    ranges = load_workbook(io.BytesIO(raw))[name].merged_cells.ranges
    return [
        Merged(range(r.min_row - 1, r.max_row), range(r.min_col - 1, r.max_col)) for r in ranges
    ]


def _xls_merged(raw: bytes, name: str) -> list[Merged]:
    from xlrd import open_workbook

    book = open_workbook(file_contents=raw, formatting_info=True, logfile=io.StringIO())
    return [Merged(range(*r[:2]), range(*r[2:])) for r in book.sheet_by_name(name).merged_cells]


def _xlsx_cells(raw: bytes, sheet: Any, uncalculated: set[str]) -> list[list[Any]]:
    from openpyxl.cell.read_only import EMPTY_CELL

    # Some programs record a wrong extent, which would cut rows off.
    sheet.reset_dimensions()
    grid, valueless = [], []
    for row, cells in enumerate(sheet.rows):
        grid.append(["" if cell.value is None else cell.value for cell in cells])
        valueless += [
            (row, column)
            for column, cell in enumerate(cells)
            if cell is not EMPTY_CELL and cell.value is None and cell.data_type == "n"
        ]
    if valueless:
        formulas = _as_typed(raw, sheet.title)
        for row, column in valueless:
            grid[row][column] = formulas[row][column] or ""
            uncalculated.add(spell(grid[row][column]))
    width = max(map(len, grid), default=0)
    return [cells + [""] * (width - len(cells)) for cells in grid]


def _as_typed(raw: bytes, name: str) -> list[tuple[Any, ...]]:
    """A formula that no spreadsheet has yet calculated has no value, only its text."""
    from openpyxl import load_workbook

    sheet = load_workbook(io.BytesIO(raw), read_only=True)[name]
    sheet.reset_dimensions()
    return list(sheet.values)
