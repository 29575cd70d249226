"""The survivor average causal effect."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats
from scipy.optimize import linprog
from scipy.special import expit, softmax
from trials import by_entry, effect_row, full_fit, model_of, somewhere

import cace_pymc as cace
from cace_pymc.cli import main

ROLES = {"assigned": "arm", "survived": "survived", "outcome": "y"}


def small(family="normal"):
    frame = cace.simulate.survivors(90, family=family, slope=0.5, follow_up=0.85, random_seed=2)
    frame.loc[frame.index % 13 == 0, ["survived", "y"]] = np.nan
    return frame


def cautions(result):
    return result.diagnostics().table.query("status == 'caution'")["check"].tolist()


def sace(result, **keywords):
    return effect_row(result.effects(**keywords), estimand="SACE")


@pytest.mark.parametrize("protects", ["treatment", "control"])
@pytest.mark.parametrize("gap", [None, -0.7, "Normal(0, 1)"])
@pytest.mark.parametrize("family", ["normal", "bernoulli"])
def test_each_persons_likelihood(family, gap, protects):
    frame = small(family)
    model = model_of(cace.Survivors, frame, covariates=["x"], survivor_gap=gap, protects=protects)
    likelihood, theta, v = somewhere(model)
    if family == "normal":
        size = gap if isinstance(gap, float) else float(v["survivor_gap"])
    else:
        size = float(v["gap"]) if gap is None else 0.0
    expected = []
    for row, x in zip(frame.itertuples(), frame["x"] - frame["x"].mean(), strict=True):
        shares = softmax(np.log(v["share"].values) + np.append(0, v["compliance_slope"].values * x))
        mean = float(v["intercept"] + v["effect"] * (row.arm == "treatment") + v["slope"][0] * x)
        lives, total = [True, row.arm == protects, False], 0.0
        for share, is_alive, eta in zip(shares, lives, [mean, mean + size, np.nan], strict=True):
            if np.isnan(row.survived) or is_alive == row.survived:
                own = stats.norm(eta, v["sigma"]).pdf if "sigma" in v else None
                density = own or stats.bernoulli(expit(eta)).pmf
                total += share * (1 if np.isnan(row.y) else density(row.y))
        expected.append(np.log(total))
    assert_allclose(by_entry(likelihood, theta), expected, rtol=1e-9, atol=1e-12)


@given(st.integers(0, 999), st.sampled_from(["normal", "poisson", "bernoulli"]))
def test_the_bounds_are_those_of_a_linear_program(seed, family):
    frame = cace.simulate.survivors(200, family=family, protected_share=0.3, random_seed=seed)
    control, treated = (own["y"].dropna() for _, own in frame.groupby("arm"))
    kept = min(len(control), len(treated))
    means = [
        sign * linprog(sign * treated, A_eq=[np.ones(len(treated))], b_eq=[kept], bounds=(0, 1)).fun
        for sign in (1, -1)
    ]
    found = model_of(cace.Survivors, frame).bounds(bootstrap=0).iloc[0]
    assert_allclose([found["lower"], found["upper"]], np.divide(means, kept) - control.mean())
    # With the arms' names exchanged, the bounds change their sign.
    other = model_of(cace.Survivors, frame, control="treatment", protects="treatment")
    mirrored = other.bounds(bootstrap=0).iloc[0]
    assert_allclose([mirrored["lower"], mirrored["upper"]], [-found["upper"], -found["lower"]])


def test_covariates_give_the_sharp_bounds_within_their_cells():
    frame = cace.simulate.survivors(4000, slope=1.5, survival_slope=0.6, random_seed=1)
    frame["high"] = frame["x"] > 0
    tightened, plain = model_of(cace.Survivors, frame, covariates=["high"]).bounds().itertuples()
    ends, shares = [], []
    for _, own in frame.groupby("high"):
        ends.append(cace.Survivors(own, **ROLES).bounds(bootstrap=0).loc[0, ["lower", "upper"]])
        shares.append(len(own) * own.loc[own["arm"] == "control", "survived"].mean())
    expected = np.average(np.array(ends, dtype=float), axis=0, weights=shares)
    assert_allclose([tightened.lower, tightened.upper], expected, atol=0.003)
    assert plain.lower < tightened.lower < 1 < tightened.upper < plain.upper


def test_the_bounds_of_the_ventilation_trial(reference):
    roles = {"assigned": "assigned", "survived": "survived", "outcome": "y", "counts": "n"}
    found = cace.Survivors(reference("ardsnet_counts.csv"), **roles).bounds().iloc[0]
    assert (found["estimand"], round(found["lower"], 3), round(found["upper"], 3)) == (
        "SACE",
        -0.176,
        -0.019,
    )


def test_the_bounds_of_the_stroke_trial(reference):
    frame = pd.read_csv(reference("stroke_causes.csv")).dropna(subset="outcome6")
    frame["alive"] = frame["outcome6"] > 1
    frame["independent"] = (1.0 * (frame["outcome6"] > 2)).where(frame["alive"])
    model = cace.Survivors(frame, assigned="aspirin", survived="alive", outcome="independent")
    assert_allclose(
        model.bounds().loc[0, ["lower", "upper"]].astype(float), [0.0036, 0.0161], atol=5e-5
    )


def test_a_known_gap_recovers_the_effect_that_the_survivors_comparison_misses():
    frame = cace.simulate.survivors(
        4000,
        protected_share=0.3,
        survivor_gap=-1,
        slope=1,
        survival_slope=0.8,
        follow_up=0.85,
        random_seed=1,
    )
    model = model_of(cace.Survivors, frame, covariates=["x"], survivor_gap=-1)
    fit, truth = full_fit(model), frame.attrs["truth"][1]["value"]
    for robust in (True, False):
        row, survival = sace(fit, robust=robust), fit.effects(robust=robust).iloc[0]
        assert abs(row["mean"] - 1) < 3 * row["sd"] < 0.17
        assert abs(survival["mean"] - truth) < 3 * survival["sd"] < 0.05
    naive = model.classical().set_index("method").loc["observed survivors (adjusted)"]
    assert not naive["causal"] and "who survives" in naive["note"] and naive["upper"] < 0.9


def test_a_gap_in_risk_is_in_the_outcomes_units_in_both_views():
    frame = cace.simulate.survivors(3000, family="bernoulli", protected_share=0.3, random_seed=1)
    (alive, risk), gap = (frame.groupby("arm")[name].mean() for name in ("survived", "y")), -0.2
    expected = (
        risk["treatment"] - gap * (1 - alive["control"] / alive["treatment"]) - risk["control"]
    )
    fit = full_fit(model_of(cace.Survivors, frame, survivor_gap=gap))
    for robust in (True, False):
        assert sace(fit, robust=robust)["mean"] == pytest.approx(expected, abs=0.002)
    means = fit.predict(frame.head(1), kind="outcome").set_index(["stratum", "treatment"])["mean"]
    assert means["protected", "treatment"] - means["always-survivor", "treatment"] == pytest.approx(
        gap
    )


def test_a_prior_on_the_gap_adds_its_own_variance():
    frame = cace.simulate.survivors(2000, protected_share=0.3, random_seed=1)
    fixed, uncertain = (
        sace(model_of(cace.Survivors, frame, survivor_gap=gap).estimate(random_seed=1))
        for gap in (-0.5, "Normal(-0.5, 0.4)")
    )
    alive = frame.groupby("arm")["survived"].mean()
    added = 0.4 * (1 - alive["control"] / alive["treatment"])
    assert uncertain["sd"] == pytest.approx(np.hypot(fixed["sd"], added), rel=0.05)


def test_without_a_gap_the_bounds_lead_and_survive_saving(tmp_path):
    model = model_of(cace.Survivors, cace.simulate.survivors(400, random_seed=1), margin=-0.3)
    fit = full_fit(model)
    fit.save(tmp_path / "fit.nc", include_data=False)
    opened, bounds = cace.load(tmp_path / "fit.nc"), model.bounds().iloc[0]
    assert repr(opened).index("Bounds") < repr(opened).index("Effects")
    assert opened.identification()["basis"].tolist() == ["identified", "partly identified"]
    (row,) = opened.non_inferiority().itertuples()
    assert (row.view, row.lower) == ("bounds", pytest.approx(bounds["ci_lower"]))


def test_the_cautions():
    frame = cace.simulate.survivors(1000, random_seed=1)

    def of(**options):
        return cautions(model_of(cace.Survivors, frame, **options).estimate(random_seed=1))

    assert of() == ["effect is only bounded"]
    assert of(survivor_gap=-0.5) == []
    assert of(survivor_gap=-4) == of(survivor_gap="Normal(4, 1)") == ["gap outside the bounds"]
    assert of(survivor_gap=0, protects="control") == ["which arm protects"]


def test_the_tipping_point_is_where_the_interval_reaches_zero():
    frame = cace.simulate.survivors(1500, effect=0.3, protected_share=0.3, random_seed=1)
    model = model_of(cace.Survivors, frame)
    sweep = cace.sensitivity(
        model, survivor_gap=[-1, -0.5, 0, 0.5], sample=False, progressbar=False
    )
    (point,) = sweep.tipping_points().query("limit == 'lower'")["tipping_point"]
    there = sace(model_of(cace.Survivors, frame, survivor_gap=point).estimate(random_seed=1))
    assert abs(there["lower"]) < 0.2 * there["sd"]


def test_replicates_give_outcomes_only_to_the_living():
    likelihood, theta, _ = somewhere(model_of(cace.Survivors, small()))
    again = likelihood.simulate(theta, np.random.default_rng(0))
    assert np.isnan(again.outcome[again.received != 1]).all()
    assert 0.6 < (~np.isnan(again.outcome[again.received == 1])).mean() < 1


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (lambda f: f.fillna({"y": 0}), {}, r"has a value in rows \d.*says dead"),
        (lambda f: f.assign(survived=1 - f["survived"]), {}, "alive="),
        (lambda f: f.assign(survived=1), {}, "Nobody .* died"),
        (lambda f: f.assign(survived=f["survived"] + 2), {}, "must hold yes/no or alive/dead"),
        (lambda f: f, {"protects": "third"}, "protects='third' is not in column 'arm'"),
        (lambda f: f, {"survived": "lived"}, r"no column 'lived' \(survived\)"),
        (lambda f: f, {"family": "flexible"}, "Leave family= out"),
        (lambda f: f.assign(y=np.sign(f["y"]).clip(0)), {"survivor_gap": 10}, "divide by 100"),
    ],
)
def test_refusals(change, options, message):
    with pytest.raises(ValueError, match=message):
        cace.Survivors(change(cace.simulate.survivors(100, random_seed=1)), **(ROLES | options))


def test_other_builders_options_are_refused_with_a_reason():
    with pytest.raises(TypeError, match="choose each with subset="):
        model_of(cace.Survivors, small(), effect_by="x")


def test_survival_is_refused_as_receipt():
    with pytest.raises(cace.DataError, match="use Survivors"):
        cace.TwoArm(
            cace.simulate.survivors(100, random_seed=1),
            assigned="arm",
            received="survived",
            outcome="y",
        )


def test_the_dead_are_counted_apart_from_survivors_with_no_outcome():
    frame = small()
    frame["state"] = frame["survived"].map({0: "Died", 1: "Alive"})
    table = model_of(cace.Survivors, frame, survived="state").describe()
    totals = table.groupby("survived")[["n", "n_outcome"]].sum()
    assert totals.loc["alive"].tolist() == [frame["survived"].sum(), frame["y"].count()]
    assert totals.loc["dead"].tolist() == [frame["survived"].eq(0).sum(), 0]


def test_the_command(tmp_path, capsys):
    frame = cace.simulate.survivors(400, random_seed=1)
    frame.assign(died=1 - frame.pop("survived")).to_csv(path := tmp_path / "trial.csv", index=False)
    flags = "--model survivors --assigned arm --outcome y --survived died --alive 0"
    assert main(["estimate", str(path), *flags.split(), "--survivor-gap", "-0.5"]) == 0
    assert "always-survivor" in capsys.readouterr().out


def test_a_blind_run_hides_the_effect_on_survival(tmp_path):
    frame = cace.simulate.survivors(
        1500, always_survivor_share=0.3, protected_share=0.6, random_seed=1
    )
    frame[["arm", "survived", "y"]].to_csv(tmp_path / "trial.csv", index=False)
    (tmp_path / "plan.toml").write_text(
        'data = "trial.csv"\nseed = 1\n[trial]\nassigned = "arm"\n[[outcomes]]\nname = "y"\n'
        'model = "survivors"\nsurvived = "survived"\noutcome = "y"\nsurvivor_gap = 0\n'
    )
    plan = cace.Plan(tmp_path / "plan.toml", shuffle=True)
    assert abs(plan.run(progressbar=False).effects().iloc[0]["mean"]) < 0.1


def test_an_arm_with_no_events_still_widens_the_interval():
    counts = {"arm": [0, 0, 0, 1, 1], "survived": [0, 1, 1, 0, 1], "n": [30, 119, 1, 7, 30]}
    table = pd.DataFrame(counts | {"y": [np.nan, 0, 1, np.nan, 0]})
    # Newcombe's score interval for 0/30 less 1/120 ends at 0.105.
    assert cace.Survivors(table, **ROLES, counts="n").bounds()["ci_upper"][0] == pytest.approx(
        0.11, abs=0.02
    )


def test_with_nobody_protected_the_gap_changes_nothing():
    model = model_of(
        cace.Survivors, cace.simulate.survivors(2000, random_seed=1), protects="control"
    )
    sweep = cace.sensitivity(
        model, survivor_gap=[-2, 2], sample=False, progressbar=False, random_seed=1
    )
    assert np.ptp(sweep.query("estimand == 'SACE'")["mean"]) < 0.005


def test_a_sweep_names_the_gaps_that_the_bounds_rule_out():
    model = model_of(cace.Survivors, cace.simulate.survivors(600, random_seed=1))
    with pytest.warns(cace.DiagnosticsWarning):
        sweep = cace.sensitivity(model, survivor_gap=[0, 8], sample=False, progressbar=False)
    assert sweep.attrs["warning"] == "The bounds rule out: survivor_gap=8."


def test_a_covariate_can_refute_monotonicity():
    helped, harmed = (
        cace.simulate.survivors(n, protected_share=0.3, random_seed=1) for n in (1500, 900)
    )
    harmed["arm"] = harmed["arm"].map({"control": "treatment", "treatment": "control"})
    frame = pd.concat([helped.assign(frail=0), harmed.assign(frail=1)], ignore_index=True)
    estimate = cace.Survivors(frame, **ROLES, covariates="frail", survivor_gap=0).estimate(
        random_seed=1
    )
    assert cautions(estimate) == ["monotonicity by covariate"]


def test_a_third_label_is_not_silently_dead():
    frame = small()
    frame["survived"] = frame["survived"].map({0: "dead", 1: "alive"}).fillna("withdrawn")
    with pytest.warns(cace.DataWarning, match="'withdrawn' is read as dead"):
        model_of(cace.Survivors, frame, alive="alive")


def test_a_study_knows_the_truth():
    options = {"builder_options": {"survivor_gap": -0.5}, "sample": False, "progressbar": False}
    study = cace.study(cace.simulate.survivors, cace.Survivors, replicates=3, workers=1, **options)
    assert set(study.estimates.query("estimand == 'SACE'")["truth"].round(12)) == {1}
