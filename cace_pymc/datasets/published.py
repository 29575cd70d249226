"""Trials whose data, or summaries of them, are printed in papers."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.optimize import brentq
from scipy.special import expit, ndtri

from cace_pymc._docstrings import documented


@documented()
def vitamin_a() -> pd.DataFrame:
    """Vitamin A supplements and the survival of 23,682 children, as a table of counts.

    Columns: `assigned`, `received` and `survived` (each 0 or 1), and `n` (give `counts="n"`).
    Controls had no access to the supplement. Villages were randomised, but the table does not
    identify them, so intervals from it ignore that clustering.

    Source: Sommer and Zeger (1991), Statistics in Medicine 10, 45-52.

    Returns
    -------
    pandas.DataFrame
        A row for each arm, receipt and outcome.

    Examples
    --------
    >>> trial = cace.datasets.vitamin_a()
    """
    cells = [
        (0, 0, 0, 74),
        (0, 0, 1, 11_514),
        (1, 0, 0, 34),
        (1, 0, 1, 2_385),
        (1, 1, 0, 12),
        (1, 1, 1, 9_663),
    ]
    return pd.DataFrame(cells, columns=["assigned", "received", "survived", "n"])


@documented()
def three_arm() -> pd.DataFrame:
    """A hypothetical trial with 400 people in each of three arms, as a table of counts.

    Columns: `arm` and `took` ("control", "A" or "B"), `success` (0 or 1), and `n` (give
    `counts="n"`). Nobody could get a treatment that they were not offered.

    Source: Long, Little and Lin (2010), Applied Statistics 59, 513-531, section 3.4, who take
    the example from Cheng and Small (2006).

    Returns
    -------
    pandas.DataFrame
        A row for each arm, treatment taken and outcome.

    Examples
    --------
    >>> trial = cace.datasets.three_arm()
    """
    successes_and_failures = {
        ("control", "control"): (180, 220),
        ("A", "A"): (361, 19),
        ("A", "control"): (4, 16),
        ("B", "B"): (224, 96),
        ("B", "control"): (20, 60),
    }
    cells = [
        (arm, took, success, n)
        for (arm, took), counts in successes_and_failures.items()
        for success, n in zip((1, 0), counts, strict=True)
    ]
    return pd.DataFrame(cells, columns=["arm", "took", "success", "n"])


class _Cell(NamedTuple):
    """One row of Dunn's Tables 2 and 3."""

    people: int
    followed_up: int
    baseline: tuple[float, float]
    six_months: tuple[float, float]


# For each centre: controls, those offered who did not attend, and attenders. Pairs are mean, sd.
_ODIN_CELLS = {
    "1 Ireland": (
        _Cell(23, 12, (25.74, 9.72), (9.33, 8.98)),
        _Cell(9, 2, (26.44, 10.03), (1.00, 1.41)),
        _Cell(6, 6, (19.00, 7.46), (10.67, 3.61)),
    ),
    "2 Spain": (
        _Cell(11, 7, (22.27, 6.59), (16.29, 7.87)),
        _Cell(7, 3, (21.86, 5.73), (12.67, 5.13)),
        _Cell(12, 12, (22.42, 8.59), (7.17, 5.13)),
    ),
    "3 Finland": (
        _Cell(24, 17, (20.83, 6.31), (13.12, 8.53)),
        _Cell(6, 2, (22.17, 6.18), (12.50, 6.36)),
        _Cell(17, 17, (21.76, 5.66), (9.18, 6.61)),
    ),
    "4 Finland": (
        _Cell(22, 20, (19.91, 6.53), (8.70, 7.41)),
        _Cell(8, 6, (23.13, 10.19), (8.83, 3.06)),
        _Cell(20, 18, (21.90, 7.30), (7.67, 4.30)),
    ),
    "5 Norway": (
        _Cell(25, 17, (20.64, 6.26), (13.12, 9.75)),
        _Cell(20, 11, (20.85, 8.99), (14.91, 9.70)),
        _Cell(22, 20, (22.82, 8.81), (12.00, 7.95)),
    ),
    "6 Norway": (
        _Cell(25, 18, (19.32, 7.12), (15.44, 9.41)),
        _Cell(19, 15, (18.53, 5.17), (14.20, 8.62)),
        _Cell(17, 17, (21.76, 9.42), (18.29, 11.97)),
    ),
    "7 UK": (
        _Cell(37, 31, (24.70, 8.88), (21.90, 11.21)),
        _Cell(28, 16, (24.61, 9.19), (14.81, 11.48)),
        _Cell(19, 15, (25.47, 9.12), (21.00, 12.48)),
    ),
    "8 UK": (
        _Cell(24, 18, (26.04, 8.71), (17.72, 10.63)),
        _Cell(11, 4, (22.54, 8.44), (12.00, 12.36)),
        _Cell(15, 13, (27.73, 8.03), (20.15, 11.81)),
    ),
}
_ADHERENCE = ("attended", "refused", "discontinued", "did not attend")
# Dunn's Table 1: the number at each level of _ADHERENCE.
_ODIN_ADHERENCE = {
    "1 Ireland": {"psychoeducation": (6, 0, 3, 6)},
    "2 Spain": {"problem-solving": (12, 7, 0, 0)},
    "3 Finland": {"problem-solving": (17, 0, 5, 1)},
    "4 Finland": {"problem-solving": (20, 3, 4, 1)},
    "5 Norway": {"psychoeducation": (22, 15, 5, 0)},
    "6 Norway": {"psychoeducation": (17, 12, 5, 2)},
    "7 UK": {"psychoeducation": (3, 5, 1, 6), "problem-solving": (16, 5, 7, 4)},
    "8 UK": {"problem-solving": (15, 5, 6, 0)},
}
_HIGHEST_BDI = 63
_ASSUMED_CORRELATION = 0.5
_GOLDEN_RATIO = (1 + 5**0.5) / 2


@documented()
def odin() -> pd.DataFrame:
    """The ODIN depression trial, RECONSTRUCTED from published tables: no row is a real person.

    The 427 rows match Tables 1 to 3 of the paper in every cell of centre, arm and attendance:
    its size, its follow-up, and the mean and sd of both scores. So they give the paper's moment
    CACE for compliance A, -3.47, with 110 outcomes missing.

    Columns: `id`, `centre`, `arm` ("control" or "treatment"), `treatment_type` and `adherence`
    (both blank in controls), `attended` (compliance A), `started` (compliance B: attended or
    discontinued), and the Beck Depression Inventory at baseline, `bdi0`, and six months, `bdi6`.

    The paper omits the following, so they are assumed, and none is tuned to its results:

    - Within a cell, scores are logit-normal between 0 and 63, and are not whole numbers.
    - Within a cell, the two scores have a correlation of 0.5 on the logit scale.
    - Within a cell, loss to follow-up is spread evenly over the baseline scores.
    - Which non-attenders discontinued, and which treatment each person in centre 7 was offered,
      is spread evenly over follow-up and baseline scores.

    Estimates that use `bdi0`, `started` or `treatment_type` rest on these assumptions, and do
    not reproduce the paper's Table 4 or its figures for compliance B.

    Source: Dunn, Maracy, Dowrick et al. (2003), British Journal of Psychiatry 183, 323-331.

    Returns
    -------
    pandas.DataFrame
        427 rows, one for each participant.

    Examples
    --------
    >>> trial = cace.datasets.odin()
    """
    rows: list[tuple[str | float | None, ...]] = []
    for centre, (controls, stayed_away, attenders) in _ODIN_CELLS.items():
        rows += [(centre, "control", None, None, *scores) for scores in _scores(controls)]
        for cell, levels in ((stayed_away, _ADHERENCE[1:]), (attenders, _ADHERENCE[:1])):
            pairs = zip(_dealt_evenly(centre, levels), _scores(cell), strict=True)
            rows += [(centre, "treatment", *labels, *scores) for labels, scores in pairs]
    columns = ["centre", "arm", "treatment_type", "adherence", "bdi0", "bdi6"]
    frame = pd.DataFrame(rows, columns=columns)
    frame.insert(0, "id", np.arange(1, len(frame) + 1))
    frame.insert(5, "attended", frame["adherence"].isin(["attended"]).astype(int))
    frame.insert(6, "started", frame["adherence"].isin(["attended", "discontinued"]).astype(int))
    frame.attrs["reconstructed"] = True
    frame.attrs["source"] = (
        "Reconstructed from Tables 1-3 of Dunn, Maracy, Dowrick et al. (2003); "
        "not participant data."
    )
    return frame


def _dealt_evenly(centre: str, levels: tuple[str, ...]) -> list[tuple[str, str]]:
    """Table 1's (treatment, adherence) pairs, each spaced evenly along the list."""
    places = [
        ((i + 0.5) / count, treatment, level)
        for treatment, counts in _ODIN_ADHERENCE[centre].items()
        for level, count in zip(_ADHERENCE, counts, strict=True)
        if level in levels
        for i in range(count)
    ]
    return [(treatment, level) for _, treatment, level in sorted(places)]


def _scores(cell: _Cell) -> list[tuple[float, float]]:
    """A cell's (baseline, six-month) scores: those followed up first, each part by baseline."""
    quantiles = ndtri((np.arange(cell.people) + 0.5) / cell.people)
    followed = (2 * np.arange(cell.followed_up) + 1) * cell.people // (2 * cell.followed_up)
    baseline = _with_moments(quantiles, *cell.baseline)
    later = _with_moments(_correlated_with(quantiles[followed]), *cell.six_months)
    lost = [(score, np.nan) for score in np.delete(baseline, followed)]
    return [*zip(baseline[followed], later, strict=True), *lost]


def _correlated_with(values: np.ndarray) -> np.ndarray:
    first = (values - values.mean()) / values.std()
    if len(values) < 3:
        return first
    # Multiples of the golden ratio scatter evenly, with no random generator to depend on.
    noise = ndtri(np.arange(1, len(values) + 1) * _GOLDEN_RATIO % 1)
    noise -= noise.mean() + first * np.mean(first * noise)
    return _ASSUMED_CORRELATION * first + np.sqrt(1 - _ASSUMED_CORRELATION**2) * noise / noise.std()


def _with_moments(shape: np.ndarray, mean: float, sd: float) -> np.ndarray:
    """Scores on the scale's range whose logits are linear in `shape`, with this mean and sd."""

    def scores(slope: float) -> np.ndarray:
        def at(shift: float) -> np.ndarray:
            return _HIGHEST_BDI * expit(shift + slope * shape)

        return at(brentq(lambda shift: at(shift).mean() - mean, -50, 50))

    return scores(brentq(lambda slope: scores(slope).std(ddof=1) - sd, 0, 10)).round(3)
