"""Two active arms."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.optimize import linprog
from trials import assert_recovers, effect_row, full_fit, model_of, quick_fit

import cace_pymc as cace
from cace_pymc.cli import main

DRUGS = {"assigned": "arm", "received": "received", "control": "buprenorphine"}


def test_two_drugs(reference):
    path = reference("two_drugs.csv")
    model = cace.HeadToHead(path, **DRUGS, outcome="relapse", margin=0.1)
    fit, bounds = full_fit(model), model.bounds(bootstrap=0)
    row = effect_row(fit.effects())
    assert bounds["lower"][0] < bounds["lower"][1] < row["mean"] < bounds["upper"][1]
    assert "only bounds the CACE" in " ".join(repr(fit).split())
    timed = cace.HeadToHead(path, **DRUGS, outcome="weeks", status="relapse").classical()
    ratios = timed.query("scale == 'hazard_ratio'")
    assert_allclose(ratios["estimate"], [1.405, 0.913], atol=1e-3)
    assert ratios["causal"].tolist() == [True, False]


@pytest.mark.parametrize("builder", [cace.TwoArm, cace.MultiArm])
def test_an_active_control_is_caught(builder):
    frame = cace.simulate.head_to_head(200, random_seed=1)
    columns = {"assigned": "arm", "received": "received", "outcome": "y", "control": "A"}
    with pytest.raises(cace.DataError, match=r"use HeadToHead.*treated_values='B'"):
        builder(frame, **columns)
    untreated = builder(frame, **columns, treated_values="B").describe()["n"].tolist()
    placebo = builder(frame.replace("A", "placebo"), **columns | {"control": "placebo"})
    assert placebo.describe()["n"].tolist() == untreated
    with pytest.raises(cace.DataError, match="HeadToHead"):
        builder(frame.assign(received=frame["received"] != "none"), **columns)


def test_switching_alone_is_identified():
    frame = cace.simulate.head_to_head(1500, uptake=(1, 1), switch_share=(0.1, 0.2), random_seed=1)
    model = model_of(cace.HeadToHead, frame)
    fit, wald = quick_fit(model), model.classical().query("method == 'Wald'")["estimate"].item()
    assert_recovers(fit, frame)
    assert fit.identification()["view"].eq("randomisation-based").all()
    assert_allclose(model.bounds(bootstrap=0)[["lower", "upper"]], wald, atol=0.01)


def test_switching_and_refusing_with_a_margin():
    frame = cace.simulate.head_to_head(2000, switch_share=(0.05, 0.1), random_seed=1)
    for margin, side in ((0.5, np.less), (-0.5, np.greater)):
        fit = quick_fit(model_of(cace.HeadToHead, frame, margin=margin))
        draws = fit.idata.posterior["estimand"].to_numpy()
        assert_allclose(fit.effects()["p_non_inferior"], side(draws, margin).mean(axis=(0, 1)))
    assert_recovers(fit, frame)
    assert fit.identification()["basis"].tolist() == ["partly identified", "identified"]


@pytest.mark.extended
@pytest.mark.filterwarnings("ignore::cace_pymc.DiagnosticsWarning")
def test_the_association_sets_the_share_of_compliers():
    model = model_of(cace.HeadToHead, cace.simulate.head_to_head(4000, random_seed=1))
    sweep = cace.sensitivity(model, association=[0, 0.9], draws=200, tune=200, progressbar=False)
    assert sweep["association"].tolist() == [0, 0, 0.9, 0.9] and len(sweep.tipping_points()) == 1
    frame = cace.simulate.head_to_head(4000, association=0, random_seed=1)
    compliers = quick_fit(model_of(cace.HeadToHead, frame)).strata().iloc[0]
    assert abs(compliers["mean"] - 0.85 * 0.7) < 3.5 * compliers["sd"]


def test_a_cace_that_leans_on_the_wrong_shape_fails():
    frame = cace.simulate.head_to_head(family="flexible", random_seed=1)
    table = quick_fit(model_of(cace.HeadToHead, frame, family="normal")).diagnostics().table
    row = table.set_index("check").loc["the outcome's shape"]
    assert row["status"] == "fail" and "flexible" in row["remedy"]


@given(
    st.sampled_from(["normal", "bernoulli", "poisson"]),
    st.floats(-0.9, 0.9),
    st.floats(-2, 2),
    st.floats(0, 0.15),
)
def test_the_bounds_contain_the_truth(family, association, gap, switching):
    design = {"association": association, "effect_gap": gap, "switch_share": (switching, 0.05)}
    frame = cace.simulate.head_to_head(20_000, family=family, **design, random_seed=1)
    bounds = model_of(cace.HeadToHead, frame).bounds(bootstrap=0)
    truth = frame.attrs["truth"][0]["value"]
    assert (bounds["lower"] < truth).all() and (truth < bounds["upper"]).all()


def test_the_bounds_are_those_of_a_linear_program():
    frame = cace.simulate.head_to_head(3000, family="bernoulli", random_seed=1)
    seen = frame.groupby("arm").value_counts(["received", "y"], normalize=True)
    takes = [("A", "B"), ("A", "none"), ("none", "B"), ("none", "none")]
    types = [
        (t, dict(zip(("none", "A", "B"), y, strict=True)))
        for t in takes
        for y in np.ndindex(2, 2, 2)
    ]
    shows = [
        [t[arm == "B"] == took and own[took] == y for t, own in types]
        for arm, took, y in seen.index
    ]
    complies = np.array([t == takes[0] for t, _ in types])
    gain = complies * [own["B"] - own["A"] for _, own in types]
    # Charnes and Cooper's change of variables makes the ratio linear.
    equations = np.block([[np.array(shows), -seen.to_numpy()[:, None]], [complies, 0]])
    limits = [
        sign
        * linprog(np.append(sign * gain, 0), A_eq=equations, b_eq=np.eye(len(equations))[-1]).fun
        for sign in (1, -1)
    ]
    ours = model_of(cace.HeadToHead, frame).bounds().iloc[0]
    assert_allclose([ours["lower"], ours["upper"]], limits, atol=1e-7)
    assert ours["ci_lower"] < ours["lower"] and ours["upper"] < ours["ci_upper"]


def test_ways_to_record_receipt():
    frame = cace.simulate.head_to_head(200, random_seed=1)
    named, own = model_of(cace.HeadToHead, frame).describe(), frame["received"] != "none"
    for received, options in ((own, {}), (own * 30 + 2, {"threshold": 20})):
        model = model_of(cace.HeadToHead, frame.assign(received=received), **options)
        pd.testing.assert_frame_equal(model.describe(), named)
    coded = frame.assign(arm=1 * frame["arm"].eq("B"), received=1 * own)
    with pytest.raises(cace.DataError, match="could name the treatment taken or say whether"):
        model_of(cace.HeadToHead, coded, control=0)
    with pytest.raises(cace.DataError, match="'C' in rows"):
        model_of(cace.HeadToHead, frame.replace({"received": {"none": "C"}}))
    for options in ({"association": 1}, {"margin": 0}, {"missing_shift": 1}):
        with pytest.raises(ValueError, match=next(iter(options))):
            model_of(cace.HeadToHead, frame, **options)


def test_the_command(tmp_path, capsys):
    cace.simulate.head_to_head(200, random_seed=1).to_csv(tmp_path / "t.csv")
    given = [str(tmp_path / "t.csv"), "--assigned=arm", "--received=received", "--outcome=y"]
    given += ["--control=A", "--model=head-to-head", "--association=0.8"]
    assert main(["fit", *given, "--margin=-0.5", "--draws=100", "--quiet"]) == 0
    assert main(["bounds", *given]) == 0
    printed = capsys.readouterr().out
    assert "p_non_inferior" in printed and "ci_lower" in printed
