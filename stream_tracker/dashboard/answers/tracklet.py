"""What about this tracklet? Its images, its admissible region, and what it may belong with."""

from collections.abc import Callable
from typing import Any

import msgspec
import numpy as np

from stream_tracker.admissible_regions.admissible import admissible_region
from stream_tracker.astro.constants import ARCSEC, DAY
from stream_tracker.dashboard.candidates import candidate_links, nearest_tracks
from stream_tracker.dashboard.outline import region_outline
from stream_tracker.dashboard.query import CannotError, NotFoundError, Query
from stream_tracker.dashboard.snapshot import Snapshot
from stream_tracker.dashboard.view_model import NO_ROW, TRACKLET_STATUSES
from stream_tracker.messages.raw import RawImage
from stream_tracker.observations.intake import reduce_tracklet
from stream_tracker.observations.site import Site
from stream_tracker.observations.tracklet import ReducedTracklet, Tracklet, UnusableTrackletError
from stream_tracker.planning.explain.partners import MAX_POOL, UNCONFIRMED

_COMPONENT_FIELDS = ("weight", "range_km", "range_rate_km_s", "sigma_range_km", "sigma_range_rate_km_s", "correlation")


def _tracklet_row(snapshot: Snapshot, row: int) -> dict[str, Any]:
    view_model = snapshot.view_model
    fields = msgspec.structs.asdict(view_model.assignments[view_model.tracklets.ids[row]])
    fields["status"] = view_model.tracklets.statuses[snapshot.tracklet_status[row]]
    if snapshot.owners[row] == NO_ROW:
        fields |= dict.fromkeys(("track_id", "residual_east_arcsec", "residual_north_arcsec"))
    if fields["cluster_id"] not in snapshot.clouds:
        fields["cluster_id"] = None
    return fields


def list_tracklets(snapshot: Snapshot, query: Query) -> dict[str, Any]:
    """The newest first."""
    view_model, status_history = snapshot.view_model, snapshot.view_model.tracklets
    status = query.choice("status", TRACKLET_STATUSES)
    wanted = snapshot.tracklets_with(*([status] if status else TRACKLET_STATUSES)) & (status_history["site"] != NO_ROW)
    if site := query.text("site"):
        wanted &= status_history["site"] == view_model.site_numbers.get(site)
    if track_id := query.text("track_id"):
        wanted &= snapshot.owners == view_model.tracks.rows.get(track_id)
    rows = np.flatnonzero(wanted)
    if text := (query.text("q") or "").casefold():
        rows = np.array([row for row in rows.tolist() if text in status_history.ids[row].casefold()], dtype=int)
    head, page = query.page(rows[np.argsort(-status_history["time"][rows], kind="stable")])
    return head | {"tracklets": [_tracklet_row(snapshot, row) for row in page.tolist()]}


def _row_of(snapshot: Snapshot, tracklet_id: str) -> int:
    if tracklet_id not in snapshot.view_model.assignments:
        if any(event.tracklet_id == tracklet_id for event in snapshot.events("tracklet_retracted")):
            raise NotFoundError(f"Tracklet {tracklet_id!r} is retracted.")
        raise NotFoundError(f"There is no tracklet {tracklet_id!r}.")
    row = snapshot.view_model.tracklets.rows[tracklet_id]
    if snapshot.tracklet_status[row] == 0:
        raise NotFoundError(f"Tracklet {tracklet_id!r} had not arrived at this time.")
    return row


def one_tracklet(snapshot: Snapshot, query: Query, tracklet_id: str) -> dict[str, Any]:
    fields, tracklet = (
        _tracklet_row(snapshot, _row_of(snapshot, tracklet_id)),
        snapshot.view_model.find_tracklet(tracklet_id),
    )
    images = [RawImage.from_image(image) for image in tracklet.images] if tracklet else []
    return fields | {"label": tracklet and tracklet.label, "images": images}


def _observation(snapshot: Snapshot, tracklet_id: str) -> tuple[Tracklet, Site]:
    _row_of(snapshot, tracklet_id)
    tracklet = snapshot.view_model.find_tracklet(tracklet_id)
    if tracklet is None or tracklet.site not in snapshot.view_model.sites:
        raise CannotError("The images of this tracklet are no longer kept.")
    return tracklet, snapshot.view_model.sites[tracklet.site].site


def _reduced(tracklet: Tracklet, site: Site) -> ReducedTracklet:
    try:
        return reduce_tracklet(tracklet, site)
    except UnusableTrackletError as error:
        raise CannotError(f"Its site has been redefined, and the tracklet no longer suits it: {error}.") from None


def region(snapshot: Snapshot, query: Query, tracklet_id: str) -> Callable[[], Any]:
    tracklet, site = _observation(snapshot, tracklet_id)
    limits, noise_scale = (
        snapshot.view_model.settings.orbits,
        snapshot.view_model.sites[site.name].calibration.noise_scale,
    )

    def work() -> dict[str, Any]:
        seen = _reduced(tracklet, site).attributable
        if not seen.has_rates:
            return {
                "rate_east_arcsec_s": None,
                "rate_north_arcsec_s": None,
                "outline": [],
                "circular": [],
                "eccentric": [],
            }
        mixture = admissible_region(seen, limits, noise_scale)
        return {
            "rate_east_arcsec_s": seen.rate_rad_s[0] / ARCSEC,
            "rate_north_arcsec_s": seen.rate_rad_s[1] / ARCSEC,
            "outline": region_outline(seen, limits),
            "circular": [dict(zip(_COMPONENT_FIELDS, row, strict=True)) for row in mixture.circular.tolist()],
            "eccentric": [dict(zip(_COMPONENT_FIELDS, row, strict=True)) for row in mixture.eccentric.tolist()],
        }

    return work


def links(snapshot: Snapshot, query: Query, tracklet_id: str) -> Callable[[], Any]:
    view_model, status_history = snapshot.view_model, snapshot.view_model.tracklets
    tracklet, site = _observation(snapshot, tracklet_id)
    gaps = np.abs(status_history["time"] - tracklet.images[0].time)
    free = snapshot.tracklets_with(*UNCONFIRMED)
    rows = np.flatnonzero(free & (gaps <= view_model.settings.linking.max_gap_days * DAY))
    pool_ids = [status_history.ids[row] for row in rows[np.argsort(gaps[rows], kind="stable")[:MAX_POOL]].tolist()]
    sites, settings, find = dict(view_model.sites), view_model.settings, view_model.find_tracklet
    tracks = view_model.tracks
    followed = np.flatnonzero(np.isin(snapshot.track_status, [tracks.code["confirmed"], tracks.code["lost"]]))
    followed = followed[np.isfinite(tracks["epoch"][followed])]
    records = [view_model.records[tracks.ids[row]] for row in followed.tolist()]
    orbits, epochs = tracks["mean_orbit"][followed], tracks["epoch"][followed]

    def work() -> dict[str, Any]:
        pool = [found for name in pool_ids if name != tracklet_id and (found := find(name)) and found.site in sites]
        reduced = _reduced(tracklet, site)
        return {
            "searched": len(pool),
            "links": candidate_links(reduced, pool, sites, settings),
            "nearest_tracks": nearest_tracks(reduced.attributable, records, orbits, epochs),
        }

    return work
