"""Crashes, torn and lost state, rivals, and a broker that goes away."""

import asyncio
import os
import signal

import pytest
from aiokafka import AIOKafkaProducer, TopicPartition
from aiokafka.admin import RecordsToDelete

from benchmarks.soak import soak
from stream_tracker.streaming.kafka import topics
from stream_tracker.streaming.kafka.connection import close_quietly, connected
from stream_tracker.streaming.kafka.feed import Feed
from stream_tracker.streaming.kafka.sender import Parcel, Sender
from tests.streaming.audit import audit, json_lines
from tests.streaming.harness import LocalBroker, Service, http_get, run_command


def finish(kafka, catalog, tmp_path, ids, rejected_ids=()):
    catalog.wait_taken(len(ids))
    assert catalog.end() == 0
    return audit(kafka, kafka.collect(tmp_path / "out", idle=0), ids, rejected_ids)


@pytest.fixture
def catalog_at(kafka, small_nights, tmp_path):
    """Intake and a linker run throughout; this makes catalogue services."""
    with (
        Service(kafka, small_nights.sites, tmp_path / "workers", "--role", "intake"),
        Service(kafka, small_nights.sites, tmp_path / "workers", "--role", "linker"),
    ):
        yield lambda name, *more, **env: Service(
            kafka, small_nights.sites, tmp_path / name, "--role", "catalog", *more, env=env
        )


def expire_start_of_journal(kafka):
    async def expire():
        async with connected(kafka.broker) as admin:
            await admin.delete_records({TopicPartition(kafka.broker.name("journal"), 0): RecordsToDelete(20)})

    asyncio.run(expire())


def test_kills_of_every_role_under_a_backlog_lose_nothing(tmp_path):
    result = soak(tmp_path, kills=5, seed=2, tracklets_per_kill=200)
    assert result["live"]["unaccounted"] == 0
    assert result["kills_under_a_backlog"] > 0


def test_torn_and_lost_state_is_recovered_or_refused_with_the_reason(kafka, catalog_at, small_nights, tmp_path):
    tracklets = small_nights.tracklets
    with catalog_at("state") as catalog:
        kafka.send(tracklets[:150])
        catalog.wait_taken(150)
        assert catalog.end() == 0
        _, newest = sorted((tmp_path / "state/catalog").iterdir())
        os.truncate(newest, newest.stat().st_size // 2)

        kafka.send(tracklets[150:250])
        catalog.start().wait_taken(250)
        assert f"{newest.name}: the checkpoint is damaged" in catalog.log
        assert "rebuilding" not in catalog.log

    with catalog_at("empty") as rebuilt:
        kafka.send(tracklets[250:])
        assert finish(kafka, rebuilt, tmp_path, small_nights.ids) > 0
        assert "rebuilding the catalogue from the journal" in rebuilt.log

    expire_start_of_journal(kafka)
    with rebuilt, catalog_at("also-empty") as refusing:
        assert refusing.wait() == 2
        assert "the broker no longer keeps them" in refusing.log
        assert rebuilt.wait_ready().metric("tracklets_total") == len(tracklets)

    with catalog_at("empty", "--prefix", f"{kafka.prefix}-other") as misplaced:
        assert misplaced.wait() == 2
        assert "are not of the journal on this broker" in misplaced.log


def test_a_second_catalogue_fences_the_first(kafka, catalog_at, small_nights, tmp_path):
    """The first is frozen with work in hand, and wakes after it has been replaced. Then the same without
    transactions, where only the journal can tell."""
    tracklets = small_nights.tracklets
    with catalog_at("first") as first:
        first.wait_ready()
        with catalog_at("first") as on_the_same_folder:
            assert on_the_same_folder.wait() == 2
            assert "another catalogue instance is running" in on_the_same_folder.log

        def replace(old, new, start, end):
            kafka.send(tracklets[start : end - 50])
            os.kill(old.role_pid("catalog"), signal.SIGSTOP)
            try:
                new.start().wait_ready()
                kafka.send(tracklets[end - 50 : end])
            finally:
                os.kill(old.role_pid("catalog"), signal.SIGCONT)
            assert old.wait() == 3
            assert "fenced" in old.log
            new.wait_taken(end)

        second, third = catalog_at("second", "--no-transactions"), catalog_at("third", "--no-transactions")
        try:
            replace(first, second, 0, 150)
            replace(second, third, 150, 300)
            kafka.send(tracklets[300:])
            finish(kafka, third, tmp_path, small_nights.ids)
        finally:
            for service in (second, third):
                if service.process:
                    service.end(signal.SIGKILL)


def test_a_tracklet_that_the_core_fails_on_is_set_aside(kafka, catalog_at, small_nights, tmp_path):
    poison = small_nights.ids[40]
    (tmp_path / "sitecustomize.py").write_text(
        "import sys\n"
        "if '--multiprocessing-fork' in sys.argv or '--multiprocessing-fork' in sys.orig_argv:\n"
        "    from stream_tracker.tracker.catalog_processor import CatalogProcessor\n"
        "    def take(self, message, take=CatalogProcessor.take):\n"
        "        outcome = take(self, message)\n"
        f"        if hasattr(message, 'tracklet') and message.tracklet.tracklet_id == {poison!r}:\n"
        "            raise ZeroDivisionError('planted')\n"
        "        return outcome\n"
        "    CatalogProcessor.take = take\n"
    )
    with catalog_at("state", PYTHONPATH=f"{tmp_path}{os.pathsep}.") as catalog:
        kafka.send(small_nights.tracklets[:100])
        catalog.wait_taken(99)
        assert catalog.metric("faults_total") == 1
        finish(kafka, catalog, tmp_path, [name for name in small_nights.ids[:100] if name != poison], [poison])
    assert "planted" in json_lines(tmp_path / "out/rejected.jsonl")[0]["reason"]


def test_it_waits_for_a_broker_that_goes_away_and_carries_on(small_nights, tmp_path):
    with LocalBroker(tmp_path, own=True) as kafka, Service(kafka, small_nights.sites, tmp_path / "state") as service:
        service.wait_ready()
        kafka.send(small_nights.tracklets[:250])
        kafka.stop()
        service.wait_until(lambda: "has gone away; waiting for it" in service.log, "the notice")
        assert [http_get(service.port, path)[0] for path in ("/healthz", "/readyz")] == [200, 503]
        assert service.metric("broker_up") == 0
        kafka.start()
        kafka.send(small_nights.tracklets[250:])
        service.wait_ready().wait_taken(len(small_nights.ids))

        os.kill(service.role_pid("catalog"), signal.SIGSTOP)
        assert [http_get(service.port, path)[0] for path in ("/healthz", "/readyz", "/metrics")] == [200] * 3
        os.kill(service.role_pid("catalog"), signal.SIGKILL)
        service.wait_until(lambda: "ended by signal 9" in service.log, "the restart")
        finish(kafka, service.wait_ready(), tmp_path, small_nights.ids)
        assert len(kafka.records(topics.DEAD_LETTERS)) == 0


@pytest.mark.parametrize("name", ["run", "publish", "collect"])
def test_a_command_says_that_no_broker_is_there(name, small_nights, tmp_path):
    stopped = LocalBroker(tmp_path, own=True)
    arguments = {
        "run": ["--sites", small_nights.sites, "--state", tmp_path / "state", "--port", 0],
        "publish": [small_nights.folder / "observations.csv"],
        "collect": ["--out", tmp_path / "out"],
    }
    done = run_command(name, *arguments[name], *stopped.options, check=False)
    assert done.returncode == 2
    assert f"cannot reach a Kafka broker at {stopped.address}" in done.stderr
    assert "Traceback" not in done.stderr


def test_entries_of_a_writer_killed_in_a_transaction_count_and_hide_none_after_them(kafka):
    async def write_and_read():
        async with connected(kafka.broker) as admin:
            await topics.create_topics(admin, kafka.broker)
        killed = AIOKafkaProducer(bootstrap_servers=kafka.address, transactional_id=kafka.broker.name("catalog"))
        await killed.start()
        await killed.begin_transaction()
        await killed.send_and_wait(kafka.broker.name("journal"), b"never committed")
        successor = await Sender.open(kafka.broker, kafka.broker.name("catalog"))
        offsets = [await successor.send([Parcel(topics.JOURNAL, value)]) for value in (b"first", b"second")]
        feed = await Feed.open(kafka.broker, topics.JOURNAL)
        try:
            return [record and record.value for record in [await feed.first_at(at) for at in (*offsets, 0)]]
        finally:
            await asyncio.gather(close_quietly(killed.stop()), successor.close(), feed.consumer.stop())

    assert asyncio.run(write_and_read()) == [b"first", b"second", b"never committed"]
