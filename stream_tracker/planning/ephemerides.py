"""A track or an entry of a prior catalogue, as something that can be followed through time.

A TLE states no error. It is given 5 km at GEO and 2 km in low orbit; along the track, as much again for each day of its
age, and 30% of the lead that drag has given it.
"""

import math
from functools import lru_cache

import msgspec
import numpy as np
from sgp4.api import Satrec, SatrecArray

from stream_tracker.astro.constants import DAY, EARTH_RADIUS, HOUR
from stream_tracker.astro.elements import (
    COEFFICIENTS,
    ELEMENT_COUNT,
    ELEMENTS,
    POSITION,
    elements_from_state,
    orbit_vector,
    semi_major_axis,
)
from stream_tracker.astro.frames import teme_to_gcrf
from stream_tracker.astro.orbit import Orbit
from stream_tracker.astro.propagation.numerical import TYPICAL_AREA_TO_MASS, propagate_bundle
from stream_tracker.astro.sgp4_elements import Sgp4Elements
from stream_tracker.astro.time import utc_from_time
from stream_tracker.compiled import Array
from stream_tracker.estimation.filters.process_noise import process_noise
from stream_tracker.estimation.linear_propagation import covariance_root
from stream_tracker.messages.exchange import KnownObject
from stream_tracker.messages.records import TrackRecord
from stream_tracker.planning.names import shown_name

DECAYED_BELOW_KM = EARTH_RADIUS + 80

_MJD_ZERO_JD = 2400000.5
# A TLE states no error. This is a usual one at GEO, in each direction; it shrinks with the root of the orbit's size.
_TLE_ERROR_KM, _GEO_KM = 5.0, 42164.0
_STEP_SIGMAS = 1e-2
_DRAG_ERROR = 0.3  # of the lead that drag has given since the epoch


class Ephemeris(msgspec.Struct, frozen=True, eq=False, gc=False):
    """`status` is the track's, or `prior` for an object that has none."""

    source: Orbit | Sgp4Elements
    status: str
    track_id: str | None = None
    name: str | None = None
    number: int | None = None
    designator: str | None = None
    standard_magnitude: float | None = None

    @classmethod
    def of_track(cls, track: TrackRecord) -> "Ephemeris":
        names = track.track_id, shown_name(track), track.number, track.designator
        return cls(track.orbit, track.status, *names, track.standard_magnitude)

    @classmethod
    def of_prior(cls, known: KnownObject, time: float) -> "Ephemeris":
        """From the object's entry that is nearest to a time."""
        entry = known.nearest(time) if known.older_elements or known.older_orbits else known
        source = entry.orbit or entry.mean_elements
        assert source is not None
        return cls(source, "prior", None, entry.name, entry.number, entry.designator)

    @property
    def epoch(self) -> float:
        return self.source.epoch

    def states_at(self, times: Array) -> Array:
        """GCRF states [time, 6], for times within a day or so of each other. NaN after decay."""
        if isinstance(self.source, Orbit):
            states = self.source.states_at(times)
            return np.where(np.linalg.norm(states[:, POSITION], axis=1)[:, None] > DECAYED_BELOW_KM, states, np.nan)
        return sgp4_states(SatrecArray([self.source.satrec()]), times)[0]

    def covariances_at(self, times: Array) -> Array:
        """Of the elements, to first order: [time, 6, 6]."""
        if isinstance(self.source, Orbit):
            return _orbit_covariances(self.source, times)
        satellite = self.source.satrec()
        return np.array([_tle_covariance(self.source, satellite, time - self.epoch) for time in times.tolist()])

    def orbit_near(self, time: float) -> Orbit | None:
        """An orbit that holds at a time. None if SGP4 says that it has decayed."""
        if isinstance(self.source, Orbit):
            return self.source
        times = np.array([time])
        [elements], [covariance] = bound_elements(self.states_at(times)), self.covariances_at(times)
        if not np.isfinite(elements).all():
            return None
        whole = np.diag([0.0] * ELEMENT_COUNT + [TYPICAL_AREA_TO_MASS**2] * 2)
        whole[:ELEMENT_COUNT, :ELEMENT_COUNT] = covariance
        return Orbit(time, orbit_vector(elements, TYPICAL_AREA_TO_MASS, TYPICAL_AREA_TO_MASS), whole)


@lru_cache(maxsize=256)
def _teme_axes(hour: int) -> Array:
    """TEME turns by under a hundredth of an arcsecond in an hour."""
    return teme_to_gcrf(hour * HOUR).T


def sgp4_states(satellites: SatrecArray, times: Array) -> Array:
    """GCRF states [satellite, time, 6], for times within a day or so of each other. NaN where SGP4 fails."""
    day, seconds = utc_from_time(float(times[0]))
    errors, positions, velocities = satellites.sgp4(
        np.full(len(times), day + _MJD_ZERO_JD), (seconds + times - times[0]) / DAY
    )
    axes = _teme_axes(round(float(times[len(times) // 2]) / HOUR))
    vectors = np.concatenate([positions, velocities], axis=-1)
    states = (vectors.reshape(-1, 3) @ axes).reshape(vectors.shape)
    states[errors != 0] = np.nan
    return states


def bound_elements(states: Array) -> Array:
    """Elements [orbit, 6] of states, with NaN for those that have none."""
    elements, known = np.full(states.shape, np.nan), np.isfinite(states).all(axis=1)
    elements[known] = elements_from_state(states[known])
    return elements


def _orbit_covariances(orbit: Orbit, times: Array) -> Array:
    """Errors grow alike under J2 alone and in one shared air, at a tenth of the cost of `propagate_linearly`."""
    orbits = np.vstack([orbit.mean, orbit.mean + _STEP_SIGMAS * covariance_root(orbit.covariance).T])
    moved = propagate_bundle(orbits, orbit.epoch, times, msgspec.structs.replace(orbit.dynamics, degree=2))
    errors = (moved[:, 1:] - moved[:, :1]) / _STEP_SIGMAS
    reached = (
        orbit.with_estimate(time, np.append(elements, orbit.mean[COEFFICIENTS]), orbit.covariance)
        for time, elements in zip(times.tolist(), moved[:, 0], strict=True)
    )
    noise = [process_noise(there, there.epoch - orbit.epoch)[ELEMENTS, ELEMENTS] for there in reached]
    return errors.transpose(0, 2, 1) @ errors + noise


def _tle_covariance(elements: Sgp4Elements, satellite: Satrec, age_s: float) -> Array:
    angle = _TLE_ERROR_KM / math.sqrt(_GEO_KM * semi_major_axis(elements.mean_motion_rad_s))
    satellite.sgp4_tsince(0.0)
    motion_at_epoch = satellite.nm
    satellite.sgp4_tsince(age_s / 60)
    drag_lead = 0.5 * (satellite.nm - motion_at_epoch) * age_s / 60
    tilt = 0.5 * angle / max(math.cos(elements.inclination_rad / 2) ** 2, 1e-4)
    longitude = math.hypot(angle, angle * age_s / DAY, _DRAG_ERROR * drag_lead)
    return np.diag(np.square([angle / DAY, angle / 2, angle / 2, tilt, tilt, longitude]))
