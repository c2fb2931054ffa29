"""Topics that exist beforehand, and clusters of three brokers."""

import asyncio

import pytest
from aiokafka import AIOKafkaProducer
from aiokafka.admin import NewTopic
from aiokafka.errors import UnknownError

from benchmarks.failover import lose_brokers
from stream_tracker.streaming.errors import RefusedError, TooFewBrokersError
from stream_tracker.streaming.kafka import topics
from stream_tracker.streaming.kafka.sender import Sender
from stream_tracker.streaming.kafka.topic_checks import check_topics
from tests.streaming.harness import LocalBroker


def checked(kafka, topic, changes, replicas=None):
    async def check(admin):
        await admin.create_topics(
            [NewTopic(kafka.broker.name(topic.suffix), 1, 1, topic_configs=topic.config | changes)]
        )
        await topics.create_topics(admin, kafka.broker)
        return await check_topics(admin, kafka.broker, replicas)

    return kafka.administer(check)


@pytest.mark.parametrize(
    ("topic", "name", "value"),
    [
        (topics.JOURNAL, "retention.ms", "3600000"),
        (topics.JOURNAL, "cleanup.policy", "compact"),
        (topics.SNAPSHOTS, "retention.bytes", "1000000"),
        (topics.CATALOG, "cleanup.policy", "delete"),
    ],
)
def test_a_setting_that_would_lose_the_catalogue_is_refused(kafka, topic, name, value):
    with pytest.raises(RefusedError, match=f"{topic.suffix} has {name}={value}"):
        checked(kafka, topic, {name: value})


def test_doubtful_settings_and_too_few_replicas_are_warned_of(kafka):
    warnings = checked(kafka, topics.RAW, {"retention.ms": "3600000", "message.timestamp.type": "CreateTime"}, 3)
    assert "raw has retention.ms=3600000" in warnings[0]
    assert "LogAppendTime" in warnings[1]
    assert sum("has 1 of 3 replicas" in warning for warning in warnings) == len(topics.TOPICS)


def test_the_service_checks_them_as_it_starts(kafka, service_at):
    kafka.administer(lambda admin: admin.create_topics([NewTopic(kafka.broker.name("catalog"), 1, 1)]))
    with service_at("state") as service:
        assert service.wait() == 2
        assert "catalog has cleanup.policy=delete, and needs compact" in service.log


def test_an_unknown_error_at_the_start_does_not_turn_transactions_off(kafka, monkeypatch):
    async def fail(_):
        monkeypatch.undo()
        raise UnknownError

    monkeypatch.setattr(AIOKafkaProducer, "start", fail)
    with pytest.raises(UnknownError):
        asyncio.run(Sender.open(kafka.broker, kafka.broker.name("catalog")))


def test_topics_get_three_replicas_and_the_death_of_a_broker_stops_no_role(small_nights, tmp_path):
    kafka = LocalBroker(tmp_path, brokers=3)
    try:
        kafka.cluster.start(1, 2)
        with pytest.raises(TooFewBrokersError):
            kafka.administer(lambda admin: topics.create_topics(admin, kafka.broker))
        kafka.cluster.start(3)
        result = lose_brokers(kafka, tmp_path, small_nights.sites, small_nights.tracklets, times=1)
        found = kafka.administer(lambda admin: admin.describe_topics())
    finally:
        kafka.cluster.kill()
    assert result["role_exits"] == 0
    assert {len(partition["replicas"]) for topic in found for partition in topic["partitions"]} == {3}
