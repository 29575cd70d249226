"""Files and data frames in, a validated `Trial` out."""

from cace_pymc.data.cross_section import read_cross_section
from cace_pymc.data.options import ReadingOptions
from cace_pymc.data.repeated import read_repeated
from cace_pymc.data.table import Table, load_table
from cace_pymc.data.trial import UNKNOWN, Trial

__all__ = [
    "UNKNOWN",
    "ReadingOptions",
    "Table",
    "Trial",
    "load_table",
    "read_cross_section",
    "read_repeated",
]
