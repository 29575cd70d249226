"""Missing data as analysis plans specify them: auxiliary columns, and imputed sets."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from linearmodels.iv import IV2SLS
from pandas.testing import assert_frame_equal
from scipy import stats
from scipy.special import expit
from trials import effect_row, full_fit, model_of, quick_fit

import cace_pymc as cace
from cace_pymc.cli import main
from cace_pymc.results.imputed.rubin import Mixer, pooled

ROLES = {"assigned": "arm", "received": "received", "outcome": "y"}


def interim_trial(n, seed):
    """The offered leave if their interim score is high, and the treatment raises it. CACE 1."""
    rng = np.random.default_rng(seed)
    arm, complies, x = np.arange(n) % 2, rng.random(n) < 0.6, rng.normal(size=n)
    interim = 0.7 * arm * complies + 0.4 * complies + 0.3 * x + rng.normal(size=n)
    y = interim + 0.3 * arm * complies + 0.5 * rng.normal(size=n)
    is_lost = rng.random(n) < expit(-1.5 + 1.5 * arm * interim)
    columns = {"arm": arm, "received": arm * complies, "x": x, "interim": interim}
    return pd.DataFrame(columns | {"y": np.where(is_lost, np.nan, y), "g": np.arange(n) % 4 // 2})


def stacked(frame, sets=5, seed=0):
    rng, found = np.random.default_rng(seed), [frame]
    x = np.column_stack([frame[["arm", "received", "x", "interim"]], np.ones(len(frame))])
    for _ in range(sets):
        seen = frame["y"].notna().to_numpy()
        rows = rng.choice(np.flatnonzero(seen), seen.sum())
        fitted = x @ np.linalg.lstsq(x[rows], frame["y"].to_numpy()[rows])[0]
        noise = rng.choice((frame["y"] - fitted).to_numpy()[rows], len(frame))
        found.append(frame.assign(y=np.where(seen, frame["y"], fitted + noise)))
    numbered = [own.assign(_mi_m=k, _mi_id=own.index + 1) for k, own in enumerate(found)]
    return pd.concat(numbered, ignore_index=True)


def cace_of(frame, builder=cace.TwoArm, **options):
    return effect_row(builder(frame, **ROLES, **options).estimate(random_seed=1).effects())


@pytest.mark.parametrize("form", ["whole", "gaps", "bands"])
def test_an_interim_score_removes_the_bias_and_is_not_adjusted_for(form):
    frame = interim_trial(6000, 1)
    assert cace_of(frame)["mean"] < 0.6
    if form == "gaps":
        frame["interim"] = frame["interim"].mask((frame.index % 7 == 0) & frame["y"].notna())
    elif form == "bands":
        frame["interim"] = pd.qcut(frame["interim"], 12).astype(str)
    row = cace_of(frame, auxiliary="interim")
    assert abs(row["mean"] - 1) < 3 * row["sd"] < 0.2


@pytest.mark.parametrize("builder", [cace.Longitudinal, cace.Switching, cace.Markov])
def test_it_fills_repeated_outcomes_too(builder):
    frame = interim_trial(6000, 2).assign(early=np.random.default_rng(0).normal(size=6000))
    roles = {"assigned": "arm", "received": ["before", "received"], "outcome": ["early", "y"]}
    more = {"exclusion": True} if builder is cace.Markov else {}
    model = builder(frame.eval("before = received"), **roles, **more, auxiliary="interim")
    row = effect_row(model.estimate(random_seed=1).effects(), time="y")
    assert abs(row["mean"] - 1) < 3 * row["sd"] < 0.2


def test_it_fills_receipt():
    frame = interim_trial(6000, 3).fillna({"y": 0.0})
    frame["keen"] = frame["received"] + 0.3 * frame["x"]
    uptake = frame.query("arm == 1")["received"].mean()
    frame["received"] = frame["received"].mask((frame["keen"] > 0.9) & (frame.index % 3 > 0))
    plain, helped = (
        cace.TwoArm(frame, **ROLES, auxiliary=own).estimate(random_seed=1).first_stage()["mean"][0]
        for own in (None, "keen")
    )
    assert abs(helped - uptake) < 0.04 < 0.1 < abs(plain - uptake)


def test_the_model_is_not_held_to_what_it_cannot_use(tmp_path):
    fit = full_fit(cace.TwoArm(interim_trial(1500, 1), **ROLES, auxiliary="interim"))
    checks = fit.diagnostics().table.set_index("check")["finding"]
    assert checks["agreement with the distribution-free CACE"].startswith("Without auxiliary")
    fit.save(tmp_path / "fit.nc")
    assert_frame_equal(cace.load(tmp_path / "fit.nc").distributions(), fit.distributions())


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"robust": False}, "takes no auxiliary"),
        ({"missing": "latent"}, "Give one of them"),
        ({"covariates": "interim"}, "both as covariates and as auxiliary"),
    ],
)
def test_auxiliary_is_refused(options, message):
    with pytest.raises(ValueError, match=message):
        cace.TwoArm(interim_trial(100, 1), **ROLES, auxiliary="interim", **options)


@pytest.fixture(scope="module")
def imputed():
    frame = stacked(interim_trial(800, 4))
    model = cace.TwoArm(frame, **ROLES, covariates="x", imputation_id="_mi_m")
    return frame, model, quick_fit(model, draws=1000, tune=400)


def test_five_sets_agree_with_rubins_rules_on_two_stage_least_squares(imputed):
    frame, model, fit = imputed
    sets = [own for k, own in frame.groupby("_mi_m") if k]
    fits = [IV2SLS.from_formula("y ~ 1 + x + [received ~ arm]", own).fit() for own in sets]
    estimates, se = np.array([[f.params["received"], f.std_errors["received"]] for f in fits]).T
    between = 1.2 * estimates.var(ddof=1)
    total, complete = (se**2).mean() + between, 797
    lost = between / total
    df = 1 / (lost**2 / 4 + (complete + 3) / (complete + 1) / complete / (1 - lost))
    limits = stats.t.interval(0.95, df, estimates.mean(), np.sqrt(total))
    row, classical = effect_row(fit.effects()), model.classical().set_index("method").loc["2SLS"]
    assert row[["lower", "upper"]].tolist() == pytest.approx(limits, abs=0.12 * np.sqrt(total))
    assert row["missing_information"] == pytest.approx(lost, abs=0.03)
    assert classical[["lower", "upper"]].tolist() == pytest.approx(
        limits, abs=0.02 * np.sqrt(total)
    )
    estimate = model.estimate(draws=1000, chains=2, random_seed=1)
    assert estimate.effects()["lower"].tolist() == fit.effects()["lower"].tolist()


@given(st.integers(0, 1000), st.integers(3, 10), st.floats(0, 2))
def test_the_models_draws_are_widened_to_rubins_interval(seed, sets, spread):
    rng = np.random.default_rng(seed)
    draws = rng.normal(size=(sets, 4000)) + spread * rng.normal(size=(sets, 1))
    rules = pooled(draws.mean(axis=1), draws.var(axis=1))
    limits = stats.t.interval(0.95, rules.df, rules.mean, np.sqrt(rules.variance))
    found = np.quantile(Mixer(sets, 4000, seed).draws(draws)[0], [0.025, 0.975])
    assert found == pytest.approx(limits, abs=0.05 * np.ptp(limits))


def test_tables_count_people_and_convergence_is_within_each_set(imputed, tmp_path):
    frame, model, fit = imputed
    original = frame.query("_mi_m == 0")
    assert model.describe()["n"].sum() == 800
    assert model.describe()["n_outcome"].sum() == original["y"].count()
    assert fit.parameters()["r_hat"].max() < 1.02
    fit.save(tmp_path / "fit.nc")
    for table in ("effects", "parameters", "strata", "first_stage"):
        assert_frame_equal(getattr(cace.load(tmp_path / "fit.nc"), table)(), getattr(fit, table)())
    fit.report(tmp_path / "report.html")
    assert "800 randomised" in (page := (tmp_path / "report.html").read_text("utf-8"))
    assert "pooled by Rubin" in page
    for refused in (fit.checks, model.build, model.maximum_likelihood):
        with pytest.raises(cace.DataError, match=r"subset=.'_mi_m': 1"):
            refused()
    assert cace.TwoArm(frame, **ROLES, subset={"_mi_m": 1}).describe()["n"].sum() == 800


@pytest.mark.parametrize("style", ["no original", "mlong", "mice"])
def test_every_way_of_stacking_gives_one_answer(imputed, style):
    frame, name = imputed[0], "_mi_m"
    expected = cace_of(frame, imputation_id=name)
    if style == "no original":
        frame = frame.query("_mi_m > 0")
    elif style == "mlong":
        is_incomplete = np.tile(frame["y"][:800].isna(), 6)
        frame = frame[frame["_mi_m"].eq(0) | is_incomplete]
    else:
        frame, name = frame.rename(columns={"_mi_m": ".imp", "_mi_id": ".id"}), ".imp"
    assert cace_of(frame, imputation_id=name)["lower"] == expected["lower"]
    assert cace.TwoArm(frame, **ROLES, imputation_id=name).describe("g")["n"].sum() == 800


def test_it_goes_with_other_options(imputed):
    options = {"modifiers": "x", "effect_by": "g", "margin": -0.5, "family": "flexible"}
    model = cace.TwoArm(imputed[0].query("_mi_m < 3"), **ROLES, imputation_id="_mi_m", **options)
    for result in (quick_fit(model, draws=100), model.estimate(random_seed=1)):
        assert result.non_inferiority()["shown"].all()
        assert 0.001 < result.modifiers()["p_interaction"][0] <= 1
        assert effect_row(result.subgroups(), group="1")["n_treatment"] == 200
    model = cace.TwoArm(imputed[0], **ROLES, imputation_id="_mi_m")
    sweep = cace.sensitivity(model, exclusion=[0, 0.5], sample=False, progressbar=False)
    assert sweep.query("estimand == 'CACE'")["mean"].is_monotonic_decreasing


def test_imputed_sets_of_repeated_outcomes():
    frame = cace.simulate.longitudinal(200, random_seed=1)
    noise = np.random.default_rng(0).normal(size=(3, len(frame))) * (frame["id"] < 50).to_numpy()
    sets = pd.concat([frame.assign(y=frame["y"] + own, m=k + 1) for k, own in enumerate(noise)])
    sets.attrs = frame.attrs
    fit = quick_fit(model_of(cace.Longitudinal, sets, imputation_id="m"), draws=100)
    assert fit.effects()["missing_information"].between(0.001, 0.9).all()
    assert len(fit.trajectories()) == 6


@pytest.mark.parametrize(
    ("query", "options", "message"),
    [
        ("_mi_m >= 0", {}, "Give imputation_id='_mi_m'"),
        ("_mi_m < 2", {"imputation_id": "_mi_m"}, "fewer than two imputed sets"),
        ("_mi_m > 0 and index < 4700", {"imputation_id": "_mi_m"}, "must hold every participant"),
        ("_mi_m >= 0", {"imputation_id": "_mi_m", "missing_shift": 1}, "cannot reach imputed"),
    ],
)
def test_imputed_sets_are_refused(imputed, query, options, message):
    with pytest.raises(ValueError, match=message):
        cace.TwoArm(imputed[0].query(query), **ROLES, **options)


def test_the_command_line(imputed, tmp_path, capsys):
    imputed[0].to_csv(tmp_path / "mi.csv", index=False)
    flags = "--assigned arm --received received --outcome y --imputation-id _mi_m"
    assert main(["estimate", str(tmp_path / "mi.csv"), *flags.split()]) == 0
    assert "800 participants" in capsys.readouterr().out
