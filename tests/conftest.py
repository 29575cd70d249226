import gc
import os
import sys
from pathlib import Path

import matplotlib
import pytest
from hypothesis import settings

matplotlib.use("Agg")
settings.register_profile("seeded", derandomize=True, max_examples=25, deadline=None, database=None)
settings.load_profile("seeded")

REFERENCE = Path(__file__).resolve().parents[2] / "shared" / "reference"


def pytest_configure():
    # Workers inherit this. Their BLAS threads would otherwise spin on each other's cores.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # Graphs, figures and compilers make many small objects, and each collection walks them all.
    gc.set_threshold(100_000)


@pytest.fixture(scope="session", autouse=True)
def c_code_only_for_sampling():
    """Compiling each op takes far longer than interpreting a graph at a few points."""
    from cace_pymc import _compat

    _compat.arviz()
    import pymc
    from pytensor import config

    with_compiler = config.change_flags(cxx=config.cxx)
    with config.change_flags(cxx="", traceback__limit=0), pytest.MonkeyPatch.context() as patch:
        patch.setattr(pymc, "sample", with_compiler(pymc.sample))
        yield


@pytest.fixture(scope="session")
def reference():
    """The path of a real data set that is not ours to ship. Tests skip only if all are absent."""

    def locate(name):
        if not REFERENCE.is_dir():
            pytest.skip(f"{name} is not available")
        if not (REFERENCE / name).exists():
            pytest.fail(f"{REFERENCE} is there, but lacks {name}.")
        return REFERENCE / name

    return locate


@pytest.fixture(scope="session")
def fits():
    """One short fit of each builder, shared by the tests of the results layer: name -> case."""
    from functools import cache

    import trials

    return cache(trials.fitted_case)


@pytest.fixture(
    params=[
        "TwoArm",
        "MultiArm",
        "Longitudinal",
        "Switching",
        "Markov",
        "Dose",
        "HeadToHead",
        "Survivors",
    ]
)
def case(request, fits):
    return fits(request.param)


@pytest.fixture(autouse=True)
def no_figure_outlives_its_test():
    yield
    if pyplot := sys.modules.get("matplotlib.pyplot"):
        pyplot.close("all")
