from collections import Counter

import msgspec
import pytest

from stream_tracker.catalog import catalog
from stream_tracker.messages.codec import decode, encode
from stream_tracker.observations import table
from stream_tracker.simulation import SCENARIOS, simulate
from stream_tracker.tracker.tracker import Tracker, TrackerState


@pytest.fixture(scope="module")
def nights():
    first, *others = SCENARIOS["hard"].telescopes
    telescopes = (msgspec.structs.replace(first, noise_scale=2.0), *others)
    return simulate("hard", objects=60, seed=2, prior=0.3, regimes={"geo": 4.0, "heo": 1.0}, telescopes=telescopes)


def run(nights, restore_every=None):
    tracker, events, assignments = Tracker(nights.sites, known_objects=nights.prior), [], {}
    for count, tracklet in enumerate(nights.received, 1):
        events += tracker.add(tracklet)
        if restore_every and count % restore_every == 0:
            assignments |= {each.tracklet_id: each for each in tracker.changes().assignments}
            tracker = Tracker.from_state(decode(encode(tracker.state()), TrackerState))
    assignments |= {each.tracklet_id: each for each in tracker.changed_assignments()}
    return events, tracker.tracks(), assignments


def test_a_restored_tracker_goes_on_exactly_as_the_original(nights):
    assert run(nights, restore_every=97) == run(nights)


def test_a_large_sky_goes_on_alike_whether_its_tracklets_are_packed_or_restored(nights, monkeypatch):
    monkeypatch.setattr(catalog, "LARGE_SKY", 50)
    packed, own = [], table.packed
    monkeypatch.setattr(table, "packed", lambda tracklet: packed.append(1) or own(tracklet))
    expected = run(nights)
    assert len(packed) > len(nights.received) / 2
    assert run(nights, restore_every=97) == expected
    monkeypatch.setattr(table.TrackletTable, "pack_hidden", lambda self: None)
    assert run(nights) == expected


def test_every_tracklet_is_accounted_for_and_in_one_track_at_most(nights):
    events, tracks, assignments = run(nights)
    names = {each.tracklet_id for each in nights.tracklets}
    held = Counter(name for track in tracks for name in track.tracklet_ids)
    owners = {name: track.track_id for track in tracks if track.status != "tentative" for name in track.tracklet_ids}
    assert set(assignments) == names == {event.tracklet_id for event in events if hasattr(event, "tracklet_id")}
    assert max(held.values()) == 1
    assert owners == {name: each.track_id for name, each in assignments.items() if each.status == "confirmed"}


def test_ids_carry_no_meaning(nights):
    backwards = {each.tracklet_id: str(10**6 - count) for count, each in enumerate(nights.tracklets)}
    catalogues = []
    for rename in (lambda name: name, backwards.get):
        tracker = Tracker(nights.sites)
        for each in nights.tracklets:
            tracker.add(type(each)(rename(each.tracklet_id), each.site, each.images))
        catalogues.append([(track.track_id, track.state) for track in tracker.tracks()])
    assert catalogues[0] == catalogues[1]
