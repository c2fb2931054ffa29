"""What is up there? The tracks as a list, and as points to draw."""

from typing import Any

import numpy as np

from stream_tracker.compiled import Indices
from stream_tracker.dashboard.answers.sites import known_site
from stream_tracker.dashboard.moment import Moment, utc
from stream_tracker.dashboard.picture import NO_ROW
from stream_tracker.dashboard.positions import REGIMES, azimuths_and_elevations_deg, sun_elevation_deg
from stream_tracker.dashboard.query import BadQueryError, Query

MAX_POINTS = 50_000

_RECORD_FIELDS = ("name", "number", "label", "probability", "epoch", "state")
_POINT_DECIMALS = {"semi_major_axis_km": 0, "eccentricity": 5, "inclination_deg": 3, "longitude_deg": 3}


def _matches(moment: Moment, rows: Indices, text: str) -> list[int]:
    """Tracks with the text in their id, name, number or label, and the one that holds a tracklet of that id."""
    picture, wanted = moment.picture, text.casefold()
    tracklet = picture.tracklets.rows.get(text)
    owner = NO_ROW if tracklet is None else moment.owners[tracklet].item()

    def words(track_id: str) -> str:
        record = picture.records.get(track_id)
        return f"{track_id}\n{record.name or ''}\n{record.number or ''}\n{record.label or ''}" if record else track_id

    return [row for row in rows.tolist() if row == owner or wanted in words(picture.tracks.ids[row]).casefold()]


def _chosen(moment: Moment, query: Query) -> Indices:
    picture = moment.picture
    tracks = picture.tracks
    wanted = moment.track_status != 0
    if status := query.choice("status", tracks.statuses[1:]):
        wanted &= moment.track_status == tracks.code[status]
    if regime := query.choice("regime", REGIMES):
        wanted &= tracks["regime"] == REGIMES.index(regime)
    if cluster_id := query.text("cluster_id"):
        wanted &= moment.track_clouds == cluster_id
    rows = np.flatnonzero(wanted)
    return np.array(_matches(moment, rows, text), dtype=int) if (text := query.text("q")) else rows


def _sorted(moment: Moment, rows: Indices, query: Query) -> Indices:
    """Ties go by id, and tracks without the value come last either way."""
    key, descending = query.order(("track_id", "name", "status", "regime", *moment.track_numbers))
    tracks = moment.picture.tracks
    rows = tracks.in_order_of_id(rows)
    if key == "track_id":
        return rows[::-1] if descending else rows
    if key == "name":
        names = [(name or "").casefold() for name in tracks["name"][rows]]
        ranks = {name: rank for rank, name in enumerate(sorted(set(names)))} | {"": np.nan}
        values = np.array([ranks[name] for name in names])
    else:
        regimes = np.where(tracks["regime"] == NO_ROW, np.nan, tracks["regime"])
        values = (moment.track_numbers | {"status": moment.track_status, "regime": regimes})[key][rows]
    return rows[np.argsort(-values if descending else values, kind="stable")]


def track_row(moment: Moment, row: int) -> dict[str, Any]:
    """A track that was merged or dissolved later in the run has no orbit, and so has nulls."""
    tracks = moment.picture.tracks
    track_id, regime = tracks.ids[row], tracks["regime"][row]
    record = moment.picture.records.get(track_id)
    return {
        "track_id": track_id,
        "status": tracks.statuses[moment.track_status[row]],
        "regime": None if regime == NO_ROW else REGIMES[regime],
        **{field: getattr(record, field, None) for field in _RECORD_FIELDS},
        **{name: column[row].item() for name, column in moment.track_numbers.items()},
        "cluster_id": moment.track_clouds[row],
        "last_seen": utc(moment.track_numbers["last_seen"][row]),
    }


def list_tracks(moment: Moment, query: Query) -> dict[str, Any]:
    head, page = query.page(_sorted(moment, _chosen(moment, query), query))
    return head | {"tracks": [track_row(moment, row) for row in page]}


def positions(moment: Moment, query: Query) -> dict[str, Any]:
    picture, site_name = moment.picture, query.text("site")
    tracks, rows = picture.tracks, _chosen(moment, query)
    head, rows = query.page(rows[tracks["regime"][rows] != NO_ROW], MAX_POINTS)
    where = moment.positions_km[rows]
    columns = {
        "track_id": [tracks.ids[row] for row in rows.tolist()],
        "name": tracks["name"][rows],
        "status": np.array(tracks.statuses, dtype=object)[moment.track_status[rows]],
        "cluster_id": moment.track_clouds[rows],
        "regime": np.array(REGIMES, dtype=object)[tracks["regime"][rows]],
        **{name: moment.track_numbers[name][rows].round(decimals) for name, decimals in _POINT_DECIMALS.items()},
        **dict(zip(("x_km", "y_km", "z_km"), where.round().T, strict=True)),
    }
    if site_name:
        site = known_site(moment, site_name)
        if site.in_orbit:
            raise BadQueryError(f"site {site_name!r} is in orbit, and has no horizon")
        sky = np.round(azimuths_and_elevations_deg(where, site, moment.time), 3) if len(rows) else np.empty((2, 0))
        columns["azimuth_deg"], columns["elevation_deg"] = sky
        head["sun_elevation_deg"] = sun_elevation_deg(site, moment.time) if len(rows) else None
    if wanted := query.text("columns"):
        if unknown := set(wanted.split(",")) - set(columns):
            raise BadQueryError(f"columns has {min(unknown)[:40]!r}, and must be among {', '.join(columns)}")
        columns = {name: columns[name] for name in ("track_id", *wanted.split(","))}
    return head | {"time": utc(moment.time), "columns": columns}
