"""A few kinds of block that render alike as terminal text and as HTML."""

import base64
import io
import math
import shutil
from collections.abc import Sequence
from functools import cache
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

_PLAIN_FORMATS = {
    "p_positive": ".3f",
    "p_non_inferior": ".3f",
    "r_hat": ".3f",
    "ess_bulk": ".0f",
    "ess_tail": ".0f",
}
_IN_UNITS = (
    *("mean", "median", "sd", "lower", "upper", "mcse", "estimate", "se"),
    *("line", "line_lower", "line_upper"),
)
_CONTROL_CHARACTERS = dict.fromkeys([*range(32), *range(127, 160), 0xFFFE, 0xFFFF], " ")


class Block(NamedTuple):
    kind: str
    """title, heading, text, alert, bullets or table; in a report also subheading, appendix (a
    heading), contents, verdict, code or image."""
    content: Any


def table(frame: pd.DataFrame, expendable: Sequence[str] = ()) -> Block:
    """Round for reading, and hide empty columns. A narrow terminal also hides `expendable` ones."""
    frame = frame.loc[:, frame.notna().any()] if len(frame) else frame
    rows = []
    for row in frame.to_dict("records"):
        spread = row.get("sd", row.get("se"))
        rows.append([_cell(name, value, spread) for name, value in row.items()])
    numeric = [pd.api.types.is_numeric_dtype(kind) for kind in frame.dtypes]
    content = {"columns": list(map(str, frame.columns)), "numeric": numeric, "rows": rows}
    return Block("table", content | {"expendable": expendable})


def text_table(
    columns: Sequence[str], rows: list[list[str]], caption: str, note: str = "", left: int = 1
) -> Block:
    """A row of one cell is a heading within the table. The first `left` columns are words."""
    numeric = [k >= left for k in range(len(columns))]
    content = {"columns": list(columns), "numeric": numeric, "rows": rows, "expendable": ()}
    return Block("table", content | {"caption": caption, "note": note})


def image(axes: Any, caption: str) -> Block:
    png = io.BytesIO()
    np.ravel(axes)[0].figure.savefig(png, format="png", dpi=200)
    return Block("image", {"png": base64.b64encode(png.getvalue()).decode(), "caption": caption})


def printable(text: str) -> str:
    """On one line, and without the characters that a terminal would obey or XML cannot hold."""
    return text.translate(_CONTROL_CHARACTERS)


def _cell(column: str, value: Any, spread: Any) -> str:
    if pd.isna(value) is True:
        return ""
    if isinstance(value, bool):
        return "yes" if value else "no"
    if not isinstance(value, float):
        return str(value)
    if column in _PLAIN_FORMATS:
        return format(value, _PLAIN_FORMATS[column])
    if column == "time" or (value.is_integer() and column not in _IN_UNITS):
        return f"{value:.10g}"
    return number(value, spread if column in _IN_UNITS else None)


def number(value: float, spread: Any = None) -> str:
    """Show as many decimals as give the uncertainty two significant figures."""
    if pd.isna(spread) or not math.isfinite(spread) or spread <= 1e-7 * abs(value):
        return f"{value:.4g}" if abs(value) < 1e4 else f"{value:.0f}"
    decimals = max(0, 1 - math.floor(math.log10(spread))) + (0.1 <= spread < 100)
    return f"{value:.{decimals}f}" if decimals <= 8 and abs(value) < 1e12 else f"{value:.3g}"


def _plain(text: str) -> Any:
    """Text objects keep users' labels from being read as markup or terminal codes."""
    from rich.text import Text

    return Text(printable(text).replace("\N{MINUS SIGN}", "-"))


def _grid(content: dict[str, Any], width: int) -> tuple[Any, int]:
    """A rich table, and the width at which it cuts no number short."""
    from rich import box
    from rich.table import Table

    names = content["columns"]
    rows = [row + [""] * (len(names) - len(row)) for row in content["rows"]]
    longest = [max(map(len, cells)) for cells in zip(names, *rows, strict=True)]
    is_prose = [
        not numeric and n > 30 for numeric, n in zip(content["numeric"], longest, strict=True)
    ]
    needs = {k: 26 if is_prose[k] else n + 2 for k, n in enumerate(longest)}
    for name in content["expendable"]:
        if sum(needs.values()) - 2 > width and name in names:
            del needs[names.index(name)]
    grid = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, padding=(0, 1, 0, 0))
    for k in needs:
        justify: Any = "right" if content["numeric"][k] else "left"
        grid.add_column(_plain(names[k]), justify=justify, no_wrap=not is_prose[k], overflow="fold")
    for row in rows:
        grid.add_row(*(_plain(row[k]) for k in needs))
    return grid, max(width, sum(needs.values()))


def as_text(blocks: Sequence[Block]) -> str:
    from rich.console import Console
    from rich.padding import Padding

    width = min(max(shutil.get_terminal_size((100, 24)).columns, 80), 120)
    out = io.StringIO()
    console = Console(file=out, width=width, color_system=None, force_jupyter=False)
    for kind, content in blocks:
        if kind == "table":
            grid, console.width = _grid(content, width)
            console.print(grid)
            console.width = width
            if content.get("note"):
                console.print(_plain(content["note"]))
        elif kind == "bullets":
            for line in content:
                console.print(Padding(_plain(f"- {line}"), (0, 0, 0, 2)))
        else:
            if kind in ("heading", "alert") and out.tell():
                console.print()
            console.print(_plain(("WARNING: " if kind == "alert" else "") + content))
    lines = out.getvalue().replace("\N{BOX DRAWINGS LIGHT HORIZONTAL}", "-").splitlines()
    return "\n".join(line.rstrip() for line in lines)


@cache
def template(name: str) -> Any:
    import jinja2

    loader = jinja2.PackageLoader("cace_pymc.results")
    environment = jinja2.Environment(
        loader=loader,
        autoescape=True,
        trim_blocks=True,
        lstrip_blocks=True,
        finalize=lambda value: printable(value) if type(value) is str else value,
    )
    return environment.get_template(name)


def as_html(blocks: Sequence[Block]) -> str:
    return template("blocks.html").render(blocks=blocks, level=4)


class Displayed:
    """Shows `_blocks()` in a terminal and in a notebook."""

    def _blocks(self) -> list[Block]:
        raise NotImplementedError

    def __repr__(self) -> str:
        return as_text(self._blocks())

    def _repr_html_(self) -> str:
        return as_html(self._blocks())
