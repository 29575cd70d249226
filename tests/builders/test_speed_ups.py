"""What makes a fit faster must leave its results alone."""

import pickle

import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from trials import model_of, quick_fit

import cace_pymc as cace
from cace_pymc.builders import usual_sweeps
from cace_pymc.builders.specification import Specification
from cace_pymc.sampling import integrated, laplace, nuts, posterior_kernel

pytestmark = pytest.mark.filterwarnings("ignore::cace_pymc.DiagnosticsWarning")


@given(st.integers(0, 1000))
def test_the_guide_undoes_a_normals_correlations(seed):
    rng = np.random.default_rng(seed)
    root = rng.normal(size=(5, 8))
    curvature = 50 * root @ root.T + np.eye(5)
    guide = laplace._from_curvature(np.zeros(5), curvature)
    to_position = np.column_stack([guide.position_of(axis) for axis in np.eye(5)])
    variances = np.linalg.eigvalsh(to_position @ np.linalg.inv(curvature) @ to_position.T)
    assert np.abs(np.log(variances)).max() <= laplace._NOTABLE_LOG_CURVATURE + 1e-9


def test_a_guided_sampler_gives_the_same_posterior(monkeypatch):
    frame = cace.simulate.longitudinal(150, effects=np.linspace(1, 0.3, 10), random_seed=1)
    model = model_of(cace.Longitudinal, frame)
    assert model._analysis.likelihood.is_near_normal
    guided = quick_fit(model, draws=1000, tune=400)
    monkeypatch.setattr(laplace, "approximation", lambda *_: None)
    a, b = (fit.parameters() for fit in (guided, quick_fit(model, draws=1000, tune=400)))
    assert (abs(a["mean"] - b["mean"]) < 4 * np.hypot(a["mcse"], b["mcse"])).all()
    assert np.median(a["sd"] / b["sd"]) == pytest.approx(1, abs=0.03)


def test_the_guides_bend_keeps_the_density_and_its_gradient():
    design = {"clusters": 100, "cluster_sd": 1.0, "cluster_uptake_sd": 1.0, "random_seed": 1}
    frame = cace.simulate.two_arm(300, family="bernoulli", mean=-1.5, **design)
    integral = model_of(cace.TwoArm, frame)._analysis.likelihood.integrals()[0]
    plain = posterior_kernel.density(integral)
    guide = laplace.approximation(integral, plain, 1)
    guided, axes = posterior_kernel.density(integral, guide=guide), np.eye(len(guide.centre))
    assert guide.bends[0, 0] < 0 and not guide.bends[:, guide.pivots].any()
    position = np.random.default_rng(0).uniform(-1, 1, len(axes))
    value, gradient = guided(position)
    slopes = [guided(position + h)[0] - guided(position - h)[0] for h in 1e-5 * axes]
    assert_allclose(gradient, np.divide(slopes, 2e-5), atol=1e-4)
    moved = guide.centre + np.linalg.solve(
        np.column_stack(list(map(guide.position_of, axes))), position
    )
    sds = [
        own[guide.pivots] + 1 / integral.layout.unit[guide.pivots] for own in (moved, guide.centre)
    ]
    assert value == pytest.approx(plain(moved + (sds[0] ** 2 - sds[1] ** 2) @ guide.bends)[0])


def test_latents_that_are_drawn_when_read_are_the_same_latents(monkeypatch, tmp_path):
    frame = cace.simulate.two_arm(250, clusters=100, cluster_sd=0.7, random_seed=1)
    kept = quick_fit(model_of(cace.TwoArm, frame), draws=50)
    monkeypatch.setattr(integrated, "_MOST_LATENTS_KEPT", 0)
    deferred = quick_fit(model_of(cace.TwoArm, frame), draws=50)
    assert deferred._deferred is not None and kept._deferred is None
    deferred.save(tmp_path / "fit.nc")
    for fit in (deferred, cace.load(tmp_path / "fit.nc"), pickle.loads(pickle.dumps(deferred))):
        xr.testing.assert_allclose(fit._posterior.load(), kept._posterior)
        assert_frame_equal(fit.checks(draws=20), kept.checks(draws=20))


@pytest.mark.parametrize("option", ["exclusion", "missing_shift", "threshold"])
def test_a_sweep_without_sampling_equals_one_with(option, monkeypatch):
    frame = cace.simulate.dose(200, sessions=6, follow_up=0.8, random_seed=1)
    model = cace.TwoArm(frame, assigned="arm", received="received", outcome="y", threshold=3)
    (plan,) = usual_sweeps.planned(model._specification, [option])
    settings = {"draws": 50, "tune": 50, "chains": 2, "random_seed": 1}
    with monkeypatch.context() as patched:
        patched.delattr(Specification, "fit")
        quick = usual_sweeps.run(plan, settings, 0.95)
    monkeypatch.setattr(usual_sweeps, "_without_sampling", lambda *_: None)
    sampled = usual_sweeps.run(plan, settings, 0.95)
    numbers = ["mean", "sd", "lower", "upper", "p_positive"]
    assert quick["estimand"].tolist() == sampled["estimand"].tolist()
    assert_allclose(quick[numbers], sampled[numbers], atol=1e-9)


@pytest.mark.parametrize(("patience", "is_said"), [(0, True), (1e6, False)])
def test_a_long_fit_says_so_and_names_the_quick_way(patience, is_said, monkeypatch, capsys):
    monkeypatch.setattr(nuts, "_SECONDS_TO_JUDGE", 0.01)
    monkeypatch.setattr(nuts, "_LONG_FIT", patience)
    model_of(cace.TwoArm, cace.simulate.two_arm(2000, random_seed=1)).fit(random_seed=1)
    assert ("model.estimate() gives" in capsys.readouterr().err) == is_said
