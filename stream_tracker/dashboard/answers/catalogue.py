"""What is up there? The tracks as a list, and as points to draw.

A `regime` is `leo` (apogee below 2,000 km), `heo` (eccentricity above 0.25, or semi-major axis above 47,000 km), `geo`
(semi-major axis above 37,000 km) or `meo`. Only `geo` tracks have a `longitude_deg`.
"""

from typing import Any

import numpy as np

from stream_tracker.compiled import Indices
from stream_tracker.dashboard.answers.sites import known_site
from stream_tracker.dashboard.positions import REGIMES, azimuths_and_elevations_deg, sun_elevation_deg
from stream_tracker.dashboard.query import BadQueryError, Query
from stream_tracker.dashboard.snapshot import Snapshot, utc
from stream_tracker.dashboard.view_model import NO_ROW

MAX_POINTS = 50_000

_RECORD_FIELDS = ("name", "name_provisional", "number", "designator", "label", "probability", "epoch", "state")
_POINT_DECIMALS = {"semi_major_axis_km": 0, "eccentricity": 5, "inclination_deg": 3, "longitude_deg": 3}


def _matches(snapshot: Snapshot, rows: Indices, text: str) -> list[int]:
    """Tracks with the text in their id or any of their names, and the one that holds a tracklet of that id."""
    view_model, wanted = snapshot.view_model, text.casefold()
    tracklet = view_model.tracklets.rows.get(text)
    owner = NO_ROW if tracklet is None else snapshot.owners[tracklet].item()

    def words(track_id: str) -> str:
        record = view_model.records.get(track_id)
        names = (record.name, record.number, record.designator, record.label) if record else ()
        return "\n".join(str(each) for each in (track_id, *names) if each)

    return [row for row in rows.tolist() if row == owner or wanted in words(view_model.tracks.ids[row]).casefold()]


def _chosen(snapshot: Snapshot, query: Query) -> Indices:
    view_model = snapshot.view_model
    tracks = view_model.tracks
    wanted = snapshot.track_status != 0
    if status := query.choice("status", tracks.statuses[1:]):
        wanted &= snapshot.track_status == tracks.code[status]
    if regime := query.choice("regime", REGIMES):
        wanted &= tracks["regime"] == REGIMES.index(regime)
    if cluster_id := query.text("cluster_id"):
        wanted &= snapshot.track_clouds == cluster_id
    rows = np.flatnonzero(wanted)
    return np.array(_matches(snapshot, rows, text), dtype=int) if (text := query.text("q")) else rows


def _sorted(snapshot: Snapshot, rows: Indices, query: Query) -> Indices:
    """Ties go by id, and tracks without the value come last either way."""
    key, descending = query.order(("track_id", "name", "status", "regime", *snapshot.track_numbers))
    tracks = snapshot.view_model.tracks
    rows = tracks.in_order_of_id(rows)
    if key == "track_id":
        return rows[::-1] if descending else rows
    if key == "name":
        names = [(name or "").casefold() for name in tracks["name"][rows]]
        ranks = {name: rank for rank, name in enumerate(sorted(set(names)))} | {"": np.nan}
        values = np.array([ranks[name] for name in names])
    else:
        regimes = np.where(tracks["regime"] == NO_ROW, np.nan, tracks["regime"])
        values = (snapshot.track_numbers | {"status": snapshot.track_status, "regime": regimes})[key][rows]
    return rows[np.argsort(-values if descending else values, kind="stable")]


def track_row(snapshot: Snapshot, row: int) -> dict[str, Any]:
    """A track that was merged or dissolved later in the run has no orbit, and so has nulls."""
    tracks = snapshot.view_model.tracks
    track_id, regime = tracks.ids[row], tracks["regime"][row]
    record = snapshot.view_model.records.get(track_id)
    return {
        "track_id": track_id,
        "status": tracks.statuses[snapshot.track_status[row]],
        "regime": None if regime == NO_ROW else REGIMES[regime],
        **{name: column[row].item() for name, column in snapshot.track_numbers.items()},
        **{field: getattr(record, field, None) for field in _RECORD_FIELDS},
        "cluster_id": snapshot.track_clouds[row],
        "last_seen": utc(snapshot.track_numbers["last_seen"][row]),
    }


def list_tracks(snapshot: Snapshot, query: Query) -> dict[str, Any]:
    head, page = query.page(_sorted(snapshot, _chosen(snapshot, query), query))
    return head | {"tracks": [track_row(snapshot, row) for row in page]}


def positions(snapshot: Snapshot, query: Query) -> dict[str, Any]:
    view_model, site_name = snapshot.view_model, query.text("site")
    tracks, rows = view_model.tracks, _chosen(snapshot, query)
    head, rows = query.page(rows[tracks["regime"][rows] != NO_ROW], MAX_POINTS)
    where = snapshot.positions_km[rows]
    columns = {
        "track_id": [tracks.ids[row] for row in rows.tolist()],
        "name": tracks["name"][rows],
        "status": np.array(tracks.statuses, dtype=object)[snapshot.track_status[rows]],
        "cluster_id": snapshot.track_clouds[rows],
        "regime": np.array(REGIMES, dtype=object)[tracks["regime"][rows]],
        **{name: snapshot.track_numbers[name][rows].round(decimals) for name, decimals in _POINT_DECIMALS.items()},
        **dict(zip(("x_km", "y_km", "z_km"), where.round().T, strict=True)),
    }
    if site_name:
        site = known_site(snapshot, site_name)
        if site.in_orbit:
            raise BadQueryError(f"site {site_name!r} is in orbit, and has no horizon")
        sky = np.round(azimuths_and_elevations_deg(where, site, snapshot.time), 3) if len(rows) else np.empty((2, 0))
        columns["azimuth_deg"], columns["elevation_deg"] = sky
        head["sun_elevation_deg"] = sun_elevation_deg(site, snapshot.time) if len(rows) else None
    if wanted := query.text("columns"):
        if unknown := set(wanted.split(",")) - set(columns):
            raise BadQueryError(f"columns has {min(unknown)[:40]!r}, and must be among {', '.join(columns)}")
        columns = {name: columns[name] for name in ("track_id", *wanted.split(","))}
    return head | {"time": utc(snapshot.time), "columns": columns}
