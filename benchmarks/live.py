"""Throughput and latency through a broker, in wall time: `python -m benchmarks.live [NIGHTS]`.

Without a folder of nights it simulates a survey. It starts its own broker.
Broker, sender, service and reader share this machine.
"""

import argparse
import asyncio
import json
import os
import tempfile
import time
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.scoring import link_scores
from stream_tracker.formats.input.observations import read_tracklets
from stream_tracker.formats.input.sites import load_sites
from stream_tracker.observations.tracklet import Tracklet
from stream_tracker.simulation import simulate, write_nights
from stream_tracker.streaming.config import DEFAULT_PARTITIONS, ROLES
from stream_tracker.streaming.kafka import topics
from stream_tracker.streaming.kafka.feed import Feed
from stream_tracker.streaming.kafka.sender import Sender
from tests.streaming.harness import LocalBroker, Service, raw_parcel, run_command

_PACE = 100


def throughput(nights: Path, folder: Path, count: int, options: list[str]) -> dict[str, Any]:
    """From the start of the `publish` command until the last search is answered."""
    sites = nights / "sites.csv"
    with (
        LocalBroker(folder, own=True) as kafka,
        Service(kafka, sites, folder / "state", *options, trim=True) as service,
    ):
        before, broker_before = service.wait_ready().metrics(), kafka.cluster.cpu_seconds()
        began = time.monotonic()
        kafka.publish(nights / "observations.csv", sites)
        service.wait_taken(count)
        seconds, after = time.monotonic() - began, service.metrics()
        broker_cpu = kafka.cluster.cpu_seconds() - broker_before
        assert service.end() == 0
        out = kafka.collect(folder / "out", idle=0)
    cpu = {role: after("cpu_seconds_total", role=role) - before("cpu_seconds_total", role=role) for role in ROLES}
    cpu["broker"] = broker_cpu
    return {
        "tracklets_per_second": round(count / seconds),
        "cpu_ms_per_tracklet": {role: round(1e3 * spent / count, 3) for role, spent in cpu.items()},
        "searches_per_tracklet": round(after("searches_total") / count, 3),
        "ms_per_search": round(1e3 * after("search_seconds_sum") / after("searches_total"), 3),
        "peak_memory_mb": {role: round(after("peak_memory_bytes", role=role) / 1e6) for role in ROLES},
        "checkpoint_mb": {role: round(after("checkpoint_bytes", role=role) / 1e6, 1) for role in ROLES[1:]},
        "scores": link_scores(nights, out),
    }


async def _paced(kafka: LocalBroker, tracklets: list[Tracklet]) -> list[float]:
    """For each tracklet, from when it was due to be sent until a reader of committed messages has its first event."""
    sender, events = await Sender.open(kafka.broker), await Feed.open(kafka.broker, topics.EVENTS, committed=True)
    events.seek((await events.bounds())[1])
    began, partitions = time.monotonic() + 1, DEFAULT_PARTITIONS
    due = {tracklet.tracklet_id: began + index / _PACE for index, tracklet in enumerate(tracklets)}
    delays = []

    async def send() -> None:
        for index, tracklet in enumerate(tracklets):
            await asyncio.sleep(began + index / _PACE - time.monotonic())
            await sender.send([raw_parcel(tracklet, partitions)])

    async def read() -> None:
        while due:
            for records in (await events.consumer.getmany(timeout_ms=1000)).values():
                for event in (json.loads(record.value) for record in records):
                    named = {event.get("tracklet_id"), *event.get("tracklet_ids", ())}
                    delays.extend(time.monotonic() - due.pop(name) for name in named & due.keys())

    await asyncio.wait_for(asyncio.gather(send(), read()), len(tracklets) / _PACE + 120)
    await asyncio.gather(sender.close(), events.consumer.stop())
    return delays


def latency(nights: Path, folder: Path, tracklets: list[Tracklet], seconds: int, options: list[str]) -> dict[str, Any]:
    """The catalogue is filled with the first half of the nights, where linking is busiest, before it is timed."""
    half = len(tracklets) // 2
    with (
        LocalBroker(folder, own=True) as kafka,
        Service(kafka, nights / "sites.csv", folder / "state", *options, trim=True) as service,
    ):
        service.wait_ready()
        kafka.send(tracklets[:half])
        service.wait_taken(half)
        delays = 1e3 * np.array(asyncio.run(_paced(kafka, tracklets[half : half + seconds * _PACE])))
    return {
        "tracklets": len(delays),
        "median_ms": round(np.median(delays)),
        "p99_ms": round(np.quantile(delays, 0.99)),
        "worst_ms": round(delays.max()),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, epilog="Other options go to `stream-tracker run`.")
    parser.add_argument("nights", nargs="?", type=Path)
    parser.add_argument("--paced-seconds", type=int, default=65, help="over a minute takes in a checkpoint; 0 skips")
    arguments, options = parser.parse_known_args()
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        nights = arguments.nights.resolve() if arguments.nights else folder / "nights"
        if not arguments.nights:
            write_nights(simulate("geo-survey"), nights)
        observations, sites = nights / "observations.csv", nights / "sites.csv"
        tracklets = read_tracklets(observations, load_sites(sites))
        result: dict[str, Any] = {"tracklets": len(tracklets), "load_before": round(os.getloadavg()[0], 1)}
        result["live"] = throughput(nights, folder / "burst", len(tracklets), options)
        began = time.monotonic()
        run_command("replay", observations, "--sites", sites, "--out", folder / "replayed")
        rate = round(len(tracklets) / (time.monotonic() - began))
        result["replay"] = {"tracklets_per_second": rate, "scores": link_scores(nights, folder / "replayed")}
        result["throughput_met"] = result["live"]["tracklets_per_second"] >= 700
        if arguments.paced_seconds:
            result["latency"] = latency(nights, folder / "paced", tracklets, arguments.paced_seconds, options)
            result["latency_met"] = result["latency"]["p99_ms"] <= 250
    print(json.dumps(result, indent=1))


if __name__ == "__main__":
    main()
