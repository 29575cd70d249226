"""Labels, units, decimals and the other choices of how a report reads."""

import re

import numpy as np
import plans
import pyreadstat
import pytest
from hypothesis import given
from hypothesis import strategies as st
from trials import effect_row, full_fit, model_of, quick_fit

import cace_pymc as cace
from cace_pymc.options.labels import Labelled, checked_labels
from cace_pymc.results.report import answer, conduct, methods, people, side_by_side
from cace_pymc.results.report.forest import sides
from cace_pymc.results.report.main_table import main_table
from cace_pymc.results.report.reported import Reported
from cace_pymc.results.report.style import style_for

ROLES = {"assigned": "rand_grp", "control": "usual care", "received": "n_sess", "threshold": 6}


def reported(fit, **style):
    return Reported(fit, 0.95, style=style_for(fit._record.account, **style))


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("Weight [kg]", ("Weight", "kg")),
        ("Time to relapse (days)", ("Time to relapse", "days")),
        ("Age in years", ("Age", "years")),
        ("Depression (PHQ-9)", ("Depression (PHQ-9)", "")),
        ("Stay (length, days)", ("Stay (length, days)", "")),
    ],
)
def test_a_labels_unit(text, expected):
    assert Labelled.of(text) == expected


@given(*[st.text("ab (,)%/", min_size=1).map(lambda text: f"a{text}a")] * 2)
def test_a_name_and_a_unit_survive_being_joined(name, unit):
    assert Labelled.of(checked_labels({"y": (name, unit)})["y"]) == (name, unit)


@pytest.mark.parametrize("ending", ["dta", "sav", "xpt"])
def test_a_files_own_labels_are_the_default_and_are_saved(tmp_path, ending):
    frame = plans.therapy()[["rand_grp", "n_sess", "phq0", "phq6"]]
    write = getattr(pyreadstat, f"write_{ending.replace('xpt', 'xport')}")
    labels = {"phq0": "PHQ-9 at entry", "phq6": "Depression (points)", "n_sess": "Sessions"}
    write(frame, str(path := tmp_path / f"trial.{ending}"), column_labels=labels)
    model = cace.TwoArm(
        path, **ROLES, outcome="phq6", covariates="phq0", labels={"n_sess": "Visits"}
    )
    full_fit(model).save(tmp_path / "fit.nc")
    r = reported(cace.load(tmp_path / "fit.nc"))
    assert re.search(r"mean Depression was an estimated \S+ points lower", answer.sentences(r)[0])
    assert next(people.baseline([r], False)).content["rows"][0][0] == "PHQ-9 at entry, mean (SD)"
    assert "\u201cVisits\u201d of at least 6" in conduct.complier(r)
    assert r.fit.effects().equals(cace.load(tmp_path / "fit.nc").effects())


def test_the_reports_labels_leave_the_fit_alone(fits):
    fit = fits("TwoArm").fit
    assert reported(fit, labels={"y": "Pain"}).outcome == "Pain" and reported(fit).outcome == "y"
    with pytest.raises(ValueError, match="labels names 'z', which this analysis does not use"):
        reported(fit, labels={"z": "Pain"})


def test_the_sd_behind_a_standardised_effect(fits):
    case = fits("TwoArm")
    effect, control = effect_row(case.fit.effects())["mean"], case.frame.query("arm == 'control'")
    for choice, sd in (("control", control["y"].std()), (0.5, 0.5)):
        rows = main_table([reported(case.fit, standardise_by=choice)]).content["rows"]
        assert rows[-1][-1].startswith(f"{effect / sd:.2f} (")
    with pytest.raises(ValueError, match="one of 'pooled', 'control', 'x'"):
        reported(case.fit, standardise_by="age")


def test_p_values_are_given_only_on_request(fits):
    fit = fits("MultiArm").fit
    table = main_table([reported(fit, p_values=True)]).content
    effects = fit.effects().query("estimand == 'CACE' and treatment == 'A'")
    tail = np.minimum(effects["p_positive"], 1 - effects["p_positive"]).iloc[0]
    first = next(row for row in table["rows"] if len(row) > 1)
    assert float(first[-1]) == pytest.approx(max(2 * tail, 2 / 600), abs=0.005)
    assert "p" not in main_table([reported(fit)]).content["columns"]


def test_the_forest_favours_nothing_unless_told(fits):
    fit = fits("TwoArm").fit
    found = [
        sides(r := reported(fit, better=own), r.headlines) for own in (None, "lower", "higher")
    ]
    assert [own[0] for own in found] == [
        "Lower with treatment",
        "Favours treatment",
        "Favours control",
    ]


def test_a_figure_has_the_tables_units(fits):
    r = reported(fits("MultiArm").fit)
    axes = r.fit.plot_effects()
    r.figure(axes, "", "x", "difference")
    assert axes.xaxis.get_major_formatter()(0.25) == "25"
    assert "percentage points" in axes.get_xlabel()


def test_a_subset_and_an_unusual_event_are_stated_wherever_they_matter():
    options = {"outcome": "remit6", "event": "No", "subset": {"sex_cd": "female"}}
    labels = {"remit6": "Remission", "sex_cd": "Sex"}
    r = reported(quick_fit(cace.TwoArm(plans.therapy(), **ROLES, **options, labels=labels)))
    assert conduct.randomisation(r).startswith("Only the records in which Sex was female were")
    assert "Sex was female" in people.flow(r).content["caption"]
    assert next(side_by_side.section([r])).content["rows"][0][0].startswith("Remission = No")


def test_clusters_with_their_own_effects_are_not_called_strata():
    options = {"outcome": "phq6", "cluster": "centre", "cluster_effects": True}
    frame = plans.therapy().assign(centre=np.arange(480) // 40)
    text = methods.of_effects([reported(quick_fit(cace.TwoArm(frame, **ROLES, **options)))])
    assert "compared within clusters" in text and "strata" not in text


@pytest.mark.parametrize(
    ("label", "when"), [("Pain at {} months", "at 6 months"), ("{}-month Pain", "at month 6")]
)
def test_visits_go_by_what_their_labels_do_not_share(label, when):
    labels = {f"phq{month}": label.format(month) for month in (3, 6)}
    model = cace.Longitudinal(plans.therapy(), **ROLES, outcome=list(labels), labels=labels)
    assert f"mean Pain {when} was" in answer.sentences(reported(quick_fit(model, draws=50)))[0]


def test_coxs_interval_is_judged_without_monte_carlo_error():
    timed = {"outcome": "crisis_days", "status": "crisis_ev", "hazards": "proportional"}
    model = cace.TwoArm(plans.therapy(), **ROLES, **timed, margin=1.28, margin_scale="hazard_ratio")
    judged = quick_fit(model).non_inferiority().query("estimand == 'ITT'").iloc[0]
    exact = model.classical().query("method == 'ITT (Cox)'").iloc[0]
    assert judged["upper"] == pytest.approx(exact["upper"], abs=0.002) and not judged["shown"]


def test_the_dead_are_not_missing(fits):
    case = fits("Survivors")
    r, control = reported(case.fit), case.frame.query("arm == 'control'")
    alive = control.query("survived == 1")
    _, survival, outcomes, _ = people.stages(r)[0]
    assert set(survival) == {f"Survived: {len(alive)}", f"Died: {len(control) - len(alive)}"}
    assert f"Alive with no outcome: {alive['y'].isna().sum()}" in outcomes
    assert main_table([r]).content["columns"][-1].startswith("SACE")


def test_centres_that_hold_both_arms_are_not_said_to_be_randomised():
    frame = cace.simulate.two_arm(200, random_seed=1).assign(site=np.arange(200) // 2 % 10)
    frame["site"] = np.random.default_rng(0).permutation(frame["site"])
    text = conduct.randomisation(reported(quick_fit(model_of(cace.TwoArm, frame, cluster="site"))))
    assert "200 participants in 10 clusters" in text and "held more than one arm" in text
