"""Effects that vary by therapist, or by centre."""

import numpy as np
import pytest
from trials import assert_recovers, effect_row, full_fit, model_of, quick_fit

import cace_pymc as cace


def test_therapists_add_the_variance_of_their_mean():
    frame = cace.simulate.two_arm(3000, therapists=20, therapist_sd=1, random_seed=1)
    fit = quick_fit(model_of(cace.TwoArm, frame), draws=1000)
    ignored = effect_row(quick_fit(model_of(cace.TwoArm, frame, therapist=None)).effects())
    expected = np.hypot(ignored["sd"], frame.groupby("therapist")["y"].mean().sem())
    assert_recovers(fit, frame)
    for robust in (True, False):
        assert 0.85 < effect_row(fit.effects(robust=robust))["sd"] / expected < 1.2
    assert not fit.checks()["flagged"].any()


def test_a_risk_is_averaged_over_new_therapists():
    frame = cace.simulate.two_arm(
        20_000, family="bernoulli", effect=2, therapists=200, therapist_sd=1.5, random_seed=1
    )
    assert_recovers(quick_fit(model_of(cace.TwoArm, frame)), frame)


def test_reading_therapists():
    frame = cace.simulate.two_arm(200, therapists=3, random_seed=1)
    fit = quick_fit(model_of(cace.TwoArm, frame.fillna({"therapist": 0})))
    assert fit.idata.posterior["therapist"].to_numpy().tolist() == ["1", "2", "3"]
    assert "therapists are few or unequal" in " ".join(repr(fit).split())
    assert fit.identification()["view"][0] == "randomisation-based"
    first = frame["received"].idxmax()
    frame.loc[first, "therapist"] = np.nan
    with pytest.raises(cace.DataError, match=f"missing in row {first}, who were treated"):
        model_of(cace.TwoArm, frame)


def test_each_centre_has_its_own_cace():
    frame = cace.simulate.two_arm(4000, clusters=10, cluster_effect_sd=1, random_seed=1)
    fit = quick_fit(model_of(cace.TwoArm, frame))
    assert_recovers(fit, frame)
    means = frame.groupby(["cluster", "arm"])[["y", "received"]].mean().groupby("cluster").diff()
    wald = (means["y"] / means["received"]).dropna().to_numpy()
    centres = fit.effects().dropna(subset="group")
    assert (abs(centres["mean"] - wald) < 3 * centres["sd"]).all()
    assert len(fit.plot_effects(classical=False).get_yticks()) == 12
    assert f"in each of {len(centres)} groups" in " ".join(str(fit).split())


def test_the_epidural_trials(reference):
    columns = {"assigned": "assigned", "received": "received", "outcome": "caesarean"}
    more = {"counts": "n", "cluster": "study", "cluster_effects": True}
    effects = full_fit(cace.TwoArm(reference("epidural.csv"), **columns, **more)).effects()
    row = effect_row(effects)
    assert abs(row["mean"] - 0.021) < 0.5 * row["sd"] and effects["group"].nunique() == 10


def test_refusals():
    frame = cace.simulate.two_arm(200, clusters=10, therapists=4, random_seed=1)
    for options, message in (
        ({"cluster": None}, "needs cluster="),
        ({}, "Give one of them"),
        ({"therapist": None}, "If whole clusters were randomised"),
    ):
        with pytest.raises(ValueError, match=message):
            model_of(cace.TwoArm, frame, cluster_effects=True, **options)
