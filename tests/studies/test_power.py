"""Sample size and power by formula, and the simulators' risks and ICC."""

import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from statsmodels.stats.power import NormalIndPower
from statsmodels.stats.proportion import power_proportions_2indep

import cace_pymc as cace
from cace_pymc.cli import main

MEANS = {"effect": 0.4, "sd": 1, "complier_share": 0.6}


def one(column, **arguments):
    return cace.power(**arguments)[column][0]


def test_with_full_uptake_it_is_the_textbook_calculation():
    expected = NormalIndPower().power(0.3, 100, 0.05, ratio=2)
    given = {"control_mean": 10, "treated_mean": 13, "sd": 10, "uptake": 1, "allocation": 2}
    assert one("power", **given, n=300) == pytest.approx(expected, abs=1e-4)
    risks = power_proportions_2indep(-0.1, 0.3, 300).power
    ours = one("power", control_risk=0.3, treated_risk=0.2, uptake=1, n=600)
    assert ours == pytest.approx(risks, abs=0.01)


@pytest.mark.parametrize(("share", "ordered"), [(0.6, 559.0), (0.7, 408.6), (0.8, 311.0)])
def test_it_is_just_within_bansaks_bound_for_ordered_means(share, ordered):
    n = one("n", effect=0.4, sd=1, complier_share=share, power=0.8)
    assert 0.98 * ordered < n < ordered + 2


@given(st.floats(0.1, 2), st.floats(0.2, 1), st.floats(0.5, 0.99), st.floats(0, 0.5))
def test_each_unknown_gives_back_the_others(effect, share, power, dropout):
    design = {"sd": 1, "complier_share": share, "dropout": dropout}
    n = one("n", **design, effect=effect, power=power)
    reached = one("power", **design, effect=effect, n=n)
    assert reached >= power and (n <= 6 or one("power", **design, effect=effect, n=n - 2) < power)
    assert one("effect", **design, n=n, power=reached) == pytest.approx(effect, rel=1e-4)


def test_the_printed_working_gives_the_power():
    shown = " ".join(repr(cace.power(**MEANS, n=500, dropout=0.2)).split())
    offered = 1 / 0.8 + 0.16 * 0.24
    se = np.sqrt((1 / 0.8 + offered) / 250)
    assert f"V = {offered:.4g}" in shown and f"SE = {se:.4g}, gap = 0.24" in shown
    assert "power = Phi(gap / SE - z)" in shown and "costs power" not in shown
    assert "costs power" in repr(cace.power(**MEANS, n=500, non_complier_dropout=0.6))


def test_clusters_are_whole_and_follow_the_design_effect():
    plain = one("n", **MEANS, power=0.8)
    table = cace.power(**MEANS, power=0.8, cluster_size=10, icc=0.1)
    assert table["n"][0] == 10 * table["clusters"][0] and table["clusters"][0] % 2 == 0
    assert table["n"][0] == pytest.approx(1.9 * plain, rel=0.04)


def test_a_margin_sizes_the_trial_for_equal_treatments():
    table = cace.power(sd=1, complier_share=0.6, margin=-0.4, power=0.8)
    assert table["n"][0] == one("n", **MEANS, power=0.8) and "lower" in repr(table)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({}, "two of n, effect and power"),
        ({"power": 80}, "divide by 100"),
        ({"power": 0.8, "icc": 0.1}, "icc needs cluster_size"),
        ({"power": 0.8, "margin": 0.3}, "so it is inferior"),
        ({"power": 0.8, "control_uptake": 0.5}, "at most 1"),
        ({"power": 0.9, "therapists": 3, "therapist_icc": 0.2}, "more therapists"),
    ],
)
def test_refusals(changes, message):
    with pytest.raises(ValueError, match=message):
        cace.power(**MEANS, **changes)


def test_lists_on_the_command_line_give_a_table_and_a_curve(tmp_path, capsys):
    flags = "power --effect 0.4 --sd 1 --n 200 400 800 --uptake 0.6 0.8 --format json --plot"
    assert main([*flags.split(), str(tmp_path / "curve.png")]) == 0
    rows = json.loads(capsys.readouterr().out)["power"]
    assert len(rows) == 6 and rows[0]["power"] == pytest.approx(one("power", **MEANS, n=200))
    assert (tmp_path / "curve.png").stat().st_size > 5000


@pytest.mark.parametrize("risks", [None, (0.3, 0.15)])
def test_the_simulator_has_the_risks_and_icc_asked_for(risks):
    given = {"clusters": 3000, "icc": 0.1, "complier_share": 1, "risks": risks}
    frame = cace.simulate.two_arm(60_000, **given, random_seed=1)
    controls = frame.query("arm == 'control'")
    between = controls.groupby("cluster")["y"].mean().var() / controls["y"].var()
    assert (20 * between - 1) / 19 == pytest.approx(0.1, abs=0.015)
    if risks:
        assert frame.groupby("arm")["y"].mean().tolist() == pytest.approx(risks, abs=0.012)
        assert frame.attrs["truth"][0]["value"] == pytest.approx(-0.15, abs=1e-4)
    else:
        assert controls["y"].std() == pytest.approx(1, abs=0.02)
