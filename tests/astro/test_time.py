from datetime import UTC, datetime, timedelta, timezone

import pytest
from hypothesis import given
from hypothesis import strategies as st

from stream_tracker.astro.time import (
    EARLIEST_TIME,
    LATEST_TIME,
    format_utc,
    parse_usual_utc,
    parse_utc,
    time_from_datetime,
)
from tests.authority import brahe

one_microsecond = 1e-6

moments = st.datetimes(datetime(1972, 1, 2), datetime(2099, 12, 30))


@given(moments)
def test_time_agrees_with_brahe(moment):
    j2000 = brahe.Epoch.from_datetime(2000, 1, 1, 12, 0, 0.0, 0.0, brahe.TimeSystem.TT)
    fields = *moment.timetuple()[:5], float(moment.second), moment.microsecond * 1000.0
    theirs = brahe.Epoch.from_datetime(*fields, brahe.TimeSystem.UTC) - j2000
    assert parse_utc(moment.isoformat()) == pytest.approx(theirs, rel=0, abs=2 * one_microsecond)


@given(moments)
def test_text_round_trips_to_the_microsecond(moment):
    text = moment.isoformat(timespec="microseconds") + "Z"
    assert format_utc(parse_utc(text)) == text


@given(st.floats(EARLIEST_TIME + 100, LATEST_TIME - 100))
def test_time_round_trips_to_the_microsecond(time):
    assert parse_utc(format_utc(time)) == pytest.approx(time, rel=0, abs=one_microsecond)


@given(moments, st.integers(-12 * 60, 14 * 60))
def test_a_zone_names_the_same_moment(moment, minutes):
    local = moment.replace(tzinfo=UTC).astimezone(timezone(timedelta(minutes=minutes)))
    for time in (parse_utc(local.isoformat()), time_from_datetime(local)):
        assert time == pytest.approx(time_from_datetime(moment), rel=0, abs=one_microsecond)


@given(
    st.lists(
        st.tuples(moments, st.sampled_from(["seconds", "milliseconds", "microseconds"]), st.booleans()), min_size=1
    )
)
def test_usual_times_read_together_as_they_do_one_by_one(given):
    texts = [moment.isoformat(timespec=digits) + "Z" * has_zone for moment, digits, has_zone in given]
    assert parse_usual_utc(texts) == list(map(parse_utc, texts))


@pytest.mark.parametrize(
    "other",
    [
        "2016-12-31T23:59:60.5Z",
        "2024-02-30T21:30:05",
        "2024-03-01T21:30:05+01:00",
        "2024-03-01 21:30:05",
        "2024-03-01T21:30:05 TAI",
        "2024-03-01T21:30:\n2024-03-01T21:30:05",
        "",
    ],
)
def test_one_time_of_another_form_leaves_all_to_be_read_one_by_one(other):
    assert parse_usual_utc(["2024-03-01T21:30:05.2Z", other]) is None


def test_day_of_year_dates_are_read():
    assert format_utc(parse_utc("2023-117T12:55:26"), 0) == "2023-04-27T12:55:26Z"
    assert format_utc(parse_utc("2024-366T00:00:00"), 0) == "2024-12-31T00:00:00Z"


def test_a_leap_second_is_a_second_long():
    texts = ["2016-12-31T23:59:59", "2016-12-31T23:59:60", "2017-01-01T00:00:00"]
    before, leap, after = map(parse_utc, texts)
    assert (leap - before, after - leap) == pytest.approx((1, 1), abs=one_microsecond)


@pytest.mark.parametrize("clock", ["20:00:00.000", "23:59:59.999", "23:59:60.000", "23:59:60.999"])
def test_times_on_the_day_of_a_leap_second_round_trip(clock):
    assert format_utc(parse_utc(f"2016-12-31T{clock}Z"), 3) == f"2016-12-31T{clock}Z"


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("2023-366T00:00:00", "2023 has no day 366"),
        ("2023-000T00:00:00", "2023 has no day 000"),
        ("2023-02-29T00:00:00", "not a usable date"),
        ("1957-10-04T19:28:34", "between 1972 and 2099"),
        ("2018-12-31T23:59:60", "not a time of that day"),
        ("2016-12-31T23:59:61", "not a time of that day"),
        ("2020-01-01T24:00:01", "not a time of that day"),
        ("01/02/2024 10:00", "not an ISO 8601 time"),
        ("", "not an ISO 8601 time"),
    ],
)
def test_an_impossible_time_is_refused_with_its_cause(text, cause):
    with pytest.raises(ValueError, match=cause):
        parse_utc(text)
