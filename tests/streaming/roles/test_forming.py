"""Bare detections on a topic, through kills of intake."""

import json
import os
import signal
from itertools import groupby
from operator import attrgetter
from types import SimpleNamespace

import confluent_kafka
import jsonschema

from stream_tracker import OutputFolder
from stream_tracker.messages.codec import encode
from stream_tracker.messages.raw import RawImage
from stream_tracker.observations.tracklet import Tracklet
from stream_tracker.streaming.state.formers import Formers
from stream_tracker.streaming.wire import DeadLetter
from tests.observations.forming import scenes
from tests.streaming.audit import assignments, json_lines
from tests.streaming.harness import ROOT


def message(site, images, **more):
    raw = [RawImage.from_image(image) for image in images]
    detections = [{"ra_deg": one.ra_deg, "dec_deg": one.dec_deg} for one in raw]
    return {"site": site, "time": raw[0].time, "detections": detections, **more}


def records(messages):
    return [SimpleNamespace(value=encode(one), offset=offset, timestamp=0) for offset, one in enumerate(messages)]


def test_each_detection_comes_out_once_through_kills_and_the_objects_are_found(
    kafka, service_at, small_nights, tmp_path
):
    truth, messages = small_nights.tracklets, []
    for site, tracklets in groupby(sorted(truth, key=attrgetter("site")), attrgetter("site")):
        messages += [message(site, images) for images in scenes.by_image(list(tracklets), [])]
    messages.sort(key=lambda one: one["time"])
    jsonschema.validate(messages[0], json.loads((ROOT / "schemas/detections.v1.json").read_text()))
    count, producer = (
        sum(len(one.images) for one in truth),
        confluent_kafka.Producer({"bootstrap.servers": kafka.address}),
    )

    def send(values):
        for value in values:
            producer.produce(kafka.broker.name("detections"), json.dumps(value))
        assert producer.flush(60) == 0

    with service_at("state") as service:
        service.wait_ready()
        third = len(messages) // 3 + 2
        send(messages[:third])
        service.wait_until(lambda: service.metric("detections_total"), "the first tracklets")
        send([{"site": "broken"}, *messages[third : 2 * third]])
        os.kill(service.role_pid("intake"), signal.SIGKILL)
        send(messages[2 * third :])
        send(
            {"site": site, "time": messages[-1]["time"], "detections": [], "last": True}
            for site in {one.site for one in truth}
        )
        service.wait_until(lambda: sum(len(one.tracklet.images) for one in kafka.taken()) >= count, "all", every=1)
        service.wait_taken(len(kafka.taken()))
        assert service.end() == 0
    rows, out = assignments(kafka.collect(tmp_path / "out", idle=0)), OutputFolder(tmp_path / "out")
    formed = [out.tracklet(row["tracklet_id"]) for row in rows]
    assert (
        len({(one.site, image) for one in formed for image in one.images})
        == sum(len(one.images) for one in formed)
        == count
    )
    uninterrupted = Formers("", {site.site.name: site.site for site in out.sites()}.get)
    expected = [one for record in records(messages) for one in uninterrupted.take(record)] + uninterrupted.flush_silent(
        1
    )
    assert sorted(one.tracklet_id for one in formed) == sorted(one.tracklet_id for one in expected)
    assert sum(row["status"] == "confirmed" for row in rows) > 0.8 * len(truth)
    assert [one["record"] for one in json_lines(tmp_path / "out/rejected.jsonl")] == ['{"site": "broken"}']


def test_a_silent_site_gets_its_tracklets_after_the_wait(kafka, service_at, small_nights):
    tracklet, producer = small_nights.tracklets[0], confluent_kafka.Producer({"bootstrap.servers": kafka.address})
    with service_at("state", "--role", "intake", "--forming-wait", 1) as intake:
        intake.wait_ready()
        for image in tracklet.images:
            producer.produce(kafka.broker.name("detections"), json.dumps(message(tracklet.site, [image])))
        assert producer.flush(60) == 0
        intake.wait_until(lambda: intake.metric("detections_total") == len(tracklet.images), "the tracklet")
        intake.wait_until(lambda: intake.metric("intake_accepted_total"), "intake")


def test_a_bad_detection_a_late_image_and_a_wrong_date_cost_nothing_else():
    truth = [scenes.moving("T", 10 + 0.3 * n, 0.2 * n * n, 15, n, [10.0 * i for i in range(6)]) for n in range(5)]
    messages = [message("A", images) for images in scenes.by_image(truth, [])]
    messages[2]["detections"].append({"ra_deg": 10, "dec_deg": 100})
    misdated = messages[0] | {"time": "2040-01-01T00:00:00Z", "detections": messages[0]["detections"][:1]}
    formers = Formers("detections[0]", lambda name: None)
    formed = [
        one for record in records([misdated, *messages[:4], messages[0], *messages[4:]]) for one in formers.take(record)
    ]
    formed += formers.flush_silent(1)
    assert sorted(len(one.images) for one in formed if isinstance(one, Tracklet)) == [1] + [6] * 5
    bad, late = (one for one in formed if isinstance(one, DeadLetter))
    assert json.loads(bad.original)["detections"] == [{"ra_deg": 10, "dec_deg": 100}]
    assert "older than its site's newest" in late.reason
