"""`Snapshot`: the view model as it stood at one time.

Statuses, counts, alerts and site findings are those of that time. Orbits, residuals, noise and a cloud's fragments are
the final estimates. A track that was later merged or dissolved has no orbit. Rejected records have no time, and always
show.
"""

import math
from bisect import bisect_right
from functools import cached_property
from operator import attrgetter
from typing import Any

import msgspec
import numpy as np
from numpy.typing import NDArray

from stream_tracker.astro.time import format_utc, parse_utc
from stream_tracker.compiled import Array, Indices
from stream_tracker.dashboard.positions import REGIMES, longitudes_deg, positions_gcrf_km
from stream_tracker.dashboard.status_history import Codes, StatusHistory
from stream_tracker.dashboard.view_model import NO_ROW, Logged, ViewModel
from stream_tracker.messages.records import ClusterRecord

_AS_RECORDED = (
    "semi_major_axis_km",
    "eccentricity",
    "inclination_deg",
    "area_to_mass_m2_kg",
    "position_sigma_km",
    "number",
    "residual_rms_arcsec",
)


def utc(time: float) -> str | None:
    return format_utc(float(time), 3) if math.isfinite(time) else None


class Snapshot:
    """Valid until the view model changes. Statuses and counts are those of the time; orbits are the newest."""

    def __init__(
        self, view_model: ViewModel, time: float | None = None, idle_s: float = 0.0, backlog: int | None = None
    ) -> None:
        """Live, `idle_s` is the wall time since the last event, and `backlog` what the service has yet to take."""
        self.view_model = view_model
        self.is_present = time is None or time >= view_model.end
        self.time = view_model.end if time is None or self.is_present else time
        self.idle_s, self.backlog = (idle_s, backlog) if self.is_present else (0.0, None)
        self.kept: dict[str, Any] = {}  # results that several answers share

    def _status(self, status_history: StatusHistory) -> Codes:
        return status_history["status"] if self.is_present else status_history.status_at(self.time)

    @cached_property
    def track_status(self) -> Codes:
        return self._status(self.view_model.tracks)

    @cached_property
    def tracklet_status(self) -> Codes:
        return self._status(self.view_model.tracklets)

    def tracklets_with(self, *statuses: str) -> NDArray[np.bool_]:
        return np.isin(self.tracklet_status, [self.view_model.tracklets.code[status] for status in statuses])

    @cached_property
    def owners(self) -> Indices:
        """The row of each tracklet's track, once that track exists and holds it."""
        final = self.view_model.tracklets["track"]
        exists = np.append(self.track_status != 0, False)[final]
        return np.where(self.tracklets_with("confirmed", "tentative") & exists, final, NO_ROW)

    def so_far(self, log: list[Logged]) -> list[Logged]:
        return log if self.is_present else log[: bisect_right(log, self.time, key=attrgetter("time"))]

    def events(self, kind: str) -> list[Any]:
        return [logged.event for logged in self.so_far(self.view_model.events_by_type.get(kind, []))]

    @cached_property
    def clouds(self) -> dict[str, ClusterRecord]:
        """The clouds that had been detected, with their history and counts up to the time."""
        if self.is_present:
            return self.view_model.clouds
        clouds = {}
        for cluster_id, cloud in self.view_model.clouds.items():
            if parse_utc(cloud.detected_at) <= self.time:
                history = [size for size in cloud.history if parse_utc(size.epoch) <= self.time] or cloud.history[:1]
                newest = history[-1] if history else cloud
                counts = {"estimated_count": newest.estimated_count, "catalogued_count": newest.catalogued_count}
                clouds[cluster_id] = msgspec.structs.replace(cloud, history=history, **counts)
        return clouds

    @cached_property
    def track_clouds(self) -> NDArray[Any]:
        """The id of each track's cloud, once that has been detected."""
        ids = self.view_model.tracks["cluster_id"]
        known = np.zeros(len(ids), dtype=bool)
        for cluster_id in self.clouds:
            known |= ids == cluster_id
        return np.where(known, ids, np.array(None))

    @cached_property
    def positions_km(self) -> Array:
        """NaN for a track without an orbit."""
        tracks = self.view_model.tracks
        positions = np.full((len(tracks.ids), 3), np.nan)
        if (known := np.isfinite(tracks["epoch"])).any():
            positions[known] = positions_gcrf_km(tracks["mean_orbit"][known], tracks["epoch"][known], self.time)
        return positions

    @cached_property
    def track_numbers(self) -> dict[str, Array]:
        """A column for each number that the catalogue shows; NaN where there is none."""
        tracks, tracklets = self.view_model.tracks, self.view_model.tracklets
        held = self.owners != NO_ROW
        last_seen = np.full(len(tracks.ids), np.nan)
        np.fmax.at(last_seen, self.owners[held], tracklets["time"][held])
        counts = np.bincount(self.owners[held], minlength=len(tracks.ids))
        if self.is_present:
            last_seen, counts = np.fmax(last_seen, tracks["epoch"]), tracks["tracklet_count"]
        longitudes = longitudes_deg(self.positions_km, self.time) if self.view_model.records else np.nan
        return {
            **{name: tracks[name] for name in _AS_RECORDED},
            "longitude_deg": np.where(tracks["regime"] == REGIMES.index("geo"), longitudes, np.nan),
            "tracklet_count": counts,
            "last_seen": last_seen,
        }
