import runpy
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose
from trials import assert_recovers, effect_row, model_of, quick_fit

import cace_pymc as cace

LONG = runpy.run_path(str(Path(__file__).parents[2] / "models" / "long_2010" / "replicate.py"))
ROLES = {"assigned": "arm", "received": "took", "outcome": "success", "counts": "n"}


def three_arm(frame=None, **options):
    return cace.MultiArm(cace.datasets.three_arm() if frame is None else frame, **ROLES, **options)


@pytest.mark.extended
@pytest.mark.filterwarnings("ignore::cace_pymc.DiagnosticsWarning")
def test_longs_table_4():
    table = LONG["table_4"]()
    assert len(table) == 27
    for name, tolerance in {"mean": 0.02, "sd": 0.02, "lower": 0.04, "upper": 0.04}.items():
        assert_allclose(table[f"our {name}"], table[name], atol=tolerance)


def test_longs_regions():
    expected = [
        (0.411, 0.506),
        (0.391, 0.789),
        (0.158, 0.227),
        (0.441, 0.5),
        (0.417, 0.733),
        (0.2, 0.2),
    ]
    assert_allclose(LONG["regions"]()[["our lower", "our upper"]], expected, atol=0.005)


def test_identification_follows_the_assumptions():
    def identified(model):
        analysis = model._analysis
        pairs = zip(analysis.contrasts, analysis.identified, strict=True)
        return {(c.treatment, c.stratum) for c, known in pairs if known and c.estimand == "CACE"}

    pooled = {(1, "complier"), (2, "complier")}
    assert identified(three_arm()) == pooled
    assert identified(three_arm(absent=["B"])) == pooled | {(2, "A+B")}
    assert identified(three_arm(absent=["A"])) == pooled | {(1, "A+B")}
    assert identified(three_arm(exclusion=False)) == set()


def test_an_effect_that_does_not_apply_is_left_out_with_its_reason():
    fit = quick_fit(three_arm(absent=["B"]))
    assert "B" not in set(fit.effects()["stratum"])
    row = effect_row(fit.identification(), stratum="B")
    assert (row["basis"], row["reason"]) == ("not applicable", "Stratum B is assumed empty.")
    assert "Left out: CACE B vs control in B" in repr(fit)


def test_rows_that_fit_no_stratum_name_the_assumption():
    frame = cace.datasets.three_arm()
    with pytest.raises(cace.DataError, match=r"rows 4, 5 .*took nothing.*absent="):
        three_arm(absent=["B", "never-taker"])
    frame.loc[4, "took"] = "B"
    with pytest.raises(cace.DataError, match=r"row 4 \(assigned 'A', took 'B'\).*own arm"):
        three_arm(frame)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"absent": ["B+A"]}, "not a stratum"),
        ({"prior_strength": 2}, "priors='paper'"),
        ({"priors": "paper", "prior_strength": 0}, "above 0"),
        ({"strata": {"odd": {"A": "A"}}}, "each arm"),
        ({"strata": {"odd": {"control": None, "A": "C", "B": "B"}}}, "not an arm"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(ValueError, match=message):
        three_arm(**options)


def test_own_table_with_defiers_reports_treatment_minus_control():
    rng = np.random.default_rng(1)
    frame = cace.simulate.two_arm(3000, complier_share=1, effect=0, random_seed=1)
    defier = rng.random(len(frame)) < 0.2
    frame["received"] = (frame["arm"].eq("treatment") ^ defier).astype(int)
    frame["y"] += frame["received"] * np.where(defier, 3, 1)
    strata = {
        "obeys": {"control": "control", "treatment": "treatment"},
        "defies": {"control": "treatment", "treatment": None},
    }
    effects = model_of(cace.MultiArm, frame, strata=strata).maximum_likelihood().effects()
    for stratum, truth in (("obeys", 1), ("defies", 3)):
        row = effect_row(effects, stratum=stratum, treatment="treatment", reference="control")
        assert abs(row["estimate"] - truth) < 3.5 * row["se"]


@pytest.mark.parametrize(
    "design",
    [
        {"slope": 0.5, "uptake_slope": 0.7, "follow_up": 0.9},
        {"family": "poisson", "effects": {"A": 0.5, "B": 0.2, "C": 0, "D": -0.3}},
    ],
    ids=["three arms", "five arms"],
)
def test_recovers_simulated_effects(design):
    frame = cace.simulate.multi_arm(1500, random_seed=1, **design)
    covariates = ["x"] if "slope" in design else None
    fit = quick_fit(model_of(cace.MultiArm, frame, covariates=covariates))
    assert_recovers(fit, frame)
    assert fit.strata()["mean"].sum() == pytest.approx(1)


def test_maximum_likelihood_has_no_redundant_parameter():
    found = model_of(
        cace.MultiArm, cace.simulate.multi_arm(900, random_seed=1)
    ).maximum_likelihood()
    assert found.n_parameters == 8 + 3 + 1
    assert found.likelihood_ratio_test()["p_value"] < 1e-6


def test_hidden_strata_defeat_latent_ignorability_and_shifts_in_log_odds():
    frame = cace.simulate.multi_arm(300, follow_up=0.8, random_seed=1)
    assert not any(model_of(cace.MultiArm, frame, missing="latent")._analysis.identified)
    assert all(model_of(cace.MultiArm, frame, exclusion="equal")._analysis.identified)
    assert not all(three_arm(exclusion="equal")._analysis.identified)
