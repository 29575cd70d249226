"""PyMC's own tools on `model.build()`."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from trials import effect_row, model_of, quick_fit, varied

import cace_pymc as cace
from cace_pymc import _compat

pytestmark = [
    pytest.mark.smoke,
    pytest.mark.filterwarnings("ignore::cace_pymc.DiagnosticsWarning"),
    # PyMC 6 runs our NumPy random draws from numba, and says so.
    pytest.mark.filterwarnings("ignore:Numba will use object mode"),
]


def interpreted():
    """Skips compiling. A new dict each time, since PyMC 5 adds to the one it is given."""
    return {"compile_kwargs": {"mode": "FAST_COMPILE"}}


@pytest.fixture(scope="module")
def pm():
    _compat.arviz()
    import pymc

    return pymc


@pytest.fixture(scope="module")
def small():
    return model_of(cace.TwoArm, cace.simulate.two_arm(150, follow_up=0.9, random_seed=1))


def _assert_same_effect(one, other):
    a, b = effect_row(one.effects(robust=False)), effect_row(other.effects(robust=False))
    assert abs(a["mean"] - b["mean"]) < 4 * np.hypot(a["mcse"], b["mcse"])


@pytest.mark.extended
def test_sample_predict_and_results(pm, small):
    with small.build():
        idata = pm.sample(400, tune=300, chains=2, cores=1, random_seed=1, progressbar=False)
        pm.sample_posterior_predictive(idata, extend_inferencedata=True, progressbar=False)
        pm.compute_log_likelihood(idata, progressbar=False)
    fit = small.results(idata)
    _assert_same_effect(fit, quick_fit(small, draws=1000))
    assert "estimand" not in idata.posterior
    assert fit.idata.log_likelihood["observed"].shape == (2, 400, 150)
    assert fit.diagnostics().table.set_index("check").loc["divergences", "status"] != "not run"
    assert {"observed", "outcome"} <= set(fit.posterior_predictive(10).posterior_predictive)

    other = model_of(cace.TwoArm, cace.simulate.two_arm(150, follow_up=0.9, random_seed=2))
    with pytest.raises(cace.DataError, match="other data"):
        other.results(idata)
    with pytest.raises(ValueError, match="offer_effect"):
        varied(small, exclusion=False).results(idata)
    assert fit.identification()["view"].eq("randomisation-based").all()
    for options in ({"exclusion": 0.01}, {"priors": {"effect": "Normal(0, 1)"}}):
        with pytest.raises(cace.DataError, match="other options"):
            varied(small, **options).results(idata)
    assert (
        varied(small, robust=False).results(idata).identification()["view"].eq("model-based").all()
    )


def without_signature(fit):
    """As the first release's build() gave them."""
    groups = _compat.groups_of(fit.idata)
    return _compat.make_idata({name: groups[name] for name in ("posterior", "sample_stats")})


@pytest.mark.parametrize(
    "options", [{"exclusion": 2.5}, {"family": "student"}, {"covariates": ["x"]}]
)
def test_draws_with_no_signature_are_judged_by_their_density(small, options):
    other = varied(small, **options)
    draws = without_signature(quick_fit(other))
    assert len(other.results(draws).effects()) >= 2
    with pytest.raises(cace.DataError, match="same options"):
        small.results(draws)


def test_a_changed_prior_with_no_signature_is_accepted_aloud(small):
    fit = quick_fit(varied(small, priors={"effect": "Normal(0, 0.3)"}))
    with pytest.warns(cace.DataWarning, match="changed priors"):
        again = small.results(without_signature(fit))
    assert_allclose(again.effects()["mean"], fit.effects()["mean"])


def test_an_added_term_is_noticed_and_reported(small):
    groups = _compat.groups_of(quick_fit(small).idata)
    groups["sample_stats"]["lp"] += groups["posterior"]["effect"] ** 2
    fit = small.results(_compat.make_idata(groups))
    assert fit.identification()["view"].eq("model-based").all()


@pytest.mark.extended
def test_pymcs_own_sampler_on_request(small):
    fit = quick_fit(small, sampler="pymc", draws=400)
    _assert_same_effect(fit, quick_fit(small, draws=1000))


def test_every_builder_predicts_and_scores_in_pymc(pm, case):
    likelihood = case.model._analysis.likelihood
    posterior = _compat.groups_of(case.fit.idata)["posterior"].isel(draw=slice(3))
    idata = _compat.make_idata({"posterior": posterior})
    with case.model.build():
        prior = pm.sample_prior_predictive(3, random_seed=1, **interpreted())
        drawn = pm.sample_posterior_predictive(idata, progressbar=False, **interpreted())
        pm.compute_log_likelihood(idata, progressbar=False, **interpreted())
    assert np.isfinite(prior.prior_predictive["observed"]).all()
    assert drawn.posterior_predictive["observed"].std("draw").sum() > 0
    expected = likelihood.detail(case.fit._theta[1, 2])[likelihood.row_of_entry, 0]
    assert_allclose(idata.log_likelihood["observed"][1, 2], expected, atol=1e-8)


def test_a_parameter_can_be_replaced(pm, small):
    def hierarchical(name, dims):
        return pm.Normal(name, pm.Normal("grand_mean"), 1, dims=dims)

    model = small.build(intercept=hierarchical, effect=lambda name, dims: 0.25)
    assert [v.name for v in model.free_RVs] == ["grand_mean", "intercept", "share", "sigma"]
    assert model["effect"].eval(mode="FAST_COMPILE") == 0.25
    with pytest.raises(ValueError, match="Did you mean 'effect'"):
        small.build(efect=hierarchical)


def test_a_replacement_means_what_it_returns(pm, small):
    model = small.build(effect=lambda name, dims: -pm.HalfNormal(name, 10))
    assert (pm.draw(model["effect"], 20, random_seed=1, mode="FAST_COMPILE") < 0).all()
    with pytest.raises(ValueError, match="returns something else"):
        small.build(effect=lambda name, dims: -pm.HalfNormal("effect", 10))


@pytest.mark.parametrize("shape", [(), (1,), (3,), (2, 2)])
def test_a_replacement_of_the_wrong_shape(pm, small, shape):
    with pytest.raises(ValueError, match=r"must have shape \(2,\)"):
        small.build(intercept=lambda name, dims: pm.Normal(name, shape=shape))


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("sampler", ["numpyro", "blackjax"])
def test_the_jax_samplers(case, sampler):
    pytest.importorskip(sampler)
    ours, theirs = (
        fit.effects(robust=False) for fit in (case.fit, quick_fit(case.model, sampler=sampler))
    )
    assert (abs(ours["mean"] - theirs["mean"]) < 4 * np.hypot(ours["mcse"], theirs["mcse"])).all()
