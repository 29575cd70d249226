import numpy as np
import pandas as pd
import pytest

from cace_pymc.data import UNKNOWN
from cace_pymc.errors import DataError, DataWarning


def recoded(frame, column, no, yes):
    return frame.assign(**{column: [yes if value else no for value in frame[column]]})


@pytest.mark.parametrize(
    "labels",
    [
        (False, True),
        ("FALSE", "TRUE"),
        ("0.0", "1.0"),
        ("no", "yes"),
        ("placebo", "active"),
        ("Usual_care", "Yoga"),
        ("Control group", "CBT"),
    ],
)
def test_a_plain_control_is_inferred(frame, read, assert_as_clean, labels):
    trial = read(recoded(frame, "z", *labels))
    assert_as_clean(trial)
    assert f"The control arm is {trial.arms[0]!r} in 'z'." in trial.notes


@pytest.mark.parametrize(
    "labels", [(1, 2), (2, 1), ("A", "B"), ("B", "A"), ("T", "N"), ("placebo", "control")]
)
def test_sort_order_never_chooses_the_control(frame, read, assert_as_clean, labels):
    frame = recoded(frame, "z", *labels)
    with pytest.raises(DataError, match="control="):
        read(frame)
    trial = read(frame, control=labels[0])
    assert_as_clean(trial)
    assert trial.arms == tuple(map(str, labels))


def test_a_column_called_placebo_does_not_make_zero_the_control(frame, read, assert_as_clean):
    frame = recoded(frame, "d", "no", "yes").assign(placebo=1 - frame.z)
    with pytest.raises(DataError, match="control="):
        read(frame, assigned="placebo")
    assert_as_clean(read(frame, assigned="placebo", control=1))


def test_an_unknown_control_suggests_the_nearest(frame, read):
    with pytest.raises(DataError, match="Did you mean 'placebo'"):
        read(recoded(frame, "z", "placebo", "active"), control="placbo")


def test_case_and_spaces_do_not_make_new_arms(frame, read, assert_as_clean):
    frame = recoded(frame, "z", "placebo", "active")
    frame.loc[[0, 7], "z"] = [" PLACEBO", "Active\u00a0"]
    trial = read(frame)
    assert_as_clean(trial)
    assert trial.arms == ("placebo", "active")


def test_mixed_spellings_of_receipt(frame, read, assert_as_clean):
    spellings = ["No", "n", "0", 0.0, False, "no ", "Yes", "y", "FALSE", "1.0", "N", 1]
    assert_as_clean(read(frame.assign(d=spellings)))


def test_receipt_blank_throughout_the_control_arm_is_no_access(frame, read, assert_as_clean):
    trial = read(frame.assign(d=frame.d.where(frame.z == 1)))
    assert_as_clean(trial)
    assert any("no access" in note for note in trial.notes)


def test_receipt_blank_for_a_few_is_unknown(frame, read):
    trial = read(frame.assign(d=frame.d.mask(frame.index.isin([0, 6]))))
    assert trial.received.tolist() == [UNKNOWN, 0, 0, 0, 0, 0, UNKNOWN, 1, 0, 1, 0, 1]


def test_receipt_that_is_only_ticked_or_blank_in_the_treated_arm_warns(frame, read):
    with pytest.warns(DataWarning, match="either treated or blank"):
        trial = read(frame.assign(d=frame.d.where(frame.d == frame.z)))
    assert trial.received[8] == UNKNOWN


def test_kept_to_own_arm_is_explained(frame, read):
    with pytest.raises(DataError, match="kept to their own arm"):
        read(frame.assign(d=(frame.d == frame.z).astype(int)))


def test_kept_to_own_arm_with_crossovers_warns(frame, read):
    with pytest.warns(DataWarning, match="kept to their own arm"):
        read(frame.assign(d=[1, 1, 1, 1, 0, 0, 1, 1, 1, 1, 1, 0]))


def test_receipt_may_name_the_arm(frame, read, assert_as_clean):
    assert_as_clean(read(recoded(recoded(frame, "z", 2, 1), "d", 2, 1), control=2))
    assert_as_clean(read(recoded(recoded(frame, "z", "sham", "stent"), "d", "None", "Stent")))


def test_zero_one_receipt_is_ambiguous_when_one_is_the_control(frame, read, assert_as_clean):
    frame = frame.assign(z=1 - frame.z)
    with pytest.raises(DataError, match="treated_values="):
        read(frame, control=1)
    assert_as_clean(read(frame, control=1, treated_values=1))
    assert_as_clean(read(frame.assign(d=1 - frame.d), control=1, treated_values=0))


def test_other_receipt_labels_need_treated_values(frame, read, assert_as_clean):
    frame["d"] = ["nil"] * 6 + ["all", "most", "few", "all", "nil", "most"]
    with pytest.raises(DataError, match="treated_values="):
        read(frame)
    assert_as_clean(read(frame, treated_values=["all", "most"]))


@pytest.fixture
def three(frame):
    arms = ["control"] * 4 + ["dose 10"] * 4 + ["dose 2"] * 4
    return frame.assign(z=arms, d=[0, 0, 0, 0, 1, 1, 0, 1, 1, 0, 1, 1])


def test_yes_means_own_treatment_and_arms_sort_naturally(three, read):
    trial = read(three, max_arms=5)
    assert trial.arms == ("control", "dose 2", "dose 10")
    assert trial.received.tolist() == [0, 0, 0, 0, 2, 2, 0, 2, 1, 0, 1, 1]


def test_three_arms_point_to_multi_arm(three, read):
    with pytest.raises(DataError, match="MultiArm"):
        read(three)


def test_a_treated_control_must_name_the_treatment(three, read):
    three.loc[0, "d"] = 1
    with pytest.raises(DataError, match="row 0, but not which"):
        read(three, max_arms=5)
    three["d"] = three.z.where(three.d == 1, "none")
    three.loc[[0, 4], "d"] = "dose 2"
    assert read(three, max_arms=5).received.tolist() == [1, 0, 0, 0, 1, 2, 0, 2, 1, 0, 1, 1]


def test_arms_0_1_2_with_receipt_0_1_is_not_read_silently(three, read):
    three["z"] = np.repeat([0, 1, 2], 4)
    with pytest.warns(DataWarning, match="treated_values=1"):
        warned = read(three, max_arms=5, control=0)
    confirmed = read(three, max_arms=5, control=0, treated_values=1)
    coded = read(three.assign(d=three.d * three.z), max_arms=5, control=0)
    for trial in (warned, confirmed, coded):
        assert trial.received.tolist() == [0, 0, 0, 0, 1, 1, 0, 1, 2, 0, 2, 2]


def test_indicator_columns(three, read):
    marks = pd.get_dummies(three.z, dtype=int)
    names = list(marks.columns)
    trial = read(three.join(marks), assigned=names, max_arms=5)
    assert trial.arm.tolist() == [0] * 4 + [2] * 4 + [1] * 4
    with pytest.raises(DataError, match=r"None of .* rows 0, 1, 2, 3"):
        read(three.join(marks), assigned=names[1:], max_arms=5)
    with pytest.raises(DataError, match="More than one"):
        read(three.join(marks).assign(control=1), assigned=names, max_arms=5)


@pytest.mark.parametrize(
    ("no", "yes"),
    [(0, 1), (False, True), ("No", "Yes"), ("survived", "died"), ("not cured", "cured")],
)
def test_a_binary_outcome_names_its_event(frame, read, no, yes):
    events = [1, 0, 0, 1, 0, 0, 1, 1, 0, 1, 0, 1]
    frame = recoded(frame.assign(y=events), "y", no, yes)
    trial = read(frame)
    assert (trial.family.name, trial.event, trial.outcome.tolist()) == (
        "bernoulli",
        str(yes),
        events,
    )
    assert any(f"the event is {str(yes)!r}" in note for note in trial.notes)
    assert read(frame, event=no).outcome.tolist() == [1 - event for event in events]


def test_an_outcome_coded_1_2_is_asked_about(frame, read):
    frame["y"] = [1, 2] * 6
    with pytest.raises(DataError, match=r'event=.*family="normal"'):
        read(frame)
    assert read(frame, event=1).outcome.tolist() == [1, 0] * 6
    assert read(frame, family="normal").outcome.tolist() == [1, 2] * 6


def test_counts_are_never_guessed_but_are_checked(frame, read):
    assert read(frame.assign(y=range(12))).family.name == "normal"
    assert read(frame.assign(y=range(12)), family="poisson").family.name == "poisson"
    with pytest.raises(DataError, match=r"whole number.*rows 0, 2, 5, 7, 8"):
        read(frame, family="negative_binomial")
    with pytest.raises(DataError, match="two values"):
        read(frame, family="bernoulli")
    with pytest.raises(ValueError, match="Did you mean 'poisson'"):
        read(frame, family="poison")


@pytest.mark.parametrize("blank", ["NA", ".", "n/a", "", "  ", "NaN", "-", ".b", None])
def test_spellings_of_missing(frame, read, blank):
    trial = read(frame.assign(y=[blank, *frame.y[1:].astype(str)]))
    np.testing.assert_array_equal(trial.outcome, [np.nan, *frame.y[1:]])


def test_text_in_a_measurement_is_named(frame, read):
    with pytest.raises(DataError, match="'<5' in row 0"):
        read(frame.assign(y=["<5", *frame.y[1:]]))


@pytest.mark.parametrize("code", [-99, 999, 99, -9])
def test_likely_codes_warn_until_they_are_declared(frame, read, code):
    frame.loc[2, "y"] = code
    with pytest.warns(DataWarning, match=rf"row 2.*missing_codes=\[{code}\]"):
        assert read(frame).outcome[2] == code
    assert read(frame, missing_codes=[]).outcome[2] == code
    for codes in ([code], [str(code)], {"y": code}):
        assert np.isnan(read(frame, missing_codes=codes).outcome[2])


def test_a_nine_in_a_binary_outcome_warns(frame, read):
    with pytest.warns(DataWarning, match="holds 9"):
        read(frame.assign(y=[9] + [0, 1] * 5 + [1]))
    assert (
        read(frame.assign(y=[9] + [0, 1] * 5 + [1]), missing_codes=[9]).family.name == "bernoulli"
    )


def test_a_real_99_does_not_warn(frame, read):
    saturation = [92, 93, 94, 95, 96, 99] * 2
    assert read(frame.assign(y=saturation)).outcome.tolist() == saturation


def test_shared_codes_leave_frequencies_alone(frame, read):
    assert read(frame.assign(n=99), counts="n", missing_codes=[99]).participants == 12 * 99


def test_treated_values_do_not_silently_make_unknown_untreated(frame, read):
    frame["d"] = ["Unknown", *frame.d[1:]]
    with pytest.warns(DataWarning, match="'Unknown' is read as untreated"):
        read(frame, treated_values=1)
    assert read(frame, treated_values=1, missing_codes=["unknown"]).received[0] == UNKNOWN


def test_typographic_variants_are_one_label(frame, read, assert_as_clean):
    frame = recoded(frame, "z", "placebo", "St John's wort")
    frame.loc[[0, 7], "z"] = ["\uff50lacebo", "St John\u2019s wort"]
    assert_as_clean(read(frame))


@pytest.mark.parametrize("role", [{"cluster": "k"}, {"effect_by": "k"}, {"covariates": "C(k)"}])
def test_a_likely_code_does_not_silently_become_a_category(frame, read, role):
    with pytest.warns(DataWarning, match="holds -99"):
        read(frame.assign(k=[1, 2, -99] * 4), **role)


def test_unknown_is_not_silently_half_of_a_binary_outcome(frame, read):
    with pytest.warns(DataWarning, match="'unknown'"):
        read(frame.assign(y=["died", "unknown"] * 6))


def test_cells_that_hold_lists_are_refused(frame, read):
    with pytest.raises(DataError, match="several values"):
        read(frame.assign(y=[[1, 2]] * 12))
