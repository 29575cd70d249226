"""Predictive checks as findings, for estimates that lean on what they check."""

import numpy as np
import pandas as pd

from cace_pymc.results.checking.checks import checks
from cace_pymc.results.contract import Analysis
from cace_pymc.results.diagnostics.verdict import FAIL, Finding, judge
from cace_pymc.results.draws import spaced

SHAPE = "the outcome's shape"
_OF_SHAPE = ("sd", "skewness", "5th percentile", "95th percentile", "share of zeros")
_REPLICATES = 200


def quick_checks(analysis: Analysis, theta: np.ndarray) -> pd.DataFrame:
    return checks(analysis, theta[spaced(len(theta), _REPLICATES)], {}, np.random.default_rng(0))


def of_shape(table: pd.DataFrame, remedy: str) -> Finding:
    return judged(SHAPE, table[table["statistic"].isin(_OF_SHAPE)], remedy, FAIL)


def judged(check: str, rows: pd.DataFrame, remedy: str, severity: str) -> Finding:
    flagged = rows[rows["flagged"]]
    finding = f"{len(flagged)} of {len(rows)} predictive checks of {check} are flagged."
    if len(flagged):
        gap = (flagged["observed"] - flagged["replicated"]) / (flagged["upper"] - flagged["lower"])
        row = flagged.loc[gap.abs().idxmax()]
        when = "" if pd.isna(row["time"]) else f" at visit {row['time']}"
        finding += (
            f" In arm {row['arm']!r}{when}, the {row['statistic']} is "
            f"{row['observed']:.2g}; the model expects {row['lower']:.2g} to {row['upper']:.2g}."
        )
    return judge(check, "model", bool(len(flagged)), finding, remedy, severity)
