"""The SGP4 mean elements that follow an orbit best. SGP4 has simpler forces, so the fit is never exact.

The fit is by least squares, in TEME; past 2 km, it is then tuned for its worst moment. For a few orbits on the equator,
SGP4 reaches the plane only from an epoch 2 or 5 days before the start, and the elements then have that epoch.
"""

import math
from itertools import product
from operator import attrgetter
from typing import NamedTuple

import numpy as np
from msgspec.structs import astuple
from scipy.optimize import least_squares

from stream_tracker.astro.constants import DAY, EARTH_RADIUS
from stream_tracker.astro.elements import (
    LONGITUDE,
    MEAN_MOTION,
    TILT_X,
    TILT_Y,
    Keplerian,
    elements_from_keplerian,
    elements_from_state,
    keplerian_from_elements,
    semi_major_axis,
)
from stream_tracker.astro.frames import teme_to_gcrf
from stream_tracker.astro.orbit import Orbit
from stream_tracker.astro.sgp4_elements import Sgp4Elements
from stream_tracker.astro.time import time_from_utc, utc_from_time
from stream_tracker.compiled import Array

_POINTS_A_REVOLUTION = 24
_MOST_POINTS = 2000
_DRAG_BELOW_KM = 1200.0
_TRIAL_TILTS = (4e-4, 1e-4, 1e-3)  # tan(i/2), about the size of the Sun's and Moon's terms
_WORST_CASE_POWER = 8
_POOR_KM = 4.0
_EQUATORIAL_RAD = math.radians(0.5)
_EARLIER_EPOCH_DAYS = (2, 5)
_FAILED_KM = 1e5
_GOOD_ENOUGH_KM = 2.0  # what the Sun and Moon of SGP4 leave at GEO
# Of mean motion (a share), eccentricity, tilt, longitude and the drag term.
_SCALES = np.array([1e-5, 1e-4, 1e-4, 1e-4, 1e-4, 1e-4, 1e-4])


class Sgp4Fit(NamedTuple):
    """The elements are rounded as a TLE holds them; the errors are of those, over the span that was fitted."""

    elements: Sgp4Elements
    span_s: float
    rms_km: float
    max_km: float


def fit_sgp4(orbit: Orbit, start: float, span_s: float) -> Sgp4Fit:
    """Raises `ValueError` if the orbit does not last, or SGP4 cannot follow it."""
    path = _Path(orbit, start, span_s)
    best = path.best_fit(start)
    # Near the equator some planes are out of reach of SGP4 at its epoch, but it drifts into them within days.
    for days in _EARLIER_EPOCH_DAYS if path.is_equatorial else ():
        if best.max_km > _POOR_KM:
            mjd, seconds = utc_from_time(start)
            earlier = path.best_fit(time_from_utc(mjd - days, seconds))
            best = earlier if earlier.max_km < _POOR_KM else best
    if best.max_km >= _FAILED_KM:
        raise ValueError("SGP4 cannot follow its orbit")
    return best


class _Path:
    """An orbit's positions in TEME over a span."""

    def __init__(self, orbit: Orbit, start: float, span_s: float) -> None:
        revolutions = span_s * orbit.mean[0] / math.tau
        late = np.linspace(0, 1, min(max(int(revolutions * _POINTS_A_REVOLUTION), 48), _MOST_POINTS) + 1)[:, None]
        self._times, self._span_s = start + span_s * late[:, 0], span_s
        states = orbit.states_at(self._times)
        if not (np.linalg.norm(states[:, :3], axis=1) > EARTH_RADIUS).all():
            raise ValueError("its orbit decays within the span")
        # The frame of SGP4 turns by 0.15 arcsec a day, smoothly enough to interpolate.
        first, last = teme_to_gcrf(start), teme_to_gcrf(start + span_s)
        self._positions = (1 - late) * (states[:, :3] @ first) + late * (states[:, :3] @ last)
        self._osculating = elements_from_state((states[0].reshape(2, 3) @ first).ravel())
        a, eccentricity, inclination, *_ = keplerian_from_elements(self._osculating)
        self.is_equatorial = inclination < _EQUATORIAL_RAD
        has_drag = a * (1 - eccentricity) - EARTH_RADIUS < _DRAG_BELOW_KM
        self._scales = (_SCALES * [self._osculating[0], 1, 1, 1, 1, 1, 1])[: 6 + has_drag]

    def best_fit(self, epoch: float) -> Sgp4Fit:
        guess = np.append(self._osculating, 0.0)
        guess[LONGITUDE] += guess[MEAN_MOTION] * (epoch - self._times[0])
        best = self._fit(epoch, guess)
        # Near the equator the Moon's terms in SGP4 depend on the node, which is then arbitrary: there are many minima.
        for tilt, node in product(_TRIAL_TILTS, np.arange(8) * math.tau / 8) if self.is_equatorial else ():
            if best.max_km > _GOOD_ENOUGH_KM:
                guess[[TILT_X, TILT_Y]] = tilt * math.cos(node), tilt * math.sin(node)
                best = min(best, self._fit(epoch, guess), key=attrgetter("max_km"))
        if _GOOD_ENOUGH_KM < best.max_km < _FAILED_KM:
            # A mount needs the object in its field at every moment, so give up some of the mean for the worst case.
            shape = Keplerian(semi_major_axis(best.elements.mean_motion_rad_s), *astuple(best.elements)[2:7])
            guess = np.append(elements_from_keplerian(shape), best.elements.bstar)
            best = min(best, self._fit(epoch, guess, _WORST_CASE_POWER), key=attrgetter("max_km"))
        return best

    def _fit(self, epoch: float, guess: Array, power: int = 2) -> Sgp4Fit:
        # Steps count from 100, which gives each derivative a step of its own scale.
        def elements_at(steps: Array) -> Sgp4Elements:
            return _elements(epoch, guess[: len(steps)] + (steps - 100) * self._scales)

        def costs(steps: Array) -> Array:
            misses = self._misses(elements_at(steps))
            return (misses * np.linalg.norm(misses, axis=1, keepdims=True) ** (power / 2 - 1)).ravel()

        first_steps = np.full(len(self._scales), 100.0)
        solved = least_squares(costs, first_steps, diff_step=1e-5, xtol=1e-7, ftol=1e-4, max_nfev=40)
        elements = _rounded(elements_at(solved.x))
        distances = np.linalg.norm(self._misses(elements), axis=1)
        return Sgp4Fit(elements, self._span_s, math.sqrt(np.mean(distances**2)), float(distances.max()))

    def _misses(self, elements: Sgp4Elements) -> Array:
        satellite = elements.satrec()
        days = np.full(len(self._times), satellite.jdsatepoch)
        errors, propagated, _ = satellite.sgp4_array(days, satellite.jdsatepochF + (self._times - elements.epoch) / DAY)
        return np.where((errors[:, None] == 0) & np.isfinite(propagated), propagated - self._positions, _FAILED_KM)


def _elements(epoch: float, vector: Array) -> Sgp4Elements:
    _, eccentricity, *angles = keplerian_from_elements(vector)
    return Sgp4Elements(epoch, float(vector[0]), eccentricity, *angles, *vector[6:].tolist())


def _rounded(elements: Sgp4Elements) -> Sgp4Elements:
    def angle(value: float) -> float:
        return math.radians(round(math.degrees(value), 4) % 360)

    node, perigee = angle(elements.node_rad), angle(elements.argument_of_perigee_rad)
    # The anomaly takes up what the other two lost in rounding.
    longitude = elements.node_rad + elements.argument_of_perigee_rad + elements.mean_anomaly_rad
    return Sgp4Elements(
        elements.epoch,
        round(elements.mean_motion_rad_s * DAY / math.tau, 8) * math.tau / DAY,
        round(elements.eccentricity, 7),
        angle(elements.inclination_rad),
        node,
        perigee,
        angle(longitude - node - perigee),
        float(f"{elements.bstar:.4e}") if abs(elements.bstar) >= 1e-10 else 0.0,
    )
