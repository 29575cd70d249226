"""Margins of non-inferiority."""

import pytest
from pandas.testing import assert_frame_equal
from trials import effect_row, model_of, quick_fit, varied

import cace_pymc as cace


@pytest.mark.parametrize(
    ("family", "margin", "message"),
    [
        ("bernoulli", 10, "give margin=0.1"),
        ("bernoulli", -10, "give margin=-0.1"),
        ("survival", 1.3, "hazard or risk ratio"),
        ("ordinal", 0.55, "give margin=0.05"),
        ("normal", 100, "outcome's own units"),
    ],
)
def test_a_margin_that_cannot_be_reached_is_refused(family, margin, message):
    frame = cace.simulate.head_to_head(200, family=family, random_seed=1)
    with pytest.raises(cace.DataError, match=message):
        model_of(cace.HeadToHead, frame, margin=margin)


def test_a_ratio_below_one_gets_a_warning():
    frame = cace.simulate.head_to_head(200, family="bernoulli", random_seed=1)
    with pytest.warns(cace.DataWarning, match="80 points. If you meant a risk or odds ratio"):
        model_of(cace.HeadToHead, frame, margin=0.8)


@pytest.mark.parametrize(("margin", "power"), [(1.0, 1), (-1.0, 1), (0.001, 0)])
def test_a_study_has_the_power_to_show_non_inferiority(margin, power):
    def simulate(random_seed):
        return cace.simulate.two_arm(400, effect=0, complier_share=0.8, random_seed=random_seed)

    def analyse(frame):
        frame["received"] = frame["received"].map({0: "control", 1: "treatment"})
        return model_of(cace.HeadToHead, frame, margin=margin)

    given = {"replicates": 20, "workers": 1, "sample": False, "progressbar": False, "truth": 0}
    study = cace.study(simulate, analyse, **given)
    for method, estimand in (("model", "CACE"), ("model", "ITT"), ("ITT", "ITT")):
        row = effect_row(study, method=method, estimand=estimand)
        assert row["power"] == pytest.approx(power, abs=0.15)


def alike(n=1500, **options):
    return cace.simulate.two_arm(n, effect=0, complier_share=0.7, random_seed=1, **options)


def note_of(table):
    return table.attrs["note"]


def test_each_analysis_is_judged_by_its_own_interval():
    model = model_of(cace.TwoArm, alike(), margin=1)
    table = model.estimate(random_seed=1).non_inferiority().set_index("estimand")
    protocol = model.classical(bootstrap=0).set_index("method").loc["per-protocol"]
    assert table.loc["per protocol", "upper"] == pytest.approx(protocol["upper"], abs=0.01)
    between = table.loc[["CACE", "per protocol"], "upper"].mean()
    found = varied(model, margin=between).estimate(random_seed=1).non_inferiority()
    assert "was shown for the CACE and by intention to treat, but not per protocol" in note_of(
        found
    )
    assert "a higher y is taken to be worse" in note_of(found)
    assert "a lower y is taken to be worse" in " ".join(repr(varied(model, margin=-1)).split())


@pytest.mark.parametrize("name", ["MultiArm", "Dose", "Longitudinal", "Switching", "Markov"])
def test_every_builder_takes_one(fits, name):
    more = {"exclusion": True} if name == "Markov" else {}
    margin = -0.1 if name == "MultiArm" else -1.0
    result = varied(fits(name).model, margin=margin, **more).estimate(random_seed=1)
    table = result.non_inferiority()
    assert set(table["estimand"]) == {"CACE", "ITT", "per protocol"}
    assert table["shown"].equals(table["lower"] > margin)


@pytest.mark.filterwarnings("ignore::cace_pymc.DiagnosticsWarning")
@pytest.mark.parametrize(
    ("family", "scale", "more"),
    [("bernoulli", "risk_ratio", {}), ("survival", "hazard_ratio", {"hazards": "proportional"})],
)
def test_a_margin_on_a_ratio(family, scale, more, tmp_path):
    model = model_of(cace.TwoArm, alike(family=family), margin=1.4, margin_scale=scale, **more)
    fit = quick_fit(model)
    table, row = fit.non_inferiority(), effect_row(fit.effects(), scale=scale)
    assert table["estimand"].tolist() == ["CACE", "ITT", "per protocol"]
    assert table["upper"][0] == pytest.approx(row["upper"])
    assert table["shown"].equals(table["upper"] < 1.4)
    assert fit.effects().dropna(subset="p_non_inferior")["scale"].eq(scale).all()
    assert [1.4, 1.4] in [list(line.get_xdata()) for line in fit.plot_effects().lines]
    fit.save(tmp_path / "fit.nc", include_data=False)
    assert_frame_equal(cace.load(tmp_path / "fit.nc").non_inferiority(), table)
    fit.report(tmp_path / "report.html")
    assert "ratio of 1.4, the non-inferiority of" in (tmp_path / "report.html").read_text("utf-8")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"margin": 1.3, "margin_scale": "hazard_ratio"}, "hazards='proportional'"),
        ({"margin": -0.8, "margin_scale": "risk_ratio"}, "between 0 and 1"),
        ({"margin_scale": "risk_ratio"}, "Give both"),
        ({"margin": 0}, "must be positive"),
    ],
)
def test_a_margin_and_its_scale_must_agree(options, message):
    with pytest.raises(ValueError, match=message):
        model_of(cace.TwoArm, alike(200, family="survival"), **options)


def test_a_partly_identified_cace_is_judged_by_its_bounds():
    frame = cace.simulate.head_to_head(1500, effect=0, random_seed=1)
    model = model_of(cace.HeadToHead, frame, margin=0.6)
    fit, bounds = quick_fit(model), model.bounds().iloc[0]
    row = fit.non_inferiority().iloc[0]
    assert [row["lower"], row["upper"]] == pytest.approx(bounds[["ci_lower", "ci_upper"]].tolist())
    assert effect_row(fit.effects())["upper"] < 0.6 < row["upper"] and not row["shown"]
    assert "not for the CACE (judged by its bounds)" in note_of(fit.non_inferiority())


def test_a_tipping_point_is_at_the_margin():
    model, given = model_of(cace.TwoArm, alike(), margin=0.5), {"sample": False, "random_seed": 1}
    sweep = cace.sensitivity(model, exclusion=[-2, -1, 0.01, 1], progressbar=False, **given)
    (point,) = sweep.tipping_points()["tipping_point"]
    there = varied(model, exclusion=point).estimate(random_seed=1).effects()
    assert there["upper"][0] == pytest.approx(0.5, abs=0.01)
    assert [0.5, 0.5] in [list(line.get_ydata()) for line in sweep.plot_effects().lines]


def per_protocol(model):
    table = model.estimate(random_seed=1).non_inferiority().set_index("estimand")
    return table.loc["per protocol"], table.loc["ITT"]


def test_with_two_active_arms_per_protocol_compares_those_who_kept_to_theirs():
    frame = cace.simulate.head_to_head(1500, uptake=(1, 1), switch_share=(0.2, 0.2), random_seed=1)
    model = model_of(cace.HeadToHead, frame, margin=0.4)
    expected = model.classical().set_index("method").loc["per-protocol", "estimate"]
    assert per_protocol(model)[0]["mean"] == pytest.approx(expected, abs=0.01)


def test_with_perfect_compliance_in_pairs_per_protocol_is_the_itt_effect():
    frame = cace.simulate.two_arm(200, complier_share=1, random_seed=1).sort_values("arm")
    frame["pair"] = frame.groupby("arm").cumcount()
    frame["y"] += frame["pair"] % 7
    own, itt = per_protocol(model_of(cace.TwoArm, frame, randomised_within="pair", margin=0.6))
    assert own["sd"] == pytest.approx(itt["sd"])


def test_a_plan_tests_a_bounded_effect_by_its_bounds(tmp_path):
    frame = cace.simulate.head_to_head(900, random_seed=1)
    frame[["arm", "received", "y"]].to_csv(tmp_path / "trial.csv", index=False)
    outcomes = "".join(
        f'[[outcomes]]\nname = "{name}"\noutcome = "y"\n{more}\n'
        for name, more in {"any": "", "near": "margin = -0.05", "far": "margin = -2"}.items()
    )
    (tmp_path / "plan.toml").write_text(
        'data = "trial.csv"\nseed = 1\n[trial]\nmodel = "head-to-head"\nassigned = "arm"\n'
        f'received = "received"\ncontrol = "A"\n{outcomes}'
    )
    p_values = cace.Plan(tmp_path / "plan.toml").run(progressbar=False).tests()["p_value"]
    assert p_values[0] == p_values[1] == 1 and p_values[2] < 0.01
