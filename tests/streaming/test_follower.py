"""A reader that was away, and one that wants only the last days."""

import asyncio
import contextlib

from aiokafka.admin import NewTopic

from stream_tracker.astro.constants import DAY
from stream_tracker.astro.time import format_utc, parse_utc
from stream_tracker.messages.events import TrackletUncorrelated
from stream_tracker.streaming.broker import Broker
from stream_tracker.streaming.follower import Follower, TrackRemoved
from stream_tracker.streaming.kafka import topics
from stream_tracker.streaming.kafka.feed import Feed
from stream_tracker.streaming.kafka.sender import Parcel, Sender, parcel
from tests.streaming.cluster import DEADLINE_S, ROOT

TRACK = (ROOT / "schemas/examples/track.v1.json").read_bytes()


def test_a_reader_that_slept_through_a_tombstone_still_hears_of_the_removal(kafka):
    forgetful = {"delete.retention.ms": "1", "segment.ms": "1", "min.cleanable.dirty.ratio": "0"}

    async def sleep_through(admin):
        config = topics.CATALOG.config | forgetful
        await admin.create_topics([NewTopic(kafka.broker.name("catalog"), 1, 1, topic_configs=config)])
        await topics.create_topics(admin, kafka.broker)
        sender, follower = await Sender.open(kafka.broker), Follower(Broker(kafka.address, kafka.prefix))
        await sender.send([Parcel(topics.CATALOG, TRACK, key) for key in (b"kept", b"dead")])
        async with contextlib.aclosing(follower.batches()) as batches, asyncio.timeout(DEADLINE_S):
            while not follower.caught_up:
                await anext(batches)
            # Its client fetches once more by itself, and then waits for the reader.
            await sender.send([Parcel(topics.CATALOG, TRACK, b"kept")])
            await asyncio.sleep(2)
            await sender.send([Parcel(topics.CATALOG, None, b"dead")])
            async with Feed.opened(kafka.broker, topics.CATALOG) as feed:
                while b"dead" in [record.key async for record in feed.read_all()]:
                    await sender.send([Parcel(topics.CATALOG, TRACK, b"kept")])
                    await asyncio.sleep(0.5)
            await sender.close()
            while not (removed := [one for one in await anext(batches) if isinstance(one, TrackRemoved)]):
                pass
            return removed

    assert kafka.administer(sleep_through) == [TrackRemoved("dead")]


def test_a_reader_of_the_last_days_skips_the_rest_and_is_not_misled_by_a_wrong_date(kafka):
    start, each_day = parse_utc("2024-01-01T00:00Z"), 500
    days = [number / each_day for number in range(40 * each_day)] + [400] * 5
    events = [
        TrackletUncorrelated(event_id=number, time=format_utc(start + day * DAY), tracklet_id=str(day), site="A")
        for number, day in enumerate(days, 1)
    ]

    async def store(admin):
        await topics.create_topics(admin, kafka.broker)
        sender = await Sender.open(kafka.broker)
        await sender.send(parcel(topics.EVENTS, event) for event in events)
        await sender.close()

    kafka.administer(store)
    given = kafka.follow(days=2)
    assert given == events[-len(given) :]
    assert 2 * each_day < len(given) < 3 * each_day
