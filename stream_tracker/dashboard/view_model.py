"""`ViewModel`: all that the dashboard knows, filled alike from an output folder or from the topics.

It lists the newest 100,000 rejected records, and counts them all, under at most 1,000 causes.
"""

import math
import re
from collections import defaultdict, deque
from collections.abc import Callable
from typing import Any, get_args

import msgspec
import numpy as np

from stream_tracker.astro.elements import ORBIT_SIZE
from stream_tracker.astro.time import parse_utc
from stream_tracker.dashboard.positions import REGIMES, mean_orbit, regime
from stream_tracker.dashboard.status_history import ABSENT, StatusHistory
from stream_tracker.messages import events
from stream_tracker.messages.records import Assignment, ClusterRecord, SiteRecord, TrackRecord, TrackStatus
from stream_tracker.messages.settings import Settings
from stream_tracker.observations.tracklet import Tracklet
from stream_tracker.planning.names import shown_name

NO_ROW = -1
MAX_REJECTED = 100_000
MAX_CAUSES = 1000
TRACKLET_STATUSES = ("confirmed", "tentative", "uncorrelated", "cluster")

_RECORD_LENGTH = 200
_VALUES = re.compile(r"(?<!\w)'[^']*'|\"[^\"]*\"|[-+]?\d[\d.]*")
_NO_ORBIT = {
    "mean_orbit": np.full(ORBIT_SIZE, np.nan),
    "semi_major_axis_km": np.nan,
    "eccentricity": np.nan,
    "inclination_deg": np.nan,
    "epoch": np.nan,
    "regime": NO_ROW,
    "area_to_mass_m2_kg": np.nan,
    "position_sigma_km": np.nan,
    "number": np.nan,
    "residual_rms_arcsec": np.nan,
    "tracklet_count": 0,
    "name": None,
    "cluster_id": None,
}
_UNSEEN = {"site": NO_ROW, "track": NO_ROW, "time": np.nan, "arrived": np.inf, "residual": np.full(2, np.nan)}


class Logged(msgspec.Struct, frozen=True, gc=False):
    time: float
    event: Any


class Refused(msgspec.Struct, frozen=True, gc=False):
    """A rejected record, cut to a length that a table can show."""

    source: str
    line: int | None
    reason: str
    record: str


class ViewModel:
    """Records and events may come in any order between them, and more than once."""

    def __init__(self) -> None:
        self.settings = Settings()
        self.sites: dict[str, SiteRecord] = {}
        self.records: dict[str, TrackRecord] = {}
        self.assignments: dict[str, Assignment] = {}
        self.observations: dict[str, Tracklet] = {}
        self.find_tracklet: Callable[[str], Tracklet | None] = self.observations.get
        self.clouds: dict[str, ClusterRecord] = {}
        self.rejected: deque[Refused] = deque(maxlen=MAX_REJECTED)
        self.rejected_by_cause: dict[str, tuple[int, str]] = {}  # how many, and the newest reason
        self.events: list[Logged] = []
        self.events_by_type: dict[str, list[Logged]] = defaultdict(list)
        self.events_by_track: dict[str, list[Logged]] = defaultdict(list)
        self.site_numbers: dict[str, int] = {}
        self.start, self.end = math.inf, -math.inf
        self.first_assigned, self.last_assigned = math.inf, -math.inf  # the times of the assignments' tracklets
        self.tracks = StatusHistory(get_args(TrackStatus), _NO_ORBIT)
        self.tracklets = StatusHistory(TRACKLET_STATUSES, _UNSEEN)
        self._tentative_members: dict[str, set[str]] = {}
        self._tentative_owner: dict[str, str] = {}
        self._clock = self._forgotten_before = -math.inf

    @property
    def empty(self) -> bool:
        return self.end < self.start and not self.rejected

    def since(self, time: float) -> "ViewModel":
        """A picture without the tracklets and events from before a time. It takes no such tracklet later either."""
        recent = ViewModel()
        recent.settings, recent.sites, recent.clouds = self.settings, self.sites, self.clouds
        recent.rejected, recent.rejected_by_cause = self.rejected, self.rejected_by_cause
        recent._forgotten_before = max(time, self._forgotten_before)
        for logged in self.events:
            if logged.time >= time:
                recent.put_event(logged.event)
        for record in self.records.values():
            recent.put_track(record)
        for name, assignment in self.assignments.items():
            if self.tracklets["time"][self.tracklets.rows[name]] >= time:
                recent.put_assignment(assignment)
        for tracklet in self.observations.values():
            recent.put_tracklet(tracklet)
        return recent

    def put_site(self, record: SiteRecord) -> None:
        self.sites[record.site.name] = record

    def put_track(self, record: TrackRecord) -> None:
        epoch, covariance = parse_utc(record.epoch), record.covariance
        self.tracks.set(
            self.tracks.row(record.track_id),
            mean_orbit=mean_orbit(record.orbit_vector, epoch),
            semi_major_axis_km=record.semi_major_axis_km,
            eccentricity=record.eccentricity,
            inclination_deg=record.inclination_deg,
            status=self.tracks.code[record.status],
            epoch=epoch,
            regime=REGIMES.index(regime(record.semi_major_axis_km, record.eccentricity)),
            area_to_mass_m2_kg=record.area_to_mass_m2_kg,
            name=shown_name(record),
            number=math.nan if record.number is None else record.number,
            residual_rms_arcsec=math.nan if record.residual_rms_arcsec is None else record.residual_rms_arcsec,
            cluster_id=record.cluster_id,
            tracklet_count=getattr(record, "tracklet_count", len(record.tracklet_ids)),
            position_sigma_km=math.sqrt(max(covariance[0][0] + covariance[1][1] + covariance[2][2], 0.0)),
        )
        self.records[record.track_id] = record
        if not self.events:
            self.start, self.end = min(self.start, epoch), max(self.end, epoch)

    def remove_track(self, track_id: str) -> None:
        if self.records.pop(track_id, None):
            self.tracks.set(self.tracks.row(track_id), status=ABSENT, **_NO_ORBIT)

    def put_assignment(self, assignment: Assignment) -> None:
        """Repeats and rejections are counted from their events and records, and never displace a tracklet."""
        if assignment.status == "retracted" and assignment.tracklet_id in self.assignments:
            del self.assignments[assignment.tracklet_id]
            self.tracklets.set(self.tracklets.row(assignment.tracklet_id), status=ABSENT, site=NO_ROW, track=NO_ROW)
        if assignment.status not in TRACKLET_STATUSES:
            return
        time = parse_utc(assignment.time) if assignment.time else math.nan
        if time < self._forgotten_before:
            return
        self.assignments[assignment.tracklet_id] = assignment
        self.first_assigned, self.last_assigned = min(self.first_assigned, time), max(self.last_assigned, time)
        self.tracklets.set(
            self.tracklets.row(assignment.tracklet_id),
            status=self.tracklets.code[assignment.status],
            site=self.site_numbers.setdefault(assignment.site or "", len(self.site_numbers)),
            track=NO_ROW if assignment.track_id is None else self.tracks.row(assignment.track_id),
            time=time,
            settled=max(-math.inf, time, self._detection_time(assignment.cluster_id)),
            residual=(assignment.residual_east_arcsec, assignment.residual_north_arcsec),
        )

    def _detection_time(self, cluster_id: str | None) -> float:
        return parse_utc(self.clouds[cluster_id].detected_at) if cluster_id in self.clouds else -math.inf

    def put_tracklet(self, tracklet: Tracklet, replaces: bool = False) -> None:
        if replaces:
            self.observations.pop(tracklet.tracklet_id, None)
        if tracklet.images[-1].time >= self._forgotten_before:
            self.observations.setdefault(tracklet.tracklet_id, tracklet)

    def put_cloud(self, record: ClusterRecord) -> None:
        self.clouds[record.cluster_id] = record

    def put_rejected(self, source: str, line: int | None, reason: str, record: Any) -> None:
        """Reasons that differ only in their values are one cause."""
        text = record if isinstance(record, str) else msgspec.json.encode(record).decode()
        shown = text if len(text) <= _RECORD_LENGTH else text[:_RECORD_LENGTH] + "…"
        self.rejected.append(Refused(source, line, reason, shown))
        cause = _VALUES.sub("", reason)
        if cause not in self.rejected_by_cause and len(self.rejected_by_cause) >= MAX_CAUSES:
            cause = ""  # a sender's own words would make causes without end
        self.rejected_by_cause[cause] = self.rejected_by_cause.get(cause, (0, ""))[0] + 1, reason

    def put_event(self, event: events.AnyEvent) -> None:
        if self.events and event.event_id <= self.events[-1].event.event_id:
            return
        time = self.end = self._clock = max(self._clock, parse_utc(event.time))
        if not self.events:
            self.start = time
        logged = Logged(time, event)
        self.events.append(logged)
        self.events_by_type[event.type].append(logged)
        for field in ("track_id", "survivor_id", "parent_track_id", "given_back_by"):
            if track_id := getattr(event, field, None):
                self.events_by_track[track_id].append(logged)
        self._follow(event, time)

    def _follow(self, event: events.AnyEvent, time: float) -> None:
        """Log the changes of status that an event tells of."""
        match event:
            case events.TrackUpdated():
                self._log_tracklet(event.tracklet_id, time, "confirmed")
            case events.TrackletUncorrelated():
                self._log_tracklet(event.tracklet_id, time, "uncorrelated")
            case events.TrackletRetracted():
                self._log_tracklet(event.tracklet_id, time, "absent")
            case events.TrackTentative():
                self._log_track(event.track_id, time, "tentative", event.tracklet_ids)
            case events.TrackConfirmed():
                self._log_track(event.track_id, time, "confirmed", event.tracklet_ids)
            case events.TrackFound():
                self._log_track(event.track_id, time, "confirmed")
            case events.TrackLost():
                self._log_track(event.track_id, time, "lost")
            case events.TrackMerged() | events.TrackDissolved():
                self._log_track(event.track_id, time, "absent")
            case events.BreakupDetected(parent_track_id=str(parent)):
                self.tracks.set(self.tracks.row(parent), settled=time)

    def _log_track(self, track_id: str, time: float, status: str, members: tuple[str, ...] = ()) -> None:
        self.tracks.log(self.tracks.row(track_id), time, status)
        for tracklet_id in self._tentative_members.pop(track_id, set()).difference(members):
            if self._tentative_owner.get(tracklet_id) == track_id:
                self._log_tracklet(tracklet_id, time, "uncorrelated")
        for tracklet_id in members:
            self._log_tracklet(tracklet_id, time, status)
        if status == "tentative":
            self._tentative_members[track_id] = set(members)
            self._tentative_owner.update(dict.fromkeys(members, track_id))

    def _log_tracklet(self, tracklet_id: str, time: float, status: str) -> None:
        row = self.tracklets.row(tracklet_id)
        self._tentative_owner.pop(tracklet_id, None)
        self.tracklets.set(row, arrived=min(time, self.tracklets["arrived"][row]))
        self.tracklets.log(row, time, status)
