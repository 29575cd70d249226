"""Classical estimates for repeated outcomes, as in Becque et al. 2015 and Gao et al. 2013."""

from functools import partial

import numpy as np
import pandas as pd

from cace_pymc.classical.adjusted_mixed import adjusted_differences
from cace_pymc.classical.by_days import differences_by_days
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
from cace_pymc.classical.visits import exposures, iv_by_visit
from cace_pymc.data.trial import UNKNOWN, Trial
from cace_pymc.errors import check_prob


def switching_estimates(
    trial: Trial,
    *,
    prob: float = 0.95,
    ratio: float = 1.0,
    lagged: bool = True,
    stops: bool = False,
    day_weights: np.ndarray | None = None,
) -> pd.DataFrame:
    """At each visit: the ITT of Becque's model 2.1, the available-case ITT and the IV estimate.

    `day_weights` adds the ITT by days. Only the last rows adjust for covariates.
    """
    require_design(trial, repeated=True)
    check_prob(prob)
    rows: list[Row] = []
    for arm in range(1, len(trial.arms)):
        row = partial(make_row, trial, arm, prob=prob)
        compared = np.isin(trial.arm, (0, arm))
        never_seen = without_outcome(trial, compared & ~trial.seen.any(axis=1))
        modelled = visit_differences(trial, _assigned(trial, arm), unstructured)
        itt, available = [], []
        for visit, time in enumerate(trial.visits):
            unseen = without_outcome(trial, compared & ~trial.seen[:, visit])
            sides = arm_sides(trial, arm, trial.seen[:, visit])
            raw = mean_difference(trial, trial.outcome[:, visit], sides)
            model = "unstructured covariance, robust SE"
            itt.append(row("ITT", "ITT", modelled[visit], model, never_seen, time=time))
            available.append(row("ITT (available cases)", "ITT", raw, unseen, time=time))
        rows += itt + available + _iv_rows(trial, arm, prob, ratio, lagged, stops)
        if day_weights is not None and trial.schedule is not None:
            by_days = differences_by_days(trial, _assigned(trial, arm), day_weights)
            rows += [
                row("ITT (by days)", "ITT", found, f"at day {day:g}", never_seen, time=time)
                for found, day, time in zip(by_days, trial.schedule, trial.visits, strict=True)
            ]
    return make_table([*rows, *_adjusted_rows(trial, prob)])


def _adjusted_rows(trial: Trial, prob: float) -> list[Row]:
    if not (names := trial.covariate_names) or len(trial.arms) > 2:
        return []
    row = partial(make_row, trial, 1, "ITT (adjusted)", "ITT", prob=prob, adjusted_for=names)
    notes = (
        f"mixed model, adjusted at each visit for {', '.join(names)}",
        "unstructured covariance, robust SE",
        without_outcome(trial, trial.seen.sum(axis=1) == 0),
    )
    pairs = zip(adjusted_differences(trial), trial.visits, strict=True)
    return [row(found, *notes, time=time) for found, time in pairs]


def _iv_rows(
    trial: Trial, arm: int, prob: float, ratio: float, lagged: bool, stops: bool, note: str = ""
) -> list[Row]:
    compared, rows = np.isin(trial.arm, (0, arm)), []
    unknown = "an unknown start of treatment" if lagged and not stops else "unknown receipt"
    estimates = iv_by_visit(trial, arm, ratio, lagged, stops)
    for visit, acting in enumerate(exposures(trial, lagged, stops)):
        seen, time = trial.seen[:, visit], trial.visits[visit]
        dropped = left_out(trial, compared & seen & np.isnan(acting).any(axis=0), f"with {unknown}")
        notes = note, without_outcome(trial, compared & ~seen), dropped
        rows.append(
            make_row(trial, arm, "IV", "CACE", estimates[visit], *notes, prob=prob, time=time)
        )
    return rows


def markov_estimates(trial: Trial, *, prob: float = 0.95) -> pd.DataFrame:
    """At each visit: Gao's ITT and as-treated effects, by REML, and the IV estimate."""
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
        assumes = "assumes the exclusion restriction, and that no effect carries over"
        rows += _iv_rows(trial, arm, prob, 1.0, lagged=False, stops=False, note=assumes)
    return make_table([*rows, *_adjusted_rows(trial, prob)])


def _assigned(trial: Trial, arm: int) -> Sides:
    return trial.seen & (trial.arm == arm)[:, None], trial.seen & (trial.arm == 0)[:, None]
