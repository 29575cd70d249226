"""Predictions for new people, and effects in another population."""

from pathlib import Path

import numpy as np
import over_time
import pandas as pd
import pytest
import trials
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from scipy.special import expit
from trials import effect_row, model_of, quick_fit

import cace_pymc as cace

pytestmark = pytest.mark.filterwarnings("ignore::cace_pymc.DiagnosticsWarning")
KINDS = ("stratum", "outcome", "effect")


@pytest.mark.smoke
def test_the_trials_own_people_give_the_trials_own_answers(case, tmp_path):
    case.fit.save(tmp_path / "fit.nc")
    fit = cace.load(tmp_path / "fit.nc")
    again, own = fit.effects(population=case.frame), case.fit.effects(robust=False)
    assert_allclose(again[["mean", "sd"]], own[["mean", "sd"]], atol=1e-9)
    assert "model-based" in again.attrs["note"]
    chances, shares = fit.predict(case.frame), case.fit.strata()
    keys = [name for name in ("stratum", "time") if name in chances]
    shares = shares[shares["stratum"].isin(chances["stratum"])]
    means = chances.groupby(keys)["mean"].mean()
    assert_allclose(means[shares.set_index(keys).index], shares["mean"], atol=0.02)
    some = case.frame.head(12)
    for kind in KINDS:
        table, draws = fit.predict(some, kind), fit.predict(some, kind, summary=False)
        assert np.isfinite(table["mean"]).all() and "model-based" in table.attrs["note"]
        assert_allclose(draws.mean(("chain", "draw")).values.ravel(), table["mean"])


def test_by_hand_for_a_binary_outcome():
    frame = cace.simulate.two_arm(300, family="bernoulli", slope=1, uptake_slope=1, random_seed=1)
    fit = quick_fit(model_of(cace.TwoArm, frame, covariates=["x"]))
    p, new = fit.idata.posterior, pd.DataFrame({"x": [-1.0, 2.0]}, index=["ann", "bo"])
    x = new["x"].to_numpy() - frame["x"].mean()

    def draws(name):
        return p[name].values.reshape(2, 200, -1)[..., :1]

    complies = expit(np.log(draws("share") / (1 - draws("share"))) - draws("compliance_slope") * x)
    untreated = draws("intercept") + draws("slope") * x
    gain = expit(untreated + draws("effect")) - expit(untreated)
    assert_allclose(fit.predict(new, summary=False).sel(stratum="complier"), complies)
    assert_allclose(fit.predict(new, "effect", summary=False)[..., 0], gain)
    assert_allclose(fit.predict(new, "outcome", summary=False)[..., 0], expit(untreated))
    assert fit.predict(new)["row"].tolist() == ["ann", "ann", "bo", "bo"]
    expected = ((complies * gain).sum(axis=-1) / complies.sum(axis=-1)).mean()
    assert effect_row(fit.effects(population=new))["mean"] == pytest.approx(expected)


@pytest.fixture(scope="module")
def splines():
    frame = cace.simulate.two_arm(300, slope=0.5, uptake_slope=1, random_seed=1)
    frame["site"] = np.resize(["north", "south", "west"], len(frame))
    frame["age"] = np.random.default_rng(1).uniform(20, 70, len(frame))
    frame.loc[::25, "age"] = np.nan
    options = {"covariates": "bs(x, df=4) + site + scale(age)", "impute": True}
    return frame, quick_fit(model_of(cace.TwoArm, frame, **options), draws=20)


@given(st.lists(st.integers(0, 299), min_size=1, max_size=6, unique=True))
def test_a_prediction_does_not_depend_on_who_else_is_asked_about(splines, rows):
    frame, fit = splines
    alone = fit.predict(frame.loc[rows, ["x", "site", "age"]], "outcome", summary=False)
    assert_allclose(alone, fit.predict(None, "outcome", summary=False).sel(row=rows), atol=1e-9)


def test_what_the_trial_never_saw(splines):
    frame, fit = splines
    new = frame.iloc[1:3]
    with pytest.raises(cace.DataError, match=r"'site' has 'east'.*only"):
        fit.predict(new.assign(site="east"))
    with pytest.raises(cace.DataError, match="no column 'age'"):
        fit.predict(new.drop(columns="age"))
    with pytest.raises(cace.DataError, match="never missing"):
        fit.predict(new.assign(x=[0, np.nan]))
    with pytest.warns(cace.DataWarning, match="'age'.*far outside"):
        assert "extrapolated" in fit.predict(new.assign(age=480)).attrs["note"]
    with pytest.raises(ValueError, match="Only the model"):
        fit.effects(population=new, robust=True)
    with pytest.raises(ValueError, match="kind must be"):
        fit.predict(new, "cace")


def test_uptake_in_another_population_is_recovered():
    design = {"uptake_slope": 1.5, "effect": 1.0}
    fit = quick_fit(
        model_of(cace.TwoArm, cace.simulate.two_arm(2000, **design, random_seed=1), covariates="x")
    )
    others = cace.simulate.two_arm(20_000, **design, random_seed=2).query("x > 0")
    effects = fit.effects(population=others[["x"]])
    uptake = effect_row(effects, estimand="ITT")["mean"] / effect_row(effects)["mean"]
    assert uptake == pytest.approx(others["true_stratum"].eq("complier").mean(), abs=0.04)
    assert uptake > fit.strata()["mean"].iloc[0] + 0.15


SPECIAL = {name: lambda name=name: trials.shaped_model(name) for name in trials.SHAPED}
SPECIAL |= {name: lambda name=name: trials.varied_model(name) for name in trials.VARIED}
SPECIAL |= {name: lambda name=name: trials.general_model(name) for name in trials.GENERAL}


@pytest.mark.parametrize("name", SPECIAL)
def test_with_every_option_rows_add_up_to_the_models_effects(name):
    frame, model = SPECIAL[name]()
    fit = quick_fit(model, draws=20, tune=30)
    own = fit.effects(robust=False)
    own = own[own["group"].isna()] if name == "centres" else own
    assert_allclose(fit.effects(population=frame)["mean"], own["mean"], atol=1e-8)
    cluster = model._analysis.trial.columns.get("cluster")
    new = frame.drop(columns=[cluster] if cluster else [])
    new = new[new[over_time.ROLES["id"]] < 5] if name in trials.GENERAL else new.head(9)
    chances = fit.predict(new)
    assert_allclose(chances.groupby("row")["mean"].sum(), 1)
    assert ("clusters like those" in chances.attrs["note"]) == bool(cluster)
    for kind in KINDS[1:]:
        assert fit.predict(new, kind)["mean"].notna().any()


def test_a_fit_from_before_formulas_were_saved():
    fit = cace.load(Path(__file__).parent / "saved" / "v2-two-arm.nc")
    trial = fit._analysis.trial
    people = pd.DataFrame(trial.covariates, columns=trial.covariate_names, index=trial.ids)
    people[trial.columns["cluster"]] = np.array(trial.clusters)[trial.cluster]
    assert_frame_equal(fit.predict(people), fit.predict())


def test_held_out_uptake_in_jobs_ii(reference):
    frame = pd.read_csv(reference("jobs2_covariates.csv"))
    roles = {"assigned": "treat", "received": "comply", "outcome": "depress2"}
    covariates = ["depress1", "econ_hard", "sex", "age", "marital", "nonwhite", "educ", "income"]
    fold = np.random.default_rng(0).permutation(len(frame)) % 10
    for k in range(10):
        rest, held = frame[fold != k], frame[fold == k]
        fit = quick_fit(cace.TwoArm(rest, **roles, covariates=covariates))
        chances = fit.predict(held[covariates]).query("stratum == 'complier'")
        frame.loc[held.index, "chance"] = chances["mean"].to_numpy()
        frame.loc[held.index, "constant"] = rest.query("treat == 1")["comply"].mean()
    offered = frame.query("treat == 1")
    took, chance = offered["comply"], offered["chance"]
    scores = [np.log(np.where(took, p, 1 - p)).mean() for p in (chance, offered["constant"])]
    fifths = pd.DataFrame({"gap": took - chance, "variance": chance * (1 - chance)})
    sums = fifths.groupby(pd.qcut(chance, 5), observed=True).sum()
    print(scores, offered.groupby(pd.qcut(chance, 5), observed=True)[["chance", "comply"]].mean())
    assert scores[0] > scores[1]
    assert (sums["gap"] ** 2 / sums["variance"]).sum() < 11.07  # chi-square's 95% point, 5 df


@pytest.mark.filterwarnings("ignore::cace_pymc.DataWarning")
@pytest.mark.parametrize("strata", [3, 50])
def test_new_rows_keep_their_randomisation_stratum(strata):
    frame = cace.simulate.two_arm(600, random_seed=1)
    frame["site"] = frame.groupby("arm").cumcount() % strata
    frame.loc[frame["site"].eq(1) & frame["arm"].eq("control") & (frame.index % 2 == 0), "site"] = 2
    frame.loc[frame.index[frame["arm"] == "control"][:2], "site"] = 77
    frame["y"] += frame["site"].eq(1)
    fit = quick_fit(model_of(cace.TwoArm, frame, randomised_within="site"), draws=50)
    own, again = (fit.predict(rows, kind="outcome")["mean"] for rows in (None, frame))
    assert again.to_numpy() == pytest.approx(own.to_numpy())
