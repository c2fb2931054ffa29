"""One service with every role, used as an operator and a third party's sender would."""

import json
import shutil
import subprocess
import time
import urllib.parse
from types import SimpleNamespace

import confluent_kafka
import jsonschema
import pytest
import yaml
from confluent_kafka.admin import AdminClient, ConfigResource

from benchmarks.scoring import score
from stream_tracker.messages.codec import decode, encode
from stream_tracker.messages.raw import RawTracklet
from stream_tracker.replay.run import replay
from stream_tracker.streaming import wire
from stream_tracker.streaming.kafka import topics
from tests.streaming.audit import assignments, audit, journal_items, json_lines
from tests.streaming.cluster import require
from tests.streaming.harness import ROOT, LocalBroker, Service, free_port, http_get, run_command, wait_for
from tests.streaming.queries import grafana_queries, metric_names

SCORES = ("completeness", "precision", "recall")


def schema(topic):
    return jsonschema.Draft202012Validator(json.loads((ROOT / f"schemas/{topic.schema}.v1.json").read_text()))


def message(tracklet_id, site, day="2022-01-10", ra_deg=10.0):
    images = [{"time": f"{day}T22:00:{10 * i:02}Z", "ra_deg": ra_deg + 0.0417 * i, "dec_deg": -5.0} for i in range(4)]
    return {"tracklet_id": tracklet_id, "site": site, "images": images}


def faulty_messages(site):
    """By the cause that each must be given."""
    return [
        ("malformed", b'{"tracklet_id": "cut-off", "images": [{"ti'),
        ("malformed", b"\xff\xfe\x00binary"),
        ("malformed", b""),
        ("malformed", None),
        ("malformed", b'{"x":' + b"[" * 100_000),
        ("malformed", json.dumps(message("nan", site, ra_deg=float("nan"))).encode()),
        ("unknown_site", json.dumps(message("stranger", "nowhere")).encode()),
        ("too_large", json.dumps(message("huge", site) | {"label": "x" * 3_000_000}).encode()),
        ("future", json.dumps(message("2099", site, day="2099-01-01")).encode()),
        ("unusable", json.dumps(message("year-one", site, day="0001-01-01")).encode()),
        ("unusable", json.dumps(message("off-the-sky", site, ra_deg=1e300)).encode()),
    ]


def send_with_another_client(kafka, site, values, compression="none"):
    settings = {"bootstrap.servers": kafka.address, "message.max.bytes": 2**22, "compression.type": compression}
    producer, errors = confluent_kafka.Producer(settings), []
    for value in values:
        producer.produce(f"{kafka.prefix}.raw", value, site, on_delivery=lambda error, _: errors.append(error))
    producer.flush(60)
    assert errors == [None] * len(values)


@pytest.fixture(scope="module")
def live(tmp_path_factory, small_nights):
    """The first half of the nights, then faulty messages, then the rest."""
    folder, tracklets = tmp_path_factory.mktemp("live"), small_nights.tracklets
    sites, site, half = shutil.copy(small_nights.sites, folder), tracklets[0].site, len(tracklets) // 2
    for name, part in (("first.jsonl", tracklets[:half]), ("second.jsonl", tracklets[half:])):
        (folder / name).write_bytes(b"".join(encode(RawTracklet.from_tracklet(one)) + b"\n" for one in part))
    with LocalBroker(folder) as kafka, Service(kafka, sites, folder / "state") as service:
        at_start = service.wait_ready().metrics()
        kafka.publish(folder / "first.jsonl", sites)
        send_with_another_client(kafka, site, [value for _, value in faulty_messages(site)])
        kafka.publish(folder / "second.jsonl", sites)
        service.wait_taken(len(tracklets))
        run_command("collect", "--out", folder / "out", "--idle", 2, *kafka.options)
        rejected = ["cut-off", "nan", "stranger", "huge", "2099", "year-one", "off-the-sky"]
        repeats = audit(kafka, folder / "out", small_nights.ids, rejected)
        letters = [decode(one.value, wire.DeadLetter) for one in kafka.records(topics.DEAD_LETTERS)]
        epochs = [
            item.tracklet.tracklet.images[0].time for item in journal_items(kafka) if getattr(item, "tracklet", 0)
        ]
        yield SimpleNamespace(**locals(), out=folder / "out")


def test_an_undisturbed_run_sends_each_event_once(live):
    assert live.repeats == 0


def test_sites_are_merged_in_order_of_observation(live):
    assert live.epochs == sorted(live.epochs)


def test_faulty_messages_and_one_dated_2099_cost_no_links(live, small_nights, tmp_path):
    replay(small_nights.folder / "observations.csv", small_nights.sites, tmp_path / "replayed")
    replayed, collected = (score(small_nights.folder, out) for out in (tmp_path / "replayed", live.out))
    assert replayed["completeness"] > 0.9
    # One object of these few is 0.02.
    assert [collected[name] for name in SCORES] == pytest.approx([replayed[name] for name in SCORES], abs=0.025)


def test_dead_letters_hold_the_cause_and_the_original_bytes(live):
    expected = [(cause, value or b"") for cause, value in faulty_messages(live.site)]
    assert [(letter.cause, letter.original) for letter in live.letters] == expected
    assert [one["reason"] for one in json_lines(live.out / "rejected.jsonl")] == [one.reason for one in live.letters]
    assert live.service.metric("dead_letters_total", cause="future", site=live.site) == 1
    assert live.at_start("dead_letters_total", cause="future", site=live.site) == 0


def test_every_message_on_every_topic_fits_its_schema(live):
    unused = {topics.DETECTIONS, topics.FORMING, topics.CLUSTERS, topics.POOL_SNAPSHOTS, topics.CORRECTIONS}
    for topic in set(topics.TOPICS) - {topics.RAW, topics.REDUCED} - unused:
        records, validator = [one for one in live.kafka.records(topic) if one.value], schema(topic)
        assert records, topic.suffix
        for record in records[:: len(records) // 40 + 1]:
            validator.validate(json.loads(record.value))
            assert dict(record.headers)["schema"].decode() == validator.schema["title"]


def test_topics_are_created_with_their_settings(live):
    admin = AdminClient({"bootstrap.servers": live.kafka.address})
    found = admin.list_topics(timeout=60).topics
    for topic in topics.TOPICS:
        name = live.kafka.broker.name(topic.suffix)
        assert len(found[name].partitions) == (6 if topic.partitioned else 1)
        (answer,) = admin.describe_configs([ConfigResource("topic", name)]).values()
        config = {key: entry.value for key, entry in answer.result(60).items()}
        assert config["cleanup.policy"] == ("compact" if topic.compacted else "delete")
        assert config.items() >= topic.config.items()


@pytest.mark.parametrize("compression", ["gzip", "snappy", "lz4", "zstd"])
def test_a_sender_needs_only_a_kafka_client_and_the_schema(live, compression):
    sent, taken = message(f"by-{compression}", live.site), live.service.metric("tracklets_total")
    schema(topics.RAW).validate(sent)
    send_with_another_client(live.kafka, live.site, [json.dumps(sent, indent=8)], compression)
    live.service.wait_taken(taken + 1)
    assert any(sent["tracklet_id"].encode() in record.value for record in live.kafka.records(topics.EVENTS))


def test_what_a_site_sent_before_it_was_in_the_file_is_taken_once_it_is(live, tmp_path):
    service, names = live.service, ["before-its-line", "after-its-line"]
    early, late = (json.dumps(message(name, "new", ra_deg=ra)) for name, ra in zip(names, (10, 20), strict=True))
    taken, refused = service.metric("tracklets_total"), service.metric("dead_letters_total")
    send_with_another_client(live.kafka, "new", [early])
    service.wait_until(lambda: service.metric("dead_letters_total") > refused, "the dead letter")
    with open(live.sites, "a") as file:
        file.write("new,30.0,10.0,500,1.0,astrometric\n")
    service.wait_taken(taken + 1)
    send_with_another_client(live.kafka, "new", [late])
    service.wait_taken(taken + 2)
    out = live.kafka.collect(tmp_path / "out")
    assert [row["status"] for row in assignments(out) if row["tracklet_id"] in names] == ["uncorrelated"] * 2
    assert [one["tracklet_id"] for one in json_lines(out / "rejected.jsonl")].count(names[0]) == 0
    assert len(json_lines(out / "catalog.jsonl")) >= len(json_lines(live.out / "catalog.jsonl")) > 0
    assert service.metric("restarts_total") == 0


def test_an_id_from_another_site_or_night_is_another_tracklet(live, tmp_path):
    taken, sites = live.service.metric("tracklets_total"), sorted({one.site for one in live.tracklets})
    # At a place of their own: the images of another test would make them its repeats.
    sent = [message("T00001", site, day, ra_deg=50) for day in ("2022-01-10", "2022-01-11") for site in sites]
    for one in [*sent, sent[-1]]:
        send_with_another_client(live.kafka, one["site"], [json.dumps(one)])
    live.service.wait_taken(taken + len(sent) + 1)
    rows = [row for row in assignments(live.kafka.collect(tmp_path / "out")) if row["tracklet_id"].startswith("T00001")]
    assert len({row["tracklet_id"] for row in rows}) == len(sent) == 6
    assert [row["status"] == "duplicate" for row in rows] == [False] * 6 + [True]


def test_aborted_messages_are_not_taken_and_are_no_backlog(live):
    service, taken = live.service, live.service.metric("tracklets_total")
    producer = confluent_kafka.Producer({"bootstrap.servers": live.kafka.address, "transactional.id": "telescope"})
    producer.init_transactions(60)
    for name, is_kept in (("aborted-1", False), ("committed", True), ("aborted-2", False)):
        producer.begin_transaction()
        producer.produce(f"{live.kafka.prefix}.raw", json.dumps(message(name, live.site, ra_deg=80)), live.site)
        producer.flush(60)
        (producer.commit_transaction if is_kept else producer.abort_transaction)(60)
    service.wait_taken(taken + 1)
    service.wait_until(lambda: service.metric("lag_messages") == 0, "the end of the backlog")
    events = b"".join(record.value for record in live.kafka.records(topics.EVENTS))
    assert (b'"committed"' in events, b"aborted" in events) == (True, False)
    assert service.metric("lost_messages_total") == 0


def test_a_sender_whose_clock_is_two_hours_ahead_is_taken(live):
    taken, producer = (
        live.service.metric("tracklets_total"),
        confluent_kafka.Producer({"bootstrap.servers": live.kafka.address}),
    )
    value = json.dumps(message("ahead", live.site, ra_deg=120))
    producer.produce(f"{live.kafka.prefix}.raw", value, live.site, timestamp=int(1000 * (time.time() + 7200)))
    assert producer.flush(60) == 0
    live.service.wait_taken(taken + 1)


def test_a_repeat_is_listed_and_one_that_differs_is_also_rejected(live, tmp_path):
    taken = live.service.metric("tracklets_total")
    versions = [json.dumps(message("thrice", live.site, "2022-01-11", ra_deg)) for ra_deg in (200, 200, 201)]
    send_with_another_client(live.kafka, live.site, versions)
    live.service.wait_taken(taken + 3)
    out = live.kafka.collect(tmp_path / "out")
    statuses = [row["status"] for row in assignments(out) if row["tracklet_id"] == "thrice"]
    assert statuses == ["uncorrelated", "duplicate", "duplicate"]
    (rejected,) = (one for one in json_lines(out / "rejected.jsonl") if one["tracklet_id"] == "thrice")
    assert json.loads(rejected["record"])["images"][0]["ra_deg"] == 201
    assert live.service.metric("dead_letters_total", cause="differing_repeat") == 1


def test_logs_are_json_lines(live):
    lines = [json.loads(line) for line in live.service.log.splitlines()]
    assert {line["role"] for line in lines} == {"service", "intake", "catalog", "linker"}
    assert not [line for line in lines if line["level"] == "error"]


def test_prometheus_scrapes_it_and_every_query_finds_data(live, tmp_path):
    require(shutil.which("prometheus") and shutil.which("promtool"), "needs Prometheus")
    text = http_get(live.service.port, "/metrics")[1]
    subprocess.run(["promtool", "check", "metrics"], input=text, text=True, check=True)
    alerts, port = ROOT / "deploy/prometheus/alerts.yml", free_port()
    job = {"job_name": "live", "static_configs": [{"targets": [f"127.0.0.1:{live.service.port}"]}]}
    config = {"global": {"scrape_interval": "1s"}, "rule_files": [str(alerts)], "scrape_configs": [job]}
    (tmp_path / "prometheus.yml").write_text(yaml.safe_dump(config))

    def query(expression):
        status, body = http_get(port, "/api/v1/query?" + urllib.parse.urlencode({"query": expression}))
        assert status in (0, 200, 503), body
        return json.loads(body)["data"]["result"] if status == 200 else []

    flags = f"--web.listen-address=127.0.0.1:{port}", "--config.file=prometheus.yml", "--storage.tsdb.path=data"
    with subprocess.Popen(["prometheus", *flags], cwd=tmp_path, stderr=subprocess.DEVNULL) as prometheus:
        try:
            wait_for(lambda: query("count_over_time(stream_tracker_tracklets_total[1m]) > 1"), "two scrapes", 120)
            assert float(query("stream_tracker_tracklets_total")[0]["value"][1]) >= len(live.tracklets)
            for expression in [*grafana_queries(), *metric_names(alerts.read_text())]:
                assert query(expression.replace("$__rate_interval", "1m")), expression
        finally:
            prometheus.kill()


@pytest.mark.parametrize("name", ["one-site", "mixed"])
def test_live_assignments_are_those_of_the_replay(kafka, shared, tmp_path, name):
    nights = shared / "nights" / name
    # All is sent first: a site's tracklet that reached the broker late would change the order of input.
    kafka.publish(nights / "observations.csv", nights / "sites.csv")
    with Service(kafka, nights / "sites.csv", tmp_path / "state") as service:
        summary = replay(nights / "observations.csv", nights / "sites.csv", tmp_path / "replayed")
        service.wait_taken(summary.tracklets_taken)
        assert service.end() == 0
    live = kafka.collect(tmp_path / "out", 0)
    assert score(nights, live)["unaccounted"] == 0
    replayed, collected = (
        {row["tracklet_id"]: row for row in assignments(out)} for out in (tmp_path / "replayed", live)
    )
    assert [row for name, row in collected.items() if row != replayed[name]] == []
