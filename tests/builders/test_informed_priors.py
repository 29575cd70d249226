"""Priors that act in both views: on the CACE, and on the effect of the offer."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pandas.testing import assert_frame_equal
from trials import effect_row, full_fit, model_of, quick_fit

import cace_pymc as cace
from cace_pymc import _compat
from cace_pymc.results.priors.replacement import ReplacedPrior


def by_source(result, **view):
    return result.prior_and_data(**view).set_index("source")


def assert_combines_by_precision(table, error=0.25):
    """What a normal prior and a normal likelihood give."""
    precision = table["sd"][:2] ** -2
    sd, together = precision.sum() ** -0.5, table.loc["together"]
    assert together["mean"] == pytest.approx(precision @ table["mean"][:2] * sd**2, abs=error * sd)
    assert together["sd"] == pytest.approx(sd, rel=0.12)


@pytest.mark.extended
@pytest.mark.parametrize(
    ("family", "prior"),
    [
        ("normal", "Normal(0.8, 0.15)"),
        ("flexible", "Normal(3, 0.4)"),
        ("bernoulli", "Normal(0.2, 0.04)"),
        ("poisson", "Normal(1.6, 0.15)"),
        ("survival", "Normal(0.25, 0.04)"),
    ],
)
def test_the_prior_is_in_the_users_units_in_both_views(family, prior):
    frame = cace.simulate.two_arm(1000, family=family, slope=0.5, random_seed=1)
    fit = quick_fit(model_of(cace.TwoArm, frame, covariates=["x"], cace_prior=prior), draws=1000)
    assert fit.identification()["view"][0] == "randomisation-based"
    for robust in (True, False):
        assert_combines_by_precision(by_source(fit, robust=robust))


@settings(max_examples=8)
@given(st.integers(0, 1000), st.floats(-2, 2), st.floats(0.05, 2))
def test_the_itt_effect_is_left_alone(seed, mean, sd):
    frame = cace.simulate.two_arm(300, random_seed=seed)
    plain, informed = (
        model_of(cace.TwoArm, frame, **own).estimate(draws=200, random_seed=1)
        for own in ({}, {"cace_prior": f"Normal({mean}, {sd})"})
    )
    assert_frame_equal(informed.effects()[1:], plain.effects()[1:])
    table = by_source(informed)
    assert table.loc["data alone", "lower"] == plain.effects()["lower"][0]
    assert table.loc["together", "sd"] < 1.02 * sd


@pytest.mark.parametrize(
    ("prior", "conflicts"), [("Normal(1, 0.3)", False), ("Normal(-1, 0.3)", True)]
)
def test_a_chosen_prior_earns_a_caution_and_does_not_fail_the_fit(prior, conflicts, tmp_path):
    frame = cace.simulate.two_arm(300, random_seed=1)
    fit = full_fit(model_of(cace.TwoArm, frame, cace_prior=prior))
    status = fit.diagnostics().table.set_index("check")["status"]
    assert status["prior on the CACE"] == "caution"
    assert (status["prior conflicts with the data"] == "caution") == conflicts
    fit.save(tmp_path / "fit.nc")
    assert_frame_equal(cace.load(tmp_path / "fit.nc").prior_and_data(), fit.prior_and_data())
    fit.report(tmp_path / "report.html")
    assert "Data alone" in (tmp_path / "report.html").read_text("utf-8")


@pytest.mark.filterwarnings("ignore::cace_pymc.DataWarning")
def test_a_flat_prior_on_job_corps_changes_nothing(reference):
    roles = {"assigned": "assignment", "received": "trainy1", "outcome": "earny4"}
    model = cace.TwoArm(reference("job_corps.csv"), **roles, cace_prior="Normal(0, 1000)")
    row = effect_row(model.estimate(random_seed=1).effects())
    assert row["mean"] == pytest.approx(47.2, abs=0.25 * 12.13)
    assert row["sd"] == pytest.approx(12.13, rel=0.1)


@pytest.mark.smoke
def test_the_prior_moves_the_built_models_density_as_it_does_the_samplers():
    frame = cace.simulate.two_arm(200, family="bernoulli", random_seed=1)
    model = model_of(cace.TwoArm, frame, cace_prior="Normal(0.1, 0.05)")
    informed, plain = (
        own.build().compile_logp(mode="FAST_COMPILE")
        for own in (model, model_of(cace.TwoArm, frame))
    )
    layout = model._analysis.likelihood.layout
    positions = np.random.default_rng(0).uniform(-1, 1, (4, layout.size))
    points = [{f"{k}_standardised__": v for k, v in layout.split(p).items()} for p in positions]
    added = np.array([informed(point) - plain(point) for point in points])
    expected = ReplacedPrior(model._analysis).log_weights(layout.start + layout.unit * positions)
    assert np.ptp(added) > 1 and np.ptp(added - expected) < 1e-6


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::cace_pymc.DiagnosticsWarning")
def test_the_built_model_has_the_prior():
    _compat.arviz()
    import pymc as pm

    frame = cace.simulate.two_arm(200, family="bernoulli", random_seed=1)
    model = model_of(cace.TwoArm, frame, cace_prior="Normal(0.1, 0.05)")
    with model.build():
        idata = pm.sample(700, tune=300, chains=2, cores=1, random_seed=1, progressbar=False)
    ours, theirs = (
        effect_row(own.effects(robust=False))
        for own in (quick_fit(model, draws=1000), model.results(idata))
    )
    assert theirs["mean"] == pytest.approx(ours["mean"], abs=0.2 * ours["sd"])
    assert theirs["sd"] == pytest.approx(ours["sd"], rel=0.12)
    with pytest.raises(ValueError, match="cace_prior"):
        model_of(cace.TwoArm, frame).results(idata)


def test_each_of_several_caces_needs_its_own():
    frame = cace.simulate.multi_arm(600, random_seed=1)
    with pytest.raises(ValueError, match="one prior for each"):
        model_of(cace.MultiArm, frame, cace_prior="Normal(0, 1)")
    model = model_of(cace.MultiArm, frame, cace_prior={"B": "Normal(1, 0.01)", "A": "Normal(0, 9)"})
    sds = model.estimate(random_seed=1).prior_and_data().query("source == 'together'")["sd"]
    assert sds.iloc[0] > 0.1 and sds.iloc[1] < 0.011


def test_a_prior_in_percentage_points_is_refused():
    frame = cace.simulate.two_arm(100, family="bernoulli", random_seed=1)
    with pytest.raises(cace.DataError, match="divide by 100"):
        model_of(cace.TwoArm, frame, cace_prior="Normal(-5, 2)")


def test_priors_on_parameters_show_what_they_imply_for_the_cace():
    frame = cace.simulate.two_arm(200, family="flexible", random_seed=1)
    model = model_of(cace.TwoArm, frame, priors={"effect": "Normal(-3, 2)"})
    for shown in (model, quick_fit(model)):
        assert "The implied prior on the CACE" in " ".join(repr(shown).split())


@pytest.mark.parametrize("stratum", ["never-taker", "always-taker"])
def test_a_prior_on_the_offer_moves_and_widens_the_cace_by_the_strata_s_ratio(stratum):
    shares = {"complier_share": 0.5, "always_taker_share": 0.15}
    frame = cace.simulate.two_arm(4000, **shares, random_seed=1)
    ratio = frame["true_stratum"].eq(stratum).sum() / frame["true_stratum"].eq("complier").sum()
    plain, fixed, uncertain = (
        model_of(cace.TwoArm, frame, exclusion={stratum: own}).estimate(random_seed=1).effects()
        for own in (True, 0.4, "Normal(0.4, 0.3)")
    )
    for own in (fixed, uncertain):
        assert plain["mean"][0] - own["mean"][0] == pytest.approx(0.4 * ratio, rel=0.15)
        assert own["mean"][1] == pytest.approx(plain["mean"][1], abs=0.003)
    assert uncertain["sd"][0] == pytest.approx(np.hypot(fixed["sd"][0], 0.3 * ratio), rel=0.1)


def test_the_model_agrees_under_a_prior_on_the_offer():
    frame = cace.simulate.two_arm(800, offer_effect=0.4, random_seed=1)
    fit = full_fit(model_of(cace.TwoArm, frame, exclusion="Normal(0.4, 0.1)"))
    for robust in (True, False):
        row = effect_row(fit.effects(robust=robust))
        assert abs(row["mean"] - 1) < 3 * row["sd"] < 0.5


def test_with_both_priors_the_ratios_follow_the_difference():
    frame = cace.simulate.two_arm(600, family="bernoulli", effect=2, random_seed=1)
    priors = {"cace_prior": "Normal(0, 0.005)", "exclusion": "Normal(0, 1)"}
    table = model_of(cace.TwoArm, frame, **priors).estimate(random_seed=1).effects()
    assert effect_row(table, scale="risk_ratio")["median"] == pytest.approx(1, abs=0.15)


def test_a_sweep_does_not_take_strata_for_labels():
    model = model_of(cace.TwoArm, cace.simulate.two_arm(100, random_seed=1))
    with pytest.raises(ValueError, match="list of dicts"):
        cace.sensitivity(model, exclusion={"never-taker": 1}, sample=False)
