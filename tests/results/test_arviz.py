"""ArviZ's own tools on a fit."""

import subprocess
import sys

import matplotlib.pyplot as plt
import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import signal, stats
from trials import model_of, quick_fit, varied

import cace_pymc as cace
from cace_pymc import _compat
from cace_pymc.results.checking.smoothing import leave_one_out
from cace_pymc.results.tables.summaries import convergence

pytestmark = [
    pytest.mark.smoke,
    # ArviZ 0 uses what pandas and matplotlib now deprecate.
    pytest.mark.filterwarnings("ignore::DeprecationWarning"),
]


def elpd_of(result):
    return result.elpd if hasattr(result, "elpd") else result.elpd_loo


@pytest.mark.extended
@pytest.mark.filterwarnings("ignore:Estimated shape parameter")
def test_loo_agrees_with_ours(case):
    fit = quick_fit(case.model, draws=200)
    theirs = elpd_of(_compat.arviz().loo(fit.log_likelihood()))
    assert theirs == pytest.approx(fit.loo().elpd, abs=0.5)


def test_compare_on_a_trial_with_missing_outcomes():
    roles = {"assigned": "arm", "received": "attended", "outcome": "bdi6"}
    model = cace.TwoArm(cace.datasets.odin(), **roles)
    fits = {"plain": quick_fit(model), "adjusted": quick_fit(varied(model, covariates="bdi0"))}
    table = _compat.arviz().compare({name: fit.log_likelihood() for name, fit in fits.items()})
    assert list(table.index) == ["adjusted", "plain"]
    gap = fits["adjusted"].loo().elpd - fits["plain"].loo().elpd
    assert abs(table["elpd_diff"].iloc[1]) == pytest.approx(gap, rel=0.2)


def selective_dropout(builder):
    """A right model, but those who stay are not typical."""
    rng = np.random.default_rng(1)
    if builder is cace.TwoArm:
        frame = cace.simulate.two_arm(1000, stratum_gap=2, random_seed=1)
        refused = frame["arm"].eq("treatment") & frame["received"].eq(0)
        leaves = rng.random(len(frame)) < 0.1 + 0.6 * refused
    else:
        simulate = cace.simulate.markov if builder is cace.Markov else cace.simulate.longitudinal
        frame = simulate(300, random_seed=1)
        was_high = frame.groupby("id")["y"].shift() > frame["y"].quantile(0.6)
        leaves = (was_high & (rng.random(len(frame)) < 0.8)).groupby(frame["id"]).cummax()
    return model_of(builder, frame.assign(y=frame["y"].mask(leaves)))


@pytest.mark.extended
@pytest.mark.parametrize("builder", [cace.TwoArm, cace.Longitudinal, cace.Markov])
def test_recorded_outcomes_have_uniform_ranks(builder):
    idata = quick_fit(selective_dropout(builder), draws=100).posterior_predictive()
    drawn, observed = (
        group["recorded_outcome"] for group in (idata.posterior_predictive, idata.observed_data)
    )
    assert np.isfinite(drawn).all() and len(observed) == idata.observed_data["outcome"].count()
    assert stats.kstest((drawn < observed).mean(("chain", "draw")), "uniform").pvalue > 0.05


def test_predictive_plots(fits):
    az, idata = _compat.arviz(), fits("TwoArm").fit.posterior_predictive(100)
    plots = ["plot_ppc"] if hasattr(az, "plot_ppc") else ["plot_ppc_dist", "plot_ppc_pit"]
    for name in plots:
        getattr(az, name)(idata, var_names=["recorded_outcome"])
        assert any(axes.lines for axes in plt.gcf().axes)
        plt.close("all")


@given(
    st.integers(0, 999), st.integers(10, 301), st.sampled_from([-0.7, 0, 0.5, 0.99]), st.booleans()
)
def test_convergence_figures_are_arvizs(seed, length, memory, has_ties):
    noise = np.random.default_rng(seed).normal(size=(3, length))
    az, draws = _compat.arviz(), signal.lfilter([1], [1, -memory], noise)
    draws = draws.round() if has_ties else draws
    tail = az.ess(draws, method="tail", prob=(0.05, 0.95))
    expected = az.rhat(draws), az.ess(draws), tail, az.mcse(draws)
    assert_allclose(convergence(draws[..., None])[0], np.hstack(expected), rtol=1e-9)


@pytest.mark.filterwarnings("ignore:Estimated shape parameter")
def test_smoothing_is_arvizs():
    noise = np.random.default_rng(1).normal(size=(1, 900, 6))
    values = -((noise * [0.1, 0.3, 0.5, 0.7, 1.0, 1.5] + 0.5) ** 2) / 2
    groups = {
        name: xr.Dataset({"y": (("chain", "draw", "person"), values)})
        for name in ("posterior", "log_likelihood")
    }
    theirs = _compat.arviz().loo(_compat.make_idata(groups), pointwise=True, reff=1.0)
    elpd, _, k = leave_one_out(values[0].T).T
    assert_allclose(k, theirs.pareto_k, rtol=1e-8)
    assert_allclose(elpd, theirs.elpd_i if hasattr(theirs, "elpd_i") else theirs.loo_i, rtol=1e-8)


def test_a_small_fit_does_not_import_arviz_1():
    if hasattr(_compat.arviz(), "plot_ppc"):
        pytest.skip("ArviZ 0 holds the draws")
    script = """
import sys, cace_pymc as cace
frame = cace.simulate.two_arm(99, random_seed=1)
print(cace.TwoArm(frame, **frame.attrs["columns"]).fit(progressbar=False))
assert "arviz" not in sys.modules
import arviz
assert sys.modules["nutpie.sample"].arviz.from_dict is arviz.from_dict
"""
    assert b"CACE" in subprocess.check_output([sys.executable, "-c", script])
