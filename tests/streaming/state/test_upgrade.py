"""What earlier releases left on a broker, and a journal that a later release does not replay to the same results.

Each `release_*.tar.xz` holds what that release wrote on Apache Kafka for simulated nights: its topics,
and its state folder both after SIGTERM and as a kill would have left it. `later.jsonl` is the rest of those nights.
"""

import json
import signal
import tarfile
import time
from collections import Counter
from pathlib import Path
from types import SimpleNamespace

import confluent_kafka
import pytest
from aiokafka.admin import NewTopic

from stream_tracker import OutputFolder
from stream_tracker.streaming.kafka import topics
from tests.streaming.audit import audit_folder, events_by_id, json_lines
from tests.streaming.harness import Service, planted

# A release that makes no track of fewer than four tracklets.
OTHER_RESULTS = """
    from stream_tracker.tracker.catalog_processor import CatalogProcessor
    def take(self, message, take=CatalogProcessor.take):
        if getattr(message, "hypotheses", None) and len(message.hypotheses[0].tracklet_ids) < 4:
            message = type(message)(message.tracklet_id)
        return take(self, message)
    CatalogProcessor.take = take
"""


@pytest.fixture(params=["0_2_0", "0_3_0"])
def old(kafka, tmp_path, request):
    """The topics of a release, with the journal in its transactions, so that its offsets are as they were."""
    with tarfile.open(Path(__file__).with_name(f"release_{request.param}.tar.xz")) as archive:
        for member in archive:
            (tmp_path / member.name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / member.name).write_bytes(archive.extractfile(member).read())
    stored = json.loads((tmp_path / "topics.json").read_text())
    new = [
        NewTopic(kafka.broker.name(name), one["partitions"], 1, topic_configs=one["config"])
        for name, one in stored.items()
    ]
    kafka.administer(lambda admin: admin.create_topics(new))
    settings = {"bootstrap.servers": kafka.address, "enable.idempotence": True}
    plain, journal = (
        confluent_kafka.Producer(settings),
        confluent_kafka.Producer(settings | {"transactional.id": "old"}),
    )
    journal.init_transactions(60)
    # Kafka would expire them by their timestamps, so they are moved to an hour ago.
    shift_ms = int(1000 * (time.time() - 3600)) - stored["raw"]["batches"][0][0][1]
    for name, one in stored.items():
        for transaction in one["batches"]:
            producer = journal if name == "journal" else plain
            if producer is journal:
                journal.begin_transaction()
            for partition, timestamp, *texts in transaction:
                key, value = (text and text.encode(one.get("encoding", "utf-8")) for text in texts)
                producer.produce(kafka.broker.name(name), value, key, partition, timestamp=timestamp + shift_ms)
            if producer is journal:
                journal.commit_transaction(60)
    assert plain.flush(60) == 0
    intake = confluent_kafka.Consumer({"bootstrap.servers": kafka.address, "group.id": kafka.broker.name("intake")})
    ends = Counter(partition for partition, *_ in stored["raw"]["batches"][0])
    intake.commit(
        offsets=[confluent_kafka.TopicPartition(kafka.broker.name("raw"), *end) for end in ends.items()],
        asynchronous=False,
    )
    intake.close()
    later = [line.encode() for line in (tmp_path / "later.jsonl").read_text().splitlines()]
    ids = json.loads((tmp_path / "ids.json").read_text())
    return SimpleNamespace(
        release=request.param, later=later, ids=ids, taken=len(ids) - len(later), events=kafka.records(topics.EVENTS)
    )


@pytest.mark.parametrize("state", ["stopped", "killed", "lost"])
def test_topics_and_state_of_a_release_carry_on(kafka, old, state, tmp_path):
    _, before = audit_folder(kafka.collect(tmp_path / "before", idle=0), old.ids[: old.taken])
    with Service(kafka, tmp_path / "sites.csv", tmp_path / state, trim=True) as service:
        assert service.wait_ready().metric("tracklets_total") == old.taken
        assert ("under new ids" in service.log) == (state != "stopped" and old.release == "0_2_0")
        kafka.publish(tmp_path / "later.jsonl", tmp_path / "sites.csv")
        service.wait_taken(len(old.ids))
        assert service.metric("lost_messages_total") == service.metric("faults_total") == 0
        assert service.end() == 0
    if old.release == "0_2_0":  # its tracklets have been copied out of the journal
        assert kafka.records(topics.JOURNAL)[0].offset > old.taken
    assert len(events_by_id(old.events, kafka.records(topics.EVENTS))) > len(old.events)
    rows, tracks = audit_folder(kafka.collect(tmp_path / "out", idle=0), old.ids)
    assert all(OutputFolder(tmp_path / "out").tracklet(name) for name in old.ids)
    assert sum(row["status"] == "confirmed" for row in rows) > 0.8 * len(rows)
    members = {track["track_id"]: set(track["tracklet_ids"]) for track in tracks}
    kept = [set(one["tracklet_ids"]) & members[one["track_id"]] for one in before if one["track_id"] in members]
    assert all(kept), "a track's id was given to another"
    assert len(kept) >= (sum(one["status"] == "confirmed" for one in before) if state == "stopped" else 0)


def test_a_standby_of_another_release_takes_over_and_its_snapshot_serves_both(
    kafka, catalog_at, small_nights, tmp_path
):
    tracklets, other = small_nights.tracklets, planted(tmp_path / "planted", OTHER_RESULTS)
    with catalog_at("first") as first:
        first.wait_ready()
        with catalog_at("second", "--standby", env=other) as second:
            second.wait_ready()
            kafka.send(tracklets[:250])
            first.wait_taken(250)
            first.end(signal.SIGKILL)
            second.wait_leading()
            assert "under new ids" in second.log
            kafka.send(tracklets[250:350])
            second.wait_taken(350)
            assert second.end() == 0
    with catalog_at("empty") as third:
        kafka.send(tracklets[350:])
        third.wait_taken(len(tracklets))
        assert "under new ids" not in third.log
        assert third.end() == 0
    events = events_by_id(kafka.records(topics.EVENTS))
    rows, tracks = audit_folder(kafka.collect(tmp_path / "out", idle=0), small_nights.ids)
    assert sum(row["status"] == "confirmed" for row in rows) > 0.9 * len(rows)
    standing = set()
    for event in json_lines(tmp_path / "out/events.jsonl"):
        if event["type"] in ("track_confirmed", "track_merged", "track_dissolved"):
            (standing.add if event["type"] == "track_confirmed" else standing.discard)(event["track_id"])
    assert standing == {track["track_id"] for track in tracks if track["status"] != "tentative"}
    assert list(events) == sorted(events)
