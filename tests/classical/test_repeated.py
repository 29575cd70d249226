from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from classical.trials import class_size, expand, make_trial, switching
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import linalg, optimize, stats
from statsmodels.regression.linear_model import OLS
from statsmodels.regression.mixed_linear_model import MixedLM

import cace_pymc as cace
from cace_pymc.classical.repeated import markov_estimates, switching_estimates
from cace_pymc.data.trial import UNKNOWN

NUMBERS = ["estimate", "se", "lower", "upper"]
BOTH = [switching_estimates, markov_estimates]


def rows_of(table, method):
    return table[table.method == method].reset_index(drop=True)


def stacked(trial, exposed, used):
    """Long data: each outcome, its participant, and the design of visits and exposure by visit."""
    person, visit = np.nonzero(used)
    visits = np.eye(len(trial.visits))[visit]
    design = np.hstack([visits, visits * exposed[person, visit, None]])
    return trial.outcome[person, visit], person, design


def whitened_sandwich(outcome, design, covariance, used, clusters):
    root = linalg.block_diag(*[np.linalg.cholesky(covariance[seen][:, seen]) for seen in used])
    fit = OLS(np.linalg.solve(root, outcome), np.linalg.solve(root, design)).fit(
        cov_type="cluster", cov_kwds={"groups": clusters, "use_correction": False}
    )
    return fit.bse[len(covariance) :]


@pytest.mark.parametrize("clusters", [0, 10])
def test_model_2_1_matches_direct_maximisation(clusters):
    trial = switching(1, n=120, visits=3, gaps=0.15, clusters=clusters)
    seen = trial.seen
    patterns = [row for row in np.unique(seen, axis=0) if row.any()]

    def covariance(parameters):
        root = np.zeros((3, 3))
        root[np.tril_indices(3)] = parameters[6:]
        return root @ root.T

    def loss(parameters):
        residual = trial.outcome - parameters[:3] - np.outer(trial.arm, parameters[3:6])
        return -sum(
            stats.multivariate_normal(cov=covariance(parameters)[row][:, row])
            .logpdf(residual[(seen == row).all(axis=1)][:, row])
            .sum()
            for row in patterns
        )

    best = optimize.minimize(loss, [0, 1, 2, 4, 2, 0, 2, 2, 1, 2, 0.5, 1]).x
    found = rows_of(switching_estimates(trial), "ITT")
    np.testing.assert_allclose(found.estimate, best[3:6], atol=1e-4)
    outcome, person, design = stacked(trial, np.tile(trial.arm[:, None], 3), seen)
    groups, units = (trial.cluster[person], clusters) if clusters else (person, 60)
    errors = whitened_sandwich(outcome, design, covariance(best), seen[seen.any(axis=1)], groups)
    np.testing.assert_allclose(found.se, errors * np.sqrt(units / (units - 1)), rtol=1e-3)


@pytest.mark.parametrize("estimator", BOTH)
@pytest.mark.parametrize("visits", [1, 4])
def test_without_missed_visits_the_models_give_the_plain_difference(estimator, visits):
    trial = switching(2, visits=visits)
    plain = rows_of(switching_estimates(trial), "ITT (available cases)")
    np.testing.assert_allclose(rows_of(estimator(trial), "ITT")[NUMBERS], plain[NUMBERS])


def test_model_2_1_corrects_dropout_that_follows_an_earlier_outcome():
    rng = np.random.default_rng(0)
    arm = np.arange(4000) % 2
    outcome = 2 * rng.normal(size=(4000, 1)) + rng.normal(size=(4000, 2)) + arm[:, None]
    outcome[(arm == 0) & (outcome[:, 0] > 0), 1] = np.nan
    table = switching_estimates(make_trial(arm, np.tile(arm[:, None], 2), outcome))
    last = table[table.time == 2].set_index("method")
    assert abs(last.estimate["ITT"] - 1) < 3 * last.se["ITT"]
    assert last.lower["ITT (available cases)"] > 2


@pytest.mark.parametrize("method", ["ITT", "as-treated"])
def test_random_intercept_models_match_statsmodels(method):
    trial = expand(switching(3, n=100, gaps=0.15, messy=True))
    exposed = np.tile(trial.arm[:, None], 4) if method == "ITT" else trial.received
    used = trial.seen & (exposed != UNKNOWN)
    outcome, person, design = stacked(trial, exposed, used)
    oracle = MixedLM(outcome, design, person).fit(gtol=1e-8)
    found = rows_of(markov_estimates(trial), method)
    np.testing.assert_allclose(found.estimate, oracle.fe_params[4:], atol=1e-5)
    covariance = oracle.cov_re[0, 0] + oracle.scale * np.eye(4)
    errors = whitened_sandwich(outcome, design, covariance, used[used.any(axis=1)], person)
    units = found.n[0] / 2
    np.testing.assert_allclose(found.se, errors * np.sqrt(units / (units - 1)), rtol=1e-3)
    assert found.causal.tolist() == [method == "ITT"] * 4
    assert found.note.str.contains("unknown receipt").any() == (method == "as-treated")


def test_class_size(reference):
    table = switching_estimates(class_size(reference("class_size.csv")))
    available = rows_of(table, "ITT (available cases)")
    assert available.estimate.round(1).tolist() == [5.5, 10.8, 5.7, 6.2]
    modelled = rows_of(table, "ITT")
    assert (abs(modelled.estimate - available.estimate) < available.se).all()
    assert modelled.note.str.contains("left out 219 with no outcome").all()
    assert "13 with an unknown start of treatment" in rows_of(table, "IV").note[2]


@pytest.mark.parametrize("estimator", BOTH)
@pytest.mark.parametrize("arms_missed", [[0], [0, 1]])
def test_a_visit_that_an_arm_missed_leaves_the_others(estimator, arms_missed):
    trial = switching(4)
    missed = np.isin(trial.arm, arms_missed)[:, None] & (np.arange(4) == 1)
    trial = replace(trial, outcome=np.where(missed, np.nan, trial.outcome), visits=tuple("abcd"))
    found = rows_of(estimator(trial), "ITT").set_index("time")
    assert "no outcomes at this visit" in found.note["b"]
    plain = rows_of(switching_estimates(trial), "ITT (available cases)")
    np.testing.assert_allclose(found.estimate, plain.estimate)


@pytest.mark.parametrize("estimator", BOTH)
def test_identical_visits_have_no_covariance(estimator):
    trial = switching(5, visits=2)
    found = rows_of(estimator(replace(trial, outcome=trial.outcome[:, [0, 0]])), "ITT")
    assert found.estimate.isna().all()
    assert found.note.str.startswith("undefined").all()


@settings(max_examples=10)
@given(st.integers(0, 999), st.sampled_from(BOTH), st.sampled_from([0, 12]))
def test_counts_equal_expanded_rows(seed, estimator, clusters):
    trial = switching(seed, n=100, gaps=0.2, messy=True, clusters=clusters)
    weighted, rows = (estimator(t).drop(columns="note") for t in (trial, expand(trial)))
    pd.testing.assert_frame_equal(weighted, rows, atol=1e-5)


@settings(max_examples=10)
@given(st.sampled_from(BOTH), st.sampled_from([1e-9, 0.3, 1e9]), st.floats(-1e6, 1e6))
def test_units_change_nothing_else(estimator, scale, shift):
    trial = switching(6, gaps=0.2)
    moved = replace(trial, outcome=scale * (trial.outcome + shift))
    found, expected = estimator(moved)[NUMBERS] / scale, estimator(trial)[NUMBERS]
    np.testing.assert_allclose(found, expected, atol=1e-5)


def test_the_adjusted_mixed_model():
    """With dropout alone, its likelihood factors into one regression for each visit."""
    frame = cace.simulate.longitudinal(400, slope=0.8, dropout=0.2, random_seed=1)
    model = cace.Longitudinal(frame, **frame.attrs["columns"], covariates=["x"])
    rows = model.classical().query("method == 'ITT (adjusted)'")
    wide = frame.pivot(index=["id", "arm", "x"], columns="visit", values="y").reset_index()
    x, effects = wide[["x"]].assign(one=1.0, z=1.0 * wide["arm"].eq("treatment")), {}
    for visit in (1, 2, 3):
        given = pd.concat([x, wide[list(effects)]], axis=1)
        fit = OLS(wide[visit], given, missing="drop").fit(cov_type="HC1")
        effects[visit] = fit.params["z"] + sum(fit.params[k] * own for k, own in effects.items())
        if visit == 1:
            assert rows["se"].iloc[0] == pytest.approx(fit.bse["z"], rel=0.01)
    assert rows["estimate"].tolist() == pytest.approx(list(effects.values()), abs=1e-6)
