"""Receipt as an amount: `Dose`, and `threshold` on the other builders."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from linearmodels import IV2SLS
from numpy.testing import assert_allclose, assert_array_equal
from trials import assert_recovers, effect_row, full_fit, model_of, quick_fit

import cace_pymc as cace
from cace_pymc.cli import main

pytestmark = pytest.mark.filterwarnings("ignore::cace_pymc.DiagnosticsWarning")


@pytest.mark.parametrize("family", ["normal", "bernoulli", "negative_binomial", "survival"])
def test_effects_are_recovered(family):
    frame = cace.simulate.dose(1000, sessions=4, family=family, follow_up=0.9, random_seed=1)
    assert_recovers(quick_fit(model_of(cace.Dose, frame)), frame)


def test_the_curve_bends_and_says_what_it_rests_on(tmp_path):
    frame = cace.simulate.dose(8000, sessions=4, effect=2, curvature=-3, sd_ratio=2, random_seed=1)
    fit = quick_fit(model_of(cace.Dose, frame, priors={"intercept_deviation": "Normal(0, 0.01)"}))
    curve = fit.dose_response(robust=True)
    share = curve["dose"] / 4
    assert (abs(curve["mean"] - share * (2 - 3 * (share - 1))) <= 3.5 * curve["sd"]).all()
    assert curve["lower"][2] > curve["line_upper"][2]
    per_dose = effect_row(fit.effects(robust=True), scale="per_dose")
    assert_allclose(curve["line"], curve["dose"] * per_dose["mean"])
    assert curve["basis"].tolist() == ["identified"] + ["partly identified"] * 4
    fit.save(tmp_path / "fit.nc", include_data=False)
    pd.testing.assert_frame_equal(cace.load(tmp_path / "fit.nc").dose_response(robust=True), curve)


@pytest.mark.parametrize(
    ("name", "columns", "expected", "se"),
    [
        ("cholestyramine.csv", {"received": "dose", "outcome": "decrease"}, 41.5, 3.6),
        ("provider_training.csv", {"outcome": "checklist"}, 0.071, 0.018),
        ("periodontal.csv", {"received": "hours", "outcome": "bleeding5"}, -10.42, 0.59),
    ],
)
def test_real_trials_against_2sls(reference, name, columns, expected, se):
    frame, options = pd.read_csv(reference(name)), {"assigned": "assigned"}
    if name.startswith("provider"):
        options = {"assigned": "treatment", "received": "attendance", "cluster": "provider"}
        options["covariates"] = "C(block) + C(case_code)"
    elif name.startswith("periodontal"):
        # The reference is of complete cases.
        frame, options["covariates"] = frame.dropna(subset="bleeding5"), ["bleeding0"]
    fit = quick_fit(cace.Dose(frame, **options, **columns), draws=500)
    row = effect_row(fit.effects(), scale="per_dose")
    assert abs(row["mean"] - expected) < 0.3 * se and 0.9 < row["sd"] / se < 1.1


def test_controls_with_a_dose_are_refused_and_given_2sls():
    frame = cace.simulate.dose(300, random_seed=1)
    frame.loc[frame["arm"].eq("control"), "received"] = 0.3 * frame["true_dose"]
    model = model_of(cace.Dose, frame, covariates=["x"])
    frame["z"] = 1 * frame["arm"].eq("treatment")
    theirs = IV2SLS.from_formula("y ~ 1 + x + [received ~ z]", frame).fit(debiased=True)
    ours = model.classical().query("scale == 'per_dose'").iloc[0]
    expected = theirs.params["received"], theirs.std_errors["received"]
    assert_allclose([ours["estimate"], ours["se"]], expected)
    assert model.describe()["n"].sum() == 300 and "Wald" not in set(model.classical()["method"])
    for refused in (model.fit, model.build, model.maximum_likelihood):
        with pytest.raises(cace.DataError, match=rf"gives controls a dose.*{expected[0]:.3g}"):
            refused()


@given(st.lists(st.integers(0, 40), min_size=30, max_size=200), st.floats(1e-3, 1e3))
def test_levels_are_ordered_and_keep_the_mean_dose(amounts, unit):
    dose = np.append(amounts, [1, 2]) * unit
    frame = pd.DataFrame({"z": np.repeat([0, 1], len(dose)), "d": np.append(0 * dose, dose)})
    frame["y"] = np.arange(len(frame)) % 7
    model = cace.Dose(frame, assigned="z", received="d", outcome="y", missing_codes=[])
    offered = model.describe().query("arm == '1'")
    assert offered["dose"].is_monotonic_increasing and offered["received"].is_unique
    assert_allclose(offered["dose"] @ offered["share"], dose.mean())
    assert offered.query("received == 'none'")["n"].sum() == (dose == 0).sum()


def test_the_unit_of_dose_does_not_matter():
    frame = cace.simulate.dose(300, random_seed=1)
    fits = [
        full_fit(model_of(cace.Dose, frame.assign(received=frame["received"] * k), full_dose=k))
        for k in (1, 100)
    ]
    one, other = (fit.effects()["mean"] for fit in fits)
    assert_allclose(other, one / [1, 100, 1, 1], rtol=1e-6)


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (-1.0, {}, "cannot be negative"),
        ("half", {}, "must hold numbers"),
        (0.5, {"threshold": 0.5}, "Dose uses all of it"),
        (0.5, {"full_dose": 0}, "full_dose must be a number above 0"),
        (0.5, {"priors": "paper"}, "none of the four papers"),
        (0.5, {"exclusion": "equal"}, "dose would not matter"),
    ],
)
def test_refusals(change, options, message):
    frame = cace.simulate.dose(100, random_seed=1).astype({"received": object})
    frame.loc[frame["arm"].eq("treatment").idxmax(), "received"] = change
    with pytest.raises(ValueError, match=message):
        model_of(cace.Dose, frame, **options)


def test_a_threshold_is_the_cut_that_a_user_would_make():
    frame = cace.simulate.dose(200, sessions=10, random_seed=1)
    frame["received"] = (frame["received"] * 0.1).astype("float32").mask(frame.index == 5)
    columns = {"assigned": "arm", "received": "received", "outcome": "y"}
    with pytest.raises(cace.DataError, match="give threshold=, or use Dose"):
        cace.TwoArm(frame, **columns)
    for builder, more in ((cace.TwoArm, {}), (cace.Longitudinal, {"outcome": ["y", "x"]})):
        model = builder(frame, **columns | more, threshold=0.7)
        cut = frame.assign(received=frame["received"].gt(0.65).mask(frame["received"].isna()))
        by_hand = builder(cut, **columns | more)
        assert_array_equal(model._analysis.trial.received, by_hand._analysis.trial.received)
        assert "assumed to get no benefit" in " ".join(repr(model).split())
    with pytest.raises(cace.DataError, match="Nobody reaches threshold=70"):
        cace.TwoArm(frame, **columns, threshold=70)
    with pytest.raises(ValueError, match="give one"):
        cace.TwoArm(frame, **columns, threshold=0.7, treated_values=[1])


def test_sweeping_the_definition_of_compliance(reference):
    columns = {"assigned": "assigned", "received": "dose", "outcome": "decrease"}
    model = cace.TwoArm(reference("cholestyramine.csv"), **columns, threshold=0.5)
    sweep = cace.sensitivity(model, threshold=[0.2, 0.5, 0.8], progressbar=False)
    caces = sweep.query("estimand == 'CACE'")
    assert (abs(caces["median"] - [30.4, 40.6, 58.6]) < 0.2 * caces["sd"]).all()


def test_the_command(tmp_path, capsys):
    cace.simulate.dose(200, sessions=4, random_seed=1).to_csv(tmp_path / "t.csv")
    given = ["fit", str(tmp_path / "t.csv"), "--assigned=arm", "--received=received", "--outcome=y"]
    assert main([*given, "--model=dose", "--full-dose=4", "--draws=100", "--quiet"]) == 0
    assert "full_dose" in capsys.readouterr().out
    assert main(given) == 2
    assert "give --threshold, or use --model dose" in capsys.readouterr().err
