"""The predictive checks without which the Markov model's estimates cannot be trusted."""

import numpy as np
import pandas as pd

from cace_pymc.options.models import MarkovOptions
from cace_pymc.results.checking.checks import checks
from cace_pymc.results.contract import Analysis
from cace_pymc.results.diagnostics.verdict import CAUTION, FAIL, Finding, judge
from cace_pymc.results.draws import spaced

CORRELATION, SHAPE = "correlation over time", "the outcome's shape"
_OF_SHAPE = ("sd", "skewness", "5th percentile", "95th percentile")
_REPLICATES = 200


def findings(analysis: Analysis, theta: np.ndarray, options: MarkovOptions) -> list[Finding]:
    table = checks(analysis, theta[spaced(len(theta), _REPLICATES)], {}, np.random.default_rng(0))
    remedy = "Do not report the transition estimates: " + (
        "the model misses how outcomes persist, and can take that for a response to treatment."
        if options.person_level
        else "stable differences between people can pass for a response to treatment. Give "
        "person_level=True."
    )
    correlations = table[table["statistic"].str.startswith("correlation")]
    found = [_judged(CORRELATION, correlations, remedy, CAUTION)]
    if not options.exclusion:
        remedy = (
            "Without the exclusion restriction, only the normal shape tells the CACE from the "
            "NACE, and the data reject it. Give exclusion=True, or report only the ITT effects."
        )
        found.append(_judged(SHAPE, table[table["statistic"].isin(_OF_SHAPE)], remedy, FAIL))
    return found


def _judged(check: str, rows: pd.DataFrame, remedy: str, severity: str) -> Finding:
    flagged = rows[rows["flagged"]]
    finding = f"{len(flagged)} of {len(rows)} predictive checks of {check} are flagged."
    if len(flagged):
        gap = (flagged["observed"] - flagged["replicated"]) / (flagged["upper"] - flagged["lower"])
        row = flagged.loc[gap.abs().idxmax()]
        finding += (
            f" In arm {row['arm']!r} at visit {row['time']}, the {row['statistic']} is "
            f"{row['observed']:.2g}; the model expects {row['lower']:.2g} to {row['upper']:.2g}."
        )
    return judge(check, "model", bool(len(flagged)), finding, remedy, severity)
