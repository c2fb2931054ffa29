"""Looks at observations without tracking them: what they are, and signs of a mistake."""

import math
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np

from stream_tracker.astro.frames import gcrf_to_itrf, sun_position_gcrf_km
from stream_tracker.compiled import Array
from stream_tracker.formats.input.entries import Entry
from stream_tracker.formats.input.observations import Observations
from stream_tracker.formats.input.sites import unknown_site_reason
from stream_tracker.formats.input.sky_conversions import horizon_axes
from stream_tracker.formats.rejected import DIFFERING_REPEAT, Rejected
from stream_tracker.observations.intake import reduce_tracklet
from stream_tracker.observations.site import Site
from stream_tracker.observations.tracklet import ReducedTracklet, UnusableTrackletError

# Refraction lifts an object at the horizon by 0.6 degrees, and a mountain sees further down.
_HORIZON_DEG = -2.0
_SUNRISE_DEG = 0.0
_WIDE_SCATTER = 4.0
_SIGNS = {
    "horizon": "below the horizon; check the sign of the site's longitude (east is positive), "
    "that times are UTC, and the unit of right ascension",
    "daylight": "in daylight; check that times are UTC, and the sign of the site's longitude (east is positive)",
    "future": "in the future; check the year, and the order of day and month",
    "scatter": f"scattered by over {_WIDE_SCATTER:.0f} times the stated sigma; check sigma_arcsec, "
    "and that times and angles have kept their decimals",
}


@dataclass
class Sign:
    """Tracklets of one site that show one sign of a mistake."""

    meaning: str
    first: Entry
    count: int = 0


@dataclass
class SiteReport:
    site: Site
    tracklets: int = 0
    images: int = 0
    outliers: int = 0
    first_time: float = math.inf
    last_time: float = -math.inf
    signs: dict[str, Sign] = field(default_factory=dict)


@dataclass
class Inspection:
    sites: dict[str, SiteReport] = field(default_factory=dict)
    rejected: list[Rejected] = field(default_factory=list)
    unknown_sites: Counter[str] = field(default_factory=Counter)
    repeats: int = 0


def inspect(observations: Observations, sites: Iterable[Site], now: float) -> Inspection:
    known = {site.name: site for site in (*sites, *observations.found_sites)}
    inspection = Inspection(rejected=list(observations.rejected))
    first_versions: dict[str, Entry] = {}
    for entry in observations.in_time_order():
        if entry.site not in known:
            inspection.unknown_sites[unknown_site_reason(entry.site)] += 1
            continue
        try:
            reduced = reduce_tracklet(entry.tracklet, known[entry.site])
            if (first := first_versions.setdefault(entry.tracklet_id, entry)) is entry:
                report = inspection.sites.setdefault(entry.site, SiteReport(known[entry.site]))
                _add(report, entry, reduced, now)
                continue
            inspection.repeats += 1
            if first.packed != entry.packed:
                raise UnusableTrackletError(DIFFERING_REPEAT)
        except UnusableTrackletError as error:
            inspection.rejected.append(Rejected(entry.source, entry.line, str(error), None, entry.tracklet_id))
    return inspection


def _add(report: SiteReport, entry: Entry, reduced: ReducedTracklet, now: float) -> None:
    images, epoch = reduced.tracklet.images, reduced.epoch
    report.tracklets += 1
    report.images += len(images)
    report.outliers += len(reduced.outliers)
    report.first_time, report.last_time = min(report.first_time, entry.time), max(report.last_time, images[-1].time)
    shown = {"future": epoch > now, "scatter": reduced.scatter > _WIDE_SCATTER**2 * max(reduced.scatter_freedom, 1)}
    if not report.site.in_orbit:
        zenith = gcrf_to_itrf(epoch).T @ horizon_axes(report.site)[:, 2]
        shown["horizon"] = _elevation_deg(zenith, np.array(reduced.attributable.direction)) < _HORIZON_DEG
        shown["daylight"] = _elevation_deg(zenith, sun_position_gcrf_km(epoch)) > _SUNRISE_DEG
    for name, meaning in _SIGNS.items():
        if shown.get(name):
            report.signs.setdefault(name, Sign(meaning, entry)).count += 1


def _elevation_deg(zenith: Array, towards: Array) -> float:
    return math.degrees(math.asin(min(max(float(zenith @ towards) / math.hypot(*towards), -1), 1)))
