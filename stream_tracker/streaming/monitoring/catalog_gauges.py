"""Keeps the catalogue's metrics up to date."""

import asyncio
import time
from typing import get_args

from stream_tracker.messages.events import AnyEvent, TrackletRepeated, TrackUpdated
from stream_tracker.messages.records import TrackStatus
from stream_tracker.streaming.kafka.feed import Feed, raw_lag
from stream_tracker.streaming.monitoring.metrics import CatalogMetrics
from stream_tracker.streaming.state.journalled_catalog import JournalledCatalog, Work
from stream_tracker.streaming.wire import Taken


def _outcome(tracklet_id: str, events: list[AnyEvent]) -> str:
    for event in events:
        if isinstance(event, TrackletRepeated):
            return "duplicate"
        if isinstance(event, TrackUpdated) and event.tracklet_id == tracklet_id:
            return "associated"
        if tracklet_id in getattr(event, "tracklet_ids", ()):
            return "associated"
    return "uncorrelated"


class CatalogGauges:
    """Work is counted once its events are stored."""

    def __init__(self, journalled: JournalledCatalog, metrics: CatalogMetrics) -> None:
        self._journalled, self.metrics = journalled, metrics
        self._unsent: list[tuple[Work, list[AnyEvent]]] = []
        self._oldest_search: int | None = None
        self._oldest_since = time.monotonic()
        self.search_wait_s = 0.0
        metrics.tracklets.inc(journalled.books.tracklets)
        # Prometheus sees no increase in a series that starts at one.
        for kind in get_args(AnyEvent):
            metrics.events.labels(kind.__struct_config__.tag)

    def note(self, work: Work, events: list[AnyEvent]) -> None:
        self._unsent.append((work, events))

    def count_sent(self) -> None:
        metrics, now = self.metrics, time.time()
        # Set first, so that no report shows every tracklet taken and no search open before that is true.
        metrics.open_searches.set(len(self._journalled.books.open_searches))
        for work, events in self._unsent:
            for event in events:
                metrics.events.labels(event.type).inc()
            if isinstance(work, Taken) and (tracklet := work.tracklet):
                metrics.tracklets.inc()
                metrics.outcomes.labels(tracklet.site, _outcome(tracklet.tracklet_id, events)).inc()
                metrics.latency.observe(max(now - work.origin.timestamp_ms / 1000, 0))
        self._unsent.clear()

    def measure(self, held: int) -> None:
        oldest, now = next(iter(self._journalled.books.open_searches), None), time.monotonic()
        if oldest is None or oldest != self._oldest_search:
            self._oldest_search, self._oldest_since = oldest, now
        self.search_wait_s = now - self._oldest_since
        self.metrics.search_wait.set(self.search_wait_s)
        self.metrics.held.set(held)
        for kind, count in self._journalled.processor.sizes().items():
            (self.metrics.tracks if kind in get_args(TrackStatus) else self.metrics.stored).labels(kind).set(count)

    async def follow_lag(self, raw: Feed) -> None:
        while True:
            self.metrics.lag.set(await raw_lag(raw.consumer, raw.partitions, self._journalled.raw_offsets))
            await asyncio.sleep(0.5)
