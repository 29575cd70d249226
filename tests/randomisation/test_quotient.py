"""The interval that inverts the test, against a search over a grid and Fieller's formula."""

import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st

from cace_pymc.randomisation.quotient import Quotient

SEEDS, SIZES = st.integers(0, 10_000), st.floats(-6, 6)


def quotient(a, p, seed, draws=2000, correlation=0.4):
    noise = np.random.default_rng(seed).normal(size=(2, draws))
    noise[0] = correlation * noise[1] + np.sqrt(1 - correlation**2) * noise[0]
    return Quotient(*(np.array([[a], [p]]) + np.pad(noise, ((0, 0), (1, 0)))))


@given(SIZES, SIZES, SEEDS)
def test_the_limits_are_those_of_the_values_that_the_test_accepts(a, p, seed):
    found, grid = quotient(a, p, seed), np.linspace(-20, 20, 4001)
    positive = (found.numerator[1:] - grid[:, None] * found.divisor[1:] > 0).mean(axis=1)
    lower, upper = found.limits(0.95, -20, 20)
    plainly, barely = (grid[abs(positive - 0.5) <= 0.475 + slack] for slack in (-1e-3, 1e-3))
    assume(len(plainly))
    assert barely.min() - 0.01 <= lower <= plainly.min()
    assert plainly.max() <= upper <= barely.max() + 0.01


@pytest.mark.parametrize("p", [3, 5, 20])
def test_normal_draws_give_fiellers_interval(p):
    z2, a = 1.959964**2, 2.0
    roots = np.roots([p**2 - z2, -2 * (a * p - 0.4 * z2), a**2 - z2])
    found = quotient(a, p, 0, 400_000).limits(0.95)
    assert found == pytest.approx(sorted(roots), abs=0.01 * np.ptp(roots))


@given(SIZES, st.floats(-1.5, 1.5), SEEDS)
def test_a_share_that_may_be_zero_leaves_it_unbounded(a, p, seed):
    found = quotient(a, p, seed)
    assert found.is_weak and np.isinf(found.limits(0.95)).all()
    assert np.isfinite(found.draws).all()


@given(SIZES, st.floats(2.5, 8), SEEDS, st.floats(0.01, 100))
def test_probabilities_agree_with_the_limits_and_units_do_not_matter(a, p, seed, unit):
    found = quotient(a, p, seed)
    lower, upper = found.limits(0.9)
    assert lower < found.estimate < upper
    assert [found.above(lower), found.above(upper)] == pytest.approx([0.95, 0.05], abs=0.002)
    assert found.times(-unit).limits(0.9) == pytest.approx((-unit * upper, -unit * lower))


def test_ties_count_half():
    assert Quotient(np.array([0, 0, 0, 1, -1.0]), np.ones(5)).above(0) == 0.5
