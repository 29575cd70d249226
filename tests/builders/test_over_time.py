"""Trials over time that break the papers' assumptions, and the options that allow for each."""

import re

import numpy as np
import over_time
import pandas as pd
import pytest
import trials
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from trials import assert_recovers, effect_row, model_of, quick_fit

import cace_pymc as cace
from cace_pymc.cli import main

pytestmark = pytest.mark.filterwarnings("ignore::cace_pymc.DiagnosticsWarning")
SHORT = {"draws": 150, "tune": 150}


def worst_gap_in_sds(effects, frame, centre="mean", spread="sd"):
    rows = [(effect_row(effects, time=t["time"]), t["value"]) for t in frame.attrs["truth"]]
    return max(abs(row[centre] - truth) / row[spread] for row, truth in rows)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("design", "builder", "cure", "without"),
    [
        (over_time.waiting_list, cace.Switching, {}, {"informative_delay": False}),
        (over_time.narrower_once_treated, cace.Longitudinal, {"variance": "by_treatment"}, {}),
        (over_time.wider_in_compliers, cace.Longitudinal, {"variance": "by_stratum"}, {}),
        (over_time.never_takers_leave, cace.Longitudinal, {"missing": "latent"}, {}),
    ],
    ids=lambda value: getattr(value, "__name__", ""),
)
def test_a_fault_and_its_cure(design, builder, cure, without):
    frame = design(12_000, 1)
    assert_recovers(quick_fit(model_of(builder, frame, **cure), **SHORT), frame)
    misled = quick_fit(model_of(builder, frame, **without), **SHORT)
    assert worst_gap_in_sds(misled.effects(robust=False), frame) > 3.5


def test_latent_dropout_among_switchers_is_left_to_the_model():
    frame = over_time.early_switchers_leave(2000, 1)
    fit = quick_fit(model_of(cace.Switching, frame, missing="latent"), **SHORT)
    assert_recovers(fit, frame)
    assert fit.identification()["basis"].eq("partly identified").all()
    added = fit.parameters().query("parameter.str.startswith('response_by_stratum')")
    assert (abs(added["mean"] + 3) < 3.5 * added["sd"]).all()


def test_clusters_and_groups():
    frame = over_time.clusters_and_groups(1600, 1)
    model = model_of(cace.Longitudinal, frame, covariates=["x"], cluster="site", effect_by="age")
    # A short run's sd has a Monte Carlo error of a tenth.
    fit = quick_fit(model, draws=1000, tune=500, chains=4)
    for robust in (True, False):
        effects = fit.effects(robust=robust)
        for group, truth in (("young", 0.5), ("old", 1.5)):
            row = effect_row(effects, time=2, group=group)
            assert abs(row["mean"] - truth) < 3.5 * row["sd"]
        clustered = model.classical().query("method == 'IV'")["se"].iloc[1]
        assert effect_row(effects, time=2)["sd"] == pytest.approx(clustered, rel=0.25)
    assert_recovers(fit, frame)
    assert clustered > 1.5 * model_of(cace.Longitudinal, frame).classical()["se"].iloc[-1]


@pytest.mark.extended
@pytest.mark.parametrize("builder", [cace.Longitudinal, cace.Switching])
def test_binary_outcomes_give_marginal_differences_and_ratios(builder):
    frame = over_time.binary(3000, 1, switches=builder is cace.Switching)
    fit = quick_fit(model_of(builder, frame), **SHORT)
    assert_recovers(fit, frame)
    assert fit.identification()["view"].eq("randomisation-based").all()
    assert fit.trajectories()["mean"].between(0, 1).all()


def test_treatment_that_starts_and_stops():
    frame = over_time.on_and_off(3000, 1)
    model = model_of(cace.Switching, frame)
    assert "(stops=True)" in " ".join(repr(model).split())
    fit = quick_fit(model, **SHORT)
    assert_recovers(fit, frame)
    iv = model.classical().query("method == 'IV'")
    for robust in (True, False):
        effects = fit.effects(robust=robust)
        caces, single = (effects.query("estimand == @e")["mean"] for e in ("CACE", "one period"))
        assert_allclose(single.cumsum(), caces)
        assert (abs(caces.to_numpy() - iv["estimate"]) < 0.3 * iv["se"]).all()


def test_the_iv_estimate_with_stops_is_two_stage_least_squares():
    from linearmodels.iv import IV2SLS

    frame = over_time.on_and_off(500, 2)
    lags = pd.concat({k: frame.groupby("id")["received"].shift(k) for k in range(3)}, axis=1)
    visit = pd.get_dummies(frame["visit"], prefix="visit", dtype=float)
    instruments = visit.mul(frame["arm"].eq("treatment"), axis=0).add_prefix("offer_")
    single = IV2SLS(frame["y"], visit, lags.fillna(0).add_prefix("lag"), instruments).fit().params
    ours = model_of(cace.Switching, frame).classical().query("method == 'IV'")["estimate"]
    assert_allclose(ours, single.filter(like="lag").cumsum())


def test_the_itt_effect_by_days():
    frame = cace.simulate.switching(400, clock="days", dropout=0.1, random_seed=1)
    on_schedule = model_of(cace.Switching, frame, received=None, day=None).classical()
    by_visits, by_days = (on_schedule.query("method == @m") for m in ("ITT", "ITT (by days)"))
    assert_allclose(by_days[["estimate", "se"]], by_visits[["estimate", "se"]], rtol=1e-6)

    rng, schedule = np.random.default_rng(1), [100, 200, 300]
    arm, day = np.arange(4000) % 2, schedule + rng.integers(-49, 50, (4000, 3))
    y = arm[:, None] * np.interp(day, [0, *schedule], [0, 6, 0, 0]) + rng.normal(size=day.shape)
    frame = over_time.long(arm, arm[:, None], y, treated_at=np.where(arm, 0, np.nan))
    days = {"clock": "days", "treated_at": "treated_at", "day": "day", "schedule": schedule}
    table = model_of(cace.Switching, frame.assign(day=day.ravel()), **days).classical()
    by_visits, by_days = (table.query("method == @m") for m in ("ITT", "ITT (by days)"))
    assert (abs(by_days["estimate"] - [6, 0, 0]) < 3.5 * by_days["se"]).all()
    assert by_visits["estimate"].iloc[0] < 5


@pytest.mark.parametrize("name", trials.GENERAL)
def test_every_option_works_with_the_results_layer(name, tmp_path):
    fit = quick_fit(trials.general_model(name)[1], draws=50, tune=50)
    fit.save(tmp_path / "fit.nc")
    loaded = cace.load(tmp_path / "fit.nc")
    assert_frame_equal(loaded.membership(), fit.membership())
    assert_frame_equal(loaded.checks(draws=20), fit.checks(draws=20))
    assert np.isfinite(loaded.loo().elpd)
    assert np.isfinite(fit.posterior_predictive(4).posterior_predictive["recorded_outcome"]).all()
    if name in ("binary", "periods"):
        loaded.report(tmp_path / "report.html")
        page = (tmp_path / "report.html").read_text("utf-8")
        assert re.search(r"Figure \d+\. Effects on y.* at each visit", page)


def test_the_command_line_and_a_sweep(tmp_path, capsys):
    frame = over_time.waiting_list(200, 1)
    frame.to_csv(tmp_path / "trial.csv", index=False)
    flags = [part for role, column in over_time.ROLES.items() for part in (f"--{role}", column)]
    flags += ["--model", "switching", "--priors", "paper", "--informative-delay"]
    flags += ["--variance", "both", "--wishart-scale", "2,1,0", "1,2,1", "0,1,2"]
    assert main(["describe", str(tmp_path / "trial.csv"), *flags]) == 0
    assert {"take_up", "sd_ratio", "precision_root"} <= set(capsys.readouterr().out.split())
    settings = {"draws": 20, "tune": 20, "progressbar": False, "stops": [False, True]}
    sweep = cace.sensitivity(model_of(cace.Switching, frame), **settings)
    assert sweep.groupby("stops").size().tolist() == [6, 9]


@pytest.mark.parametrize(
    ("design", "options", "message"),
    [
        (over_time.binary, {"variance": "both"}, "follows from its risk"),
        (over_time.binary, {"priors": "paper"}, "no priors for a binary"),
        (over_time.binary, {"stops": True, "family": "bernoulli"}, "Leave family= out"),
        (over_time.waiting_list, {"family": "poisson"}, "with TwoArm"),
        (over_time.waiting_list, {"priors": "paper", "wishart_scale": [1, 2]}, "is for 2 visits"),
        (
            over_time.waiting_list,
            {"priors": "paper", "wishart_scale": [[1, 2], [2, 1]]},
            "definite",
        ),
        (over_time.on_and_off, {"stops": False}, "stops=True"),
        (over_time.on_and_off, {"missing": "latent"}, "no classes"),
        (over_time.on_and_off, {"variance": "by_stratum"}, "no classes"),
        (over_time.on_and_off, {"informative_delay": False}, "every start and stop"),
        (over_time.on_and_off, {"stops": True, "clock": "days"}, "treatment that stops"),
    ],
)
def test_combinations_that_are_refused(design, options, message):
    with pytest.raises(ValueError, match=message):
        model_of(cace.Switching, design(200, 1), **options)


def test_one_slip_in_the_records_is_not_taken_for_stopping():
    frame = over_time.waiting_list(200, 1)
    frame.loc[frame["id"] == 7, "received"] = [1, 0, 1]
    with pytest.raises(cace.DataError, match=r"participant 7.*stops=True"):
        model_of(cace.Switching, frame)


def test_a_binary_outcome_as_text_in_wide_data_with_a_baseline():
    frame = over_time.binary(300, 1)
    wide = frame.pivot(index=["id", "arm", "received"], columns="visit", values="y")
    wide = wide.fillna({1: 0}).replace({0: "no", 1: "yes"}).add_prefix("y").reset_index()
    roles = {"assigned": "arm", "received": "received", "outcome": ["y1", "y2", "y3"]}
    trial = cace.Longitudinal(wide, **roles, baseline="y1")._analysis.trial
    assert (trial.event, len(trial.covariate_names)) == ("yes", 1)
    assert_allclose(trial.outcome, frame["y"].to_numpy().reshape(-1, 3)[:, 1:])


def test_draws_from_before_a_default_are_read_under_the_model_that_made_them():
    frame = over_time.waiting_list(200, 1)
    earlier = quick_fit(model_of(cace.Switching, frame, informative_delay=False), draws=50)
    del earlier.idata["constant_data"]
    again = model_of(cace.Switching, frame).results(earlier.idata)
    assert_allclose(again.effects(robust=False)["mean"], earlier.effects(robust=False)["mean"])
    with pytest.raises(ValueError, match="take_up"):
        model_of(cace.Switching, frame, informative_delay=True).results(earlier.idata)


@pytest.mark.extended
@pytest.mark.parametrize("options", [{}, {"missing": "latent"}, {"modifiers": "x"}])
def test_a_fixed_effect_of_the_offer(options):
    frame = cace.simulate.longitudinal(2000, always_taker_share=0.15, dropout=0.05, random_seed=1)
    sizes = {"never-taker": 1.0, "always-taker": -0.5}
    gain = frame["true_stratum"].map(sizes).fillna(0) * frame["arm"].eq("treatment")
    moved = frame.assign(y=frame["y"] + gain)
    moved.attrs = frame.attrs
    plain = quick_fit(model_of(cace.Longitudinal, frame, **options))
    fit = quick_fit(model_of(cace.Longitudinal, moved, exclusion=sizes, **options))
    for robust in (True, False):
        before, after = (own.effects(robust=robust) for own in (plain, fit))
        expected = before["mean"] + gain[frame["arm"] == "treatment"].mean() * before[
            "estimand"
        ].eq("ITT")
        assert (abs(after["mean"] - expected) < 0.5 * before["sd"]).all()
        assert (after["sd"] < 0.12).all()
