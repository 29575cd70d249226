"""REDCap and CDISC ADaM exports, as they come."""

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal
from trials import varied

import cace_pymc as cace
from cace_pymc.cli import main

ROLES = {"assigned": "arm", "received": "took", "outcome": "y"}
REDCAP = ROLES | {"id": "record_id", "time": "redcap_event_name"}
EVENTS = {"baseline_arm_1": "y0", "week_6_arm_1": "y6", "week_12_arm_1": "y12"}
LAST = {"visit": "week_12_arm_1", "baseline": "baseline_arm_1"}


@pytest.fixture
def wide():
    rng, arm = np.random.default_rng(0), np.arange(60) % 2
    took, y0 = arm * (rng.random(60) < 0.7), rng.normal(20, 3, 60).round(1)
    later = {f"y{week}": y0 - week / 3 * took + rng.normal(size=60) for week in (6, 12)}
    frame = pd.DataFrame(
        {"record_id": np.arange(60) + 1, "arm": arm, "took": took, "y0": y0, **later}
    )
    frame.loc[::11, "y12"] = np.nan
    return frame.assign(
        age=rng.integers(20, 70, 60), site=np.arange(60) // 10, race___1=frame.index % 3 // 2
    )


@pytest.fixture
def long(wide):
    """Every value on every row; someone who missed a visit has no row for it."""
    parts = [wide.assign(redcap_event_name=event, y=wide[y]) for event, y in EVENTS.items()]
    rows = pd.concat(parts).drop(columns=[*EVENTS.values()]).dropna(subset="y")
    return rows.sort_values("record_id", kind="stable").reset_index(drop=True)


@pytest.fixture
def redcap(long):
    """Each form on its own event, checkboxes unticked elsewhere, and repeating adverse events."""
    event = long["redcap_event_name"]
    long[["arm", "age"]] = long[["arm", "age"]].where(event == "baseline_arm_1")
    long["took"] = long["took"].where(event == "week_6_arm_1")
    long["race___1"] *= event == "baseline_arm_1"
    repeats = pd.DataFrame({"record_id": [1, 1, 8], "redcap_repeat_instance": [1, 2, 1]})
    repeats = repeats.assign(redcap_event_name="week_12_arm_1", redcap_repeat_instrument="events")
    withdrawal = pd.DataFrame({"record_id": [5], "redcap_event_name": ["withdrawal_arm_1"]})
    return pd.concat([long, repeats, withdrawal], ignore_index=True)


def assert_same(model, expected):
    one, other = model._analysis.trial, expected._analysis.trial
    for field in ("arm", "received", "outcome", "covariates", "compliance_covariates"):
        np.testing.assert_allclose(getattr(one, field), getattr(other, field))


def last_visit(wide, *covariates):
    return cace.TwoArm(wide, **ROLES | {"outcome": "y12"}, covariates=[*covariates, "y0"])


@pytest.mark.parametrize("cluster", [None, "site"])
def test_long_data_are_known_by_their_structure(long, cluster):
    renamed = long.rename(columns={"record_id": "nr", "redcap_event_name": "wann"})
    with pytest.raises(cace.DataError, match="id='nr', time='wann' and visit="):
        cace.TwoArm(renamed, **ROLES, cluster=cluster)


def test_so_are_numbered_visits_but_not_people_in_households(long):
    numbered = long.assign(k=long.groupby("record_id").cumcount()).drop(columns="redcap_event_name")
    numbered = numbered.rename(columns={"record_id": "unit"})
    with pytest.raises(cace.DataError, match="id='unit', time='k'"):
        cace.TwoArm(numbered, **ROLES)
    assert cace.TwoArm(numbered, **ROLES, cluster="unit")._account.participants == len(long)


def test_one_visit_of_a_redcap_export(wide, redcap):
    model = cace.TwoArm(redcap, **REDCAP, **LAST, covariates=["age", "race___1"])
    expected = last_visit(wide, "age", "race___1")
    assert_same(model, expected)
    assert "y at week_12_arm_1" in repr(model) and "3 rows of repeating" in repr(model)
    assert_frame_equal(model.describe(by="site"), expected.describe(by="site"))
    with pytest.raises(cace.DataError, match=r"visit=.*week_6_arm_1"):
        cace.TwoArm(redcap, **REDCAP)


def test_all_visits_of_a_redcap_export_with_an_arm_for_each_group(wide, redcap):
    with pytest.raises(cace.DataError, match="baseline='baseline_arm_1'"):
        cace.Longitudinal(redcap, **REDCAP)
    expected = cace.Longitudinal(wide, **ROLES | {"outcome": ["y6", "y12"]}, covariates=["y0"])
    assert_same(cace.Longitudinal(redcap, **REDCAP, baseline="baseline_arm_1"), expected)
    offered = redcap["record_id"] % 2 == 0
    redcap.loc[offered, "redcap_event_name"] = redcap["redcap_event_name"].str[:-1] + "2"
    assert_same(cace.Longitudinal(redcap, **REDCAP, baseline="baseline_arm_1"), expected)


def test_repeat_rows_in_a_project_without_events(wide):
    repeats = pd.DataFrame({"record_id": [1, 1], "redcap_repeat_instrument": "events"})
    export = pd.concat([wide, repeats], ignore_index=True)
    model = cace.TwoArm(export, **ROLES | {"outcome": "y12"}, baseline="y0")
    assert_same(model, last_visit(wide))


def test_receipt_that_changes_is_taken_at_the_visit(long):
    long.loc[(long["record_id"] == 2) & (long["redcap_event_name"] == "week_6_arm_1"), "took"] = 0
    taken = [
        cace.TwoArm(long, **REDCAP, visit=visit)._analysis.trial.received[1]
        for visit in ("week_6_arm_1", "week_12_arm_1")
    ]
    assert taken == [0, 1]


def test_adam(wide, long, tmp_path, capsys):
    scores = long.rename(columns={"record_id": "USUBJID", "redcap_event_name": "AVISIT"})
    scores = scores.assign(PARAMCD="BDI", ANL01FL="Y")
    extra = scores.iloc[::5].assign(ANL01FL=None, y=0.0)
    adam = pd.concat([scores, extra, scores.assign(PARAMCD="SBP", y=120.0)], ignore_index=True)
    adam["ASEQ"], roles = adam.index, ROLES | LAST | {"id": "USUBJID", "time": "AVISIT"}
    with pytest.raises(cace.DataError, match=r"differ in 'PARAMCD'.*'ANL01FL'.*subset={'PARAMCD'"):
        cace.TwoArm(adam, **roles)
    with pytest.raises(cace.DataError, match=r"subset={'ANL01FL': 'Y'}"):
        cace.TwoArm(adam, **roles, subset={"PARAMCD": "BDI"})
    with pytest.raises(cace.DataError, match="Did you mean 'BDI'"):
        cace.TwoArm(adam, **roles, subset={"PARAMCD": "BDII"})
    model = cace.TwoArm(adam, **roles, subset={"PARAMCD": "BDI", "ANL01FL": "Y"})
    assert_same(model, last_visit(wide))
    other = varied(model, subset={"PARAMCD": "BDI", "ANL01FL": "Y", "site": [0, 1]})
    assert other.describe(by="site")["n"].sum() == 20

    adam.to_csv(tmp_path / "adam.csv", index=False)
    command = ["describe", str(tmp_path / "adam.csv"), *(f"--{k}={v}" for k, v in roles.items())]
    assert main(command) == 2 and "--subset PARAMCD=BDI" in capsys.readouterr().err
    assert main([*command, "--subset", "PARAMCD=BDI", "ANL01FL=Y"]) == 0


@pytest.mark.parametrize("builder", [cace.Longitudinal, cace.Switching, cace.Markov])
def test_a_first_visit_before_any_treatment_is_a_baseline(wide, builder):
    given = ROLES | {"outcome": ["y0", "y6", "y12"], "received": ["none", "took", "again"]}
    wide = wide.assign(none=0, again=wide["took"])
    with pytest.raises(cace.DataError, match="baseline='y0'"):
        builder(wide, **given)
    later = ROLES | {"outcome": ["y6", "y12"], "received": ["took", "again"]}
    expected = builder(wide, **later, covariates=["y0"])
    assert_same(builder(wide, **given, baseline="y0"), expected)
    assert_same(builder(wide, **later, baseline="y0", covariates=["y0"]), expected)


def test_carpal_tunnel_with_its_baseline(reference):
    frame = pd.read_csv(reference("carpal_tunnel.csv")).assign(surg_by0=0)
    roles = {
        role: [f"{stem}{k}" for k in range(5)]
        for role, stem in (("received", "surg_by"), ("outcome", "ctsaqf"))
    }
    table = cace.Switching(frame, assigned="treatassign", **roles, baseline="ctsaqf0").classical()
    assert table.query("method == 'IV'")["estimate"].iloc[0] == pytest.approx(-0.32, abs=0.005)


@pytest.mark.parametrize("first", [cace.Longitudinal, cace.Switching, cace.Markov])
@pytest.mark.parametrize(("stops", "crosses"), [(False, True), (True, False), (True, True)])
def test_following_the_advice_on_which_model_to_use_works(long, first, stops, crosses):
    is_last = long["redcap_event_name"] == "week_12_arm_1"
    treated = long.loc[long["took"].eq(1) & is_last].index[0]
    long.loc[treated, "took"] = 1 - stops
    long.loc[is_last & (long["record_id"] == 3), "took"] = 1 * crosses
    roles = REDCAP | {"baseline": "baseline_arm_1"}
    right = cace.Markov if stops and not crosses else cace.Switching
    option = {"stops": True} if stops and crosses else {}
    if first is not right or option:
        with pytest.raises(cace.DataError, match=f"use {right.__name__}"):
            first(long, **roles)
    assert right(long, **roles, **option)._account.participants == 60


def test_following_the_advice_on_too_many_visits_works():
    frame = cace.simulate.longitudinal(40, random_seed=1)
    columns = frame.attrs["columns"]
    many = pd.concat([frame.assign(visit=frame["visit"] + 100 * k) for k in range(16)])
    with pytest.raises(cace.DataError, match="subset=") as refusal:
        cace.Longitudinal(many, **columns)
    assert "day=" not in str(refusal.value)
    assert (
        len(cace.Longitudinal(many, **columns, subset={"visit": [1, 2]})._analysis.trial.visits)
        == 2
    )
