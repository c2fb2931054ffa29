"""Messages that the broker no longer has, and that the catalogue never took."""

import logging

from stream_tracker.streaming.kafka import topics
from stream_tracker.streaming.kafka.broker import Broker
from stream_tracker.streaming.kafka.sender import Parcel, parcel
from stream_tracker.streaming.monitoring.metrics import CatalogMetrics
from stream_tracker.streaming.wire import DeadLetter

log = logging.getLogger(__name__)


class Losses:
    """Each loss is logged and counted, and leaves a dead letter as its lasting record."""

    def __init__(self, broker: Broker, metrics: CatalogMetrics) -> None:
        self._broker, self._metrics = broker, metrics
        self._letters: list[Parcel] = []
        self._skipped: list[tuple[int, int, int]] = []
        for topic in (topics.RAW, topics.REDUCED, topics.JOURNAL):
            metrics.lost.labels(topic.suffix)

    def note(self, topic: topics.Topic, partition: int, first: int, count: int, cause: str) -> None:
        source = f"{self._broker.name(topic.suffix)}[{partition}]"
        reason = f"{count} messages of {source} are lost, from {first} on: {cause}"
        log.error("%s", reason)
        self._metrics.lost.labels(topic.suffix).inc(count)
        self._letters.append(parcel(topics.DEAD_LETTERS, DeadLetter.of((source, first, count), "lost", reason, b"")))

    def note_skipped(self, partition: int, start: int, end: int) -> None:
        """Raw offsets that never came. They are no loss if they held only markers and aborted messages."""
        self._skipped.append((partition, start, end))

    def take_skipped(self) -> list[tuple[int, int, int]]:
        skipped, self._skipped = self._skipped, []
        return skipped

    def judge(self, skipped: list[tuple[int, int, int]], firsts: list[int]) -> None:
        """`firsts` are the raw topic's first offsets, asked for after those were skipped."""
        for partition, start, end in skipped:
            if partition < len(firsts) and (count := min(end, firsts[partition]) - start) > 0:
                self.note(topics.RAW, partition, start, count, "they were deleted before intake read them")

    def letters(self) -> list[Parcel]:
        """Those that have yet to be sent."""
        letters, self._letters = self._letters, []
        return letters
