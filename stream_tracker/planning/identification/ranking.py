"""Which known objects a tracklet could be: each one's miss along its track and across it, the likeliest first."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import msgspec
import numpy as np
from sgp4.api import SatrecArray

from stream_tracker.astro.constants import ARCSEC, DAY, EARTH_RADIUS, EARTH_ROTATION, LIGHT_SPEED, MU
from stream_tracker.astro.elements import (
    LONGITUDE,
    MEAN_MOTION,
    POSITION,
    VELOCITY,
    eccentricities_of,
    state_from_elements,
)
from stream_tracker.astro.sgp4_elements import Sgp4Elements
from stream_tracker.astro.time import format_utc
from stream_tracker.compiled import Array, Indices
from stream_tracker.observations.calibration import first_calibration
from stream_tracker.observations.site import Site
from stream_tracker.observations.tracklet import Attributable, ReducedTracklet
from stream_tracker.planning.ephemerides import Ephemeris, bound_elements, sgp4_states
from stream_tracker.planning.pointings import MAX_REACH_DAYS
from stream_tracker.planning.sky_geometry import dots, unit_rows

FITS_BELOW_SIGMAS = 5.0

_SCREEN_EVERY_S = 1800.0  # all objects are placed this often; two-body motion carries them to a tracklet's time
_SCREEN_MARGIN = 1.5
_SCREEN_ERROR_KM = 15.0  # of that motion, in low orbit
_MOST_WEIGHED = 40
_OTHER_MOTION_SHARE, _OTHER_MOTION_RAD_S = 0.25, 1.0 * ARCSEC  # beyond these it only crosses the tracklet's path
_LEAST_CROSSING_SHARE = 0.3  # of an object's speed that lies across the line of sight, when it is farthest
_TAIL_FREEDOM = 4.0  # of Student's t: catalogues' errors have long tails
_SETTLED_S = 0.1  # the step after this one would be under a millisecond
_STEP = 1e-7


class MissLimits(NamedTuple):
    along_s: float = 300.0
    across_deg: float = 1.0


class Candidate(msgspec.Struct, frozen=True, kw_only=True):
    """`miss_along_s` is positive if it came late, and `miss_across_arcsec` if it passed to the right of its path.

    `sigmas` is the whole miss, in place and motion, against the errors of the orbit and of the site.
    """

    rank: int
    track_id: str | None
    name: str | None
    number: int | None
    designator: str | None
    miss_along_s: float
    miss_across_arcsec: float
    miss_rate_arcsec_s: float | None
    sigmas: float
    fits: bool
    range_km: float
    age_days: float


class Identification(msgspec.Struct, frozen=True):
    """`compared` counts the objects whose orbits reach the tracklet's time."""

    tracklet_id: str
    site: str
    time: str
    compared: int
    candidates: list[Candidate]


def _advanced(elements: Array, seconds: Array | float) -> Array:
    moved = elements.copy()
    moved[..., LONGITUDE] += seconds * moved[..., MEAN_MOTION]
    return moved


def _sights(elements: Array, seen: Attributable) -> tuple[Array, Array]:
    """From the observer to each object, with light time, and the object's velocity."""
    states = state_from_elements(elements)
    sights, velocities = states[..., POSITION] - seen.observer_gcrf_km, states[..., VELOCITY]
    return sights - velocities * np.sqrt(dots(sights, sights))[..., None] / LIGHT_SPEED, velocities


def _leads_s(elements: Array, seen: Attributable, longest_s: float) -> Array:
    """How far ahead on its orbit each object comes nearest to the line of sight, by Gauss-Newton steps."""
    leads, direction = np.zeros(len(elements)), np.array(seen.direction)
    for _ in range(4):
        sights, velocities = _sights(_advanced(elements, leads), seen)
        ranges = np.sqrt(dots(sights, sights))[:, None]
        towards = sights / ranges
        turning = (velocities - towards * dots(towards, velocities)[:, None]) / ranges
        steps = dots(direction - towards, turning) / np.maximum(dots(turning, turning), 1e-20)
        leads = np.clip(leads + steps, -longest_s, longest_s)
        if not (np.abs(steps) > _SETTLED_S)[np.abs(leads) < longest_s].any():
            break
    return leads


def _misses(elements: Array, seen: Attributable) -> Array:
    """Seen less computed, along the last axis: east and north in rad, and their rates."""
    sights, velocities = _sights(elements, seen)
    ranges, axes = np.sqrt(dots(sights, sights))[..., None], np.transpose([seen.east, seen.north])
    towards, motion = sights / ranges, velocities - seen.observer_velocity_km_s
    rates = (motion - towards * dots(towards, motion)[..., None]) / ranges
    places = np.where((towards @ seen.direction)[..., None] > 0, -towards @ axes, math.pi)
    return np.concatenate([places, seen.rate_rad_s - rates @ axes], axis=-1)


def _rate_tolerance(seen: Attributable) -> float:
    if not seen.has_rates:
        return math.inf
    return _OTHER_MOTION_SHARE * math.hypot(*seen.rate_rad_s) + _OTHER_MOTION_RAD_S + 5 * seen.sigma_rate_rad_s


def _least_rates(elements: Array) -> Array:
    """A bound, in rad/s, on how slowly each object can cross the sky of a site on the ground."""
    motion, eccentricity = elements[:, MEAN_MOTION], np.minimum(eccentricities_of(elements), 1)
    size = np.cbrt(MU / motion**2)
    slowest = motion * size * np.sqrt((1 - eccentricity) / (1 + eccentricity)) - EARTH_ROTATION * EARTH_RADIUS
    return _LEAST_CROSSING_SHARE * slowest / (size * (1 + eccentricity) + EARTH_RADIUS)


def _noise(seen: Attributable, site: Site) -> Array:
    """The covariance of place and rates, with the errors to be expected of a site that has not been measured."""
    usual, rate = first_calibration(site), np.array(seen.rate_rad_s)
    # A rate is the slope of a polynomial, which follows a fast pass only so well.
    sigma_rate = math.hypot(2 * seen.sigma_rate_rad_s, 0.002 * math.hypot(*rate))
    noise = np.diag([seen.sigma_rad**2 + usual.wander_rad**2] * 2 + [sigma_rate**2] * 2)
    noise[:2, :2] += usual.timing_s**2 * np.outer(rate, rate)
    return noise


class Identifier:
    """Quickest when it is given tracklets in order of time."""

    def __init__(self, objects: Sequence[Ephemeris], limits: MissLimits | None = None) -> None:
        self._objects, self._limits = objects, limits or MissLimits()
        self._epochs = np.array([each.epoch for each in objects])
        self._is_tle = np.array([isinstance(each.source, Sgp4Elements) for each in objects], dtype=bool)
        sources = (each.source for each in objects)
        self._satellites = SatrecArray([each.satrec() for each in sources if isinstance(each, Sgp4Elements)])
        self._placed_at = math.inf

    def _place(self, time: float) -> None:
        times, states = np.array([time]), np.full((len(self._objects), 6), np.nan)
        in_reach = np.abs(self._epochs - time) <= MAX_REACH_DAYS * DAY
        if (in_reach & self._is_tle).any():
            states[self._is_tle] = sgp4_states(self._satellites, times)[:, 0]
        for place in np.flatnonzero(in_reach & ~self._is_tle).tolist():
            states[place] = self._objects[place].states_at(times)[0]
        elements = bound_elements(states)
        self._usable = np.flatnonzero(in_reach & np.isfinite(elements).all(axis=1))
        self._placed_at, self._elements, states = time, elements[self._usable], states[self._usable]
        self._positions, velocities = states[:, POSITION].copy(), states[:, VELOCITY]
        self._speeds, self._least_rates = np.sqrt(dots(velocities, velocities)), _least_rates(self._elements)

    def _screen(self, seen: Attributable, site: Site) -> tuple[Indices, Array]:
        """The objects that may be within the limits, the nearest first, and their leads."""
        if abs(seen.epoch - self._placed_at) > _SCREEN_EVERY_S / 2:
            self._place(seen.epoch + _SCREEN_EVERY_S / 4)
        elapsed, longest_s = seen.epoch - self._placed_at, _SCREEN_MARGIN * self._limits.along_s
        widest = _SCREEN_MARGIN * math.radians(self._limits.across_deg)
        tolerance = _rate_tolerance(seen)
        near = np.flatnonzero(
            self._least_rates < (math.inf if site.in_orbit else math.hypot(*seen.rate_rad_s) + tolerance)
        )
        sights = self._positions[near] - seen.observer_gcrf_km
        ahead = np.maximum(sights @ seen.direction, 0)
        reach_km = _SCREEN_MARGIN * self._speeds[near] * (abs(elapsed) + self._limits.along_s) + widest * ahead
        near = near[dots(sights, sights) - ahead**2 < reach_km**2]
        # Again at the tracklet's own time, which leaves few for the dearer steps.
        elements = _advanced(self._elements[near], elapsed)
        sights, velocities = _sights(elements, seen)
        ahead = np.maximum(sights @ seen.direction, 0)
        reach_km = np.sqrt(dots(velocities, velocities)) * longest_s + widest * ahead + _SCREEN_ERROR_KM
        kept = dots(sights, sights) - ahead**2 < reach_km**2
        near, elements = near[kept], elements[kept]
        leads = _leads_s(elements, seen, longest_s)
        elements = _advanced(elements, leads)
        misses, ranges = _misses(elements, seen), np.linalg.norm(_sights(elements, seen)[0], axis=1)
        across = np.hypot(misses[:, 0], misses[:, 1]) - _SCREEN_ERROR_KM / ranges
        moves_alike = np.hypot(misses[:, 2], misses[:, 3]) < tolerance
        passed = np.flatnonzero((across < widest) & (np.abs(leads) < longest_s) & moves_alike)
        passed = passed[np.argsort(np.hypot(np.maximum(across, 0) / widest, leads / longest_s)[passed])][:_MOST_WEIGHED]
        return self._usable[near[passed]], leads[passed]

    def _weigh(self, seen: Attributable, site: Site, places: Indices, leads: Array) -> list[tuple[float, Candidate]]:
        """Each with its log likelihood. The miss is linear about the orbit's point nearest to the line of sight."""
        objects = [self._objects[place] for place in places.tolist()]
        asked = list(zip(objects, (seen.epoch + leads)[:, None], strict=True))
        elements = bound_elements(np.concatenate([each.states_at(times) for each, times in asked]))
        covariances = np.concatenate([each.covariances_at(times) for each, times in asked])
        further = _leads_s(elements, seen, self._limits.along_s)
        elements, leads = _advanced(elements, further), leads + further
        steps = np.full(elements.shape, _STEP)
        steps[:, MEAN_MOTION] *= elements[:, MEAN_MOTION]
        misses, size = _misses(elements, seen), 4 if seen.has_rates else 2
        jacobians = (misses[:, None] - _misses(elements[:, None] + steps[:, None] * np.eye(6), seen)) / steps[..., None]
        whole = (misses + jacobians[:, LONGITUDE] * (leads * elements[:, MEAN_MOTION])[:, None])[:, :size]
        spreads = (jacobians.transpose(0, 2, 1) @ covariances @ jacobians + _noise(seen, site))[:, :size, :size]
        sights, velocities = _sights(elements, seen)
        right = unit_rows(np.cross(sights, velocities))
        across = np.arcsin(np.clip(right @ seen.direction, -1, 1))
        within = (np.abs(leads) <= self._limits.along_s) & (np.abs(across) <= math.radians(self._limits.across_deg))
        weighed = []
        for i in np.flatnonzero(within & np.isfinite(spreads).all(axis=(1, 2))).tolist():
            sigmas, subject = math.sqrt(abs(whole[i] @ np.linalg.solve(spreads[i], whole[i]))), objects[i]
            candidate = Candidate(
                rank=0,
                track_id=subject.track_id,
                name=subject.name,
                number=subject.number,
                designator=subject.designator,
                miss_along_s=round(-float(leads[i]), 3),
                miss_across_arcsec=round(float(across[i]) / ARCSEC, 1),
                miss_rate_arcsec_s=round(math.hypot(*misses[i, 2:]) / ARCSEC, 3) if seen.has_rates else None,
                sigmas=round(sigmas, 1),
                fits=sigmas < FITS_BELOW_SIGMAS,
                range_km=round(math.hypot(*sights[i]), 1),
                age_days=round((seen.epoch - subject.epoch) / DAY, 2),
            )
            tail = (_TAIL_FREEDOM + size) * math.log1p(sigmas**2 / _TAIL_FREEDOM)
            weighed.append((-0.5 * (float(np.linalg.slogdet(spreads[i])[1]) + tail), candidate))
        return weighed

    def identify(self, tracklet: ReducedTracklet, site: Site, most: int) -> Identification:
        seen = tracklet.attributable
        places, leads = self._screen(seen, site)
        weighed = sorted(self._weigh(seen, site, places, leads) if len(places) else [], key=lambda pair: -pair[0])
        ranked = [msgspec.structs.replace(each, rank=rank) for rank, (_, each) in enumerate(weighed[:most], 1)]
        return Identification(tracklet.tracklet_id, site.name, format_utc(seen.epoch, 3), len(self._usable), ranked)
