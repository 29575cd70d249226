import pandas as pd
import pytest
from trials import read_cross_section, read_repeated


def wald(trial, arm=1):
    def contrast(values):
        offered, controls = (values[trial.seen & (trial.arm == a)].mean() for a in (arm, 0))
        return offered - controls

    return contrast(trial.outcome) / contrast(trial.received == arm)


@pytest.mark.parametrize(
    ("name", "columns", "family", "expected"),
    [
        ("jobs2.csv", ("treat", "comply", "job_seek"), "normal", 0.1088),
        ("flu.csv", ("assign", "receive", "outcome"), "bernoulli", -0.1246),
        ("canvass_clusters.csv", ("treat2", "contact", "turnout"), "bernoulli", 0.1489),
    ],
)
def test_two_arms_give_the_published_estimate(reference, name, columns, family, expected):
    roles = dict(zip(("assigned", "received", "outcome"), columns, strict=True))
    trial = read_cross_section(reference(name), **roles)
    assert (trial.family.name, wald(trial)) == (family, pytest.approx(expected, abs=1e-4))


def test_four_arms_in_indicator_columns(reference):
    trial = read_cross_section(
        reference("college_support.csv"),
        assigned=["control", "ssp", "sfp", "sfsp"],
        received="signup",
        outcome="GPA_year1",
        max_arms=5,
    )
    estimates = {trial.arms[arm]: wald(trial, arm) for arm in (1, 2, 3)}
    assert estimates == pytest.approx({"ssp": -0.011, "sfp": -0.014, "sfsp": 0.077}, abs=1e-3)


def test_switching_with_heavy_dropout(reference):
    pupils = pd.read_csv(reference("class_size.csv")).dropna(subset="stark")
    classes = pupils[["stark", "star1", "star2", "star3"]]
    ever_small = (classes == "small").cummax(axis=1).astype(float).where(classes.notna())
    trial = read_repeated(
        pupils.assign(**ever_small),
        assigned="stark",
        received=list(classes),
        outcome=["readk", "read1", "read2", "read3"],
        receipt="cumulative",
    )
    assert (trial.participants, (~trial.seen.any(axis=1)).sum()) == (6325, 219)
    assert (trial.received[trial.arm == 0] == 1).sum(axis=0).tolist() == [0, 248, 356, 468]
