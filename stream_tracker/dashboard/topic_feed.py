"""Follows the live service's topics."""

import asyncio
import logging
import math
import time

from stream_tracker.astro.constants import DAY
from stream_tracker.dashboard.feed import Feed
from stream_tracker.dashboard.view_model import MAX_REJECTED
from stream_tracker.messages.events import Event
from stream_tracker.messages.records import Assignment, ClusterRecord, SiteRecord, TrackRecord
from stream_tracker.messages.settings import Settings
from stream_tracker.observations.tracklet import ReducedTracklet
from stream_tracker.streaming.follower import Followed, Follower, TrackRemoved
from stream_tracker.streaming.kafka.broker import Broker
from stream_tracker.streaming.wire import DeadLetter

# Twice the catalogue's default memory. Older tracklets and events are forgotten, so that memory stays level.
KEEP_S = 30 * DAY
# Silence is news too: the page refreshes this often even when nothing comes.
_TICK_S = 10.0

_log = logging.getLogger(__name__)


class TopicFeed(Feed):
    mode = "live"

    def __init__(self, broker: Broker) -> None:
        super().__init__(broker.address)
        self._broker = broker

    async def follow(self) -> None:
        follower, last_change = Follower(self._broker, letters_known=MAX_REJECTED), time.monotonic()
        async for batch in follower.batches():
            for item in batch:
                try:
                    self._take(item)
                except (ValueError, IndexError) as error:
                    _log.warning("left out a damaged %s: %s", type(item).__name__, error, extra={"cause": "damaged"})
            problem = follower.problem and f"No news from the service: {follower.problem}. Trying again."
            state, now = (problem, not follower.caught_up, follower.lag), time.monotonic()
            if batch or state != (self.problem, self.loading, self.backlog) or now - last_change > _TICK_S:
                self.problem, self.loading, self.backlog = state
                self.idle_s, last_change = max(time.time() - (follower.last_event_at or math.inf), 0.0), now
                self.changed()
            await self._forget()
            await asyncio.sleep(0)

    async def _forget(self) -> None:
        """Forgetting builds the view model anew, so while years of history are read it is done seldom."""
        view_model, longest = self.view_model, KEEP_S + (KEEP_S if self.loading else DAY)
        # The broker may serve either topic long before the other.
        if view_model.events and view_model.end - view_model.start > longest:
            newest = view_model.end
        elif self.loading and view_model.last_assigned - view_model.first_assigned > longest:
            newest = view_model.last_assigned
        else:
            return
        # Only this task changes the view model, so a thread may read it meanwhile.
        self.view_model = await asyncio.to_thread(view_model.since, newest - KEEP_S)
        self.changed()

    def _take(self, item: Followed) -> None:
        view_model = self.view_model
        match item:
            case Event():
                view_model.put_event(item)
            case Assignment():
                view_model.put_assignment(item)
            case ReducedTracklet():
                view_model.put_tracklet(item.tracklet)
            case TrackRecord():
                view_model.put_track(item)
            case TrackRemoved():
                view_model.remove_track(item.track_id)
            case SiteRecord():
                view_model.put_site(item)
            case ClusterRecord():
                view_model.put_cloud(item)
            case Settings():
                view_model.settings = item
            case DeadLetter():
                view_model.put_rejected(item.source, item.line, item.reason, item.original.decode(errors="replace"))
