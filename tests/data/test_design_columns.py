import numpy as np
import pytest
from randomisation.designs import COLUMNS, skewed

import cace_pymc as cace


def read(frame, **options):
    return cace.TwoArm(frame, **COLUMNS, **options)._analysis.trial


@pytest.mark.parametrize(
    ("value", "message"), [(-1, "'w'.*row 5.*negative"), (np.nan, "'w'.*row 5"), (np.inf, "'w'")]
)
def test_a_bad_weight_is_named(value, message):
    frame = skewed(60).assign(w=1.0)
    frame.loc[5, "w"] = value
    with pytest.raises(cace.DataError, match=message):
        read(frame, weights="w")


def test_zero_weights_are_mentioned_and_must_leave_both_arms():
    frame = skewed(60).assign(w=np.arange(60) % 3)
    assert any("zero for 20 participants" in note for note in read(frame, weights="w").notes)
    with pytest.raises(cace.DataError, match="zero for everyone in arm '0'"):
        read(frame.assign(w=frame["arm"]), weights="w")


def test_strata_are_the_combinations_of_their_columns():
    frame = skewed(240).assign(site=np.arange(240) // 120, sex=np.resize([*"FFMM"], 240))
    trial = read(frame, randomised_within=["site", "sex"])
    assert trial.randomisation_strata == ("0, F", "0, M", "1, F", "1, M")
    assert len(trial.covariate_names) == len(trial.compliance_covariate_names) == 3


def test_a_tiny_stratum_without_an_arm_is_pooled_aloud_and_a_large_one_refused():
    frame = skewed(200).assign(s=np.arange(200) // 50)
    frame.loc[0, "s"] = 7
    with pytest.warns(cace.DataWarning, match="'7'.*pooled"):
        assert read(frame, randomised_within="s").randomisation_strata[-1] == "pooled"
    frame.loc[:60:2, "s"] = 7
    with pytest.raises(cace.DataError, match=r"nobody from some arm in '0', '7'.*cluster="):
        read(frame, randomised_within="s")


def test_a_weight_must_not_change_between_visits():
    frame = cace.simulate.longitudinal(40, random_seed=1)
    with pytest.raises(cace.DataError, match=r"'w' \(weights\) changes within"):
        cace.Longitudinal(frame.assign(w=frame.index + 1), **frame.attrs["columns"], weights="w")


def test_balanced_covariates_are_not_taken_to_predict_the_arm():
    assert not any(
        read(skewed(200, s), covariates="x + I(x > 1.5)").arm_predictors for s in range(40)
    )
