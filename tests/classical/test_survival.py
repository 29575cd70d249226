"""Kaplan-Meier and Cox estimates against lifelines and statsmodels."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from statsmodels.duration.survfunc import SurvfuncRight

import cace_pymc as cace

ROLES = {"assigned": "arm", "received": "received", "outcome": "y", "status": "event"}


@pytest.fixture(scope="module")
def frame():
    frame = cace.simulate.two_arm(
        500, family="survival", always_taker_share=0.1, slope=0.5, random_seed=1
    )
    return frame.assign(y=np.ceil(12 * frame["y"]), z=1 * frame["arm"].eq("treatment"))


def rows_of(frame, **options):
    table = cace.TwoArm(frame, **ROLES, at=9, **options).classical()
    return table.set_index(["method", "scale"])


@pytest.mark.filterwarnings("ignore::DeprecationWarning", "ignore::FutureWarning")
def test_against_lifelines(frame):
    lifelines = pytest.importorskip("lifelines")
    ours = rows_of(frame, covariates=["x"])

    def estimates(rows):
        curve = lifelines.KaplanMeierFitter().fit(rows["y"], rows["event"])
        return np.array(
            [1 - curve.predict(9), lifelines.utils.restricted_mean_survival_time(curve, 9)]
        )

    itt = estimates(frame[frame["z"] == 1]) - estimates(frame[frame["z"] == 0])
    assert_allclose(ours.loc["ITT", "estimate"], itt, rtol=1e-6)
    groups = frame.groupby(["z", "received"])
    total = sum((2 * z - 1) * len(rows) / 250 * estimates(rows) for (z, _), rows in groups)
    uptake = frame.groupby("z")["received"].mean()
    unmixed = ours.loc["unmixed Kaplan-Meier", "estimate"]
    assert_allclose(unmixed, total / (uptake[1] - uptake[0]), rtol=1e-6)
    for method, formula in (("ITT (Cox)", "z"), ("ITT (Cox, adjusted)", "z + x")):
        theirs = lifelines.CoxPHFitter().fit(frame, "y", "event", formula=formula).summary.loc["z"]
        row = ours.loc[method, "hazard_ratio"]
        assert_allclose([row["estimate"], row["se"]], theirs[["exp(coef)", "se(coef)"]], rtol=1e-5)


def test_standard_errors_against_statsmodels(frame):
    from statsmodels.duration.api import PHReg, SurvfuncRight

    curves = [SurvfuncRight(rows["y"], rows["event"]) for _, rows in frame.groupby("z")]
    greenwood = np.hypot(*(curve.surv_prob_se[curve.surv_times <= 9][-1] for curve in curves))
    assert rows_of(frame).loc[("ITT", "difference"), "se"] == pytest.approx(greenwood, rel=0.005)
    # Each person twice, as one cluster: the sandwich must undo the doubling.
    twice = pd.concat([frame, frame]).rename_axis("person").reset_index()
    single = PHReg(frame["y"], frame[["z"]], frame["event"], ties="efron").fit()
    row = rows_of(twice, cluster="person").loc["ITT (Cox)", "hazard_ratio"]
    assert row["se"] == pytest.approx(single.bse[0], rel=0.05)
    assert np.log(row["estimate"]) == pytest.approx(single.params[0], abs=0.1 * single.bse[0])


def test_a_life_table_with_counts_gives_the_same(frame):
    table = frame.value_counts(list(ROLES.values())).reset_index()
    assert_frame_equal(rows_of(table, counts="count"), rows_of(frame))


def test_describe_gives_events_and_follow_up(frame):
    found = cace.TwoArm(frame, **ROLES).describe()[["events", "time_at_risk"]]
    assert_allclose(found, frame.groupby(["arm", "received"])[["event", "y"]].sum())


def test_no_events_in_one_arm(frame):
    rows = rows_of(frame.assign(event=frame["event"] * (1 - frame["z"])))
    assert rows.loc[("ITT (Cox)", "hazard_ratio"), "note"].startswith("undefined")
    assert rows.loc[("ITT", "difference"), "estimate"] < 0


def test_receipt_that_is_unknown_because_the_event_came_first():
    frame = cace.simulate.two_arm(4000, family="survival", effect=0, random_seed=1)
    frame["received"] = frame["received"].mask(frame["arm"].ne("control") & frame["y"].lt(0.2))
    table = cace.TwoArm(frame, **ROLES, at=1).classical()
    rows = table.query("estimand == 'CACE'")
    assert (abs(rows["estimate"]) < 3 * rows["se"]).all()


def test_each_arms_risk_is_kaplan_and_meiers():
    frame = cace.simulate.two_arm(600, family="survival", random_seed=1)
    table = cace.TwoArm(frame, **frame.attrs["columns"]).classical().query("estimand == 'risk'")
    assert len(table) == 2
    for row in table.itertuples():
        arm = frame[frame["arm"] == row.treatment]
        curve = SurvfuncRight(arm["y"], arm["event"])
        last = np.searchsorted(curve.surv_times, row.time, side="right") - 1
        assert row.estimate == pytest.approx(1 - curve.surv_prob[last])
        assert row.se == pytest.approx(curve.surv_prob_se[last], rel=0.02)
