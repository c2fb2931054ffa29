"""Choosing one of several workers, through a consumer group."""

import asyncio
from collections.abc import Iterable, Mapping
from typing import Any

from aiokafka.coordinator.assignors.abstract import AbstractPartitionAssignor
from aiokafka.coordinator.protocol import ConsumerProtocolMemberAssignment, ConsumerProtocolMemberMetadata

from stream_tracker.streaming.kafka.broker import Broker
from stream_tracker.streaming.kafka.connection import close_quietly
from stream_tracker.streaming.kafka.feed import new_consumer
from stream_tracker.streaming.kafka.topics import SETTINGS

# A leader that is silent for this long is replaced. Its heartbeats come from its event loop, so a hang counts.
SESSION_S = 8
_LEADING = b"leading"


class Election:
    """A member is `elected` when no member of the group leads. That never deposes one: fencing does.

    A worker that is going to lead in any case joins as `leading`, so that no other is elected beside it.
    """

    def __init__(self, broker: Broker, group: str, leading: bool = False) -> None:
        self.joined, self.elected = asyncio.Event(), asyncio.Event()
        # The group needs a topic to share out. Any with one partition would do.
        topic, election = broker.name(SETTINGS.suffix), self

        class Assignor(AbstractPartitionAssignor):
            name = "stream-tracker-leader"

            @classmethod
            def metadata(cls, topics: Iterable[str]) -> Any:
                claim = _LEADING if leading or election.elected.is_set() else b""
                return ConsumerProtocolMemberMetadata(0, list(topics), claim)

            @classmethod
            def assign(cls, cluster: Any, members: Mapping[str, Any]) -> dict[str, Any]:
                chosen = min(members, key=lambda member: (members[member].user_data != _LEADING, member))
                return {
                    member: ConsumerProtocolMemberAssignment(0, [(topic, [0])] if member == chosen else [], b"")
                    for member in members
                }

            @classmethod
            def on_assignment(cls, assignment: Any) -> None:
                election.joined.set()
                if assignment.partitions():
                    election.elected.set()

        self._consumer = new_consumer(
            broker,
            group_id=broker.name(group),
            partition_assignment_strategy=[Assignor],
            session_timeout_ms=SESSION_S * 1000,
            rebalance_timeout_ms=SESSION_S * 1000,
            heartbeat_interval_ms=500,
            auto_offset_reset="latest",
            fetch_max_wait_ms=2000,
        )
        self._consumer.subscribe([topic])

    async def take_part(self) -> None:
        """Until cancelled."""
        await self._consumer.start()
        while True:
            await self._consumer.getmany(timeout_ms=10_000)

    async def leave(self) -> None:
        """Another is then elected at once."""
        await close_quietly(self._consumer.stop())
