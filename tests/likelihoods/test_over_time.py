"""The options of the models over time, against brute force and against their own replicates."""

from dataclasses import replace

import brute_force_over_time
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats
from trials import GENERAL, by_entry, general_model, model_of, somewhere, switching_frame

import cace_pymc as cace


@pytest.mark.parametrize("name", GENERAL)
def test_brute_force(name):
    frame, model = general_model(name)
    likelihood, theta, v = somewhere(model)
    kind = {"by_period": "periods"}.get(model._analysis.receipt, model._analysis.receipt)
    ratio = model._analysis.options.control_effect_ratio
    terms = brute_force_over_time.terms(frame, v, kind, ratio)
    # The grid over a person's level stops at 4.65 sds.
    error = 1e-4 if likelihood.is_binary else 1e-9
    assert_allclose(by_entry(likelihood, theta), np.log(terms.sum(axis=1)), atol=error)
    assert_allclose(likelihood.membership(theta), terms / terms.sum(axis=1)[:, None], atol=error)


@pytest.mark.parametrize("name", GENERAL)
def test_replicates_have_a_score_of_zero_and_normal_residuals(name):
    likelihood, theta, _ = somewhere(general_model(name)[1])
    rng, scores, residuals, ranks = np.random.default_rng(0), [], [], []
    for _ in range(150):
        trial = replace(likelihood.trial, **likelihood.simulate(theta, rng).parts())
        again = type(likelihood)(trial, likelihood.layout, likelihood.paths, np.eye(3))
        scores.append(again.value_and_gradient(theta)[1])
        residuals.append(again.residuals(theta, rng).independent[trial.seen])
        if len(ranks) < 40:
            ranks.append((again.predict_recorded(theta, rng) - trial.outcome)[trial.seen].mean())
    for mean_zero in (scores, ranks):
        assert np.abs(stats.ttest_1samp(mean_zero, 0).statistic).max() < 4
    assert stats.kstest(np.concatenate(residuals), "norm").pvalue > 1e-3


@pytest.mark.parametrize("name", GENERAL)
def test_the_itt_effect_and_filled_gaps_agree_with_replicates(name):
    """Everyone is in the trial twice, once in each arm, so the arms' covariates are the same."""
    model = general_model(name, twice=True)[1]
    likelihood, theta, _ = somewhere(model)
    rng, offered = np.random.default_rng(0), likelihood.trial.arm == 1
    gaps = []
    for _ in range(600):
        filled, whole = likelihood.comparable(theta, rng)
        gaps.append(whole.outcome[offered].mean(axis=0) - whole.outcome[~offered].mean(axis=0))
    rows = model._analysis.quantities(theta[None]).estimand
    itt = [q.draws[0] for q in rows if (q.key["estimand"], q.key["scale"]) == ("ITT", "difference")]
    assert np.abs(stats.ttest_1samp(np.array(gaps) - itt, 0).statistic).max() < 4
    seen = likelihood.trial.seen
    assert np.array_equal(filled.outcome[seen], likelihood.trial.outcome[seen])
    assert np.isfinite(filled.outcome).all()


@settings(max_examples=8)
@given(st.integers(0, 1000), st.sampled_from([{}, {"clock": "days"}]), st.booleans())
def test_the_two_kernels_agree_on_the_papers_models(seed, design, is_papers):
    options = {"covariates": ["x"], "informative_delay": False}
    if is_papers:
        options |= {"priors": "paper", "wishart_scale": np.eye(5) + 0.5}
    models = [model_of(cace.Switching, switching_frame(**design), **options) for _ in range(2)]
    (fast, theta, _), general = somewhere(models[0], seed), models[1]._analysis.likelihood
    general.is_general = True
    general.kernel_module = fast.kernel_module.replace("kernel", "general_kernel")
    for ours, theirs in zip(*(m.value_and_gradient(theta) for m in (fast, general)), strict=True):
        assert_allclose(ours, theirs, rtol=1e-9, atol=1e-9)
