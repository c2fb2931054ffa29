"""Whether Faust's Tables count each message once through kills: `python -m benchmarks.faust_tables [--kills 12]`.

A worker with `exactly_once` counts numbered messages in a Table, and sends on each number with its count. It is killed
under a backlog, again and again. Another client then reads what was committed to the changelog and the output.

On Apache Kafka 4.1.2, through 12 kills and 130,000 messages, the Table lost the count of 147 and 246 outputs were
committed twice, at about 1.1 ms of CPU a message. That is why the service keeps no state in Tables.
"""

import asyncio
import json
import random
import resource
import signal
import subprocess
import sys
import time
from collections import Counter
from pathlib import Path
from typing import Any

import confluent_kafka
from aiokafka.admin import NewTopic

from benchmarks.measuring import ROOT, parser_for, scratch_folder
from tests.streaming.harness import LocalBroker

_KEYS = 100
_QUIET_S = 20


def work(address: str, prefix: str, folder: str) -> None:
    """The worker, as Faust's manual would have it written."""
    import faust

    asyncio.set_event_loop(asyncio.new_event_loop())
    app = faust.App(
        prefix,
        broker=f"kafka://{address}",
        processing_guarantee="exactly_once",
        store="memory://",
        topic_partitions=1,
        broker_commit_interval=0.2,
        broker_session_timeout=6,
        broker_heartbeat_interval=1,
        consumer_group_instance_id="worker",
        stream_recovery_delay=0,
        topic_disable_leader=True,
        web_enabled=False,
        datadir=folder,
    )
    counts, counted = app.Table("counts", default=int, partitions=1), app.topic(f"{prefix}.counted")

    @app.agent(app.topic(f"{prefix}.numbers"))
    async def count(numbers: Any) -> None:
        async for number in numbers:
            counts[key := str(number % _KEYS)] += 1
            await counted.send(key=key, value=[number, counts[key]], partition=0)

    app.finalize()
    faust.Worker(app, loglevel="warning").execute_from_commandline()


class _Reader:
    def __init__(self, kafka: LocalBroker, topic: str) -> None:
        settings = {"group.id": "audit", "isolation.level": "read_committed", "enable.auto.commit": False}
        self._consumer = confluent_kafka.Consumer({"bootstrap.servers": kafka.address} | settings)
        self._consumer.assign([confluent_kafka.TopicPartition(topic, 0, 0)])
        self.messages: list[Any] = []

    def read_until(self, count: float, quiet_s: float) -> None:
        """Or until nothing has come for that long."""
        heard = time.monotonic()
        while len(self.messages) < count and time.monotonic() - heard < quiet_s:
            if some := [one for one in self._consumer.consume(5000, 0.05) if not one.error()]:
                self.messages, heard = self.messages + some, time.monotonic()


def trial(folder: Path, kills: int, each: int, stop: signal.Signals) -> dict[str, Any]:
    chance, total, stalls = random.Random(1), each * (kills + 1), 0
    with LocalBroker(folder) as kafka, (folder / "worker.log").open("w") as log:
        new = [NewTopic(kafka.broker.name(name), 1, 1) for name in ("numbers", "counted")]
        kafka.administer(lambda admin: admin.create_topics(new))
        producer = confluent_kafka.Producer({"bootstrap.servers": kafka.address, "enable.idempotence": True})
        output = _Reader(kafka, kafka.broker.name("counted"))
        code = f"from benchmarks.faust_tables import work; work({kafka.address!r}, {kafka.prefix!r}, {str(folder)!r})"
        for turn in range(kills + 1):
            for number in range(turn * each, (turn + 1) * each):
                producer.produce(kafka.broker.name("numbers"), str(number), str(number % _KEYS))
            producer.flush(60)
            cpu_before = _children_cpu_s()
            with subprocess.Popen([sys.executable, "-c", code], cwd=ROOT, stdout=log, stderr=log) as worker:
                before = len(output.messages)
                output.read_until(before + 1, 2 * _QUIET_S)
                stalls += len(output.messages) == before
                if turn < kills:
                    time.sleep(chance.uniform(0, 0.4))
                    worker.send_signal(stop)
                    _wait(worker)
                else:
                    output.read_until(float("inf"), _QUIET_S)
                worker.kill()
            output.read_until(float("inf"), 0.5)
        cpu_ms = 1e3 * (_children_cpu_s() - cpu_before) / max(len(output.messages) - before, 1)
        changelog = _Reader(kafka, f"{kafka.prefix}-counts-changelog")
        changelog.read_until(float("inf"), 3)
    table = {one.key(): json.loads(one.value()) for one in changelog.messages}
    sent = Counter(json.loads(one.value())[0] for one in output.messages)
    return {
        "stopped_with": stop.name,
        "kills": kills,
        "messages": total,
        "table_total": sum(table.values()),
        "outputs_missing": total - len(sent),
        "outputs_repeated": sent.total() - len(sent),
        "cpu_ms_a_message_in_the_last_run": round(cpu_ms, 2),
        "starts_that_gave_nothing": stalls,
    }


def _children_cpu_s() -> float:
    return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])


def _wait(worker: subprocess.Popen[bytes]) -> None:
    deadline = time.monotonic() + _QUIET_S
    while worker.poll() is None and time.monotonic() < deadline:
        time.sleep(0.1)


def main() -> None:
    parser = parser_for(__doc__)
    parser.add_argument("--kills", type=int, default=12)
    parser.add_argument("--messages", type=int, default=10_000, help="sent before each start")
    parser.add_argument("--signal", choices=("SIGKILL", "SIGTERM"), default="SIGKILL")
    options = parser.parse_args()
    with scratch_folder() as folder:
        result = trial(folder, options.kills, options.messages, signal.Signals[options.signal])
        print(
            (folder / "worker.log").read_text()[-1500:] if result["starts_that_gave_nothing"] else "", file=sys.stderr
        )
    print(json.dumps(result))


if __name__ == "__main__":
    main()
