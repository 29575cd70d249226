"""Competing events."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from trials import effect_row, full_fit, model_of, quick_fit

import cace_pymc as cace
from cace_pymc.families.life_table import LifeTable

ROLES = {"assigned": "arm", "received": "received", "outcome": "y", "status": "event", "at": 1}


@pytest.fixture(scope="module")
def frame():
    return cace.simulate.two_arm(
        3000,
        family="competing_risks",
        effect=-0.6,
        slope=0.7,
        always_taker_share=0.1,
        random_seed=1,
    )


@pytest.fixture(scope="module")
def fit(frame):
    return full_fit(model_of(cace.TwoArm, frame, covariates=["x"]))


@pytest.mark.filterwarnings("ignore::DeprecationWarning", "ignore::FutureWarning")
def test_aalen_johansen_against_lifelines(frame):
    lifelines = pytest.importorskip("lifelines")
    few = frame.head(400)
    ours = model_of(cace.TwoArm, few).classical().query("method == 'Aalen-Johansen'")
    for (_, rows), own in zip(few.groupby("arm"), ours.itertuples(), strict=True):
        curve = lifelines.AalenJohansenFitter().fit(rows["y"], rows["event"], event_of_interest=1)
        assert own.estimate == pytest.approx(curve.cumulative_density_.loc[:1].iloc[-1, 0])
        assert own.se == pytest.approx(np.sqrt(curve.variance_.loc[:1].iloc[-1]), rel=0.01)


@given(st.integers(0, 999), st.booleans(), st.sampled_from([1, 2]))
def test_pseudo_values_are_the_estimate_plus_its_derivative(seed, restricted, cause):
    rng, at = np.random.default_rng(seed), np.array([2.0, 4.5])
    time, status, mass = (
        rng.integers(9, size=30) * 1.0,
        rng.integers(3, size=30),
        0.5 + rng.random(30),
    )

    def estimate(mass):
        table, grid = LifeTable(time, status, mass), np.arange(0, 4.5, 0.5)
        free = 1 - table.risk(grid, cause)
        return 0.5 * free @ (grid[:, None] < at) if restricted else 1 - table.risk(at, cause)

    slopes = [(estimate(mass + step) - estimate(mass - step)) / 2e-6 for step in 1e-6 * np.eye(30)]
    found = LifeTable(time, status, mass).pseudo_values(at, restricted, cause)
    assert_allclose(found.T, estimate(mass) + mass.sum() * np.array(slopes), atol=1e-6)


@pytest.mark.parametrize("robust", [True, False])
def test_every_scale_is_recovered(frame, fit, robust):
    for truth in frame.attrs["truth"]:
        key = {name: value for name, value in truth.items() if name != "value"}
        row = effect_row(fit.effects(robust=robust), **key)
        assert abs(row["mean"] - truth["value"]) < 3 * row["sd"] < 0.18


def test_censoring_by_stratum_gives_the_same_when_there_is_none(frame, fit):
    latent = model_of(cace.TwoArm, frame, covariates=["x"], missing="latent").estimate(
        random_seed=1
    )
    usual = fit.effects()
    assert (abs(latent.effects()["mean"] - usual["mean"]) < 0.3 * usual["sd"]).all()


def test_a_covariate_can_act_on_one_cause_alone(fit):
    x = np.array([-1.0, 1.0])
    found = fit.predict(pd.DataFrame({"x": x}), kind="outcome")
    found, own = found.query("stratum == 'complier' and treatment == 'none'"), np.exp(0.7 * x)
    expected = own / (own + 0.5) * -np.expm1(-own - 0.5)
    assert (abs(found["mean"] - expected) < 3 * found["sd"]).all() and found["sd"].max() < 0.04


def test_the_curves_are_cumulative_incidences_that_give_the_effect(fit):
    curves = fit.distributions().query("value == 1").set_index("curve")
    assert set(curves["measure"]) == {"cumulative incidence"}
    assert curves.loc["difference", "mean"] == pytest.approx(fit.effects()["mean"][0], abs=0.003)


def test_the_results_layer(fit, tmp_path):
    fit.save(tmp_path / "fit.nc")
    opened = cace.load(tmp_path / "fit.nc")
    pd.testing.assert_frame_equal(opened.effects(robust=False), fit.effects(robust=False))
    checks = opened.checks()
    assert (
        checks["statistic"].str.startswith("competing risk").any() and not checks["flagged"].any()
    )
    opened.report(tmp_path / "table.md")
    assert "Competing events" in (tmp_path / "table.md").read_text()


@pytest.mark.extended
@pytest.mark.filterwarnings("ignore:Column 'days'")
def test_the_stroke_trial(reference):
    roles = {
        "assigned": "aspirin",
        "received": "took_aspirin",
        "outcome": "days",
        "status": "cause",
    }
    model = cace.TwoArm(
        reference("stroke_causes.csv"), **roles, event="stroke", competing="other", at=180
    )
    fit = quick_fit(model, draws=400)
    for robust in (True, False):
        for scale, value in {"difference": -0.0012, "competing_difference": -0.0103}.items():
            assert (
                abs(effect_row(fit.effects(robust=robust), scale=scale)["mean"] - value)
                < 0.3 * 0.0052
            )
        untreated = fit.distributions(robust=robust).query("curve == 'reference' and value == 180")
        assert abs(untreated["mean"].item() - 0.1032) < 0.3 * untreated["sd"].item()


def test_labels_and_the_warning_that_names_the_option(frame):
    named = frame.head(300).assign(
        event=frame["event"].map({0: "censored", 1: "relapse", 2: "death"})
    )
    with pytest.warns(cace.DataWarning, match="name it in competing="):
        cace.TwoArm(named, **ROLES, event="relapse")
    table = cace.TwoArm(named, **ROLES, competing="death").describe()
    assert (
        table[["censored", "events", "competing"]].sum().tolist()
        == np.bincount(frame["event"][:300].astype(int)).tolist()
    )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"competing": 3}, "competing=3 is not in column 'event'"),
        ({"competing": 1, "event": 1}, "both event= and competing="),
        ({"competing": [0, 1, 2]}, "names every value"),
        ({"competing": 2, "status": None, "at": None}, "Give that column as status="),
        ({"competing": 2, "hazards": "proportional"}, "cause-specific hazard ratio"),
        ({"family": "competing_risks"}, "Give competing="),
    ],
)
def test_refusals(frame, options, message):
    with pytest.raises(ValueError, match=message):
        cace.TwoArm(frame.head(200), **(ROLES | options))


def test_too_few_competing_events_leave_their_risk_to_the_model(frame):
    few = frame.head(400).copy()
    few.loc[(few["event"] == 2) & (few["y"] < 1.1), "event"] = 0
    scales = set(model_of(cace.TwoArm, few).estimate(random_seed=1).effects()["scale"])
    assert scales == {"difference", "risk_ratio", "time_lost"}
