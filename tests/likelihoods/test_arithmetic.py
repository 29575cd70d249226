"""The kernels' own exp and log, against the C library's."""

import numba
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import expit, ndtr

from cace_pymc.likelihoods.arithmetic import exp, log, normal_tails, softplus

pytestmark = pytest.mark.smoke


@numba.njit(fastmath={"contract", "reassoc"})
def at(x):
    out = np.empty((4, len(x)))
    for i in range(len(x)):
        out[0, i], out[1, i] = exp(x[i]), log(abs(x[i]))
        out[2, i], out[3, i] = softplus(x[i])
    return out


@given(st.integers(0, 1000), st.sampled_from([1e-300, 1e-9, 1.0, 3.0, 40.0, 708.0]))
def test_they_are_good_to_the_last_few_digits(seed, reach):
    x = reach * np.random.default_rng(seed).uniform(-1, 1, 1001)
    assert_allclose(at(x), [np.exp(x), np.log(abs(x)), np.logaddexp(0, x), expit(x)], rtol=2e-15)


def test_limits_and_nan():
    x = np.array([-np.inf, -1e300, -800, 800, 1e300, np.inf, np.nan])
    assert_array_equal(at(x)[0], [0, 0, 0, np.inf, np.inf, np.inf, np.nan])
    assert_array_equal(at(x)[2], np.maximum(x, 0))
    assert np.isnan(at(x)[:, -1]).all()


def test_normal_tails():
    x = np.linspace(-37, 37, 2001)
    tails = numba.njit(lambda x: [normal_tails(one)[:2] for one in x])(x)
    assert_allclose(tails, np.column_stack([ndtr(x), ndtr(-x)]), rtol=1e-12)
