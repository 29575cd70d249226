"""Missing outcomes that differ from those seen."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.special import expit, logit
from trials import assert_recovers, effect_row, model_of, quick_fit

import cace_pymc as cace
from cace_pymc.cli import main

pytestmark = pytest.mark.filterwarnings("ignore::cace_pymc.DiagnosticsWarning")
SHIFTED = {
    "normal": lambda mean, shift: mean + shift,
    "bernoulli": lambda mean, shift: expit(logit(mean) + shift),
    "poisson": lambda mean, shift: mean * np.exp(shift),
}


@pytest.mark.parametrize("family", SHIFTED)
@pytest.mark.parametrize(
    ("shift", "who"),
    [
        (0.8, "x == x"),
        ({"treatment": 0.8}, "arm == 'treatment'"),
        ({"untreated": 0.8}, "received == 0"),
        ({("control", "treated"): 0.8}, "arm == 'control' and received == 1"),
    ],
)
def test_it_equals_filling_in_by_hand(family, shift, who):
    design = {"family": family, "always_taker_share": 0.2, "follow_up": 0.7}
    frame = cace.simulate.two_arm(4000, **design, random_seed=1)
    means = frame.groupby(["arm", "received"])["y"].transform("mean")

    def wald(fill):
        gaps = frame.fillna({"y": fill}).groupby("arm")[["y", "received"]].mean().diff().iloc[1]
        return gaps["y"] / gaps["received"]

    moved = wald(SHIFTED[family](means, 0.8 * frame.eval(who))) - wald(means)
    model = model_of(cace.TwoArm, frame, missing_shift=shift)
    fit, plain = (quick_fit(own, draws=1000) for own in (model, model_of(cace.TwoArm, frame)))
    for robust in (True, False):
        after, before = (effect_row(own.effects(robust=robust)) for own in (fit, plain))
        assert abs(after["mean"] - before["mean"] - moved) < 0.15 * after["sd"]
    assert "Shifted missing outcomes" in set(fit.assumptions()["assumption"])
    assert "without missing_shift" in model.classical(bootstrap=0)["note"][0]


def test_it_mends_the_bias_and_is_saved(tmp_path):
    frame = cace.simulate.two_arm(6000, follow_up=0.7, missing_shift=1, random_seed=1)
    fit = quick_fit(model_of(cace.TwoArm, frame))
    assert_recovers(fit, frame)
    misled = effect_row(quick_fit(model_of(cace.TwoArm, frame, missing_shift=None)).effects())
    assert misled["mean"] + 3.5 * misled["sd"] < 1
    fit.save(tmp_path / "fit.nc")
    again = cace.load(tmp_path / "fit.nc")
    pd.testing.assert_frame_equal(again.effects(robust=False), fit.effects(robust=False))
    again.report(tmp_path / "report.html")
    with pytest.raises(cace.DataError, match="moves means"):
        again.distributions()


@pytest.mark.parametrize("name", ["Longitudinal", "Switching", "Markov"])
def test_over_time_each_itt_effect_moves_by_the_share_missing(fits, name):
    case, options = fits(name), {"exclusion": True} if name == "Markov" else {}
    before, after = (
        quick_fit(model_of(type(case.model), case.frame, missing_shift=shift, **options), tune=100)
        .effects()
        .query("estimand == 'ITT'")
        for shift in (None, {"treatment": 5})
    )
    treated = case.model.describe().query("arm == 'treatment'")
    expected = 5 * (1 - treated["share_outcome"].to_numpy())
    assert (abs(after["mean"] - before["mean"] - expected) < 0.3 * after["sd"]).all()


def test_the_tipping_point():
    frame = cace.simulate.two_arm(600, follow_up=0.7, random_seed=1)
    shifts = [{"treatment": shift} for shift in (-3, -2, -1, 0)]
    sweep = cace.sensitivity(model_of(cace.TwoArm, frame), missing_shift=shifts, progressbar=False)
    point = sweep.tipping_points().query("limit == 'lower'")["tipping_point"].item()
    fit = quick_fit(model_of(cace.TwoArm, frame, missing_shift={"treatment": point}), draws=2000)
    row = effect_row(fit.effects())
    assert -3 < point < 0 and abs(row["lower"]) < 0.25 * row["sd"]


def test_effects_that_it_cannot_reach_are_left_out_by_name():
    frame = cace.simulate.multi_arm(600, follow_up=0.8, random_seed=1)
    fit = quick_fit(model_of(cace.MultiArm, frame, missing_shift={"A": 1}))
    assert set(fit.effects()["stratum"]) == {"complier", "all"}
    assert "missing_shift cannot reach it" in fit.identification()["reason"].iloc[-1]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"missing_shift": {"active": 1}}, "names 'active'. Its keys are arms"),
        ({"missing_shift": "1"}, "must be a number"),
        ({"missing": "latent"}, "Give one of them"),
        ({"exclusion": False}, "does not identify a CACE"),
        ({"family": "flexible"}, 'Use family="normal"'),
    ],
)
def test_refusals(options, message):
    frame = cace.simulate.two_arm(100, follow_up=0.8, random_seed=1)
    with pytest.raises(ValueError, match=message):
        model_of(cace.TwoArm, frame, **{"missing_shift": 1} | options)


def test_a_small_group_with_no_outcomes_is_not_given_the_treatments_effect():
    frame = cace.simulate.two_arm(4000, effect=20, complier_share=0.96, random_seed=1)
    frame.loc[frame["arm"].eq("treatment") & frame["received"].eq(0), "y"] = np.nan
    assert_allclose(effect_row(quick_fit(model_of(cace.TwoArm, frame)).effects())["mean"], 20, 0.01)


def test_the_command(tmp_path, capsys):
    cace.simulate.two_arm(100, follow_up=0.8, random_seed=1).to_csv(tmp_path / "t.csv")
    given = ["describe", str(tmp_path / "t.csv"), "--assigned=arm", "--received=received"]
    assert main([*given, "--outcome=y", "--missing-shift", "treatment=-2", "untreated=1"]) == 0
    assert "-2 if treated and -1 if not in arm treatment" in " ".join(
        capsys.readouterr().out.split()
    )
