"""Doses, two active arms, ignorability and random effects, written out person by person."""

import numpy as np
import pandas as pd
import pytest
import trials
from brute_force import density, shares_given
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats
from trials import by_entry, model_of, somewhere

import cace_pymc as cace


def assert_equal_likelihoods(likelihood, theta, terms):
    terms = np.array(terms)
    assert_allclose(by_entry(likelihood, theta), np.log(terms.sum(axis=1)), atol=1e-10)
    assert_allclose(likelihood.membership(theta), terms / terms.sum(axis=1)[:, None], atol=1e-10)


def or_one(y, value):
    return 1.0 if np.isnan(y) else value


@given(st.integers(0, 1000))
def test_dose(seed):
    frame = cace.simulate.dose(150, sessions=3, follow_up=0.85, random_seed=1)
    offered = frame["arm"].eq("treatment")
    frame["received"] = frame["received"].mask(offered & (frame.index % 17 == 0))
    frame["coach"] = frame.index % 4
    model = model_of(cace.Dose, frame, covariates=["x"], therapist="coach")
    likelihood, theta, v = somewhere(model, seed)
    v = {name: values.values for name, values in v.items()} | {"all": v}
    doses, terms = frame["received"][offered].dropna() / 3, []
    for row in frame.itertuples():
        x, own = row.x - frame["x"].mean(), []
        for s, would in enumerate([1, 2 / 3, 1 / 3, 0]):
            took = would * (row.arm == "treatment")
            mean = v["intercept"] + v["intercept_deviation"][s] + v["slope"][0] * x
            mean += v["gap"] @ [(would == 0) - doses.eq(0).mean(), would - doses.mean()]
            mean += took * (v["effect"] + v["therapist_sd"] * v["therapist_z"][row.coach])
            mean += v["effect_curvature"] * took * (took - (doses**2).mean() / doses.mean())
            sd = v["sigma"] * np.prod(v["sd_ratio"] ** [would - doses.mean(), took])
            fits = np.isnan(row.received) or np.isclose(row.received, 3 * took)
            own.append(fits * or_one(row.y, stats.norm.pdf(row.y, mean, sd)))
        terms.append(shares_given(v["all"], x) * own)
    assert_equal_likelihoods(likelihood, theta, terms)


@pytest.mark.parametrize("association", [-0.6, 0.0, 0.9])
def test_head_to_head(association):
    frame, model = trials.varied_model("head to head")
    likelihood, theta, v = somewhere(trials.varied(model, association=association))
    takes = ["AB", "A-", "-B", "AA", "BB", "--"]
    habits = [[], ["refuses B"], ["refuses A"], ["always A"], ["always B"]]
    habits.append(["refuses A", "refuses B"])
    terms = []
    for row in frame.itertuples():
        x, own = row.x - frame["x"].mean(), []
        shares = shares_given(v, x)
        odds_ratio = (1 + association) / (1 - association)
        shares = np.append(shares, odds_ratio * shares[1] * shares[2] / shares[0])
        for s, both in enumerate(takes):
            took = both[row.arm == "B"]
            mean = v["intercept"] + v["intercept_deviation"][s] + v["slope"][0] * x
            mean += v["gap"].sel(behaviour=habits[s]).sum()
            mean += {"A": 0, "B": v["effect"], "-": v["untreated"]}[took]
            if "-" in both and took != "-":
                mean += v["effect_deviation"].sel(contrast=f"{took} only on {took}")
            fits = pd.isna(row.received) or row.received.replace("none", "-") == took
            own.append(fits * or_one(row.y, density("normal", row.y, float(mean), v, None)))
        terms.append(shares / shares.sum() * own)
    assert_equal_likelihoods(likelihood, theta, terms)
    drawn = likelihood.predict(theta[None]).shares[:, 0]
    assert_allclose(drawn[0] * drawn[5] / drawn[1] / drawn[2], odds_ratio)


def test_principal_ignorability():
    frame = trials.two_arm_frame("poisson")
    model = model_of(cace.TwoArm, frame, covariates=["x"], principal_ignorability=True)
    likelihood, theta, v = somewhere(model)
    effect, (never, always), terms = float(v["effect"]), v["offer_effect"].values, []
    means = {(0, 0): 0.0, (0, 1): effect - always, (1, 0): never, (1, 1): effect}
    for row in frame.itertuples():
        x, offered = row.x - frame["x"].mean(), int(row.arm == "treatment")
        base, own = float(v["intercept"] + v["slope"][0] * x), []
        for took in (offered, 0, 1):
            value = density("poisson", row.y, base + means[offered, took], v, None)
            own.append((np.isnan(row.received) or row.received == took) * or_one(row.y, value))
        terms.append(shares_given(v, x) * own)
    assert_equal_likelihoods(likelihood, theta, terms)


def test_effects_and_compliance_that_vary_by_centre():
    frame, model = trials.varied_model("centres")
    likelihood, theta, v = somewhere(model)
    terms = []
    for row in frame.itertuples():
        names = ("cluster", "effect_cluster", "compliance_cluster", "complier_cluster")
        level, gain, keen, complies = (
            float(v[f"{name}_sd"] * v[f"{name}_z"].sel(cluster=str(row.cluster))) for name in names
        )
        x, offered, own = row.x - frame["x"].mean(), int(row.arm == "treatment"), []
        for s, took in enumerate((offered, 0, 1)):
            eta = v["intercept"][s] + v["slope"][0] * x + level + gain * took
            eta += v["effect"] * (s == 0 and offered)
            value = density("bernoulli", row.y, float(eta), v, None)
            own.append((np.isnan(row.received) or row.received == took) * or_one(row.y, value))
        terms.append(shares_given(v, x, np.array([keen + complies, 0, 2 * keen])) * own)
    assert_equal_likelihoods(likelihood, theta, terms)


@pytest.mark.parametrize("name", trials.VARIED)
def test_the_compiled_averages_equal_numpys(name):
    likelihood, theta, _ = somewhere(trials.varied_model(name)[1])
    compiled = likelihood._compiled_totals(theta[None], likelihood.weight / likelihood.weight.sum())
    for ours, theirs in zip(compiled, likelihood.stratum_totals(theta[None]), strict=True):
        assert_allclose(ours, theirs, atol=1e-12)
