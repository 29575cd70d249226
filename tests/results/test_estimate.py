"""Effects without sampling, and unbounded ones on their way through every output."""

import json
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal
from trials import effect_row, model_of, quick_fit, varied

import cace_pymc as cace
from cace_pymc.cli import main

pytestmark = pytest.mark.filterwarnings("ignore::cace_pymc.DiagnosticsWarning")
ROLES = ["--assigned", "arm", "--received", "received", "--outcome", "y"]
NUMBERS = ["mean", "median", "sd", "lower", "upper", "p_positive"]


def strict_json(text):
    return json.loads(text, parse_constant=lambda word: pytest.fail(f"{word} is not JSON"))


def test_an_estimate_equals_the_fits_randomisation_based_effects(case):
    found = case.model.estimate(draws=300, chains=2, random_seed=1)
    fitted, views = case.fit.effects(), case.fit.identification()["view"]
    same = fitted[views[: len(fitted)].eq("randomisation-based")].reset_index(drop=True)
    assert list(found.effects()) == list(fitted) and len(same)
    assert_frame_equal(found.effects()[NUMBERS], same[NUMBERS])
    assert found.identification()["view"].equals(views)
    assert_frame_equal(found.first_stage(), case.fit.first_stage())
    assert ("Needs the model" in repr(found)) == views.eq("model-based").any()
    assert {"First stage" in repr(own) for own in (found, case.fit)} == {case.name != "Survivors"}
    assert "r_hat" not in repr(found)


def test_an_estimate_imports_no_compiler_or_sampler():
    code = (
        "import sys, cace_pymc as cace; data = cace.simulate.two_arm(100, random_seed=1);"
        "print(cace.TwoArm(data, **data.attrs['columns']).estimate());"
        "print({'numba', 'nutpie', 'pymc', 'pytensor'} & set(sys.modules))"
    )
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    assert "CACE" in done.stdout and done.stdout.endswith("set()\n")


def test_the_command_gives_the_same_estimate(fits, tmp_path, capsys):
    case = fits("TwoArm")
    case.frame.to_csv(tmp_path / "trial.csv", index=False)
    flags = [*ROLES, "--covariates", "x", "--seed", "1", "--csv", str(tmp_path / "out.csv")]
    assert main(["estimate", str(tmp_path / "trial.csv"), *flags, "--format", "json"]) == 0
    printed, expected = strict_json(capsys.readouterr().out), case.model.estimate(random_seed=1)
    for found in (pd.DataFrame(printed["effects"]), pd.read_csv(tmp_path / "out.csv")):
        assert found[NUMBERS].to_numpy() == pytest.approx(expected.effects()[NUMBERS].to_numpy())
    assert printed["first_stage"][0]["F"] == pytest.approx(expected.first_stage()["F"][0])


def test_sweeps_and_studies_without_sampling(fits):
    model, short = fits("TwoArm").model, {"draws": 100, "chains": 2, "progressbar": False}
    quick, sampled = (
        cace.sensitivity(model, exclusion=[0.0, 0.4], random_seed=1, **short, **more)
        for more in ({"sample": False}, {"tune": 50})
    )
    caces = [own.query("estimand == 'CACE'")[NUMBERS].to_numpy() for own in (quick, sampled)]
    assert caces[0] == pytest.approx(caces[1])
    design = {"simulator_options": {"n": 200, "effect": 0.5}, "replicates": 60, "workers": 1}
    study = cace.study(cace.simulate.two_arm, cace.TwoArm, **design, sample=False, **short)
    row = study.query("method == 'model' and estimand == 'CACE'").iloc[0]
    assert abs(row["bias"]) < 3 * row["bias_mcse"] < 0.15 and row["coverage"] > 0.85


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"priors": [None, "paper"]}, ValueError, "need sampling"),
        ({"exclusion": [False]}, ValueError, "needs the model"),
        ({"exclusion": [0.0], "tune": 10}, TypeError, "option of the sampler"),
    ],
)
def test_what_needs_sampling_is_refused(fits, options, error, message):
    with pytest.raises(error, match=message):
        cace.sensitivity(fits("TwoArm").model, sample=False, progressbar=False, **options)


def test_priors_are_not_silently_ignored(fits):
    shown = repr(varied(fits("TwoArm").model, priors="paper").estimate())
    assert "on none of these" in " ".join(shown.split())


@pytest.fixture(scope="module")
def unbounded():
    shares = {"complier_share": 0.02, "always_taker_share": 0.3}
    frame = cace.simulate.two_arm(300, **shares, follow_up=0.9, random_seed=3)
    model = model_of(cace.TwoArm, frame)
    return frame, model, quick_fit(model)


def test_an_unbounded_interval_in_plots_reports_and_files(unbounded, tmp_path):
    fit = unbounded[2]
    assert np.isinf(effect_row(fit.effects())[["sd", "lower", "upper"]].astype(float)).all()
    assert np.isfinite(np.ravel(fit.plot_effects()).flat[0].get_xlim()).all()
    for name in ("report.html", "report.md", "report.tex"):
        fit.report(tmp_path / name)
        text = (tmp_path / name).read_text("utf-8")
        assert "unbounded" in text and " nan" not in text.lower()
    for include_data in (True, False):
        fit.save(tmp_path / "fit.nc", include_data=include_data)
        assert_frame_equal(cace.load(tmp_path / "fit.nc").effects(0.5), fit.effects(0.5))


def test_an_unbounded_interval_in_json_and_sweeps(unbounded, tmp_path, capsys):
    frame, model, _ = unbounded
    frame.to_csv(tmp_path / "trial.csv", index=False)
    assert main(["estimate", str(tmp_path / "trial.csv"), *ROLES, "--format", "json"]) == 0
    printed = strict_json(capsys.readouterr().out)
    assert printed["effects"][0]["upper"] is None and "unbounded" in printed["effects_note"]
    sweep = cace.sensitivity(model, exclusion=[-1.0, 0.0, 1.0], sample=False, progressbar=False)
    assert np.isinf(sweep.query("estimand == 'CACE'")["upper"]).all()
    # The test of no effect needs no bounds, so it still has its tipping points.
    for point in sweep.tipping_points()["tipping_point"]:
        near = varied(model, exclusion=point).estimate(random_seed=1).effects()["p_positive"][0]
        assert min(near, 1 - near) < 0.06
    assert "side of a gap" in " ".join(repr(varied(model, exclusion=1.0).estimate()).split())
    assert np.isfinite(np.ravel(sweep.plot_effects()).flat[0].get_ylim()).all()


HYDERABAD = "--assigned treatment --weights weight --cluster area"


@pytest.mark.extended
@pytest.mark.parametrize(
    ("file", "roles", "expected", "se", "limits"),
    [
        ("hyderabad.csv", "--outcome bizprofit --received anymfi", 4176, 3876, (-4019, 15_730)),
        ("hyderabad.csv", "--outcome bizprofit --received spandana", 2800, 2509, (-2408, 7903)),
        ("hyderabad.csv", "--outcome bizassets --received anymfi", 6402, 5047, (-2310, 24_860)),
        ("nivi.csv", "--outcome used_or_0 --received tried", 0.444, 0.252, (-0.042, 1.045)),
    ],
)
def test_weak_real_trials(reference, file, roles, expected, se, limits, tmp_path, capsys):
    flags = [*roles.split(), "--assigned", "encouraged"]
    if file == "hyderabad.csv":
        covariates = pd.read_csv(reference(file)).filter(like="area_").columns
        flags = [*roles.split(), *HYDERABAD.split(), "--covariates", *covariates]
    command = ["estimate"]
    if "bizassets" not in roles and "spandana" not in roles:
        command = ["fit", "--tune=30", "--draws=100", f"--report={tmp_path / 'report.html'}"]
    assert main([*command, str(reference(file)), *flags, "--seed=1", "--format=json"]) == 0
    row = strict_json(capsys.readouterr().out)["effects"][0]
    assert row["mean"] == pytest.approx(expected, abs=0.25 * se)
    # The far limit of a weak ratio moves fast with the variance of uptake.
    assert row["lower"] == pytest.approx(limits[0], abs=0.25 * se)
    assert row["upper"] == pytest.approx(limits[1], rel=0.3)
    if command[0] == "fit":
        assert "First stage" in (tmp_path / "report.html").read_text("utf-8")
