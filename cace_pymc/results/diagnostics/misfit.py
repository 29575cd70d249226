"""Predictive checks as findings, for estimates that lean on what they check."""

from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np
import pandas as pd

from cace_pymc.estimands.keys import IDENTIFIED, is_main
from cace_pymc.likelihoods.failure import KernelUnavailable
from cace_pymc.likelihoods.latents import Theta
from cace_pymc.results.checking.checks import after_fitting
from cace_pymc.results.checking.statistics import BEYOND_THE_MEAN
from cace_pymc.results.contract import Analysis
from cace_pymc.results.diagnostics.verdict import CAUTION, FAIL, Finding, judge
from cace_pymc.results.draws import labels_of_some, spaced

OF_SHAPE, OF_MODEL = "the outcome's shape", "the model's fit"
_REPLICATES = 200


def quick_checks(analysis: Analysis, theta: Theta) -> Callable[[], pd.DataFrame]:
    """They run at the first call. Until then, only the draws that they need are held."""
    if isinstance(theta, np.ndarray):
        theta = theta[spaced(len(theta), _REPLICATES)]
    rng = np.random.default_rng
    return cache(lambda: after_fitting(analysis, theta, _REPLICATES, rng(0)).table())


def if_compiled(findings: Callable[[], list[Finding]]) -> list[Finding]:
    try:
        return findings()
    except KernelUnavailable as error:
        finding = f"The predictive checks could not be run. {error}"
        return [Finding(OF_MODEL, "model", CAUTION, finding, "Try another version of numba.")]


def judged(check: str, rows: pd.DataFrame, remedy: str, severity: str) -> Finding:
    flagged = rows[rows["flagged"]]
    finding = f"{len(flagged)} of {len(rows)} predictive checks of {check} are flagged."
    if len(flagged):
        width = np.maximum(flagged["upper"] - flagged["lower"], np.finfo(float).eps)
        row = flagged.loc[((flagged["observed"] - flagged["replicated"]) / width).abs().idxmax()]
        where = "Overall" if pd.isna(row["arm"]) else f"In arm {row['arm']!r}"
        when = "" if pd.isna(row["time"]) else f" at {row['time']}"
        finding += (
            f" {where}{when}, the {row['statistic']} is "
            f"{row['observed']:.2g}; the model expects {row['lower']:.2g} to {row['upper']:.2g}."
        )
    return judge(check, "model", bool(len(flagged)), finding, remedy, severity)


def findings(analysis: Analysis, table: pd.DataFrame, keys: list[dict[str, Any]]) -> list[Finding]:
    """`keys` are of the main effects that are reported as the model gives them."""
    family, found = analysis.trial.family, []
    unidentified = [key for key in keys if key["basis"] != IDENTIFIED and is_main(key)]
    if unidentified and not (family.has_profile or family.support.is_binary):
        remedy = (
            f"Randomisation does not determine {labels_of_some(unidentified)}. The model can take "
            f"that shape for a difference between strata, and so misplace it. "
            + analysis.remedy_for_misfit
        )
        is_shape = table["statistic"].isin(BEYOND_THE_MEAN)
        found, table = [judged(OF_SHAPE, table[is_shape], remedy, FAIL)], table[~is_shape]
    remedy = (
        f"These effects depend on the model: {labels_of_some(keys)}. See fit.checks() for where it "
        "misses the data, and prefer any effect that randomisation alone gives."
    )
    return [*found, judged(OF_MODEL, table, remedy, CAUTION)]
