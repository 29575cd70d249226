import numpy as np
import pytest
from numpy.testing import assert_allclose
from trials import model_of, quick_fit

import cace_pymc as cace


def flagged(builder, frame, **options):
    checks = quick_fit(model_of(builder, frame, **options)).checks()
    return set(checks[checks["flagged"]]["statistic"])


@pytest.mark.smoke
def test_predictive_draws_are_in_standard_groups_and_the_users_units(case):
    idata = case.fit.posterior_predictive(100)
    drawn, observed = idata.posterior_predictive, idata.observed_data
    assert drawn["outcome"].shape == (2, 50, *observed["outcome"].shape)
    is_blank = drawn["outcome"].isnull()
    if case.name == "Survivors":
        assert is_blank.where(drawn["received"] == 0, True).all() and not is_blank.all()
    else:
        assert (is_blank == observed["outcome"].isnull()).all()
    assert abs(drawn["outcome"].mean() - case.frame["y"].mean()) < 0.1 * case.frame["y"].std()
    assert (drawn["received"].diff("draw") > 0).any()
    prior = case.model.prior_predictive(50)
    assert prior.prior_predictive["outcome"].shape == (1, 50, *observed["outcome"].shape)
    assert prior.prior["estimand"][..., 0].std() > idata.posterior["estimand"][..., 0].std()


@pytest.mark.smoke
def test_a_well_specified_model_passes(case):
    checks = case.fit.checks()
    share = "survival" if case.name == "Survivors" else "uptake"
    assert {share, "mean", "chi-square discrepancy"} <= set(checks["statistic"])
    assert not checks["flagged"].any()


def test_skewness_is_caught():
    frame = cace.simulate.two_arm(500, random_seed=1)
    assert "skewness" in flagged(cace.TwoArm, frame.assign(y=np.exp(0.5 * frame["y"])))


def test_unequal_variances_are_caught_and_repaired():
    frame = cace.simulate.two_arm(800, stratum_gap=0, random_seed=1)
    frame["y"] *= np.where(frame["true_stratum"] == "never-taker", 2, 1)
    assert "sd" in flagged(cace.TwoArm, frame)
    assert not flagged(cace.TwoArm, frame, variance="by_stratum")


def test_a_wrong_time_course_is_caught():
    frame = cace.simulate.switching(1200, clock="days", onset="immediate", random_seed=1)
    assert not flagged(cace.Switching, frame)
    found = flagged(cace.Switching, frame, onset="gradual")
    assert "mean residual, controls 0 to 45 days after switching" in found


def test_dependence_beyond_the_last_visit_is_caught():
    frame = cace.simulate.markov(120, random_seed=1)
    first = frame.groupby("id")["y"].transform("first")
    frame["y"] -= 1.5 * (first - first.mean()) * (frame["visit"] == 12)
    assert "correlation with first visit" in flagged(cace.Markov, frame)


def test_own_statistics_and_observed_values(fits):
    case = fits("TwoArm")
    own = {"largest control": lambda d: d.loc[d["assigned"] == "control", "outcome"].max()}
    observed = case.fit.checks(own, draws=50).groupby("statistic")["observed"].apply(list)
    by_group = case.frame.groupby(["arm", "received"])["y"]
    assert observed["largest control"] == pytest.approx([by_group.max().iloc[0]])
    assert_allclose(observed["mean"], by_group.mean())
    assert_allclose(observed["sd"], by_group.std())
    assert_allclose(observed["uptake"], case.frame.groupby("arm")["received"].mean().iloc[1])


def test_dropout_that_follows_earlier_outcomes_raises_no_alarm():
    frame = cace.simulate.longitudinal(3000, dropout=0.3, correlation=0.8, random_seed=1)
    assert not flagged(cace.Longitudinal, frame)


@pytest.mark.parametrize("name", ["Longitudinal", "Switching", "Markov"])
def test_filling_the_gaps_keeps_what_was_recorded(fits, name):
    case = fits(name)
    likelihood = case.model._analysis.likelihood
    filled, _ = likelihood.comparable(case.fit._theta[0, 0], np.random.default_rng(0))
    assert np.isfinite(filled.outcome).all() and (filled.received >= 0).all()
    for ours, recorded in zip(
        likelihood._with_gaps(filled)[:2], likelihood.observed[:2], strict=True
    ):
        assert_allclose(ours, recorded, atol=1e-9)
