"""The catalogue with its bookkeeping. All that it holds and sends is a function of the journal."""

import hashlib
import logging
import zlib
from collections.abc import Callable

import msgspec

from stream_tracker.formats.rejected import DIFFERING_REPEAT
from stream_tracker.messages.codec import encode
from stream_tracker.messages.corrections import Replace
from stream_tracker.messages.events import AnyEvent, TrackletRepeated, TrackletReplaced
from stream_tracker.messages.exchange import (
    Calibrated,
    KnownObjectsGiven,
    Notice,
    Observed,
    Outcome,
    SettingsGiven,
    Uncorrelated,
)
from stream_tracker.messages.raw import RawTracklet
from stream_tracker.streaming.kafka import topics
from stream_tracker.streaming.kafka.sender import Parcel, parcel
from stream_tracker.streaming.wire import (
    Answered,
    BriefTrack,
    Cause,
    DeadLetter,
    Given,
    JournalEntry,
    Ordered,
    Origin,
    PoolChange,
    Restated,
    Search,
    Taken,
    TrackletTaken,
    place_of,
)
from stream_tracker.tracker.catalog_processor import CatalogProcessor

Work = Taken | Answered | Given | Restated | Ordered

log = logging.getLogger(__name__)


class OpenSearch(msgspec.Struct, frozen=True):
    tracklet_id: str
    tracklets_then: int


class Books(msgspec.Struct):
    """Counts, and how far each input has been read. `open_searches` is keyed by notice, oldest first.

    `waiting_sites` gives the first dead letter of each unknown site, among those before the offset `letters_read`.
    """

    tracklets: int = 0
    events: int = 0
    notices: int = 0
    searches: int = 0
    raw: dict[int, Origin] = {}
    reduced_offsets: dict[int, int] = {}
    proposals_offset: int = -1
    open_searches: dict[int, OpenSearch] = {}
    calibrations: dict[str, Calibrated] = {}
    known_object_parts: list[str] = []
    letters_read: int = 0
    waiting_sites: dict[str, int] = {}
    rebuilt: bool = False
    last_correction: Origin | None = None


def digest(objects: KnownObjectsGiven) -> str:
    return hashlib.sha256(encode(objects)).hexdigest()[:16]


class JournalledCatalog:
    """`outbox` gathers what is to be sent once the journal holds its cause. `checksum` is of the last events."""

    def __init__(
        self,
        processor: CatalogProcessor,
        books: Books,
        raw_topic: str,
        search_partitions: int,
        full_records: bool = True,
    ) -> None:
        self.processor, self.books = processor, books
        self._raw_topic, self._search_partitions = raw_topic, search_partitions
        self._full_records = full_records
        self.outbox: list[Parcel] = []
        self.checksum = 0
        self.on_notice: Callable[[PoolChange], None] | None = None

    @property
    def totals(self) -> tuple[int, int]:
        return self.books.events, self.books.notices

    @property
    def raw_offsets(self) -> dict[int, int]:
        """The last that was taken from each partition of the raw topic."""
        return {partition: origin.offset for partition, origin in self.books.raw.items()}

    @property
    def lead(self) -> int:
        """The tracklets taken since the oldest search that is still open, its own included."""
        oldest = next(iter(self.books.open_searches.values()), None)
        return self.books.tracklets - oldest.tracklets_then + 1 if oldest else 0

    def has_taken(self, origin: Origin) -> bool:
        """Intake repeats itself after a restart. A low offset with a newer timestamp is of a raw topic made anew."""
        last = self.books.raw.get(origin.partition)
        return last is not None and origin.offset <= last.offset and origin.timestamp_ms <= last.timestamp_ms

    def wants(self, number: int, tracklet_id: str) -> bool:
        search = self.books.open_searches.get(number)
        return search is not None and search.tracklet_id == tracklet_id

    def apply(self, work: Work, number: int = 0) -> list[AnyEvent]:
        """Take the item of the journal's entry of that number."""
        match work:
            case Taken():
                outcome = self._take(work, number)
            case Answered():
                self.books.proposals_offset = work.offset
                self.books.open_searches.pop(work.number, None)
                outcome = self.processor.take(work.proposal)
            case Given(message):
                if isinstance(message, KnownObjectsGiven):
                    self.books.known_object_parts.append(digest(message))
                outcome = self.processor.take(message)
            case Ordered():
                outcome = self._correct(work, number)
            case Restated():
                outcome = Outcome(notices=[SettingsGiven(self.processor.settings), *self.books.calibrations.values()])
        return self._pass_on(outcome)

    def skip_ids(self, events: int, notices: int, tracks: int) -> None:
        """Number all three from past these."""
        books = self.books
        books.events, books.notices = max(books.events, events), max(books.notices, notices)
        self.processor.continuity.skip_ids(books.events, tracks)

    def retake(self, entry: JournalEntry, events_sent: int) -> bool:
        """Take an entry that gave other events at first. Returns False if the core fails on it."""
        work, books = entry.item, self.books
        assert isinstance(work, Work)
        if isinstance(work, Answered):
            name = work.proposal.tracklet_id
            number = next((number for number, one in books.open_searches.items() if one.tracklet_id == name), 0)
            work = Answered(work.offset, number, work.proposal)
        elif isinstance(work, Taken) and work.tracklet and entry.totals and entry.totals[0] <= events_sent:
            is_repeat = self.processor.continuity.holder_of_id(work.tracklet.tracklet) != "free"
            if is_repeat:
                # It changes nothing, and a second event would list it twice.
                books.tracklets += 1
                work = msgspec.structs.replace(work, tracklet=None)
        try:
            self.apply(work, entry.number)
        except Exception as error:
            log.exception("the catalogue failed on the journal's entry %d", entry.number, extra={"cause": "retake"})
            if isinstance(work, Taken) and work.tracklet:
                letter = self.letter(work, "internal", f"the catalogue failed on it: {error!r}")
                self.outbox.append(parcel(topics.DEAD_LETTERS, letter))
            return False
        return True

    def restate(self, published: list[tuple[str, bool]]) -> None:
        """After a rebuild: every record and the whole pool go out again. See `Continuity.restate`."""
        books, continuity = self.books, self.processor.continuity
        unanswered = {search.tracklet_id for search in books.open_searches.values()}
        books.open_searches, books.rebuilt = {}, True
        continuity.mark_all_changed()
        outcome = continuity.restate(published)
        for place, notice in enumerate(outcome.notices):
            if isinstance(notice, Uncorrelated) and notice.tracklet.tracklet_id in unanswered:
                outcome.notices[place] = msgspec.structs.replace(notice, search=True)
        self._tell_linkers(outcome.notices.pop(0), anew=True)
        self._pass_on(outcome)

    def ask_again(self) -> None:
        for number, search in self.books.open_searches.items():
            self._ask(number, search.tracklet_id, turn=number)

    def changed_records(self) -> list[Parcel]:
        """For the compacted topics."""
        changes = self.processor.changes()
        parcels = [
            *(parcel(topics.SITES, site, site.site.name) for site in changes.sites),
            *(parcel(topics.ASSIGNMENTS, one, one.tracklet_id) for one in changes.assignments),
            *(parcel(topics.CLUSTERS, cluster, cluster.cluster_id) for cluster in changes.clusters),
            *(parcel(topics.TRACKS, None, track_id) for track_id in changes.removed_track_ids),
            *(parcel(topics.TRACKS, BriefTrack.shortened(track), track.track_id) for track in changes.tracks),
        ]
        if self._full_records:
            parcels += (parcel(topics.CATALOG, None, track_id) for track_id in changes.removed_track_ids)
            parcels += (parcel(topics.CATALOG, track, track.track_id) for track in changes.tracks)
        return parcels

    def letter(self, taken: Taken, cause: Cause, reason: str) -> DeadLetter:
        """Intake kept no bytes, so the letter holds the tracklet written out again."""
        assert taken.tracklet is not None
        raw = RawTracklet.from_tracklet(taken.tracklet.tracklet)
        place = place_of(self._raw_topic, taken.origin)
        return DeadLetter.of(place, cause, reason, encode(raw), raw.tracklet_id, raw.site)

    def _pass_on(self, outcome: Outcome) -> list[AnyEvent]:
        self.books.events += len(outcome.events)
        self.checksum = 0
        for event in outcome.events:
            self.outbox.append(sent := parcel(topics.EVENTS, event))
            self.checksum = zlib.crc32(sent.value or b"", self.checksum)
        for notice in outcome.notices:
            self._tell_linkers(notice)
        for wanted in outcome.propagations:
            partition = self.books.tracklets % self._search_partitions
            self.outbox.append(parcel(topics.SEARCHES, Search(0, "", propagation=wanted), partition=partition))
        return outcome.events

    def _take(self, taken: Taken, number: int) -> Outcome:
        if taken.letter_id is None:
            origin, last = taken.origin, self.books.raw.get(taken.origin.partition, taken.origin)
            newest_ms = max(origin.timestamp_ms, last.timestamp_ms)
            self.books.raw[origin.partition] = Origin(origin.partition, origin.offset, newest_ms)
            self.books.reduced_offsets[taken.partition] = taken.offset
        outcome, letter = Outcome(), taken.letter
        if taken.tracklet is not None:
            self.books.tracklets += 1
            outcome = self.processor.take(Observed(taken.tracklet))
            site = self.processor.site(taken.tracklet.site)
            kept = TrackletTaken(number, taken.tracklet.tracklet, site, taken.letter_id)
            if not (isinstance(first := outcome.events[0], TrackletRepeated) and first.same_as):
                self.outbox.append(parcel(topics.TRACKLETS, kept))
            if any(isinstance(event, TrackletRepeated) and event.differs for event in outcome.events):
                letter = self.letter(taken, "differing_repeat", DIFFERING_REPEAT)
        if letter is not None:
            self.outbox.append(parcel(topics.DEAD_LETTERS, letter))
        return outcome

    def _correct(self, ordered: Ordered, number: int) -> Outcome:
        self.books.last_correction = ordered.origin
        if ordered.correction is None:
            return Outcome()
        outcome, order = self.processor.take(ordered.correction), ordered.correction.order
        versions = {each.tracklet_id: each for each in order.tracklets} if isinstance(order, Replace) else {}
        for count, event in enumerate((one for one in outcome.events if isinstance(one, TrackletReplaced)), 1):
            kept = TrackletTaken(number, versions[event.tracklet_id], self.processor.site(event.site), None, count)
            self.outbox.append(parcel(topics.TRACKLETS, kept))
        return outcome

    def _tell_linkers(self, notice: Notice, anew: bool = False) -> None:
        books = self.books
        books.notices += 1
        if isinstance(notice, Calibrated):
            books.calibrations[notice.site] = notice
        elif isinstance(notice, Uncorrelated) and notice.search:
            books.searches += 1
            books.open_searches[books.notices] = OpenSearch(notice.tracklet.tracklet_id, books.tracklets)
            self._ask(books.notices, notice.tracklet.tracklet_id, turn=books.searches)
        answered_before = next(iter(books.open_searches), books.notices + 1)
        change = PoolChange(books.notices, answered_before, notice, anew)
        self.outbox.append(parcel(topics.UNCORRELATED, change))
        if self.on_notice:
            self.on_notice(change)

    def _ask(self, number: int, tracklet_id: str, turn: int) -> None:
        search = Search(number, tracklet_id)
        self.outbox.append(parcel(topics.SEARCHES, search, partition=turn % self._search_partitions))
