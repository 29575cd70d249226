"""Which true value each of a study's estimates is judged against."""

import numpy as np
import pytest
from trials import effect_row

import cace_pymc as cace
from cace_pymc.studies.tasks import task_seeds

pytestmark = pytest.mark.filterwarnings("ignore::cace_pymc.DiagnosticsWarning")
BRIEF = {"replicates": 2, "workers": 1, "draws": 20, "tune": 20, "chains": 1, "progressbar": False}


def truths(study, *keys):
    rows = study.query("method == 'model' and estimand == 'CACE'").dropna(subset="truth")
    labels = rows[list(keys)].astype(object).fillna("")
    return dict(zip(map(tuple, labels.to_numpy()), rows["truth"], strict=True))


def by_risk(**options):
    def simulator(random_seed):
        frame = cace.simulate.two_arm(family="bernoulli", slope=1, random_seed=random_seed)
        return frame.assign(risk=np.where(frame["x"] > 0, "high", "low"))

    grouped = {"effect_by": "risk"}
    study = cace.study(simulator, cace.TwoArm, builder_options=grouped, **BRIEF, **options)
    return truths(study, "group", "scale")


def test_the_overall_truth_is_not_a_groups_or_a_ratios():
    assert list(by_risk()) == [("", "difference")]


def test_a_group_and_a_ratio_take_the_truth_that_names_them():
    keys = [{}, {"group": "high"}, {"scale": "risk_ratio"}]
    given = [{"estimand": "CACE", **key, "value": value} for value, key in enumerate(keys)]
    expected = {("", "difference"): 0, ("high", "difference"): 1, ("", "risk_ratio"): 2}
    assert by_risk(truth=given) == expected


def test_the_most_specific_truth_wins_and_single_strata_get_none():
    keys = [{}, {"treatment": "B"}, {"treatment": "B", "reference": "A"}]
    given = [{"estimand": "CACE", **key, "value": value} for value, key in enumerate(keys)]
    study = cace.study(cace.simulate.multi_arm, cace.MultiArm, truth=given, **BRIEF)
    assert truths(study, "treatment", "reference", "stratum") == {
        ("A", "control", "complier"): 0,
        ("B", "control", "complier"): 1,
        ("B", "A", "A+B"): 2,
    }
    assert "truth" not in study.attrs["warning"]


def test_a_number_is_not_the_truth_of_a_head_to_head_effect():
    study = cace.study(cace.simulate.multi_arm, cace.MultiArm, truth=1, **BRIEF)
    assert truths(study, "treatment", "reference") == {("A", "control"): 1, ("B", "control"): 1}


def test_a_truth_that_serves_no_estimate_is_reported():
    truth = [{"estimand": "CACE", "value": 0.0}, {"estimand": "itt", "value": 2}]
    with pytest.warns(cace.DiagnosticsWarning, match="judged against the truth .*'itt'"):
        study = cace.study(cace.simulate.two_arm, cace.TwoArm, truth=truth, **BRIEF)
    assert effect_row(study, method="model")["truth"] == 0


def test_a_truth_without_an_estimand_is_the_caces():
    study = cace.study(cace.simulate.two_arm, cace.TwoArm, truth=[{"value": 1}], **BRIEF)
    assert set(study.dropna(subset="truth")["estimand"]) == {"CACE"}


def test_a_truth_in_only_some_replicates_is_reported():
    def forgetful(random_seed):
        frame = cace.simulate.two_arm(random_seed=random_seed)
        if random_seed == task_seeds(0, 1)[0]:
            del frame.attrs["truth"]
        return frame

    with pytest.warns(cace.DiagnosticsWarning, match="a true value in only some replicates"):
        cace.study(forgetful, cace.TwoArm, **BRIEF)


@pytest.mark.parametrize("truth", [[10, 8], {"value": 1}, [{"estimand": "CACE"}], "1"])
def test_a_malformed_truth_is_refused(truth):
    with pytest.raises(ValueError, match="truth must be the true CACE, or a list"):
        cace.study(cace.simulate.two_arm, cace.TwoArm, truth=truth, **BRIEF)
