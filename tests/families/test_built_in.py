"""What must hold of every family in the registry."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from trials import assert_recovers, model_of, quick_fit, somewhere

import cace_pymc as cace
from cace_pymc import _compat
from cace_pymc.families import NAMES, family_named

pytestmark = pytest.mark.parametrize(
    "name", [name for name in NAMES if not family_named(name).has_profile]
)


def test_draws_mean_density_and_cdf_describe_one_distribution(name):
    family, rng = family_named(name), np.random.default_rng(1)
    p, mu = {"sigma": 1.3, **family.typical}, np.full(20_000, family.link.mean(0.4))
    y = family.draw(rng, mu, p)
    assert abs(y.mean() - mu[0]) < 4 * y.std() / np.sqrt(len(y))
    assert not family.support.excludes(y).any()
    assert stats.kstest(family.normal_scores(y, mu, p, rng), "norm").pvalue > 0.001

    _compat.arviz()
    import pytensor.tensor as pt

    y, mu, step = y[:20], mu[:20], 1 if family.support.is_discrete else 1e-6
    below = np.where(family.support.excludes(y - step), 0, family.cdf(y - step, mu, p))
    linked = {shape.name: np.array(shape.start, dtype=float) for shape in family.shapes}
    linked = {k: pt.constant(v) for k, v in (linked | {"sigma": np.log(1.3)}).items()}
    density = pt.exp(family.logp(y, pt.constant(0.4), linked)).eval(mode="FAST_COMPILE")
    assert_allclose(density, (family.cdf(y, mu, p) - below) / step, rtol=1e-4)


def test_the_block_function_equals_the_graph(name):
    frame = cace.simulate.two_arm(600, family=name, always_taker_share=0.1, random_seed=1)
    likelihood, theta, _ = somewhere(model_of(cace.TwoArm, frame, family=name, covariates=["x"]))
    _compat.arviz()
    import pytensor
    import pytensor.tensor as pt

    p = {k: pt.tensor(shape=v.shape) for k, v in likelihood.layout.split(theta).items()}
    total = likelihood.total_logp(p)
    outputs = [total, *pytensor.grad(total, list(p.values()))]
    define = pytensor.function(list(p.values()), outputs, mode="FAST_COMPILE")
    value, *gradient = define(*likelihood.layout.split(theta).values())
    found = likelihood.value_and_gradient(theta)
    assert_allclose(found[0], value, rtol=1e-12)
    assert_allclose(found[1], np.concatenate(list(map(np.ravel, gradient))), rtol=1e-10, atol=1e-10)


@pytest.mark.filterwarnings("ignore::cace_pymc.DiagnosticsWarning")
def test_it_is_simulated_fitted_checked_and_saved(name, tmp_path):
    frame = cace.simulate.two_arm(600, family=name, follow_up=0.9, random_seed=1)
    fit = quick_fit(model_of(cace.TwoArm, frame, family=name))
    assert_recovers(fit, frame)
    fit.save(tmp_path / "fit.nc")
    checks = cace.load(tmp_path / "fit.nc").checks(draws=100)
    assert (
        checks.equals(fit.checks(draws=100)) and checks["p_value"].between(0.01, 0.99).mean() > 0.7
    )
