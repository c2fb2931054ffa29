from hypothesis import given
from hypothesis import strategies as st
from msgspec.structs import replace

from stream_tracker.astro.constants import DAY, HOUR
from stream_tracker.catalog.history import PackedIds, forgotten_digest, note_forgotten
from stream_tracker.messages.codec import decode, encode
from stream_tracker.tracker.tracker import Tracker, TrackerState
from tests.tracks import confirmed, overhead, tracked, tracklets

MONTH = [day * DAY + hours * HOUR for day in range(30) for hours in (0, 2.3, 5.1)]


@given(st.dictionaries(st.text(min_size=1, max_size=200), st.integers(0, 2**32 - 1)))
def test_any_ids_come_back_from_being_packed_and_stored(digests):
    ids, buckets = PackedIds(), {}
    for name, digest in digests.items():
        assert forgotten_digest(buckets, name) is None
        note_forgotten(buckets, name, digest)
        ids.append(name)
    ids, buckets = decode(encode((ids, buckets)), tuple[PackedIds, dict[int, bytearray]])
    assert {name: forgotten_digest(buckets, name) for name in ids.as_list()} == digests


def test_a_month_of_tracklets_stays_listed_while_the_state_barely_grows():
    stream = tracklets(overhead(), MONTH)
    early, late = tracked(stream[:30])[0], tracked(stream)[0]
    (track,) = confirmed(late)
    assert track.tracklet_ids == [each.tracklet_id for each in stream]
    assert len(encode(late.state())) - len(encode(early.state())) < 60 * 60


def test_a_repeat_of_a_forgotten_tracklet_is_still_told():
    stream = tracklets(overhead(), MONTH)
    tracker = Tracker.from_state(decode(encode(tracked(stream)[0].state()), TrackerState))
    assert stream[0].tracklet_id not in tracker.state().processor.catalog.assignments
    events = tracker.add(stream[0]) + tracker.add(replace(stream[0], images=stream[-1].images))
    assert [(event.type, event.differs) for event in events] == [
        ("tracklet_repeated", False),
        ("tracklet_repeated", True),
    ]
