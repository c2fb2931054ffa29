"""Crashes, torn and lost state, failing disks, and a broker that goes away or loses data."""

import os
import shutil
import signal

import pytest

from benchmarks.soak import soak
from stream_tracker.messages.codec import decode
from stream_tracker.messages.exchange import WeatherGiven
from stream_tracker.streaming.kafka import topics
from stream_tracker.streaming.wire import DeadLetter
from tests.streaming.audit import audit, audit_folder, events_by_id, finish, journal_items, json_lines
from tests.streaming.harness import LocalBroker, Service, free_port, http_get, planted, run_command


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
        _, newest = sorted((tmp_path / "state/catalog").glob("*.checkpoint"))
        os.truncate(newest, newest.stat().st_size // 2)
        kafka.delete_records(topics.SNAPSHOTS)

        kafka.send(tracklets[150:250])
        catalog.start().wait_taken(250)
        assert f"{newest.name}: the checkpoint is damaged" in catalog.log
        assert "rebuilding" not in catalog.log
        assert catalog.end() == 0

    kafka.delete_records(topics.SNAPSHOTS)
    with catalog_at("empty") as rebuilt:
        kafka.send(tracklets[250:])
        assert finish(kafka, rebuilt, tmp_path, small_nights.ids) == 0, "a rebuild sent events again"
        assert "rebuilding the catalogue from the journal" in rebuilt.log

    kafka.delete_records(topics.SNAPSHOTS)
    kafka.delete_records(topics.JOURNAL, before=20)
    with catalog_at("also-empty") as refusing:
        assert refusing.wait() == 2
        assert "the broker no longer keeps them" in refusing.log
    with rebuilt:
        assert rebuilt.wait_ready().metric("tracklets_total") == len(tracklets)

    with catalog_at("empty", "--prefix", f"{kafka.prefix}-other") as misplaced:
        assert misplaced.wait() == 2
        assert "are not of the journal on this broker" in misplaced.log


def test_a_tracklet_that_the_core_fails_on_is_set_aside(kafka, catalog_at, small_nights, tmp_path):
    poison = small_nights.ids[40]
    failing = f"""
        from stream_tracker.tracker.catalog_processor import CatalogProcessor
        def take(self, message, take=CatalogProcessor.take):
            outcome = take(self, message)
            if hasattr(message, "tracklet") and message.tracklet.tracklet_id == {poison!r}:
                raise ZeroDivisionError("planted")
            return outcome
        CatalogProcessor.take = take
    """
    with catalog_at("state", env=planted(tmp_path / "planted", failing)) as catalog:
        kafka.send(small_nights.tracklets[:100])
        catalog.wait_taken(99)
        assert catalog.metric("faults_total") == 1
        finish(kafka, catalog, tmp_path, [name for name in small_nights.ids[:100] if name != poison], [poison])
    assert "planted" in json_lines(tmp_path / "out/rejected.jsonl")[0]["reason"]


def test_messages_that_are_deleted_before_they_are_taken_are_counted(kafka, service_at, small_nights):
    tracklets = small_nights.tracklets
    with (
        service_at("workers", "--role", "intake") as intake,
        service_at("workers", "--role", "linker"),
        service_at("state", "--role", "catalog") as catalog,
    ):
        kafka.send(tracklets[:100])
        catalog.wait_taken(100)
        assert catalog.end() == 0
        kafka.send(tracklets[100:200])
        intake.wait_until(lambda: intake.metric("intake_accepted_total") == 200, "intake")
        assert intake.end() == 0
        kafka.delete_records(topics.REDUCED, partitions=6)
        kafka.send(tracklets[200:300])
        catalog.start()
        intake.start()
        catalog.wait_taken(200)
        assert catalog.metric("lost_messages_total", topic="reduced") == 100

        assert intake.end() == 0
        lost = tracklets[300:340]
        kafka.send(lost)
        kafka.delete_records(topics.RAW, partitions=6)
        # A gap shows at the next message of its partition.
        later = {one.site: one for one in tracklets[:200]}
        kafka.send([later[site] for site in {one.site for one in lost}])
        intake.start()
        catalog.wait_until(lambda: catalog.metric("lost_messages_total", topic="raw") == len(lost), "the count")
        assert catalog.metric("lost_messages_total") == 140
        assert catalog.end() == 0
    assert {decode(one.value, DeadLetter).cause for one in kafka.records(topics.DEAD_LETTERS)} == {"lost"}


def test_it_outlasts_an_outage_a_bad_sites_file_and_a_broker_restored_from_an_older_copy(small_nights, tmp_path):
    tracklets, ids, sites = small_nights.tracklets, small_nights.ids, shutil.copy(small_nights.sites, tmp_path)
    with LocalBroker(tmp_path, own=True) as kafka, Service(kafka, sites, tmp_path / "state") as service:
        service.wait_ready()
        kafka.send(tracklets[:150])
        (tmp_path / "sites.csv").write_text("site,lat_deg,lon_\nhome,1\n")
        service.wait_until(lambda: service.metric("bad_sites_file") == 2, "both roles to see the typo")
        kafka.stop()
        service.wait_until(lambda: "has gone away; waiting for it" in service.log, "the notice")
        assert [http_get(service.port, path)[0] for path in ("/healthz", "/readyz")] == [200, 503]
        assert service.metric("broker_up") == 0
        shutil.copytree(kafka.cluster.folder, tmp_path / "copy", copy_function=sparse_copy)
        kafka.start()
        kafka.send(tracklets[150:300])
        service.wait_ready().wait_taken(300)
        audit(kafka, kafka.collect(tmp_path / "before"), ids[:300])
        seen, known = kafka.records(topics.EVENTS), json_lines(tmp_path / "before/catalog.jsonl")

        kafka.cluster.kill()
        service.wait_until(lambda: service.log.count("has gone away") == 2, "the second notice")
        shutil.rmtree(kafka.cluster.folder)
        (tmp_path / "copy").rename(kafka.cluster.folder)
        kafka.start()
        service.wait_ready()
        assert service.metric("lost_messages_total", topic="journal") >= 150
        kafka.send(tracklets[300:])
        service.wait_taken(len(ids) - 150)
        assert service.end() == 0
        assert len(events_by_id(seen, kafka.records(topics.EVENTS))) > len(events_by_id(seen))
        _, tracks = audit_folder(kafka.collect(tmp_path / "out", idle=0), ids[:150] + ids[300:])
    assert "no longer has what it had stored" in json_lines(tmp_path / "out/rejected.jsonl")[0]["reason"]
    earlier = {track["track_id"]: set(track["tracklet_ids"]) for track in known}
    for track in tracks:
        if track["track_id"] in earlier:
            assert set(track["tracklet_ids"]) & set(ids[:150]), "a track's id was given to another"


def sparse_copy(source, target):
    """Kafka sets room aside for its indexes, which it rebuilds if they are missing."""
    if not source.endswith("index"):
        shutil.copy(source, target)


def test_an_edit_of_the_settings_takes_force_only_at_a_start_and_is_logged(kafka, service_at, tmp_path):
    settings = tmp_path / "settings.toml"
    settings.write_text("[catalog]\nlost_after_days = 11\n")

    def in_force():
        return decode(kafka.records(topics.SETTINGS)[-1].value, dict)["catalog"]["lost_after_days"]

    with service_at("state", "--role", "catalog", "--settings", settings) as catalog:
        catalog.wait_ready()
        settings.write_text("[catalog]\nlost_after_days = 12\n")
        os.kill(catalog.role_pid("catalog"), signal.SIGKILL)
        catalog.wait_until(lambda: catalog.log.count('"message": "ready"') == 2, "the restart")
        assert in_force() == 11
        assert catalog.wait_ready().end() == 0
        catalog.start().wait_ready()
        assert in_force() == 12
        assert "catalog.lost_after_days changes from 11.0 to 12.0" in catalog.log


def test_space_weather_is_read_again_when_it_changes_and_a_bad_file_changes_nothing(kafka, service_at, tmp_path):
    def write(text):
        (tmp_path / "new.csv").write_text(text)
        (tmp_path / "new.csv").replace(tmp_path / "weather.csv")

    def days_given():
        given = [getattr(item, "message", None) for item in journal_items(kafka)]
        return [len(one.weather.temperatures_k) for one in given if isinstance(one, WeatherGiven)]

    days = ["DATE,AP_AVG,F10.7_OBS,F10.7_OBS_CENTER81\n", *(f"2024-05-0{day},10,200,160\n" for day in (1, 2, 3))]
    write("".join(days[:3]))
    with service_at("state", "--role", "catalog", "--space-weather", tmp_path / "weather.csv") as catalog:
        catalog.wait_ready()
        write("<html>Try again later</html>\n")
        catalog.wait_until(lambda: "keeping the space weather as it was" in catalog.log, "the complaint")
        write("".join(days))
        catalog.wait_until(lambda: len(days_given()) > 1, "the new day")
    assert days_given() == [2, 3]


def test_a_full_disk_stops_nothing_but_makes_stopping_an_error(kafka, catalog_at, small_nights, tmp_path):
    full = """
        import errno, stream_tracker.formats.store.checkpoint as checkpoint
        def replacing(path):
            raise OSError(errno.ENOSPC, "No space left on device")
        checkpoint.replacing = replacing
    """
    with catalog_at("state", env=planted(tmp_path / "planted", full)) as catalog:
        kafka.send(small_nights.tracklets[:50])
        catalog.wait_taken(50)
        assert catalog.end() == 1
        assert "stopping with its state unsaved: cannot write a checkpoint" in catalog.log
    with catalog_at("state") as catalog:
        assert catalog.wait_ready().metric("tracklets_total") == 50
        assert "starting from the snapshot" in catalog.log


def test_a_hung_event_loop_is_unhealthy_and_a_stop_that_times_out_is_an_error(service_at, tmp_path):
    hanging = "import signal, time\nsignal.signal(signal.SIGUSR1, lambda *_: time.sleep(600))\n"
    limits = "--hang-timeout", 2, "--stop-timeout", 1
    with service_at("state", "--role", "catalog", *limits, env=planted(tmp_path / "planted", hanging)) as catalog:
        os.kill(catalog.wait_ready().role_pid("catalog"), signal.SIGUSR1)
        catalog.wait_until(lambda: http_get(catalog.port, "/healthz")[0] == 503, "the verdict")
        assert "catalog hangs" in http_get(catalog.port, "/readyz")[1]
        assert catalog.end() == 1
        assert "took over 1 s" in catalog.log


@pytest.mark.parametrize("name", ["run", "publish", "collect"])
def test_a_command_says_that_no_broker_is_there(name, small_nights, tmp_path):
    address = f"127.0.0.1:{free_port()}"
    arguments = {
        "run": ["--sites", small_nights.sites, "--state", tmp_path / "state", "--port", 0],
        "publish": [small_nights.folder / "observations.csv"],
        "collect": ["--out", tmp_path / "out"],
    }
    done = run_command(name, *arguments[name], "--broker", address, check=False)
    assert done.returncode == 2
    assert f"cannot reach a Kafka broker at {address}" in done.stderr
    assert "Traceback" not in done.stderr
