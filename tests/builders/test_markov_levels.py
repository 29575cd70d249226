"""Markov's model on outcomes that have stable levels or are skewed."""

import numpy as np
import over_time
import pytest
from trials import assert_recovers, model_of, quick_fit

import cace_pymc as cace
from cace_pymc.builders.markov.checks import CORRELATION
from cace_pymc.results.diagnostics.misfit import OF_SHAPE as SHAPE

SHORT = {"draws": 100, "tune": 150}


def status_of(fit, check):
    return fit.diagnostics().table.set_index("check")["status"].get(check)


def test_stable_levels_are_found_or_else_the_transitions_are_marked():
    frame = over_time.stable_levels(400, 1)
    fit = quick_fit(model_of(cace.Markov, frame, exclusion=True), **SHORT)
    assert_recovers(fit, frame)
    found = fit.parameters().set_index("parameter")
    truth = {"level_sd": 0.6**0.5, "gamma_0": 0, "gamma_y": 0, "theta_y": 0, "theta_yc": 0}
    for name, value in truth.items():
        assert abs(found.loc[name, "mean"] - value) < 3.5 * found.loc[name, "sd"], name
    assert status_of(fit, CORRELATION) == "pass" and "UNRELIABLE" not in repr(fit)

    papers = quick_fit(model_of(cace.Markov, frame, exclusion=True, person_level=False), **SHORT)
    assert status_of(papers, CORRELATION) == "caution"
    assert repr(papers).count("UNRELIABLE") == 3


def test_effects_that_lean_on_a_rejected_shape_fail(fits):
    frame = over_time.stable_levels(300, 1, skew=True)
    frame["y"] = np.exp(frame["y"] / 2)
    fit = quick_fit(model_of(cace.Markov, frame), **SHORT)
    assert status_of(fit, SHAPE) == "fail" and "exclusion=True" in " ".join(repr(fit).split())
    assert status_of(fits("Markov").fit, SHAPE) == "pass"


def test_the_iv_rows_are_walds():
    frame = over_time.stable_levels(300, 1)
    means = frame.groupby(["arm", "visit"])[["y", "received"]].mean()
    gap = means.loc["treatment"] - means.loc["control"]
    rows = model_of(cace.Markov, frame).classical().query("method == 'IV'")
    np.testing.assert_allclose(rows["estimate"], gap["y"] / gap["received"])


def test_the_papers_priors_leave_the_level_out_unless_asked():
    frame = over_time.stable_levels(40, 1)
    models = [
        model_of(cace.Markov, frame, priors="paper", person_level=own) for own in (None, True)
    ]
    assert ["level_sd" in repr(model) for model in models] == [False, True]


@pytest.mark.slow
def test_theta_c_has_the_right_sign():
    frames = [cace.simulate.markov(400, random_seed=seed) for seed in range(12)]
    fits = [quick_fit(model_of(cace.Markov, f, person_level=False), chains=1) for f in frames]
    medians = np.array([fit.idata.posterior["theta_c"].median() for fit in fits])
    error = medians.std(ddof=1) / len(medians) ** 0.5
    print(f"theta_c: {medians.mean():.2f} ({error:.2f})")
    assert abs(medians.mean() + 1.2) < 3 * error


@pytest.mark.slow
def test_no_response_to_the_effect_is_not_found_to_be_one():
    excluded, marked = {True: 0, False: 0}, {True: 0, False: 0}
    for seed in range(12):
        for level in excluded:
            model = model_of(cace.Markov, over_time.stable_levels(400, seed), person_level=level)
            fit = quick_fit(model, draws=300)
            rows = fit.parameters().query("parameter.str.startswith('response to effect')")
            excluded[level] += bool((rows["lower"] * rows["upper"] > 0).any())
            marked[level] += status_of(fit, CORRELATION) != "pass"
    print(f"An interval excludes zero: {excluded}. Marked: {marked}.")
    # Two intervals a trial: four or more in twelve has a chance of at most 0.03.
    assert excluded[True] < 4
