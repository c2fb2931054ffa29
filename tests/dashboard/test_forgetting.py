"""The live dashboard's memory, on topics that hold a long history."""

import asyncio

from stream_tracker.astro.constants import DAY
from stream_tracker.astro.time import format_utc, parse_utc
from stream_tracker.dashboard.topic_feed import TopicFeed
from stream_tracker.dashboard.view_model import MAX_CAUSES, ViewModel
from stream_tracker.messages.events import TrackletUncorrelated
from stream_tracker.messages.records import Assignment
from stream_tracker.streaming.follower import Follower
from stream_tracker.streaming.kafka import topics
from stream_tracker.streaming.kafka.broker import Broker
from stream_tracker.streaming.kafka.connection import connected
from stream_tracker.streaming.kafka.sender import Sender, parcel
from stream_tracker.streaming.wire import DeadLetter
from tests.streaming.harness import LocalBroker

START, DAYS, EACH_DAY = parse_utc("2024-01-01T00:00Z"), 300, 100


async def store(broker, parcels):
    async with connected(broker) as admin:
        await topics.create_topics(admin, broker)
    sender = await Sender.open(broker)
    await sender.send(parcels)
    await sender.close()


def history():
    for number in range(1, DAYS * EACH_DAY + 1):
        name, time = f"t{number}", format_utc(START + number * DAY / EACH_DAY)
        yield parcel(topics.EVENTS, TrackletUncorrelated(event_id=number, time=time, tracklet_id=name, site="A"))
        yield parcel(topics.ASSIGNMENTS, Assignment(name, None, "uncorrelated", "A", time), name)


def test_a_dashboard_that_starts_late_never_holds_the_whole_history(tmp_path):
    held = []

    async def load(broker):
        await store(broker, history())
        feed = TopicFeed(broker)
        following = asyncio.create_task(feed.follow())
        async with asyncio.timeout(120):
            while not feed.has_history or feed.view_model.end - feed.view_model.start > 31 * DAY:
                held.append(max(len(feed.view_model.events), len(feed.view_model.assignments)))
                await asyncio.sleep(0)
        following.cancel()
        await asyncio.wait([following])
        return feed.view_model

    with LocalBroker(tmp_path) as kafka:
        view_model = asyncio.run(load(kafka.broker))
    assert max(held) < DAYS * EACH_DAY * 0.6
    assert {f"t{number}" for number in range((DAYS - 29) * EACH_DAY, DAYS * EACH_DAY + 1)} <= set(
        view_model.assignments
    )
    assert len(view_model.assignments) <= 31 * EACH_DAY + 1


def test_assignments_that_come_before_all_events_are_forgotten_too():
    feed = TopicFeed(Broker("127.0.0.1:1"))  # never followed
    feed.loading = True
    for day in range(DAYS):
        feed.view_model.put_assignment(Assignment(f"t{day}", None, "uncorrelated", "A", format_utc(START + day * DAY)))
        asyncio.run(feed._forget())
        assert min(day, 30) < len(feed.view_model.assignments) <= 61


def test_a_follower_knows_a_repeat_among_its_latest_letters_only(tmp_path):
    async def lines(broker):
        letters = [DeadLetter.of(("file", line, 0), "malformed", "bad", b"") for line in (1, 2, 1, 3, 4, 3, 1, 5)]
        await store(broker, [parcel(topics.DEAD_LETTERS, letter) for letter in letters])
        batches, given = Follower(broker, letters_known=2).batches(patient=False), []
        async with asyncio.timeout(120):
            while 5 not in given:
                given += [letter.line for letter in await anext(batches)]
        await batches.aclose()
        return given

    with LocalBroker(tmp_path) as kafka:
        assert asyncio.run(lines(kafka.broker)) == [1, 2, 3, 4, 1, 5]


def test_causes_without_end_are_all_counted_in_a_bounded_list():
    view_model = ViewModel()
    for number in range(3 * MAX_CAUSES):
        view_model.put_rejected("raw", number, f"site {chr(0x4E00 + number)} is unknown", "")
    counts = [count for count, _ in view_model.rejected_by_cause.values()]
    assert (len(counts), sum(counts)) == (MAX_CAUSES + 1, 3 * MAX_CAUSES)
