import numpy as np
import pytest
import trials
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats
from trials import model_of

import cace_pymc as cace
from cace_pymc.parameters.priors import FAMILIES, LOG_KERNELS, as_prior

ARGUMENTS = {
    "mu": 0.5,
    "sigma": 1.5,
    "nu": 6.0,
    "alpha": 3.0,
    "beta": 2.0,
    "lam": 4.0,
    "a": [1, 2, 3],
}


@pytest.mark.smoke
@pytest.mark.parametrize("family", FAMILIES)
def test_a_family_means_what_it_means_in_pymc(family):
    import pymc as pm

    arguments = {name: ARGUMENTS[name] for name in FAMILIES[family].arguments}
    theirs, ours = getattr(pm, family).dist(**arguments), cace.Prior(family, **arguments)
    shape = (4000, 3) if family == "Dirichlet" else (4000,)
    drawn = FAMILIES[family].draw(np.random.default_rng(0), shape, *ours.arguments.values())
    expected = pm.draw(theirs, 4000, random_seed=0, mode="FAST_COMPILE")
    assert stats.ks_2samp(drawn.reshape(4000, -1)[:, 0], expected.reshape(4000, -1)[:, 0])[1] > 1e-3
    points = drawn[:5]
    kernel = LOG_KERNELS[family](points, *ours.arguments.values()).reshape(5, -1).sum(axis=1)
    assert np.ptp(kernel - pm.logp(theirs, points).eval(mode="FAST_COMPILE")) < 1e-6
    assert repr(as_prior(theirs)) == repr(ours) == repr(as_prior(repr(ours)))


@pytest.mark.parametrize(
    ("priors", "message"),
    [
        ({"efect": "Normal(0, 1)"}, "Did you mean 'effect'"),
        ({"sigma": "Normal(0, 1)"}, "does not suit 'sigma'"),
        ({"effect": "Normal(0, -1)"}, "must be positive"),
        ({"effect": "Normal(0)"}, "takes exactly"),
        ({"effect": "Nromal(0, 1)"}, "Did you mean 'Normal'"),
        ({"effect": "Normal(len('a'), 1)"}, "Cannot read"),
        ({"intercept": "Normal([0, 1], 1)"}, r"shape \(3,\)"),
        ({"effect": 3}, "Cannot read"),
        ("flat", "priors must be"),
    ],
)
def test_a_bad_prior_is_an_error(priors, message):
    with pytest.raises(ValueError, match=message):
        model_of(cace.TwoArm, trials.two_arm_frame(), priors=priors)


def test_a_pymc_hierarchy_is_refused_rather_than_frozen_at_one_draw():
    import pymc as pm

    with pytest.raises(ValueError, match="fixed arguments"):
        as_prior(pm.Normal.dist(pm.Normal.dist(0, 1), 1))


def _prior_covariances(**options):
    model = model_of(cace.Switching, trials.switching_frame(), **options)
    layout, outcomes = model._analysis.likelihood.layout, model._analysis.likelihood.outcomes
    root = outcomes.root(layout.split(layout.draw_prior(20_000, np.random.default_rng(0))))
    return root @ root.swapaxes(1, 2)


@pytest.mark.parametrize("scale", [0.5, np.diag([0.5, 1, 2, 3, 4]) + 0.8])
def test_the_papers_prior_is_winbugs_wishart(scale):
    precision = np.linalg.inv(_prior_covariances(priors="paper", wishart_scale=scale))
    expected = stats.wishart(5, np.linalg.inv(np.dot(np.eye(5), scale)))
    assert_allclose(precision.mean(axis=0), expected.mean(), atol=0.2)
    assert_allclose(precision.var(axis=0), expected.var(), rtol=0.08)


def test_the_default_prior_on_correlations_is_lkj():
    covariance = _prior_covariances()
    sd = np.sqrt(np.einsum("djj->dj", covariance))
    correlation = covariance / sd[:, :, None] / sd[:, None, :]
    # Under LKJ(1), every correlation has variance 1 / (visits + 1).
    assert_allclose(correlation.var(axis=0), (1 - np.eye(5)) / 6, atol=0.006)


def test_natural_values_round_trip():
    frame = trials.two_arm_frame("student")
    layout = model_of(cace.TwoArm, frame, missing="latent")._analysis.likelihood.layout

    @given(st.lists(st.floats(-8, 8), min_size=layout.size, max_size=layout.size))
    def check(theta):
        assert_allclose(layout.to_theta(layout.to_natural(np.array(theta))), theta, atol=1e-9)

    check()
