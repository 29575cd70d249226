import csv
import io
import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from trials import effect_row, model_of, quick_fit

import cace_pymc as cace
from cace_pymc import _compat
from cace_pymc.results.tables.summaries import convergence

pytestmark = pytest.mark.smoke
COLUMNS = (
    "estimand treatment reference stratum time group scale mean median sd lower upper p_positive "
    "r_hat ess_bulk ess_tail mcse"
)


def test_effects_summarise_the_draws_in_idata(case):
    effects, draws = case.fit.effects(0.8), case.fit.idata.posterior["estimand"]
    assert " ".join(effects.columns) == COLUMNS
    assert not effects.iloc[:, :7].duplicated().any()
    assert_allclose(effects["lower"], draws.quantile(0.1, ("chain", "draw")))
    az, own = _compat.arviz(), case.fit.idata.posterior["estimand_model"]
    effects, first = case.fit.effects(robust=False), own[..., 0].to_dataset(name="estimand")
    assert effects["r_hat"][0] == pytest.approx(float(az.rhat(first)["estimand"]))
    assert effects["ess_bulk"][0] == pytest.approx(float(az.ess(first, method="bulk")["estimand"]))
    assert effects["mcse"][0] == pytest.approx(float(az.mcse(first, method="mean")["estimand"]))
    with pytest.raises(ValueError, match="prob"):
        case.fit.effects(95)


@given(st.integers(0, 1000), st.integers(2, 4), st.integers(10, 61), st.sampled_from([0, 1, 9]))
def test_rank_diagnostics_are_arvizs(seed, chains, length, decimals):
    rng = np.random.default_rng(seed)
    draws = rng.normal(0, rng.uniform(1, 5, (chains, 1)), (chains, length)).round(decimals)
    az = _compat.arviz()
    expected = az.rhat(draws), az.ess(draws), az.ess(draws, method="tail", prob=(0.05, 0.95))
    assert_allclose(convergence(draws[..., None])[0, :3], expected, rtol=1e-9)


def test_membership_sums_to_one(case):
    membership = case.fit.membership().dropna()
    assert len(membership) > 0.9 * case.model._account.participants
    assert_allclose(membership.sum(axis=1), 1)


def test_displays(case):
    assert "Randomisation" in repr(case.model) and "Normal(" in case.model._repr_html_()
    for shown in (repr(case.fit), case.fit._repr_html_()):
        assert "equal-tailed" in shown and "Stratum shares" in shown and "group" not in shown
    assert case.fit.assumptions()["assumption"][0] == "Randomisation"
    assert case.fit.parameters()["parameter"].is_unique


def test_a_seed_repeats_a_fit_whatever_the_cores(fits):
    case = fits("TwoArm")
    again = quick_fit(pickle.loads(pickle.dumps(case.model)), draws=300, cores=1)
    pd.testing.assert_frame_equal(again.effects(), case.fit.effects())
    unseeded = quick_fit(case.model, random_seed=None, draws=20)
    repeated = quick_fit(case.model, random_seed=unseeded._record.run["random_seed"], draws=20)
    pd.testing.assert_frame_equal(unseeded.effects(), repeated.effects())


def test_the_cace_averages_over_the_compliers_own_covariates():
    frame = cace.simulate.two_arm(300, family="poisson", slope=1, uptake_slope=2, random_seed=1)
    fit = quick_fit(model_of(cace.TwoArm, frame, covariates=["x"]), draws=20)
    v, x = fit.idata.posterior.isel(chain=0, draw=0), (frame["x"] - frame["x"].mean()).to_numpy()
    odds = float(v["share"][1] / v["share"][0]) * np.exp(float(v["compliance_slope"][0, 0]) * x)
    untreated = np.exp(float(v["intercept"][0]) + float(v["slope"][0]) * x)
    expected = np.average(untreated * np.expm1(float(v["effect"])), weights=1 / (1 + odds))
    assert float(v["estimand_model"][0]) == pytest.approx(expected)


def test_the_profile_recovers_the_strata_means(fits):
    case = fits("TwoArm")
    profile = case.fit.profile().set_index("stratum")
    for stratum, truth in case.frame.groupby("true_stratum")["x"].mean().items():
        assert profile.loc[stratum, "lower"] < truth < profile.loc[stratum, "upper"]
    assert profile.loc["complier", "lower"] > profile.loc["never-taker", "upper"]
    assert profile.loc["all", "sd"] == pytest.approx(case.frame["x"].sem(), rel=0.15)


def test_every_builder_has_a_profile_and_residuals(case):
    assert case.fit.profile()[["lower", "upper"]].diff(axis=1)["upper"].gt(0).all()
    residuals = case.fit.residuals()
    assert len(residuals) == case.frame["y"].count()
    assert abs(residuals["residual"].mean()) < 0.15
    assert 0.7 < residuals["residual"].std() < 1.1


def test_labels_stay_text_on_screen_and_in_csv():
    frame = cace.simulate.two_arm(100, random_seed=1)
    label = "=1+[bold]<b>x"
    frame["arm"] = frame["arm"].replace({"treatment": label})
    frame["y"] *= -1
    fit = quick_fit(model_of(cace.TwoArm, frame), draws=20)
    assert label in repr(fit) and "<b>" not in fit._repr_html_()
    row = next(csv.DictReader(io.StringIO(fit.effects().head(1).to_csv())))
    assert row["treatment"] == f"'{label}"
    assert float(row["mean"]) == effect_row(fit.effects())["mean"] < 0
