"""The messages that only the live service needs. The core's own travel inside them, or bare."""

from typing import Literal

import msgspec

from stream_tracker.messages.exchange import KnownObjectsGiven, Notice, Proposal, SettingsGiven, SiteGiven
from stream_tracker.observations.site import Site
from stream_tracker.observations.tracklet import ReducedTracklet

MAX_RAW_BYTES = 2 * 2**20
MAX_KEPT_BYTES = 4 * 2**20
MAX_MESSAGE_BYTES = 8 * 2**20
_MAX_TEXT = 1000

Cause = Literal["too_large", "malformed", "unknown_site", "future", "unusable", "differing_repeat", "internal"]


class Origin(msgspec.Struct, frozen=True, gc=False):
    """A message's place on the raw topic, and its Kafka timestamp."""

    partition: int
    offset: int
    timestamp_ms: int


class DeadLetter(msgspec.Struct, frozen=True, kw_only=True):
    """A record that could not be used.

    `source` and `line` are a topic's partition and offset, or a file and its line. `original` holds the record's
    bytes; it is cut if `size` is larger than it. The same `letter_id` again is the same record again.
    """

    letter_id: str
    source: str
    line: int | None
    cause: Cause
    reason: str
    original: bytes
    size: int
    tracklet_id: str | None = None
    site: str | None = None
    version: Literal[1] = 1

    @classmethod
    def of(
        cls,
        place: tuple[str, int | None, int | str],
        cause: Cause,
        reason: str,
        original: bytes,
        tracklet_id: str | None = None,
        site: str | None = None,
    ) -> "DeadLetter":
        """`place` is the source, the line, and a stamp that tells apart records that stood there at different times."""
        source, line, stamp = place
        return cls(
            letter_id=f"{source}:{line}:{stamp}",
            source=source,
            line=line,
            cause=cause,
            reason=reason[:_MAX_TEXT],
            original=original[:MAX_KEPT_BYTES],
            size=len(original),
            tracklet_id=tracklet_id and tracklet_id[:_MAX_TEXT],
            site=site and site[:_MAX_TEXT],
        )


def place_of(raw_topic: str, origin: Origin) -> tuple[str, int, int]:
    return f"{raw_topic}[{origin.partition}]", origin.offset, origin.timestamp_ms


class Reduced(msgspec.Struct, frozen=True, eq=False, gc=False):
    """What intake made of one raw message. One that went to the dead letters has no site and no tracklet.

    `more` says that later messages were already waiting on that raw partition.
    """

    origin: Origin
    more: bool
    site: Site | None = None
    tracklet: ReducedTracklet | None = None
    version: Literal[1] = 1


class PoolChange(msgspec.Struct, frozen=True, eq=False, gc=False):
    """A notice for every linker. `number` counts from 1; the same number again is the same notice again.

    No search of a number below `answered_before` is still wanted.
    """

    number: int
    answered_before: int
    notice: Notice
    version: Literal[1] = 1


class Search(msgspec.Struct, frozen=True, gc=False):
    """Asks one linker to search for the tracklet that entered the pool with that notice."""

    number: int
    tracklet_id: str
    version: Literal[1] = 1


class Answer(msgspec.Struct, frozen=True, eq=False, gc=False):
    """A linker's proposal for the search of that number."""

    number: int
    linker: str
    proposal: Proposal
    version: Literal[1] = 1


class Item(msgspec.Struct, frozen=True, eq=False, tag_field="type", gc=False):
    pass


class Started(Item, frozen=True, tag="started"):
    """A writer takes over. From here on, entries of earlier writers are void."""

    release: str


class Taken(Item, frozen=True, tag="taken"):
    """A message of the reduced topic, at that partition and offset. Without a tracklet it was refused.

    `letter` says why, if it was the catalogue that refused it.
    """

    partition: int
    offset: int
    origin: Origin
    tracklet: ReducedTracklet | None
    letter: DeadLetter | None = None


class Answered(Item, frozen=True, tag="answered"):
    """The message at that offset of the proposals topic."""

    offset: int
    number: int
    proposal: Proposal


class Given(Item, frozen=True, tag="given"):
    """A site, the settings, or a part of the prior catalogue."""

    message: SiteGiven | SettingsGiven | KnownObjectsGiven


class Restated(Item, frozen=True, tag="restated"):
    """Linkers are told the settings and calibrations again, so that a new one need not read expired messages."""


class JournalEntry(msgspec.Struct, frozen=True, eq=False, gc=False):
    """One thing that the catalogue took. `number` counts from 1, and is 0 for `started`.

    `totals` are the counts of events and of notices after it: a replay that finds others has gone astray.
    An entry has none if it stands in for an input that the catalogue failed on.
    """

    writer: str
    number: int
    item: Started | Taken | Answered | Given | Restated
    totals: tuple[int, int] | None = None
    version: Literal[1] = 1
