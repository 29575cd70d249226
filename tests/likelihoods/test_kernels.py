"""The fused log posterior against the PyMC model that defines it, in value and gradient."""

import numpy as np
import pytest
import trials
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats
from trials import fused, model_of

import cace_pymc as cace
from cace_pymc import _compat


def two_arm(family="normal", clusters=None, **options):
    frame = trials.two_arm_frame(family, clusters=clusters)
    return model_of(cace.TwoArm, frame, covariates=["x"], **options)


def shared_strata():
    frame = trials.two_arm_frame("poisson", clusters=16)
    frame["received"] = 1.0 * (frame["arm"].eq("treatment") & (frame["cluster"] % 3 > 0))
    return model_of(cace.TwoArm, frame, covariates=["x"])


def perfect_compliance():
    return model_of(cace.TwoArm, cace.simulate.two_arm(30, complier_share=1, random_seed=1))


MODELS = {
    "normal": lambda: two_arm(effect_by="kind", exclusion=False, missing="latent"),
    "student": lambda: two_arm("student", variance="by_stratum", clusters=8, exclusion=0.4),
    "bernoulli": lambda: two_arm("bernoulli", priors="paper"),
    "negative binomial": lambda: two_arm("negative_binomial", exclusion="equal"),
    "modifiers": lambda: two_arm(
        "poisson", clusters=8, modifiers="x + I(x**2)", exclusion={"never-taker": "Cauchy(0, 1)"}
    ),
    "shaped: modifiers": lambda: trials.shaped_model("flexible, modifiers")[1],
    "longitudinal, modifiers": lambda: model_of(
        cace.Longitudinal, trials.longitudinal_frame(), modifiers="x", exclusion={"never-taker": 1}
    ),
    "shared strata": shared_strata,
    "perfect compliance": perfect_compliance,
    "multi-arm": lambda: model_of(cace.MultiArm, cace.simulate.multi_arm(60, random_seed=1)),
    "longitudinal": lambda: model_of(
        cace.Longitudinal,
        trials.longitudinal_frame(),
        priors="paper",
        wishart_scale=np.eye(3) + 0.4,
    ),
    "visits clock": lambda: model_of(
        cace.Switching, trials.switching_frame(), covariates=["x"], informative_delay=False
    ),
    **{
        f"general: {name}": lambda name=name: trials.general_model(name)[1]
        for name in ("late starts", "binary, late starts")
    },
    **{
        f"shaped: {name}": lambda name=name: trials.shaped_model(name)[1]
        for name in ("flexible", "ordinal", "survival", "proportional")
    },
    "shaped: three arms": lambda: model_of(
        cace.MultiArm, cace.simulate.multi_arm(90, family="ordinal", random_seed=1)
    ),
    "exposure": lambda: model_of(
        cace.TwoArm, trials.two_arm_frame("poisson").assign(t=np.arange(1, 81) / 40), exposure="t"
    ),
    **{f"varied: {name}": lambda name=name: trials.varied_model(name)[1] for name in trials.VARIED},
    "days clock": lambda: model_of(cace.Switching, trials.switching_frame(clock="days")),
    "markov": lambda: model_of(cace.Markov, trials.markov_frame(visits=4), covariates=["female"]),
    "markov, paper": lambda: model_of(
        cace.Markov, trials.markov_frame(), priors="paper", exclusion=True
    ),
    "heavy-tailed priors": lambda: two_arm(
        "student",
        missing="latent",
        clusters=8,
        priors={
            "intercept": "StudentT(4, [0, 1, 2], 2)",
            "effect": "Cauchy(0.5, 2)",
            "sigma": "HalfStudentT(3, 2)",
            "nu": "Exponential(0.1)",
            "cluster_sd": "HalfCauchy(0.7)",
            "response": "LogitNormal(1, 2)",
            "share": "Dirichlet([2, 3, 0.5])",
        },
    ),
}


@pytest.mark.smoke
@pytest.mark.parametrize("name", MODELS)
def test_value_and_gradient_equal_the_pymc_model(name):
    model = MODELS[name]()
    likelihood, pymc_model = model._analysis.likelihood, model.build()
    layout = likelihood.layout
    import pytensor
    import pytensor.tensor as pt

    # One graph, taken as it is written: each of PyMC's own calls would build and rewrite it anew.
    terms = [term.sum() for term in pymc_model.logp(sum=False)]
    priors, inputs = len(pymc_model.free_RVs), pymc_model.value_vars
    slopes = pt.concatenate([own.ravel() for own in pytensor.grad(sum(terms), inputs)])
    outputs = [sum(terms), slopes, sum(terms[priors:])]
    define = pytensor.function(inputs, outputs, mode=pytensor.compile.Mode("py", None))
    offsets = []
    for position in np.random.default_rng(0).uniform(-1.5, 1.5, (3, layout.size)):
        point = {f"{k}_standardised__": v for k, v in layout.split(position).items()}
        with np.errstate(all="ignore"):
            expected, expected_gradient, log_likelihood = define(**point)
        status, value, gradient = fused(likelihood, position)
        assert status == 0
        assert_allclose(gradient, expected_gradient, rtol=1e-7, atol=1e-7)
        theta = layout.start + layout.unit * position
        assert_allclose(likelihood.value_and_gradient(theta)[0], log_likelihood, rtol=1e-9)
        offsets.append(value - expected)
    assert_allclose(offsets, offsets[0], atol=1e-6)


@pytest.mark.parametrize(
    "name",
    [
        "student",
        "negative binomial",
        "visits clock",
        "general: binary, late starts",
        "markov",
        "shaped: flexible",
        "shaped: survival",
    ],
)
def test_an_impossible_point_is_a_divergence_and_never_a_finite_wrong_value(name):
    likelihood = MODELS[name]()._analysis.likelihood

    @given(st.integers(0, 1000), st.sampled_from([1, 30, 1e3, 1e200]))
    def check(seed, reach):
        position = reach * np.random.default_rng(seed).normal(size=likelihood.layout.size)
        status, value, gradient = fused(likelihood, position)
        assert (status == 0) == bool(np.isfinite(value) and np.isfinite(gradient).all())
        assert status >= 0

    check()


@pytest.mark.parametrize("log_shape", [2, 6.9, 6.91, 12, 20, 31, 45, 300])
@pytest.mark.parametrize("family", ["negative_binomial", "student"])
def test_a_huge_shape_is_exact(family, log_shape):
    """Against sums that cannot cancel. With perfect compliance there is no mixture."""
    frame = cace.simulate.two_arm(30, family="poisson", complier_share=1, random_seed=1)
    likelihood = model_of(cace.TwoArm, frame, family=family)._analysis.likelihood
    layout, y, name = likelihood.layout, frame["y"].to_numpy(), likelihood.family.shapes[0].name
    theta = np.zeros(layout.size)

    def exact(log_shape):
        a = np.exp(log_shape)
        if family == "student":
            return stats.t.logpdf(y, a).sum()
        rising = sum(np.log1p(np.arange(count) / a).sum() for count in y)
        return rising + (stats.poisson.logpmf(y, 1) + 1 - (y + a) * np.log1p(1 / a)).sum()

    theta[layout.slices[name]] = log_shape
    value, gradient = likelihood.value_and_gradient(theta)
    assert value == pytest.approx(exact(log_shape), abs=1e-8)
    slope = (exact(log_shape + 1e-3) - exact(log_shape - 1e-3)) / 2e-3
    assert gradient[layout.slices[name]] == pytest.approx(slope, rel=1e-5, abs=1e-6)
    _compat.arviz()
    import pytensor.tensor as pt

    graph = likelihood.total_logp(
        {k: pt.constant(v, dtype="float64") for k, v in layout.split(theta).items()}
    )
    assert graph.eval(mode="FAST_COMPILE") == pytest.approx(exact(log_shape), abs=1e-8)
