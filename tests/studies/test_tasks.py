"""A worker's death costs only the task that caused it."""

import os
import time

import pytest

from cace_pymc.studies.tasks import Lost, run_tasks

KILLER = 3


def killer(marker):
    """A task that kills its worker: always, or given a marker file only once."""

    def task(index):
        time.sleep(0.05)
        if index == KILLER and not (marker and marker.exists()):
            if marker:
                marker.touch()
            os._exit(1)
        return index**2

    return task


def lost_among(task, client=None, indices=range(12)):
    options = {"workers": 2, "client": client, "progressbar": False, "description": ""}
    results = list(run_tasks(task, indices, **options))
    assert sorted(index for index, _ in results) == list(indices)
    assert all(isinstance(result, Lost) or result == index**2 for index, result in results)
    return [index for index, result in results if isinstance(result, Lost)]


def test_local_workers(tmp_path):
    assert lost_among(killer(tmp_path / "died")) == []
    assert (tmp_path / "died").exists()
    assert lost_among(killer(None)) == [KILLER]
    # All that is left when a study is resumed.
    assert lost_among(killer(None), indices=[KILLER]) == [KILLER]


@pytest.mark.filterwarnings("ignore::DeprecationWarning", "ignore::ResourceWarning")
def test_dask_workers(tmp_path):
    distributed, dask = pytest.importorskip("distributed"), pytest.importorskip("dask")
    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "threads_per_worker": 1}
    # One death is then enough for Dask to blame every task that the worker held.
    settings = {"distributed.scheduler.allowed-failures": 0}
    # The cluster would otherwise give up on a worker that restarts slowly.
    settings["distributed.deploy.lost-worker-timeout"] = "10 minutes"
    with (
        dask.config.set(settings),
        distributed.LocalCluster(n_workers=2, **local) as cluster,
        cluster.get_client() as client,
    ):
        assert lost_among(killer(tmp_path / "died"), client) == []
        assert (tmp_path / "died").exists()
        assert lost_among(killer(None), client) == [KILLER]
