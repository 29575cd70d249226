import itertools
import os
import subprocess
import sys
import time
from functools import partial

import numpy as np
import pytest
from pandas.testing import assert_frame_equal
from trials import effect_row

import cace_pymc as cace
from cace_pymc.studies.tasks import task_seeds

pytestmark = pytest.mark.filterwarnings("ignore::cace_pymc.DiagnosticsWarning")
SETTINGS = {"draws": 100, "tune": 100, "chains": 2, "progressbar": False}
SETTINGS["simulator_options"] = {"n": 120, "effect": 0.6}


def run(simulator=cace.simulate.two_arm, **options):
    return cace.study(
        simulator, cace.TwoArm, **({"replicates": 24, "workers": 1} | SETTINGS | options)
    )


@pytest.fixture(scope="module")
def serial():
    return run()


def test_measures_follow_their_definitions(serial):
    rows = serial.estimates.query("method == 'model' and estimand == 'CACE'")
    error, found = rows["estimate"] - 0.6, effect_row(serial, method="model")
    covered = (rows["lower"] < 0.6) & (rows["upper"] > 0.6)
    expected = {
        "bias": error.mean(),
        "bias_mcse": error.std() / np.sqrt(24),
        "empirical_se": error.std(),
        "rmse": np.sqrt((error**2).mean()),
        "coverage": covered.mean(),
        "width": (rows["upper"] - rows["lower"]).mean(),
        "power": ((rows["lower"] > 0) | (rows["upper"] < 0)).mean(),
        "unconverged": 24,
        "failed": 0,
    }
    assert found[list(expected)].to_dict() == pytest.approx(expected)
    assert abs(found["bias"]) < 3.5 * found["bias_mcse"]
    assert effect_row(serial, method="Wald")["truth"] == pytest.approx(0.6)
    assert effect_row(serial, method="ITT", estimand="ITT")["truth"] == pytest.approx(0.36)


@pytest.mark.extended
def test_results_do_not_depend_on_the_workers(serial):
    assert_frame_equal(run(workers=2).estimates, serial.estimates)


def test_failures_are_counted():
    with pytest.warns(cace.DiagnosticsWarning, match="fits failed, the first with DataError"):
        study = run(simulator_options={"n": 20, "complier_share": 0.1, "effect": 50})
    row = effect_row(study, method="model")
    assert 0 < row["failed"] < row["replicates"] == 24
    assert row["power"] <= 1 - row["failed"] / 24
    assert study.estimates["replicate"].nunique() == 24


def test_a_simulator_may_fail_in_the_first_replicate():
    def fails_first(random_seed, **options):
        if random_seed == task_seeds(0, 0)[0]:
            raise RuntimeError("no trial")
        return cace.simulate.two_arm(random_seed=random_seed, **options)

    with pytest.warns(cace.DiagnosticsWarning, match="1 of 3 fits failed, the first with Runtime"):
        assert set(run(fails_first, replicates=3)["failed"]) == {1}


def test_an_estimate_without_an_interval_gives_its_reason():
    def one_treated(**options):
        frame = cace.simulate.two_arm(**options)
        return frame.assign(received=frame["received"] * (frame["received"].cumsum() == 1))

    rows = run(one_treated, replicates=2).estimates
    without = rows[rows["estimate"].notna() & rows["lower"].isna()]
    assert len(without) > 0
    assert without["problem"].str.contains("only one participant").all()


def test_a_pooled_effect_keeps_its_row_when_a_trial_shows_fewer_strata():
    def sometimes_all_take_c(random_seed):
        uptake = {"A": 0.8, "B": 0.8, "C": 1 if random_seed == task_seeds(0, 0)[0] else 0.7}
        design = {"effects": {"A": 0, "B": 5, "C": 1}, "uptake": uptake}
        return cace.simulate.multi_arm(400, **design, random_seed=random_seed)

    pair = {"method": "model", "treatment": "B", "reference": "A"}
    truth = [{"treatment": "B", "reference": "A", "value": 5}]
    options = SETTINGS | {"simulator_options": None, "replicates": 2, "workers": 1}
    with pytest.warns(cace.DiagnosticsWarning, match="1 of 2 fits lack an effect"):
        study = cace.study(sometimes_all_take_c, cace.MultiArm, truth=truth, **options)
    pool = effect_row(study, **pair, stratum="complier")
    assert pool[["failed", "power", "truth"]].tolist() == [0, 1, 5]
    kept = effect_row(study, **pair, stratum="A+B+C")
    assert kept["failed"] == 0
    assert np.isnan(kept["truth"])
    assert effect_row(study, **pair, stratum="A+B")["failed"] == 1
    absent = effect_row(study.estimates, **pair, stratum="A+B", replicate=0)
    assert "no such stratum" in absent["problem"]


def test_a_mistake_in_the_set_up_is_raised_at_once():
    with pytest.raises(cace.DataError, match="no column"):
        run(builder_options={"outcome": "z"})
    with pytest.raises(TypeError, match=r"drws.*simulator_options"):
        run(drws=3)
    with pytest.raises(ValueError, match="follow_up is the chance"):
        run(simulator_options={"follow_up": 80})


@pytest.mark.extended
def test_resuming_after_a_kill(serial, tmp_path):
    path = tmp_path / "study.jsonl"
    call = f"replicates=999, workers=1, checkpoint={str(path)!r}, **{SETTINGS}"
    code = f"import cace_pymc as c; c.study(c.simulate.two_arm, c.TwoArm, {call})"
    with subprocess.Popen([sys.executable, "-c", code]) as process:
        while process.poll() is None and (not path.exists() or path.read_text().count("\n") < 5):
            time.sleep(0.02)
        process.kill()
    kept = path.read_text().splitlines()[:5]
    path.write_text("\n".join(kept) + '\n[4, [{"method": "mod')
    calls = []

    def counting(**options):
        calls.append(options)
        return cace.simulate.two_arm(**options)

    assert_frame_equal(run(counting, checkpoint=path).estimates, serial.estimates)
    assert len(calls) == 1 + 20


def test_a_checkpoint_serves_only_its_own_study(tmp_path):
    def reordered(**options):
        frame = cace.simulate.two_arm(**options)
        return frame.assign(x=(frame["x"] > 0).to_numpy()[::-1])

    def in_order(**options):
        frame = cace.simulate.two_arm(**options)
        return frame.assign(x=frame["x"] > 0)

    same = {"checkpoint": tmp_path / "study.jsonl", "replicates": 2}
    same["builder_options"] = {"covariates": ["x"]}
    run(in_order, **same)
    with pytest.raises(ValueError, match="not a checkpoint of this study"):
        run(reordered, **same)
    # So rare a loss leaves the first trial as it was.
    design = SETTINGS["simulator_options"] | {"follow_up": 1 - 1e-9}
    with pytest.raises(ValueError, match="not a checkpoint of this study"):
        run(in_order, **same, simulator_options=design)


def test_a_checkpoint_knows_the_options_bound_to_its_simulator(tmp_path):
    same = {"checkpoint": tmp_path / "study.jsonl", "replicates": 2}
    for _ in range(2):
        run(partial(cace.simulate.two_arm, follow_up=1), **same)
    with pytest.raises(ValueError, match="not a checkpoint of this study"):
        run(partial(cace.simulate.two_arm, follow_up=1 - 1e-9), **same)


def test_resuming_tries_a_failed_replicate_again(tmp_path):
    calls = itertools.count()

    def fails_once(**options):
        if next(calls) == 2:
            raise MemoryError
        return cace.simulate.two_arm(**options)

    same = {"checkpoint": tmp_path / "study.jsonl", "replicates": 3}
    assert effect_row(run(fails_once, **same), method="model")["failed"] == 1
    assert effect_row(run(fails_once, **same), method="model")["failed"] == 0


@pytest.mark.extended
@pytest.mark.filterwarnings("ignore::DeprecationWarning", "ignore::ResourceWarning")
def test_dask_survives_a_lost_worker(serial, tmp_path, fits):
    distributed = pytest.importorskip("distributed")
    marker, here = tmp_path / "died", os.getpid()

    def dies_once(**options):
        if os.getpid() != here and not marker.exists():
            marker.touch()
            os._exit(1)
        return cace.simulate.two_arm(**options)

    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "threads_per_worker": 1}
    with distributed.LocalCluster(n_workers=2, **local) as cluster, cluster.get_client() as client:
        study = run(dies_once, client=client)
        sweep = {"exclusion": [0, 1], "draws": 20, "tune": 20, "progressbar": False}
        remote = cace.sensitivity(fits("TwoArm").model, client=client, **sweep)
    assert marker.exists()
    assert_frame_equal(study.estimates, serial.estimates)
    assert_frame_equal(remote, cace.sensitivity(fits("TwoArm").model, **sweep))
