"""The live catalogue takes answers where a replay does, and so gives the same track ids."""

import pytest

from benchmarks.scoring import score
from stream_tracker.messages.codec import decode, encode
from stream_tracker.messages.raw import RawTracklet
from stream_tracker.replay.run import replay
from stream_tracker.simulation import simulate, write_nights
from stream_tracker.streaming.kafka import topics
from stream_tracker.streaming.wire import Answer, Answered
from tests.streaming.audit import assignments, journal_items
from tests.streaming.harness import Service, planted

LARGE_EARLY = """
from stream_tracker.messages import exchange
exchange.LARGE_SKY, exchange.LEAD = 100, 24
"""


@pytest.fixture(scope="module")
def mixed(tmp_path_factory):
    nights, folder = simulate("mixed", objects=120, seed=4), tmp_path_factory.mktemp("mixed")
    write_nights(nights, folder)
    return folder, sorted(nights.tracklets, key=lambda one: one.images[0].time)


def tracks_by_tracklet(out):
    return {row["tracklet_id"]: (row["track_id"], row["status"]) for row in assignments(out)}


def test_live_gives_the_track_ids_of_a_replay_whoever_searches(kafka, mixed, tmp_path):
    folder, tracklets = mixed
    (tmp_path / "sent.jsonl").write_bytes(b"\n".join(encode(RawTracklet.from_tracklet(one)) for one in tracklets))
    replay(tmp_path / "sent.jsonl", folder / "sites.csv", tmp_path / "replayed", as_received=True)
    with Service(kafka, folder / "sites.csv", tmp_path / "state", "--partitions", 1) as service:
        service.wait_ready()
        # Under a backlog the leader answers, and else a linker.
        kafka.send(tracklets[:300])
        service.wait_taken(300)
        for count in range(300, 312):
            kafka.send([tracklets[count]])
            service.wait_taken(count + 1)
        kafka.send(tracklets[312:])
        service.wait_taken(len(tracklets))
        assert service.end() == 0
    offsets = [item.offset for item in journal_items(kafka) if isinstance(item, Answered)]
    assert 3 < len(set(offsets)) < len(offsets) / 2
    assert tracks_by_tracklet(kafka.collect(tmp_path / "out", 0)) == tracks_by_tracklet(tmp_path / "replayed")


def test_in_a_large_sky_linkers_answer_searches_and_propagations(kafka, mixed, tmp_path):
    folder, tracklets = mixed
    with Service(
        kafka, folder / "sites.csv", tmp_path / "state", env=planted(tmp_path / "site", LARGE_EARLY)
    ) as service:
        service.wait_ready()
        kafka.publish(folder / "observations.csv", folder / "sites.csv")
        service.wait_taken(len(tracklets))
        service.wait_until(lambda: service.metric("propagations_total") > 30, "propagations")
        assert service.metric("faults_total") == 0
        assert service.end() == 0
    answers = [decode(record.value, Answer) for record in kafka.records(topics.PROPOSALS)]
    assert sum(bool(one.number and one.trajectories) for one in answers) > 30
    figures = score(folder, kafka.collect(tmp_path / "out", 0))
    assert (figures["unaccounted"], figures["false_tracks"]) == (0, 0)
    assert min(figures["completeness"], figures["recall"]) > 0.98
