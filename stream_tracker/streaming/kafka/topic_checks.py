"""Whether topics that exist already are set up to keep what the service relies on.

A wrong `cleanup.policy` is refused, as is a retention that would lose the journal or the snapshots. Other short
retentions, too few replicas and a `raw` without LogAppendTime give warnings.
"""

from collections.abc import Iterator, Mapping

from aiokafka.admin import AIOKafkaAdminClient
from aiokafka.admin.config_resource import ConfigResourceType

from stream_tracker.streaming.errors import RefusedError
from stream_tracker.streaming.kafka import topics
from stream_tracker.streaming.kafka.broker import Broker
from stream_tracker.streaming.kafka.topics import DAY_MS, Topic

# The journal is needed only back to the snapshots, which follow it within minutes.
_LEAST_JOURNAL_MS = DAY_MS


async def check_topics(admin: AIOKafkaAdminClient, broker: Broker, replicas: int | None) -> list[str]:
    """Raises `RefusedError` for settings that would lose the catalogue, and returns warnings of the others."""
    names = {broker.name(topic.suffix): topic for topic in topics.TOPICS}
    configs = await topics.configs_of(admin, ConfigResourceType.TOPIC, names)
    if faults := [f"{name} {fault}" for name, config in configs.items() for fault in _faults(names[name], config)]:
        raise RefusedError(
            f"the topic {'; the topic '.join(faults)}. Change that with Kafka's tools, or choose another --prefix"
        )
    warnings = [f"{name} {doubt}" for name, config in configs.items() for doubt in _doubts(names[name], config)]
    if unread := names.keys() - configs.keys():
        warnings.append(f"{min(unread)} cannot be checked: the service may not describe its settings")
    wanted = replicas or await topics.usual_replicas(admin, broker)
    for found in await admin.describe_topics():
        least = min((len(partition["replicas"]) for partition in found["partitions"]), default=wanted)
        if found["topic"] in names and least < wanted:
            warnings.append(f"{found['topic']} has {least} of {wanted} replicas; reassign its partitions")
    return [f"the topic {warning}" for warning in warnings]


def _faults(topic: Topic, config: Mapping[str, str]) -> Iterator[str]:
    policy, kept_ms = config["cleanup.policy"], int(config["retention.ms"])
    if policy != topic.config["cleanup.policy"]:
        yield f"has cleanup.policy={policy}, and needs {topic.config['cleanup.policy']}"
    if topic in (topics.JOURNAL, topics.SNAPSHOTS):
        if kept_ms >= 0 and (topic is topics.SNAPSHOTS or kept_ms < _LEAST_JOURNAL_MS):
            yield f"has retention.ms={kept_ms}, and needs -1: the service trims it"
        if int(config["retention.bytes"]) >= 0:
            yield f"has retention.bytes={config['retention.bytes']}, and needs -1: the service trims it"


def _doubts(topic: Topic, config: Mapping[str, str]) -> Iterator[str]:
    if topic.days and 0 <= int(config["retention.ms"]) < min(topic.days, 7) * DAY_MS:
        yield f"has retention.ms={config['retention.ms']}, so a long outage loses messages"
    if int(config["max.message.bytes"]) < topic.max_bytes:
        yield f"has max.message.bytes={config['max.message.bytes']}, and may be sent {topic.max_bytes}"
    if config.get("unclean.leader.election.enable") == "true":
        yield "has unclean.leader.election.enable=true, so it may lose what it has acknowledged"
    if topic is topics.RAW and config["message.timestamp.type"] != "LogAppendTime":
        yield "needs message.timestamp.type=LogAppendTime, or it refuses a sender whose clock is ahead"
