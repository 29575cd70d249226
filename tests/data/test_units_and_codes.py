"""Codes for missing values, placeholder dates and units of time, each read rightly or remarked."""

import ast
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pyreadstat
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from trials import read_cross_section

import cace_pymc as cace
from cace_pymc import DataError, DataWarning

TIMES_FROM_R = Path(__file__).parent / "from_r" / "times.rds"
DAYS = 10.0 * np.arange(1, 13)
DATED = {"status": "event", "randomised_at": "start"}


@pytest.fixture
def timed(frame):
    return frame[["z", "d"]].assign(event=[1, 1, 0] * 4, y=DAYS)


def doubled(frame, **columns):
    return pd.concat([frame] * 2, ignore_index=True).assign(**columns)


def written(frame, path, **more):
    kind = {".xpt": "xport"}.get(path.suffix, path.suffix[1:])
    getattr(pyreadstat, f"write_{kind}")(frame, str(path), **more)
    return path


def remedy_of(message):
    return ast.literal_eval(re.search(r"missing_codes=(\[.+?\])", str(message))[1])


@pytest.mark.parametrize(
    "codes",
    [
        [-95],
        [-99, -96, -95],
        [-9, -8, -6],
        [995, 996, 999],
        [-998, -995],
        [9996, 9999],
        [-99, -66],
        [996],
        [88888],
    ],
)
def test_every_code_of_a_run_is_named_and_the_remedy_works(frame, read, codes):
    data = doubled(frame)
    data.loc[range(len(codes)), "y"] = codes
    with pytest.warns(DataWarning, match="code for missing") as caught:
        read(data)
    assert remedy_of(caught[0].message) == codes
    assert np.isnan(read(data, missing_codes=codes).outcome).sum() == len(codes)


@given(st.integers(-120, 120), st.integers(20, 100))
def test_an_unbroken_scale_has_no_codes(low, length):
    y = np.arange(low, low + length)
    data = pd.DataFrame({"z": y % 2, "d": y % 2, "y": y})
    notes = read_cross_section(data, assigned="z", received="d", outcome="y").notes
    assert not any("code" in note for note in notes)


def test_nine_beside_a_scale_is_a_code_but_one_nine_among_counts_is_not(frame, read):
    data = doubled(frame, y=[*np.resize(np.arange(7), 23), 9])
    with pytest.warns(DataWarning, match=r"missing_codes=\[9\]"):
        read(data, family="ordinal")
    assert read(data, family="poisson").outcome.max() == 9


@pytest.mark.parametrize("label", ["Unknown", "Refused", "Prefer not to say", "NASK"])
def test_a_label_for_no_answer_gets_no_silent_place_in_an_order(frame, read, tmp_path, label):
    order = ["poor", "fair", "good", label]
    codes = np.arange(12) % 4
    ordered = frame.assign(y=pd.Categorical.from_codes(codes, order, ordered=True))
    labels = {"y": dict(enumerate(order))}
    path = written(frame.assign(y=codes), tmp_path / "a.dta", variable_value_labels=labels)
    for data in (ordered, path):
        with pytest.warns(DataWarning, match="code for missing") as caught:
            read(data, family="ordinal")
        trial = read(data, family="ordinal", missing_codes=remedy_of(caught[0].message))
        assert trial.categories == ("poor", "fair", "good")


def test_redcap_codes_are_not_silently_untreated(frame, read):
    data = frame.assign(d=frame["d"].astype(str).mask(frame.index == 8, "UNK"))
    with pytest.warns(DataWarning, match="'UNK' is read as untreated"):
        read(data, treated_values=1)
    assert read(data.replace("UNK", "refused"), treated_values=1).received[8] == 0


def test_a_declared_order_that_is_alphabetical_needs_confirming(frame, read):
    order = ["mild", "moderate", "severe"]
    data = frame.assign(y=pd.Categorical(order * 4, ordered=True))
    with pytest.warns(DataWarning, match="alphabetical"):
        assert read(data, family="ordinal").categories == tuple(order)
    assert read(data, family="ordinal", order=order).categories == tuple(order)


@pytest.mark.parametrize("fake", ["2999-01-01", "9999-12-31", "1900-01-01", "1970-01-01"])
def test_placeholder_dates_are_refused(timed, read, fake):
    ends = (pd.Timestamp("2024-01-01") + pd.to_timedelta(DAYS, "D")).strftime("%Y-%m-%d")
    data = timed.assign(start="2024-01-01", y=[fake, *ends[1:]], event=[None, *timed["event"][1:]])
    with pytest.raises(DataError, match="placeholder") as error:
        read(data, **DATED)
    trial = read(data, **DATED, missing_codes=remedy_of(error.value))
    assert_allclose(trial.outcome, [np.nan, *DAYS[1:]])


@pytest.mark.parametrize(
    ("suffix", "shown", "steps"),
    [
        *(("xpt", own, 86_400) for own in ("DTDATE9.", "E8601DN10.", "DATETIME20.", "B8601DZ.")),
        *(("xpt", own, 1) for own in ("DATE9.", "DDMMYYP10.", "WORDDATE18.")),
        *(("dta", own, 86_400_000) for own in ("%tc", "%tcDDmonCCYY_HH:MM:SS", "%tC")),
        *(("dta", own, 1) for own in ("%td", "%tdDD/NN/CCYY")),
    ],
)
def test_dates_are_counted_in_days_whatever_their_format(
    timed, read, tmp_path, suffix, shown, steps
):
    data = timed.assign(start=23_000.0 * steps, y=(23_000 + DAYS) * steps)
    formats = dict.fromkeys(("start", "y"), shown)
    trial = read(written(data, tmp_path / f"a.{suffix}", variable_format=formats), **DATED)
    assert_allclose(trial.outcome, DAYS)


@pytest.mark.parametrize(
    ("suffix", "shown"), [("sav", "TIME8"), ("sav", "DTIME11"), ("xpt", "TIME8.")]
)
def test_a_length_of_time_does_not_wrap_at_a_day(timed, read, tmp_path, suffix, shown):
    data = timed.assign(y=3600 * DAYS)
    trial = read(
        written(data, tmp_path / f"a.{suffix}", variable_format={"y": shown}), status="event"
    )
    assert_allclose(trial.outcome, DAYS / 24)
    assert any("read in days" in note for note in trial.notes)


def test_plain_numbers_are_not_called_days(timed, read):
    with pytest.warns(DataWarning, match="may be seconds"):
        trial = read(timed.assign(start=1e9, y=1e9 + 86_400 * DAYS), **DATED)
    assert not any("counted in days" in note for note in trial.notes)


def test_sas_datetimes_as_text(timed, read):
    ends = (pd.Timestamp("2024-01-01") + pd.to_timedelta(DAYS, "D")).strftime("%d%b%Y:00:00:00")
    assert_allclose(read(timed.assign(start="01JAN2024:09:30:00", y=ends), **DATED).outcome, DAYS)


@pytest.mark.parametrize("name", ["duration", "period"])
def test_lengths_of_time_from_r(read, name):
    trial = read(TIMES_FROM_R, outcome=name, status="event")
    assert_allclose(trial.outcome, DAYS + 0.25)
    assert trial.arms == ("Control", "Active") and "read in days" in " ".join(trial.notes)


@pytest.mark.parametrize("name", ["zoned", "fields"])
def test_dates_from_r(read, name):
    assert_allclose(read(TIMES_FROM_R, outcome=name, **DATED).outcome, DAYS)


def test_what_r_leaves_in_doubt_is_said(read):
    with pytest.warns(DataWarning, match="stored in weeks, and is read in days"):
        assert_allclose(read(TIMES_FROM_R, outcome="weeks", status="event").outcome, DAYS + 0.25)
    with pytest.warns(DataWarning, match="a day early"):
        read(TIMES_FROM_R, outcome="local", **DATED)
    with pytest.raises(DataError, match="no fixed length"):
        read(TIMES_FROM_R, outcome="months", status="event")
    with pytest.raises(DataError, match=r"infinite.* rows 11, 12"):
        read(TIMES_FROM_R, outcome="endless", status="event")
    assert_allclose(read(TIMES_FROM_R, outcome="bytes").outcome, np.arange(1, 13))


@pytest.mark.parametrize("through", ["frame", "double", "text"])
def test_single_precision_keeps_a_time_at_its_cut_point(timed, read, through):
    single = (DAYS / 100).astype(np.float32)
    stored = {"frame": single, "double": single.astype(float), "text": [f"{v:.9g}" for v in single]}
    trial = read(timed.assign(y=stored[through]), status="event")
    assert trial.outcome.tolist() == (DAYS / 100).tolist()


def test_digits_that_single_precision_cannot_hold_are_kept(frame, read):
    y = 1000.5 + 1e-6 * np.arange(12)
    assert read(frame.assign(y=y)).outcome.tolist() == y.tolist()


def test_labelled_bands_are_not_silently_amounts(frame, read, tmp_path):
    labels = {"d": {0: "none", 1: "1-2 sessions", 2: "3-5 sessions"}}
    data = frame.assign(d=frame["d"] * ([1, 2] * 6))
    with pytest.warns(DataWarning, match="'3-5 sessions' counts as 2"):
        read(written(data, tmp_path / "a.dta", variable_value_labels=labels), threshold=2)


def test_percentages_are_amounts(frame, read):
    data = frame.assign(d=frame["d"].map({0: "0%", 1: "87.5%"}))
    model = cace.Dose(data, assigned="z", received="d", outcome="y")
    assert_allclose(model._analysis.trial.dose, 87.5 * frame["d"])
    with pytest.warns(DataWarning, match="give 80"):
        read(data, threshold=0.8)


@pytest.mark.parametrize("gap", [0, 1])
@pytest.mark.parametrize("more", [{}, {"cluster": "who"}, {"id": "who"}])
def test_start_stop_rows_are_refused(timed, read, more, gap):
    whole = timed.assign(who=np.arange(12), begun=0.0)
    split = pd.concat([whole.assign(y=5.0, event=0), whole.assign(begun=5.0 + gap)])
    with pytest.raises(DataError, match="one row for each person"):
        read(split, status="event", **more)
    assert_allclose(read(whole, status="event").outcome, DAYS)


def test_a_formula_can_quote_a_name(frame, read):
    data = frame.rename(columns={"age": "age (years)"})
    assert_allclose(read(data, covariates='Q("age (years)")').covariates[:, 0], frame["age"])


@given(st.integers(0, 1000))
def test_an_earlier_event_time_is_not_taken_for_a_start(seed):
    rng, arm = np.random.default_rng(seed), np.arange(200) % 2
    y = rng.integers(1, 400, 200)
    others = {
        "pfs": np.minimum(y, rng.integers(1, 400, 200)),
        "kg": rng.normal(80, 9, 200).round(1),
    }
    data = pd.DataFrame({"z": arm, "d": arm, "y": y, "event": 1, **others})
    trial = read_cross_section(data, assigned="z", received="d", outcome="y", status="event")
    assert trial.participants == 200


def test_a_code_in_single_precision_is_found_among_other_fractions(frame, read):
    data = frame.assign(y=np.append(999.9, frame["y"][1:] / 3).astype(np.float32))
    assert np.isnan(read(data, missing_codes=[999.9]).outcome[0])


@pytest.mark.parametrize("far", ["2079-06-06", "2050-01-01", 2_958_465.0])
def test_a_date_far_from_the_rest_gets_a_warning(timed, read, far):
    start = pd.Timestamp("2024-01-01") if isinstance(far, str) else 45_000
    ends = start + (pd.to_timedelta(DAYS, "D") if isinstance(far, str) else DAYS)
    with pytest.warns(DataWarning, match="far longer"):
        read(timed.assign(start=start, y=[far, *ends[1:]]), **DATED)


def test_a_code_in_a_censoring_flag_gets_a_warning(timed, read):
    data = timed.assign(CNSR=[-99, *(1 - timed["event"][1:])])
    with pytest.warns(DataWarning, match="'-99' counts as censored"):
        read(data, status="CNSR", event=0)
    mended = read(
        data, status="CNSR", event=0, missing_codes=["-99"], blank_means={"CNSR": "missing"}
    )
    assert np.isnan(mended.outcome[0])


@pytest.mark.parametrize("taken", [[92, 95, 97, 99, 100, 20, 5, 12], [9, 9, 9, 9, 9, 2, 6, 1]])
def test_a_heap_of_full_adherence_is_no_code(frame, read, taken):
    data = doubled(frame)
    data["d"] = data["z"] * np.resize(taken, 24)
    assert read(data, threshold=8).received.max() == 1
