"""R's .rds, .rda and .RData files. Nothing in them is evaluated."""

import warnings
from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from cace_pymc.data.files.r_columns import CONVERTERS, Converted, Unreadable, plain
from cace_pymc.data.files.source import Source, chosen_table
from cace_pymc.errors import DataError

R_MARK = rb"RD[XAB][23]\r?\n|X\n\x00\x00\x00[\x02\x03]"
_RAW_VECTOR, _INTEGER_VECTOR = 24, 13


class _Typed(NamedTuple):
    """An object that is converted only once it is known to be a column of the chosen table."""

    kind: str
    values: Any
    attributes: Mapping[str, Any]


def read_r(raw: bytes, wanted: str | int | None, encoding: str | None) -> Source:
    import rdata

    kinds: Any = {kind: partial(_Typed, kind) for kind in (*CONVERTERS, "data.frame")}
    with warnings.catch_warnings():
        # These are about classes, such as tibbles, whose plain content is all that is needed.
        warnings.filterwarnings("ignore", module="rdata")
        try:
            parsed = rdata.parser.parse_data(raw)
        except NotImplementedError:
            parsed = _parsed_with_raw_vectors(raw)
        default = encoding or parsed.extra.encoding or "utf-8"
        convert = rdata.conversion.SimpleConverter(kinds, default_encoding=default).convert
        tables = dict(_data_frames(parsed.object, "", convert))
        if not tables:
            raise DataError(
                "The R file holds no data frame. Save one with saveRDS(as.data.frame(x))."
            )
        name = chosen_table(list(tables), wanted, "The R file has the data frames")
        source = _as_source(tables[name], convert)
    if len(tables) > 1:
        source.notes.append(f"Read the data frame {name!r}.")
    return source


def _parsed_with_raw_vectors(raw: bytes) -> Any:
    """rdata has no case for a vector of bytes, so here it is read as one of integers."""
    from rdata.parser import DEFAULT_ALTREP_MAP, RObject, RObjectType
    from rdata.parser._parser import parse_r_object_info
    from rdata.parser._xdr import ParserXDR

    class Parser(ParserXDR):
        def parse_R_object(self, *given: Any, **more: Any) -> Any:
            start = self.file.tell()
            if more.get("info_int") is not None or (flags := self.parse_int()) % 256 != _RAW_VECTOR:
                self.file.seek(start)
                return super().parse_R_object(*given, **more)
            info = replace(parse_r_object_info(flags), type=RObjectType(_INTEGER_VECTOR))
            values = np.frombuffer(self.parse_string(self.parse_int()), np.uint8).astype(np.int32)
            attributes = self.parse_R_object(*given[:2]) if info.attributes else None
            return RObject(info=info, value=values, attributes=attributes)

    content = memoryview(raw)[raw.index(b"X\n", 0, 7) + 2 :]
    return Parser(
        content, expand_altrep=True, altrep_constructor_dict=DEFAULT_ALTREP_MAP
    ).parse_all()


def _stored_attributes(stored: Any, convert: Any) -> dict[str, Any]:
    found, pair = {}, stored.attributes
    while pair is not None and pair.info.type.name == "LIST":
        found[convert(pair.tag)], pair = pair.value
    return found


def _data_frames(stored: Any, name: str, convert: Any) -> Iterator[tuple[str, Any]]:
    """Only these are converted, since a workspace may hold functions that rdata cannot."""
    while stored.info.type.name == "LIST" and stored.tag is not None:
        yield from _data_frames(stored.value[0], str(convert(stored.tag)), convert)
        stored = stored.value[1]
    if stored.info.type.name != "VEC":
        return
    attributes = _stored_attributes(stored, convert)
    if "class" in attributes:
        yield from [(name, stored)] * ("data.frame" in convert(attributes["class"]))
    elif "names" in attributes:
        for own, part in zip(convert(attributes["names"]), stored.value, strict=False):
            yield from _data_frames(part, f"{name}${own}".lstrip("$"), convert)


def _value_labels(stored: Any, convert: Any) -> dict[Any, str]:
    """From the stored form, since rdata drops the names of a vector of text."""
    if (labels := _stored_attributes(stored, convert).get("labels")) is None:
        return {}
    names, codes = _stored_attributes(labels, convert).get("names"), convert(labels)
    text = () if names is None else convert(names).tolist()
    return dict(zip(np.asarray(codes).tolist(), text, strict=False))


def _as_source(stored: Any, convert: Any) -> Source:
    table = convert(stored)
    names = table.attributes["row.names"]
    # R writes plain row numbers as NA and their count.
    rows = np.arange(1, abs(names[1]) + 1) if np.ma.is_masked(names) else np.asarray(names)
    source, columns = Source(pd.DataFrame()), {}
    titles = map(str, table.attributes["names"])
    for name, column, part in zip(titles, _columns(table), stored.value, strict=True):
        typed = column if isinstance(column, _Typed) else _Typed("", column, {})
        try:
            columns[name], remark = _converted(typed, len(rows))
        except Unreadable as reason:
            source.unreadable[name], columns[name] = str(reason), np.full(len(rows), np.nan)
            continue
        source.remarks |= {name: remark} if remark else {}
        if typed.kind == "haven_labelled":
            source.value_labels[name] = _value_labels(part, convert)
    source.frame = pd.DataFrame(columns).set_axis(rows)
    return source


def _converted(column: _Typed, rows: int) -> Converted:
    kind, values, attributes = column
    if kind != "POSIXlt":
        # A vector with names, or a one-column matrix such as scale() gives, comes labelled.
        values = values.values if hasattr(values, "coords") else values
        if kind == "data.frame" or not isinstance(values, np.ndarray) or values.size != rows:
            raise Unreadable("it holds a list or a matrix")
        values = values.ravel()
    return CONVERTERS.get(kind, plain)(values, attributes)


def _columns(table: _Typed) -> list[Any]:
    if len(table.values) != len(table.attributes["names"]):
        raise DataError("Two columns of the R data frame have one name. Give each its own.")
    return list(table.values.values() if isinstance(table.values, dict) else table.values)
