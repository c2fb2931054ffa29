"""The observation clock, when a site's dates are wrong and when the sky has been cloudy for weeks."""

from msgspec.structs import replace

from stream_tracker.astro.constants import DAY, HOUR
from stream_tracker.catalog.maintenance.ageing import advance
from stream_tracker.catalog.state import Clock
from stream_tracker.simulation import simulate
from stream_tracker.tracker.tracker import Tracker


def clock_after(*nights):
    clock = Clock()
    for day, site in ((0, "a"), *nights):
        for hour in range(8):
            advance(clock, day * DAY + hour * HOUR, site)
    return clock.now // DAY


def test_a_leap_needs_a_second_site_or_one_that_keeps_to_it():
    assert clock_after((3, "a")) == 3
    assert clock_after((30, "a"), (31, "a")) == 0
    assert clock_after((30, "a"), (30, "b")) == 30
    assert clock_after((30, "a"), (36, "a")) == 36


def test_a_site_with_the_wrong_year_never_moves_the_clock_while_another_observes():
    nights = [night for day in range(1, 20) for night in ((365 + day, "wrong"), (day, "a"))]
    assert clock_after(*nights) == 19


def test_tracklets_of_one_site_dated_a_year_ahead_lose_no_track():
    nights = simulate("geo-small", objects=20, seed=5)
    half, tracker = len(nights.tracklets) * 2 // 3, Tracker(nights.sites)
    misdated = [
        replace(one, tracklet_id=f"x{i}", images=tuple(replace(at, time=at.time + 365 * DAY) for at in one.images))
        for i, one in enumerate(one for one in nights.tracklets if one.site == nights.tracklets[0].site)
    ][:20]
    events = [
        event for one in [*nights.tracklets[:half], *misdated, *nights.tracklets[half:]] for event in tracker.add(one)
    ]
    assert any(event.type == "track_confirmed" for event in events)
    assert not any(event.type == "track_lost" for event in events)
    assert events[-1].time[:7] == events[0].time[:7]
