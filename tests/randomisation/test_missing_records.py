"""Patterns of missing data, and small strata, under which a plain filling would be biased."""

import numpy as np
import pandas as pd
import pytest
from randomisation.designs import COLUMNS, corrected
from trials import quick_fit

import cace_pymc as cace


def one_sided(n, seed=0):
    rng = np.random.default_rng(seed)
    arm, complies = np.arange(n) % 2, rng.random(n) < 0.6
    y = rng.normal(size=n) + arm * complies
    return rng, pd.DataFrame({"arm": arm, "took": 1.0 * arm * complies, "y": y, "c": complies})


def assert_near(draws, truth, most_sd):
    assert abs(draws.mean() - truth) < 3.5 * draws.std() < 3.5 * most_sd


@pytest.mark.parametrize("size", [400, 8, 2])
def test_dropout_that_differs_between_many_strata(size):
    rng, frame = one_sided(40_000)
    frame["s"] = frame.index // size
    level = rng.uniform(-1, 1, len(frame))[frame["s"]]
    frame["y"] += 2 * level
    frame["y"] = frame["y"].mask(rng.random(len(frame)) < frame["arm"] * (0.25 + 0.25 * level))
    found = corrected(cace.TwoArm(frame, **COLUMNS, randomised_within="s"), 1000)["CACE"]
    assert_near(found, 1, 0.1)


def test_a_stratum_with_no_outcomes_in_one_arm():
    _, frame = one_sided(1200)
    frame["s"] = frame.index // 400
    frame["y"] = (frame["y"] + 3 * frame["s"].eq(2)).mask(frame["s"].eq(2) & frame["arm"].eq(0))
    model = cace.TwoArm(frame, **COLUMNS, randomised_within="s")
    assert_near(corrected(model)["CACE"], 1, 0.15)
    assert "One arm has no outcomes in '2'" in repr(quick_fit(model, draws=20).diagnostics())


@pytest.mark.parametrize("is_lost_whole", [False, True])
def test_unknown_receipt_when_non_compliers_drop_out(is_lost_whole):
    rng, frame = one_sided(60_000)
    frame["y"] += 2 * frame["c"]
    unknown, refused = rng.random(len(frame)) < 0.4, frame["arm"] > frame["took"]
    lost = rng.random(len(frame)) < np.where(refused, 0.5, 0.05)
    frame = frame.assign(y=frame["y"].mask(lost | (unknown & is_lost_whole)))
    frame["took"] = frame["took"].mask(unknown & frame["arm"].eq(1))
    found = corrected(cace.TwoArm(frame, **COLUMNS), 1000)
    assert_near(found["CACE"], 1, 0.03)
    assert_near(found["ITT"], 0.6, 0.02)


def test_ratios_when_whole_records_are_lost():
    rng, frame = one_sided(100_000)
    frame["y"] = 1.0 * (
        rng.random(len(frame)) < np.where(frame["c"], 0.1 + 0.1 * frame["took"], 0.7)
    )
    frame.loc[rng.random(len(frame)) < 0.2, ["took", "y"]] = np.nan
    model = cace.TwoArm(frame.assign(x=rng.normal(size=len(frame))), **COLUMNS, covariates=["x"])
    assert_near(corrected(model, 1000)["CACE (risk ratio)"], 2, 0.15)


def test_groups_that_the_offer_defines_are_compared_with_their_own_pairs():
    _, frame = one_sided(4000)
    frame["pair"], is_early = frame.index // 2, frame.index < 2000
    frame["y"] += 2 * is_early
    frame["g"] = np.where(frame["arm"], np.where(is_early, "a", "b"), None)
    found = corrected(cace.TwoArm(frame, **COLUMNS, effect_by="g", randomised_within="pair"))
    for group in "ab":
        assert_near(found[f"CACE for {group}"], 1, 0.1)


def test_a_start_of_treatment_during_a_skipped_visit():
    rng = np.random.default_rng(0)
    arm = np.arange(60_000) % 2
    treated = (rng.random((len(arm), 3)) < np.where(arm, 0.9, 0.3)[:, None]).cumsum(axis=1) > 0
    y = treated.cumsum(axis=1) + rng.normal(size=treated.shape)
    took = np.where(rng.random(treated.shape) < 0.25, np.nan, treated)
    frame = pd.DataFrame(np.column_stack([arm, took, y]), columns=["arm", *"abcxyz"])
    found = corrected(
        cace.Switching(frame, assigned="arm", received=[*"abc"], outcome=[*"xyz"]), 1000
    )
    for truth, visit in enumerate("xyz", 1):
        assert_near(found[f"CACE at {visit}"], truth, 0.03)
