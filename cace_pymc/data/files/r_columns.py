"""R's classes of column, as cells that pandas can hold."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from cace_pymc.data.files.source import Remark
from cace_pymc.data.files.times import SECONDS_IN_A_DAY, as_dates, in_days

Attributes = Mapping[str, Any]
Converted = tuple[Any, Remark | None]

_SECONDS_IN = {"secs": 1, "mins": 60, "hours": 3600, "days": SECONDS_IN_A_DAY, "weeks": 604_800}
_PARTS_OF_A_PERIOD = {"minute": "mins", "hour": "hours", "day": "days"}


class Unreadable(Exception):
    """The message says why."""


def _numbers(values: Any) -> np.ndarray:
    return np.ma.filled(np.ma.ravel(getattr(values, "values", values)).astype(float), np.nan)


def plain(values: np.ndarray, attributes: Attributes) -> Converted:
    if values.dtype.kind == "b":
        filled, is_missing = np.ma.filled(values, False), np.ma.getmaskarray(values)
        return pd.arrays.BooleanArray(filled, is_missing), None
    declared = np.asarray(attributes.get("na_values", ())).tolist()
    if values.dtype.kind not in "iuf":
        return pd.Series(values, dtype=object).mask(lambda own: own.isin(declared)).to_numpy(), None
    numbers, (low, high) = _numbers(values), attributes.get("na_range", (np.inf, -np.inf))
    is_missing = np.isin(numbers, declared) | ((low <= numbers) & (numbers <= high))
    return np.where(is_missing, np.nan, numbers), None


def _factor(values: np.ndarray, attributes: Attributes) -> Converted:
    levels = attributes["levels"].tolist()
    cells = np.array([None, *levels], dtype=object)[np.ma.filled(values, 0)]
    kept = [level for level in levels if level is not None]
    return pd.Categorical(cells, kept, ordered="ordered" in attributes["class"]), None


def _instants(values: np.ndarray, attributes: Attributes) -> Converted:
    seconds = _numbers(values)
    times = pd.to_datetime(seconds, unit="s", utc=True, errors="coerce")
    try:
        return times.tz_convert(str(attributes["tzone"][0])).tz_localize(None), None
    except (KeyError, ValueError, IndexError):
        pass
    text = "has no time zone that is known here, so its dates are those in UTC."
    # Midnights elsewhere have one time of day in UTC, or two with summer time.
    clock = np.unique(seconds[np.isfinite(seconds)] % SECONDS_IN_A_DAY)
    may_slip = len(clock) <= 2 and bool((clock >= SECONDS_IN_A_DAY / 2).any())
    if may_slip:
        text += (
            " They look like local midnights, and would then each be a day early. In R, convert "
            'them with as.Date(x, tz = "your zone").'
        )
    return times.tz_localize(None), Remark(text, may_slip)


def _calendar_dates(parts: Any, attributes: Attributes) -> Converted:
    """POSIXlt is a list of the calendar's fields."""
    year, month, day = (_numbers(parts[name]) for name in ("year", "mon", "mday"))
    months = np.nan_to_num(12 * (year - 70) + month).astype("datetime64[M]")
    return as_dates(months.astype("datetime64[D]").astype(float) + day - 1), None


def _difference(values: np.ndarray, attributes: Attributes) -> Converted:
    unit = str(attributes["units"][0])
    days, remark = in_days(_numbers(values) * _SECONDS_IN[unit])
    if unit in ("days", "secs"):
        return (_numbers(values), None) if unit == "days" else (days, remark)
    text = (
        f"is stored in {unit}, and is read in days. So give at= in days, or keep {unit} by "
        "converting it with as.numeric() in R."
    )
    return days, Remark(text, is_warning=True)


def _period(values: np.ndarray, attributes: Attributes) -> Converted:
    if any(np.nan_to_num(_numbers(attributes[part])).any() for part in ("year", "month")):
        raise Unreadable("it is a Period with months or years, which have no fixed length in days")
    parts = (_numbers(attributes[k]) * _SECONDS_IN[unit] for k, unit in _PARTS_OF_A_PERIOD.items())
    return in_days(sum(parts, _numbers(values)))


def _whole_numbers(values: np.ndarray, attributes: Attributes) -> Converted:
    """bit64 keeps its integers in the bits of doubles."""
    whole = np.asarray(values, dtype=float).view(np.int64)
    return pd.arrays.IntegerArray(whole, whole == np.iinfo(np.int64).min), None


CONVERTERS: dict[str, Callable[[Any, Attributes], Converted]] = {
    "haven_labelled": plain,
    "factor": _factor,
    "ordered": _factor,
    "Date": lambda values, _: (as_dates(_numbers(values)), None),
    "POSIXct": _instants,
    "POSIXlt": _calendar_dates,
    "difftime": _difference,
    "Duration": lambda values, _: in_days(_numbers(values)),
    "Interval": lambda values, _: in_days(_numbers(values)),
    "Period": _period,
    "integer64": _whole_numbers,
}
