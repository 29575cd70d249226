import tracemalloc

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from hypothesis import given
from hypothesis import strategies as st
from linearmodels.iv import IV2SLS
from randomisation.designs import COLUMNS, corrected, means, population, skewed
from scipy.special import expit, logit

import cace_pymc as cace

EXACT = {"counts": "n", "weights": "w", **COLUMNS}


def two_sided(offer=lambda mean: mean, seen=(1, 1, 1, 1)):
    """Compliers' mean goes from 0.3 to 0.6. `seen`: never, untreated, treated and always."""
    never, untreated, treated, always = seen
    control = [(0, 0, 0.3, 0.2, never), (0, 0, 0.5, 0.3, untreated), (0, 1, 0.2, 0.5, always)]
    offered = [(1, 0, 0.3, offer(0.2), never), (1, 1, 0.5, 0.6, treated)]
    return population([*control, *offered, (1, 1, 0.2, offer(0.5), always)])


def assert_close(found, expected):
    assert {name: found[name] for name in expected} == pytest.approx(expected, rel=1e-3)


def test_the_draws_are_those_of_a_plain_bayesian_bootstrap():
    frame = skewed()
    frame["y"] = np.exp(0.4 * frame["y"].clip(upper=9))
    w = np.random.default_rng(1).exponential(size=(20_000, len(frame)))
    gaps = [
        (w @ (frame["arm"] * v)) / (w @ frame["arm"])
        - (w @ ((1 - frame["arm"]) * v)) / (w @ (1 - frame["arm"]))
        for v in (frame["y"], frame["took"])
    ]
    ours, plain = corrected(cace.TwoArm(frame, **COLUMNS), 20_000)["CACE"], gaps[0] / gaps[1]
    levels = [0.025, 0.25, 0.5, 0.75, 0.975]
    assert np.quantile(ours, levels) == pytest.approx(
        np.quantile(plain, levels), abs=0.08 * plain.std()
    )


def test_the_adjusted_itt_effect_is_lins_and_the_cace_as_precise_as_two_stage_least_squares():
    frame = skewed()
    found = corrected(cace.TwoArm(frame, **COLUMNS, covariates=["x"]), 40_000)
    lin = smf.ols("y ~ arm * center(x)", frame).fit(cov_type="HC2")
    assert found["ITT"].mean() == pytest.approx(lin.params["arm"], abs=0.02 * lin.bse["arm"])
    assert found["ITT"].std() == pytest.approx(lin.bse["arm"], rel=0.02)
    oracle = IV2SLS.from_formula("y ~ 1 + x + [took ~ arm]", frame).fit()
    assert found["CACE"].std() == pytest.approx(oracle.std_errors["took"], rel=0.05)


def test_clusters_widen_the_interval_as_a_clustered_regression_does():
    frame = skewed(1600).assign(site=np.arange(1600) % 80)
    frame["y"] += np.random.default_rng(0).normal(0, 2, 80)[frame["site"]]
    oracle = smf.ols("y ~ arm", frame).fit(cov_type="cluster", cov_kwds={"groups": frame["site"]})
    found = corrected(cace.TwoArm(frame, **COLUMNS, cluster="site"), 20_000)["ITT"]
    assert found.std() == pytest.approx(oracle.bse["arm"], rel=0.05)


@given(st.floats(-1e9, 1e9), st.sampled_from([1e-3, -2.0, 1e6]), st.floats(1e-6, 1e6))
def test_units_and_origins_change_nothing(origin, unit, weight_unit):
    frame = skewed(100).assign(w=1 + np.arange(100) % 3)
    frame.loc[::7, "y"] = np.nan
    moved = frame.assign(
        y=origin + unit * frame["y"], x=1e3 - 5 * frame["x"], w=weight_unit * frame["w"]
    )
    before, after = (
        corrected(cace.TwoArm(f, **COLUMNS, covariates=["x"], weights="w"), 50)["CACE"]
        for f in (frame, moved)
    )
    assert after / unit == pytest.approx(before, abs=2e-3)


def test_counts_are_the_same_as_rows():
    table = skewed(150).assign(n=np.arange(150) % 4)
    table.loc[::7, "y"] = np.nan
    rows = table.loc[table.index.repeat(table["n"])].reset_index(drop=True)
    short, long = (
        corrected(cace.TwoArm(frame, **COLUMNS, covariates=["x"], **options), 40_000)["ITT"]
        for frame, options in ((table, {"counts": "n"}), (rows, {}))
    )
    assert short.mean() == pytest.approx(long.mean(), abs=0.02 * long.std())
    assert short.std() == pytest.approx(long.std(), rel=0.02)


def test_differences_and_ratios():
    expected = {"CACE": 0.3, "CACE (risk ratio)": 2, "CACE (odds ratio)": 3.5, "ITT": 0.15}
    assert_close(means(cace.TwoArm(two_sided(), **EXACT)), expected | {"ITT (risk ratio)": 46 / 31})


def test_each_missing_data_assumption_is_exact_where_it_holds():
    frame = two_sided(seen=(0.5, 0.9, 0.8, 0.6))
    expected = {"CACE": 0.3, "CACE (risk ratio)": 2, "ITT": 0.15, "ITT (risk ratio)": 46 / 31}
    assert_close(means(cace.TwoArm(frame, **EXACT, missing="latent")), expected)
    assert abs(means(cace.TwoArm(frame, **EXACT))["CACE"] - 0.3) > 0.01
    cells = [(0, 0, 1, 0.25, 0.7), (1, 0, 0.5, 0.2, 0.4), (1, 1, 0.5, 0.6, 0.9)]
    assert_close(means(cace.TwoArm(population(cells), **EXACT)), {"CACE": 0.3})


def test_latent_ignorability_given_a_covariate():
    frame = skewed(60_000)
    chance = expit(frame["x"] * 0.7 + np.array([-1, 0.5, 0])[frame["kind"]] + frame["took"])
    frame.loc[np.random.default_rng(1).random(len(frame)) > chance, "y"] = np.nan
    found = corrected(cace.TwoArm(frame, **COLUMNS, covariates=["x"], missing="latent"))["CACE"]
    assert abs(found.mean() - 1) < 3 * found.std() < 0.12


@pytest.mark.parametrize("missing", ["mar", "latent"])
@pytest.mark.parametrize(
    ("family", "offer"),
    [
        ("normal", lambda mean: mean + 0.25),
        ("poisson", lambda mean: mean * np.exp(0.25)),
        ("bernoulli", lambda mean: expit(logit(mean) + 0.25)),
    ],
)
def test_a_fixed_effect_of_the_offer_is_taken_out(family, offer, missing):
    frame = two_sided(offer, (0.5, 0.9, 0.8, 0.6) if missing == "latent" else (1, 1, 1, 1))
    found = means(cace.TwoArm(frame, **EXACT, family=family, exclusion=0.25, missing=missing))
    itt = 0.15 + 0.3 * (offer(0.2) - 0.2) + 0.2 * (offer(0.5) - 0.5)
    assert_close(found, {"CACE": 0.3, "ITT": itt})


def test_without_the_exclusion_restriction_only_the_itt_effect_is_corrected():
    found = means(cace.TwoArm(two_sided(), **EXACT, family="normal", exclusion=False))
    assert found["ITT"] == pytest.approx(0.15, rel=1e-3)
    assert "does not determine" in found["CACE"]
    equal = means(cace.TwoArm(two_sided(), **EXACT, family="normal", exclusion="equal"))
    assert_close(equal, {"CACE": 0.15, "ITT": 0.15})


def test_three_arms():
    shares, untreated = {"A+B": 0.5, "A": 0.3, "": 0.2}, {"A+B": 0.3, "A": 0.4, "": 0.1}
    gain = {("A", "A+B"): 0.4, ("A", "A"): 0.2, ("B", "A+B"): 0.1}
    cells = [
        (arm, int((arm, name) in gain), share, untreated[name] + gain.get((arm, name), 0), 1)
        for arm in ("control", "A", "B")
        for name, share in shares.items()
    ]
    found = means(cace.MultiArm(population(cells), **EXACT, absent=["B"]))
    expected = {"CACE A vs control": 0.26 / 0.8, "CACE B vs control": 0.1, "ITT B vs control": 0.05}
    assert_close(found, expected | {"CACE B vs control (risk ratio)": 4 / 3})
    assert "does not determine" in found["CACE A vs control in A"]


@pytest.mark.parametrize("is_baseline", [True, False])
def test_effect_by(is_baseline):
    parts = []
    for name, size, treated in (("a", 1e11, 0.5), ("b", 3e11, 0.9)):
        cells = [(0, 0, 1, 0.26, 0.8), (1, 0, 0.4, 0.2, 0.5), (1, 1, 0.6, treated, 0.9)]
        parts.append(population(cells, size).assign(g=name))
    frame = pd.concat(parts, ignore_index=True)
    frame["g"] = frame["g"].where(frame["arm"].eq(1) | is_baseline)
    expected = {"CACE for a": 0.2, "CACE for b": 0.6, "CACE": 0.5, "CACE for b (risk ratio)": 3}
    assert_close(means(cace.TwoArm(frame, **EXACT, effect_by="g")), expected)


def test_people_whose_receipt_is_unknown_still_count():
    frame = skewed(40_000)
    frame["took"] = frame["took"].mask((frame["x"] > 0.5) & (frame.index % 3 == 0))
    found = corrected(cace.TwoArm(frame, **COLUMNS, covariates=["x"]))
    whole = corrected(cace.TwoArm(skewed(40_000), **COLUMNS, covariates=["x"]))
    assert found["ITT"].mean() == pytest.approx(whole["ITT"].mean(), abs=0.002)
    assert abs(found["CACE"].mean() - 1) < 3 * found["CACE"].std() < 0.1


@pytest.mark.parametrize("given_as", ["randomised_within", "covariates"])
def test_unequal_allocation_between_strata_does_not_confound(given_as):
    parts = []
    for name, offered, untreated in (("low", 0.2, 0.1), ("high", 0.7, 0.6)):
        cells = [(0, 0, 1 - offered, untreated, 1), (1, 0, offered / 2, untreated, 1)]
        parts.append(population([*cells, (1, 1, offered / 2, untreated + 0.2, 1)]).assign(s=name))
    model = cace.TwoArm(pd.concat(parts, ignore_index=True), **EXACT, **{given_as: ["s"]})
    assert_close(means(model), {"CACE": 0.2, "ITT": 0.1})


def test_why_an_effect_is_left_to_the_model():
    def reason(frame, name="CACE", **options):
        return corrected(cace.TwoArm(frame, **(COLUMNS | options)), 500)[name]

    assert "does not determine" in reason(skewed(), exclusion=False)
    rare = skewed(200).assign(y=lambda f: 1 * (f.index % 41 == 0))
    assert "Fewer than 5" in reason(rare, covariates=["x"])
    negative_risk = population([(0, 0, 1, 0.1, 1), (1, 0, 0.5, 0.3, 1), (1, 1, 0.5, 0.2, 1)])
    assert "there is no ratio" in reason(negative_risk, "CACE (risk ratio)", **EXACT)
    assert reason(negative_risk, **EXACT).mean() == pytest.approx(0.3, rel=1e-3)


def test_memory_does_not_grow_with_people_times_draws():
    model = cace.TwoArm(skewed(100_000), **COLUMNS, covariates=["x"])
    tracemalloc.start()
    corrected(model, 8000)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 150e6
