"""TLS with client certificates, SASL/SCRAM and access rules, on a broker that enforces them."""

import asyncio
from dataclasses import replace
from types import SimpleNamespace

import pytest
import trustme
from aiokafka.errors import TopicAuthorizationFailedError, TransactionalIdAuthorizationFailed
from confluent_kafka import admin as rules
from cryptography.hazmat.primitives import serialization

from stream_tracker.streaming.errors import LoginError, RefusedError
from stream_tracker.streaming.kafka import topics
from stream_tracker.streaming.kafka.broker import Broker
from stream_tracker.streaming.kafka.connection import connected
from stream_tracker.streaming.kafka.sender import Parcel, Sender
from tests.streaming.audit import assignments
from tests.streaming.cluster import free_port, second_listener
from tests.streaming.harness import LocalBroker, Service, http_get, run_command, wait_for

PASSWORDS = {"tracker": "correct horse", "telescope": "battery horse"}


def create_accounts(kafka):
    """With the rights that the manual lists."""
    admin, kind, may = rules.AdminClient({"bootstrap.servers": kafka.address}), rules.ResourceType, rules.AclOperation
    on_topics = (may.CREATE, may.READ, may.WRITE, may.DELETE, may.DESCRIBE_CONFIGS)
    rights = [
        *(("tracker", kind.TOPIC, "", operation) for operation in on_topics),
        ("tracker", kind.GROUP, "", may.READ),
        ("tracker", kind.TRANSACTIONAL_ID, "", may.WRITE),
        ("telescope", kind.TOPIC, "raw", may.WRITE),
    ]
    bindings = [
        rules.AclBinding(
            resource,
            kafka.broker.name(suffix),
            rules.ResourcePatternType.LITERAL if suffix else rules.ResourcePatternType.PREFIXED,
            f"User:{user}",
            "*",
            operation,
            rules.AclPermissionType.ALLOW,
        )
        for user, resource, suffix, operation in rights
    ]
    scram = rules.ScramCredentialInfo(rules.ScramMechanism.SCRAM_SHA_512, 4096)
    users = [rules.UserScramCredentialUpsertion(user, scram, word.encode()) for user, word in PASSWORDS.items()]
    for answer in [*admin.create_acls(bindings).values(), *admin.alter_user_scram_credentials(users).values()]:
        answer.result(60)


def can_log_in(broker):
    async def log_in():
        async with connected(broker):
            return True

    try:
        return asyncio.run(log_in())
    except LoginError:
        return False


@pytest.fixture(scope="module")
def guarded(tmp_path_factory):
    """The plain port is the administrator's."""
    folder, authority, port = tmp_path_factory.mktemp("guarded"), trustme.CA(), free_port()
    server, client = authority.issue_cert("127.0.0.1"), authority.issue_cert("telescope.example")
    files = {"tls_ca": authority.cert_pem, "tls_cert": client.cert_chain_pems[0], "tls_key": client.private_key_pem}
    paths = {name: folder / f"{name}.pem" for name in files}
    for name, pem in files.items():
        pem.write_to_path(paths[name])
    key = serialization.load_pem_private_key(server.private_key_pem.bytes(), None)
    as_java_reads_it = serialization.Encoding.PEM, serialization.PrivateFormat.PKCS8, serialization.NoEncryption()
    (folder / "server.pem").write_bytes(key.private_bytes(*as_java_reads_it) + server.cert_chain_pems[0].bytes())
    second = {
        "sasl.enabled.mechanisms": "SCRAM-SHA-512",
        "scram-sha-512.sasl.jaas.config": "org.apache.kafka.common.security.scram.ScramLoginModule required;",
        "ssl.keystore.type": "PEM",
        "ssl.keystore.location": folder / "server.pem",
        "ssl.truststore.type": "PEM",
        "ssl.truststore.location": paths["tls_ca"],
        "ssl.client.auth": "required",
    }
    settings = [*second_listener("SASL_SSL", port), *(f"listener.name.second.{k}={v}" for k, v in second.items())]
    settings += ["authorizer.class.name=org.apache.kafka.metadata.authorizer.StandardAuthorizer"]
    with LocalBroker(folder, settings=[*settings, "super.users=User:ANONYMOUS"]) as kafka:
        create_accounts(kafka)
        kafka.address = f"127.0.0.1:{port}"
        brokers = {
            user: Broker(kafka.address, kafka.prefix, sasl_user=user, sasl_password=password, **paths)
            for user, password in PASSWORDS.items()
        }
        wait_for(lambda: all(map(can_log_in, brokers.values())), "the accounts")
        tls = [word for name, path in paths.items() for word in ("--" + name.replace("_", "-"), path)]
        yield SimpleNamespace(kafka=kafka, tls=tls, **brokers)


def test_every_command_works_with_its_own_account_and_shows_no_secret(guarded, small_nights, tmp_path):
    kafka, secret = guarded.kafka, {"STREAM_TRACKER_SASL_PASSWORD": PASSWORDS["tracker"]}
    as_tracker = [*guarded.tls, "--sasl-user", "tracker"]
    as_telescope = [*guarded.tls, "--sasl-user", "telescope", "--sasl-password-file", tmp_path / "password"]
    (tmp_path / "password").write_text(PASSWORDS["telescope"] + "\n")
    night = tmp_path / "night.csv"
    night.write_text((small_nights.folder / "observations.csv").read_text() + "bad,row\n")
    with Service(kafka, small_nights.sites, tmp_path / "state", *as_tracker, env=secret, trim=True) as service:
        service.wait_ready()
        sent = kafka.publish(night, small_nights.sites, *as_telescope)
        service.wait_taken(len(small_nights.ids))
        shown = http_get(service.port, "/metrics")[1]
        assert service.metric("topic_warnings") == 0
        assert service.end() == 0
    done = run_command("collect", "--out", tmp_path / "out", "--idle", 0, *kafka.options, *as_tracker, env=secret)
    assert sorted(row["tracklet_id"] for row in assignments(tmp_path / "out")) == sorted(small_nights.ids)
    assert "left out 1 unusable record" in sent.stdout
    assert "Authorization" not in service.log
    refused = run_command("collect", "--out", tmp_path / "stolen", *kafka.options, *as_telescope, check=False)
    assert refused.returncode == 2
    stored = "".join(path.read_text() for path in (tmp_path / "state").rglob("*") if path.is_file())
    said = [shown, service.log, sent.stderr, done.stderr, refused.stderr, repr(guarded.tracker), stored]
    assert "horse" not in "".join(said)


def test_a_telescope_can_neither_write_events_nor_fence_the_catalogue(guarded):
    async def write(topic, transactional_id=None):
        async with connected(guarded.tracker) as admin:
            await topics.create_topics(admin, guarded.tracker)
        sender = await Sender.open(guarded.telescope, transactional_id)
        try:
            await sender.send([Parcel(topic, b"{}")])
        finally:
            await sender.close()

    with pytest.raises(TopicAuthorizationFailedError):
        asyncio.run(write(topics.EVENTS))
    with pytest.raises(TransactionalIdAuthorizationFailed):
        asyncio.run(write(topics.RAW, guarded.tracker.name("catalog")))


@pytest.mark.parametrize("name", ["run", "publish", "collect", "dashboard"])
def test_a_wrong_password_ends_a_command_that_would_wait_for_a_broker(guarded, small_nights, tmp_path, name):
    arguments = {
        "run": ["--sites", small_nights.sites, "--state", tmp_path, "--port", 0, "--wait-for-broker"],
        "publish": [tmp_path, "--watch"],
        "collect": ["--out", tmp_path / "out"],
        "dashboard": ["--port", 0],
    }
    login = [*guarded.kafka.options, *guarded.tls, "--sasl-user", "tracker"]
    done = run_command(name, *arguments[name], *login, check=False, env={"STREAM_TRACKER_SASL_PASSWORD": "wrong horse"})
    assert done.returncode == 2
    assert "cannot log in" in done.stderr
    assert "horse" not in done.stdout + done.stderr


@pytest.mark.parametrize(
    ("change", "cause"),
    [({"sasl_mechanism": "PLAIN"}, "UnsupportedSaslMechanism"), ({"tls_ca": None}, "CERTIFICATE_VERIFY_FAILED")],
)
def test_a_failed_login_gives_its_cause(guarded, change, cause):
    async def log_in():
        async with connected(replace(guarded.tracker, **change), patience_s=60):
            pass

    with pytest.raises(LoginError, match=cause) as refusal:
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
