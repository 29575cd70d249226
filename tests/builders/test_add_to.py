"""A trial inside the user's own PyMC model."""

import numpy as np
import pytest
import trials
from numpy.testing import assert_allclose
from trials import effect_row, model_of, somewhere, varied

import cace_pymc as cace
from cace_pymc import _compat

pytestmark = [
    pytest.mark.smoke,
    pytest.mark.filterwarnings("ignore::cace_pymc.DiagnosticsWarning"),
    pytest.mark.filterwarnings("ignore:Numba will use object mode"),
]
SAMPLING = {"draws": 300, "tune": 300, "chains": 2, "random_seed": 1, "progressbar": False}


@pytest.fixture(scope="module")
def pm():
    _compat.arviz()
    import pymc

    return pymc


FRAMES = {
    "TwoArm": lambda: trials.two_arm_frame("poisson"),
    "MultiArm": lambda: cace.simulate.multi_arm(60, random_seed=1),
    "Longitudinal": trials.longitudinal_frame,
    "Switching": trials.switching_frame,
    "Markov": trials.markov_frame,
}


@pytest.mark.parametrize("name", FRAMES)
def test_terms_that_copy_a_covariate_give_that_covariates_model(name):
    """In the kernel, the graph, the effects and the replicates."""
    column = "female" if name == "Markov" else "x"
    both = {"covariates": [column], "compliance_covariates": [column]}
    # Covariates also predict a late start, which a term does not.
    options = {"informative_delay": False} if name == "Switching" else {}
    with_slopes = model_of(getattr(cace, name), FRAMES[name](), **both, **options)
    expected, theta, _ = somewhere(with_slopes)
    p = expected.layout.split(theta)
    analysis = varied(with_slopes, **dict.fromkeys(both))._analysis
    analysis = analysis.with_terms(["outcome_term", "compliance_term"])
    likelihood, layout = analysis.likelihood, analysis.likelihood.layout
    x = expected.trial.covariates - expected.trial.covariates.mean(axis=0)
    p["outcome_term"] = x * p["slope"].ravel() + np.zeros(layout.parameters["outcome_term"].shape)
    p["compliance_term"] = x * p["compliance_slope"].ravel()
    own = np.concatenate([p[part].ravel() for part in layout.parameters])

    value = expected.value_and_gradient(theta)[0]
    assert likelihood.value_and_gradient(own)[0] == pytest.approx(value)
    _compat.arviz()
    import pytensor.tensor as pt

    constants = {k: pt.constant(v, dtype="float64") for k, v in layout.split(own).items()}
    assert likelihood.total_logp(constants).eval(mode="FAST_COMPILE") == pytest.approx(value)
    pairs = zip(
        analysis.quantities(own[None]), with_slopes._analysis.quantities(theta[None]), strict=True
    )
    for ours, theirs in pairs:
        assert_allclose([row.draws for row in ours], [row.draws for row in theirs], atol=1e-9)
    for method in ("simulate", "predict_recorded", "pointwise"):
        ours, theirs = (
            getattr(one, method)(point, np.random.default_rng(1))
            for one, point in ((likelihood, own), (expected, theta))
        )
        if method == "simulate":
            ours, theirs = (list(data.parts().values()) for data in (ours, theirs))
        if method == "pointwise":
            ours, theirs = ours[likelihood.row_of_entry], theirs[expected.row_of_entry]
        assert_allclose(ours, theirs, atol=1e-8)


@pytest.fixture(scope="module")
def pooled(pm):
    """Two trials share a mean effect. In the first, the effect grows with x."""
    frames = [cace.simulate.two_arm(400, effect=1.0, random_seed=seed) for seed in (1, 2)]
    frames[0]["x"] += 1
    frames[0]["y"] += 0.8 * frames[0]["x"] * frames[0]["received"]
    first, second = model_of(cace.TwoArm, frames[0]), model_of(cace.TwoArm, frames[1], robust=False)
    with pm.Model() as model:
        mean, gain = pm.Normal("mean", 0, 3), pm.Normal("gain", 0, 3)

        def around(name, dims):
            return pm.Normal(name, mean, 0.5)

        term = gain * np.outer(frames[0]["x"], [0, 1])
        first.add_to(model, "a", outcome_term=term, effect=around)
        second.add_to(model, "b", effect=around)
        idata = pm.sample(cores=1, **SAMPLING)
    return frames, first, second, model, idata


@pytest.mark.extended
def test_each_trial_is_read_back_with_its_term(pooled, tmp_path):
    frames, first, second, _, idata = pooled
    fit = first.results(idata, name="a")
    compliers = frames[0][frames[0]["true_stratum"] == "complier"]
    row = effect_row(fit.effects())
    assert abs(row["mean"] - (1 + 0.8 * compliers["x"].mean())) < 3 * row["sd"]
    assert row["mean"] > fit.idata.posterior["effect"].mean() + 0.5
    assert fit.identification()["view"].eq("model-based").all()
    assert not fit.checks(draws=100)["flagged"].any()
    without = trials.quick_fit(first)
    assert fit.loo().elpd > without.loo().elpd + 10
    other = effect_row(second.results(idata, name="b").effects())
    assert abs(other["mean"] - 1) < 3 * other["sd"]

    assert not [v for group in _compat.groups_of(fit.idata).values() for v in group if "::" in v]
    fit.save(tmp_path / "fit.nc")
    assert cace.load(tmp_path / "fit.nc").loo().elpd == pytest.approx(fit.loo().elpd)
    fit.save(tmp_path / "shared.nc", include_data=False)
    shared = cace.load(tmp_path / "shared.nc").idata.posterior
    assert not [name for name in shared.variables if "term" in name or "::" in name]


@pytest.mark.extended
def test_the_wrong_name_or_builder_is_refused(pm, pooled):
    _, first, second, model, idata = pooled
    with pytest.raises(ValueError, match="one of: 'a', 'b'"):
        first.results(idata)
    with pytest.raises(cace.DataError, match="other"):
        first.results(idata, name="b")
    with pytest.raises(ValueError, match="already holds"):
        second.add_to(model, "b")


def test_data_are_named_and_a_change_to_them_is_not_ignored(pm, case):
    model = case.model.add_to(pm.Model(), "trial")
    assert model.named_vars_to_dims["trial::arm"] == ("trial::row",)
    point, logp = model.initial_point(0), model.compile_logp(mode="FAST_COMPILE")
    point = {name: value + 0.3 for name, value in point.items()}
    alone = case.model.build().compile_logp(mode="FAST_COMPILE")
    before = logp(point)
    assert before == pytest.approx(alone({k.removeprefix("trial::"): v for k, v in point.items()}))
    if case.name != "Markov":
        pm.set_data({"trial::covariates": 2 * model["trial::covariates"].get_value()}, model)
        assert logp(point) != pytest.approx(before)


@pytest.mark.parametrize("shape", [(), (7,), (60, 5)])
def test_a_term_of_the_wrong_shape_leaves_the_model_usable(pm, shape):
    trial, model = model_of(cace.TwoArm, cace.simulate.two_arm(60, random_seed=1)), pm.Model()
    with pytest.raises(ValueError, match="each of the 60 rows"):
        trial.add_to(model, "trial", outcome_term=np.zeros(shape))
    trial.add_to(model, "trial", outcome_term=np.zeros(60))
    assert [variable.name for variable in model.observed_RVs] == ["trial::observed"]


def test_a_term_goes_to_the_right_people_whatever_the_datas_order(pm):
    frame = cace.simulate.two_arm(30, random_seed=1)
    frame["id"] = [f"P{k}" for k in np.random.default_rng(1).permutation(30)]
    trial, x = model_of(cace.TwoArm, frame, id="id"), frame.set_index("id")["x"]
    added = trial.add_to(pm.Model(), outcome_term=x, effect=0.5)
    assert_allclose(added["outcome_term"].eval(mode="FAST_COMPILE")[:, 0], x[trial.ids()])
    with pytest.raises(ValueError, match="each value of 'id' once"):
        trial.add_to(pm.Model(), outcome_term=frame["x"])
    with pytest.warns(cace.DataWarning, match="model.ids"):
        trial.add_to(pm.Model(), outcome_term=x.to_numpy())
