"""The display formats by which Stata, SPSS and SAS mark a number as a date or a length of time."""

import re
from collections.abc import Mapping

import numpy as np

from cace_pymc.data.files.source import Source
from cace_pymc.data.files.times import SECONDS_IN_A_DAY, as_dates, in_days
from cace_pymc.words import spell

_DATES, _DATETIMES, _DURATIONS = "D", "s", "duration"
_WIDTH = r"[\d.]*"
_SAS_FORMATS = (
    (
        rf"(TIME|TIMEAMPM|TOD|HHMM|HOUR|MMSS|NLTIM\w*|(E|B|IS)8601(TM|TZ|LZ|TX)){_WIDTH}",
        _DURATIONS,
        1,
    ),
    (
        rf"(DATETIME|DATEAMPM|MDYAMPM|DT\w+|NLDATM\w*|EURDFDT|(E|B|IS)8601(D[NTXZ]|LX)){_WIDTH}",
        _DATETIMES,
        SECONDS_IN_A_DAY,
    ),
    (
        rf"(DATE|(DDMMYY|MMDDYY|YYMMDD)\w?|WEEKDAT[EX]|WORDDAT[EX]|NLDATE\w*|EURDFD[DE]|JULIAN|"
        rf"(E|B|IS)8601DA){_WIDTH}",
        _DATES,
        1,
    ),
)
_SPSS_FORMATS = (
    (rf"[DM]?TIME{_WIDTH}", _DURATIONS, 1),
    (rf"(DATETIME|YMDHMS){_WIDTH}", _DATETIMES, SECONDS_IN_A_DAY),
    (rf"([AEJS]?DATE|QYR|MOYR|WKYR){_WIDTH}", _DATES, SECONDS_IN_A_DAY),
)
_STATA_FORMATS = (
    (r"%-?tcHH:MM(:SS)?[.s]*", _DURATIONS, 1000),
    (r"%-?tc.*", _DATETIMES, 1000 * SECONDS_IN_A_DAY),
    (r"%-?t?d.*", _DATES, 1),
)
_BY_KIND = {
    "dta": ("1960-01-01", _STATA_FORMATS),
    **dict.fromkeys(("sav", "por"), ("1582-10-14", _SPSS_FORMATS)),
    **dict.fromkeys(("xport", "sas7bdat"), ("1960-01-01", _SAS_FORMATS)),
}
"""The origin; and each pattern with what it marks, and its steps in a day (in a second, for a
length of time)."""
_POSSIBLE = np.array(["0001-01-01", "10000-01-01"], dtype="datetime64[D]").astype(float)


def convert_times(source: Source, kind: str, formats: Mapping[str, str | None]) -> None:
    """pyreadstat's own conversion misses some formats, and wraps a length of time at 24 hours."""
    origin, known = _BY_KIND[kind]
    for name, shown in formats.items():
        found = (own for own in known if re.fullmatch(own[0], shown or "", re.IGNORECASE))
        _, meaning, steps = next(found, ("", "", 0))
        if not meaning:
            continue
        try:
            stored = source.frame[name].to_numpy(dtype=float)
        except ValueError:  # Text can have such a format too.
            continue
        if meaning == _DURATIONS:
            source.frame[name], source.remarks[name] = in_days(stored / steps)
            continue
        days = stored / steps + np.datetime64(origin).astype(float)
        if (wrong := (days < _POSSIBLE[0]) | (days >= _POSSIBLE[1])).any():
            value, row = spell(stored[wrong][0]), source.frame.index[wrong][0]
            source.unreadable[name] = f"{value} in row {row} is not a possible date"
        else:
            source.frame[name] = as_dates(days, meaning)
