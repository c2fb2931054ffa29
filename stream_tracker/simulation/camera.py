"""From true motion to the images that a site reports, with all its errors."""

import math
from typing import NamedTuple

import numpy as np
from msgspec.structs import replace
from numpy.random import Generator

from stream_tracker.astro.constants import ARCSEC, DAY, TWO_PI
from stream_tracker.astro.time import format_utc, parse_utc
from stream_tracker.compiled import Array
from stream_tracker.observations.pointing import reported_angles
from stream_tracker.observations.tracklet import Image
from stream_tracker.simulation.bodies import Body
from stream_tracker.simulation.nights import Truth
from stream_tracker.simulation.scenario import Scenario, Telescope
from stream_tracker.simulation.schedules import Visit

TIME_DECIMALS, ANGLE_DECIMALS, KM_DECIMALS = 3, 7, 4

_OUTLIER_ARCSEC = 20.0
_TAIL_FREEDOM = 5
_CLUTTER_SPREAD = math.radians(1.0)
_CLUTTER_RATE = 4.2 * ARCSEC


class Sighting(NamedTuple):
    """One tracklet before noise."""

    visit: Visit
    ra_rad: Array
    dec_rad: Array
    range_km: Array
    observers_gcrf_km: Array
    truth: Truth


def sight(body: Body, visits: list[Visit]) -> list[Sighting]:
    if not visits:
        return []
    states = body.states_at(np.concatenate([visit.times for visit in visits]))
    of_visits = np.split(states, np.cumsum([len(visit.times) for visit in visits])[:-1])
    sightings = []
    for visit, of_visit in zip(visits, of_visits, strict=True):
        telescope, observers = visit.viewpoint.telescope, visit.viewpoint.positions(visit.times)
        site = telescope.site
        if telescope.wrong_angles_setting:
            site = replace(site, angles="inertial" if site.angles == "astrometric" else "astrometric")
        angles = reported_angles(site, visit.times, of_visit, observers)
        middle = len(visit.times) // 2
        truth = Truth(body.name, body.regime, float(visit.times[middle]), of_visit[middle].copy())
        sightings.append(Sighting(visit, *angles, observers, truth))
    return sightings


def clutter_beside(real: Sighting, random: Generator) -> Sighting:
    """A false tracklet in the same images as a real one, moving much as it does."""
    elapsed = real.visit.times - real.visit.times[[0, -1]].mean()
    east, north = random.normal(0, _CLUTTER_SPREAD, (2, 1)) + random.normal(0, _CLUTTER_RATE, (2, 1)) * elapsed
    ra, dec = _shifted(real.ra_rad, real.dec_rad, east, north)
    return real._replace(ra_rad=ra, dec_rad=dec, truth=Truth(None, "clutter", real.truth.time, None))


class SharedErrors:
    """Draws the errors that the images of a tracklet share, with those of its night and its site."""

    def __init__(self, scenario: Scenario, random: Generator) -> None:
        self._start, self._random = scenario.span[0], random
        self._nights: dict[tuple[str, int], Array] = {}

    def tail_factors(self, telescope: Telescope, shape: int | tuple[int, int]) -> Array:
        """Factors that turn a normal error into one of Student's t with the same variance, if its tails are heavy."""
        if not telescope.heavy_tails:
            return np.ones(shape)
        return np.sqrt((_TAIL_FREEDOM - 2) / self._random.chisquare(_TAIL_FREEDOM, shape))

    def of(self, telescope: Telescope, times: Array) -> tuple[Array, float]:
        """Errors [east or north, image] in arcsec, and that of the clock in s."""
        night = telescope.site.name, math.floor(times[0] / DAY + (telescope.site.lon_deg or 0.0) / 360)
        if night not in self._nights:
            self._nights[night] = self._random.normal(size=3)
        *of_night, night_clock = self._nights[night].tolist()
        east, north, timing, *drift = (self._random.normal(size=5) * self.tail_factors(telescope, 5)).tolist()
        first, last = telescope.fault_days
        is_faulty = first <= (times[0] - self._start) / DAY < last
        offset = is_faulty * np.array(telescope.offset_arcsec) + telescope.night_bias_arcsec * np.array(of_night)
        offset += telescope.tracklet_bias_arcsec * np.array([east, north])
        shares = (times - times.mean()) / max(times[-1] - times[0], 1e-3)
        clock = is_faulty * telescope.clock_error_s + telescope.night_clock_sigma_s * night_clock
        return offset[:, None] + telescope.drift_arcsec * np.outer(
            drift, shares
        ), clock + telescope.timing_sigma_s * timing


def measure(sighting: Sighting, outliers: float, random: Generator, shared: SharedErrors) -> tuple[Image, ...]:
    """Values are rounded as in the files, so that nights in memory and on disk are the same."""
    telescope, times = sighting.visit.viewpoint.telescope, sighting.visit.times
    sigma = telescope.site.sigma_arcsec * telescope.noise_scale
    sigmas = np.where(random.random(len(times)) < outliers, max(_OUTLIER_ARCSEC, 10 * sigma), sigma)
    errors, clock_error_s = shared.of(telescope, times)
    errors += random.normal(size=errors.shape) * sigmas * shared.tail_factors(telescope, (2, len(times)))
    ra, dec = np.degrees(_shifted(sighting.ra_rad, sighting.dec_rad, *errors * ARCSEC)).tolist()
    sigma_range = telescope.sigma_range_km
    ranges = random.normal(sighting.range_km, sigma_range or 0.0).round(KM_DECIMALS).tolist()
    observers = sighting.observers_gcrf_km.round(KM_DECIMALS).tolist()
    return tuple(
        Image(
            parse_utc(format_utc(time + clock_error_s + 5e-4, TIME_DECIMALS)),
            math.radians(round(ra[index], ANGLE_DECIMALS)),
            math.radians(round(dec[index], ANGLE_DECIMALS)),
            range_km=ranges[index] if sigma_range else None,
            sigma_range_km=sigma_range,
            observer_gcrf_km=tuple(observers[index]) if telescope.site.in_orbit else None,
        )
        for index, time in enumerate(times.tolist())
    )


def _shifted(ra: Array, dec: Array, east: Array, north: Array) -> tuple[Array, Array]:
    """Directions moved in their tangent planes, which also holds over a pole."""
    outward, up = np.cos(dec) - north * np.sin(dec), np.sin(dec) + north * np.cos(dec)
    return (ra + np.arctan2(east, outward)) % TWO_PI, np.arctan2(up, np.hypot(east, outward))
