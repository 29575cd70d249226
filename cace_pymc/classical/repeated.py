"""Classical estimates for repeated outcomes, as in Becque et al. 2015 and Gao et al. 2013."""

from functools import partial

import numpy as np
import pandas as pd

from cace_pymc.classical.mixed import random_intercept, unstructured, visit_differences
from cace_pymc.classical.moments import arm_sides
from cace_pymc.classical.sandwich import Sides, mean_difference
from cace_pymc.classical.table import (
    Row,
    left_out,
    make_row,
    make_table,
    require_design,
    without_outcome,
)
from cace_pymc.classical.visits import effect_index, iv_by_visit
from cace_pymc.data.trial import UNKNOWN, Trial
from cace_pymc.errors import check_prob


def switching_estimates(
    trial: Trial, *, prob: float = 0.95, ratio: float = 1.0, lagged: bool = True
) -> pd.DataFrame:
    """At each visit: the ITT of Becque's model 2.1, the available-case ITT and the IV estimate.

    `ratio` and `lagged` are those of `visit_iv`. No estimate adjusts for covariates.
    """
    require_design(trial, repeated=True)
    check_prob(prob)
    unplaced = trial.seen & (effect_index(trial, lagged) == UNKNOWN)
    unknown = "with an unknown start of treatment" if lagged else "with unknown receipt"
    rows: list[Row] = []
    for arm in range(1, len(trial.arms)):
        row = partial(make_row, trial, arm, prob=prob)
        compared = np.isin(trial.arm, (0, arm))
        never_seen = without_outcome(trial, compared & ~trial.seen.any(axis=1))
        modelled = visit_differences(trial, _assigned(trial, arm), unstructured)
        instrumented = iv_by_visit(trial, arm, ratio, lagged)
        itt, available, iv = [], [], []
        for visit, time in enumerate(trial.visits):
            unseen = without_outcome(trial, compared & ~trial.seen[:, visit])
            dropped = left_out(trial, compared & unplaced[:, visit], unknown)
            sides = arm_sides(trial, arm, trial.seen[:, visit])
            raw = mean_difference(trial, trial.outcome[:, visit], sides)
            model = "unstructured covariance, robust SE"
            itt.append(row("ITT", "ITT", modelled[visit], model, never_seen, time=time))
            available.append(row("ITT (available cases)", "ITT", raw, unseen, time=time))
            iv.append(row("IV", "CACE", instrumented[visit], unseen, dropped, time=time))
        rows += itt + available + iv
    return make_table(rows)


def markov_estimates(trial: Trial, *, prob: float = 0.95) -> pd.DataFrame:
    """At each visit: Gao's ITT and as-treated effects, from random-intercept models by REML."""
    require_design(trial, repeated=True)
    check_prob(prob)
    rows: list[Row] = []
    for arm in range(1, len(trial.arms)):
        row = partial(make_row, trial, arm, prob=prob)
        compared = np.isin(trial.arm, (0, arm))
        never_seen = without_outcome(trial, compared & ~trial.seen.any(axis=1))
        notes = "random intercept, robust SE", never_seen
        itt = visit_differences(trial, _assigned(trial, arm), random_intercept)
        for time, found in zip(trial.visits, itt, strict=True):
            rows.append(row("ITT", "ITT", found, *notes, time=time))
        recorded = compared[:, None] & trial.seen
        took = recorded & (trial.received == arm), recorded & (trial.received == 0)
        unknown = recorded & (trial.received == UNKNOWN)
        other = recorded & ~(took[0] | took[1] | unknown)
        for visit, found in enumerate(visit_differences(trial, took, random_intercept)):
            dropped = (
                left_out(trial, unknown[:, visit], "with unknown receipt at this visit"),
                left_out(trial, other[:, visit], "who took another arm's treatment"),
            )
            rows.append(row("as-treated", None, found, *notes, *dropped, time=trial.visits[visit]))
    return make_table(rows)


def _assigned(trial: Trial, arm: int) -> Sides:
    return trial.seen & (trial.arm == arm)[:, None], trial.seen & (trial.arm == 0)[:, None]
