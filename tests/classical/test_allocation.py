"""Sampling weights and randomisation strata in the classical estimates."""

import numpy as np
import pandas as pd
import pytest
from linearmodels.iv import IV2SLS
from randomisation.designs import COLUMNS, skewed
from scipy.stats import ttest_rel
from trials import model_of

import cace_pymc as cace


@pytest.fixture(scope="module")
def frame():
    """Strata whose chance of the offer is 1/2, 3/4 or 1/4, and whose outcomes differ."""
    frame = skewed(1500).assign(s=np.arange(1500) // 500, w=1 + np.arange(1500) % 7)
    frame["y"] += 3 * frame["s"] + frame["took"] * frame["w"] / 3
    thinned = (frame["s"] == frame["arm"] + 1) & (frame.index % 3 > 0)
    return frame[~thinned].reset_index(drop=True)


def classical(frame, **options):
    return cace.TwoArm(frame, **COLUMNS, **options).classical().set_index("method")


def test_two_stage_least_squares_with_weights_and_strata(frame):
    found = classical(frame, weights="w", randomised_within="s", covariates=["x"]).loc["2SLS"]
    formula = "y ~ 1 + x + C(s) + [took ~ arm]"
    oracle = IV2SLS.from_formula(formula, frame, weights=frame["w"]).fit(debiased=True)
    assert found["estimate"] == pytest.approx(oracle.params["took"])
    assert found["se"] == pytest.approx(oracle.std_errors["took"])
    assert "weighted by w" in found["note"] and "within s" in found["note"]


def test_wald_averages_over_strata_and_its_error_is_the_jackknifes(frame):
    def wald(w):
        def gap(values):
            cell = 2 * frame["s"].to_numpy() + frame["arm"].to_numpy()
            mass = np.bincount(cell, w).reshape(3, 2)
            return mass.sum(axis=1) @ np.diff(np.bincount(cell, w * values).reshape(3, 2) / mass)

        return (gap(frame["y"].to_numpy()) / gap(frame["took"].to_numpy()))[0]

    found, w = classical(frame, weights="w", randomised_within="s"), frame["w"].to_numpy()
    without = [wald(w * (frame.index != row)) for row in frame.index]
    assert found["estimate"]["Wald"] == pytest.approx(wald(w))
    assert found["se"]["Wald"] == pytest.approx(np.sqrt(len(w) * np.var(without)), rel=0.02)
    assert found["se"]["moment (bootstrap)"] == pytest.approx(found["se"]["Wald"], rel=0.1)


def test_matched_pairs_give_the_paired_t_test():
    frame = skewed(120).assign(pair=np.arange(120) // 2)
    frame["y"] += 5 * np.sin(frame["pair"])
    found = classical(frame, randomised_within="pair").loc["ITT"]
    assert found["p_value"] == pytest.approx(ttest_rel(frame["y"][1::2], frame["y"][::2]).pvalue)


def test_an_unadjusted_estimate_is_not_causal_if_a_covariate_predicts_the_arm(frame):
    found = classical(frame, covariates="C(s)")
    assert found.index[found["causal"]].tolist() == ["ITT (adjusted)", "2SLS"]
    assert "predicts the arm" in found["note"]["Wald"]
    assert classical(frame, covariates=["x"], randomised_within="s")["causal"]["Wald"]


def test_whole_weights_give_the_estimates_of_repeated_rows():
    frame = cace.simulate.switching(120, dropout=0.1, random_seed=1)
    frame["w"] = frame["id"] % 3
    copies = pd.concat(frame[frame["w"] > k].assign(id=frame["id"] + 1000 * k) for k in range(2))
    columns = frame.attrs["columns"]
    weighted = model_of(cace.Switching, frame, weights="w")
    repeated = cace.Switching(copies.reset_index(drop=True), **columns)
    np.testing.assert_allclose(weighted.classical()["estimate"], repeated.classical()["estimate"])
    np.testing.assert_allclose(weighted.describe()["mean"], repeated.describe()["mean"])
    assert weighted.describe()["n"].sum() == len(frame)


def test_describe_and_bounds_standardise_the_arms(frame):
    binary = frame.assign(y=1 * (frame["y"] > 6))
    model = cace.TwoArm(binary, **COLUMNS, weights="w", randomised_within="s")
    table = model.describe()
    arms = (table["standardised_share"] * table["standardised_mean"]).groupby(table["arm"]).sum()
    itt = model.classical(bootstrap=0)["estimate"][0]
    assert arms["1"] - arms["0"] == pytest.approx(itt)
    assert model.bounds(bootstrap=20).set_index("estimand")["lower"]["ITT"] == pytest.approx(itt)
