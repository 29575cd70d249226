import pandas as pd
import pytest
from randomisation.designs import corrected
from trials import quick_fit

import cace_pymc as cace

pytestmark = pytest.mark.filterwarnings("ignore::cace_pymc.DataWarning")


def test_the_scoreboard_with_its_weights_strata_and_clusters(reference):
    for row in pd.read_csv(reference("scoreboard.csv")).to_dict("records"):
        roles = {name: v for name, v in row.items() if isinstance(v, str) and name != "file"}
        found = corrected(cace.TwoArm(reference(row["file"]), **roles), 2000)
        for name in ("cace", "itt"):
            draws, se = found[name.upper()], row[f"{name}_se"]
            assert draws.mean() == pytest.approx(row[name], abs=0.25 * se), row
            assert draws.std() == pytest.approx(se, rel=0.15), row


def test_periodontal_over_time(reference):
    model = cace.Longitudinal(
        reference("periodontal.csv"),
        assigned="assigned",
        received="any_therapy",
        outcome=["pocket3", "pocket5"],
        covariates=["pocket0", "clinic"],
    )
    found = corrected(model)
    # The reference uses complete cases, so it is near but not the same.
    assert found["CACE at pocket3"].mean() == pytest.approx(-0.355, abs=0.5 * 0.023)
    assert found["CACE at pocket5"].mean() == pytest.approx(-0.390, abs=0.5 * 0.026)


def test_job_corps_over_time(reference):
    roles = {"assigned": "assignment", "received": "trainy1", "outcome": ["earny3", "earny4"]}
    found = corrected(cace.Longitudinal(reference("job_corps.csv"), **roles))
    assert found["CACE at earny3"].mean() == pytest.approx(33.7, abs=0.25 * 10.01)
    assert found["CACE at earny4"].mean() == pytest.approx(47.2, abs=0.25 * 12.13)


def test_carpal_tunnel(reference):
    visits = range(1, 5)
    model = cace.Switching(
        reference("carpal_tunnel.csv"),
        assigned="treatassign",
        received=[f"surg_by{visit}" for visit in visits],
        outcome=[f"ctsaqf{visit}" for visit in visits],
    )
    found = corrected(model)
    for visit, lagged_iv in zip(visits, (-0.32, -0.75, -0.81, -0.89), strict=True):
        draws = found[f"CACE at ctsaqf{visit}"]
        assert draws.mean() == pytest.approx(lagged_iv, abs=0.25 * draws.std())


def test_latent_dropout_brings_the_model_to_periodontals_reference(reference):
    roles = {"assigned": "assigned", "received": "any_therapy", "outcome": ["pocket3", "pocket5"]}
    model = cace.Longitudinal(
        reference("periodontal.csv"), **roles, covariates=["pocket0", "clinic"], missing="latent"
    )
    caces = quick_fit(model, draws=500).effects(robust=False)["mean"][:2]
    assert (abs(caces - [-0.355, -0.390]) < [0.023, 0.026]).all()


def test_job_corps_yearly_training(reference):
    roles = {"received": ["trainy1", "trainy2"], "outcome": ["earnq4", "earny2"]}
    model = cace.Switching(reference("job_corps.csv"), assigned="assignment", **roles)
    fit, iv = quick_fit(model), model.classical().query("method == 'IV'")
    for robust in (True, False):
        caces = fit.effects(robust=robust).query("estimand == 'CACE'")["mean"].to_numpy()
        assert (abs(caces - iv["estimate"]) < 0.3 * iv["se"]).all()


def test_any_opioid_use_by_month(reference):
    frame = pd.read_csv(reference("two_drugs_monthly.csv"))
    frame["used"] = frame["opioid_days"].gt(0).astype(float).mask(frame["opioid_days"].isna())
    frame["naltrexone"] = frame["inducted"] * frame["arm"].ne("Inpatient BUP")
    roles = {"id": "who", "time": "month", "assigned": "arm", "control": "Inpatient BUP"}
    fit = quick_fit(cace.Longitudinal(frame, **roles, received="naltrexone", outcome="used"))
    design, own = (fit.effects(robust=r).query("scale == 'difference'") for r in (True, False))
    assert len(own) == 2 * frame["month"].nunique()
    assert (abs(own["mean"] - design["mean"]) < 3 * design["sd"]).all()
