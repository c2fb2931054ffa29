"""Follows the live service's topics."""

import asyncio
import logging
import math
import time

from stream_tracker.astro.constants import DAY
from stream_tracker.dashboard.feed import Feed
from stream_tracker.dashboard.picture import MAX_REJECTED
from stream_tracker.messages.events import Event
from stream_tracker.messages.records import Assignment, ClusterRecord, SiteRecord, TrackRecord
from stream_tracker.messages.settings import Settings
from stream_tracker.observations.tracklet import ReducedTracklet
from stream_tracker.streaming.broker import Broker
from stream_tracker.streaming.follower import Followed, Follower, TrackRemoved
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
        """Forgetting builds the picture anew, so while years of history are read it is done seldom."""
        picture, longest = self.picture, KEEP_S + (KEEP_S if self.loading else DAY)
        # The broker may serve either topic long before the other.
        if picture.events and picture.end - picture.start > longest:
            newest = picture.end
        elif self.loading and picture.last_assigned - picture.first_assigned > longest:
            newest = picture.last_assigned
        else:
            return
        # Only this task changes the picture, so a thread may read it meanwhile.
        self.picture = await asyncio.to_thread(picture.since, newest - KEEP_S)
        self.changed()

    def _take(self, item: Followed) -> None:
        picture = self.picture
        match item:
            case Event():
                picture.put_event(item)
            case Assignment():
                picture.put_assignment(item)
            case ReducedTracklet():
                picture.put_tracklet(item.tracklet)
            case TrackRecord():
                picture.put_track(item)
            case TrackRemoved():
                picture.remove_track(item.track_id)
            case SiteRecord():
                picture.put_site(item)
            case ClusterRecord():
                picture.put_cloud(item)
            case Settings():
                picture.settings = item
            case DeadLetter():
                picture.put_rejected(item.source, item.line, item.reason, item.original.decode(errors="replace"))
