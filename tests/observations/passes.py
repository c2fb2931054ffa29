"""Passes of an object over a site, to make tracklets from, and the truth to judge their reduction by."""

import numpy as np

from stream_tracker.astro.constants import ARCSEC, EARTH_RADIUS, LIGHT_SPEED, MU
from stream_tracker.astro.propagation.numerical import propagate_state
from stream_tracker.astro.time import parse_utc
from stream_tracker.observations import normal_points as point
from stream_tracker.observations.pointing import reported_angles, site_positions_gcrf_km
from stream_tracker.observations.site import Site
from stream_tracker.observations.tracklet import Image, Tracklet

EPOCH = parse_utc("2024-02-10T01:00:00Z")
GROUND = Site("GROUND", 28.3, -16.5, 2390, 1.0)
ORBITER = Site("ORBITER", None, None, None, 1.0, "inertial")


def circular_state(above, height_km, heading):
    up = above / np.linalg.norm(above)
    ahead, radius = np.cross(np.cross(up, heading), up), EARTH_RADIUS + height_km
    return np.append(radius * up, np.sqrt(MU / radius) * ahead / np.linalg.norm(ahead))


class Pass:
    """An object nearly overhead at `EPOCH`, imaged at even steps around then."""

    def __init__(self, height_km, images, seconds, site=GROUND):
        zenith = GROUND.state_gcrf(EPOCH)
        self.site, self.times = site, EPOCH + np.linspace(-seconds / 2, seconds / 2, images)
        self.state = circular_state(zenith[:3] + np.array([0, 0, -300]), height_km, zenith[3:] + np.array([0, 0, 0.1]))
        self.carrier = circular_state(zenith[:3] + np.array([2000, 0, 0]), 780, np.array([0, 0, 1]))
        self.exact = reported_angles(site, self.times, self.states(self.times), self.observers(self.times))

    def states(self, times):
        return propagate_state(self.state, EPOCH, times)

    def observers(self, times):
        if self.site.in_orbit:
            return propagate_state(self.carrier, EPOCH, times)[:, :3]
        return site_positions_gcrf_km(self.site, times)

    def tracklet(self, errors_arcsec=0.0, ranges=None, **fields):
        """Errors are [image, east and north]; `ranges` has a value or None for each image."""
        ra, dec, _ = self.exact
        east, north = np.broadcast_to(errors_arcsec, (len(ra), 2)).T * ARCSEC
        places = map(tuple, self.observers(self.times)) if self.site.in_orbit else [None] * len(ra)
        ranges = [None] * len(ra) if ranges is None else ranges
        rows = zip(self.times, (ra + east / np.cos(dec)) % (2 * np.pi), dec + north, ranges, places, strict=True)
        images = (Image(*row[:3], range_km=row[3], observer_gcrf_km=row[4], **fields) for row in rows)
        return Tracklet("T", self.site.name, tuple(images))

    def sights(self, times, observers=None):
        """True lines of sight in km, with light time."""
        states = self.states(times)
        sights = states[:, :3] - (self.observers(times) if observers is None else observers)
        return sights - states[:, 3:] * np.linalg.norm(sights, axis=1, keepdims=True) / LIGHT_SPEED

    def point_errors(self, reduced):
        """Of each normal point, east and north, in its sigmas."""
        points = reduced.points
        sights = self.sights(points[:, point.TIME], points[:, point.OBSERVER : point.OBSERVER + 3])
        sights /= np.linalg.norm(sights, axis=1, keepdims=True)
        errors = [-np.vecdot(sights, points[:, axis : axis + 3]) for axis in (point.EAST, point.NORTH)]
        return (errors / points[:, point.SIGMA]).T
