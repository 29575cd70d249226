import numpy as np
import pandas as pd
import pytest
import xarray as xr
from trials import full_fit, model_of, quick_fit, varied

import cace_pymc as cace
from cace_pymc import _compat
from cace_pymc.results.diagnostics import convergence
from cace_pymc.results.diagnostics.agreement import CHECK as AGREEMENT


def statuses(fit):
    table = fit.diagnostics().table
    return dict(zip(table["check"], table["status"], strict=True))


@pytest.fixture(scope="module")
def good(fits):
    model = fits("TwoArm").model
    return model, full_fit(model)


def test_a_failed_fit_says_so_wherever_its_numbers_appear(good):
    with pytest.warns(cace.DiagnosticsWarning, match=r"bulk ESS.*fit\(draws=") as caught:
        fit = good[0].fit(draws=30, tune=100, random_seed=1, progressbar=False)
    assert caught[0].filename == __file__
    assert not fit.diagnostics().ok and not fit.diagnostics().converged
    for shown in (fit, fit.effects(), fit.effects().head(1), fit.strata(), fit.parameters()):
        assert "failed its diagnostics" in repr(shown)
        assert "failed its diagnostics" in shown._repr_html_()
    assert good[1].diagnostics().ok and "failed" not in repr(good[1].effects())


def test_one_chain_cannot_pass(good):
    assert statuses(quick_fit(good[0], chains=1, draws=1000))["R-hat"] == "fail"


def test_chains_in_different_modes(good):
    model, fit = good
    posterior = _compat.groups_of(fit.idata)["posterior"].copy(deep=True)
    posterior["effect"][0] += 1
    with pytest.warns(cace.DiagnosticsWarning, match="settled in different places"):
        apart = model.results(_compat.make_idata({"posterior": posterior}))
    assert statuses(apart)["divergences"] == "not run"
    posterior["effect"][:] = np.random.default_rng(0).normal(size=(4, 1000)).cumsum(axis=1)
    with pytest.warns(cace.DiagnosticsWarning, match="R-hat"):
        wandering = model.results(_compat.make_idata({"posterior": posterior}))
    assert statuses(wandering)["chains in different modes"] == "pass"


@pytest.mark.parametrize(("divergent", "status"), [(0, "pass"), (1, "caution"), (10, "fail")])
def test_sampler_statistics(divergent, status):
    columns = {
        "diverging": np.arange(4000) < divergent,
        "tree_depth": np.full(4000, 10),
        "energy": np.random.default_rng(0).normal(size=4000).cumsum(),
    }
    dataset = xr.Dataset({k: (("chain", "draw"), v.reshape(4, -1)) for k, v in columns.items()})
    assert [f.status for f in convergence.sampler(dataset, 10)] == [status, "caution", "fail"]


def test_few_compliers():
    frame = cace.simulate.two_arm(200, complier_share=0.05, random_seed=1)
    fit = quick_fit(model_of(cace.TwoArm, frame))
    assert statuses(fit)["few compliers"] == "caution"
    assert statuses(fit._in_other_view)["few compliers"] == "fail"


def test_an_effect_that_rests_on_its_prior(good):
    fit = quick_fit(varied(good[0], priors={"effect": "Normal(0, 0.02)"}))
    assert statuses(fit)["effect rests on its prior"] == "caution"
    assert fit.identification()["basis"][0] == "mostly prior"


def test_an_effect_that_moves_with_its_prior(reference, good):
    model = cace.TwoArm(
        reference("flu.csv"), assigned="assign", received="receive", outcome="outcome", robust=False
    )
    assert statuses(full_fit(model))["effect moves with its prior"] == "caution"
    for steady in (full_fit(varied(model, priors="paper")), good[1]._in_other_view):
        assert statuses(steady)["effect moves with its prior"] == "pass"


def test_a_cace_driven_by_the_outcomes_shape_fails_only_where_it_is_reported():
    frame = cace.simulate.two_arm(2500, effect=0, stratum_gap=0, complier_share=0.7, random_seed=1)
    frame["y"] = np.exp(0.7 * frame["y"]).mask(frame.index % 5 == 0)
    model = model_of(cace.TwoArm, frame, variance="by_stratum", covariates=["x"], robust=False)
    with pytest.warns(
        cace.DiagnosticsWarning, match="cannot say which view.*exclusion restriction"
    ):
        fit = full_fit(model)
    assert statuses(fit)[AGREEMENT] == "fail"
    assert statuses(fit._in_other_view)[AGREEMENT] == "caution"
    assert "failed" in repr(fit.effects()) and "failed" not in repr(fit.effects(robust=True))


def test_a_fixed_effect_of_the_offer_is_compared_like_for_like():
    frame = cace.simulate.two_arm(3000, offer_effect=0.8, always_taker_share=0.15, random_seed=1)
    assert statuses(quick_fit(model_of(cace.TwoArm, frame, exclusion=0.8)))[AGREEMENT] == "pass"


def test_a_covariate_that_predicts_the_arm_is_allowed_for_on_both_sides():
    frame = cace.simulate.two_arm(3000, slope=1, random_seed=1)
    frame = frame[frame["arm"].eq("control") | (frame["x"] > 0) | (frame.index % 3 == 0)]
    fit = full_fit(model_of(cace.TwoArm, frame, covariates=["x"], robust=False))
    assert statuses(fit)[AGREEMENT] == "pass"
    assert statuses(fit)["covariate predicts the arm"] == "caution"


def test_a_variance_that_collapses_on_ties():
    frame = cace.simulate.two_arm(200, random_seed=1)
    frame.loc[frame["true_stratum"].eq("never-taker"), "y"] = 0
    model, check = model_of(cace.TwoArm, frame), "variance collapses on tied values"
    assert statuses(quick_fit(model, draws=20))[check] == "pass"
    found = quick_fit(varied(model, variance="by_stratum"), draws=20).diagnostics().table
    found = found.set_index("check").loc[check]
    assert found["status"] == "fail"
    assert f"{frame['y'].eq(0).sum()} outcomes equal 0" in found["finding"]


def test_a_student_effect_with_no_variance_is_not_called_a_mean():
    frame = cace.simulate.two_arm(300, random_seed=1)
    model, check = model_of(cace.TwoArm, frame, family="student"), "Student effect is not a mean"
    assert statuses(quick_fit(model))[check] == "pass"
    frame["y"] += 3 * np.random.default_rng(0).standard_cauchy(300)
    fit = quick_fit(model_of(cace.TwoArm, frame, family="student"))
    assert (statuses(fit)[check], statuses(fit._in_other_view)[check]) == ("caution", "fail")


def test_a_gap_between_strata_that_differs_by_group_is_caught():
    frame = cace.simulate.two_arm(3000, stratum_gap=0, complier_share=0.5, random_seed=1)
    frame["sex"] = np.where(frame["x"] > 0, "F", "M")
    options = {"effect_by": "sex", "robust": False}
    assert statuses(quick_fit(model_of(cace.TwoArm, frame, **options)))[AGREEMENT] == "pass"
    frame["y"] += 0.5 * np.sign(frame["x"]) * frame["true_stratum"].eq("complier")
    assert statuses(quick_fit(model_of(cace.TwoArm, frame, **options)))[AGREEMENT] == "fail"


def test_uptake_that_differs_by_the_type_offered_is_caught():
    frame = cace.simulate.two_arm(400, uptake_slope=2, random_seed=1)
    frame["kind"] = np.where(frame["arm"] == "control", None, np.where(frame["x"] > 0, "a", "b"))
    model = model_of(cace.TwoArm, frame, effect_by="kind")
    assert statuses(quick_fit(model, draws=20))["uptake alike across groups"] == "fail"
    assert "biased" in repr(model.maximum_likelihood())
    assert varied(model, covariates=["x"])._analysis.findings()[0].status == "pass"


def test_a_warning_survives_joining_tables(good):
    failed, passed = quick_fit(good[0], draws=20), good[1].effects()
    assert "failed its diagnostics" in repr(pd.concat([passed, failed.effects()]))
    assert "failed its diagnostics" in repr(failed.identification().merge(failed.effects()))
    assert f"{passed['upper'][0]:.3f}" in repr(passed) and "group" not in repr(passed)


@pytest.mark.parametrize(
    "settings", [{"draws": 0}, {"chains": 1.5}, {"target_accept": 1}, {"sampler": "stan"}]
)
def test_bad_settings(good, settings):
    with pytest.raises(ValueError, match=next(iter(settings))):
        good[0].fit(**settings)
