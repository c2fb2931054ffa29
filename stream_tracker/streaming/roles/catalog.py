"""The catalogue role: it recovers, stands by if it is to, takes over, and leads."""

import asyncio
import contextlib
import logging

from stream_tracker.streaming.config import Post
from stream_tracker.streaming.errors import FencedError, StartAgainError
from stream_tracker.streaming.kafka import topics
from stream_tracker.streaming.kafka.connection import ACCESS_ERRORS, BROKER_ERRORS, PATIENCE_S
from stream_tracker.streaming.kafka.election import Election
from stream_tracker.streaming.kafka.feed import Feed
from stream_tracker.streaming.monitoring.catalog_gauges import CatalogGauges
from stream_tracker.streaming.monitoring.losses import Losses
from stream_tracker.streaming.monitoring.metrics import CatalogMetrics
from stream_tracker.streaming.roles.catalog_inputs import Inputs
from stream_tracker.streaming.roles.leader import Leader
from stream_tracker.streaming.roles.operator_inputs import OperatorInputs
from stream_tracker.streaming.roles.process import Vitals
from stream_tracker.streaming.roles.warm_up import warm_up_catalog
from stream_tracker.streaming.state.checkpoints import Checkpoints
from stream_tracker.streaming.state.ledger import Ledger
from stream_tracker.streaming.state.recovery import CatalogCheckpoint
from stream_tracker.streaming.state.takeover import Takeover
from stream_tracker.streaming.waiting import first_to_end

_FOLLOW_S = 0.25
_JOIN_S = 1.0

log = logging.getLogger(__name__)


async def serve(post: Post, vitals: Vitals) -> None:
    role = _Catalog(post, vitals)
    warm_up_catalog()
    try:
        await role.run()
    except FencedError as error:
        if post.config.standby:
            raise StartAgainError("fenced: another instance leads, so this one stands by") from error
        raise


class _Catalog:
    def __init__(self, post: Post, vitals: Vitals) -> None:
        self._post, self._vitals, self._metrics = post, vitals, CatalogMetrics()
        self._givens = OperatorInputs(post, self._metrics)
        self._checkpoints = Checkpoints(post, CatalogCheckpoint, topics.SNAPSHOTS, self._metrics)
        self._ledger = Ledger(post.folder, post.cluster, post.config.broker.prefix)
        self._gauges = CatalogGauges(self._metrics)

    async def run(self) -> None:
        broker = self._post.config.broker
        journal = await Feed.open(broker, topics.JOURNAL)
        progress = await Feed.open(broker, topics.PROGRESS, committed=True)
        takeover = Takeover(self._post, journal, progress, self._checkpoints, self._ledger)
        await takeover.start()
        # Only an instance that has caught up joins, so that a slow recovery never keeps a standby from leading.
        election = Election(broker, "catalog", leading=not self._post.config.standby)
        try:
            await first_to_end(self._take_part(election), self._stand_by_and_lead(takeover, election))
        finally:
            await election.leave()

    async def _take_part(self, election: Election) -> None:
        try:
            await election.take_part()
        except ACCESS_ERRORS as error:
            if self._post.config.standby:
                raise
            log.warning("going on outside the group of standbys, so start none: %s", error)
            await asyncio.Event().wait()

    async def _stand_by_and_lead(self, takeover: Takeover, election: Election) -> None:
        vitals = self._vitals
        if self._post.config.standby:
            log.info("standing by")
            while not (election.elected.is_set() or vitals.stopping):
                await takeover.follow()
                self._gauges.show_copy(takeover.replica.journalled)
                # It is stopped gently too, so that it leaves the group.
                vitals.metrics, vitals.ready, vitals.has_state = self._metrics, election.joined.is_set(), True
                await asyncio.sleep(_FOLLOW_S)
        else:
            # The group is slow to answer only while it waits for a dead member, and then it elects nobody.
            with contextlib.suppress(TimeoutError):
                await asyncio.wait_for(election.joined.wait(), _JOIN_S)
        if not vitals.stopping:
            await self._lead(takeover)

    async def _lead(self, takeover: Takeover) -> None:
        post, losses = self._post, Losses(self._post.config.broker, self._metrics)
        writer = await takeover.lead(losses)
        replica = takeover.replica
        self._metrics.faults.inc(replica.set_aside)
        self._gauges.show_copy(replica.journalled)
        inputs = await Inputs.open(
            post, replica.journalled, self._givens, losses, self._vitals.wake, self._metrics.faults.inc
        )
        leader = Leader(post, self._vitals, replica, writer, inputs, self._checkpoints, self._ledger, self._gauges)
        try:
            await first_to_end(leader.run(), writer.watch(), *inputs.jobs(self._metrics))
        except BROKER_ERRORS:
            # The broker says the same of a transaction that timed out as of a writer that was replaced.
            with contextlib.suppress(*BROKER_ERRORS):
                await asyncio.wait_for(writer.watch(), PATIENCE_S / 2)
            raise
