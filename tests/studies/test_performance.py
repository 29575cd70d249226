import numpy as np
import pytest

from cace_pymc.studies.performance import KEYS, performance


def test_the_medians_error_holds_for_heavy_tailed_estimates():
    estimates = np.random.default_rng(0).standard_cauchy(2000)
    shared = dict.fromkeys(KEYS) | {"method": "Wald", "truth": 0, "converged": None}
    rows = [shared | dict.fromkeys(("estimate", "median", "lower", "upper"), v) for v in estimates]
    # A Cauchy sample's median has a standard error of pi / (2 sqrt(n)).
    expected = np.pi / 2 / np.sqrt(len(rows))
    assert performance(rows, len(rows))["median_mcse"][0] == pytest.approx(expected, rel=0.3)
