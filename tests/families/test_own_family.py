"""A user's own outcome distribution."""

import numpy as np
import pandas as pd
import pytest
import trials
from numpy.testing import assert_allclose
from scipy import stats
from trials import effect_row, model_of, quick_fit, somewhere

import cace_pymc as cace

pytestmark = [pytest.mark.smoke, pytest.mark.filterwarnings("ignore::cace_pymc.DiagnosticsWarning")]


def lognormal(shift=0.5, prior="LogNormal(0, 1)", constant=2 * np.pi):
    def logp(y, mu, spread):
        import pytensor.tensor as pt

        z = (pt.log(y / mu) + spread**2 / 2) / spread
        return -(z**2) / 2 - pt.log(y * spread * np.sqrt(constant))

    def draw(rng, mu, spread):
        return rng.lognormal(np.log(mu) - shift * spread**2, spread)

    prior = {"spread": prior}
    return cace.Family(
        "log-normal", logp=logp, draw=draw, link="log", support="positive", parameters=prior
    )


@pytest.fixture(scope="module")
def costs():
    frame = cace.simulate.two_arm(500, effect=0.5, follow_up=0.9, random_seed=1)
    model = model_of(cace.TwoArm, frame.assign(y=np.exp(frame["y"])), family=lognormal())
    return model, quick_fit(model, draws=400)


@pytest.mark.extended
def test_it_gets_the_whole_results_layer(costs, tmp_path):
    model, fit = costs
    ratio = effect_row(fit.effects(robust=False), scale="mean_ratio")
    assert ratio["lower"] < np.exp(0.5) < ratio["upper"]
    assert fit.identification()["view"].eq("randomisation-based").all()
    assert not fit.checks(draws=100)["flagged"].any()
    assert fit.loo(draws=200).elpd > quick_fit(trials.varied(model, family="normal")).loo().elpd
    assert stats.kstest(fit.residuals()["residual"].dropna(), "norm").statistic < 0.1
    best = effect_row(model.maximum_likelihood().effects(), scale="mean_ratio")
    assert best["estimate"] == pytest.approx(ratio["mean"], abs=0.5 * ratio["sd"])
    fit.report(tmp_path / "report.html")
    assert "log-normal" in (tmp_path / "report.html").read_text("utf-8")


@pytest.mark.extended
def test_a_file_holds_no_code(costs, tmp_path):
    _, fit = costs
    fit.save(tmp_path / "fit.nc")
    loaded = cace.load(tmp_path / "fit.nc")
    pd.testing.assert_frame_equal(loaded.effects(), fit.effects())
    with pytest.raises(cace.DataError, match=r"cace.load\(path, family="):
        loaded.loo()
    loaded.report(tmp_path / "report.html")
    with pytest.raises(cace.DataError, match="other code"):
        cace.load(tmp_path / "fit.nc", family=lognormal(constant=3))
    assert repr(lognormal()) == repr(lognormal()) != repr(lognormal(constant=3))
    whole = cace.load(tmp_path / "fit.nc", family=lognormal())
    assert whole.loo(draws=200).elpd == pytest.approx(fit.loo(draws=200).elpd)


@pytest.mark.parametrize("as_one", [False, True])
def test_a_copy_of_a_built_in_family_has_its_likelihood(as_one):
    def logp(y, mu):
        import pytensor.tensor as pt

        return y * pt.log(mu) - mu - pt.gammaln(y + 1)

    own = cace.Family(
        "copy", logp=logp, draw=lambda rng, mu: rng.poisson(mu), link="log", support="counts"
    )
    frame = trials.two_arm_frame("poisson", clusters=16)
    if as_one:
        frame["received"] = 1.0 * (frame["arm"].eq("treatment") & (frame["cluster"] % 3 > 0))
    options = {"covariates": ["x"], "missing": "latent"}
    expected, theta, _ = somewhere(model_of(cace.TwoArm, frame, **options))
    likelihood = model_of(cace.TwoArm, frame, family=own, **options)._analysis.likelihood
    assert_allclose(likelihood.detail(theta), expected.detail(theta), atol=1e-9)
    pairs = zip(*(one.value_and_gradient(theta) for one in (likelihood, expected)), strict=True)
    for ours, theirs in pairs:
        assert_allclose(ours, theirs, atol=1e-8)


def test_mistakes_are_named():
    with pytest.raises(ValueError, match="mu must be the outcome's mean"):
        lognormal(shift=0, prior="Exponential(10)")
    with pytest.raises(cace.DataError, match=r"above 0, but column 'y'"):
        model_of(cace.TwoArm, cace.simulate.two_arm(50, random_seed=1), family=lognormal())
