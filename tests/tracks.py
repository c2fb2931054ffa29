"""Tracklets of chosen orbits, and a tracker's view of them, for the tests of the core."""

import math

import numpy as np

from stream_tracker.astro.constants import ARCSEC, DAY, HOUR
from stream_tracker.astro.elements import Keplerian, elements_from_keplerian
from stream_tracker.astro.orbit import Orbit
from stream_tracker.astro.time import parse_utc
from stream_tracker.observations.intake import reduce_tracklet
from stream_tracker.observations.pointing import reported_angles
from stream_tracker.observations.site import Site
from stream_tracker.observations.tracklet import Image, Tracklet
from stream_tracker.tracker.tracker import Tracker

SITE = Site("HILL", 30.0, 0.0, 1000.0, 1.0)
START = parse_utc("2024-01-15T22:00:00")
NIGHTS = [day * DAY + hours * HOUR for day in range(8) for hours in (0, 2.3 + 0.1 * day, 5.1)]


def overhead(a=42164.0, e=0.0005, inclination_deg=3.0, east_deg=0.0, area_to_mass=0.025):
    """An orbit that crosses the site's meridian at START, or `east_deg` beside it."""
    x, y = SITE.state_gcrf(START)[:2]
    along = math.atan2(y, x) + math.radians(east_deg)
    elements = elements_from_keplerian(
        Keplerian(a, e, math.radians(inclination_deg), 1.0, along - 1.0 - math.pi, math.pi)
    )
    return Orbit(START, np.append(elements, (area_to_mass, 0.04)), np.zeros((8, 8)))


def tracklet(orbit, after, name, rng, images=5, step=10.0, site=SITE):
    times = START + after + step * (np.arange(images) - (images - 1) / 2)
    ra, dec, _ = reported_angles(site, times, orbit.states_at(times))
    east, north = rng.normal(0, site.sigma_arcsec * ARCSEC, (2, images))
    angles = zip(times.tolist(), ((ra + east / np.cos(dec)) % math.tau).tolist(), (dec + north).tolist(), strict=True)
    return Tracklet(name, site.name, tuple(Image(*image) for image in angles))


def tracklets(orbit, afters, prefix="a", seed=0, **options):
    rng = np.random.default_rng(seed)
    return [tracklet(orbit, after, f"{prefix}{count}", rng, **options) for count, after in enumerate(afters)]


def reduced(orbit, afters, **options):
    return [reduce_tracklet(each, SITE) for each in tracklets(orbit, afters, **options)]


def tracked(stream, **options):
    tracker = Tracker([SITE], **options)
    return tracker, [event for each in stream for event in tracker.add(each)]


def confirmed(tracker):
    return [track for track in tracker.tracks() if track.status != "tentative"]


def of_type(events, kind):
    return [event for event in events if event.type == kind]
