import subprocess
import sys

import pytest

from cace_pymc import DataError


@pytest.mark.parametrize(
    "formula",
    [
        "I(age + open('{path}', 'w').write('x'))",
        "np.save('{path}', age)",
        "age.to_csv('{path}')",
        "np.lib.npyio.savetxt('{path}', age)",
        "I(age + __import__('os').mkdir('{path}'))",
        "I(age + len('`') + open('{path}', 'w').write('`'))",
        "I([age for age in age])",
        "I((lambda: age)())",
        "I(np.log.__self__)",
    ],
)
def test_a_formula_runs_nothing_else(frame, read, tmp_path, formula):
    with pytest.raises(DataError, match="formula"):
        read(frame, covariates=formula.format(path=(tmp_path / "made").as_posix()))
    assert list(tmp_path.iterdir()) == []


def test_mathematics_and_transforms_are_allowed(frame, read):
    formula = (
        "np.log(age) + I(abs(age - 40) ** 2) + np.where(age > 50, 1, 0) + C(centre, contr.sum)"
    )
    assert len(read(frame, covariates=formula).covariate_names) == 5


@pytest.mark.skipif(sys.platform != "linux", reason="needs a limit on address space")
def test_huge_formulas_are_refused_within_a_memory_cap():
    code = """
import resource, formulaic, numpy as np, cace_pymc as cace
frame, rng = cace.simulate.two_arm(20_000, random_seed=1), np.random.default_rng(0)
for k in range(30):
    frame[f"g{k}"] = "site " + rng.integers(200, size=len(frame)).astype(str).astype(object)
used = 4096 * int(open("/proc/self/statm").read().split()[0])
resource.setrlimit(resource.RLIMIT_AS, (used + 2**29,) * 2)
many = [f"g{k}" for k in range(30)]
for covariates in (
    "C(g0) * C(g1)", "bs(x, df=50000)", "poly(x, 10**6)", "C(np.round(x, 9))", "I(x + 9**9**9)",
    "*".join(many), f"({'+'.join(many)})**9", "bs(x, df=400):bs(x**2, df=400)", many,
):
    try:
        cace.TwoArm(frame, **frame.attrs["columns"], covariates=covariates)
    except cace.DataError as error:
        assert "limit is 500" in str(error) or "may hold only" in str(error), error
    else:
        raise SystemExit(covariates)
"""
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
