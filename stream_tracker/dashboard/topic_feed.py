"""Follows the live service's topics.

It opens with the last day, and reads the rest of 30 days in the background. The wall time since the last event is added
to the observation clock, so that a network which has stopped altogether is noticed too.
"""

import asyncio
import contextlib
import logging
import math
import time
from collections.abc import AsyncGenerator

import numpy as np

from stream_tracker.astro.constants import DAY
from stream_tracker.dashboard.feed import Feed
from stream_tracker.dashboard.view_model import MAX_REJECTED, ViewModel
from stream_tracker.messages.corrections import Edit
from stream_tracker.messages.events import AnyEvent, Event
from stream_tracker.messages.records import Assignment, ClusterRecord, SiteRecord, TrackRecord
from stream_tracker.messages.settings import Settings
from stream_tracker.streaming.clients.correcting import edit_service
from stream_tracker.streaming.follower import Followed, Follower, TrackRemoved
from stream_tracker.streaming.kafka.broker import Broker
from stream_tracker.streaming.waiting import first_to_end
from stream_tracker.streaming.wire import DeadLetter, TrackletTaken

# Twice the catalogue's default memory. Older tracklets and events are forgotten, so that memory stays level.
KEEP_S = 30 * DAY
# The page opens with the catalogue and this much history, however long the service has run.
_FIRST_VIEW_S = DAY
# Silence is news too: the page refreshes this often even when nothing comes.
_TICK_S = 10.0
_TRACKS_FOR_CLOCK = 10

_log = logging.getLogger(__name__)


class TopicFeed(Feed):
    mode = "live"

    def __init__(self, broker: Broker) -> None:
        super().__init__(broker.address)
        self._broker = broker
        self.has_history = False

    async def edit(self, edit: Edit, reason: str | None) -> list[AnyEvent]:
        return await edit_service(self._broker, edit, reason)

    async def follow(self) -> None:
        """The first view stays live while the rest of the history is read into a second, which then replaces it."""
        first, loaded = self._follower(_FIRST_VIEW_S), asyncio.Event()
        showing = asyncio.create_task(self._show(first, first.batches(), loaded))
        try:
            await first_to_end(loaded.wait(), asyncio.wait([showing]))
            if showing.done() or not first.skipped_history:
                return await showing
            whole, view_model = self._follower(KEEP_S), ViewModel()
            async for batch in (batches := whole.batches()):
                _take_all(view_model, batch)
                view_model = await _within_bounds(view_model, loading=not whole.caught_up)
                if whole.caught_up:
                    break
                await asyncio.sleep(0.005)
        finally:
            showing.cancel()
        self.view_model, self.has_history = view_model, True
        self.changed()
        await self._show(whole, batches, loaded)

    def _follower(self, span_s: float) -> Follower:
        return Follower(self._broker, letters_known=MAX_REJECTED, brief=True, days=span_s / DAY)

    async def _show(self, follower: Follower, batches: AsyncGenerator[list[Followed]], loaded: asyncio.Event) -> None:
        last_change = time.monotonic()
        async with contextlib.aclosing(batches):
            async for batch in batches:
                _take_all(self.view_model, batch)
                problem = follower.problem and f"No news from the service: {follower.problem}. Trying again."
                state, now = (problem, not follower.caught_up, follower.lag), time.monotonic()
                if batch or state != (self.problem, self.loading, self.backlog) or now - last_change > _TICK_S:
                    self.problem, self.loading, self.backlog = state
                    self.idle_s, last_change = max(time.time() - (follower.last_event_at or math.inf), 0.0), now
                    self.changed()
                if follower.caught_up:
                    self.has_history |= not follower.skipped_history
                    loaded.set()
                await self._forget()
                await asyncio.sleep(0)

    async def _forget(self) -> None:
        if (recent := await _within_bounds(self.view_model, self.loading)) is not self.view_model:
            self.view_model = recent
            self.changed()


async def _within_bounds(view_model: ViewModel, loading: bool) -> ViewModel:
    """Forgetting builds the view model anew, so while a long history is read it is done seldom."""
    longest = KEEP_S + (KEEP_S if loading else DAY)
    # The broker may serve either topic long before the other.
    if view_model.events and view_model.end - view_model.start > longest:
        oldest, newest = view_model.start, view_model.end
    elif view_model.last_assigned - view_model.first_assigned > longest:
        oldest, newest = view_model.first_assigned, view_model.last_assigned
    else:
        return view_model
    # A few tracklets with wrong dates must not push out all the others, so the tracks have a say.
    epochs = view_model.tracks["epoch"][np.isfinite(view_model.tracks["epoch"])]
    if (
        len(epochs)
        and (newest := min(newest, float(np.sort(epochs)[-min(len(epochs), _TRACKS_FOR_CLOCK)]) + DAY)) - oldest
        <= longest
    ):
        return view_model
    # Only the caller changes the view model, so a thread may read it meanwhile.
    return await asyncio.to_thread(view_model.since, newest - KEEP_S)


def _take_all(view_model: ViewModel, batch: list[Followed]) -> None:
    for item in batch:
        try:
            _take(view_model, item)
        except (ValueError, IndexError) as error:
            _log.warning("left out a damaged %s: %s", type(item).__name__, error, extra={"cause": "damaged"})


def _take(view_model: ViewModel, item: Followed) -> None:
    match item:
        case Event():
            view_model.put_event(item)
        case Assignment():
            view_model.put_assignment(item)
        case TrackletTaken():
            view_model.put_tracklet(item.tracklet, replaces=bool(item.replacement))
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
