from functools import wraps

import numpy as np
import pytest
from trials import model_of

import cace_pymc as cace
from cace_pymc import _compat
from cace_pymc.sampling import nuts

pytestmark = pytest.mark.smoke


@pytest.fixture(scope="module")
def model():
    return model_of(cace.TwoArm, cace.simulate.two_arm(80, random_seed=0))


@pytest.fixture
def nutpie():
    _compat.arviz()
    import nutpie

    return nutpie


@pytest.mark.parametrize("chains", [1, 3])
def test_draws_are_those_of_nutpies_own_conversion(model, nutpie, monkeypatch, chains):
    start, theirs = nutpie.sample, {}

    # The signature tells which keyword this version takes for its mass matrix.
    @wraps(start)
    def sample_twice(compiled, **options):
        converted = start(compiled, **options | {"return_raw_trace": False}).wait()
        theirs.update(_compat.groups_of(converted))
        return start(compiled, **options)

    monkeypatch.setattr(nutpie, "sample", sample_twice)
    settings = model._specification.settings(
        draws=30, tune=47, chains=chains, random_seed=5, progressbar=False
    )
    theta, statistics = nuts.sample(model._analysis.likelihood, settings)

    assert theta.shape[:2] == (chains, 30)
    np.testing.assert_array_equal(theta, theirs["posterior"]["theta"], strict=True)
    for name, ours in nuts._STATISTICS.items():
        np.testing.assert_array_equal(statistics[ours], theirs["sample_stats"][name], strict=True)


@pytest.mark.parametrize("shortfall", [{"draws": 29}, {"chains": 1}])
def test_an_incomplete_trace_is_refused(model, nutpie, monkeypatch, shortfall):
    start = nutpie.sample

    @wraps(start)
    def fall_short(compiled, **options):
        return start(compiled, **options | shortfall)

    monkeypatch.setattr(nutpie, "sample", fall_short)
    with pytest.raises(RuntimeError, match="did not return every draw"):
        model.fit(draws=30, tune=30, chains=2, progressbar=False)
