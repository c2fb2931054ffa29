"""Which topics a follower reads, and from where."""

from dataclasses import dataclass, field

import msgspec
from aiokafka import ConsumerRecord
from aiokafka.admin.config_resource import ConfigResourceType

from stream_tracker.astro.constants import DAY
from stream_tracker.astro.time import parse_utc
from stream_tracker.messages.codec import decode
from stream_tracker.streaming.errors import RefusedError
from stream_tracker.streaming.kafka import topics
from stream_tracker.streaming.kafka.broker import Broker
from stream_tracker.streaming.kafka.connection import connected
from stream_tracker.streaming.kafka.feed import Feed
from stream_tracker.streaming.kafka.topics import Topic

_ALWAYS = (topics.EVENTS, topics.DEAD_LETTERS, topics.SITES, topics.SETTINGS, topics.ASSIGNMENTS, topics.CLUSTERS)
# The topics are written within moments of each other, but in no fixed order.
_MARGIN_MS = 2000
# So many events stand for their place on the topic, so that a few with wrong dates do not.
_SAMPLE = 200


@dataclass(frozen=True)
class ReadingPlan:
    """`tracks` is one of the `followed`. Topics that `starts` does not list are read whole."""

    followed: list[Topic]
    tracks: Topic
    raw_partitions: int
    tombstones_kept_s: float
    starts: dict[Topic, int] = field(default_factory=dict)


class _Dated(msgspec.Struct):
    time: str


async def plan_reading(broker: Broker, brief: bool, days: float | None) -> ReadingPlan:
    """Topics that only release 0.2.0 has written have the tracklets in the journal, and no brief tracks."""
    async with connected(broker) as admin:
        counts = await topics.partition_counts(admin, broker)
        if not counts.keys() >= {topics.RAW, topics.CATALOG, *_ALWAYS}:
            raise RefusedError(
                f"the broker has no topics of a service with the prefix {broker.prefix}: "
                "start `stream-tracker run`, or check --prefix"
            )
        is_current = counts.keys() >= {topics.PROGRESS, topics.TRACKS, topics.TRACKLETS}
        if is_current:
            async with Feed.opened(broker, topics.PROGRESS) as progress:
                is_current = await progress.ends() != [0]
        tracks = topics.TRACKS if brief and is_current else topics.CATALOG
        configs = await topics.configs_of(admin, ConfigResourceType.TOPIC, [broker.name(tracks.suffix)])
    kept_ms = min((int(config["delete.retention.ms"]) for config in configs.values()), default=topics.DAY_MS)
    tracklets = topics.TRACKLETS if is_current else topics.JOURNAL
    followed = [*_ALWAYS, tracks, tracklets, *([topics.PROGRESS] if topics.PROGRESS in counts else [])]
    starts = await _starts(broker, days, [topics.DEAD_LETTERS, topics.ASSIGNMENTS, tracklets]) if days else {}
    return ReadingPlan(followed, tracks, counts[topics.RAW], max(kept_ms / 1000, 4.0), starts)


async def _starts(broker: Broker, days: float, others: list[Topic]) -> dict[Topic, int]:
    """Bisects the events by their time. The other topics start at what was written when that event was."""
    async with Feed.opened(broker, topics.EVENTS) as events:
        first, end = await events.bounds()

        async def sample(offset: int) -> list[ConsumerRecord]:
            return [one async for some in events.read_from(offset, min(offset + _SAMPLE, end)) for one in some]

        if end - first <= _SAMPLE:
            return {}
        cutoff, low, high = _middle_time(await sample(end - _SAMPLE)) - days * DAY, first, end - _SAMPLE
        while high - low > _SAMPLE:
            middle = (low + high) // 2
            low, high = (middle, high) if _middle_time(await sample(middle)) < cutoff else (low, middle)
        if low == first or not (record := await events.first_at(low)):
            return {}
    starts = {topics.EVENTS: low}
    for topic in others:
        async with Feed.opened(broker, topic) as feed:
            since = {feed.partitions[0]: max(record.timestamp - _MARGIN_MS, 0)}
            (end,), (found,) = await feed.ends(), (await feed.consumer.offsets_for_times(since)).values()
            starts[topic] = found.offset if found else end
    return starts


def _middle_time(records: list[ConsumerRecord]) -> float:
    try:
        return parse_utc(sorted(decode(record.value or b"", _Dated).time for record in records)[len(records) // 2])
    except (ValueError, IndexError):
        return float("-inf")
