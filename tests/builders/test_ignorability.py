"""Covariates in place of the exclusion restriction."""

import pandas as pd
import pytest
import statsmodels.formula.api as smf
from trials import assert_recovers, effect_row, full_fit, model_of, quick_fit

import cace_pymc as cace

IGNORABLE = {"covariates": ["x"], "principal_ignorability": True}
DESIGN = {"stratum_gap": 0, "slope": 0.7, "uptake_slope": 1, "random_seed": 1}


def test_jobs_ii_against_principal_score_weighting(reference):
    frame = pd.read_csv(reference("jobs2_covariates.csv"))
    terms = "sex + age + marital + nonwhite + educ + income"
    offered, controls = frame.query("treat == 1"), frame.query("treat == 0")
    score = smf.logit(f"comply ~ {terms}", offered).fit(disp=0).predict(controls)
    columns = {"assigned": "treat", "received": "comply", "outcome": "job_seek"}
    model = cace.TwoArm(frame, **columns, covariates=terms, principal_ignorability=True)
    effects = full_fit(model).effects()
    for estimand, took, weight, expected in (
        ("CACE", 1, score, 0.093),
        ("NACE", 0, 1 - score, 0.024),
    ):
        mean = offered["job_seek"][offered["comply"] == took].mean()
        assert mean - weight @ controls["job_seek"] / weight.sum() == pytest.approx(
            expected, abs=1e-3
        )
        row = effect_row(effects, estimand=estimand)
        assert abs(row["mean"] - expected) < row["sd"]


def test_the_offer_effect_is_estimated_and_the_other_answer_shown():
    frame = cace.simulate.two_arm(6000, offer_effect=0.6, follow_up=0.9, **DESIGN)
    fit = quick_fit(model_of(cace.TwoArm, frame, **IGNORABLE))
    assert_recovers(fit, frame)
    usual = effect_row(quick_fit(model_of(cace.TwoArm, frame, covariates=["x"])).effects())
    for robust in (True, False):
        nace = effect_row(fit.effects(robust=robust), estimand="NACE")
        assert abs(nace["mean"] - 0.6) < 3.5 * nace["sd"]
    beside = effect_row(fit.effects(), estimand="CACE under exclusion")
    assert abs(beside["mean"] - usual["mean"]) < 0.3 * usual["sd"] and usual["lower"] > 1.2


@pytest.mark.parametrize("family", ["bernoulli", "ordinal", "survival"])
def test_two_sided(family):
    frame = cace.simulate.two_arm(2000, always_taker_share=0.2, family=family, **DESIGN)
    fit = quick_fit(model_of(cace.TwoArm, frame, **IGNORABLE))
    assert_recovers(fit, frame)
    assert fit.distributions()["view"].eq("randomisation-based").all()


def test_three_arms():
    frame = cace.simulate.multi_arm(3000, **DESIGN)
    fit = quick_fit(model_of(cace.MultiArm, frame, **IGNORABLE))
    assert_recovers(fit, frame)
    known = fit.identification().query("basis == 'identified'")
    assert set(known["stratum"]) == {"complier", "all"}


@pytest.mark.parametrize(
    "options",
    [{"covariates": None}, {"exclusion": 1}, {"missing": "latent"}, {"variance": "by_stratum"}],
)
def test_refusals(options):
    with pytest.raises(ValueError, match="principal_ignorability"):
        model_of(cace.TwoArm, cace.simulate.two_arm(100, **DESIGN), **IGNORABLE | options)
