import numpy as np
import pytest

from cace_pymc.data import UNKNOWN
from cace_pymc.errors import DataError


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"d": 0}, "nobody in arm '1' took"),
        ({"d": np.nan}, "blank in every row"),
        ({"d": [1, 1, 0, 0, 0, 0] + [0] * 6}, "check that '0' is the control"),
        ({"d": [1, 1, 0, 0, 0, 0, 1, 0, 0, 0, 0, 0]}, "33.3% in the control arm"),
        ({"d": [1, 0] * 6}, "did not raise it"),
        ({"z": 1}, "single arm"),
        ({"z": [np.nan] + [0] * 5 + [1] * 6}, r"\(assigned\) is missing in row 0"),
        ({"y": 3.5}, "constant"),
        ({"y": 0}, "constant"),
        ({"y": np.nan}, "missing in every row"),
        ({"y": lambda f: f.y.where(f.z == 1)}, "everyone in arm '0'"),
        ({"y": lambda f: f.y.where(f.d == 0)}, "Nobody who took the treatment"),
        ({"y": lambda f: f.y.replace(12, np.inf)}, "infinite.*row 1"),
        ({"y": lambda f: f.y.astype(str).replace("12.0", "-Inf")}, "infinite.*row 1"),
    ],
)
def test_designs_with_no_answer_are_refused(frame, read, changes, message):
    with pytest.raises(DataError, match=message):
        read(frame.assign(**changes))


def test_perfect_compliance_is_valid(frame, read):
    assert read(frame.assign(d=frame.z)).received.tolist() == frame.z.tolist()


def test_an_id_given_as_the_arm_is_refused(frame, read):
    many = frame.loc[frame.index.repeat(500)].assign(id=range(6000))
    with pytest.raises(DataError, match="6,000 arms"):
        read(many, assigned="id", max_arms=5)


def test_too_many_rows_are_refused(frame, read, monkeypatch):
    monkeypatch.setattr("cace_pymc.data.files.table.MAX_ROWS", 11)
    with pytest.raises(DataError, match=r"12 rows.*counts="):
        read(frame)


def test_one_column_cannot_be_outcome_and_receipt(frame, read):
    with pytest.raises(DataError, match="both as outcome and as received"):
        read(frame, outcome="d")


@pytest.mark.parametrize("bad", [-1, 2.5, np.nan, np.inf, "many"])
def test_counts_are_whole_numbers(frame, read, bad):
    with pytest.raises(DataError, match=r"\(counts\).*row 0"):
        read(frame.assign(n=[bad] + [1] * 11), counts="n")


def test_checks_are_weighted_by_counts(frame, read):
    with pytest.raises(DataError, match="nobody in arm '1' took"):
        read(frame.assign(n=1 - frame.d), counts="n")
    with pytest.raises(DataError, match="Nobody is in arm '0'"):
        read(frame.assign(n=frame.z), counts="n")
    with pytest.raises(DataError, match="constant"):
        read(frame.assign(y=[1] + [0] * 11, n=[0] + [5] * 11), counts="n")
    with pytest.raises(DataError, match=r"95\.0% in the control arm"):
        read(frame.assign(d=[1, *frame.d[1:]], n=[95] + [1] * 11), counts="n")


def test_clusters(frame, read):
    trial = read(frame.assign(ward=["1.1", "1.10", "2"] * 4), cluster="ward")
    assert (trial.clusters, trial.cluster.tolist()) == (("1.1", "1.10", "2"), [0, 1, 2] * 4)
    with pytest.raises(DataError, match=r"\(cluster\) is missing in row 11"):
        read(frame.assign(ward=[*range(11), None]), cluster="ward")
    with pytest.raises(DataError, match="single cluster"):
        read(frame.assign(ward=frame.z), cluster="ward")


def test_a_baseline_group_adds_its_main_effect_once(frame, read):
    frame["sex"] = ["f", "m"] * 6
    trial = read(frame, effect_by="sex", covariates="age", compliance_covariates=[])
    assert (trial.groups, trial.group.tolist()) == (("f", "m"), [0, 1] * 6)
    assert trial.covariate_names == ("age", "sex[m]")
    assert trial.compliance_covariate_names == ("sex[m]",)
    spanned = read(frame.assign(female=[1, 0] * 6), effect_by="sex", covariates="female")
    assert spanned.covariate_names == ("female",)


@pytest.mark.parametrize("in_controls", [None, "waiting list"])
def test_a_group_that_only_the_offer_defines(frame, read, in_controls):
    trial = read(frame.assign(kind=[in_controls] * 6 + ["x", "z"] * 3), effect_by="kind")
    assert (trial.groups, trial.covariate_names) == (("x", "z"), ())
    assert trial.group.tolist() == [UNKNOWN] * 6 + [0, 1] * 3


@pytest.mark.parametrize("kinds", [".babab" + "ababab", "ababab" + "ababa."])
def test_someone_with_no_group_stays_and_is_mentioned(frame, read, kinds):
    trial = read(frame.assign(kind=list(kinds)), effect_by="kind")
    assert trial.participants == 12 and trial.subgroups == ("a", "b")
    assert trial.group[kinds.index(".")] == 2
    assert f"row {kinds.index('.')}" in " ".join(trial.notes)


@pytest.mark.parametrize(
    ("kinds", "message"),
    [
        ("ababab" + "aababa", "Group 'b'.*nobody treated"),
        ("aaaaaa" + "ababab", "Group 'b'.*no control"),
        ("aaaaaa" + "aaaaaa", "from 2 to"),
    ],
)
def test_groups_that_cannot_be_compared(frame, read, kinds, message):
    with pytest.raises(DataError, match=message):
        read(frame.assign(kind=list(kinds)), effect_by="kind")
