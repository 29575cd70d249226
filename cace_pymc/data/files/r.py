"""R's .rds, .rda and .RData files. Nothing in them is evaluated."""

import warnings
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from cace_pymc.data.files.source import Source, chosen_table
from cace_pymc.errors import DataError

R_MARK = rb"RD[XAB][23]\r?\n|X\n\x00\x00\x00[\x02\x03]"
_DAYS_IN = {"secs": 1 / 86_400, "mins": 1 / 1440, "hours": 1 / 24, "days": 1, "weeks": 7}
_TYPED = ("factor", "ordered", "Date", "POSIXct", "difftime", "integer64", "haven_labelled")


class _Typed(NamedTuple):
    """An object that is converted only once it is known to be a column of the chosen table."""

    kind: str
    values: Any
    attributes: Mapping[str, Any]


def read_r(raw: bytes, wanted: str | int | None, encoding: str | None) -> Source:
    import rdata

    kinds: Any = {kind: partial(_Typed, kind) for kind in (*_TYPED, "data.frame")}
    with warnings.catch_warnings():
        # These are about classes, such as tibbles, whose plain content is all that is needed.
        warnings.filterwarnings("ignore", module="rdata")
        parsed = rdata.parser.parse_data(raw)
        default = encoding or parsed.extra.encoding or "utf-8"
        convert = rdata.conversion.SimpleConverter(kinds, default_encoding=default).convert
        tables = dict(_data_frames(parsed.object, "", convert))
    if not tables:
        raise DataError("The R file holds no data frame. Save one with saveRDS(as.data.frame(x)).")
    name = chosen_table(list(tables), wanted, "The R file has the data frames")
    source = _as_source(tables[name])
    if len(tables) > 1:
        source.notes.append(f"Read the data frame {name!r}.")
    return source


def _data_frames(stored: Any, name: str, convert: Any) -> Iterator[tuple[str, _Typed]]:
    """Only these are converted, since a workspace may hold functions that rdata cannot."""
    while stored.info.type.name == "LIST" and stored.tag is not None:
        yield from _data_frames(stored.value[0], str(convert(stored.tag)), convert)
        stored = stored.value[1]
    if stored.info.type.name != "VEC":
        return
    attributes = {}
    pair = stored.attributes
    while pair is not None and pair.info.type.name == "LIST":
        if (key := convert(pair.tag)) in ("class", "names"):
            attributes[key] = convert(pair.value[0])
        pair = pair.value[1]
    if "data.frame" in attributes.get("class", ()):
        yield name, convert(stored)
    elif "class" not in attributes:
        for own, part in zip(attributes.get("names", ()), stored.value, strict=False):
            yield from _data_frames(part, f"{name}${own}".lstrip("$"), convert)


def _as_source(table: _Typed) -> Source:
    names = table.attributes["row.names"]
    # R writes plain row numbers as NA and their count.
    rows = np.arange(1, abs(names[1]) + 1) if np.ma.is_masked(names) else np.asarray(names)
    source, columns = Source(pd.DataFrame()), {}
    for name, column in zip(table.attributes["names"], _columns(table), strict=True):
        kind, values, attributes = column if isinstance(column, _Typed) else ("", column, {})
        if kind == "data.frame" or not isinstance(values, np.ndarray) or values.size != len(rows):
            source.unreadable[str(name)] = "it holds a list or a matrix"
            columns[str(name)] = np.full(len(rows), np.nan)
            continue
        columns[str(name)] = _CONVERTERS.get(kind, _plain)(values.ravel(), attributes)
        labels: Any = attributes.get("labels")
        if kind == "haven_labelled" and hasattr(labels, "coords"):
            text = labels.coords[labels.dims[0]].values.tolist()
            source.value_labels[str(name)] = dict(zip(labels.values.tolist(), text, strict=True))
    source.frame = pd.DataFrame(columns).set_axis(rows)
    return source


def _columns(table: _Typed) -> list[Any]:
    if len(table.values) != len(table.attributes["names"]):
        raise DataError("Two columns of the R data frame have one name. Give each its own.")
    found = table.values.values() if isinstance(table.values, dict) else table.values
    # A vector with names, or a one-column matrix such as scale() gives, comes labelled.
    return [column.values if hasattr(column, "coords") else column for column in found]


def _plain(values: np.ndarray, attributes: Mapping[str, Any]) -> Any:
    if values.dtype.kind == "b":
        return pd.arrays.BooleanArray(np.ma.filled(values, False), np.ma.getmaskarray(values))
    if values.dtype.kind in "iuf":
        numbers = np.ma.filled(values.astype(float), np.nan)
        low, high = attributes.get("na_range", (np.inf, np.inf))
        declared = np.isin(numbers, attributes.get("na_values", ()))
        return np.where(declared | ((low <= numbers) & (numbers <= high)), np.nan, numbers)
    return values.astype(object)


def _factor(values: np.ndarray, attributes: Mapping[str, Any]) -> Any:
    levels = attributes["levels"].tolist()
    cells = np.array([None, *levels], dtype=object)[np.ma.filled(values, 0)]
    kept = [level for level in levels if level is not None]
    return pd.Categorical(cells, kept, ordered="ordered" in attributes["class"])


def _dates(values: np.ndarray, attributes: Mapping[str, Any]) -> Any:
    """As text, since R's dates can lie outside pandas' range."""
    days = np.floor(_plain(values, {}))
    text = np.where(np.isfinite(days), days, 0).astype("datetime64[D]").astype(str)
    return np.where(np.isfinite(days), text.astype(object), np.array(None))


def _times(values: np.ndarray, attributes: Mapping[str, Any]) -> Any:
    times = pd.to_datetime(_plain(values, {}), unit="s", utc=True, errors="coerce")
    try:
        return times.tz_convert(str(attributes["tzone"][0]) or "UTC").tz_localize(None)
    except (KeyError, ValueError, IndexError):
        return times.tz_localize(None)


def _whole_numbers(values: np.ndarray, attributes: Mapping[str, Any]) -> Any:
    """bit64 keeps its integers in the bits of doubles."""
    whole = np.asarray(values, dtype=float).view(np.int64)
    return pd.arrays.IntegerArray(whole, whole == np.iinfo(np.int64).min)


_CONVERTERS: dict[str, Callable[[np.ndarray, Mapping[str, Any]], Any]] = {
    "factor": _factor,
    "ordered": _factor,
    "Date": _dates,
    "POSIXct": _times,
    "difftime": lambda values, given: _plain(values, {}) * _DAYS_IN[given["units"][0]],
    "integer64": _whole_numbers,
}
