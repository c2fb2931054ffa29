"""The rules of order, without a broker: the merge of partitions, the journal, and the screening of bytes."""

from types import SimpleNamespace

from hypothesis import given
from hypothesis import strategies as st

from stream_tracker.messages.codec import decode, encode
from stream_tracker.messages.raw import RawTracklet
from stream_tracker.observations.site import Site
from stream_tracker.streaming.roles.merge import BACKLOG_WAIT_S, Merge
from stream_tracker.streaming.roles.screening import screen
from stream_tracker.streaming.roles.site_file import SiteFile
from stream_tracker.streaming.state.journal import JournalPlace
from stream_tracker.streaming.state.journalled_catalog import Books, JournalledCatalog
from stream_tracker.streaming.wire import DeadLetter, JournalEntry, Origin, Restated, Started, Taken
from stream_tracker.tracker.catalog_processor import CatalogProcessor


def merge_of(*partitions, more=False):
    merge = Merge(len(partitions), idle_wait_s=1, raw_offsets={})
    for partition, times in enumerate(partitions):
        for offset, time in enumerate(times):
            tracklet = SimpleNamespace(tracklet=SimpleNamespace(images=[SimpleNamespace(time=time)]))
            merge.add(
                partition,
                offset,
                SimpleNamespace(more=more, tracklet=tracklet, origin=Origin(partition, offset, 0)),
                now=0,
            )
    merge.note_raw_ends(dict(enumerate(map(len, partitions))), asked_at=0)
    return merge


def taken_at(merge, now):
    return [waiting.start for waiting in iter(lambda: merge.pop(now), None)]


@given(st.lists(st.lists(st.integers(0, 100)).map(sorted), min_size=1, max_size=6))
def test_ordered_partitions_merge_into_one_order(partitions):
    assert taken_at(merge_of(*partitions), now=1) == sorted(time for times in partitions for time in times)


def test_an_idle_partition_is_waited_for_only_briefly():
    merge = merge_of([1, 2], [])
    assert (taken_at(merge, now=0.5), merge.due) == ([], 1)
    assert taken_at(merge, now=1) == [1, 2]


def test_a_partition_with_more_on_its_way_is_waited_for_longer_but_not_for_ever():
    merge = merge_of([1], [2, 3], more=True)
    assert taken_at(merge, now=1) == [1]
    assert taken_at(merge, now=BACKLOG_WAIT_S) == []
    assert taken_at(merge, now=BACKLOG_WAIT_S + 1) == [2, 3]


def test_a_partition_whose_first_tracklets_are_still_with_intake_is_waited_for():
    merge = merge_of([5], [])
    merge.note_raw_ends({}, asked_at=-1)
    assert merge.wants_raw_ends
    assert taken_at(merge, now=2) == []
    merge.note_raw_ends({0: 1, 1: 40}, asked_at=2)
    assert (taken_at(merge, now=3), merge.due) == ([], 3 + BACKLOG_WAIT_S)


def test_one_tracklet_dated_far_ahead_does_not_hold_up_its_site():
    assert taken_at(merge_of([1, 9999, 3], [2, 4, 5]), now=1) == [1, 2, 9999, 3, 4, 5]


def test_the_journal_leaves_out_repeats_and_a_replaced_writer():
    written = [("a", 0), ("a", 1), ("a", 1), ("a", 2), ("b", 0), ("a", 3), ("b", 3), ("a", 4), ("b", 4)]
    place = JournalPlace()
    counted = [
        (writer, number)
        for offset, (writer, number) in enumerate(written)
        if place.admit(JournalEntry(writer, number, Restated() if number else Started("1")), offset) and number
    ]
    assert counted == [("a", 1), ("a", 2), ("b", 3), ("b", 4)]


def test_entries_after_a_gap_count_only_from_a_rebuild():
    written = [(1, False), (2, False), (7, False), (8, False), (9, True), (10, False)]
    place = JournalPlace()
    counted = [n for n, anew in written if place.admit(JournalEntry("a", n, Restated(anew)), n)]
    assert counted == [1, 2, 9, 10]


def test_a_redelivery_is_known_but_a_raw_topic_made_anew_is_not_mistaken_for_one():
    journalled = JournalledCatalog(CatalogProcessor(), Books(), "raw", 1)
    for offset, timestamp_ms in enumerate([500, 900, 700]):
        journalled.apply(Taken(0, offset, Origin(0, offset, timestamp_ms), None))
    assert journalled.has_taken(Origin(0, 1, 900))
    assert not journalled.has_taken(Origin(0, 3, 100))
    assert not journalled.has_taken(Origin(0, 0, 901))


@given(data=st.data())
def test_damaged_bytes_give_a_tracklet_or_a_letter_that_holds_them(small_nights, data):
    value = encode(RawTracklet.from_tracklet(small_nights.tracklets[0]))
    at = data.draw(st.integers(0, len(value)))
    damage = data.draw(st.binary(max_size=4) | st.sampled_from([b"e999", b"-", b"\\ud800", b"9" * 400]))
    value = value[:at] + damage + value[at + data.draw(st.integers(0, 3)) :]
    result = screen(value, ("raw[0]", 0, 0), lambda name: Site("any", 0.0, 0.0, 0.0, 1.0), max_future_s=0)
    if isinstance(result, DeadLetter):
        assert result.cause != "internal"
        assert decode(encode(result), DeadLetter).original == value
    else:
        assert decode(encode(result[1]), type(result[1])).epoch == result[1].epoch


def test_a_sites_file_that_goes_bad_leaves_the_sites_as_they_were(tmp_path):
    path = tmp_path / "sites.csv"
    path.write_text("site,lat_deg,lon_deg,height_m,sigma_arcsec\nhome,10,20,30,1\n")
    sites = SiteFile(path)
    path.write_text("site,lat_deg,lon_")
    assert sites.find("away") is None
    assert sites.find("home").lat_deg == 10
    assert abs(sites.find("568").lat_deg - 19.83) < 0.01
