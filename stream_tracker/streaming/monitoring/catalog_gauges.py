"""Keeps the catalogue's metrics up to date."""

import math
import time
from collections.abc import Callable
from functools import partial
from typing import get_args

from msgspec.structs import asdict

from stream_tracker.messages.events import AnyEvent, TrackletRepeated, TrackUpdated
from stream_tracker.messages.records import TrackStatus
from stream_tracker.streaming.monitoring.metrics import CatalogMetrics
from stream_tracker.streaming.state.journalled_catalog import JournalledCatalog, Work
from stream_tracker.streaming.wire import Taken

_FIT_SHARE = 0.002  # of the time: the figures of the fit take a look at every member of every track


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

    def __init__(self, metrics: CatalogMetrics) -> None:
        self.metrics = metrics
        self._unsent: list[tuple[Work, list[AnyEvent]]] = []
        self._oldest_search: int | None = None
        self._oldest_since = time.monotonic()
        self._tracklets = 0
        self._fit_due = 0.0
        self.search_wait_s = 0.0
        # Prometheus sees no increase in a series that starts at one.
        for kind in get_args(AnyEvent):
            metrics.events.labels(kind.__struct_config__.tag)
        metrics.dead_letters("differing_repeat")

    def show_copy(self, journalled: JournalledCatalog) -> None:
        """For a catalogue that has been read from the journal."""
        self.tally(journalled)()
        self._show_sizes(journalled)

    def note(self, work: Work, events: list[AnyEvent]) -> None:
        self._unsent.append((work, events))

    def tally(self, journalled: JournalledCatalog) -> Callable[[], None]:
        """What counts the work noted so far, when it is called."""
        works, self._unsent = self._unsent, []
        return partial(self._count, works, journalled.books.tracklets, len(journalled.books.open_searches))

    def _count(self, works: list[tuple[Work, list[AnyEvent]]], tracklets: int, open_searches: int) -> None:
        metrics, now = self.metrics, time.time()
        # Set first, so that no report shows every tracklet taken and no search open before that is true.
        metrics.open_searches.set(open_searches)
        for work, events in works:
            for event in events:
                metrics.events.labels(event.type).inc()
                if isinstance(event, TrackletRepeated) and event.differs:
                    metrics.dead_letters("differing_repeat").inc()
            if isinstance(work, Taken) and (tracklet := work.tracklet):
                metrics.outcomes.labels(tracklet.site, _outcome(tracklet.tracklet_id, events)).inc()
                if work.letter_id is None:
                    metrics.latency.observe(max(now - work.origin.timestamp_ms / 1000, 0))
        metrics.tracklets.inc(max(tracklets - self._tracklets, 0))
        self._tracklets = max(tracklets, self._tracklets)

    def measure(self, journalled: JournalledCatalog, held: int) -> None:
        oldest, now = next(iter(journalled.books.open_searches), None), time.monotonic()
        if oldest is None or oldest != self._oldest_search:
            self._oldest_search, self._oldest_since = oldest, now
        self.search_wait_s = now - self._oldest_since
        self.metrics.search_wait.set(self.search_wait_s)
        self.metrics.held.set(held)
        self._show_sizes(journalled)

    def _show_sizes(self, journalled: JournalledCatalog) -> None:
        if (started := time.monotonic()) >= self._fit_due:
            for figure, value in asdict(journalled.processor.fit_quality()).items():
                self.metrics.fit.labels(figure).set(math.nan if value is None else value)
            self._fit_due = started + (time.monotonic() - started) / _FIT_SHARE
        for kind, count in journalled.processor.sizes().items():
            (self.metrics.tracks if kind in get_args(TrackStatus) else self.metrics.stored).labels(kind).set(count)
