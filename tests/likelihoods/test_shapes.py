"""The likelihoods with no fixed shape, and counts with an exposure."""

from dataclasses import replace

import brute_force_shapes
import numpy as np
import pandas as pd
import pytest
import trials
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats
from trials import by_entry, model_of, somewhere

import cace_pymc as cace
from cace_pymc.families.bins import MOST_BINS, Bins
from cace_pymc.families.life_table import LifeTable
from cace_pymc.families.ordinal import FAMILY as ORDINAL


@pytest.mark.parametrize("name", trials.SHAPED)
def test_each_persons_likelihood(name):
    frame, model = trials.shaped_model(name)
    likelihood, theta, values = somewhere(model)
    exclusion = model._analysis.options.exclusion
    expected = brute_force_shapes.two_arm(frame, values, likelihood.family, exclusion)
    assert_allclose(by_entry(likelihood, theta), expected, rtol=1e-9, atol=1e-12)


@pytest.mark.parametrize("family", ["flexible", "ordinal", "survival", "competing_risks"])
def test_effects_average_over_the_covariates(family):
    frame = trials.two_arm_frame(family)
    model = model_of(cace.TwoArm, frame, covariates=["x"])
    likelihood, theta, v = somewhere(model)
    values, *pair = brute_force_shapes.complier_distributions(frame, v, likelihood.family)
    effects = model._analysis.quantities(theta[None]).estimand
    found = {e.key["scale"]: e.draws[0] for e in effects if e.key["estimand"] == "CACE"}
    if family == "flexible":
        expected = {"difference": values @ (pair[0] - pair[1])}
    elif family == "ordinal":
        wins = (np.sign(np.subtract.outer(values, values)) + 1) / 2
        expected = {"win_probability": pair[0] @ wins @ pair[1]}
    else:
        risks = np.array(pair) @ (values <= 1)
        expected = {"difference": risks[0] - risks[1], "risk_ratio": risks[0] / risks[1]}
        gain = np.minimum(values, 1) @ (pair[0] - pair[1])
        expected |= {"restricted_mean": gain} if family == "survival" else {"time_lost": -gain}
    assert_allclose([found[scale] for scale in expected], list(expected.values()), rtol=1e-3)


@pytest.mark.parametrize("family", ["flexible", "ordinal", "survival", "competing_risks"])
def test_replicates_come_from_the_likelihood(family):
    """Then their score averages zero, and their residuals are standard normal."""
    frame = cace.simulate.two_arm(300, family=family, follow_up=0.9, random_seed=1)
    model = model_of(cace.TwoArm, frame, covariates=["x"])
    (likelihood, theta, _), analysis = somewhere(model), model._analysis
    rng, scores, residuals = np.random.default_rng(0), [], []
    for _ in range(150):
        trial = replace(analysis.trial, **likelihood.simulate(theta, rng).parts())
        again = type(analysis)(trial, analysis.options).likelihood
        scores.append(again.value_and_gradient(theta)[1])
        residuals.append(again.residuals(theta, rng).independent[trial.seen])
    assert np.abs(np.mean(scores, axis=0) / stats.sem(scores)).max() < 4
    assert stats.kstest(np.concatenate(residuals), "norm").pvalue > 0.001


@pytest.mark.parametrize("clusters", [None, 150])
def test_an_exposure_multiplies_the_rate(clusters):
    frame = cace.simulate.two_arm(
        300, family="poisson", complier_share=1, clusters=clusters, random_seed=1
    )
    frame["years"] = np.random.default_rng(1).uniform(0.1, 3, len(frame))
    frame["log_years"] = np.log(frame["years"]) - np.log(frame["years"]).mean()
    frame["years"] = np.exp(frame["log_years"])
    ours, theta, v = somewhere(model_of(cace.TwoArm, frame, exposure="years"))
    if clusters is None:
        rate = np.exp(float(v["intercept"][0]) + float(v["effect"]) * frame["received"])
        assert_allclose(
            by_entry(ours, theta), stats.poisson.logpmf(frame["y"], rate * frame["years"])
        )
        return
    other = somewhere(model_of(cace.TwoArm, frame, covariates=["log_years"]))[0].integrals()[0]
    own = ours.integrals()[0]
    values = own.layout.to_natural(own.layout.start)
    same = other.layout.to_theta(values | {"slope": [1.0]})
    assert_allclose(own.value_and_gradient(own.layout.start)[0], other.value_and_gradient(same)[0])


@given(st.integers(0, 99), st.integers(30, 3000), st.floats(0, 0.9), st.integers(0, 3))
def test_bins_keep_the_pooled_distribution(seed, n, zeros, digits):
    rng = np.random.default_rng(seed)
    y = rng.lognormal(1, 1.5, n).round(digits) * (rng.random(n) > zeros)
    bins = Bins(y, np.ones(n))
    assert_allclose(np.bincount(bins.of(y)) / n, bins.shares)
    assert bins.shares @ bins.means == pytest.approx(y.mean())
    assert len(bins.tops) < 2 * MOST_BINS and ((y == 0).mean() < 0.1 or bins.tops[0] == 0)
    for level in (0.1001, 0.5001, 0.9001):
        found = bins.quantile(bins.shares.cumsum()[:-1, None], level)
        assert found == np.quantile(y, level, method="inverted_cdf")


@given(st.lists(st.floats(-4, 4), min_size=2, max_size=8), st.floats(-3, 3))
def test_the_common_odds_ratio_is_exact_under_proportional_odds(cuts, log_ratio):
    treated, reference = (
        stats.logistic.cdf(np.sort(cuts)[:, None] - own) for own in (log_ratio, 0)
    )
    assert np.log(ORDINAL.compare(treated, reference)[1]) == pytest.approx(log_ratio, abs=1e-6)


@given(st.integers(0, 99), st.booleans())
def test_pseudo_values_are_the_estimate_plus_its_derivative_in_each_weight(seed, restricted):
    rng, at = np.random.default_rng(seed), np.array([2.0, 4.5])
    time, status, mass = rng.integers(0, 8, 20) * 1.0, rng.integers(0, 2, 20), rng.uniform(1, 2, 20)

    def estimate(mass):
        table = LifeTable(time, status, mass)
        halves = pd.Series(table.survival(np.arange(0, 5, 0.5))).cumsum() / 2
        return halves[2 * at.astype(int) - [1, 0]].to_numpy() if restricted else table.survival(at)

    slopes = np.array([estimate(mass + 1e-6 * step) - estimate(mass) for step in np.eye(20)]) / 1e-6
    expected = estimate(mass) + mass.sum() * slopes
    assert_allclose(
        LifeTable(time, status, mass).pseudo_values(at, restricted).T, expected, atol=1e-4
    )
