"""Snapshots on the broker, and what is trimmed behind them."""

import asyncio
import json
import os
import time

from stream_tracker import OutputFolder
from stream_tracker.messages.codec import encode
from stream_tracker.messages.records import TrackRecord
from stream_tracker.observations.tracklet import ReducedTracklet
from stream_tracker.simulation import simulate, write_nights
from stream_tracker.streaming.kafka import topics
from stream_tracker.streaming.kafka.sender import Sender, parcel
from stream_tracker.streaming.state.checkpoints import Pace
from stream_tracker.streaming.state.forking import Fork
from stream_tracker.streaming.state.snapshots import Snapshots, compressed_parts
from stream_tracker.streaming.wire import RECENT_TRACKLETS, SnapshotPart
from tests.streaming.audit import audit_folder, events_by_id
from tests.streaming.harness import Service


def test_new_workers_and_readers_need_neither_a_state_folder_nor_the_trimmed_journal(kafka, tmp_path):
    nights = simulate("geo-small", objects=6, nights=30, seed=3)
    write_nights(nights, tmp_path)
    tracklets, ids = nights.tracklets, [one.tracklet_id for one in nights.tracklets]
    for number, end in enumerate((len(ids) // 2, len(ids))):
        with Service(kafka, tmp_path / "sites.csv", tmp_path / f"state-{number}", trim=True) as service:
            service.wait_ready()
            kafka.send(tracklets[number * (len(ids) // 2) : end])
            service.wait_taken(end)
            assert service.end() == 0
    assert "starting from the snapshot at the journal's entry" in service.log
    assert "starting from the snapshot at notice" in service.log
    assert json.loads(kafka.records(topics.JOURNAL)[0].value)["number"] > len(ids) // 2
    assert [json.loads(one.value)["type"] for one in kafka.records(topics.SNAPSHOTS)].count("end") == 2
    assert len(events_by_id(sent := kafka.records(topics.EVENTS))) == len(sent)

    _, tracks = audit_folder(kafka.collect(tmp_path / "out", idle=0), ids)
    assert OutputFolder(tmp_path / "out").tracklet(ids[0]).site == tracklets[0].site
    followed = kafka.follow()
    assert sorted(one.tracklet_id for one in followed if isinstance(one, ReducedTracklet)) == sorted(ids)
    whole = {one.track_id: one.tracklet_ids for one in followed if isinstance(one, TrackRecord)}
    assert all(sorted(track["tracklet_ids"]) == sorted(whole[track["track_id"]]) for track in tracks)
    brief = [json.loads(one.value) for one in kafka.records(topics.TRACKS) if one.value]
    assert max(len(one["tracklet_ids"]) for one in brief) == RECENT_TRACKLETS
    assert max(one["tracklet_count"] for one in brief) == max(map(len, whole.values())) > RECENT_TRACKLETS


def test_a_snapshot_of_many_parts_comes_back_and_one_that_broke_off_is_passed_over(kafka):
    state, snapshots = [os.urandom(500).hex() for _ in range(3000)], Snapshots(kafka.broker, topics.SNAPSHOTS)

    async def parts():
        for part in compressed_parts([encode(state)]):
            yield part

    async def store_and_load(admin):
        await topics.create_topics(admin, kafka.broker, (topics.SNAPSHOTS,))
        sender = await Sender.open(kafka.broker)
        await snapshots.store(sender, parts(), 7, [])
        start = (await snapshots.newest()).offset + 1
        await sender.send([parcel(topics.SNAPSHOTS, SnapshotPart("broken-off", start, b"half"))] * 3)
        await sender.close()
        newest = await snapshots.newest()
        return newest.end.number, await snapshots.load(newest, list[str])

    assert kafka.administer(store_and_load) == (7, state)
    assert len(kafka.records(topics.SNAPSHOTS)) > 8


def test_a_fork_sees_the_state_as_it_was_while_its_parent_goes_on(tmp_path):
    state = [b"before"]

    def job():
        while not (tmp_path / "changed").exists():
            time.sleep(0.01)
        yield from state

    async def save():
        fork = Fork(job)
        state[0] = b"after"
        (tmp_path / "changed").touch()
        return [result async for result in fork.results()]

    assert asyncio.run(save()) == [b"before"]


def test_the_timer_never_makes_a_costly_save_take_most_of_the_time():
    pace = Pace(interval_s=60)
    pace.note_saved(now=0)
    pace.note_work(1, now=0)
    assert [pace.is_due(59), pace.is_due(61)] == [False, True]
    pace.cost_s = 120
    assert [pace.is_due(61), pace.is_due(900), pace.is_due(1000)] == [False, False, True]
