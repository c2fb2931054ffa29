"""Failures of brokers and of the leader, under a steady stream: `python -m benchmarks.failover TRIAL [--times N]`.

brokers   of three, each in turn is killed, and started again once the others have taken over its work
leader    the leader is in turn killed, stopped with SIGSTOP and cut off from the broker, with a standby beside it
"""

import json
import os
import signal
import time
from contextlib import ExitStack
from itertools import cycle, islice
from pathlib import Path
from typing import Any

from benchmarks.measuring import parser_for, scratch_folder
from stream_tracker.observations.tracklet import Tracklet
from stream_tracker.simulation import simulate, write_nights
from tests.streaming.audit import finish, writers
from tests.streaming.cluster import Link, wait_for
from tests.streaming.harness import LocalBroker, Service


def _parts(tracklets: list[Tracklet], count: int) -> list[tuple[list[Tracklet], int]]:
    """Each with the count of tracklets up to its end."""
    ends = [len(tracklets) * number // count for number in range(count + 1)]
    return [(tracklets[ends[number] : ends[number + 1]], ends[number + 1]) for number in range(count)]


def _is_in_sync(kafka: LocalBroker) -> bool:
    found = kafka.administer(lambda admin: admin.describe_topics())
    return all(len(partition["isr"]) == 3 for topic in found for partition in topic["partitions"])


def lose_brokers(
    kafka: LocalBroker, folder: Path, sites: Path, tracklets: list[Tracklet], times: int
) -> dict[str, Any]:
    """Tracklets are on their way at each kill, and more are sent while the broker is dead."""
    parts, pauses = iter(_parts(tracklets, 2 * times)), []
    with Service(kafka, sites, folder / "state", "--wait-for-broker") as service:
        service.wait_ready()
        for node in islice(cycle((1, 2, 3)), times):
            wait_for(lambda: _is_in_sync(kafka), "the replicas", every=1)
            # A broker that has come back leads nothing until Kafka balances them, which it does every five minutes.
            kafka.elect_preferred_leaders()
            kafka.send(next(parts)[0])
            kafka.cluster.kill(node)
            began, (part, sent) = time.monotonic(), next(parts)
            kafka.send(part)
            service.wait_taken(sent)
            pauses.append(round(time.monotonic() - began, 1))
            kafka.cluster.start(node)
            print(
                json.dumps({"broker": node, "pause_s": pauses[-1], "exits": service.metric("restarts_total")}),
                flush=True,
            )
        repeats = finish(kafka, service, folder, [tracklet.tracklet_id for tracklet in tracklets])
    exits = service.log.count('"message": "started ') - 3
    return {"kills": times, "role_exits": exits, "events_sent_again": repeats, "longest_pause_s": max(pauses)}


def lose_leaders(folder: Path, sites: Path, tracklets: list[Tracklet], times: int) -> dict[str, Any]:
    """Times from the fault until the standby leads. The old leader then comes back, and must stand by."""
    parts, takeovers = iter(_parts(tracklets, 6 * times)), {"killed": [], "stopped": [], "cut off": []}
    with LocalBroker(folder, linked=True) as kafka, Link() as link, ExitStack() as running:

        def start(name: str, *options: str) -> Service:
            return running.enter_context(Service(kafka, sites, folder / name, *options))

        far = start("far", "--role", "catalog", "--standby", "--broker", link.address).wait_leading()
        near = start("near", "--role", "catalog", "--standby").wait_ready()
        start("workers", "--role", "intake")
        start("workers", "--role", "linker")
        for fault in list(takeovers) * times:
            kafka.send(next(parts)[0])
            standing_by, began = far.log.count("standing by"), time.monotonic()
            if fault == "killed":
                os.kill(far.role_pid("catalog"), signal.SIGKILL)
                far.end(signal.SIGKILL)
            else:
                link.cut() if fault == "cut off" else far.freeze("catalog")
            part, sent = next(parts)
            kafka.send(part)
            near.wait_leading()
            takeovers[fault].append(round(time.monotonic() - began, 1))
            near.wait_taken(sent)
            written = kafka.settled_ends()
            {"killed": far.start, "stopped": far.thaw, "cut off": link.mend}[fault]()
            far.wait_until(lambda n=standing_by: far.log.count("standing by") > n and far.is_ready(), "it to stand by")
            assert kafka.settled_ends() == written, "the old leader wrote after it came back"
            assert near.end() == 0
            far.wait_leading()
            near.start().wait_ready()
        assert near.end() == 0
        finish(kafka, far, folder, [tracklet.tracklet_id for tracklet in tracklets])
        return {"takeover_s": takeovers, "writers_in_turn": len(writers(kafka))}


def main() -> None:
    parser = parser_for(__doc__)
    parser.add_argument("trial", choices=("brokers", "leader"))
    parser.add_argument("--times", type=int, default=3)
    options = parser.parse_args()
    with scratch_folder() as folder:
        nights = simulate("geo-survey", objects=400)
        write_nights(nights, folder / "nights")
        scene = folder, folder / "nights/sites.csv", nights.tracklets, options.times
        if options.trial == "leader":
            result = lose_leaders(*scene)
        else:
            with LocalBroker(folder, brokers=3) as kafka:
                result = lose_brokers(kafka, *scene)
    print(json.dumps(result))


if __name__ == "__main__":
    main()
