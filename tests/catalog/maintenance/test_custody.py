import math

import msgspec
import numpy as np
import pytest

from stream_tracker.astro.constants import DAY, HOUR
from stream_tracker.astro.orbit import Orbit
from stream_tracker.astro.time import parse_utc
from stream_tracker.messages.exchange import KnownObject
from stream_tracker.observations.tracklet import UnusableTrackletError
from tests.tracks import NIGHTS, START, confirmed, of_type, overhead, tracked, tracklets


def ids(stream):
    return sorted(each.tracklet_id for each in stream)


def in_order(*streams):
    return sorted((each for stream in streams for each in stream), key=lambda each: each.images[0].time)


def shifted(tracklet, seconds, name):
    images = tuple(msgspec.structs.replace(image, time=image.time + seconds) for image in tracklet.images)
    return msgspec.structs.replace(tracklet, tracklet_id=name, images=images)


def ejected(orbit, after, rtn_m_s):
    state = orbit.states_at(np.array([START + after]))[0]
    radial, normal = state[:3], np.cross(state[:3], state[3:])
    axes = np.array([axis / np.linalg.norm(axis) for axis in (radial, np.cross(normal, radial), normal)])
    state[3:] += np.array(rtn_m_s) / 1000 @ axes
    return Orbit.from_state(START + after, state, np.eye(6))


def test_the_fourth_tracklet_confirms_the_tentative_track_under_its_id():
    stream = tracklets(overhead(), NIGHTS[:5])
    tracker, events = tracked(stream[:3])
    assert [track.status for track in tracker.tracks()] == ["tentative"]
    events += tracker.add(stream[3]) + tracker.add(stream[4])
    (track,) = tracker.tracks()
    assert (track.status, track.tracklet_ids) == ("confirmed", ids(stream))
    assert {event.track_id for event in events if hasattr(event, "track_id")} == {track.track_id}
    assert [event.event_id for event in events] == list(range(1, len(events) + 1))


def test_one_tracklet_with_curvature_below_the_noise_starts_no_track():
    assert confirmed(tracked(tracklets(overhead(), [0], images=3, step=72.0))[0]) == []


def test_a_redelivered_tracklet_changes_nothing():
    stream = tracklets(overhead(), NIGHTS[:5])
    altered = shifted(stream[4], 30.0, stream[4].tracklet_id)
    tracker, events = tracked([*stream, stream[4], altered])
    assert tracker.tracks() == tracked(stream)[0].tracks()
    assert [event.differs for event in of_type(events, "tracklet_repeated")] == [False, True]


def test_an_unknown_site_is_refused_by_name():
    with pytest.raises(UnusableTrackletError, match="ELSEWHERE"):
        tracked([msgspec.structs.replace(tracklets(overhead(), [0])[0], site="ELSEWHERE")])


def test_late_tracklets_give_about_the_same_orbit():
    stream = tracklets(overhead(), NIGHTS[:12])
    (ordered,), (late,) = (confirmed(tracked(order)[0]) for order in (stream, stream[::2] + stream[1::2][::-1]))
    miss = np.subtract(late.state, ordered.state)
    assert sorted(late.tracklet_ids) == ids(stream)
    assert miss @ np.linalg.solve(ordered.covariance, miss) < 3


def test_a_single_image_updates_a_track():
    stream = tracklets(overhead(), NIGHTS[:6]) + tracklets(overhead(), NIGHTS[6:7], prefix="b", images=1)
    assert confirmed(tracked(stream)[0])[0].tracklet_ids[-1] == "b0"


def test_co_located_satellites_keep_their_own_tracklets():
    orbits = [
        overhead(e=e, inclination_deg=i, east_deg=east)
        for e, i, east in ((2e-4, 0.03, 0), (4e-4, 0.06, 0.02), (1e-4, 0.1, -0.02))
    ]
    streams = [tracklets(orbit, NIGHTS[:12], prefix="abc"[k], seed=k) for k, orbit in enumerate(orbits)]
    found = confirmed(tracked(in_order(*streams))[0])
    assert sorted(sorted(track.tracklet_ids) for track in found) == [ids(stream) for stream in streams]


@pytest.mark.parametrize("delta_v", [(0, 0.2, 0), (0, 0, 2.0)], ids=["along the track", "normal"])
def test_a_burn_is_flagged_once_with_its_window_and_size(delta_v):
    at = 2.5 * DAY
    stream = tracklets(overhead(), NIGHTS[:9]) + tracklets(
        ejected(overhead(), at, delta_v), NIGHTS[9:18], prefix="b", seed=1
    )
    tracker, events = tracked(stream)
    (burn,), (track,) = of_type(events, "manoeuvre"), confirmed(tracker)
    assert sorted(track.tracklet_ids) == ids(stream)
    assert parse_utc(burn.window_start) <= START + at <= parse_utc(burn.window_end)
    assert burn.delta_v_m_s == pytest.approx(math.hypot(*delta_v), rel=0.4)


def test_light_debris_stays_in_one_track_and_is_weighed():
    stream = tracklets(overhead(area_to_mass=10.0), NIGHTS[:15])
    tracker, events = tracked(stream)
    (track,) = confirmed(tracker)
    assert (sorted(track.tracklet_ids), of_type(events, "manoeuvre")) == (ids(stream), [])
    assert track.area_to_mass_m2_kg == pytest.approx(10, rel=0.05)


def test_a_stale_track_is_lost_and_found_again():
    early, again = tracklets(overhead(), NIGHTS[:9]), tracklets(overhead(), [15 * DAY], prefix="c")
    others = tracklets(overhead(east_deg=20), [14 * DAY + hours * HOUR for hours in range(7)], prefix="b")
    tracker, events = tracked(early + others)
    (lost,) = of_type(events, "track_lost")
    assert confirmed(tracker)[0].status == "lost"
    assert [event.track_id for event in of_type(tracker.add(again[0]), "track_found")] == [lost.track_id]


@pytest.mark.filterwarnings("ignore:a time lies outside")
@pytest.mark.parametrize("place", [0, 3, 6])
def test_one_tracklet_from_the_far_future_ages_nothing_out(place):
    stream = tracklets(overhead(), NIGHTS[:9])
    tracker, events = tracked([*stream[:place], shifted(stream[0], 75 * 365 * DAY, "future"), *stream[place:]])
    assert [(track.status, track.tracklet_ids) for track in tracker.tracks()] == [("confirmed", ids(stream))]
    assert events[-1].time.startswith("2024")


def test_old_tracklets_age_out_of_the_store():
    early = tracklets(overhead(east_deg=30), [0], prefix="b")
    tracker, _ = tracked(early + tracklets(overhead(), [20 * DAY + after for after in NIGHTS[:8]]))
    assert "b0" in tracker.state().processor.catalog.assignments
    for later in tracklets(overhead(), [day * DAY for day in range(25, 82, 4)], prefix="c"):
        tracker.add(later)
    assert "b0" not in tracker.state().processor.catalog.assignments
    assert {each.tracklet_id: each.status for each in tracker.changed_assignments()}["b0"] == "uncorrelated"


def entry(orbit, number):
    return KnownObject(
        f"SAT {number}", number, Orbit.from_state(START, orbit.state_gcrf, np.diag([1] * 3 + [1e-9] * 3))
    )


def test_a_known_object_is_recognised_from_its_first_tracklet():
    known = [entry(overhead(east_deg=0.04), 7), entry(overhead(east_deg=5), 8)]  # the first is 30 km off
    stream = tracklets(overhead(), NIGHTS[:6])
    tracker, events = tracked(stream[:1], known_objects=known)
    (first,) = of_type(events, "track_confirmed")
    for each in stream[1:]:
        tracker.add(each)
    (track,) = tracker.tracks()
    assert (first.name, first.number) == ("SAT 7", 7)
    assert (track.track_id, track.number, track.tracklet_ids) == (first.track_id, 7, ids(stream))


def test_a_wrong_entry_does_no_harm():
    stream = tracklets(overhead(), NIGHTS[:8])
    passing = overhead(a=42500, e=0.0005 - 336 / 42164)  # at the same place at first, and drifting away
    (with_prior,), (without,) = (
        confirmed(tracked(stream, known_objects=known)[0]) for known in ([entry(passing, 9)], [])
    )
    assert (with_prior.tracklet_ids, with_prior.number) == (without.tracklet_ids, None)
    assert with_prior.state == pytest.approx(without.state, abs=0.05)


def test_a_track_too_vague_to_gate_keeps_its_id_when_its_object_is_linked_again(monkeypatch):
    monkeypatch.setattr("stream_tracker.catalog.association.arrival.SPARSE_POOL", -1)  # as in a crowded sky
    short = tracklets(overhead(), [0, 0.7 * HOUR, 1.4 * HOUR, 2.1 * HOUR])
    later = tracklets(overhead(), NIGHTS[9:16], prefix="b", seed=1)
    tracker, events = tracked(short + later)
    (track,), (merged,) = confirmed(tracker), of_type(events, "track_merged")
    assert sorted(track.tracklet_ids) == ids(short + later)
    assert merged.survivor_id == track.track_id == of_type(events, "track_confirmed")[0].track_id
