"""What about this tracklet? Its images, its admissible region, and what it may belong with."""

from collections.abc import Callable
from typing import Any

import msgspec
import numpy as np

from stream_tracker.astro.constants import ARCSEC, DAY
from stream_tracker.dashboard.candidates import candidate_links, nearest_tracks
from stream_tracker.dashboard.moment import Moment
from stream_tracker.dashboard.outline import region_outline
from stream_tracker.dashboard.picture import NO_ROW, TRACKLET_STATUSES
from stream_tracker.dashboard.query import CannotError, NotFoundError, Query
from stream_tracker.messages.raw import RawImage
from stream_tracker.observations.intake import reduce_tracklet
from stream_tracker.observations.site import Site
from stream_tracker.observations.tracklet import ReducedTracklet, Tracklet, UnusableTrackletError
from stream_tracker.planning.partners import MAX_POOL, UNCONFIRMED
from stream_tracker.regions.admissible import admissible_region

_COMPONENT_FIELDS = ("weight", "range_km", "range_rate_km_s", "sigma_range_km", "sigma_range_rate_km_s", "correlation")


def _tracklet_row(moment: Moment, row: int) -> dict[str, Any]:
    picture = moment.picture
    fields = msgspec.structs.asdict(picture.assignments[picture.tracklets.ids[row]])
    fields["status"] = picture.tracklets.statuses[moment.tracklet_status[row]]
    if moment.owners[row] == NO_ROW:
        fields |= dict.fromkeys(("track_id", "residual_east_arcsec", "residual_north_arcsec"))
    if fields["cluster_id"] not in moment.clouds:
        fields["cluster_id"] = None
    return fields


def list_tracklets(moment: Moment, query: Query) -> dict[str, Any]:
    """The newest first."""
    picture, ledger = moment.picture, moment.picture.tracklets
    status = query.choice("status", TRACKLET_STATUSES)
    wanted = moment.tracklets_with(*([status] if status else TRACKLET_STATUSES)) & (ledger["site"] != NO_ROW)
    if site := query.text("site"):
        wanted &= ledger["site"] == picture.site_numbers.get(site)
    if track_id := query.text("track_id"):
        wanted &= moment.owners == picture.tracks.rows.get(track_id)
    rows = np.flatnonzero(wanted)
    if text := (query.text("q") or "").casefold():
        rows = np.array([row for row in rows.tolist() if text in ledger.ids[row].casefold()], dtype=int)
    head, page = query.page(rows[np.argsort(-ledger["time"][rows], kind="stable")])
    return head | {"tracklets": [_tracklet_row(moment, row) for row in page.tolist()]}


def _row_of(moment: Moment, tracklet_id: str) -> int:
    if tracklet_id not in moment.picture.assignments:
        raise NotFoundError(f"There is no tracklet {tracklet_id!r}.")
    row = moment.picture.tracklets.rows[tracklet_id]
    if moment.tracklet_status[row] == 0:
        raise NotFoundError(f"Tracklet {tracklet_id!r} had not arrived at this time.")
    return row


def one_tracklet(moment: Moment, query: Query, tracklet_id: str) -> dict[str, Any]:
    fields, tracklet = _tracklet_row(moment, _row_of(moment, tracklet_id)), moment.picture.find_tracklet(tracklet_id)
    images = [RawImage.from_image(image) for image in tracklet.images] if tracklet else []
    return fields | {"label": tracklet and tracklet.label, "images": images}


def _observation(moment: Moment, tracklet_id: str) -> tuple[Tracklet, Site]:
    _row_of(moment, tracklet_id)
    tracklet = moment.picture.find_tracklet(tracklet_id)
    if tracklet is None or tracklet.site not in moment.picture.sites:
        raise CannotError("The images of this tracklet are no longer kept.")
    return tracklet, moment.picture.sites[tracklet.site].site


def _reduced(tracklet: Tracklet, site: Site) -> ReducedTracklet:
    try:
        return reduce_tracklet(tracklet, site)
    except UnusableTrackletError as error:
        raise CannotError(f"Its site has been redefined, and the tracklet no longer suits it: {error}.") from None


def region(moment: Moment, query: Query, tracklet_id: str) -> Callable[[], Any]:
    tracklet, site = _observation(moment, tracklet_id)
    limits, noise_scale = moment.picture.settings.orbits, moment.picture.sites[site.name].calibration.noise_scale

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


def links(moment: Moment, query: Query, tracklet_id: str) -> Callable[[], Any]:
    picture, ledger = moment.picture, moment.picture.tracklets
    tracklet, site = _observation(moment, tracklet_id)
    gaps = np.abs(ledger["time"] - tracklet.images[0].time)
    free = moment.tracklets_with(*UNCONFIRMED)
    rows = np.flatnonzero(free & (gaps <= picture.settings.linking.max_gap_days * DAY))
    pool_ids = [ledger.ids[row] for row in rows[np.argsort(gaps[rows], kind="stable")[:MAX_POOL]].tolist()]
    sites, settings, find = dict(picture.sites), picture.settings, picture.find_tracklet
    tracks = picture.tracks
    followed = np.flatnonzero(np.isin(moment.track_status, [tracks.code["confirmed"], tracks.code["lost"]]))
    followed = followed[np.isfinite(tracks["epoch"][followed])]
    records = [picture.records[tracks.ids[row]] for row in followed.tolist()]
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
