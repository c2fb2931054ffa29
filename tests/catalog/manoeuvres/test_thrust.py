"""Thrust, large burns and low orbits, through the whole tracker."""

import numpy as np
import pytest

from benchmarks.scoring import Run, score
from stream_tracker.astro.constants import DAY
from stream_tracker.messages import codec
from stream_tracker.messages.records import TrackRecord
from stream_tracker.messages.settings import CatalogSettings, Settings
from stream_tracker.simulation import simulate
from stream_tracker.simulation.bodies import Body, Change
from stream_tracker.tracker.tracker import Tracker, TrackerState
from tests.tracks import NIGHTS, START, confirmed, of_type, overhead, tracked, tracklets


def followed(*changes, **options):
    body = Body("A", "geo", START - 100, overhead().states_at(np.array([START - 100]))[0], 0.025, 0.04)
    for change in changes:
        body.change(change)
    stream = tracklets(body, NIGHTS)
    tracker, events = tracked(stream, **options)
    return body, stream, confirmed(tracker), events


@pytest.mark.parametrize("thrust", [5e-5, -3e-5])
@pytest.mark.parametrize("days", [-0.001, 2.5], ids=["from a cold start", "beginning later"])
def test_a_spiral_stays_in_one_track_whose_record_predicts_it(thrust, days):
    body, stream, (track,), events = followed(Change(START + days * DAY, thrust_m_s2=thrust))
    assert len(track.tracklet_ids) >= len(stream) - 1
    assert of_type(events, "thrust")[-1].kind == "steady"
    assert track.manoeuvres == []
    assert track.thrust.along_track_m_s2 == pytest.approx(thrust, abs=3 * track.thrust.sigma_m_s2)
    assert track.thrust.sigma_m_s2 < 0.1 * abs(thrust)
    later, stored = np.array([START + 8.2 * DAY]), codec.decode(codec.encode(track), TrackRecord)
    # Coasting would miss by over 300 km.
    assert np.linalg.norm((stored.orbit.states_at(later) - body.states_at(later))[0, :3]) < 30


@pytest.mark.parametrize(
    "burns",
    [
        [(2.5, (0, 20, 0))],
        [(2.5, (0, 0, 19))],
        [(2.4, (0, -7, 0)), (2.9, (0, -7, 0))],
        [(2.8, (0, 12, 0)), (3.3, (0, 12, 0))],
    ],
    ids=["along", "normal", "a pair between two nights", "a pair around a night"],
)
def test_large_burns_keep_the_track(burns):
    _, stream, (track,), _ = followed(*(Change(START + days * DAY, rtn) for days, rtn in burns))
    assert (track.track_id, len(track.tracklet_ids)) == ("T000001", len(stream))
    assert track.manoeuvres


def test_a_burn_beyond_the_setting_starts_a_new_track():
    settings = Settings(catalog=CatalogSettings(max_burn_m_s=5))
    assert len(followed(Change(START + 2.5 * DAY, (0, 20, 0)), settings=settings)[2]) == 2


def test_electric_station_keeping_is_thrust_with_an_honest_covariance():
    firings = [Change(START + (0.3 + 0.4986 * half) * DAY, (-0.05, 0, 0.08 * (-1) ** half)) for half in range(16)]
    body, stream, (track,), events = followed(*firings)
    assert len(track.tracklet_ids) == len(stream)
    assert [event.kind for event in of_type(events, "thrust")] == ["intermittent"]
    error = track.state - body.state_at(track.orbit.epoch)
    assert error @ np.linalg.solve(track.covariance, error) < 16.8


def test_low_orbits_in_changing_air_are_followed_and_a_restart_changes_nothing():
    nights = simulate("low", objects=30, nights=3)
    run = Run.from_nights(nights)
    figures = score(nights, run)
    assert (figures["false_tracks"], figures["passive_flagged"]) == (0, 0)
    assert figures["inside_99"] >= 0.85
    assert figures["recall"] > 0.9
    tracker, seen = Tracker(nights.sites), []
    for index, tracklet in enumerate(nights.tracklets):
        seen += tracker.add(tracklet)
        if index % 41 == 0:
            tracker = Tracker.from_state(codec.decode(codec.encode(tracker.state()), TrackerState))
    assert codec.encode(seen) == codec.encode(run.events)
