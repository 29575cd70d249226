"""The nearest analysis that any package can repeat: linear regressions of the complete cases."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from cace_pymc.classical.follow_up import cox_row, risks_by_arm
from cace_pymc.classical.moments import arm_sides
from cace_pymc.classical.regression import two_stage
from cace_pymc.classical.table import Row, make_row
from cace_pymc.data.recorded import Variable, recorded_in
from cace_pymc.data.terms import Terms
from cace_pymc.data.trial import UNKNOWN, Trial


class Standard(NamedTuple):
    covariates: list[Variable]
    has_strata: bool
    itt: Row
    per_protocol: Row | None
    two_stage: Row | None
    """None unless one amount or yes-or-no says what each person took."""
    cox: Row | None


def _plain_covariates(trial: Trial) -> list[Variable]:
    """Those that are complete columns of the user's data."""
    found = {own.column: own for own in recorded_in(trial).variables}.values()
    return [own for own in found if own.column in trial.labels and not np.isnan(own.values).any()]


def _main_effects(covariates: list[Variable], rows: int) -> Terms:
    terms = [
        (own.column, own.values if own.levels is None else own.values == level)
        for own in covariates
        for level in (range(1, len(own.levels)) if own.levels else [0])
    ]
    return Terms.of(terms, rows)


def _outcome(trial: Trial, time: Any) -> np.ndarray:
    if trial.status is not None:
        return np.where(trial.seen, risks_by_arm(trial, time), np.nan)
    if trial.visits:
        return trial.outcome[:, trial.visits.index(time)]
    return trial.outcome / (1.0 if trial.exposure is None else trial.exposure)


def _taken(trial: Trial, arm: int) -> np.ndarray | None:
    ever = trial.received.reshape(len(trial.arm), -1).max(axis=1)
    compared = np.isin(trial.arm, (0, arm))
    if trial.dose is not None:
        return trial.dose
    if trial.receipt_varies or trial.treatments or trial.is_truncated:
        return None
    if not np.isin(ever[compared], (UNKNOWN, 0, arm)).all():
        return None
    return np.where(ever == UNKNOWN, np.nan, ever == arm)


def standard_analysis(trial: Trial, arm: int, time: Any, prob: float) -> Standard:
    """Of one arm against the control, at one visit or by one time."""
    covariates, taken, adhered = _plain_covariates(trial), _taken(trial, arm), trial.adhered
    terms = _main_effects(covariates, len(trial.arm))
    plain = trial.with_terms(terms, terms)
    unstratified = replace(plain, randomisation_stratum=None, randomisation_strata=())
    plain = unstratified if trial.pooled_strata else plain

    def regression(of: Trial, exposure: np.ndarray, among: np.ndarray | bool) -> Row:
        one = replace(plain, outcome=_outcome(of, time))
        found = two_stage(one, np.nan_to_num(exposure), arm_sides(one, arm, one.seen & among))
        return make_row(one, arm, "", None, found, prob=prob)

    offered, adherent = 1.0 * (trial.arm == arm), None if trial.is_truncated else trial.per_protocol
    return Standard(
        covariates,
        bool(plain.randomisation_strata),
        regression(trial, offered, True),
        None if adherent is None else regression(adherent, offered, adhered),
        None if taken is None else regression(trial, taken, ~np.isnan(taken)),
        None if trial.status is None else cox_row(unstratified, arm, prob, True),
    )
