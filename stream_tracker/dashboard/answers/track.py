"""What about this track? Its elements and uncertainty, where to point, and its files."""

import math
from collections.abc import Callable
from typing import Any

import msgspec
import numpy as np

from stream_tracker.astro.constants import EARTH_RADIUS, TWO_PI
from stream_tracker.astro.elements import AREA_TO_MASS, ECCENTRICITY_X, MEAN_MOTION, TILT_X
from stream_tracker.astro.local_frame import local_axes
from stream_tracker.astro.orbit import Orbit
from stream_tracker.astro.time import time_from_utc, utc_from_time
from stream_tracker.dashboard.answers.catalogue import track_row
from stream_tracker.dashboard.positions import drift_deg_day
from stream_tracker.dashboard.query import CannotError, NotFoundError, Query
from stream_tracker.dashboard.snapshot import Snapshot
from stream_tracker.messages.records import TrackRecord
from stream_tracker.planning.pointings import next_passes


def _sigma_of_length(orbit: Orbit, first: int) -> float:
    """Of the length of the vector that two neighbouring elements make."""
    pair = slice(first, first + 2)
    bearing = math.atan2(orbit.mean[first + 1], orbit.mean[first])
    along = np.array([math.cos(bearing), math.sin(bearing)])
    return math.sqrt(max(along @ orbit.covariance[pair, pair] @ along, 0.0))


def _sigmas(record: TrackRecord) -> dict[str, float]:
    orbit, axes = record.orbit, local_axes(np.array(record.state))
    radial, along, across = np.sqrt(np.diag(axes @ np.array(record.covariance)[:3, :3] @ axes.T).clip(0)).tolist()
    sigmas = np.sqrt(np.diag(orbit.covariance).clip(0))
    inclination_per_tilt = 1 + math.cos(orbit.keplerian.inclination_rad)
    return {
        "radial_km": radial,
        "along_track_km": along,
        "cross_track_km": across,
        "semi_major_axis_km": 2 / 3 * record.semi_major_axis_km * sigmas[MEAN_MOTION] / orbit.mean[MEAN_MOTION],
        "eccentricity": _sigma_of_length(orbit, ECCENTRICITY_X),
        "inclination_deg": math.degrees(inclination_per_tilt * _sigma_of_length(orbit, TILT_X)),
        "area_to_mass_m2_kg": sigmas[AREA_TO_MASS],
    }


def one_track(snapshot: Snapshot, query: Query, track_id: str) -> dict[str, Any]:
    """A track that no longer stands is still answered, so that old links lead somewhere."""
    view_model = snapshot.view_model
    record, log = view_model.records.get(track_id), view_model.events_by_track.get(track_id, [])
    if record is None and not log:
        raise NotFoundError(f"There is no track {track_id!r}.")
    row = view_model.tracks.rows.get(track_id)
    if row is None or snapshot.track_status[row] == 0:
        for event in (logged.event for logged in snapshot.so_far(log)):
            if event.type in ("track_merged", "track_dissolved") and event.track_id == track_id:
                status = event.type.removeprefix("track_")
                return {"track_id": track_id, "status": status, "survivor_id": getattr(event, "survivor_id", None)}
        raise NotFoundError(f"Track {track_id!r} did not exist at this time.")
    if record is None:
        return track_row(snapshot, row)
    orbit = record.orbit
    axis, eccentricity, inclination, node, argument, anomaly = orbit.keplerian
    summary = track_row(snapshot, row)
    return (
        msgspec.structs.asdict(record)
        | summary
        | {
            "semi_major_axis_km": axis,
            "eccentricity": eccentricity,
            "inclination_deg": math.degrees(inclination),
            "area_to_mass_m2_kg": orbit.area_to_mass_m2_kg,
            "node_deg": math.degrees(node),
            "argument_of_perigee_deg": math.degrees(argument),
            "mean_anomaly_deg": math.degrees(anomaly),
            "period_min": TWO_PI / orbit.mean[MEAN_MOTION] / 60,
            "perigee_height_km": axis * (1 - eccentricity) - EARTH_RADIUS,
            "apogee_height_km": axis * (1 + eccentricity) - EARTH_RADIUS,
            "drift_deg_day": drift_deg_day(view_model.tracks["mean_orbit"][row])
            if summary["regime"] == "geo"
            else None,
            "sigma": _sigmas(record),
        }
    )


def catalogued(snapshot: Snapshot, track_id: str) -> TrackRecord:
    if track_id not in snapshot.view_model.records:
        raise NotFoundError(f"There is no track {track_id!r} in the catalogue.")
    return snapshot.view_model.records[track_id]


def pointings(snapshot: Snapshot, query: Query, track_id: str) -> Callable[[], Any]:
    record, sites = catalogued(snapshot, track_id), list(snapshot.view_model.sites.values())
    if record.status == "broken_up" and snapshot.is_present:
        raise CannotError(f"Track {track_id!r} has broken up. Follow its cloud instead.")
    # On whole minutes, as the page writes them: in a few dropped seconds a satellite leaves a narrow field.
    day, seconds = utc_from_time(snapshot.time + snapshot.idle_s)
    start = time_from_utc(day, 60.0 * math.ceil(seconds / 60))
    return lambda: {"passes": next_passes(record, sites, start)}
