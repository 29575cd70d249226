"""Excel workbooks. A broken cell stays visible as text, so that it is not taken for a blank."""

import io
import warnings
from typing import Any

import pandas as pd

from cace_pymc.data.source import Source, table_in_grid
from cace_pymc.data.words import fold, nearest, quoted
from cace_pymc.errors import DataError


def read_workbook(raw: bytes, engine: str, sheet: str | int | None) -> Source:
    with warnings.catch_warnings():
        # These are about styles and validation rules, which hold no data.
        warnings.filterwarnings("ignore", category=UserWarning, module="openpyxl")
        with pd.ExcelFile(io.BytesIO(raw), engine=engine) as book:
            names = book.sheet_names
            name = _only_table(book) if sheet is None else _named_sheet(names, sheet)
            if engine == "openpyxl":
                grid = _xlsx_cells(raw, book.book[name])
            else:
                cells = pd.read_excel(book, name, header=None, dtype=object, na_filter=False)
                grid = cells.where(cells.notna(), "#ERROR").to_numpy().tolist()
    source = table_in_grid(grid)
    if len(names) > 1:
        source.notes.insert(0, f"Read sheet {name!r}.")
    return source


def _only_table(book: pd.ExcelFile) -> str:
    names = book.sheet_names
    if len(names) > 1:
        shapes = {name: pd.read_excel(book, name, header=None, nrows=200).shape for name in names}
        names = [name for name in names if min(shapes[name]) > 1] or names
    if len(names) > 1:
        raise DataError(f"The workbook has the sheets {quoted(names)}. Choose one with sheet=.")
    return names[0]


def _named_sheet(names: list[str], sheet: str | int) -> str:
    if isinstance(sheet, int) and 0 <= sheet < len(names):
        return names[sheet]
    for name in names:
        if fold(name) == fold(sheet):
            return name
    raise DataError(f"There is no sheet {sheet!r}, only {quoted(names)}.{nearest(sheet, names)}")


def _xlsx_cells(raw: bytes, sheet: Any) -> list[list[Any]]:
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
    width = max(map(len, grid), default=0)
    return [cells + [""] * (width - len(cells)) for cells in grid]


def _as_typed(raw: bytes, name: str) -> list[tuple[Any, ...]]:
    """A formula that no spreadsheet has yet calculated has no value, only its text."""
    from openpyxl import load_workbook

    sheet = load_workbook(io.BytesIO(raw), read_only=True)[name]
    sheet.reset_dimensions()
    return list(sheet.values)
