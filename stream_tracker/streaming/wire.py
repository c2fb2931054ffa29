"""The messages that only the live service needs. The core's own travel inside them, or bare."""

from typing import Annotated, Literal

import msgspec

from stream_tracker.estimation.least_squares.trajectories import Propagation, Trajectory
from stream_tracker.messages.corrections import Correction
from stream_tracker.messages.exchange import KnownObjectsGiven, Notice, Proposal, SettingsGiven, SiteGiven, WeatherGiven
from stream_tracker.messages.raw import RawImage
from stream_tracker.messages.records import TrackRecord
from stream_tracker.observations.site import Site
from stream_tracker.observations.tracklet import ReducedTracklet, Tracklet

MAX_RAW_BYTES = 2 * 2**20
MAX_KEPT_BYTES = 4 * 2**20
MAX_MESSAGE_BYTES = 8 * 2**20
RECENT_TRACKLETS = 64
_MAX_TEXT = 1000

Cause = Literal["too_large", "malformed", "unknown_site", "future", "unusable", "differing_repeat", "internal", "lost"]


class RawDetection(msgspec.Struct, frozen=True, omit_defaults=True, gc=False):
    """Topocentric angles on ICRF axes."""

    ra_deg: float
    dec_deg: float
    sigma_arcsec: float | None = None
    mag: float | None = None


class RawDetections(msgspec.Struct, frozen=True, omit_defaults=True):
    """What a site found in one image, at mid-exposure (UTC, ISO 8601). An observer in orbit gives its GCRF place.

    `time_sigma_s` is the time's random error, as from rounding. `last` says that the site pauses after this image.
    """

    site: str
    time: str
    detections: tuple[RawDetection, ...]
    time_sigma_s: Annotated[float, msgspec.Meta(ge=0, le=60)] = 0.0
    obs_x_km: float | None = None
    obs_y_km: float | None = None
    obs_z_km: float | None = None
    last: bool = False
    version: Literal[1] = 1

    def raw_images(self) -> list[RawImage]:
        observer = self.obs_x_km, self.obs_y_km, self.obs_z_km
        return [
            RawImage(self.time, one.ra_deg, one.dec_deg, one.sigma_arcsec, one.mag, None, None, *observer)
            for one in self.detections
        ]


class Held(msgspec.Struct, frozen=True):
    """The offset of a site's first image since its last pause, and the noise that it is formed with."""

    offset: int
    sigma_arcsec: float


class FormingProgress(msgspec.Struct, frozen=True):
    """Every detection before that offset has gone on, except those that the sites in `held` have not yet settled."""

    release: str
    offset: int
    held: dict[str, Held]
    version: Literal[1] = 1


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


def place_of(raw_topic: str, origin: Origin) -> tuple[str, int, int | str]:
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

    No search of a number below `answered_before` is still wanted. With `anew`, the pool is emptied first.
    """

    number: int
    answered_before: int
    notice: Notice
    anew: bool = False
    version: Literal[1] = 1


class Search(msgspec.Struct, frozen=True, gc=False):
    """Asks one linker to search for the tracklet that entered the pool with that notice.

    With the number 0 it asks instead for the `propagation` that a track's review will need.
    """

    number: int
    tracklet_id: str
    version: Literal[1] = 1
    propagation: Propagation | None = None


class Answer(msgspec.Struct, frozen=True, eq=False, gc=False):
    """A linker's proposal for the search of that number, and `trajectories` that save the catalogue time."""

    number: int
    linker: str
    proposal: Proposal
    version: Literal[1] = 1
    trajectories: tuple[Trajectory, ...] = ()


class Item(msgspec.Struct, frozen=True, eq=False, tag_field="type", gc=False):
    pass


class Started(Item, frozen=True, tag="started"):
    """A writer takes over. From here on, entries of earlier writers are void."""

    release: str


class Taken(Item, frozen=True, tag="taken"):
    """A message of the reduced topic, at that partition and offset. Without a tracklet it was refused.

    `letter` says why, if it was the catalogue that refused it. With `letter_id` it is that dead letter, whose site
    has become known; the partition is then -1.
    """

    partition: int
    offset: int
    origin: Origin
    tracklet: ReducedTracklet | None
    letter: DeadLetter | None = None
    letter_id: str | None = None


class Answered(Item, frozen=True, tag="answered"):
    """The message at that offset of the proposals topic; or the leader's own answer, when it had read that far."""

    offset: int
    number: int
    proposal: Proposal


class Given(Item, frozen=True, tag="given"):
    """A site, the settings, the space weather, or a part of the prior catalogue."""

    message: SiteGiven | SettingsGiven | KnownObjectsGiven | WeatherGiven


class Ordered(Item, frozen=True, tag="ordered"):
    """The message at that place of the corrections topic. Without a correction, the catalogue failed on it."""

    origin: Origin
    correction: Correction | None


class Restated(Item, frozen=True, tag="restated"):
    """Linkers are told the settings and calibrations again, so that a new one need not read expired messages.

    With `anew`, the catalogue was rebuilt under new ids, and only a snapshot leads past this entry.
    """

    anew: bool = False


class JournalEntry(msgspec.Struct, frozen=True, eq=False, gc=False):
    """One thing that the catalogue took. `number` counts from 1, and is 0 for `started`.

    `totals` are the counts of events and of notices after it, and `checksum` is the CRC-32 of its events: a replay
    that finds others has diverged. An entry has no totals if it stands in for an input that the catalogue failed on.
    """

    writer: str
    number: int
    item: Started | Taken | Answered | Given | Restated | Ordered
    totals: tuple[int, int] | None = None
    checksum: int | None = None
    version: Literal[1] = 1


class Progress(msgspec.Struct, frozen=True):
    """All that follows from the journal up to this entry, at this offset, has been committed to the other topics.

    `raw_offsets` are the last that were taken from each partition of the raw topic.
    """

    writer: str
    release: str
    number: int
    offset: int
    raw_offsets: dict[int, int]
    version: Literal[1] = 1


class TrackletTaken(msgspec.Struct, frozen=True, omit_defaults=True, gc=False):
    """A tracklet that the catalogue took, with the journal entry of that `number`; the same number again is the same
    again. Times are seconds of TT since J2000.0. `letter_id` names the dead letter that it had been at first.

    The new versions that one correction brings share its number, and `replacement` counts them from 1.
    """

    number: int
    tracklet: Tracklet
    site: Site | None
    letter_id: str | None = None
    replacement: int = 0
    version: Literal[1] = 1


class BriefTrack(TrackRecord, frozen=True, kw_only=True):
    """A track whose `tracklet_ids` are only the newest 64 of its `tracklet_count`. The assignments give the rest."""

    tracklet_count: int

    @classmethod
    def shortened(cls, track: TrackRecord) -> "BriefTrack":
        fields = msgspec.structs.asdict(track)
        fields["tracklet_ids"] = track.tracklet_ids[-RECENT_TRACKLETS:]
        return cls(**fields, tracklet_count=len(track.tracklet_ids))

    def completed(self, earlier_ids: list[str]) -> TrackRecord:
        fields = {name: getattr(self, name) for name in TrackRecord.__struct_fields__}
        fields["tracklet_ids"] = earlier_ids + self.tracklet_ids
        return TrackRecord(**fields)


class Covered(msgspec.Struct, frozen=True):
    """A snapshot needs nothing of that partition before that offset."""

    topic: str
    partition: int
    before: int


class SnapshotPart(msgspec.Struct, frozen=True, tag_field="type", tag="part"):
    """A zstd frame of a state in JSON. No part of that `snapshot` lies before the offset `start`."""

    snapshot: str
    start: int
    data: bytes
    version: Literal[1] = 1


class SnapshotEnd(msgspec.Struct, frozen=True, tag_field="type", tag="end"):
    """Makes a snapshot count. `sha256` is of its parts' data, and `number` of its last journal entry or notice."""

    snapshot: str
    start: int
    sha256: str
    release: str
    number: int
    covers: list[Covered]
    version: Literal[1] = 1
