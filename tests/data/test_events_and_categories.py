"""Reading a time to an event, ordered categories and an exposure."""

import numpy as np
import pandas as pd
import pytest
from trials import read_cross_section

from cace_pymc.errors import DataError, DataWarning

TIMES, EVENTS = [5, 9, 0, 30, 12, 30, 7, 21], [1, 0, 1, 0, 1, 0, 0, 1]
WORDS = ["mild", "severe", "moderate", "mild", "severe", "moderate", "mild", "mild"]
ORDER, PLACES = ["mild", "moderate", "severe"], [1, 3, 2, 1, 3, 2, 1, 1]
BASE = pd.DataFrame({"arm": [0] * 4 + [1] * 4, "took": [0] * 5 + [1] * 3, "y": TIMES})


def read(frame, **options):
    return read_cross_section(frame, assigned="arm", received="took", outcome="y", **options)


def coded(name, event, censored):
    return BASE.assign(**{name: [event if own else censored for own in EVENTS]})


@pytest.mark.parametrize(
    "codes",
    [
        (1, 0),
        (True, False),
        ("Yes", "No"),
        ("Dead", "Alive"),
        ("Progressed", "Censored"),
        ("Failure", "Success"),
        ("Stroke", "No stroke"),
    ],
)
def test_a_status_that_is_plain(codes):
    trial = read(coded("status", *codes), status="status")
    assert (trial.outcome.tolist(), trial.status.tolist()) == (TIMES, EVENTS)


@pytest.mark.parametrize(
    ("name", "event", "censored"),
    [
        ("CNSR", 0, 1),
        ("censored", False, True),
        ("os_cens", "N", "Y"),
        ("alive", 0, 1),
        ("event_free", 0, 1),
        ("pfscens", 0, 1),
        ("no_event", 0, 1),
        ("status", "Graft lost", "Functioning"),
        ("status", "Not living", "Living"),
        ("status", "Discharged alive", "In hospital"),
        ("status", 2, 1),
        ("status", "A", "B"),
    ],
)
def test_a_status_that_may_be_backwards_is_asked_about(name, event, censored):
    frame = coded(name, event, censored)
    with pytest.raises(DataError, match=r"Which value is the event\? Give it in event="):
        read(frame, status=name)
    assert read(frame, status=name, event=event).status.tolist() == EVENTS


def test_several_reasons_for_censoring_and_competing_events():
    codes = [0, 1, 0, 2, 0, 1, 2, 0]
    assert read(BASE.assign(CNSR=codes), status="CNSR", event=0).status.tolist() == EVENTS
    with pytest.warns(DataWarning, match="competing event"):
        read(BASE.assign(cause=codes), status="cause", event=1)


def test_the_status_is_no_covariate():
    with pytest.raises(DataError, match="'died'"):
        read(coded("died", 1, 0), status="died", covariates=["died"])


def test_dates():
    start = pd.Timestamp("2024-02-20") + pd.to_timedelta(range(8), "D")
    frame = coded("died", 1, 0).assign(start=start, y=start + pd.to_timedelta(TIMES, "D"))
    with pytest.raises(DataError, match="randomised_at="):
        read(frame, status="died")
    as_text = frame.assign(**{name: frame[name].dt.strftime("%d/%m/%Y") for name in ("start", "y")})
    for given in (frame, as_text, frame.assign(y=frame["y"] - frame["start"])):
        assert read(given, status="died", randomised_at="start").outcome.tolist() == TIMES
    with pytest.raises(DataError, match=r"row 2.*before randomisation"):
        read(frame.assign(start=start + pd.Timedelta("1D")), status="died", randomised_at="start")


def test_blanks_and_negative_times():
    frame = coded("died", "Y", None)
    with pytest.raises(DataError, match=r"blank_means=\{'died': 'no'\}"):
        read(frame, status="died")
    assert read(frame, status="died", blank_means={"died": "no"}).status.tolist() == EVENTS
    frame = coded("died", 1, 0)
    with pytest.raises(DataError, match="blank for most people without the event"):
        read(frame.assign(y=frame["y"].where(frame["died"] == 1)), status="died")
    with pytest.raises(DataError, match=r"'-3' in row 1"):
        read(frame.assign(y=[5, -3, *TIMES[2:]]), status="died")
    with pytest.raises(DataError, match="Nobody with a time has the event"):
        read(frame.assign(died=0), status="died")


def test_text_is_never_ordered_by_the_alphabet():
    for column in (WORDS, pd.Categorical(WORDS)):
        with pytest.raises(DataError, match="order="):
            read(BASE.assign(y=column), family="ordinal")
    trial = read(
        BASE.assign(y=WORDS), family="ordinal", order=["None", "Severe", "Moderate", "Mild"]
    )
    assert (trial.categories, (5 - trial.outcome).tolist()) == (tuple(ORDER[::-1]), PLACES)
    declared = pd.Categorical(WORDS, ORDER[::-1], ordered=True)
    assert read(BASE.assign(y=declared), family="ordinal").categories == tuple(ORDER[::-1])
    with pytest.raises(DataError, match=r"'severe' in rows 1, 4.*Did you mean 'sever'"):
        read(BASE.assign(y=WORDS), family="ordinal", order=["mild", "moderate", "sever"])
    with pytest.raises(DataError, match='family="ordinal"'):
        read(BASE, order=ORDER)


def test_labelled_codes_give_the_order_unless_they_are_alphabetical(tmp_path):
    path, labels = tmp_path / "trial.dta", ["poor", "fair", "good"]
    BASE.assign(y=PLACES).to_stata(path, value_labels={"y": dict(enumerate(labels, 1))})
    assert read(path, family="ordinal").categories == tuple(labels)
    BASE.assign(y=PLACES).to_stata(path, value_labels={"y": dict(enumerate(sorted(labels), 1))})
    with pytest.raises(DataError, match="alphabetically"):
        read(path, family="ordinal")
    assert read(path, family="ordinal", order=labels).categories == tuple(labels)


def test_too_few_or_too_many_categories():
    with pytest.raises(DataError, match="as binary"):
        read(BASE.assign(y=EVENTS), family="ordinal")
    many = pd.concat([BASE] * 4, ignore_index=True).assign(y=range(32))
    with pytest.raises(DataError, match='family="flexible"'):
        read(many, family="ordinal")


def test_an_exposure_is_needed_only_beside_a_count():
    frame = BASE.assign(years=[1, 0, np.nan, 2, 1, 1, 1, 1])
    with pytest.raises(DataError, match="rows 1, 2, which have a count"):
        read(frame, exposure="years")
    trial = read(frame.assign(y=frame["y"].where(frame["years"] > 0)), exposure="years")
    assert (trial.family.name, trial.exposure[3]) == ("negative_binomial", 2)
