"""A damaged cache is rebuilt, and a fit survives the loss of its fast route."""

import importlib.util
import sys

import numba
import pytest
from trials import effect_row, model_of, quick_fit

import cace_pymc as cace
from cace_pymc.likelihoods import compiled
from cace_pymc.sampling import nuts

MODULE = """
from numba import types
from cace_pymc.likelihoods.caching import c_function, cached_jit

@cached_jit
def double(x):
    return 2 * x

@c_function(types.float64(*[types.float64] * 5), -1.0)
def total(a, b, c, d, e):
    return a + b + c + d + e
"""


@pytest.fixture
def run(tmp_path, monkeypatch):
    """Imports the module afresh, as a new process would, and says whether its cache served."""
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path / "cache"))
    (tmp_path / "toy.py").write_text(MODULE, "utf-8")

    def imported():
        spec = importlib.util.spec_from_file_location("toy", tmp_path / "toy.py")
        monkeypatch.setitem(sys.modules, "toy", toy := importlib.util.module_from_spec(spec))
        with numba.core.event.install_recorder("numba:run_pass") as passes:
            spec.loader.exec_module(toy)
            assert (toy.double(2.0), toy.total.ctypes(1, 2, 3, 4, 5)) == (4, 15)
        return not passes.buffer

    return imported


@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
@pytest.mark.parametrize("content", [b"", b"\x80\x04nonsense"])
def test_a_damaged_cache_is_rebuilt(run, tmp_path, suffix, content):
    assert not run()
    for path in tmp_path.rglob(f"*.{suffix}"):
        path.write_bytes(content)
    assert not run()
    assert run()


def test_a_cache_whose_path_is_too_long_is_not_needed(run, monkeypatch):
    def too_long(*arguments):
        raise FileNotFoundError(206, "The filename or extension is too long")

    monkeypatch.setattr("numba.core.caching.IndexDataCacheFile._open_for_write", too_long)
    assert not run() and not run()


@pytest.mark.extended
@pytest.mark.parametrize("broken", ["nutpie", "kernel"])
def test_without_the_fast_route_the_graph_is_sampled(broken, monkeypatch, tmp_path):
    def fails(*arguments):
        raise AttributeError("gone in this version\nStack backtrace:\n 0: <unknown>")

    frame = cace.simulate.two_arm(200, family="bernoulli", random_seed=1)
    expected = effect_row(quick_fit(model_of(cace.TwoArm, frame)).effects(robust=False))
    module, name = (nuts, "_as_nutpie_model") if broken == "nutpie" else (compiled, "import_module")
    monkeypatch.setattr(module, name, fails)
    with pytest.warns(RuntimeWarning, match=r"gone in this version\)\. The PyMC model is sampled"):
        fit = quick_fit(model_of(cace.TwoArm, frame, robust=False))
    found = effect_row(fit.effects())
    assert found[["mean", "sd"]].tolist() == pytest.approx(
        expected[["mean", "sd"]].tolist(), abs=0.35 * expected["sd"]
    )
    fit.report(tmp_path / "table.md")
    assert fit._record.run["sampler"] == "pymc"
