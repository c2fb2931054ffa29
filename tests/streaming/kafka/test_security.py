"""TLS and SASL."""

import asyncio
import ssl
from dataclasses import replace
from types import SimpleNamespace

import pytest
import trustme

from stream_tracker.streaming.errors import RefusedError
from stream_tracker.streaming.kafka.broker import Broker
from stream_tracker.streaming.kafka.connection import connected
from tests.streaming.audit import assignments
from tests.streaming.gate import gate
from tests.streaming.harness import LocalBroker, Service, free_port, http_get, run_command

PASSWORD = "correct horse"


@pytest.fixture(scope="module")
def guarded(tmp_path_factory):
    folder, authority, port = tmp_path_factory.mktemp("guarded"), trustme.CA(), free_port()
    context = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
    authority.issue_cert("127.0.0.1").configure_cert(context)
    authority.configure_trust(context)
    context.verify_mode = ssl.CERT_REQUIRED
    client = authority.issue_cert("telescope.example")
    files = {"tls_ca": authority.cert_pem, "tls_cert": client.cert_chain_pems[0], "tls_key": client.private_key_pem}
    paths = {name: folder / f"{name}.pem" for name in files}
    for name, pem in files.items():
        pem.write_to_path(paths[name])
    options = [word for name, path in paths.items() for word in ("--" + name.replace("_", "-"), path)]
    options += ["--sasl-mechanism", "PLAIN", "--sasl-user", "tracker"]
    with (
        LocalBroker(folder, rebalancing=True, own=True, advertised=port) as kafka,
        gate(port, kafka.port, context, "tracker", PASSWORD),
    ):
        broker = Broker(kafka.address, sasl_mechanism="PLAIN", sasl_user="tracker", sasl_password=PASSWORD, **paths)
        yield SimpleNamespace(kafka=kafka, options=options, broker=broker)


def test_every_command_works_through_tls_and_sasl_and_shows_no_secret(guarded, small_nights, tmp_path):
    kafka, options, secret = guarded.kafka, guarded.options, {"STREAM_TRACKER_SASL_PASSWORD": PASSWORD}
    (tmp_path / "password").write_text(PASSWORD + "\n")
    with Service(kafka, small_nights.sites, tmp_path / "state", *options, env=secret) as service:
        observations = small_nights.folder / "observations.csv"
        sent = kafka.publish(observations, small_nights.sites, *options, "--sasl-password-file", tmp_path / "password")
        service.wait_taken(len(small_nights.ids))
        shown = http_get(service.port, "/metrics")[1]
        assert service.end() == 0
    done = run_command("collect", "--out", tmp_path / "out", "--idle", 0, *kafka.options, *options, env=secret)
    assert sorted(row["tracklet_id"] for row in assignments(tmp_path / "out")) == sorted(small_nights.ids)
    assert PASSWORD not in shown + service.log + sent.stderr + done.stderr + repr(guarded.broker)
    assert "the broker offers no transactions" in service.log


@pytest.mark.parametrize(
    ("change", "cause"),
    [({"sasl_password": "wrong horse"}, "(?i)authentication"), ({"tls_ca": None}, "CERTIFICATE_VERIFY_FAILED")],
)
def test_a_failed_login_gives_its_cause(guarded, change, cause):
    async def log_in():
        async with connected(replace(guarded.broker, **change), patience_s=2):
            pass

    with pytest.raises(RefusedError, match=cause) as refusal:
        asyncio.run(log_in())
    assert "horse" not in str(refusal.value)


@pytest.mark.parametrize(
    ("options", "complaint"),
    [
        ({"address": "kafka://user:horse@localhost:9092"}, "HOST:PORT"),
        ({"address": "localhost"}, "HOST:PORT"),
        ({"address": "localhost:99999"}, "HOST:PORT"),
        ({"prefix": "a b"}, "prefix"),
        ({"sasl_user": "tracker"}, "STREAM_TRACKER_SASL_PASSWORD"),
        ({"tls_ca": "no-such.pem"}, "no-such.pem"),
    ],
)
def test_mistaken_options_are_refused_before_any_connection(options, complaint):
    with pytest.raises(RefusedError, match=complaint) as refusal:
        Broker(**{"address": "localhost:9092"} | options)
    assert "horse" not in str(refusal.value)
