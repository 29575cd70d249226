"""The built model's inputs and pieces."""

import numpy as np
import pytest
import trials
from numpy.testing import assert_allclose
from trials import model_of, somewhere

import cace_pymc as cace
from cace_pymc import _compat

pytestmark = [
    pytest.mark.smoke,
    pytest.mark.filterwarnings("ignore::cace_pymc.DiagnosticsWarning"),
    pytest.mark.filterwarnings("ignore:Numba will use object mode"),
]
INTERPRETED = {"mode": "FAST_COMPILE"}


@pytest.fixture(scope="module")
def pm():
    _compat.arviz()
    import pymc

    return pymc


def at_the_posterior_mean(pm, case, **inputs):
    built = case.model.build()
    posterior = case.fit.idata.posterior
    fixed = {own.name: posterior[own.name].values.mean(axis=(0, 1)) for own in built.free_RVs}
    return pm.do(built, fixed | inputs)


def observed(pm, model, draws=40):
    return pm.draw(model["observed"], draws, random_seed=1, **INTERPRETED)


def test_offering_everyone_gives_former_controls_the_offered_arms_uptake(pm, case):
    trial = case.model._analysis.trial
    visits = max(len(trial.visits), 1)
    as_randomised = observed(pm, at_the_posterior_mean(pm, case))[..., :visits]
    all_offered = at_the_posterior_mean(pm, case, arm=np.ones_like(trial.arm))
    changed = observed(pm, all_offered)[..., :visits]

    def uptake(received, arm):
        own = received[:, trial.arm == arm]
        return own[own >= 0].mean()

    assert uptake(changed, 0) == pytest.approx(uptake(as_randomised, 1), rel=0.1)
    gap = uptake(as_randomised, 1) - uptake(as_randomised, 0)
    assert (uptake(changed, 0) - uptake(as_randomised, 0)) / gap > 0.8 and abs(gap) > 0.1


def test_changed_covariates_reach_predictions_with_the_trials_own_centre(pm, fits):
    case = fits("TwoArm")
    high = np.full((len(case.frame), 1), 1.5)
    drawn = observed(
        pm, at_the_posterior_mean(pm, case, covariates=high, compliance_covariates=high)
    )
    offered = case.frame["arm"].ne("control").to_numpy()
    new = case.frame[["x"]].head(1).assign(x=1.5)
    chances = case.fit.predict(new)["mean"].to_numpy()
    assert drawn[:, offered, 0].mean() == pytest.approx(chances[0], abs=0.02)
    untreated = case.fit.predict(new, "outcome").query("treatment == 'none'")["mean"]
    controls = drawn[:, ~offered]
    assert controls[..., 1][controls[..., 2] > 0].mean() == pytest.approx(
        chances @ untreated, abs=0.05
    )


def test_what_has_no_meaning_raises(pm, fits):
    model = fits("TwoArm").model
    built, rows = model.build(), len(model.ids())
    with pytest.raises(ValueError, match="arm was changed"):
        changed = pm.do(built, {"arm": np.ones(rows, dtype=int)})
        changed.compile_logp(**INTERPRETED)(changed.initial_point(0))
    with pytest.raises(ValueError, match="from 0, the control, to 1"):
        observed(pm, pm.do(built, {"arm": np.full(rows, 2)}))
    with pytest.raises(ValueError, match=r"fit.predict\(new\)"):
        new = {name: np.zeros((5, 1)) for name in ("covariates", "compliance_covariates")}
        pm.set_data(new | {"arm": np.zeros(5, dtype=int)}, built, coords={"row": range(5)})
        observed(pm, built)


MODELS = {
    "centres": lambda: trials.varied_model("centres")[1],
    "dose": lambda: trials.varied_model("dose")[1],
    "head to head": lambda: trials.varied_model("head to head")[1],
    "flexible": lambda: trials.shaped_model("flexible")[1],
    "counts": lambda: model_of(cace.TwoArm, trials.two_arm_frame("poisson"), covariates=["x"]),
    "three arms": lambda: model_of(cace.MultiArm, cace.simulate.multi_arm(60, random_seed=1)),
    "markov": lambda: model_of(cace.Markov, trials.markov_frame()),
} | {name: lambda name=name: trials.general_model(name)[1] for name in trials.GENERAL}


@pytest.mark.parametrize("name", MODELS)
def test_the_marginal_effects_are_those_of_the_tables(pm, name):
    model = MODELS[name]()
    _, theta, natural = somewhere(model)
    own = pm.do(
        model.add_to(pm.Model(), "trial"), {f"trial::{k}": v.values for k, v in natural.items()}
    )
    pieces = {k: v.eval(**INTERPRETED) for k, v in model.variables(own, "trial").items()}
    assert_allclose(pieces["stratum_probability"].sum(axis=1), 1)
    trial, effects = model._analysis.trial, model._analysis.quantities(theta[None]).estimand
    for estimand, piece in (("CACE", "marginal_cace"), ("ITT", "marginal_itt")):
        expected = [
            draws[0]
            for key, draws in effects
            if (key["estimand"], key["scale"], key["group"]) == (estimand, "difference", None)
            and key["headline"]
            and key["reference"] == trial.arms[0]
        ]
        if (name, estimand) == ("markov", "ITT"):
            # The tables average over simulated histories.
            assert pieces["first_marginal_itt"] == pytest.approx(expected[0], abs=0.01)
        else:
            assert_allclose(np.ravel(pieces[piece]), expected, rtol=2e-3, atol=1e-4)


def test_pieces_are_in_the_graph_and_stored_only_on_request(pm, fits):
    model = fits("TwoArm").model
    built = model.build()

    def stored(own):
        return {variable.name for variable in own.unobserved_value_vars}

    assert {"stratum_probability", "marginal_cace"} <= stored(model.build(record=True))
    assert not stored(built) & set(model.variables(built))
    assert not model.add_to(pm.Model()).deterministics
    parents = pm.model_graph.ModelGraph(built).make_compute_graph()
    assert parents["stratum_probability"] == {"share", "compliance_slope", "compliance_covariates"}
    assert parents["observed"] == {"stratum_probability", "stratum_predictor", "sigma", "arm"}
    with pytest.raises(cace.DataError, match="other options"):
        trials.varied(model, exclusion=0.5).variables(built)


def test_a_failed_add_to_leaves_the_model_as_it_was(pm, fits):
    trial = fits("TwoArm").model
    with pm.Model(coords={"site": [1, 2]}) as model:
        pm.Normal("mean", dims="site")

    def state():
        return list(model.named_vars), dict(model.coords), list(model.value_vars)

    before = state()
    with pytest.raises(ValueError, match="must have shape"):
        trial.add_to(model, "a", sigma=lambda name, dims: pm.HalfNormal(name, shape=3))
    assert state() == before
    trial.add_to(model, "a")
    assert np.isfinite(model.compile_logp(**INTERPRETED)(model.initial_point(0)))


def test_own_variables_are_judged_and_listed(fits, tmp_path):
    case, rng = fits("Dose"), np.random.default_rng(1)
    groups = _compat.groups_of(case.fit.idata)
    shape = groups["posterior"]["sigma"].shape
    by_row = rng.normal(size=(*shape, len(case.frame)))
    by_row[0, :, 7] += 0.5
    groups["posterior"] = groups["posterior"].assign(
        stuck=(("chain", "draw"), rng.normal(size=shape) + np.c_[[0, 3]]),
        stuck_log__=(("chain", "draw"), rng.normal(size=shape)),
        by_row=(("chain", "draw", "person"), by_row),
    )
    fit = case.model.results(_compat.make_idata(groups))
    table = fit.parameters().set_index("parameter")
    assert list(table.index) == [*case.fit.parameters()["parameter"], "stuck", "by_row[7]"]
    assert table.loc["stuck", "r_hat"] > 1.5 and not fit.diagnostics().converged
    findings = fit.diagnostics().table
    assert findings["finding"].str.contains("R-hat is .* for stuck").any()
    assert findings["remedy"].str.contains("pm.sample(draws", regex=False).any()
    assert not findings["remedy"].str.contains(" fit(", regex=False).any()
    assert fit.dose_response().shape == case.fit.dose_response().shape
    fit.save(tmp_path / "fit.nc")
    assert cace.load(tmp_path / "fit.nc").parameters().equals(fit.parameters())
