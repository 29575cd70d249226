import numpy as np
import pandas as pd
import pytest

from cace_pymc.data import UNKNOWN
from cace_pymc.errors import DataError, DataWarning

U = UNKNOWN
OUTCOMES = (np.arange(18) + 0.5).reshape(6, 3).tolist()
RECEIVED = [[0, 0, 0], [0, 1, 1], [0, 0, 0], [1, 1, 1], [1, 1, 1], [0, 0, 0]]
WIDE = {"time": None, "outcome": ["y_30", "y_60", "y_90"], "received": ["d_30", "d_60", "d_90"]}


@pytest.fixture
def wide(long):
    return long.pivot(index=["id", "z", "age"], columns="t", values=["y", "d"])


def test_long_data_in_any_order(long, read_long):
    trial = read_long(long[::-1], covariates="age")
    assert (trial.ids.tolist(), trial.id_noun) == ([1, 2, 3, 4, 5, 6], "participant")
    assert (trial.visits, trial.arm.tolist()) == ((30, 60, 90), [0, 0, 0, 1, 1, 1])
    assert (trial.outcome.tolist(), trial.received.tolist()) == (OUTCOMES, RECEIVED)
    assert trial.covariates[:, 0].tolist() == [31.5, 45, 52, 38, 61, 29]
    assert trial.schedule is trial.day is trial.treated_at is None


def test_wide_data(wide, read_long):
    trial = read_long(wide.iloc[[2, 0, 5, 1, 4, 3]], **WIDE)
    assert (trial.outcome.tolist(), trial.received.tolist()) == (OUTCOMES, RECEIVED)
    assert (trial.visits, trial.arm.tolist()) == (("y_30", "y_60", "y_90"), [0, 0, 0, 1, 1, 1])
    assert read_long(wide, **WIDE, id=None, visits=[1, 2.5, 4]).visits == (1, 2.5, 4)


def test_wide_data_with_one_receipt_column(wide, read_long):
    trial = read_long(wide, **WIDE | {"received": "d_30"}, receipt="constant")
    assert trial.received.tolist() == [[row[0]] * 3 for row in RECEIVED]
    with pytest.raises(DataError, match="one column for each of the 3"):
        read_long(wide, **WIDE | {"received": "d_30"})


def test_wide_mistakes(wide, read_long):
    with pytest.raises(DataError, match="several for participant 1"):
        read_long(pd.concat([wide, wide[:1]]), **WIDE)
    with pytest.warns(DataWarning, match="does not look like time order"):
        read_long(wide, **WIDE | {"outcome": ["y_60", "y_30", "y_90"]})


@pytest.mark.parametrize(
    "labels",
    [
        ["week 2", "week 6", "week 10"],
        ["6 weeks", "3 months", "1 year"],
        ["V1", "V1.5", "V10"],
        ["day 7", "wk 2", "month 1"],
    ],
)
def test_visit_labels_sort_as_people_mean_them(long, read_long, labels):
    trial = read_long(long.assign(t=labels * 6)[::-1])
    assert (trial.visits, trial.outcome.tolist()) == (tuple(labels), OUTCOMES)


def test_visits_with_no_plain_order_must_be_listed(long, read_long):
    labels = ["mid", "end", "follow-up"]
    long["t"] = labels * 6
    with pytest.raises(DataError, match="visits="):
        read_long(long)
    with pytest.raises(DataError, match="each value"):
        read_long(long, visits=labels[:2])
    assert read_long(long, visits=labels).outcome.tolist() == OUTCOMES
    long["t"] = pd.Categorical(long.t, labels, ordered=True)
    assert read_long(long).outcome.tolist() == OUTCOMES


def test_a_baseline_visit_warns(long, read_long):
    with pytest.warns(DataWarning, match="baseline='Baseline'"):
        assert read_long(long.assign(t=["Baseline", "1 m", "2 m"] * 6)).visits[0] == "Baseline"


def test_an_absent_row_and_a_blank_cell_are_the_same(long, read_long):
    blanked = long.copy()
    blanked.loc[[1, 2, 10], ["y", "d", "z", "age"]] = np.nan
    for data in (blanked, long.drop([1, 2, 10])):
        trial = read_long(data, covariates="age")
        assert np.argwhere(~trial.seen).tolist() == [[0, 1], [0, 2], [3, 1]]
        assert trial.received[[0, 3]].tolist() == [[0, U, U], [1, 1, 1]]


def test_a_participant_with_no_outcome_stays(long, read_long):
    trial = read_long(long.assign(y=long.y.mask(long.id == 1)))
    assert trial.participants == 6
    assert "Kept 1 participant with no outcome." in trial.notes


def test_each_meaning_of_receipt_fills_its_own_blanks(long, read_long):
    long["d"] = [np.nan] * 9 + [np.nan, 1, np.nan, 1, 1, 1, np.nan, 0, np.nan]
    expected = {
        "constant": [[1, 1, 1], [0, 0, 0]],
        "cumulative": [[U, 1, 1], [0, 0, U]],
        "per_visit": [[U, 1, U], [U, 0, U]],
    }
    for receipt, rows in expected.items():
        received = read_long(long, receipt=receipt).received
        assert received[[3, 5]].tolist() == rows
        assert not received[:3].any()


@pytest.mark.parametrize(
    ("row", "column", "value", "message"),
    [
        (1, "t", 30, "more than once for participant 1"),
        (1, "z", 1, r"\(assigned\) changes within participant 1"),
        (4, "age", 46, r"\(covariates\) changes within participant 2"),
        (11, "d", 0, "back to untreated for participant 4"),
        (4, "id", np.nan, r"\(id\) is missing in row 4"),
        (4, "t", np.nan, r"\(time\) is missing in row 4"),
        ([0, 1, 2], "z", np.nan, r"\(assigned\) is missing in participant 1"),
        ([2, 5, 8], "y", np.nan, "everyone in arm '0' at visit 90"),
    ],
)
def test_mistakes_name_the_participant(long, read_long, row, column, value, message):
    long.loc[row, column] = value
    with pytest.raises(DataError, match=message):
        read_long(long, covariates="age")


def test_designs_for_another_model(long, read_long):
    with pytest.raises(DataError, match=r"participant 2.*use Switching"):
        read_long(long, receipt="constant")
    with pytest.raises(DataError, match="continuous outcomes"):
        read_long(long.assign(y=[0, 1] * 9, d=long["d"] * long["z"]), receipt="per_visit")
    with pytest.raises(DataError, match="single visit"):
        read_long(long[long.t == 30])
    with pytest.raises(DataError, match=r"18 visits.*limit is 5"):
        read_long(long.assign(t=range(18)), max_visits=5)
    with pytest.raises(DataError, match="For long data"):
        read_long(long, time=None)


def test_long_ids_stay_distinct(long, read_long):
    trial = read_long(long.assign(id=long.id + 2**60))
    assert trial.ids.tolist() == [str(2**60 + i) for i in range(1, 7)]
