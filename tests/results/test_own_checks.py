"""Checks that a user writes, checks against covariates, and checks of the priors."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from trials import model_of, quick_fit, varied

import cace_pymc as cace


def mean(trial):
    return trial["outcome"].mean()


def rows_of(table, name):
    return table[table["statistic"].str.startswith(name)]


@pytest.mark.smoke
def test_imputed_strata_follow_the_posterior(case):
    shares = {"own": lambda trial: trial["stratum"].value_counts(normalize=True)}
    table = case.fit.checks(shares, draws=60)
    expected = case.fit.strata().groupby("stratum")["mean"].mean()
    for row in rows_of(table, "own").itertuples():
        assert row.observed == pytest.approx(expected[row.statistic[4:-1]], abs=0.04)
    assert len(rows_of(table, "own")) == len(case.fit.membership().columns)
    plain = case.fit.checks(draws=60)
    assert_allclose(table.drop(rows_of(table, "own").index)["observed"], plain["observed"])


def test_a_discrepancy_among_compliers_finds_their_larger_spread():
    frame = cace.simulate.two_arm(600, slope=0.5, random_seed=1)

    def spread(trial, draw):
        trial = trial[trial["stratum"] == "complier"]
        fitted = draw["intercept"]["complier"] + draw["effect"] * (trial["received"] != "none")
        fitted += draw["slope"]["x"] * (trial["x"] - frame["x"].mean())
        return ((trial["outcome"] - fitted) / draw["sigma"]).std()

    noise = np.random.default_rng(1).normal(size=len(frame)) * frame["received"]
    for extra in (0, 1.5):
        model = model_of(cace.TwoArm, frame.assign(y=frame["y"] + extra * noise), covariates="x")
        table = rows_of(quick_fit(model).checks({"own": spread}, by="assigned", draws=100), "own")
        assert table["arm"].tolist() == ["control", "treatment"]
        assert table["flagged"].iloc[1] == bool(extra)
        assert_allclose(table["replicated"], 1, atol=0.03)


def test_splitting_and_the_replicated_values(fits):
    case = fits("Longitudinal")
    own = {"own": lambda trial: trial.groupby(trial["x"] > 0)["outcome"].mean()}
    table = rows_of(case.fit.checks(own, by="time", draws=30), "own")
    assert len(table) == 2 * case.frame["visit"].nunique()
    draws = rows_of(case.fit.checks(own, by="time", draws=30, summary=False), "own")
    means = draws.groupby(["statistic", "time"], sort=False)[["observed", "replicated"]].mean()
    assert_allclose(means, table[["observed", "replicated"]])
    assert len(case.fit.plot_checks(own, by="time", draws=30)) == len(table)
    assert len(case.fit.plot_checks(draws=30)) == 6
    plt.close("all")


def test_mistakes_in_a_statistic_are_explained(fits):
    fit = fits("TwoArm").fit
    with pytest.raises(ValueError, match=r"by names 'age'.*'stratum', 'x'"):
        fit.checks({"own": mean}, by="age", draws=20)
    with pytest.raises(ValueError, match="none was given"):
        fit.checks(by="assigned")
    with pytest.raises(TypeError, match="'own' must return a number"):
        fit.checks({"own": lambda trial: trial}, draws=20)
    with pytest.raises(KeyError, match="The draw has no 'cace'"):
        fit.checks({"own": lambda trial, draw: draw["cace"]}, draws=20)
    with pytest.warns(cace.DataWarning, match="never gave a number"):
        fit.checks({"own": lambda trial: np.mean(trial["outcome"].to_numpy())}, draws=20)


@pytest.mark.parametrize(
    ("misfit", "statistic"),
    [
        (lambda d: 0.4 * d["x"] ** 2, "residual curvature in x"),
        (lambda d: 0.6 * d["x"] * d["received"], "residual trend in x"),
        (
            lambda d: 1.0 * d["site"].eq("c") * d["received"],
            "residual spread between levels of site",
        ),
    ],
)
def test_residuals_are_checked_against_each_covariate(misfit, statistic):
    frame = cace.simulate.two_arm(800, slope=0.5, random_seed=1)
    frame["site"] = np.resize(list("abc"), len(frame))
    model = model_of(
        cace.TwoArm, frame.assign(y=frame["y"] + misfit(frame)), covariates=["x", "site"]
    )
    table = quick_fit(model).checks()
    assert statistic in set(table.query("flagged and received == 'treatment'")["statistic"])
    assert "A covariate is flagged" in table.attrs["note"]
    assert table._repr_html_().count("font-weight: bold") == table["flagged"].sum()


@pytest.mark.smoke
def test_prior_checks_have_the_same_table(case):
    table = case.model.prior_checks({"own": mean}, draws=100)
    assert list(table.columns) == list(case.fit.checks().columns)
    row = rows_of(table, "own").iloc[0]
    assert row["observed"] == pytest.approx(case.frame["y"].mean())
    assert row["lower"] < row["observed"] < row["upper"]
    assert len(case.model.plot_prior_checks(draws=30)) == 6
    plt.close("all")


def test_a_prior_that_is_far_from_the_data_is_flagged(fits):
    model = varied(fits("TwoArm").model, priors={"effect": "Normal(40, 1)"})
    flagged = model.prior_checks().query("flagged and statistic == 'mean'")
    assert flagged["received"].tolist() == ["treatment"]


@pytest.mark.smoke
def test_recorded_outcomes_say_whose_they_are(case):
    idata = case.fit.posterior_predictive(10)
    means = idata.observed_data["recorded_outcome"].groupby("arm").mean().to_series()
    assert_allclose(means, case.frame.groupby("arm")["y"].mean()[means.index])
    assert {"arm", "taken"} <= set(idata.posterior_predictive["recorded_outcome"].coords)


def test_tables_are_rounded_in_a_notebook(fits):
    fit = fits("TwoArm").fit
    for table in (fit.effects(), fit.checks(), fit.residuals()):
        cells = pd.Series(table._repr_html_().split("<td"))
        assert not cells.str.contains(r">-?[1-9]\d*\.\d{5}").any()
