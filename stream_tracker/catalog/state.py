"""Everything the catalogue knows, as plain data. A new field needs a default, so that old checkpoints still open."""

from typing import Literal

import msgspec

from stream_tracker.astro.forces.dynamics import SpaceWeather
from stream_tracker.astro.orbit import Orbit
from stream_tracker.astro.time import EARLIEST_TIME
from stream_tracker.catalog.history import PackedIds
from stream_tracker.compiled import Array
from stream_tracker.messages.events import BiasCause
from stream_tracker.messages.exchange import Hypothesis, KnownObject
from stream_tracker.messages.records import SiteRecord, TrackStatus
from stream_tracker.messages.settings import Settings
from stream_tracker.observations.tracklet import ReducedTracklet


def track_id(number: int) -> str:
    return f"T{number:06}"


class LastBurn(msgspec.Struct, frozen=True, eq=False):
    """What it takes to withdraw a burn, for as long as the track's prior orbit rests on it."""

    before: Orbit
    log_chance: float
    window: tuple[str, str]


class Track(msgspec.Struct, omit_defaults=True, eq=False):
    """A confirmed track. Its orbit stands at its newest member, and is the fit to `prior_orbit` and `members`."""

    number: int
    orbit: Orbit
    members: list[str] = []  # in order of time; these may still be given back
    settled: PackedIds = msgspec.field(default_factory=PackedIds, name="packed_ids")  # final, and no longer in the fit
    unpacked: list[str] = msgspec.field(default=[], name="settled")  # the same, as the first release stored them
    prior_orbit: Orbit | None = msgspec.field(default=None, name="anchor")  # from before a burn, an entry or a cloud
    status: TrackStatus = "confirmed"
    provisional: bool = False  # it rests on a catalogue entry alone, so its members stay in the pool
    naming_log_odds: float = 1e3  # of its entry at first sight, as `prior_catalog.Match` has them
    waiting: bool = False  # an open tracklet may be its own, so it is reviewed when it next grows
    reviewed_size: int = 0
    entry: int | None = None  # its place among the known objects
    name: str | None = None
    catalogue_number: int | None = None
    given_name: str | None = None  # an operator's, which wins over the prior's
    barred: list[str] = []  # the tracklets that an operator detached from it
    pinned: list[str] = []  # those that an operator's merge brought together; they never leave it
    label: str | None = None
    cluster_id: str | None = None
    manoeuvres: list[tuple[str, str]] = []
    last_burn: LastBurn | None = None
    along_burns: list[tuple[tuple[str, str], float]] = []  # the latest, in m/s: they may prove to be thrust
    thrust: Literal["steady", "intermittent"] | None = None  # as last announced
    innovation: tuple[float, float] = (0.0, 0.0)  # fading sums of its predictions' chi-square and freedom

    def __post_init__(self) -> None:
        for tracklet_id in self.unpacked:
            self.settled.append(tracklet_id)
        self.unpacked.clear()

    @property
    def track_id(self) -> str:
        return track_id(self.number)

    @property
    def size(self) -> int:
        return len(self.members) + self.settled.count


class TrackletAssignment(msgspec.Struct, array_like=True, gc=False):
    """Where a remembered tracklet stands. Track numbers count from 1."""

    track: int = 0
    gain: float = 0.0  # the log likelihood ratio that it adds to its track
    residual_rad: tuple[float, float] = (0.0, 0.0)
    pooled: bool = False
    searches: int = 0
    tentative: int = 0  # the tentative track that it is in
    likely: int = 0  # the confirmed track that it probably belongs to, while that is open
    cluster_id: str | None = None


class Innovation(msgspec.Struct, frozen=True, eq=False, array_like=True, gc=False):
    """A tracklet against the prediction of a track. One that fits it has no `gram`.

    That holds the normal equations in the site's east and north offset and clock, bordered by the residual.
    """

    tracklet_id: str
    track: int
    epoch: float
    gram: Array | None = None
    freedom: int = 0


class SiteState(msgspec.Struct):
    record: SiteRecord
    scatter: float = 0.0
    scatter_freedom: float = 0.0
    suspected: bool = False  # the last calibration would have blamed it, but not beyond doubt
    recent: list[Innovation] = []
    misfits: int = 0  # since the last calibration; they bring the next one forward
    checked_night: float = EARLIEST_TIME  # the start of the last in which a manoeuvre had to wait for one
    lasting: BiasCause | None = None  # the record's cause may be that of a passing fault

    @property
    def lasting_cause(self) -> BiasCause:
        return self.lasting or self.record.cause


class Clock(msgspec.Struct):
    recent: list[float] = []  # epochs of the last few tracklets
    now: float | None = None
    shown: float = 0.0  # the time of the events being made
    swept_at: float | None = None
    calibrated_at: float | None = None
    leaps: dict[str, float] = {}  # for each site that is far ahead of `now`, the first such epoch


class CatalogState(msgspec.Struct):
    settings: Settings = Settings()
    clock: Clock = msgspec.field(default_factory=Clock)
    sites: dict[str, SiteState] = {}
    tracks: dict[int, Track] = {}
    tentatives: dict[int, Hypothesis] = {}
    assignments: dict[str, TrackletAssignment] = msgspec.field(default={}, name="holdings")
    tracklets: list[ReducedTracklet] = []  # filled in only while the state is stored
    digests: dict[str, int] = {}  # of the remembered tracklets, to tell repeats
    forgotten: dict[int, bytearray] = {}  # the same for all others, as `history` packs them
    is_edited: bool = False  # until an operator has decided something, no fit needs to ask
    tracks_set_aside: int = 0  # while an edit works on a part of a large catalogue, the count of the others
    retracted: dict[str, None] = {}
    barred: dict[str, list[str]] = {}  # for a tracklet without a track, those detached from the one that it was in
    known: list[KnownObject] = []
    known_evaluated_at: float | None = None
    listed: tuple[float, float] = (0.0, 0.0)  # fading counts of tracklets of known objects, and of others
    names_judged_at: float | None = None  # the log odds of those counts
    stale: list[int] = []  # tracks to re-fit when there is time
    is_large: bool = False  # it has reached `LARGE_SKY` at some time
    observed: int = 0  # tracklets taken
    scheduled: dict[int, int] = {}  # tracks whose routine review waits for its trajectory, and until which of those
    weather: SpaceWeather = SpaceWeather()
    field_degree: int = 0  # of gravity, once the low tracks have shown it
    field_log_odds: dict[int, float] = {}  # until then, what each says for the truncated field
    last_track: int = 0
    last_event: int = 0
    linked: int = 0  # how often a tracklet joined a track
    linked_at_calibration: int = 0
