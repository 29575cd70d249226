"""Data frames that carry a fit's warning with them, and export text as text."""

import re
from typing import Any

import pandas as pd

from cace_pymc.results.document import Block, as_html, as_text

_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?")


class ResultTable(pd.DataFrame):
    """A DataFrame that prints `attrs["warning"]` under its numbers."""

    @property
    def _constructor(self) -> type["ResultTable"]:
        return ResultTable

    def _footer(self) -> list[Block]:
        kinds = (("alert", "warning"), ("text", "note"))
        return [Block(kind, self.attrs[name]) for kind, name in kinds if self.attrs.get(name)]

    def __repr__(self) -> str:
        return f"{super().__repr__()}\n{as_text(self._footer())}".rstrip()

    def _repr_html_(self) -> str | None:
        html = super()._repr_html_()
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
    table = ResultTable(frame)
    table.attrs = frame.attrs | {name: value for name, value in attrs.items() if value}
    return table


def key_frame(keys: list[dict[str, Any]], columns: Any) -> pd.DataFrame:
    """Keys as columns. Visits keep their own values, so whole numbers do not turn into floats."""
    frame = pd.DataFrame(keys, columns=list(columns))
    if "time" in frame and frame["time"].isna().any():
        frame["time"] = pd.Series([key.get("time") for key in keys], dtype=object)
    return frame
