import numpy as np
import pandas as pd
import pytest
import trials
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from trials import assert_recovers, effect_row, full_fit, model_of, quick_fit, varied

import cace_pymc as cace

JOBS = {"assigned": "treat", "received": "comply", "outcome": "depress2"}
JOBS_COVARIATES = ["depress1", "econ_hard", "sex", "age"]


def vitamin_a(**options):
    roles = {"assigned": "assigned", "received": "received", "outcome": "survived", "counts": "n"}
    return cace.TwoArm(cace.datasets.vitamin_a(), **roles, **options)


def odin(**options):
    roles = {"assigned": "arm", "received": "attended", "outcome": "bdi6"}
    return cace.TwoArm(cace.datasets.odin(), **roles, covariates=["bdi0", "centre"], **options)


@pytest.mark.parametrize(
    ("covariates", "estimate", "se", "log_likelihood"),
    [(None, -0.1054, 0.0754, -1287.496), (JOBS_COVARIATES, -0.0840, 0.0677, -1174.700)],
)
def test_jobs_maximum_likelihood(reference, covariates, estimate, se, log_likelihood):
    found = cace.TwoArm(reference("jobs2.csv"), **JOBS, covariates=covariates).maximum_likelihood()
    assert found.converged
    assert found.log_likelihood == pytest.approx(log_likelihood, abs=0.001)
    assert_allclose(
        effect_row(found.effects())[["estimate", "se"]].tolist(), [estimate, se], atol=1e-4
    )


def test_jobs_variances_by_stratum(reference):
    model = cace.TwoArm(reference("jobs2.csv"), **JOBS, variance="by_stratum")
    estimate = effect_row(model.maximum_likelihood().effects())["estimate"]
    assert estimate == pytest.approx(-0.008, abs=0.001)


def test_jobs_posterior(reference):
    fit = full_fit(cace.TwoArm(reference("jobs2.csv"), **JOBS, covariates=JOBS_COVARIATES))
    assert set(fit.diagnostics().table["status"]) == {"pass"}
    assert_allclose(
        effect_row(fit.effects(robust=False))[["mean", "sd"]].tolist(), [-0.084, 0.068], atol=0.01
    )


def test_influenza_is_two_sided_and_keeps_risks_positive(reference):
    roles = {"assigned": "assign", "received": "receive", "outcome": "outcome"}
    fit = full_fit(cace.TwoArm(reference("flu.csv"), **roles, priors="paper"))
    shares = fit.strata().set_index("stratum")["mean"]
    assert list(shares.index) == ["complier", "never-taker", "always-taker"]
    assert shares["complier"] == pytest.approx(0.118, abs=0.01)
    assert fit.idata.posterior["risk"].min() > 0
    assert abs(effect_row(fit.effects())["mean"] + 0.1246) < 0.0901


def test_vitamin_a_under_default_priors():
    assert 2.8 < 1000 * effect_row(full_fit(vitamin_a()).effects())["mean"] < 3.5


BETA_2 = {"risk": "Beta(2, 2)", "share": "Dirichlet(2)"}


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({"priors": "paper"}, {"mean": 3.13, "sd": 1.17, "lower": 1.22, "upper": 5.08}),
        ({"priors": BETA_2}, {"mean": 3.23, "sd": 1.14}),
        ({"priors": BETA_2, "exclusion": False}, {"mean": 2.71, "sd": 1.99}),
    ],
)
def test_vitamin_a_reference_figures(options, expected):
    # Without the restriction the posterior is a ridge, and needs many draws for this precision.
    draws = 5000 if options.get("exclusion", True) else 30_000
    row = effect_row(quick_fit(vitamin_a(**options), draws=draws, tune=1000, chains=4).effects(0.9))
    assert_allclose(1000 * row[list(expected)].astype(float), list(expected.values()), atol=0.1)


def test_counts_equal_the_rows_they_stand_for():
    frame = cace.datasets.vitamin_a()
    expanded = frame.loc[frame.index.repeat(frame["n"])].reset_index(drop=True)
    model = cace.TwoArm(expanded, assigned="assigned", received="received", outcome="survived")
    assert model._analysis.likelihood.detail_shape[0] == 6
    found = effect_row(model.maximum_likelihood().effects())
    assert_allclose(1000 * found[["estimate", "se"]].astype(float), [3.228, 1.159], atol=0.001)
    assert model.maximum_likelihood().log_likelihood == pytest.approx(
        vitamin_a().maximum_likelihood().log_likelihood
    )


def test_odin_table_4():
    fits = [odin(effect_by=by).maximum_likelihood() for by in ("centre", "treatment_type", None)]
    assert [fit.n_parameters for fit in fits] == [28, 22, 21]
    assert fits[2].aic == pytest.approx(42 - 2 * fits[2].log_likelihood)
    test = fits[0].likelihood_ratio_test(fits[2])
    assert test["df"] == 7
    assert test["statistic"] == pytest.approx(2 * (fits[0].log_likelihood - fits[2].log_likelihood))
    row = effect_row(fits[2].effects())
    wald = (row["estimate"] / row["se"]) ** 2
    assert fits[2].likelihood_ratio_test()["statistic"] == pytest.approx(wald, rel=0.15)
    moment = odin().classical().query("method == 'moment'")["estimate"]
    assert moment.item() == pytest.approx(-3.47, abs=0.005)


def test_odin_table_2():
    centre_7 = odin().describe(by="centre").query("centre.str.startswith('7')")
    assert centre_7[["n", "n_outcome"]].values.tolist() == [[37, 31], [28, 16], [19, 15]]


def test_effects_by_group_are_the_groups_own():
    found = odin(effect_by="treatment_type").maximum_likelihood()
    by_group = found.effects().dropna(subset="group")["estimate"]
    own = found.parameters().query("parameter.str.startswith('effect')")["estimate"]
    assert_allclose(by_group, own)
    assert own.min() < effect_row(found.effects())["estimate"] < own.max()


def test_units_change_nothing_else(fits):
    case = fits("TwoArm")
    frame = case.frame.assign(y=1e-4 * case.frame["y"] + 7, x=1e5 * case.frame["x"] - 3e6)
    rescaled = effect_row(
        full_fit(model_of(cace.TwoArm, frame, covariates=["x"])).effects(robust=False)
    )
    plain = effect_row(full_fit(case.model).effects(robust=False))
    error = np.hypot(plain["mcse"], 1e4 * rescaled["mcse"])
    assert 1e4 * rescaled["mean"] == pytest.approx(plain["mean"], abs=4 * error)
    assert 1e4 * rescaled["sd"] == pytest.approx(plain["sd"], rel=0.1)


@pytest.mark.parametrize(
    ("builder", "make", "covariate", "options"),
    [
        (cace.TwoArm, trials.two_arm_frame, "x", {"exclusion": False, "missing": "latent"}),
        (cace.MultiArm, lambda: cace.simulate.multi_arm(90, random_seed=1), "x", {}),
        (cace.Switching, trials.switching_frame, "x", {}),
        (cace.Markov, trials.markov_frame, "baseline", {}),
    ],
)
def test_the_posterior_the_sampler_sees_has_no_units(builder, make, covariate, options):
    def gradient(frame):
        likelihood = model_of(
            builder, frame, covariates=[covariate], **options
        )._analysis.likelihood
        return trials.fused(likelihood, np.linspace(-1, 1, likelihood.layout.size))[2]

    frame = make()
    expected = gradient(frame)

    @given(st.floats(1e-4, 1e4), st.floats(-50, 50), st.floats(1e-4, 1e4), st.floats(-50, 50))
    def check(a, b, c, d):
        changed = frame.assign(**{"y": a * (frame["y"] + b), covariate: c * (frame[covariate] + d)})
        assert_allclose(gradient(changed), expected, rtol=1e-6, atol=1e-6)

    check()


def test_latent_ignorability_recovers_what_mar_misses():
    follow_up = {"complier": 0.95, "never-taker": 0.3}
    frame = cace.simulate.two_arm(6000, stratum_gap=1.0, follow_up=follow_up, random_seed=1)
    latent, mar = (
        effect_row(quick_fit(model_of(cace.TwoArm, frame, missing=missing)).effects(robust=False))
        for missing in ("latent", "mar")
    )
    assert abs(latent["mean"] - 1) < 3 * latent["sd"]
    assert abs(mar["mean"] - 1) > 3 * mar["sd"]


@pytest.mark.parametrize("family", ["student", "bernoulli", "poisson", "negative_binomial"])
def test_each_family_recovers_its_effect(family):
    frame = cace.simulate.two_arm(
        1500, family=family, always_taker_share=0.1, slope=0.5, uptake_slope=1, random_seed=1
    )
    fit = quick_fit(model_of(cace.TwoArm, frame, covariates=["x"]))
    assert_recovers(fit, frame)
    if family in ("poisson", "negative_binomial"):
        ratio = effect_row(fit.effects(robust=False), scale="rate_ratio")
        assert abs(ratio["mean"] - np.e) < 3.5 * ratio["sd"]


def test_clusters_widen_the_interval_to_the_clustered_se():
    # With many never-takers, the model gains on Wald from comparisons within clusters.
    design = {"clusters": 40, "cluster_sd": 0.7, "complier_share": 0.95}
    frame = cace.simulate.two_arm(800, **design, random_seed=1)
    model = model_of(cace.TwoArm, frame)
    fit = quick_fit(model, draws=500)
    assert_recovers(fit, frame)
    se = model.classical().query("method == 'Wald'")["se"].item()
    assert effect_row(fit.effects(robust=False))["sd"] == pytest.approx(se, rel=0.25)
    with pytest.raises(ValueError, match="random effects"):
        model.maximum_likelihood()


def test_the_offers_effect():
    frame = cace.simulate.two_arm(3000, offer_effect=0.8, always_taker_share=0.15, random_seed=1)
    fit = quick_fit(model_of(cace.TwoArm, frame, exclusion=0.8))
    assert_recovers(fit, frame)
    for estimand in ("NACE", "AACE"):
        assert effect_row(fit.effects(), estimand=estimand)["mean"] == pytest.approx(0.8)
    equal = model_of(cace.TwoArm, frame, exclusion="equal").maximum_likelihood().effects()
    assert_allclose(equal["estimate"], equal["estimate"][0])
    free = model_of(cace.TwoArm, frame, exclusion=False).maximum_likelihood().effects()
    assert dict(free[["estimand", "basis"]].values)["CACE"] == "partly identified"
    assert dict(free[["estimand", "basis"]].values)["ITT"] == "identified"


def test_perfect_compliance_gives_the_itt_and_says_so():
    frame = cace.simulate.two_arm(100, complier_share=1, random_seed=1)
    model = model_of(cace.TwoArm, frame)
    assert "the CACE equals the ITT" in repr(model)
    effects = quick_fit(model).effects(robust=False)
    assert_allclose(effects["mean"], effects["mean"][0])


def test_swapping_the_event_flips_the_sign():
    frame = cace.simulate.two_arm(300, family="bernoulli", random_seed=1)
    frame["y"] = frame["y"].map({0: "relapse", 1: "remission"})
    one, other = (
        effect_row(model_of(cace.TwoArm, frame, event=event).maximum_likelihood().effects())
        for event in ("relapse", "remission")
    )
    assert one["estimate"] == pytest.approx(-other["estimate"], abs=1e-5)


def test_a_model_is_untouched_by_later_changes_to_the_frame():
    frame = cace.simulate.two_arm(100, random_seed=1)
    model, before = model_of(cace.TwoArm, frame), frame.copy()
    pd.testing.assert_frame_equal(frame, before)
    frame["y"] *= 2
    pd.testing.assert_frame_equal(varied(model).describe(), model.describe())


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"exclusion": "yes"}, "exclusion must be"),
        ({"missing": "mnar"}, "missing must be"),
        ({"variance": "by_stratum"}, "no variance"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(ValueError, match=message):
        vitamin_a(**options)


@pytest.mark.parametrize(
    ("builder", "simulator"),
    [(cace.TwoArm, cace.simulate.two_arm), (cace.Longitudinal, cace.simulate.longitudinal)],
)
def test_without_outcomes_in_non_attenders_nothing_is_identified(builder, simulator):
    frame = simulator(random_seed=1)
    frame["y"] = frame["y"].mask(frame["arm"].eq("treatment") & frame["received"].eq(0))
    assert set(model_of(builder, frame).maximum_likelihood().effects()["basis"]) == {
        "partly identified"
    }


def test_long_data_are_not_silently_taken_for_participants():
    with pytest.raises(cace.DataError, match="'id' has 300 values in 900 rows"):
        cace.TwoArm(
            cace.simulate.longitudinal(random_seed=1),
            assigned="arm",
            received="received",
            outcome="y",
        )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"covariate": ["x"]}, "Did you mean 'covariates'"),
        ({"random_seed": 1}, "belongs to fit"),
        ({"day": "day"}, "has no option 'day'"),
        ({"family": "binomial"}, "Did you mean 'bernoulli'"),
    ],
)
def test_a_mistaken_keyword_gets_useful_advice(options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        vitamin_a(**options)


def test_covariates_separated_by_commas():
    assert varied(odin(), covariates="bdi0, centre")._account == odin()._account
