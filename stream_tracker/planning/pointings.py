"""Where to point at a track, under the full force model, with its uncertainty to first order."""

import math
from collections.abc import Iterable

import msgspec
import numpy as np

from stream_tracker.astro.constants import ARCSEC, DAY, HOUR, TWO_PI
from stream_tracker.astro.elements import LONGITUDE, MEAN_MOTION, POSITION, state_from_elements
from stream_tracker.astro.orbit import Orbit
from stream_tracker.astro.time import format_utc
from stream_tracker.compiled import Array
from stream_tracker.estimation.linear_propagation import LinearPropagation, propagate_linearly
from stream_tracker.messages.records import SiteRecord, TrackRecord
from stream_tracker.observations.site import Site
from stream_tracker.planning.sky_geometry import offsets_from, ra_dec_of
from stream_tracker.planning.view import SkyLimits, View, Visibility

CHI_SQUARE_99 = -2 * math.log(0.01)
MAX_REACH_DAYS = 366.0

_RATE_STEP_S = 0.05
_LEAST_STEPS_LEFT = 3


class Ellipse(msgspec.Struct, frozen=True):
    """Semi-axes, and the bearing of the long one from north through east."""

    major_arcsec: float
    minor_arcsec: float
    position_angle_deg: float

    @classmethod
    def holding_99(cls, covariance_arcsec2: Array) -> "Ellipse":
        variances, axes = np.linalg.eigh(covariance_arcsec2)
        minor, major = np.sqrt(CHI_SQUARE_99 * np.maximum(variances, 0)).tolist()
        return cls(round(major, 2), round(minor, 2), round(math.degrees(math.atan2(*axes[:, 1])) % 180, 1))


class Pointing(msgspec.Struct, frozen=True, kw_only=True):
    """Angles as the site would report them. The covariance (east, north) includes the noise of one image."""

    site: str
    time: str
    ra_deg: float
    dec_deg: float
    rate_east_arcsec_s: float
    rate_north_arcsec_s: float
    range_km: float
    covariance_arcsec2: list[list[float]]
    ellipse_99: Ellipse
    visibility: Visibility


class Pass(msgspec.Struct, frozen=True):
    """A span in which a site can see a track, and where to point at its start and at its highest."""

    site: str
    start: str
    end: str
    first: Pointing
    highest: Pointing
    stays_up: bool = False  # it never sets, so only daylight and the shadow hide it


def sky_covariances(propagation: LinearPropagation, view: View) -> Array:
    """Of the orbit alone, to first order: [time, east and north, east and north] in rad^2."""
    return projected_covariances(propagation.elements, propagation.covariances, view)


def projected_covariances(elements: Array, covariances: Array, view: View) -> Array:
    """The same from elements [time, 6] and their covariances, which may be of another object at each time."""
    steps = 1e-7 * np.diag([elements[0, MEAN_MOTION], 1, 1, 1, 1, 1])
    directions = view.directions(state_from_elements(elements[:, None] + np.vstack([np.zeros(6), steps])))
    jacobian = offsets_from(directions[:, :1], directions[:, 1:]) / np.diag(steps)[:, None]
    return jacobian.transpose(0, 2, 1) @ covariances @ jacobian


def pointings_at(view: View, elements: Array, covariances_rad2: Array) -> list[Pointing]:
    """One pointing for each time of the view, from the elements [time, 6] then."""
    states, later = state_from_elements(elements), elements.copy()
    later[:, LONGITUDE] += _RATE_STEP_S * later[:, MEAN_MOTION]
    soon = View(view.site, view.times + _RATE_STEP_S, view.limits, view.calibration, view.observers)
    directions = view.directions(states[:, None])[:, 0]
    moved = offsets_from(directions, soon.directions(state_from_elements(later)[:, None])[:, 0])
    rates = (moved / (_RATE_STEP_S * ARCSEC)).round(3).tolist()
    ra, dec = np.degrees(ra_dec_of(directions)).round(7).tolist()
    ranges = np.linalg.norm(states[:, POSITION] - view.observers, axis=1).round(3).tolist()
    symmetric = (covariances_rad2 + covariances_rad2.transpose(0, 2, 1)) / 2
    covariances = (symmetric + view.noise_rad**2 * np.eye(2)) / ARCSEC**2
    return [
        Pointing(
            site=view.site.name,
            time=format_utc(view.times[i], 3),
            ra_deg=ra[i],
            dec_deg=dec[i],
            rate_east_arcsec_s=rates[i][0],
            rate_north_arcsec_s=rates[i][1],
            range_km=ranges[i],
            covariance_arcsec2=covariances[i].tolist(),
            ellipse_99=Ellipse.holding_99(covariances[i]),
            visibility=visibility,
        )
        for i, visibility in enumerate(view.visibility(states[:, POSITION]))
    ]


def point_at(orbit: Orbit, view: View) -> list[Pointing]:
    """One pointing for each time of the view, as its site would report the angles."""
    propagation = propagate_linearly(orbit, view.times)
    return pointings_at(view, propagation.elements, sky_covariances(propagation, view))


def next_passes(
    track: TrackRecord | Orbit,
    sites: Iterable[Site | SiteRecord],
    start: float,
    hours: float = 48.0,
    limits: SkyLimits | None = None,
) -> list[Pass]:
    """Each ground site's first chance to see a track after `start`, the earliest first.

    A site that has no chance is left out, and so is every site if the orbit has decayed or is over a year old.
    """
    orbit = track.orbit if isinstance(track, TrackRecord) else track
    if abs(start - orbit.epoch) > MAX_REACH_DAYS * DAY:
        return []
    step = 60.0 * min(max(round(TWO_PI / orbit.mean[MEAN_MOTION] / 9000), 1), 5)
    times = start + np.arange(0.0, hours * HOUR + 1, step)
    positions = orbit.states_at(times)[:, POSITION]
    passes = []
    for entry in sites:
        record = entry if isinstance(entry, SiteRecord) else SiteRecord(entry)
        if record.site.in_orbit:
            continue
        view = View(record.site, times, limits)
        visible = view.visible(positions)
        # What is left of a pass that is just ending is no chance.
        if (left := int(np.append(visible, False).argmin())) < _LEAST_STEPS_LEFT:
            visible[:left] = False
        if not visible.any():
            continue
        first = int(visible.argmax())
        last = first + int(np.append(visible[first:], False).argmin()) - 1
        elevations = view.elevations_deg(positions)
        stays_up = bool((elevations >= view.limits.min_elevation_deg).all())
        highest = first + int(elevations[first : last + 1].argmax())
        at_first, at_highest = point_at(orbit, View(record.site, times[[first, highest]], limits, record.calibration))
        passes.append(
            Pass(
                record.site.name,
                format_utc(times[first], 0),
                format_utc(times[last], 0),
                at_first,
                at_highest,
                stays_up,
            )
        )
    return sorted(passes, key=lambda found: (found.start, found.site))
