"""Studies too long for every run: `pytest -m slow -s` prints the figures in docs/validation.md."""

import resource
import time

import numpy as np
import pandas as pd
import pytest
from trials import assert_recovers, effect_row, full_fit, model_of, quick_fit

import cace_pymc as cace

pytestmark = pytest.mark.slow
DEFAULTS = {"draws": None, "tune": None, "chains": 4}


def test_class_size(reference):
    frame = pd.read_csv(reference("class_size.csv")).dropna(subset="stark")
    waves = ["k", "1", "2", "3"]
    small = frame[[f"star{wave}" for wave in waves]]
    treated = small.eq("small").cummax(axis=1).astype(float)
    treated = treated.mask(small.isna() & treated.eq(0)).add_prefix("treated_")
    frame = frame.join(treated).assign(small=frame["stark"].eq("small"))
    started = time.perf_counter()
    model = cace.Switching(
        frame, assigned="small", received=list(treated), outcome=[f"read{w}" for w in waves]
    )
    fit = quick_fit(model, **DEFAULTS)
    memory = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20
    print(fit, f"{time.perf_counter() - started:.0f} s, {memory:.2f} GB", sep="\n")
    print(model.classical().query("method != 'ITT'")[["method", "time", "estimate", "se"]])
    assert "Left out, because the data show none: switches before readk" in repr(model)
    assert fit.diagnostics().converged
    caces = fit.effects(robust=False).query("estimand == 'CACE'")["mean"]
    assert (np.abs(np.log(caces / [5.5, 11.2, 6.8, 7.5])) < np.log(2)).all()


def test_college_support(reference):
    arms = ["control", "ssp", "sfp", "sfsp"]
    model = cace.MultiArm(
        reference("college_support.csv"), assigned=arms, received="signup", outcome="GPA_year1"
    )
    effects = full_fit(model).effects(robust=False)
    for arm, wald, se in (("ssp", -0.011, 0.129), ("sfp", -0.014, 0.071), ("sfsp", 0.077, 0.114)):
        row = effect_row(effects, treatment=arm, reference="control", stratum="complier")
        print(f"{arm}: {row['mean']:.3f} ({row['sd']:.3f})")
        assert abs(row["mean"] - wald) < se


def test_canvass(reference):
    roles = {"assigned": "treat2", "received": "contact", "outcome": "turnout"}
    fit = full_fit(cace.TwoArm(reference("canvass_clusters.csv"), **roles, cluster="dormid"))
    row = effect_row(fit.effects(robust=False))
    print(f"canvass: {row['mean']:.4f} ({row['sd']:.4f})")
    assert row["mean"] == pytest.approx(0.149, abs=0.01)
    assert row["sd"] == pytest.approx(0.026, rel=0.15)


def test_the_target_shaped_trial_converges_on_ten_seeds():
    for seed in range(10):
        frame = cace.datasets.target(random_seed=seed)
        fit = quick_fit(model_of(cace.Switching, frame), **DEFAULTS, random_seed=seed)
        print(seed, fit.diagnostics().verdict, f"{fit.parameters()['r_hat'].max():.3f}")
        assert fit.diagnostics().converged, fit.diagnostics()


@pytest.mark.filterwarnings("ignore::cace_pymc.DiagnosticsWarning")
def test_ignoring_clusters_under_covers():
    design = {"n": 480, "clusters": 24, "cluster_sd": 0.5, "cluster_uptake_sd": 0.7}
    coverage = {}
    for cluster in ("cluster", None):
        study = cace.study(
            cace.simulate.two_arm,
            cace.TwoArm,
            simulator_options=design,
            builder_options={"cluster": cluster, "robust": False},
            progressbar=False,
            chains=1,
            tune=250,
            draws=500,
        )
        row = effect_row(study, method="model")
        coverage[cluster] = row["coverage"]
        print(cluster, row[["coverage", "coverage_mcse", "bias", "failed"]].to_dict())
    assert coverage["cluster"] > 0.95 - 3 * np.sqrt(0.95 * 0.05 / 200)
    assert coverage[None] < 0.85


def test_markov_passes_on_its_effects_in_nine_trials_of_ten():
    passed = 0
    for seed in range(10):
        model = model_of(cace.Markov, cace.simulate.markov(100, random_seed=seed))
        started = time.perf_counter()
        diagnostics = quick_fit(model, **DEFAULTS, random_seed=seed).diagnostics()
        print(seed, f"{time.perf_counter() - started:.0f} s", diagnostics.verdict)
        passed += diagnostics.table.query("scope != 'parameters' and status == 'fail'").empty
    assert passed >= 9


def test_markov_recovers_a_large_trial():
    frame = cace.simulate.markov(2000, random_seed=0)
    fit = quick_fit(model_of(cace.Markov, frame), draws=500, tune=250)
    parameters = fit.parameters().set_index("parameter")
    print(fit, parameters.filter(like="theta", axis=0)[["mean", "sd", "r_hat"]], sep="\n")
    assert_recovers(fit, frame, ("CACE", "NACE"))
    for truth in frame.attrs["truth"]:
        if "time" not in truth:
            row = parameters.loc[truth["estimand"]]
            assert abs(row["mean"] - truth["value"]) < 3.5 * row["sd"]
