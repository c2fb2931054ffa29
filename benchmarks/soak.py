"""Kills random roles under a backlog, then audits the topics: `python -m benchmarks.soak [--kills 200]`.

The journal is trimmed as usual, and some kills also take the role's state folder. It starts its own broker, unless
KAFKA_BOOTSTRAP_SERVERS names one.

Each tracklet must be taken once, and no id may have two contents. Events, assignments and orbits must equal those of an
uninterrupted catalogue that is given the same journal.
"""

import json
import os
import random
import shutil
import signal
import tempfile
import threading
import time
from collections import Counter
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import confluent_kafka

from benchmarks.measuring import parser_for
from benchmarks.scoring import link_scores
from stream_tracker.observations.tracklet import Tracklet
from stream_tracker.simulation import simulate, write_nights
from stream_tracker.streaming.config import ROLES
from stream_tracker.streaming.kafka import topics
from tests.streaming.audit import audit, json_lines
from tests.streaming.harness import LocalBroker, Service

RESUME_LIMIT_S = 15.0
_WAYS = [
    ("catalog", "kill -9 in a checkpoint"),
    ("catalog", "kill -9"),
    ("catalog", "kill -9"),
    ("catalog", "kill -9, state lost"),
    ("intake", "kill -9"),
    ("intake", "kill -9"),
    ("linker", "kill -9"),
    ("linker", "kill -9 in a checkpoint"),
    ("linker", "kill -9, state lost"),
]


@contextmanager
def whole_journal(kafka: LocalBroker) -> Iterator[list[Any]]:
    """Gathers the journal's records before they are trimmed, with another client than the service's."""
    settings = {"group.id": "audit", "isolation.level": "read_uncommitted", "auto.offset.reset": "error"}
    consumer = confluent_kafka.Consumer({"bootstrap.servers": kafka.address, "enable.auto.commit": False} | settings)
    consumer.assign([confluent_kafka.TopicPartition(kafka.broker.name(topics.JOURNAL.suffix), 0, 0)])
    records, done = [], threading.Event()

    def gather() -> None:
        while not (done.is_set() and records and records[-1].offset >= last):
            for one in consumer.consume(1000, 0.2):
                if one.error():
                    raise confluent_kafka.KafkaException(one.error())
                records.append(SimpleNamespace(value=one.value(), offset=one.offset(), topic=one.topic()))

    last, thread = -1, threading.Thread(target=gather, daemon=True)
    thread.start()
    try:
        yield records
        last = kafka.records(topics.JOURNAL)[-1].offset
    finally:
        done.set()
        thread.join(60)
    consumer.close()


def _kill_in_checkpoint(service: Service, role: str) -> bool:
    """Gives up waiting for one after a while, and kills all the same."""
    pid, deadline = service.role_pid(role), time.monotonic() + 1.5
    while not (is_writing := any(service.state.glob("*/.*.writ*"))) and time.monotonic() < deadline:
        time.sleep(0.0005)
    os.kill(pid, signal.SIGKILL)
    service.end(signal.SIGKILL)
    return is_writing


def _bursts(tracklets: list[Tracklet], count: int) -> list[list[Any]]:
    """Each starts with a broken message."""
    starts = [len(tracklets) * number // count for number in range(count + 1)]
    return [[b'{"broken %d' % number, *tracklets[starts[number] : starts[number + 1]]] for number in range(count)]


def _undisturbed(folder: Path, bursts: list[list[Any]]) -> dict[str, Any]:
    with LocalBroker(folder) as kafka, Service(kafka, folder / "nights/sites.csv", folder / "undisturbed") as service:
        service.wait_ready()
        for burst in bursts:
            kafka.send(burst)
        service.wait_taken(sum(len(burst) - 1 for burst in bursts))
        assert service.end() == 0
        return link_scores(folder / "nights", kafka.collect(folder / "undisturbed-out", idle=0))


def soak(folder: Path, kills: int, seed: int, tracklets_per_kill: int = 100) -> dict[str, Any]:
    """Each role runs as a service of its own. Before each kill, a burst of tracklets goes in."""
    chance = random.Random(seed)
    nights = simulate("geo-survey", objects=kills * tracklets_per_kill // 11, seed=seed)
    write_nights(nights, folder / "nights")
    sites, tracklets, log, sent = folder / "nights/sites.csv", nights.tracklets, [], 0
    ways = [way for _ in range(0, kills, len(_WAYS)) for way in chance.sample(_WAYS, len(_WAYS))]
    with ExitStack() as running:
        kafka, often = running.enter_context(LocalBroker(folder)), ("--checkpoint-every", 0.1, "--snapshot-every", 10)
        services = {
            role: running.enter_context(Service(kafka, sites, folder / role, "--role", role, *often, trim=True))
            for role in ROLES
        }
        for service in services.values():
            service.wait_ready()
        with whole_journal(kafka) as journal:
            for burst, (role, way) in zip(_bursts(tracklets, kills), ways, strict=False):
                service, sent = services[role], sent + len(burst) - 1
                kafka.send(burst)
                time.sleep(chance.uniform(0, 0.05 if role == "intake" else 0.25))
                backlog = sent - int(services["catalog"].metric("tracklets_total"))
                if "checkpoint" in way:
                    way = way if _kill_in_checkpoint(service, role) else "kill -9"
                else:
                    os.kill(service.role_pid(role), signal.SIGKILL)
                    service.end(signal.SIGKILL)
                if "lost" in way:
                    shutil.rmtree(service.state, ignore_errors=True)
                began = time.monotonic()
                service.start().wait_ready()
                log.append({"role": role, "way": way, "backlog": backlog, "s": round(time.monotonic() - began, 1)})
                print(json.dumps(log[-1]), flush=True)
            services["catalog"].wait_taken(len(tracklets))
            assert services["catalog"].end() == 0
        out = kafka.collect(folder / "out", idle=0)
        repeats = audit(kafka, out, [tracklet.tracklet_id for tracklet in tracklets], journal=journal)
        committed = [record.value for record in kafka.records(topics.EVENTS, committed=True)]
    assert sorted(one["record"] for one in json_lines(out / "rejected.jsonl")) == sorted(
        f'{{"broken {kill}' for kill in range(kills)
    )
    return {
        "tracklets": len(tracklets),
        "kills": Counter(f"{one['role']}: {one['way']}" for one in log),
        "kills_under_a_backlog": sum(one["backlog"] > 0 for one in log),
        "slowest_resume_s": max(one["s"] for one in log),
        "events_sent_again": repeats,
        "events_committed_again": len(committed) - len(set(committed)),
        "live": link_scores(folder / "nights", out),
        "bursts": _bursts(tracklets, kills),
    }


def main() -> None:
    parser = parser_for(__doc__)
    parser.add_argument("--kills", type=int, default=20)
    parser.add_argument("--seed", type=int, default=1)
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        result = soak(Path(folder), options.kills, options.seed)
        bursts = result.pop("bursts")
        print(json.dumps(result, indent=1), flush=True)
        print(json.dumps({"undisturbed": _undisturbed(Path(folder), bursts)}, indent=1))
    if result["slowest_resume_s"] > RESUME_LIMIT_S:
        raise SystemExit(f"nothing was lost, but a restart took longer than {RESUME_LIMIT_S:.0f} s")


if __name__ == "__main__":
    main()
