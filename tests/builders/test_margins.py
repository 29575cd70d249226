"""Margins of non-inferiority."""

import pytest
from trials import effect_row, model_of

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
