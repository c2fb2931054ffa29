"""Brokers and services as real processes on 127.0.0.1, for the tests, the soak and the benchmark."""

import asyncio
import contextlib
import json
import os
import secrets
import signal
import subprocess
import sys
import textwrap
import urllib.error
import urllib.request
from pathlib import Path

import confluent_kafka.admin
from aiokafka import TopicPartition
from aiokafka.admin import RecordsToDelete
from prometheus_client.parser import text_string_to_metric_families

from stream_tracker.messages.raw import RawTracklet
from stream_tracker.streaming.clients.collecting import collect
from stream_tracker.streaming.follower import Follower
from stream_tracker.streaming.kafka.broker import Broker
from stream_tracker.streaming.kafka.connection import connected, retrying
from stream_tracker.streaming.kafka.feed import Feed
from stream_tracker.streaming.kafka.sender import Parcel, Sender, parcel, partition_of
from stream_tracker.streaming.kafka.topics import (
    COMPACTED,
    EVENTS,
    JOURNAL,
    RAW,
    SNAPSHOTS,
    UNCORRELATED,
    create_topics,
)
from stream_tracker.streaming.wire import TrackletTaken
from tests.streaming.cluster import DEADLINE_S, ROOT, Cluster, free_port, shared_cluster, wait_for

OUTSIDE_BROKER = os.environ.get("KAFKA_BOOTSTRAP_SERVERS")

_direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))


def http_get(port, path, seconds=10):
    """The status and the body; 0 if nothing listens."""
    try:
        with _direct.open(f"http://127.0.0.1:{port}{path}", timeout=seconds) as response:
            return response.status, response.read().decode()
    except urllib.error.HTTPError as error:
        return error.code, error.read().decode()
    except OSError:
        return 0, ""


def command(*arguments):
    return [sys.executable, "-m", "stream_tracker", *map(str, arguments)]


def run_command(*arguments, check=True, env=None):
    done = subprocess.run(
        command(*arguments), cwd=ROOT, capture_output=True, text=True, timeout=DEADLINE_S, env=os.environ | (env or {})
    )
    assert not (check and done.returncode), done.stderr
    return done


def raw_parcel(message, partitions):
    if isinstance(message, bytes):
        return Parcel(RAW, message)
    partition = partition_of(message.site, partitions)
    return parcel(RAW, RawTracklet.from_tracklet(message), message.site, partition)


class LocalBroker:
    """A prefix of its own on the broker that tests share, or on that of `KAFKA_BOOTSTRAP_SERVERS`.

    A test that stops the broker, or needs other `settings` or more `brokers`, has its `own`. One that needs
    a `Link` is `linked`.
    """

    def __init__(self, folder, own=False, brokers=1, settings=(), linked=False):
        self._own = own or brokers > 1 or bool(settings)
        self.cluster = Cluster(folder, brokers, settings) if self._own else None
        if not self._own and (linked or not OUTSIDE_BROKER):
            self.cluster = shared_cluster()
        self.address = self.cluster.address if self.cluster else OUTSIDE_BROKER
        self.prefix = f"test-{secrets.token_hex(4)}"

    def __enter__(self):
        if self._own:
            self.start()
        return self

    def __exit__(self, *_):
        if self._own:
            self.cluster.kill()
        else:
            self.administer(self._delete_topics)

    async def _delete_topics(self, admin):
        if names := [name for name in await admin.list_topics() if name.startswith(self.prefix)]:
            await admin.delete_topics(names)

    @property
    def port(self):
        return self.cluster.port

    @property
    def broker(self):
        return Broker(self.address, self.prefix)

    @property
    def options(self):
        return ["--broker", self.address, "--prefix", self.prefix]

    def start(self):
        self.cluster.start()

    def stop(self):
        self.cluster.stop()

    def administer(self, job):
        """The result of a coroutine function of an admin client."""

        async def run():
            async with connected(self.broker, patience_s=60) as admin:
                return await retrying(lambda: job(admin))

        return asyncio.run(run())

    def elect_preferred_leaders(self):
        admin = confluent_kafka.admin.AdminClient({"bootstrap.servers": self.address, "log_level": 0})
        admin.elect_leaders(confluent_kafka.ElectionType.PREFERRED).result(60)

    def delete_records(self, topic, before=-1, partitions=1):
        """As retention would. By default all that there are."""
        places = [TopicPartition(self.broker.name(topic.suffix), number) for number in range(partitions)]
        self.administer(lambda admin: admin.delete_records(dict.fromkeys(places, RecordsToDelete(before))))

    def publish(self, observations, sites, *more):
        return run_command("publish", observations, "--sites", sites, *self.options, *more)

    def send(self, messages):
        """Tracklets, or bytes, onto the raw topic, without the start-up time of a command."""

        async def send():
            async with connected(self.broker) as admin:
                partitions = (await create_topics(admin, self.broker))[RAW]
            sender = await Sender.open(self.broker)
            try:
                for start in range(0, len(messages), 100):
                    await sender.send(raw_parcel(one, partitions) for one in messages[start : start + 100])
            finally:
                await sender.close()

        asyncio.run(send())

    def collect(self, out, idle=1.5):
        """What the command does, in this process."""
        asyncio.run(collect(self.broker, Path(out), idle))
        return Path(out)

    def follow(self, **options):
        """All that a `Follower` gives until it has caught up."""

        async def follow():
            follower, items = Follower(self.broker, **options), []
            async with contextlib.aclosing(follower.batches(patient=False)) as batches:
                while not follower.caught_up:
                    items += await anext(batches)
            return items

        return asyncio.run(follow())

    def taken(self):
        """The tracklets that the catalogue has taken."""
        return [one for one in self.follow(brief=True) if isinstance(one, TrackletTaken)]

    def settled_ends(self):
        """The ends of the topics that only the catalogue writes, once they have stood still for two seconds."""

        async def ends():
            names = [self.broker.name(topic.suffix) for topic in (JOURNAL, EVENTS, UNCORRELATED, SNAPSHOTS, *COMPACTED)]
            async with Feed.opened(self.broker, JOURNAL) as feed:
                earlier = None
                while earlier != (
                    found := await feed.consumer.end_offsets([TopicPartition(name, 0) for name in names])
                ):
                    earlier = await asyncio.sleep(2, found)
                return found

        return asyncio.run(ends())

    def records(self, topic, committed=False):
        """Every message of a topic's first partition, repeats included."""

        async def read():
            async with Feed.opened(self.broker, topic, committed) as feed:
                return [record async for record in feed.read_all()]

        return asyncio.run(read())


def planted(folder, code):
    """Variables under which each role's process first runs that code."""
    folder.mkdir(exist_ok=True)
    guard = "import sys\nif '--multiprocessing-fork' in sys.orig_argv:\n"
    (folder / "sitecustomize.py").write_text(guard + textwrap.indent(textwrap.dedent(code), "    "))
    return {"PYTHONPATH": f"{folder}{os.pathsep}{ROOT}"}


class Service:
    """`stream-tracker run`. It can be started again after it has ended.

    Unless it is to `trim`, it leaves the whole journal for `audit`.
    """

    def __init__(self, kafka, sites, state, *options, env=None, trim=False):
        self.state, self.port, self.process = Path(state), free_port(), None
        self._log = self.state.with_name(f"{self.state.name}-{self.port}.log")
        self._arguments = ["run", *kafka.options, "--sites", sites, "--state", state, "--port", self.port, *options]
        self._arguments += [] if trim else ["--no-trim"]
        self._frozen = []
        self._env = os.environ | (env or {})

    def __enter__(self):
        return self.start()

    def __exit__(self, *_):
        self.end(signal.SIGKILL)
        self._end_stopped_roles()

    def start(self):
        with self._log.open("a") as log:
            self.process = subprocess.Popen(command(*self._arguments), cwd=ROOT, stdout=log, stderr=log, env=self._env)
        return self

    def _end_stopped_roles(self):
        """Roles end with their supervisor, unless they have been frozen."""
        for pid in self._frozen:
            with contextlib.suppress(ProcessLookupError):
                os.kill(pid, signal.SIGKILL)

    def freeze(self, role):
        self._frozen.append(self.role_pid(role))
        os.kill(self._frozen[-1], signal.SIGSTOP)

    def thaw(self):
        os.kill(self._frozen.pop(), signal.SIGCONT)

    def end(self, number=signal.SIGTERM):
        self.process.send_signal(number)
        return self.wait()

    def wait(self):
        return self.process.wait(DEADLINE_S)

    @property
    def log(self):
        return self._log.read_text()

    def role_pid(self, role):
        """Of the process that the service last started for the role."""
        lines = [json.loads(line) for line in self.log.splitlines() if f'"started {role}"' in line]
        return lines[-1]["pid"]

    def metric(self, name, **labels):
        """The sum of the samples with those labels, or None if there is none."""
        return self.metrics()(name, **labels)

    def metrics(self):
        """One scrape, as a function like `metric`."""
        families = text_string_to_metric_families(http_get(self.port, "/metrics")[1])
        samples = [sample for family in families for sample in family.samples]

        def total(name, **labels):
            wanted = f"stream_tracker_{name}"
            values = [one.value for one in samples if one.name == wanted and one.labels.items() >= labels.items()]
            return sum(values) if values else None

        return total

    def wait_until(self, condition, what, seconds=DEADLINE_S, every=0.1):
        def check():
            assert self.process.poll() is None, f"the service ended while waiting for {what}:\n{self.log[-4000:]}"
            return condition()

        return wait_for(check, lambda: f"{what}:\n{self.log[-4000:]}", seconds, every)

    def is_ready(self):
        return http_get(self.port, "/readyz")[0] == 200

    def wait_ready(self):
        self.wait_until(self.is_ready, "readiness")
        return self

    def wait_leading(self):
        self.wait_until(lambda: self.metric("leader") == 1, "the lead")
        return self

    def wait_taken(self, count):
        """Until the catalogue has taken that many tracklets, and every search has been answered."""

        def settled():
            metric = self.metrics()
            return (metric("tracklets_total") or 0) >= count and metric("open_searches") == 0

        self.wait_until(settled, f"{count} tracklets")
