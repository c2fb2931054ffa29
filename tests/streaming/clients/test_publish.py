"""`publish`: at a speed, and from a folder that a telescope writes into."""

import asyncio
import json
import signal
import subprocess
from datetime import UTC, datetime

import pytest
from aiokafka.admin import NewTopic

from stream_tracker.formats.input.observations import read_observations
from stream_tracker.streaming.clients.publishing import Publisher
from stream_tracker.streaming.clients.watching import SentLog, Watcher
from stream_tracker.streaming.kafka import topics
from stream_tracker.streaming.kafka.connection import connected
from tests.streaming.harness import ROOT, command, run_command, wait_for

HEADER = "tracklet_id,site,time,ra_deg,dec_deg\n"


def rows(name, minute="2022-01-10T22:00"):
    return "".join(f"{name},home,{minute}:0{i}Z,{10 + 0.004 * i},-5\n" for i in range(3))


@pytest.fixture
def sent(kafka):
    async def create():
        async with connected(kafka.broker) as admin:
            await topics.create_topics(admin, kafka.broker, partitions=1)

    asyncio.run(create())
    return lambda: [json.loads(record.value)["tracklet_id"] for record in kafka.records(topics.RAW)]


def test_a_speed_spaces_tracklets_and_bad_rows_become_dead_letters(kafka, sent, tmp_path):
    night = tmp_path / "night.csv"
    night.write_text(HEADER + rows("late", "2022-01-10T22:10") + "bad,home,yesterday,1,2\n" + rows("early"))
    done = run_command("publish", night, "--speed", 300, *kafka.options)
    assert sent() == ["early", "late"]
    early, late = kafka.records(topics.RAW)
    assert early.key == b"home"
    assert late.timestamp - early.timestamp > 1500
    (letter,) = (json.loads(record.value) for record in kafka.records(topics.DEAD_LETTERS))
    assert (letter["source"], letter["line"], letter["tracklet_id"]) == (str(night), 5, "bad")
    assert "2 tracklets" in done.stdout


def test_an_error_that_retrying_cannot_mend_ends_it(kafka, tmp_path):
    """The topic is as 0.2.0 made it, and this sender's clock is two hours ahead of the broker's."""
    kafka.administer(lambda admin: admin.create_topics([NewTopic(kafka.broker.name("raw"), 1, 1)]))
    (tmp_path / "night.csv").write_text(HEADER + rows("first"))
    (tmp_path / "sitecustomize.py").write_text(
        "import time\n"
        "from aiokafka.producer.message_accumulator import BatchBuilder\n"
        "def append(self, *, timestamp, append=BatchBuilder.append, **record):\n"
        "    return append(self, timestamp=int(1000 * (time.time() + 7200)), **record)\n"
        "BatchBuilder.append = append\n"
    )
    done = run_command(
        "publish", tmp_path / "night.csv", *kafka.options, check=False, env={"PYTHONPATH": str(tmp_path)}
    )
    assert done.returncode == 2
    assert "InvalidTimestampError" in done.stderr


def test_a_watched_folder_gives_each_whole_tracklet_once_across_restarts(kafka, sent, tmp_path):
    inbox = tmp_path / "inbox"
    (inbox / "tonight").mkdir(parents=True)

    def watch_until(*steps):
        with subprocess.Popen(
            command("publish", inbox, "--watch", "--settle", 0.3, *kafka.options), cwd=ROOT
        ) as watcher:
            try:
                for name, text, expected in steps:
                    with (inbox / name).open("a") as file:
                        file.write(text)
                    wait_for(lambda expected=expected: expected in sent(), expected, every=0.3)
            finally:
                watcher.send_signal(signal.SIGTERM)
        assert watcher.returncode == 0

    (inbox / "notes.txt").write_text("clouds until midnight\n")
    (inbox / "upload.csv.part").write_text(HEADER + rows("unfinished"))
    watch_until(("a.csv", HEADER + rows("first"), "first"), ("a.csv", rows("appended"), "appended"))
    watch_until(("tonight/b.csv", HEADER + rows("second"), "second"), ("a.csv", rows("last"), "last"))
    assert sent() == ["first", "appended", "second", "last"]
    assert len(kafka.records(topics.DEAD_LETTERS)) == 1


def test_a_tracklet_that_is_still_being_observed_is_held_back(kafka, sent, tmp_path):
    async def watch():
        now = f"{datetime.now(UTC):%Y-%m-%dT%H:%M:%S}Z"
        (tmp_path / "a.csv").write_text(f"{HEADER}{rows('done')}growing,home,{now},10,-5\n")
        async with Publisher.open(kafka.broker) as publisher:
            log, stop = SentLog(tmp_path / "sent", kafka.broker), asyncio.Event()
            asyncio.get_running_loop().call_later(0.6, stop.set)
            await Watcher([tmp_path / "a.csv"], read_observations, publisher, log, settle_s=0).run(stop)

    asyncio.run(watch())
    assert sent() == ["done"]
