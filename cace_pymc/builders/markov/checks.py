"""The predictive check without which the Markov model's transitions cannot be trusted."""

import pandas as pd

from cace_pymc.options.models import MarkovOptions
from cace_pymc.results.diagnostics.misfit import judged
from cace_pymc.results.diagnostics.verdict import CAUTION, Finding

CORRELATION = "correlation over time"


def of_correlation(table: pd.DataFrame, options: MarkovOptions) -> Finding:
    remedy = "Do not report the transition estimates: " + (
        "the model misses how outcomes persist, and can take that for a response to treatment."
        if options.person_level
        else "stable differences between people can pass for a response to treatment. Give "
        "person_level=True."
    )
    return judged(
        CORRELATION, table[table["statistic"].str.startswith("correlation")], remedy, CAUTION
    )
