"""The SGP4 mean elements that follow an orbit best. SGP4 has simpler forces, so the fit is never exact."""

import math
from typing import NamedTuple

import numpy as np
from scipy.optimize import least_squares

from stream_tracker.astro.constants import DAY, EARTH_RADIUS
from stream_tracker.astro.elements import elements_from_state, keplerian_from_elements
from stream_tracker.astro.frames import teme_to_gcrf
from stream_tracker.astro.orbit import Orbit
from stream_tracker.astro.sgp4_elements import Sgp4Elements
from stream_tracker.compiled import Array

_POINTS_A_REVOLUTION = 24
_MOST_POINTS = 2000
_DRAG_BELOW_KM = 1200.0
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


def fit_sgp4(orbit: Orbit, epoch: float, span_s: float) -> Sgp4Fit:
    """Raises `ValueError` if the orbit does not last, or SGP4 cannot follow it."""
    revolutions = span_s * orbit.mean[0] / math.tau
    offsets = np.linspace(0, span_s, min(max(int(revolutions * _POINTS_A_REVOLUTION), 48), _MOST_POINTS) + 1)
    states = orbit.states_at(epoch + offsets)
    if not (np.linalg.norm(states[:, :3], axis=1) > EARTH_RADIUS).all():
        raise ValueError("its orbit decays within the span")
    # The frame of SGP4 turns by 0.15 arcsec a day, smoothly enough to interpolate.
    first, last = teme_to_gcrf(epoch), teme_to_gcrf(epoch + span_s)
    late = (offsets / span_s)[:, None]
    positions = (1 - late) * (states[:, :3] @ first) + late * (states[:, :3] @ last)
    osculating = elements_from_state((states[0].reshape(2, 3) @ first).ravel())
    keplerian = keplerian_from_elements(osculating)
    has_drag = keplerian.semi_major_axis_km * (1 - keplerian.eccentricity) - EARTH_RADIUS < _DRAG_BELOW_KM
    scales = (_SCALES * [osculating[0], 1, 1, 1, 1, 1, 1])[: 6 + has_drag]

    def misses(elements: Sgp4Elements) -> Array:
        satellite = elements.satrec()
        days = np.full(len(offsets), satellite.jdsatepoch)
        errors, flown, _ = satellite.sgp4_array(days, satellite.jdsatepochF + offsets / DAY)
        return np.where((errors[:, None] == 0) & np.isfinite(flown), flown - positions, _FAILED_KM)

    def fit_from(start: Array) -> Sgp4Fit:
        start = np.append(start, 0.0)[: len(scales)]
        # Steps count from 100, which gives each derivative a step of its own scale.
        solved = least_squares(
            lambda steps: misses(_elements(epoch, start + (steps - 100) * scales)).ravel(),
            np.full(len(scales), 100.0),
            diff_step=1e-5,
            xtol=1e-7,
            ftol=1e-4,
            max_nfev=40,
        )
        elements = _rounded(_elements(epoch, start + (solved.x - 100) * scales))
        distances = np.linalg.norm(misses(elements), axis=1)
        return Sgp4Fit(elements, span_s, math.sqrt(np.mean(distances**2)), float(distances.max()))

    best = fit_from(osculating)
    # Near the equator the Moon's terms in SGP4 depend on the node, which is then arbitrary: there are several minima.
    if keplerian.inclination_rad < math.radians(0.5):
        for tilt, node in ((tilt, node * math.tau / 6) for tilt in (2e-4, 5e-5) for node in range(6)):
            if best.max_km < _GOOD_ENOUGH_KM:
                break
            shift = np.array([0, 0, 0, tilt * math.cos(node), tilt * math.sin(node), 0])
            best = min(best, fit_from(osculating + shift), key=lambda fit: fit.max_km)
    if best.max_km >= _FAILED_KM:
        raise ValueError("SGP4 cannot follow its orbit")
    return best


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
