"""A blind run depends on the design and on the pooled outcomes, and on nothing that links them."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pandas.testing import assert_frame_equal

import cace_pymc as cace
from cace_pymc.cli import main
from cace_pymc.data import load_table

pytestmark = pytest.mark.filterwarnings("ignore::cace_pymc.DiagnosticsWarning")
ROLES = {"assigned": "arm", "received": "took", "outcome": "y"}
PLAN = """
data = "trial.csv"
seed = 1
sampling = { draws = 20, tune = 50, chains = 1 }
[[outcomes]]
assigned = "arm"
received = "took"
outcome = "y"
"""


def huge_effect(block, clustered, seed, size=240):
    rng, unit = np.random.default_rng(seed), np.arange(size) // (2 if clustered else 1)
    arm = unit % 2
    took = arm * (rng.random(size) < 0.8)
    columns = {"arm": arm, "took": took, "y": 100 * took + rng.normal(size=size), "unit": unit}
    return pd.DataFrame(columns | {"block": unit // block, "group": rng.integers(2, size=size)})


def blind(builder, frame, seed=1, **options):
    return builder(replace(load_table(frame), shuffle=seed), **(ROLES | options))


@given(st.sampled_from([2, 4, 60]), st.booleans(), st.booleans(), st.integers(0, 1000))
def test_no_design_lets_the_effect_through(block, clustered, grouped, seed):
    frame, options = huge_effect(block, clustered, seed), {"randomised_within": "block"}
    options |= {"cluster": "unit"} if clustered else {}
    options |= {"effect_by": "group"} if grouped else {}
    reversed_effect = frame.assign(y=frame["y"].to_numpy()[::-1])
    one, other = (
        blind(cace.TwoArm, data, seed, **options).estimate(draws=50, random_seed=1).effects()
        for data in (frame, reversed_effect)
    )
    assert_frame_equal(one, other)
    assert (abs(one["mean"]) < 4.5 * one["sd"]).all() and (abs(one["mean"]) < 50).all()


def test_repeated_outcomes_move_together():
    frame = huge_effect(2, False, 0).assign(later=lambda own: own["y"] + 1)
    trial = blind(cace.Longitudinal, frame, outcome=["y", "later"])._analysis.trial
    assert np.allclose(np.diff(trial.outcome), 1)
    assert abs(np.corrcoef(trial.arm, trial.outcome[:, 0])[0, 1]) < 0.25


@pytest.mark.parametrize("fault", ["short follow-up", "no outcomes"])
def test_a_fault_of_one_true_arm_neither_shows_nor_blocks(fault, tmp_path, capsys):
    frame = huge_effect(2, False, 0).assign(y=lambda own: own["y"] + 20, died=1)
    if fault == "no outcomes":
        frame.loc[frame["arm"] == 0, ["y", "died"]] = np.nan
    frame.to_csv(tmp_path / "trial.csv", index=False)
    (tmp_path / "plan.toml").write_text(PLAN + 'status = "died"\nat = 120', "utf-8")
    assert main(["run", str(tmp_path / "plan.toml"), "--check"]) == 2
    assert "arm '0'" in capsys.readouterr().err
    assert main(["run", str(tmp_path / "plan.toml"), "--check", "--shuffle"]) == 0


def test_a_blind_run_replaces_only_its_own_files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    huge_effect(2, False, 0).to_csv("trial.csv", index=False)
    (tmp_path / "plan.toml").write_text(PLAN, "utf-8")
    command = ["run", "plan.toml", "--quiet", "--csv", "a.csv", "--report", "a.md"]
    assert main([*command, "--shuffle"]) == main(command) == 0
    real = {path: path.read_bytes() for path in tmp_path.glob("a.*")}
    assert main([*command, "--shuffle"]) == main([*command, "--shuffle"]) == 0
    assert all(path.read_bytes() == kept and b"shuffled" not in kept for path, kept in real.items())
    assert {path.name for path in tmp_path.glob("a-*")} == {"a-shuffled.csv", "a-shuffled.md"}
    with pytest.raises(FileExistsError, match="not from a shuffled run"):
        cace.Plan("plan.toml", shuffle=True).run(progressbar=False).report("a.md")


def test_a_subset_of_the_arms_cannot_be_blind():
    frame = huge_effect(2, False, 0).assign(arm=lambda own: own["arm"] * (1 + own["group"]))
    with pytest.raises(cace.DataError, match="picks people by 'arm'"):
        blind(cace.TwoArm, frame, subset={"arm": [0, 1]})


def test_a_covariate_that_is_also_a_subgroup_is_fitted_once():
    frame = huge_effect(2, False, 0).assign(group=lambda own: own["group"].map({0: "a", 1: "b"}))
    model = blind(cace.TwoArm, frame, covariates=["group"], effect_by="group")
    assert model._analysis.trial.covariate_names == ("group[b]",)
