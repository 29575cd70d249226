"""Files and data frames in, a validated `Trial` out."""

from cace_pymc.data.files.table import Table, load_table
from cace_pymc.data.trial import UNKNOWN, Trial
from cace_pymc.data.trials.cross_section import read_cross_section
from cace_pymc.data.trials.repeated import read_repeated
from cace_pymc.options.reading import ReadingOptions

__all__ = [
    "UNKNOWN",
    "ReadingOptions",
    "Table",
    "Trial",
    "load_table",
    "read_cross_section",
    "read_repeated",
]
