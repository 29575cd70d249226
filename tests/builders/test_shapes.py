"""Outcomes of any shape, ordered categories, times to an event and rates, as a user fits them."""

from functools import cache

import numpy as np
import pandas as pd
import pymc as pm
import pytest
import trials
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from trials import assert_recovers, effect_row, full_fit, model_of, quick_fit, somewhere

import cace_pymc as cace
from cace_pymc.cli import main

pytestmark = pytest.mark.filterwarnings("ignore::cace_pymc.DiagnosticsWarning")
FAMILIES = ["flexible", "ordinal", "survival"]
ROLES = {"assigned": "arm", "received": "took", "outcome": "y"}


@cache
def fitted(family):
    design = {"always_taker_share": 0.15, "slope": 0.5, "uptake_slope": 0.7, "follow_up": 0.9}
    frame = cace.simulate.two_arm(1500, family=family, effect=0.6, random_seed=1, **design)
    return frame, quick_fit(model_of(cace.TwoArm, frame, covariates=["x"]))


def status_of(fit, check):
    return fit.diagnostics().table.set_index("check")["status"][check]


def one_sided(n, seed):
    rng = np.random.default_rng(seed)
    arm, complier = np.arange(n) % 2, rng.random(n) < 0.6
    return rng, pd.DataFrame({"arm": arm, "took": arm * complier}), complier


@pytest.mark.parametrize("family", FAMILIES)
def test_two_arms_recover_their_effects(family):
    frame, fit = fitted(family)
    assert_recovers(fit, frame)
    assert fit.identification()["view"].eq("randomisation-based").all()
    assert not fit.checks(draws=100)["flagged"].any()


@pytest.mark.extended
@pytest.mark.parametrize("family", FAMILIES)
def test_three_arms_recover_their_effects(family):
    frame = cace.simulate.multi_arm(6000, family=family, random_seed=1)
    frame.attrs["truth"] = [t for t in frame.attrs["truth"] if t["reference"] == "control"]
    fit = quick_fit(model_of(cace.MultiArm, frame))
    assert_recovers(fit, frame)
    assert fit.distributions()["treatment"].unique().tolist() == ["A", "B"]


@pytest.mark.extended
@pytest.mark.parametrize("family", FAMILIES)
def test_latent_dropout_and_weights(family):
    follow_up = {"complier": 0.95, "never-taker": 0.4}
    design = {"stratum_gap": 1.5, "follow_up": follow_up, "effect": 0.3}
    frame = cace.simulate.two_arm(8000, family=family, random_seed=2, **design)
    frame["w"] = np.resize([1, 2, 3], len(frame))
    assert_recovers(quick_fit(model_of(cace.TwoArm, frame, missing="latent", weights="w")), frame)


@pytest.mark.parametrize("family", FAMILIES)
def test_curves_agree_between_views_and_with_the_effects(family):
    fit = fitted(family)[1]
    design, own = fit.distributions(), fit.distributions(robust=False)
    assert (design["view"][0], own["view"][0]) == ("randomisation-based", "model-based")
    assert (abs(design["mean"] - own["mean"]) <= 3 * design["sd"] + 0.01).all()
    for table, robust in ((design, True), (own, False)):
        gap = table.query("curve == 'difference'").set_index("value")["mean"]
        if family == "survival":
            row = effect_row(fit.effects(robust=robust))
            assert gap[1] == pytest.approx(-row["mean"], abs=0.2 * row["sd"])
        if family == "ordinal":
            assert gap.index.tolist() == list("12345") and gap.sum() == pytest.approx(0)


def test_nothing_is_taken_from_randomisation_after_a_groups_follow_up_ends():
    frame = cace.simulate.two_arm(2000, family="survival", effect=0, random_seed=2)
    frame.loc[frame["received"].eq(1) & frame["y"].gt(0.6), ["y", "event"]] = 0.6, 0
    fit = quick_fit(model_of(cace.TwoArm, frame, at=[0.5, 1.5], hazards="proportional"))
    views = fit.identification().query("scale == 'difference'").groupby("time")["view"].first()
    assert views.tolist() == ["randomisation-based", "model-based"]
    assert 0.5 <= fit.distributions()["value"].max() <= 0.6
    assert status_of(fit, "proportional hazards") != "fail"


def test_a_small_trials_odds_ratio_is_not_decided_by_impossible_draws():
    for seed in range(8):
        frame = cace.simulate.two_arm(100, family="ordinal", random_seed=seed)
        row = effect_row(
            model_of(cace.TwoArm, frame).estimate(random_seed=1).effects(), scale="odds_ratio"
        )
        assert row["lower"] < row["mean"] < 2 * row["median"] < 2 * row["upper"]


def test_numbers_at_risk():
    frame, fit = fitted("survival")
    row = fit.distributions().query("curve == 'treatment' and value == 1").iloc[0]
    assert row["at_risk"] == len(frame.query("arm == 'treatment' and y >= 1"))


@pytest.mark.parametrize("name", ["TwoArm", "MultiArm"])
def test_other_families_have_curves_too(fits, name):
    design, own = (fits(name).fit.distributions(robust=robust) for robust in (True, False))
    assert (abs(design["mean"] - own["mean"]) <= 3.5 * design["sd"] + 0.03).all()
    with pytest.raises(cace.DataError, match="one visit"):
        fits("Longitudinal").fit.distributions()


def test_quantiles_move_apart_when_treatment_widens_the_spread():
    rng, frame, complier = one_sided(6000, 1)
    frame["y"] = rng.normal(2.0 * complier, 1 + frame["took"])
    fit = quick_fit(cace.TwoArm(frame, **ROLES, family="flexible", quantiles=[0.1, 0.5, 0.9]))
    for robust in (True, False):
        for scale, truth in (("quantile_0.1", -1.28), ("median", 0), ("quantile_0.9", 1.28)):
            row = effect_row(fit.effects(robust=robust), scale=scale)
            assert abs(row["mean"] - truth) < 3.5 * row["sd"] < 0.5


def test_a_flagged_shape_points_to_the_flexible_family():
    frame = fitted("flexible")[0]
    checks = quick_fit(model_of(cace.TwoArm, frame, family="normal")).checks(draws=100)
    assert 'family="flexible"' in checks.attrs["note"]


@pytest.mark.parametrize("crosses", [False, True])
def test_proportional_hazards_are_checked(crosses):
    rng, frame, complier = one_sided(4000, 1)
    shape = np.where(frame["took"] & crosses, 0.5, 1)
    time = rng.weibull(shape) / np.where(complier, 1 - 0.4 * frame["took"], 2)
    frame = frame.assign(y=np.minimum(time, 2), died=time < 2)
    fit = quick_fit(cace.TwoArm(frame, **ROLES, status="died", hazards="proportional"))
    assert status_of(fit, "proportional hazards") == ("fail" if crosses else "pass")
    row = effect_row(fit.effects(), scale="hazard_ratio")
    assert crosses or abs(row["mean"] - 0.6) < 3.5 * row["sd"]
    assert "a time chosen from the length of follow-up" in " ".join(fit._record.account.design)


def test_proportional_odds_are_checked():
    rng, frame, _ = one_sided(3000, 1)
    frame["y"] = np.digitize(rng.logistic(0, 1 + frame["took"]), [-1, 0, 1])
    fit = quick_fit(cace.TwoArm(frame, **ROLES, family="ordinal"))
    assert status_of(fit, "proportional odds") == "caution"
    assert status_of(fitted("ordinal")[1], "proportional odds") == "pass"


def test_censoring_that_follows_a_covariate_is_noticed_and_the_model_allows_for_it():
    rng, frame, _ = one_sided(6000, 1)
    frail = rng.integers(2, size=len(frame))
    time = rng.exponential(1 / (0.2 + 1.8 * frail))
    end = rng.exponential(1 / (0.05 + 3 * frail * frame["arm"]))
    frame = frame.assign(y=np.minimum(time, end), died=time < end, frail=frail)
    fit = quick_fit(cace.TwoArm(frame, **ROLES, status="died", at=1, covariates=["frail"]))
    assert status_of(fit, "censoring depends on covariates") == "caution"
    row = effect_row(fit.effects(robust=False))
    assert abs(row["mean"]) < 3.5 * row["sd"]
    assert status_of(fitted("survival")[1], "censoring depends on covariates") == "pass"


@pytest.mark.extended
def test_rates_when_treatment_shortens_follow_up():
    rng, frame, complier = one_sided(4000, 1)
    frame["x"] = rng.integers(2, size=len(frame))
    frame["years"] = rng.uniform(0.2, 2, len(frame)) / (1 + frame["took"]) / (1 + frame["x"])
    rate = (
        rng.gamma(2, 0.5, len(frame)) * np.where(complier, 2 - frame["took"], 3) * (1 + frame["x"])
    )
    frame["y"] = rng.poisson(rate * frame["years"])
    model = cace.TwoArm(frame, **ROLES, exposure="years", covariates=["x"])
    fit = quick_fit(model)
    for robust in (True, False):
        for scale, truth in (("difference", -1.5), ("rate_ratio", 0.5)):
            row = effect_row(fit.effects(robust=robust), scale=scale)
            assert abs(row["mean"] - truth) < 3.5 * row["sd"]
    assert not fit.checks(draws=100)["flagged"].any()
    totals = frame.groupby(["arm", "took"])[["y", "years"]].sum()
    rates, share = (totals["y"] / totals["years"]).to_numpy(), frame["took"].mean() * 2
    assert_allclose(model.describe()["rate"], rates)
    wald = model.classical(bootstrap=0).set_index("method")["estimate"]["Wald"]
    assert wald == pytest.approx(rates @ [-1, 1 - share, share] / share)


@pytest.mark.parametrize("name", trials.SHAPED)
def test_every_option_works_with_the_results_layer(name, tmp_path):
    fit = quick_fit(trials.shaped_model(name)[1], draws=50, tune=50)
    fit.save(tmp_path / "fit.nc")
    loaded = cace.load(tmp_path / "fit.nc")
    assert_frame_equal(loaded.distributions(), fit.distributions())
    assert_frame_equal(loaded.checks(draws=20), fit.checks(draws=20))
    assert np.isfinite(loaded.loo().elpd) and np.isfinite(loaded.residuals()["residual"]).all()
    drawn = fit.posterior_predictive(4).posterior_predictive
    assert ("status" in drawn) == name.startswith(("survival", "proportional", "competing"))
    if name in ("flexible", "ordinal, plain", "survival"):
        loaded.report(tmp_path / "report.html")
        assert "in compliers, under each treatment" in (tmp_path / "report.html").read_text("utf-8")


@pytest.mark.parametrize("family", ["flexible", "survival"])
def test_a_term_that_copies_a_covariate_gives_that_covariates_effects(family):
    frame = trials.two_arm_frame(family)
    adjusted = model_of(cace.TwoArm, frame, covariates=["x"], compliance_covariates=[])
    likelihood, theta, _ = somewhere(adjusted)
    p, plain = likelihood.layout.to_natural(theta), model_of(cace.TwoArm, frame)
    term = np.outer(p["slope"] * (frame["x"] - frame["x"].mean()), [1, 1])
    analysis = plain._analysis.with_terms(["outcome_term"])
    same = analysis.likelihood.layout.to_theta(p | {"outcome_term": term})
    assert_allclose(
        *(
            [e.draws for e in a.quantities(t[None]).estimand]
            for a, t in ((analysis, same), (adjusted._analysis, theta))
        )
    )
    with pm.Model() as own:
        plain.add_to(own, "trial", outcome_term=term)
    fields = ["received", "outcome", "seen", *["status"] * (family == "survival")]
    assert list(own.coords["trial::field"]) == fields


def test_the_command_line_a_sweep_and_a_study(tmp_path, capsys):
    frame = fitted("survival")[0]
    frame.to_csv(tmp_path / "trial.csv", index=False)
    flags = "--assigned arm --received received --outcome y --status event --at 0.5 1"
    flags += " --hazards proportional --draws 50 --tune 50 --quiet"
    main(["fit", str(tmp_path / "trial.csv"), *flags.split()])
    assert {"restricted_mean", "hazard_ratio", "0.5"} <= set(capsys.readouterr().out.split())
    short = {"draws": 50, "tune": 50, "chains": 1, "progressbar": False}
    sweep = cace.sensitivity(model_of(cace.TwoArm, frame), exclusion=[-0.5, 0, 0.5], **short)
    assert sweep.query("estimand == 'CACE' and scale == 'difference'")[
        "mean"
    ].is_monotonic_decreasing
    design = {"simulator_options": {"family": "ordinal"}, "replicates": 2, "workers": 1}
    study = cace.study(cace.simulate.two_arm, cace.TwoArm, **design, **short)
    assert abs(effect_row(study, method="model", scale="win_probability")["bias"]) < 0.15


@pytest.mark.parametrize(
    ("family", "options", "message"),
    [
        ("flexible", {"exclusion": 0.5}, 'family="normal"'),
        ("survival", {"exclusion": "equal"}, "log hazard ratio"),
        ("flexible", {"variance": "by_stratum"}, "no variance"),
        ("flexible", {"at": 3}, "needs status="),
        ("ordinal", {"hazards": "proportional"}, "needs status="),
        ("ordinal", {"quantiles": 0.5}, 'needs family="flexible"'),
        ("flexible", {"quantiles": 50}, "below 1"),
        ("flexible", {"exposure": "x"}, "is for a rate"),
        ("survival", {"family": "normal"}, "Leave family= out"),
        ("survival", {"status": None}, "needs status="),
        ("survival", {"at": 30}, "past the end of follow-up"),
        ("survival", {"at": 1e-9}, "Nobody has had the event"),
        ("survival", {"at": -1}, "above 0"),
    ],
)
def test_what_is_refused(family, options, message):
    with pytest.raises(ValueError, match=message):
        model_of(cace.TwoArm, trials.two_arm_frame(family), **options)


def test_no_maximum_likelihood_and_a_density_is_compared_on_the_bins():
    frame, fit = fitted("flexible")
    with pytest.raises(ValueError, match="smoothed by its priors"):
        model_of(cace.TwoArm, frame).maximum_likelihood()
    table = cace.compare(fit, quick_fit(model_of(cace.TwoArm, frame, family="normal"), draws=50))
    assert table.index[0] == "fit 1" and "scored on those bins" in table.attrs["note"]


def test_reemployment(reference):
    frame = pd.read_csv(reference("reemployment.csv")).query("arm != 'employer'")
    roles = {"assigned": "arm", "received": "agreed", "outcome": "time", "status": "event"}
    fit = full_fit(cace.TwoArm(frame, **roles, at=[11, 26]))
    expected = [(11, "difference", 0.0656, 0.012), (26, "difference", 0.0456, 0.012)]
    for time, scale, value, se in [*expected, (26, "restricted_mean", -1.334, 0.25)]:
        for robust in (True, False):
            row = effect_row(fit.effects(robust=robust), time=time, scale=scale)
            assert (row["mean"], row["sd"]) == (
                pytest.approx(value, abs=0.3 * se),
                pytest.approx(se, rel=0.15),
            )


@pytest.mark.extended
@pytest.mark.filterwarnings("ignore::cace_pymc.DataWarning")
def test_stroke(reference):
    roles = {"data": reference("stroke.csv"), "assigned": "aspirin", "received": "took_aspirin"}
    timed = quick_fit(cace.TwoArm(**roles, outcome="days", status="died", at=[14, 180]), draws=500)
    ordinal = quick_fit(cace.TwoArm(**roles, outcome="outcome6", family="ordinal"), draws=500)
    for robust in (True, False):
        rows = timed.effects(robust=robust)["mean"][[0, 3, 5]]
        assert (abs(rows - [-0.0043, -0.0115, 1.28]) < 0.3 * np.array([0.0044, 0.0064, 0.91])).all()
        gaps = ordinal.distributions(robust=robust).query("curve == 'difference'")["mean"].cumsum()
        errors = gaps[:3] - [-0.0112, -0.0144, -0.0111]
        assert (abs(errors) < 0.3 * np.array([0.0066, 0.0077, 0.0060])).all()


@pytest.mark.extended
@pytest.mark.filterwarnings("ignore::cace_pymc.DataWarning")
def test_the_flexible_model_on_the_scoreboard(reference):
    rows = pd.read_csv(reference("scoreboard.csv")).drop_duplicates("file")
    for row in rows.to_dict("records"):
        roles = {name: v for name, v in row.items() if isinstance(v, str) and name != "file"}
        fit = quick_fit(
            cace.TwoArm(reference(row["file"]), **roles, family="flexible", robust=False)
        )
        assert effect_row(fit.effects())["mean"] == pytest.approx(row["cace"], abs=row["cace_se"])
