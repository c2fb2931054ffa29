"""Whether the live service's costs stay level as nights pass: `python -m benchmarks.years [--nights 40]`.

After every few nights it times a restart after kill -9, a start with an empty state folder, and a new dashboard.
At the end it weighs the broker's log, once Kafka has compacted and deleted what it may.
"""

import asyncio
import json
import shutil
import signal
import time
from collections import Counter
from pathlib import Path
from typing import Any

from benchmarks.measuring import parser_for, print_table, scratch_folder
from stream_tracker.astro.constants import DAY
from stream_tracker.dashboard.topic_feed import TopicFeed
from stream_tracker.simulation import simulate, write_nights
from stream_tracker.streaming.kafka import topics
from stream_tracker.streaming.waiting import until
from tests.streaming.audit import audit_folder
from tests.streaming.harness import LocalBroker, Service

# Kafka's own would leave deleted segments on the disk for minutes.
_PROMPT_CLEANING = [
    "log.retention.check.interval.ms=2000",
    "log.initial.task.delay.ms=0",
    "log.cleaner.backoff.ms=2000",
]


async def _open_dashboard(kafka: LocalBroker) -> tuple[float, float]:
    """Seconds until the page has the catalogue and the last day, and until it has all the history that it keeps."""
    feed, began = TopicFeed(kafka.broker), time.monotonic()
    following = asyncio.create_task(feed.follow())

    async def is_open() -> bool:
        return not feed.loading

    async def has_history() -> bool:
        return feed.has_history

    await until(is_open, 300)
    opened = time.monotonic() - began
    await until(has_history, 300)
    whole = time.monotonic() - began
    following.cancel()
    await asyncio.wait([following])
    return opened, whole


def _restart_s(service: Service, lose_state: bool) -> float:
    service.end(signal.SIGKILL)
    time.sleep(0.5)
    if lose_state:
        shutil.rmtree(service.state)
    began = time.monotonic()
    service.start().wait_ready()
    return time.monotonic() - began


def _bytes_by_topic(kafka: LocalBroker) -> Counter[str]:
    sizes: Counter[str] = Counter()
    for path in kafka.cluster.folder.glob(f"*/log/{kafka.prefix}.*/*.log"):
        sizes[path.parent.name.removeprefix(f"{kafka.prefix}.").rpartition("-")[0]] += path.stat().st_size
    return sizes


def trial(folder: Path, nights: int, objects: int, every: int) -> dict[str, Any]:
    simulated = simulate("geo-small", objects=objects, nights=nights)
    write_nights(simulated, folder)
    tracklets, rows, sent = simulated.tracklets, [], 0
    with (
        LocalBroker(folder, settings=_PROMPT_CLEANING) as kafka,
        Service(kafka, folder / "sites.csv", folder / "state", trim=True) as service,
    ):
        service.wait_ready()
        for night in range(1, nights + 1):
            end = sum(one.images[0].time < tracklets[0].images[0].time + (night - 0.01) * DAY for one in tracklets)
            end = len(tracklets) if night == nights else end
            kafka.send(tracklets[sent:end])
            service.wait_taken(sent := end)
            if night % every == 0:
                row = {"nights": night, "tracklets": sent, "restart s": _restart_s(service, lose_state=False)}
                row["without state s"] = _restart_s(service, lose_state=True)
                row["dashboard s"], row["with history s"] = asyncio.run(_open_dashboard(kafka))
                row["bytes a tracklet"] = round(_bytes_by_topic(kafka).total() / sent)
                rows.append(row)
        assert service.end() == 0
        audit_folder(kafka.collect(folder / "out", idle=0), [one.tracklet_id for one in tracklets])
        time.sleep(10)
        sizes = _bytes_by_topic(kafka)
        longest = {
            one.suffix: max(len(r.value or b"") for r in kafka.records(one)) for one in (topics.TRACKS, topics.CATALOG)
        }
    print_table(rows)
    each = {topic: round(size / sent) for topic, size in sizes.most_common()}
    return {"bytes_per_tracklet": round(sizes.total() / sent), "by_topic": each, "longest_record": longest}


def main() -> None:
    parser = parser_for(__doc__)
    parser.add_argument("--nights", type=int, default=40)
    parser.add_argument("--objects", type=int, default=300)
    parser.add_argument("--every", type=int, default=10, help="nights between measurements")
    options = parser.parse_args()
    with scratch_folder() as folder:
        print(json.dumps(trial(folder, options.nights, options.objects, options.every)))


if __name__ == "__main__":
    main()
