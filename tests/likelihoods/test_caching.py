"""A toy kernel, compiled as the real ones are, in a copy of the package that can be edited."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from trials import fused, model_of, quick_fit

import cace_pymc as cace

pytestmark = pytest.mark.smoke
TOY = """
from cace_pymc.likelihoods.abi import TOY_VALUE, likelihood_kernel

@likelihood_kernel()
def kernel(theta, grad, table, wants_detail, detail):
    return TOY_VALUE

print(kernel.ctypes(None, None, None, 0, None), kernel.cache_hits)
"""
BLOCKS = """
import ctypes, sys
import numpy as np
from cace_pymc.families import family_named
from cace_pymc.likelihoods.strata.blocks import compiled_block

for name in sys.argv[1:]:
    arrays = np.ones(1), np.zeros(1), np.zeros(4), np.array([1.0, 1.0, 0.0])
    pointers = (array.ctypes.data_as(ctypes.POINTER(ctypes.c_double)) for array in arrays)
    compiled_block(family_named(name).block).ctypes(*pointers, 1)
    print(arrays[2][0])
"""


def test_families_that_were_cached_by_different_processes_stay_apart(tmp_path):
    def densities(*names):
        environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
        command = [sys.executable, "-c", BLOCKS, *names]
        return subprocess.check_output(command, env=environment, text=True).split()

    alone = densities("student") + densities("gamma")
    assert densities("student", "gamma") == alone and alone[0] != alone[1]


@pytest.fixture
def run_toy(tmp_path):
    ignored = shutil.ignore_patterns("__pycache__")
    shutil.copytree(Path(cace.__file__).parent, tmp_path / "cace_pymc", ignore=ignored)
    (tmp_path / "toy.py").write_text(TOY)
    abi = tmp_path / "cace_pymc" / "likelihoods" / "abi.py"
    source = abi.read_text()

    def run(value, **environment):
        abi.write_text(f"{source}\nTOY_VALUE = {value}\n")
        environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")} | environment
        command = [sys.executable, "-B", "toy.py"]
        return subprocess.check_output(command, cwd=tmp_path, env=environment, text=True).split()

    return run


def test_a_change_to_the_abi_is_not_served_from_the_cache(run_toy):
    assert [run_toy(value) for value in (1.0, 1.0, 2.0)] == [
        ["1.0", "0"],
        ["1.0", "1"],
        ["2.0", "0"],
    ]


def test_with_nowhere_to_write_a_kernel_is_compiled_in_memory(run_toy, tmp_path):
    # A file where each folder should be stops even root.
    blocked = tmp_path / "cace_pymc" / "likelihoods" / "__pycache__"
    blocked.write_text("")
    places = dict.fromkeys(("NUMBA_CACHE_DIR", "XDG_CACHE_HOME", "HOME"), str(blocked / "inside"))
    assert run_toy(3.0, **places) == ["3.0", "0"]


def test_an_exception_in_a_kernel_is_a_failure(monkeypatch):
    model = model_of(cace.TwoArm, cace.simulate.two_arm(50, random_seed=1))
    likelihood = model._analysis.likelihood
    # The kernel cannot allocate an array of negative length.
    broken = likelihood.kernel_data() | {"largest_block": -1000}
    monkeypatch.setattr(likelihood, "kernel_data", lambda: broken)
    with pytest.raises(RuntimeError, match="compiled likelihood failed"):
        likelihood.value_and_gradient(likelihood.layout.start)
    assert fused(likelihood, np.zeros(likelihood.layout.size))[0] < 0
    with pytest.raises(RuntimeError):
        quick_fit(model)
