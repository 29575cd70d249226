"""Data frames that carry a fit's warning with them, and export text as text."""

import re
from typing import Any

import pandas as pd

from cace_pymc.results.document import Block, as_html, as_text, number, table

_MOST_ROWS = 60
_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?")


class ResultTable(pd.DataFrame):
    """A DataFrame that prints `attrs["warning"]` under its numbers."""

    @property
    def _constructor(self) -> type["ResultTable"]:
        return ResultTable

    def _footer(self) -> list[Block]:
        kinds = (("alert", "warning"), ("text", "note"))
        return [Block(kind, self.attrs[name]) for kind, name in kinds if self.attrs.get(name)]

    def __finalize__(self, other: Any, method: str | None = None, **kwargs: Any) -> Any:
        """pandas drops attrs when it joins tables whose attrs differ; a warning must survive."""
        super().__finalize__(other, method, **kwargs)
        if method in ("concat", "merge"):
            parts = getattr(other, "input_objs", None) or getattr(other, "objs", None)
            found = [part.attrs.get("warning") for part in parts or (other.left, other.right)]
            if any(found):
                self.attrs["warning"] = " ".join(dict.fromkeys(filter(None, found)))
        return self

    def _as_block(self) -> Block | None:
        """Rounded, and with every column. None for a table that pandas should shorten."""
        labels = [*self.index.names, *self.columns]
        is_plain = self.columns.nlevels == 1 and len(set(labels)) == len(labels)
        if self.empty or len(self) > _MOST_ROWS or not is_plain:
            return None
        shown = pd.DataFrame(self).rename_axis(index=[name or "" for name in self.index.names])
        return table(shown.reset_index(allow_duplicates=True))

    def __repr__(self) -> str:
        if (block := self._as_block()) is None:
            return f"{super().__repr__()}\n{as_text(self._footer())}".rstrip()
        return as_text([block, *self._footer()])

    def _repr_html_(self) -> str | None:
        flagged = self["flagged"] if list(self.columns).count("flagged") == 1 else None
        flagged = flagged if flagged is not None and flagged.dtype == bool else None
        if (block := self._as_block()) is not None:
            block.content["marked"] = [] if flagged is None else flagged.tolist()
            return as_html([block, *self._footer()])
        shown = pd.DataFrame(self)
        options = "display.max_columns", None, "display.float_format", number
        with pd.option_context(*options):
            html = (shown.dropna(axis=1, how="all") if len(shown) else shown)._repr_html_()
        if html and flagged is not None and flagged.any() and len(self) > _MOST_ROWS:
            # pandas hides the middle rows, where these may be.
            some = ResultTable(shown[flagged].head(_MOST_ROWS))
            some.attrs = {}
            html += as_html([Block("text", f"{flagged.sum()} rows are flagged:")])
            html += some._repr_html_() or ""
        return html and html + as_html(self._footer())

    def to_csv(self, *args: Any, **kwargs: Any) -> Any:
        """As pandas's, but text that a spreadsheet would run gets a leading apostrophe."""
        safe = pd.DataFrame(self).rename(columns=_inert, index=_inert)
        for position, kind in enumerate(safe.dtypes):
            if not pd.api.types.is_numeric_dtype(kind):
                safe.isetitem(position, safe.iloc[:, position].astype(object).map(_inert))
        safe.index.names = [_inert(name) for name in safe.index.names]
        return safe.to_csv(*args, **kwargs)


def _inert(value: Any) -> Any:
    if not isinstance(value, str) or _NUMBER.fullmatch(value):
        return value
    runs = value.lstrip().startswith(("=", "+", "-", "@")) or value.startswith(("\t", "\r"))
    return f"'{value}" if runs else value


def result_table(frame: pd.DataFrame, **attrs: Any) -> ResultTable:
    result = ResultTable(frame)
    result.attrs = frame.attrs | {name: value for name, value in attrs.items() if value}
    return result


def key_frame(keys: list[dict[str, Any]], columns: Any) -> pd.DataFrame:
    """Keys as columns. Visits keep their own values, so whole numbers do not turn into floats."""
    frame = pd.DataFrame(keys, columns=list(columns))
    if "time" in frame and frame["time"].isna().any():
        frame["time"] = pd.Series([key.get("time") for key in keys], dtype=object)
    return frame
