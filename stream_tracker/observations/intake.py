"""Intake: validate a tracklet, drop outlying images, and form its normal points and attributable. No state."""

import math
from operator import attrgetter

import msgspec
import numpy as np

from stream_tracker.astro.constants import ARCSEC, EARTH_RADIUS
from stream_tracker.astro.earth_orientation import warn_if_outside_table
from stream_tracker.astro.ephemeris import sky_table
from stream_tracker.astro.time import EARLIEST_TIME, FIRST_YEAR, LAST_YEAR, LATEST_TIME
from stream_tracker.observations.reduction import IMAGE_SIZE, SIGMA, reduce_images
from stream_tracker.observations.site import Site
from stream_tracker.observations.tracklet import (
    MAX_DURATION_S,
    MAX_ID_LENGTH,
    MAX_IMAGES,
    Attributable,
    Image,
    ReducedTracklet,
    Tracklet,
    UnusableTrackletError,
)

DEFAULT_SIGMA_RANGE_KM = 0.1

# Coarse angles come with times taken by hand. Each image has its own error of timing, which shows on a fast object.
_TIMED_BY_HAND_ARCSEC, _JITTER_S_PER_ARCSEC = 15.0, 0.0015
_FARTHEST_KM = 2e6
_NOWHERE = (0.0, 0.0, 0.0)


def reduce_tracklet(tracklet: Tracklet, site: Site) -> ReducedTracklet:
    """Raises `UnusableTrackletError` with the cause."""
    tracklet, in_orbit, site_sigma_rad = _in_order(tracklet), site.in_orbit, site.sigma_arcsec * ARCSEC
    values: list[float] = []
    for image in tracklet.images:
        values += _row(image, site_sigma_rad, in_orbit)
    first, last = tracklet.images[0].time, tracklet.images[-1].time
    if last - first > MAX_DURATION_S:
        hours = (last - first) / 3600
        raise UnusableTrackletError(f"its images span {hours:.1f} h; the limit is {MAX_DURATION_S / 3600:.0f} h")
    warn_if_outside_table(first)
    place, images = _NOWHERE if in_orbit else site.position_itrf_km, np.array(values, float).reshape(-1, IMAGE_SIZE)
    if site.sigma_arcsec >= _TIMED_BY_HAND_ARCSEC and site.timing_sigma_s is None and len(images) > 1:
        images[:, SIGMA] *= math.hypot(1.0, _JITTER_S_PER_ARCSEC * _mean_rate(tracklet) / ARCSEC)
    points, left_out, summary, scatter, freedom = reduce_images(
        sky_table(first, last), images, place, in_orbit, site.angles == "astrometric"
    )
    if math.isnan(scatter):
        raise UnusableTrackletError("its images do not lie along one arc")
    outliers = tuple(np.flatnonzero(images[:, SIGMA] == math.inf).tolist()) if left_out else ()
    return ReducedTracklet(tracklet, Attributable(*summary), points, outliers, scatter, freedom)


def _mean_rate(tracklet: Tracklet) -> float:
    """Along the chord from the first image to the last, in rad/s."""
    first, last = tracklet.images[0], tracklet.images[-1]
    cosine = math.cos(first.dec_rad) * math.cos(last.dec_rad) * math.cos(last.ra_rad - first.ra_rad)
    cosine += math.sin(first.dec_rad) * math.sin(last.dec_rad)
    return math.acos(max(min(cosine, 1.0), -1.0)) / (last.time - first.time)


def _in_order(tracklet: Tracklet) -> Tracklet:
    if not 0 < len(tracklet.tracklet_id) <= MAX_ID_LENGTH:
        raise UnusableTrackletError(f"a tracklet's id must have 1 to {MAX_ID_LENGTH} characters")
    if not 0 < len(tracklet.images) <= MAX_IMAGES:
        raise UnusableTrackletError(f"it has {len(tracklet.images)} images, and must have 1 to {MAX_IMAGES}")
    if type(tracklet.images) is tuple and _are_apart(tracklet.images):
        return tracklet
    images = tuple(sorted(tracklet.images, key=attrgetter("time")))
    if not _are_apart(images):
        raise UnusableTrackletError("two of its images have the same time")
    return msgspec.structs.replace(tracklet, images=images)


def _are_apart(images: tuple[Image, ...]) -> bool:
    earlier = -math.inf
    for image in images:
        if image.time - earlier < 1e-4:
            return False
        earlier = image.time
    return True


def image_fault(image: Image) -> str | None:
    """Why an image cannot be used, if it cannot. Every comparison is false for NaN."""
    if not EARLIEST_TIME <= image.time <= LATEST_TIME:
        return f"the time must lie between the years {FIRST_YEAR} and {LAST_YEAR}"
    if not -math.pi <= image.ra_rad <= math.tau:
        return f"right ascension is {math.degrees(image.ra_rad):g} deg, and must be between 0 and 360"
    if not -math.pi <= 2 * image.dec_rad <= math.pi:
        return f"declination is {math.degrees(image.dec_rad):g} deg, and must be between -90 and 90"
    if image.sigma_rad is not None and not 0.000999 <= image.sigma_rad / ARCSEC <= 36_000:
        return f"sigma is {image.sigma_rad / ARCSEC:g} arcsec, and must be between 0.001 and 36000"
    if image.magnitude is not None and not abs(image.magnitude) < 100:
        return f"the magnitude is {image.magnitude:g}, and must be between -100 and 100"
    for name, distance in (("the range", image.range_km), ("the range's sigma", image.sigma_range_km)):
        if distance is not None and not 1e-6 <= distance < _FARTHEST_KM:
            return f"{name} is {distance:g} km, and must be positive and below {_FARTHEST_KM:.0f}"
    if (
        image.observer_gcrf_km is not None
        and not 0.99 * EARTH_RADIUS < math.hypot(*image.observer_gcrf_km) < _FARTHEST_KM
    ):
        return f"the observer's position must be in km, above the Earth's surface and within {_FARTHEST_KM:.0f} km"
    return None


def _row(image: Image, site_sigma_rad: float, in_orbit: bool) -> tuple[float, ...]:
    """The image in the column order of `observations.reduction`."""
    if fault := image_fault(image):
        raise UnusableTrackletError(fault)
    if in_orbit and image.observer_gcrf_km is None:
        raise UnusableTrackletError("its site is in orbit, so each image needs obs_x_km, obs_y_km and obs_z_km")
    return (
        image.time,
        image.ra_rad,
        image.dec_rad,
        image.sigma_rad or site_sigma_rad,
        image.range_km or 0.0,
        image.sigma_range_km or DEFAULT_SIGMA_RANGE_KM,
        *(image.observer_gcrf_km or _NOWHERE),
    )
