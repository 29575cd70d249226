"""A few kinds of block that render alike as terminal text and as HTML."""

import io
import math
import shutil
from collections.abc import Sequence
from functools import cache
from typing import Any, NamedTuple

import pandas as pd

_PLAIN_FORMATS = {"p_positive": ".3f", "r_hat": ".3f", "ess_bulk": ".0f", "ess_tail": ".0f"}
_IN_UNITS = ("mean", "median", "sd", "lower", "upper", "mcse", "estimate", "se")
_CONTROL_CHARACTERS = dict.fromkeys([*range(32), *range(127, 160)], " ")


class Block(NamedTuple):
    kind: str
    """title, heading, text, alert, bullets, table or image."""
    content: Any


def table(frame: pd.DataFrame) -> Block:
    """Round for reading and hide columns that are empty throughout."""
    frame = frame.loc[:, frame.notna().any()] if len(frame) else frame
    rows = []
    for row in frame.to_dict("records"):
        spread = row.get("sd", row.get("se"))
        rows.append([_cell(name, value, spread) for name, value in row.items()])
    numeric = [pd.api.types.is_numeric_dtype(kind) for kind in frame.dtypes]
    return Block("table", {"columns": list(frame.columns), "numeric": numeric, "rows": rows})


def _cell(column: str, value: Any, spread: Any) -> str:
    if pd.isna(value):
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


def as_text(blocks: Sequence[Block]) -> str:
    from rich import box
    from rich.console import Console
    from rich.padding import Padding
    from rich.table import Table
    from rich.text import Text

    def plain(text: str) -> Text:
        # Text objects keep users' labels from being read as markup or terminal codes.
        return Text(text.translate(_CONTROL_CHARACTERS))

    width = min(max(shutil.get_terminal_size((100, 24)).columns, 80), 120)
    out = io.StringIO()
    console = Console(file=out, width=width, color_system=None, force_jupyter=False)
    for kind, content in blocks:
        if kind == "table":
            grid = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, padding=(0, 1, 0, 0))
            widths = []
            for k, (name, numeric) in enumerate(
                zip(content["columns"], content["numeric"], strict=True)
            ):
                cells = [name, *(row[k] for row in content["rows"])]
                is_prose = not numeric and max(map(len, cells)) > 30
                widths.append(26 if is_prose else max(map(len, cells)) + 2)
                justify: Any = "right" if numeric else "left"
                grid.add_column(plain(name), justify=justify, no_wrap=not is_prose, overflow="fold")
            for row in content["rows"]:
                grid.add_row(*map(plain, row))
            # Run past the margin rather than cut a number short.
            console.width = max(width, sum(widths))
            console.print(grid)
            console.width = width
        elif kind == "bullets":
            for line in content:
                console.print(Padding(plain(f"- {line}"), (0, 0, 0, 2)))
        else:
            if kind in ("heading", "alert") and out.tell():
                console.print()
            console.print(plain(("WARNING: " if kind == "alert" else "") + content))
    lines = out.getvalue().replace("\N{BOX DRAWINGS LIGHT HORIZONTAL}", "-").splitlines()
    return "\n".join(line.rstrip() for line in lines)


@cache
def template(name: str) -> Any:
    import jinja2

    loader = jinja2.PackageLoader("cace_pymc.results")
    environment = jinja2.Environment(
        loader=loader, autoescape=True, trim_blocks=True, lstrip_blocks=True
    )
    return environment.get_template(name)


def as_html(blocks: Sequence[Block]) -> str:
    return template("blocks.html").render(blocks=blocks)


class Displayed:
    """Shows `_blocks()` in a terminal and in a notebook."""

    def _blocks(self) -> list[Block]:
        raise NotImplementedError

    def __repr__(self) -> str:
        return as_text(self._blocks())

    def _repr_html_(self) -> str:
        return as_html(self._blocks())
