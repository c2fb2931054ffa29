"""Small scenes with known truth, shared by the tests of planning and of the methods behind it."""

import math

import numpy as np

from stream_tracker.astro.constants import ARCSEC
from stream_tracker.astro.elements import Keplerian, elements_from_keplerian, state_from_elements
from stream_tracker.astro.orbit import Orbit
from stream_tracker.astro.propagation.numerical import propagate_state
from stream_tracker.astro.time import parse_utc
from stream_tracker.observations.intake import reduce_tracklet
from stream_tracker.observations.pointing import reported_angles
from stream_tracker.observations.site import Site
from stream_tracker.observations.tracklet import Image, Tracklet

TEIDE = Site("TEIDE", 28.3, -16.51, 2390.0, 1.0)
DUSK = parse_utc("2024-01-10T21:00:00")


def overhead(a_km=42164.0, e=0.0005, inclination_deg=3.0, east_deg=10.0, anomaly=1.0, site=TEIDE, time=DUSK):
    """Elements at `time` of an orbit whose mean longitude lies so far east of the site's meridian."""
    x, y = site.state_gcrf(time)[:2]
    longitude = math.atan2(y, x) + math.radians(east_deg)
    node = longitude - 0.8
    return elements_from_keplerian(Keplerian(a_km, e, math.radians(inclination_deg), node, 0.8 - anomaly, anomaly))


def orbit_of(elements, sigmas=(1e-11, 1e-6, 1e-6, 1e-6, 1e-6, 1e-6, 0.002, 0.002), epoch=DUSK):
    return Orbit(epoch, np.append(elements, (0.02, 0.02)), np.diag(np.square(sigmas)))


def observe(elements, start, rng, name="T", images=5, step=9.0, site=TEIDE, epoch=DUSK):
    times = start + step * np.arange(images)
    ra, dec, _ = reported_angles(site, times, propagate_state(state_from_elements(elements), epoch, times))
    east, north = rng.normal(0, site.sigma_arcsec * ARCSEC, (2, images))
    rows = np.column_stack([times, (ra + east / np.cos(dec)) % math.tau, dec + north])
    return Tracklet(name, site.name, tuple(Image(*row) for row in rows.tolist()))


def reduced(elements, start, rng, site=TEIDE, **options):
    return reduce_tracklet(observe(elements, start, rng, site=site, **options), site)
