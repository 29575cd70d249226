"""Who benefits: modifiers, slopes by stratum, and subgroups."""

import brute_force
import numpy as np
import pandas as pd
import pytest
import trials
from hypothesis import given, settings
from hypothesis import strategies as st
from linearmodels.iv import IV2SLS
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from trials import by_entry, effect_row, model_of, quick_fit, somewhere

import cace_pymc as cace
from cace_pymc import _compat
from cace_pymc.results.diagnostics.agreement import agreement_of_modifiers
from cace_pymc.results.plots.style import offscreen

pytestmark = pytest.mark.filterwarnings("ignore::cace_pymc.DiagnosticsWarning")
ROLES = {"assigned": "arm", "received": "received", "outcome": "y"}


def unlike_slopes(n, seed, moderation=0.0):
    """x has a slope of 0.7 in compliers and 0.2 in never-takers. The CACE is 1 at x = 0."""
    rng = np.random.default_rng(seed)
    x, arm, complies = rng.normal(size=n), rng.integers(2, size=n), rng.random(n) < 0.55
    took = arm * complies
    y = np.where(complies, 0.7, 0.2) * x + took * (1 + moderation * x) + rng.normal(size=n)
    return pd.DataFrame(
        {"arm": arm, "received": took, "y": y, "x": x, "g": rng.choice(list("ab"), n)}
    )


@pytest.fixture(scope="module")
def moderated():
    frame = unlike_slopes(2000, 2, moderation=0.5)
    frame["g"] = frame["g"].mask(frame.index % 33 == 0)
    frame["y"] += 0.8 * frame["received"] * frame["g"].eq("b")
    return frame, quick_fit(cace.TwoArm(frame, **ROLES, modifiers="x", effect_by="g"), draws=500)


def test_a_gap_in_slopes_is_not_taken_for_moderation():
    fit = quick_fit(cace.TwoArm(unlike_slopes(4000, 1), **ROLES, modifiers="x"), draws=500)
    for robust in (True, False):
        (row,) = fit.modifiers(robust=robust).to_dict("records")
        assert abs(row["mean"]) < 3 * row["sd"] < 0.2


@pytest.mark.parametrize("robust", [True, False])
def test_true_moderation_is_found_and_drawn(moderated, robust):
    fit = moderated[1]
    (row,) = fit.modifiers(robust=robust).to_dict("records")
    assert abs(row["mean"] - 0.5) < 3 * row["sd"] < 0.3
    assert row["p_interaction"] < 0.001
    with offscreen():
        x, cace_at = fit.plot_conditional_effects("x", robust=robust).lines[0].get_data()
    slope, at_zero = np.polyfit(x, cace_at, 1)
    assert slope == pytest.approx(row["mean"], abs=0.2 * row["sd"])
    assert at_zero == pytest.approx(1.4, abs=0.25)


def test_moderation_that_only_the_model_sees_fails_it(moderated):
    found = moderated[1]._record.further["modifiers"]
    assert agreement_of_modifiers(found, False)[0].status == "pass"
    misled = found._replace(model=found.model + 0.3)
    statuses = [agreement_of_modifiers(misled, robust)[0].status for robust in (True, False)]
    assert statuses == ["caution", "fail"]


def test_the_chance_of_complying_is_drawn_as_it_is_predicted(fits):
    fit = fits("TwoArm").fit
    with offscreen():
        x, chance = fit.plot_conditional_effects("x", kind="stratum").lines[0].get_data()
    predicted = fit.predict(pd.DataFrame({"x": x})).query("stratum == 'complier'")
    assert_allclose(chance, predicted["mean"], atol=0.005)
    with pytest.raises(ValueError, match="not among the modifiers"):
        fit.plot_conditional_effects("x")


@settings(max_examples=6)
@given(st.integers(0, 1000), st.floats(0.1, 50), st.floats(-100, 100))
def test_a_modifier_is_per_unit_and_the_outcomes_origin_does_not_matter(seed, unit, origin):
    frame = unlike_slopes(500, seed)
    moved = frame.assign(x=unit * frame["x"] + origin, y=frame["y"] + origin)
    before, after = (
        cace.TwoArm(own, **ROLES, modifiers="x").estimate(draws=100)._record.further["modifiers"]
        for own in (frame, moved)
    )
    slopes = [own.inverted[0].quotient.estimate for own in (before, after)]
    assert slopes[1] * unit == pytest.approx(slopes[0], abs=1e-6)


def test_modifiers_agree_with_interacted_two_stage_least_squares():
    frame = unlike_slopes(3000, 3, moderation=0.3).eval("dx = received * x").eval("zx = arm * x")
    outside = IV2SLS.from_formula("y ~ 1 + x + [received + dx ~ arm + zx]", frame).fit()
    row = cace.TwoArm(frame, **ROLES, modifiers="x").estimate(random_seed=1).modifiers().iloc[0]
    assert row["mean"] == pytest.approx(outside.params["dx"], abs=0.1 * row["sd"])
    assert row["sd"] == pytest.approx(outside.std_errors["dx"], rel=0.1)


@pytest.mark.filterwarnings("ignore::cace_pymc.DataWarning")
def test_mindspark(reference):
    frame = pd.read_csv(reference("mindspark.csv")).dropna(subset=["maths", "maths0"])
    roles = {"assigned": "treat", "received": "days", "outcome": "maths"}
    fit = quick_fit(cace.Dose(frame, **roles, covariates="C(strata)", modifiers="maths0"))
    row = fit.modifiers().iloc[0]
    assert (row["term"], row["scale"]) == ("maths0", "per_dose")
    assert row["mean"] == pytest.approx(0.0015, abs=0.5 * 0.0015)
    assert row["sd"] == pytest.approx(0.0015, rel=0.25)
    assert fit.modifiers(robust=False)["mean"][0] == pytest.approx(0.0015, abs=2 * 0.0015)


def test_the_longitudinal_likelihood_with_modifiers():
    frame = trials.longitudinal_frame()
    likelihood, theta, v = somewhere(model_of(cace.Longitudinal, frame, modifiers="x"))
    assert_allclose(by_entry(likelihood, theta), brute_force.longitudinal(frame, v), atol=1e-9)


def test_a_term_for_each_stratum_is_in_the_likelihood():
    frame = trials.two_arm_frame()
    analysis = model_of(cace.TwoArm, frame, covariates=["x"])._analysis.with_terms(["stratum_term"])
    likelihood, layout = analysis.likelihood, analysis.likelihood.layout
    theta = np.random.default_rng(0).uniform(-1, 1, layout.size)
    v = trials.parameter_dataset(layout, theta[None, None]).isel(chain=0, draw=0)
    terms = np.prod(brute_force.two_arm_terms(frame, v), axis=0)
    assert_allclose(by_entry(likelihood, theta), np.log(terms.sum(axis=1)), atol=1e-10)


def test_a_term_for_each_stratum_is_not_taken_for_one_for_each_treatment():
    _compat.arviz()
    import pymc as pm

    frame = unlike_slopes(60, 1)
    trial, x = cace.TwoArm(frame, **ROLES), frame[["x"]].to_numpy()
    with pm.Model(coords={"class": ["complier", "never-taker"]}) as model:
        term = x * pm.Normal("by_class", dims="class")
        with pytest.raises(ValueError, match="Give it as stratum_term"):
            trial.add_to(model, "trial", outcome_term=term)
        trial.add_to(model, "trial", stratum_term=term)
    assert model.named_vars_to_dims["trial::stratum_term"][-1] == "trial::stratum"


@pytest.mark.parametrize("robust", [True, False])
def test_subgroups(moderated, robust):
    frame, fit = moderated
    table = fit.subgroups(robust=robust)
    assert table["group"].unique().tolist() == ["a", "b"]
    for group, people in frame.groupby("g"):
        row = effect_row(table, group=group)
        assert [row["n_reference"], row["n_treatment"]] == people.groupby("arm").size().tolist()
        assert_allclose(row["mean"], effect_row(fit.effects(robust=robust), group=group)["mean"])
        uptake = effect_row(table, estimand="uptake", group=group)["mean"]
        assert uptake == pytest.approx(people.query("arm == 1")["received"].mean(), abs=0.01)
        itt = effect_row(table, estimand="ITT", group=group)["mean"]
        assert itt == pytest.approx(uptake * row["mean"], abs=0.05)
    gap = effect_row(table, estimand="CACE difference", group="b", reference_group="a")
    among_treated = "y ~ 1 + received * (x + C(g))"
    outside = IV2SLS.from_formula(among_treated, frame.dropna()).fit().params.iloc[-1]
    assert abs(gap["mean"] - outside) < 2 * gap["sd"] < 0.45
    assert (gap["p_interaction"] < 0.05) == (gap["lower"] > 0)


def test_people_with_no_group_stay_in_the_overall_analysis(moderated):
    frame = moderated[0].copy()
    frame.loc[frame["g"].isna(), "y"] += 20 * frame["received"]
    whole, grouped = (
        effect_row(cace.TwoArm(frame, **ROLES, **own).estimate(random_seed=1).effects())
        for own in ({}, {"effect_by": "g"})
    )
    assert whole["mean"] > 1.8
    assert grouped["mean"] == pytest.approx(whole["mean"], abs=whole["sd"])


def test_the_tables_are_saved_and_reported(moderated, tmp_path):
    fit = moderated[1]
    fit.save(tmp_path / "fit.nc", include_data=False)
    for table in ("modifiers", "subgroups"):
        for robust in (True, False):
            loaded, own = (
                getattr(f, table)(robust=robust) for f in (cace.load(tmp_path / "fit.nc"), fit)
            )
            assert_frame_equal(loaded, own)
    fit.report(tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text("utf-8")
    for text in ("test of no modification, p &lt; 0.001", "test of no difference", "b less a"):
        assert text in page


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"slopes": "by_stratum"}, "needs covariates"),
        ({"modifiers": "y"}, "outcome"),
        ({"modifiers": "x", "exclusion": "equal"}, "the CACE is the ITT effect"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(ValueError, match=message):
        cace.TwoArm(unlike_slopes(100, 1), **ROLES, **options)


def test_a_term_that_rests_on_few_people_has_a_wide_interval():
    covered = []
    for seed in range(60):
        frame = unlike_slopes(300, seed)
        frame.loc[:3, "x"] = np.nan
        model = cace.TwoArm(frame, **ROLES, modifiers="x", impute=True)
        rows = model.estimate(draws=200, random_seed=1).modifiers()
        assert rows["sd"][0] < 0.6
        covered += (rows["lower"].le(0) & rows["upper"].ge(0))[1:].tolist()
    assert len(covered) > 30 and np.mean(covered) > 0.93


def test_a_level_with_no_compliers_and_blanks_that_follow_receipt_are_refused():
    frame = unlike_slopes(600, 1)
    untreated_b = frame.assign(received=frame["received"] * frame["g"].eq("a"))
    with pytest.raises(cace.DataError, match=r"treated of arm '1', the modifier 'g\[b\]'"):
        cace.TwoArm(untreated_b, **ROLES, modifiers="g")
    frame["g"] = frame["g"].mask(frame["arm"] > frame["received"] + (frame.index % 9 == 0))
    with pytest.raises(cace.DataError, match="blank far more often in one arm"):
        cace.TwoArm(frame, **ROLES, effect_by="g")
