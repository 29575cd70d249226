import numpy as np
import pandas as pd
import pytest

from cace_pymc.errors import DataError, DataWarning

TREATED_AT = [np.inf, 45, np.inf, 0, 10, np.inf]


@pytest.fixture
def read_days(read_long):
    return lambda data, **changes: read_long(
        data, **{"received": None, "treated_at": "when", "needs_days": True} | changes
    )


def test_treatment_days_give_receipt(long, read_days):
    trial = read_days(long)
    assert trial.received.ravel().tolist() == long.d.tolist()
    assert trial.treated_at.tolist() == TREATED_AT
    assert (trial.schedule.tolist(), trial.day.tolist()) == ([30, 60, 90], [[30, 60, 90]] * 6)
    assert "A blank 'when' means never treated (3 participants)." in trial.notes
    assert read_days(long.fillna(np.inf)).treated_at.tolist() == TREATED_AT


def test_treatment_on_the_day_of_a_visit_follows_it(long, read_days):
    assert read_days(long.replace({"when": {45: 60}})).received[1].tolist() == [0, 0, 1]


def test_receipt_and_treatment_days_must_agree(long, read_days):
    with pytest.raises(DataError, match="disagree for participant 2"):
        read_days(long.replace({"when": {45: 60}}), received="d")


def test_a_blank_day_is_never_only_if_receipt_says_so(long, read_days):
    trial = read_days(long.replace({"when": {45: np.nan}}).drop(2), received="d")
    np.testing.assert_array_equal(trial.treated_at, [np.nan, np.nan, np.inf, 0, 10, np.inf])
    assert trial.received[:2].tolist() == [[0, 0, -1], [0, 1, 1]]


@pytest.mark.parametrize("visits", [[1, 2, 3], [3, 6, 12], ["v1", "v2", "v3"]])
def test_visit_numbers_and_months_are_not_days(long, read_days, visits):
    long["t"] = visits * 6
    with pytest.raises(DataError, match="schedule="):
        read_days(long)
    assert read_days(long, schedule=[30, 60, 90]).received.ravel().tolist() == long.d.tolist()


def test_months_warn_even_when_treatment_days_are_small(long, read_days):
    with pytest.warns(DataWarning, match="may not be days"):
        read_days(long.assign(month=long.t / 10, when=long.when / 10), time="month")


def test_the_schedule_comes_from_visit_values_or_median_days(long, read_days):
    long["day"] = long.t + 2
    assert read_days(long, day="day").schedule.tolist() == [30, 60, 90]
    trial = read_days(long.assign(t=long.t // 30).drop(1), day="day")
    assert (trial.schedule.tolist(), trial.day[0].tolist()) == ([32, 62, 92], [32, 62, 92])


def test_a_missed_visit_keeps_its_place_after_a_late_one(long, read_days):
    long["day"] = [70, 0, 100] + [30, 60, 90] * 5
    assert read_days(long.drop(1), day="day").day[0].tolist() == [70, 85, 100]


@pytest.mark.parametrize(
    ("columns", "options", "message"),
    [
        ({}, {"treated_at": None, "received": "d"}, "treated_at="),
        ({}, {"schedule": [30, 60]}, "each of the 3 visits"),
        ({}, {"schedule": [0, 60, 90]}, "positive and increasing"),
        ({"when": lambda f: f.when - 5}, {}, "before randomisation for participant 4"),
        ({"when": lambda f: f.when + 45_000}, {}, "too large for days"),
        ({"day": [30, 30, 90] + [30, 60, 90] * 5}, {"day": "day"}, "increase.*participant 1"),
        ({"day": lambda f: f.t}, {"day": "day", "schedule": [1, 2, 3]}, "far from the median"),
    ],
)
def test_days_that_cannot_be_right(long, read_days, columns, options, message):
    with pytest.raises(DataError, match=message):
        read_days(long.assign(**columns), **options)


@pytest.fixture
def dated(long):
    start = pd.Timestamp("2024-01-03") + pd.to_timedelta(5 * long.id, "D")
    return long.assign(
        start=start,
        seen=start + pd.to_timedelta(long.t, "D"),
        when=start + pd.to_timedelta(long.when, "D"),
    )


@pytest.mark.parametrize(
    "write",
    [
        lambda dates: dates,
        lambda dates: dates.dt.date,
        lambda dates: dates.dt.tz_localize("Europe/London"),
        lambda dates: (dates - pd.Timestamp("1899-12-30")).dt.days,
        *(
            lambda dates, style=style: dates.dt.strftime(style)
            for style in ("%Y-%m-%d", "%d/%m/%Y", "%m/%d/%y", "%d.%m.%Y", "%d%b%Y", "%Y%m%d")
        ),
        lambda dates: dates.dt.strftime("%B %d, %Y 09:30"),
    ],
)
def test_dates_count_from_randomisation(dated, read_days, write):
    dated = dated.assign(**{name: write(dated[name]) for name in ("start", "seen", "when")})
    trial = read_days(dated, day="seen", randomised_at="start")
    assert (trial.treated_at.tolist(), trial.day.tolist()) == (TREATED_AT, [[30, 60, 90]] * 6)


def test_differences_between_dates_are_days(dated, read_days):
    assert read_days(dated.assign(when=dated.when - dated.start)).treated_at.tolist() == TREATED_AT


def test_dates_need_their_origin(dated, read_days):
    with pytest.raises(DataError, match="randomised_at="):
        read_days(dated)


def test_a_day_month_order_that_could_be_either_is_asked_about(long, read_days):
    long = long.assign(start="01/01/2024", when=np.where(long.z, "02/01/2024", None))
    with pytest.raises(DataError, match=r"'02/01/2024'.*dayfirst="):
        read_days(long, randomised_at="start")
    assert read_days(long, randomised_at="start", dayfirst=True).treated_at[3] == 1
    later = read_days(long.assign(t=long.t + 5), randomised_at="start", dayfirst=False)
    assert later.treated_at[3] == 31


@pytest.mark.parametrize("bad", ["31/02/2024", "March 2024", "soon"])
def test_an_impossible_or_partial_date_is_named(long, read_days, bad):
    long = long.assign(start="2024-01-01", when=np.where(long.id == 4, bad, "2024-01-05"))
    with pytest.raises(DataError, match=f"'{bad}' in participant 4"):
        read_days(long, randomised_at="start")
