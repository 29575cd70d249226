"""The predictive checks without which the Markov model's estimates cannot be trusted."""

import numpy as np

from cace_pymc.builders.leaning import judged, of_shape, quick_checks
from cace_pymc.options.models import MarkovOptions
from cace_pymc.results.contract import Analysis
from cace_pymc.results.diagnostics.verdict import CAUTION, Finding

CORRELATION = "correlation over time"


def findings(analysis: Analysis, theta: np.ndarray, options: MarkovOptions) -> list[Finding]:
    table = quick_checks(analysis, theta)
    remedy = "Do not report the transition estimates: " + (
        "the model misses how outcomes persist, and can take that for a response to treatment."
        if options.person_level
        else "stable differences between people can pass for a response to treatment. Give "
        "person_level=True."
    )
    correlations = table[table["statistic"].str.startswith("correlation")]
    found = [judged(CORRELATION, correlations, remedy, CAUTION)]
    if not options.exclusion:
        remedy = (
            "Without the exclusion restriction, only the normal shape tells the CACE from the "
            "NACE, and the data reject it. Give exclusion=True, or report only the ITT effects."
        )
        found.append(of_shape(table, remedy))
    return found
