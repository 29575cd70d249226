"""Random draws and likelihoods describe one model: the score of a replicate has mean zero."""

from dataclasses import replace

import numpy as np
import pytest
import trials
from scipy.special import ndtr
from trials import model_of, somewhere

import cace_pymc as cace

CASES = {
    **{
        family: lambda family=family: model_of(
            cace.TwoArm,
            cace.simulate.two_arm(300, family=family, follow_up=0.8, clusters=10, random_seed=1),
            covariates=["x"],
            missing="latent",
        )
        for family in ("normal", "student", "bernoulli", "poisson", "negative_binomial")
    },
    "longitudinal": lambda: model_of(
        cace.Longitudinal, trials.longitudinal_frame(), covariates=["x"], priors="paper"
    ),
    "switching": lambda: model_of(cace.Switching, trials.switching_frame(), covariates=["x"]),
}


@pytest.mark.parametrize("name", CASES)
def test_the_score_has_mean_zero(name):
    likelihood, theta, _ = somewhere(CASES[name]())
    rng, scores = np.random.default_rng(0), []
    structure = (
        (likelihood.cells, False)
        if hasattr(likelihood, "cells")
        else (likelihood.paths, likelihood.wishart_root)
    )
    for _ in range(200):
        trial = replace(likelihood.trial, **likelihood.simulate(theta, rng).parts())
        again = type(likelihood)(trial, likelihood.layout, *structure)
        scores.append(again.value_and_gradient(theta)[1])
    z = np.mean(scores, axis=0) / np.std(scores, axis=0) * np.sqrt(len(scores))
    assert np.abs(z).max() < 4


def test_markov_replicates_match_the_papers_simulation():
    frame = cace.simulate.markov(20_000, random_seed=1)
    likelihood = model_of(cace.Markov, frame, priors="paper")._analysis.likelihood
    values = {
        "intercept": [[1.7, 5.0], [1.0, 1.4], [1.3, 0.7], [1.1, 1.3]],
        "effect": [-0.7, -0.9, -1.2, -2.2],
        "offer_effect": [1.4, 1.5, 0.1, -0.1],
        "variance": 2.1,
        "alpha_0": -3,
        "compliance_slope": [0.6, 0.8],
        "theta_t": [0.7, -2.6, -4.7],
        "u": np.zeros(60_000),
    }
    values |= {"gamma_0": 0.6, "gamma_y": 1, "theta_0": 0.6, "theta_y": 2.1}
    theta = likelihood.layout.to_theta(values | {"theta_c": -1.2, "theta_yc": 1.1})
    drawn, trial = likelihood.simulate(theta, np.random.default_rng(0)), likelihood.trial
    for arm in (0, 1):
        ours, papers = (
            np.hstack([d.received, d.outcome])[trial.arm == arm] for d in (drawn, trial)
        )
        np.testing.assert_allclose(ours.mean(axis=0), papers.mean(axis=0), atol=0.1)
        np.testing.assert_allclose(np.cov(ours.T), np.cov(papers.T), atol=0.3)
    shares = frame.groupby("visit")["true_complier"].mean()
    np.testing.assert_allclose(likelihood.complier_shares(theta[None])[0], shares, atol=0.015)


@pytest.mark.parametrize("options", [{}, {"exclusion": True}, {"priors": "paper"}])
@pytest.mark.parametrize("covariates", [[], ["female", "baseline"]])
def test_markov_complier_shares_follow_the_replicates_recursion(options, covariates):
    frame = cace.simulate.markov(60, random_seed=2)
    both = {"covariates": covariates, "compliance_covariates": covariates}
    likelihood = model_of(cace.Markov, frame, **both, **options)._analysis.likelihood
    layout = likelihood.layout
    theta = layout.start + layout.unit * np.random.default_rng(0).normal(0, 2, (5, layout.size))
    runs = (likelihood._run(draw, *likelihood._pseudo_people) for draw in theta)
    expected = [[ndtr(probit).mean() for probit, *_ in steps] for steps in runs]
    np.testing.assert_allclose(likelihood.complier_shares(theta), expected, rtol=1e-10)
