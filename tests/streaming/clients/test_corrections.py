"""Corrections and alerts of a live service."""

import asyncio
import contextlib
import json
import shutil
import signal
import subprocess
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest
from msgspec.structs import replace

from stream_tracker import InputError, OutputFolder
from stream_tracker.messages.codec import encode
from stream_tracker.messages.corrections import Detach, Merge, Retract
from stream_tracker.messages.events import Manoeuvre, TrackFound
from stream_tracker.messages.raw import RawTracklet
from stream_tracker.streaming.clients.correcting import edit_service
from stream_tracker.streaming.kafka import topics
from stream_tracker.streaming.kafka.sender import Sender, parcel
from tests.streaming.audit import audit
from tests.streaming.cluster import DEADLINE_S, ROOT, wait_for
from tests.streaming.harness import command, planted, run_command
from tests.streaming.state.test_upgrade import OTHER_RESULTS
from tests.streaming.test_service import schema


def test_corrections_go_through_the_journal_and_survive_a_kill_and_a_rebuild(kafka, service_at, small_nights, tmp_path):
    def edit(order):
        return asyncio.run(edit_service(kafka.broker, order, "a test"))

    early, later = small_nights.tracklets[:-60], small_nights.tracklets[-60:]
    night = early[-40:]
    wrong = [replace(t, images=tuple(replace(one, time=one.time + 2) for one in t.images)) for t in night]
    (tmp_path / "night.jsonl").write_bytes(b"\n".join(encode(RawTracklet.from_tracklet(t)) for t in night + later[:1]))
    with service_at("state") as service:
        kafka.send(early[:-40] + wrong)
        service.wait_taken(len(early))
        said = kafka.publish(tmp_path / "night.jsonl", small_nights.sites, "--replace").stdout
        assert said.startswith("Replaced 40 tracklets.\nSent 1 tracklet ")
        service.wait_taken(len(early) + 1)
        tracks = OutputFolder(kafka.collect(tmp_path / "before", idle=0)).tracks()
        a, b, c, d, *_ = (track for track in tracks if len(track.tracklet_ids) >= 6)
        assert run_command("edit", *kafka.options, "name", a.track_id, "Ours").stdout.endswith("is named Ours.\n")
        assert [event.reason for event in edit(Retract((a.tracklet_ids[0],)))] == ["a test"]
        edit(Detach((b.tracklet_ids[1],)))
        with pytest.raises(InputError, match="fit no one orbit"):
            edit(Merge(c.track_id, d.track_id))
        edit(Merge(c.track_id, d.track_id, force=True))
        service.end(signal.SIGKILL)
    validator, orders = schema(topics.CORRECTIONS), kafka.records(topics.CORRECTIONS)
    assert len(orders) >= 5
    for order in orders:
        validator.validate(json.loads(order.value))

    shutil.rmtree(tmp_path / "state/catalog")
    kafka.delete_records(topics.SNAPSHOTS)
    with service_at("state") as service:
        kafka.send(later[1:])
        service.wait_taken(len(small_nights.ids))
        assert "rebuilding the catalogue from the journal" in service.log
        assert service.end() == 0
    after = OutputFolder(kafka.collect(tmp_path / "after", idle=0))
    audit(kafka, after.path, small_nights.ids)
    assert after.track(a.track_id).name == "Ours"
    assert b.tracklet_ids[1] not in after.track(b.track_id).tracklet_ids
    assert after.track(d.track_id).track_id == c.track_id
    assert after.tracklet(night[0].tracklet_id).images[0].time == pytest.approx(night[0].images[0].time, abs=1e-3)
    summary = after.summary()
    assert (summary.counts["retracted"], summary.events["tracklet_replaced"], summary.events["track_named"]) == (
        1,
        40,
        1,
    )

    # A release that decides otherwise takes the journal again under new track ids.
    shutil.rmtree(tmp_path / "state/catalog")
    kafka.delete_records(topics.SNAPSHOTS)
    with service_at("state", "--role", "catalog", env=planted(tmp_path / "planted", OTHER_RESULTS)) as service:
        assert "under new ids" in service.wait_ready().log
        assert service.end() == 0
    rebuilt = OutputFolder(kafka.collect(tmp_path / "rebuilt", idle=0))
    named = rebuilt.track(a.tracklet_ids[-1])
    assert (named.name, named.track_id != a.track_id, rebuilt.summary().counts["retracted"]) == ("Ours", True, 1)
    assert rebuilt.track(c.tracklet_ids[-1]).track_id == rebuilt.track(d.tracklet_ids[-1]).track_id
    assert b.tracklet_ids[1] not in rebuilt.track(b.tracklet_ids[-1]).tracklet_ids


class Endpoint(BaseHTTPRequestHandler):
    """Gives its server's `answers` in turn, and the last for ever. For 0 it hangs up."""

    def do_POST(self):
        event = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
        status = self.server.answers.pop(0) if len(self.server.answers) > 1 else self.server.answers[0]
        self.server.heard.append((event["event_id"], status, self.headers["Idempotency-Key"], event["text"]))
        if status:
            self.send_response(status)
            self.end_headers()

    def log_message(self, *_):
        pass


@contextlib.contextmanager
def notifier(kafka, port):
    arguments = command("notify", *kafka.options, "--webhook", f"http://127.0.0.1:{port}/hook", "--event", "manoeuvre")
    with subprocess.Popen(arguments, cwd=ROOT) as process:
        try:
            yield process
        finally:
            process.kill()


def test_webhook_gets_each_chosen_event_through_failures_and_a_restart(kafka):
    def burn(number):
        return Manoeuvre("T000001", "a", "b", 1.0, (0.0, 1.0, 0.0), event_id=number, time="2024-01-01T00:00:00Z")

    async def send(*events):
        sender = await Sender.open(kafka.broker)
        await sender.send(parcel(topics.EVENTS, event) for event in events)
        await sender.close()

    def heard(number, status):
        wait_for(lambda: (number, status) in [each[:2] for each in server.heard], lambda: f"event {number}")

    kafka.send([])
    asyncio.run(send(burn(1), TrackFound("T000001", event_id=2, time=""), burn(3), burn(3), burn(4)))
    with ThreadingHTTPServer(("127.0.0.1", 0), Endpoint) as server:
        server.answers, server.heard = [0, 500, 200, 200, 503], []
        threading.Thread(target=server.serve_forever, daemon=True).start()
        try:
            with notifier(kafka, server.server_port) as process:
                heard(4, 503)
                process.terminate()
                assert process.wait(DEADLINE_S) == 0
            assert [each[:2] for each in server.heard[:4]] == [(1, 0), (1, 500), (1, 200), (3, 200)]
            server.answers, server.heard = [200], []
            with notifier(kafka, server.server_port):
                heard(4, 200)
        finally:
            server.shutdown()
    assert server.heard == [(4, 200, f"{kafka.prefix}.event-4", "Manoeuvre at 2024-01-01T00:00:00Z: T000001")]
