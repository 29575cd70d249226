"""Simulated trials shaped like two whose data are not public."""

from typing import Any

import numpy as np
import pandas as pd

from cace_pymc._docstrings import documented
from cace_pymc.simulate._frames import LONG_COLUMNS, by_visit, labelled, long_frame
from cace_pymc.simulate._markov import gao_trial
from cace_pymc.simulate._trajectories import TARGET_DAYS, effect_after, noise

# Becque et al. (2015), Tables I and II. The last class never switches.
_TARGET_MONTHS = (3, 6, 12, 18, 24)
_TARGET_CLASS_SIZES = np.array([13, 20, 17, 13, 3, 56])
_TARGET_TREATED = 126
_TARGET_SEEN = ((106, 105, 100, 98, 102), (109, 106, 110, 103, 108))
_TARGET_EFFECTS = (-11.6, -7.2, -1.4, -0.1, -0.8)
# Our own values, following the paper's description of its Figure 3.
_TARGET_UNTREATED = np.array(
    [
        [24, 22, 21, 20, 18],
        [35, 30, 25, 22, 20],
        [32, 33, 27, 23, 21],
        [27, 28, 33, 27, 22],
        [24, 27, 31, 31, 26],
        [23, 21, 19, 18, 17],
    ]
)


@documented()
def target(random_seed: Any = 0) -> pd.DataFrame:
    """A SIMULATED trial shaped like TARGET (Becque, White and Haggard 2015), in long form.

    Arm sizes, switches and the number seen at each visit are those of the paper's Table I, and the
    true effects are its Table II estimates, by visits since treatment. Columns: id, month, arm,
    received (treated by this visit), hearing_loss, day (of the visit) and treated_at (a day).

    Returns
    -------
    pandas.DataFrame
        A row for each participant and visit.

    Examples
    --------
    >>> trial = cace.datasets.target()
    """
    rng, controls = np.random.default_rng(random_seed), _TARGET_CLASS_SIZES.sum()
    arm = np.repeat([0, 1], [controls, _TARGET_TREATED])
    kind = np.append(
        np.repeat(np.arange(6), _TARGET_CLASS_SIZES),
        rng.choice(6, _TARGET_TREATED, p=_TARGET_CLASS_SIZES / controls),
    )
    visit, wait = np.arange(1, 6), np.where(arm == 1, 0, kind)
    day = TARGET_DAYS + rng.integers(-10, 11, (len(arm), 5))
    # Most switches in the trial came at a scheduled visit; here they follow one within a week.
    delay = rng.integers(1, 8, len(arm))
    y = _TARGET_UNTREATED[kind] + effect_after(visit - wait[:, None], visit, _TARGET_EFFECTS)
    y = (y + noise(len(arm), 5, 8.0, 0.4, rng)).round(1)
    for group, seen in enumerate(_TARGET_SEEN):
        members = np.flatnonzero(arm == group)
        for column, count in enumerate(seen):
            y[rng.choice(members, len(members) - count, replace=False), column] = np.nan
    day = np.where(np.isnan(y), TARGET_DAYS, day)
    start = np.insert(day, 0, 0, axis=1)[np.arange(len(arm)), wait] + delay
    frame = long_frame(
        _TARGET_MONTHS,
        arm,
        received=(visit > wait[:, None]).astype(int),
        hearing_loss=y,
        day=np.where(np.isnan(y), np.nan, day),
        treated_at=np.where(wait == 5, np.nan, start),
    ).rename(columns={"visit": "month"})
    columns = LONG_COLUMNS | {"outcome": "hearing_loss", "time": "month"}
    return labelled(frame, columns, by_visit("CACE", _TARGET_MONTHS, _TARGET_EFFECTS))


@documented()
def cbt(random_seed: Any = 0) -> pd.DataFrame:
    """A SIMULATED trial shaped like the CBT study (Gao, Brown and Elliott 2013), in long form.

    56 controls and 58 offered therapy follow the paper's simulation values. As in the study, 22
    people (19%) miss later visits, leaving 416 outcomes; which visits they miss is our choice.
    Columns: id, month, arm, received (in this period), root_bdi, female and baseline.

    Returns
    -------
    pandas.DataFrame
        A row for each participant and visit.

    Examples
    --------
    >>> trial = cace.datasets.cbt()
    """
    rng = np.random.default_rng(random_seed)
    frame = gao_trial(np.repeat([0, 1], [56, 58]), 4, 0.9, False, 0.0, rng)
    patterns = [[1, 2, 3]] * 6 + [[2, 3]] * 6 + [[3]] * 4 + [[2]] * 3 + [[1]] * 3
    for person, missed in zip(rng.choice(114, len(patterns), replace=False), patterns, strict=True):
        frame.loc[4 * person + np.array(missed), "y"] = np.nan
    frame = frame.drop(columns="true_complier").rename(columns={"visit": "month", "y": "root_bdi"})
    frame.attrs["columns"] |= {"outcome": "root_bdi", "time": "month"}
    return frame.round(2)
