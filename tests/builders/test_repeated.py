import numpy as np
import pandas as pd
import pytest
import trials
from numpy.testing import assert_allclose
from trials import assert_recovers, effect_row, full_fit, model_of, quick_fit, varied

import cace_pymc as cace


@pytest.mark.extended
@pytest.mark.parametrize(
    "design",
    [
        {},
        {"clock": "days"},
        {
            "never_taker_share": 0.15,
            "dropout": 0.1,
            "control_effect_ratio": 0.5,
            "correlation": 0.5,
        },
        {"clock": "days", "onset": "immediate", "never_taker_share": 0.15, "dropout": 0.1}
        | {"control_effect_ratio": 0.5, "slope": 3, "uptake_slope": 0.5},
    ],
    ids=["visits", "days", "visits, extended", "days, extended"],
)
def test_a_large_switching_trial_recovers_its_effects(design):
    frame = cace.simulate.switching(3000, random_seed=1, **design)
    covariates = ["x"] if "slope" in design else None
    fit = quick_fit(model_of(cace.Switching, frame, covariates=covariates), draws=150, tune=150)
    assert_recovers(fit, frame)
    assert effect_row(fit.effects(robust=False), time=1)["sd"] < 0.5


def test_longitudinal_recovers_its_effects_two_sided():
    frame = cace.simulate.longitudinal(2000, always_taker_share=0.15, dropout=0.15, random_seed=1)
    fit = quick_fit(model_of(cace.Longitudinal, frame))
    assert_recovers(fit, frame)
    assert_allclose(fit.strata()["mean"], [0.6, 0.25, 0.15], atol=0.04)


def test_with_perfect_compliance_maximum_likelihood_is_model_2_1():
    frame = cace.simulate.longitudinal(200, complier_share=1, dropout=0.2, random_seed=1)
    model = model_of(cace.Longitudinal, frame)
    ours = model.maximum_likelihood().effects().query("estimand == 'CACE'")["estimate"]
    assert_allclose(ours, model.classical().query("method == 'ITT'")["estimate"], atol=1e-4)


def test_the_target_shaped_trial_has_table_i_and_converges():
    frame = cace.datasets.target()
    model = model_of(cace.Switching, frame)
    control = model.describe().query("arm == 'control'")
    assert control["n_outcome"].tolist() == [106, 105, 100, 98, 102]
    assert control["n_newly_treated"].tolist() == [13, 20, 17, 13, 3]
    fit = full_fit(model)
    assert_recovers(fit, frame)
    complying = fit.strata().query("stratum == 'complier'")
    assert complying["time"].tolist() == [3, 6, 12, 18, 24]
    assert_allclose(complying["mean"], np.array([109, 89, 72, 59, 56]) / 122, atol=0.06)
    first = fit.trajectories().query("time == 3").set_index("stratum")["mean"]
    assert first.idxmax() == "switches before 6"


def test_an_empty_class_is_left_out_and_named():
    frame = cace.simulate.switching(200, random_seed=1).query("true_class != 2")
    model = model_of(cace.Switching, frame)
    assert "the data show none: switches before 3, never-taker" in repr(model)


def test_wide_and_shuffled_long_data_are_one_model():
    frame = trials.switching_frame()
    wide = frame.pivot(index=["id", "arm"], columns="visit", values=["y", "received"])
    wide.columns = [f"{name}{visit}" for name, visit in wide.columns]
    lists = {
        role: [f"{stem}{v}" for v in range(1, 6)]
        for role, stem in (("outcome", "y"), ("received", "received"))
    }
    models = [
        cace.Switching(wide.reset_index(), assigned="arm", id="id", visits=range(1, 6), **lists),
        model_of(cace.Switching, frame.sample(frac=1, random_state=1)),
    ]
    pd.testing.assert_frame_equal(*(quick_fit(m, draws=20, tune=20).effects() for m in models))


def test_markov_reports_gaos_tables(fits):
    case = fits("Markov")
    assert_recovers(case.fit, case.frame, ("CACE", "NACE"))
    parameters = case.fit.parameters().set_index("parameter")
    total = parameters.loc["response to effect, compliers"]
    assert total["mean"] == pytest.approx(parameters.loc[["theta_y", "theta_yc"], "mean"].sum())
    assert "depends on rho = 0.9" in total["meaning"]
    assert "persistence of compliance" in repr(case.fit)


def test_markov_membership_is_smoothed_for_controls_and_known_for_the_rest(fits):
    case = fits("Markov")
    frame = case.frame.join(case.fit.membership(), on=["id", "visit"]).dropna(subset="complier")
    offered, controls = (frame[frame["arm"] == arm] for arm in ("treatment", "control"))
    assert_allclose(offered["complier"], offered["received"], atol=1e-9)
    assert np.corrcoef(controls["complier"], controls["true_complier"])[0, 1] > 0.4


def test_markov_under_the_exclusion_restriction():
    frame = cace.simulate.markov(300, visits=2, exclusion=True, random_seed=1)
    fit = quick_fit(model_of(cace.Markov, frame), draws=100, tune=100)
    assert set(fit.effects()["estimand"]) == {"CACE", "ITT"}
    assert_recovers(fit, frame, ("CACE",))


def test_markov_takes_up_to_twelve_visits():
    model = model_of(cace.Markov, cace.simulate.markov(30, visits=12, missed=0.2, random_seed=1))
    assert len(quick_fit(model, draws=10, tune=20).effects()) == 36
    with pytest.raises(cace.DataError, match="12"):
        model_of(cace.Markov, cace.simulate.markov(30, visits=13, random_seed=1))


def test_a_treated_control_points_to_switching():
    frame = cace.datasets.cbt()
    frame.loc[5, "received"] = 1
    with pytest.raises(cace.DataError, match=r"participant 2 .*one-sided.*Switching"):
        model_of(cace.Markov, frame)


def test_the_cbt_shaped_trial():
    seen = cace.datasets.cbt().groupby("id")["root_bdi"].count()
    assert (len(seen), (seen < 4).sum(), seen.sum()) == (114, 22, 416)


@pytest.mark.parametrize(
    ("builder", "options", "message"),
    [
        (cace.Markov, {"rho": 1}, "below 1"),
        (cace.Markov, {"exclusion": 0.5}, "True or False"),
        (cace.Switching, {"clock": "weeks"}, "clock must be"),
        (cace.Switching, {"onset": "immediate"}, "days clock"),
        (cace.Switching, {"wishart_scale": 1}, "priors='paper'"),
    ],
)
def test_bad_options(builder, options, message):
    frame = trials.markov_frame() if builder is cace.Markov else trials.switching_frame()
    with pytest.raises(ValueError, match=message):
        model_of(builder, frame, **options)


def test_late_starters_who_drop_out_are_not_taken_for_never_takers():
    frame = cace.simulate.switching(300, random_seed=1)
    late = frame["arm"].eq("treatment") & (frame["id"] % 3 == 0)
    frame.loc[late & frame["visit"].eq(1), "received"] = 0
    frame.loc[late & (frame["id"] % 4 == 0) & frame["visit"].gt(1), ["received", "y"]] = np.nan
    analysis = model_of(cace.Switching, frame, informative_delay=False)._analysis
    assert "never-taker" not in analysis.likelihood.classes
    assert "unknown late starts" in [found.check for found in analysis.findings()]
    on_time = 1 - late.sum() / frame["arm"].eq("treatment").sum()
    assert analysis.typical[1, 0, 0, 0] == pytest.approx(on_time)


def test_blank_treatment_days_in_dropouts_get_a_caution(fits):
    model = fits("Switching").model
    assert {found.status for found in model._analysis.findings()} <= {"pass"}
    findings = varied(model, received=None)._analysis.findings()
    assert any("never treated" in found.finding for found in findings)
