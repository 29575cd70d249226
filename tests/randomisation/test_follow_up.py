"""Loss to follow-up of each kind, in trials so large that a bias would show."""

import numpy as np
import pandas as pd
import pytest
from randomisation.designs import COLUMNS, corrected
from scipy.special import expit

import cace_pymc as cace

TIMED = {"status": "event", "at": 1, **COLUMNS}


def people(n=40_000):
    rng = np.random.default_rng(0)
    arm, complies = np.arange(n) % 2, rng.random(n) < 0.6
    frame = pd.DataFrame({"arm": arm, "took": 1.0 * arm * complies, "x": rng.normal(size=n)})
    return rng, frame, complies


def censored(frame, happens, leaves):
    time = np.minimum(np.minimum(happens, leaves), 2)
    return frame.assign(y=time, event=1 * (time == happens))


def assert_near(draws, truth, most_sd):
    assert abs(np.median(draws) - truth) < 3.5 * draws.std() < 3.5 * most_sd


def assert_no_effect(model):
    for name, draws in corrected(model, 1000).items():
        assert_near(draws, 1.0 * ("ratio" in name), 0.06 if "ratio" in name else 0.02)


def statuses(model):
    return model.estimate(draws=20).diagnostics().table.set_index("check")


def test_withdrawal_that_blanks_the_receipt():
    rng, frame, complies = people()
    leaves = rng.exponential(3, len(frame))
    frame = censored(frame, rng.exponential(np.where(complies, 2, 1)), leaves)
    frame["took"] = frame["took"].mask(frame["y"] == leaves)
    assert_no_effect(model := cace.TwoArm(frame, **TIMED))
    assert "Censoring unrelated to receipt" in repr(model)


def test_censoring_that_differs_by_receipt():
    rng, frame, complies = people()
    leaves = rng.exponential(np.where(frame["arm"] > frame["took"], 0.8, 10))
    frame = censored(frame, rng.exponential(np.where(complies, 2, 0.7)), leaves)
    assert_no_effect(model := cace.TwoArm(frame, **TIMED))
    found = statuses(model).loc["follow-up differs by receipt"]
    assert found["status"] == "caution" and "missing='latent'" in found["remedy"]


def test_censoring_that_follows_a_covariate_is_weighted():
    rng, frame, _ = people()
    leaves = rng.exponential(2 * np.exp(-frame["x"] * frame["arm"]))
    frame = censored(frame, rng.exponential(1.5 * np.exp(-0.8 * frame["x"])), leaves)
    assert_no_effect(cace.TwoArm(frame, **TIMED, covariates=["x"]))
    unweighted = corrected(cace.TwoArm(frame, **TIMED), 1000)["ITT at 1"]
    assert abs(unweighted.mean()) > 5 * unweighted.std()


def test_three_people_are_no_evidence_that_censoring_follows_a_covariate():
    rng, frame, _ = people(2000)
    frame = censored(frame, rng.exponential(1, 2000), rng.exponential(50, 2000))
    frame["rare"] = 1.0 * frame.index.isin(frame.query("y < 1 and event == 0").index[:1])
    frame.loc[frame.query("event == 1").index[:2], "rare"] = 1
    found = statuses(cace.TwoArm(frame, **TIMED, covariates=["rare"]))
    assert found["status"]["censoring depends on covariates"] == "pass"


def test_never_takers_who_leave_sooner_in_both_arms():
    rng, frame, complies = people()
    rate, leaves = np.where(complies, 0.6, 2), rng.exponential(np.where(complies, 4, 0.7))
    followed = np.minimum(0.1 + leaves, 2)
    counts = frame.assign(y=rng.poisson(rate * followed), followed=followed)
    assert_no_effect(cace.TwoArm(counts, **COLUMNS, exposure="followed", missing="latent"))
    default = corrected(cace.TwoArm(counts, **COLUMNS, exposure="followed"), 1000)["CACE"]
    assert abs(default.mean()) > 5 * default.std()
    timed = censored(frame, rng.exponential(1 / rate), leaves)
    assert_no_effect(cace.TwoArm(timed, **TIMED, missing="latent"))


def test_whole_records_that_are_lost_by_a_baseline_score():
    rng, frame, complies = people()
    frame["y"] = 2 * frame["x"] + complies + frame["took"] + rng.normal(size=len(frame))
    frame.loc[rng.random(len(frame)) < expit(1.5 * frame["x"] - 1), ["took", "y"]] = np.nan
    found = corrected(cace.TwoArm(frame, **COLUMNS, covariates=["x"]), 1000)
    assert_near(found["ITT"], 0.6, 0.025)
    assert_near(found["CACE"], 1, 0.04)


@pytest.mark.parametrize("is_text", [False, True])
def test_one_visit_is_filled_from_the_earlier_ones(is_text):
    rng, frame, _ = people()
    level = rng.normal(size=len(frame))
    first, last = (1.0 * (level + 0.5 * rng.normal(size=len(frame)) > 0) for _ in range(2))
    last[rng.random(len(frame)) < 0.6 * first * frame["arm"]] = np.nan
    visits = [frame.assign(id=frame.index, visit=v, y=y) for v, y in ((1, first), (2, last))]
    long = pd.concat(visits, ignore_index=True)
    long["y"] = long["y"].map({0: "no", 1: "yes"}) if is_text else long["y"]
    model = cace.TwoArm(long, **COLUMNS, id="id", time="visit", visit=2)
    assert_near(corrected(model, 1000)["ITT"], 0, 0.01)
    assert "filled with help from the outcome at '1'" in " ".join(repr(model).split())
    alone = corrected(cace.TwoArm(visits[1], **COLUMNS), 1000)["ITT"]
    assert alone.mean() < -5 * alone.std()


@pytest.mark.parametrize("cause", ["x", "block"])
def test_exposure_that_follows_a_covariate_or_a_small_block(cause):
    rng, frame, _ = people()
    frame["block"] = frame.index // 4
    level = frame["x"] if cause == "x" else rng.normal(size=len(frame))[frame["block"]]
    followed = np.exp(-0.5 * level * frame["arm"]) * rng.uniform(0.5, 1.5, len(frame))
    frame = frame.assign(followed=followed, y=rng.poisson(0.3 * followed * np.exp(0.8 * level)))
    given = {"covariates": ["x"]} if cause == "x" else {"randomised_within": "block"}
    assert_no_effect(cace.TwoArm(frame, **COLUMNS, exposure="followed", **given))


def test_sampling_weights_that_predict_the_outcome_in_small_blocks():
    rng, frame, _ = people()
    frame["block"] = frame.index // 2
    y = 0.5 * (frame["x"] + rng.normal(size=len(frame))[frame["block"]])
    is_lost = rng.random(len(frame)) < 0.3 * frame["arm"]
    frame = frame.assign(y=y.mask(is_lost), w=np.exp(0.5 * frame["x"]))
    assert_no_effect(cace.TwoArm(frame, **COLUMNS, weights="w", randomised_within="block"))


@pytest.mark.parametrize("block", [(0, 1, 1), (0, 0, 1, 1, 1, 1, 1, 1)])
def test_sampling_weights_in_small_blocks_of_unequal_arms(block):
    _, frame, complies = people(48_000)
    arm = np.resize(block, len(frame))
    frame = frame.assign(arm=arm, took=arm * complies, block=frame.index // len(block))
    frame = frame.assign(y=0.5 * frame["x"], w=np.exp(0.5 * frame["x"]))
    assert_no_effect(cace.TwoArm(frame, **COLUMNS, weights="w", randomised_within="block"))


@pytest.mark.parametrize(("dependence", "status"), [(1, "caution"), (0, "pass")])
def test_dropout_that_follows_a_pair_gets_a_caution(dependence, status):
    rng, frame, _ = people(2000)
    frame["pair"] = frame.index // 2
    level = 2 * rng.normal(size=len(frame))[frame["pair"]]
    y, is_lost = rng.random((2, len(frame))) < expit([level, dependence * level - 1])
    frame["y"] = np.where(is_lost, np.nan, y)
    found = statuses(cace.TwoArm(frame, **COLUMNS, randomised_within="pair"))
    assert found.loc["follow-up differs by block", "status"] == status


def test_latent_dropout_that_also_follows_a_modifier_of_the_effect():
    rng, frame, complies = people()
    frame["x"] = 1.0 * (frame["x"] > 0)
    y = frame["took"] * (frame["x"] - 0.5) + 0.3 * complies + rng.normal(0, 0.5, len(frame))
    is_seen = rng.random(len(frame)) < (1 - 0.6 * frame["x"]) * np.where(complies, 1, 0.6)
    frame["y"] = y.where(is_seen)
    assert_no_effect(cace.TwoArm(frame, **COLUMNS, covariates=["x"], missing="latent"))


def test_latent_censoring_is_weighted_for_covariates():
    rng, frame, _ = people()
    frame["x"] = 1.0 * (frame["x"] > 0)
    leaves = rng.exponential(np.where(frame["x"] * frame["took"], 0.7, 50))
    frame = censored(frame, rng.exponential(np.where(frame["x"], 0.6, 6)), leaves)
    assert_no_effect(cace.TwoArm(frame, **TIMED, covariates=["x"], missing="latent"))


def test_censoring_that_follows_one_of_many_sites():
    rng, frame, _ = people()
    frame["site"] = rng.integers(40, size=len(frame))
    is_late = frame["site"] % 2
    leaves = rng.exponential(np.where(is_late * frame["arm"], 0.7, 50))
    frame = censored(frame, rng.exponential(np.where(is_late, 0.6, 6)), leaves)
    assert_no_effect(cace.TwoArm(frame, **TIMED, randomised_within="site"))


def test_follow_up_that_a_covariate_explains_is_not_put_down_to_receipt():
    rng, frame, _ = people(4000)
    frame["took"] = frame["arm"] * (frame["x"] + rng.normal(size=len(frame)) > 0)
    frame["y"] = frame["x"].mask(rng.random(len(frame)) < expit(frame["x"] - 1))
    frame["y"] += rng.normal(size=len(frame))
    for covariates, status in ((["x"], "pass"), ([], "caution")):
        found = statuses(cace.TwoArm(frame, **COLUMNS, covariates=covariates))
        assert found.loc["follow-up differs by receipt", "status"] == status
