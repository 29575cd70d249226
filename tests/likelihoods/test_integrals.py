"""Likelihoods with their latents integrated out, against sums over the unintegrated kernels."""

import itertools
from functools import cache

import numpy as np
import pytest
import trials
from numpy.testing import assert_allclose
from scipy.special import logsumexp
from trials import model_of, quick_fit, somewhere

import cace_pymc as cace
from cace_pymc import _compat
from cace_pymc.likelihoods.base import as_matrix
from cace_pymc.likelihoods.strata import integral, model
from cace_pymc.sampling import integrated

NODES = np.linspace(-7, 7, 57)
LOG_WEIGHTS = -(NODES**2) / 2 - logsumexp(-(NODES**2) / 2)


def households(family="normal", as_one=False, **options):
    frame = trials.two_arm_frame(family)
    frame["home"] = np.random.default_rng(1).integers(35, size=len(frame))
    if as_one:
        frame["home"] = frame["arm"] + (frame["home"] % 12).astype(str)
        frame["received"] = 1.0 * (frame["arm"].eq("treatment") & frame["home"].str[-1].gt("3"))
    return model_of(cace.TwoArm, frame, cluster="home", **options)


MODELS = {
    "normal": lambda: households(covariates=["x"], effect_by="kind", missing="latent"),
    "binary": lambda: households("bernoulli"),
    "student": lambda: households("student", variance="by_stratum", exclusion=False),
    "as one": lambda: households("negative_binomial", as_one=True, covariates=["x"]),
    "flexible": lambda: households("flexible", covariates=["x"], effect_by="kind"),
    "competing": lambda: households("competing_risks", covariates=["x"], missing="latent"),
    "markov": lambda: model_of(cace.Markov, trials.markov_frame(), covariates=["female"], rho=0.3),
    "markov, paper": lambda: model_of(
        cace.Markov, trials.markov_frame(), priors="paper", exclusion=True
    ),
}


@pytest.fixture(params=MODELS)
def point(request, monkeypatch):
    monkeypatch.setattr(integral, "_FEWEST_CLUSTERS", 2)
    monkeypatch.setattr(integral, "_MOST_WAYS_A_PERSON", 10_000)
    likelihood, theta, _ = somewhere(MODELS[request.param]())
    finest, p = likelihood.integrals()[-1], likelihood.layout.split(theta)
    return likelihood, theta, finest, np.concatenate([p[k].ravel() for k in finest.layout.slices])


def on_a_grid(likelihood, theta):
    """Each unit's log-likelihood (node, node, unit), and which unit and axis each latent is."""
    layout, trial = likelihood.layout, likelihood.trial
    if "u" in layout.slices:
        latents = {"u": np.nonzero(likelihood.u_of >= 0)}
    else:
        names = [n for n in ("cluster_z", "compliance_cluster_z") if n in layout.slices]
        everyone = np.arange(len(trial.clusters))
        latents = {name: (everyone, 0 * everyone + k) for k, name in enumerate(names)}
    theta, values = theta.copy(), []
    for pair in itertools.product(NODES, repeat=2):
        for name, (_, axis) in latents.items():
            theta[layout.slices[name]] = np.array(pair)[axis]
        if getattr(likelihood, "shared_strata", False):
            values.append(
                values[-1] if pair[1] > NODES[0] else cluster_by_cluster(likelihood, theta)
            )
        else:
            values.append(np.bincount(unit_of(trial), trials.by_entry(likelihood, theta)))
    values = np.reshape(values, (len(NODES), len(NODES), -1))
    return values + (LOG_WEIGHTS[:, None] + LOG_WEIGHTS)[..., None], latents


def unit_of(trial):
    return np.arange(len(trial.arm)) if trial.cluster is None else trial.cluster


def cluster_by_cluster(likelihood, theta):
    """Members of one stratum have no likelihood of their own, so use the graph's equal parts."""
    return np.bincount(likelihood.trial.cluster, graph_of(likelihood)(theta))


@cache
def graph_of(likelihood):
    _compat.arviz()
    import pytensor
    import pytensor.tensor as pt

    p = {k: pt.tensor(shape=v.free_shape) for k, v in likelihood.layout.parameters.items()}
    parts = likelihood.graph.logp(likelihood, as_matrix(likelihood.observed), p)
    define = pytensor.function(list(p.values()), parts, mode="FAST_COMPILE")
    return lambda theta: define(*likelihood.layout.split(theta).values())


def test_value_and_draws_equal_a_sum_over_the_kernel(point):
    likelihood, theta, finest, own = point
    joint, latents = on_a_grid(likelihood, theta)
    totals = logsumexp(joint, axis=(0, 1))
    assert finest.value_and_gradient(own)[0] == pytest.approx(totals.sum(), abs=1e-6)

    rng, posterior = np.random.default_rng(1), np.exp(joint - totals)
    drawn = [finest.draw_latents(own, rng) for _ in range(2000)]
    margins = np.stack([posterior.sum(axis=1), posterior.sum(axis=0)])
    for name, (unit, axis) in latents.items():
        values = np.array([draw[name] for draw in drawn])
        assert len(np.unique(values[:, 0])) == len(values)
        for power in (values, values**2):
            expected = margins[axis, :, unit] @ (NODES if power is values else NODES**2)
            assert abs((power.mean(axis=0) - expected) / power.std(axis=0)).max() < 4 / 2000**0.5


def test_the_gradient_equals_finite_differences(point):
    *_, finest, own = point
    value, steps = finest.value_and_gradient, 1e-5 * np.eye(len(own))
    slopes = [(value(own + step)[0] - value(own - step)[0]) / 2e-5 for step in steps]
    assert_allclose(value(own)[1], slopes, rtol=1e-5, atol=1e-5)


def test_compiled_averages_equal_numpys(point, monkeypatch):
    likelihood, theta, *_ = point
    if not hasattr(likelihood, "stratum_totals"):
        pytest.skip("only the strata mixture has them")
    expected = likelihood.stratum_totals(theta[None])
    monkeypatch.setattr(model, "_FEWEST_CELLS_FOR_A_KERNEL", 0)
    for found, wanted in zip(likelihood.stratum_totals(theta[None]), expected, strict=True):
        assert_allclose(found, wanted, rtol=1e-11)


@pytest.mark.filterwarnings("ignore::cace_pymc.DiagnosticsWarning")
def test_sampling_the_latents_gives_the_same_posterior(monkeypatch):
    design = {"clusters": 100, "cluster_sd": 0.7, "cluster_uptake_sd": 1.0, "random_seed": 1}
    trial = model_of(cace.TwoArm, cace.simulate.two_arm(250, family="poisson", **design))
    fits = [quick_fit(trial, draws=500)]
    monkeypatch.setattr(integrated, "MOST_ERROR", 0.0)
    fits.append(quick_fit(trial, draws=500))
    assert [integrated.INTEGRATED in fit.idata.sample_stats.attrs for fit in fits] == [True, False]
    assert set(fits[0].idata.posterior) == set(fits[1].idata.posterior)
    for a, b in ([f.parameters() for f in fits], [f.effects(robust=False) for f in fits]):
        assert (abs(a["mean"] - b["mean"]) < 4 * np.hypot(a["mcse"], b["mcse"])).all()
    assert trial.results(fits[0].idata).identification()["view"].eq("randomisation-based").all()


def test_an_integrand_too_sharp_for_any_grid_is_left_to_the_sampler():
    fit = quick_fit(model_of(cace.Markov, trials.markov_frame(), rho=-0.9999), draws=20, tune=20)
    assert integrated.INTEGRATED not in fit.idata.sample_stats.attrs
    assert np.isfinite(fit.effects()["mean"]).all()
