"""Loads the compiled kernels, or compiles them, before a role says that it is ready."""

import numpy as np

from stream_tracker.astro.constants import ARCSEC
from stream_tracker.astro.orbit import Orbit
from stream_tracker.astro.time import parse_utc
from stream_tracker.observations.intake import reduce_tracklet
from stream_tracker.observations.pointing import reported_angles
from stream_tracker.observations.site import Site
from stream_tracker.observations.tracklet import Image, Tracklet

_SITE = Site("warm-up", 20.0, 0.0, 0.0, 1.0)
_MIDNIGHT = "2022-03-21T00:00:00"


def warm_up_intake() -> None:
    start = parse_utc(_MIDNIGHT)
    images = tuple(Image(start + 10 * i, 3.0 + 150 * ARCSEC * i, 0.0) for i in range(5))
    reduce_tracklet(Tracklet("warm-up", _SITE.name, images), _SITE)


def warm_up_tracking() -> None:
    """Follows one made-up geostationary object until it is confirmed and updated, in a tracker of its own."""
    from stream_tracker.tracker.tracker import Tracker

    start = parse_utc(_MIDNIGHT)
    orbit = Orbit.from_state(start, np.array([-42164.0, 0, 0, 0, -3.0746, 0.01]), np.eye(6))
    tracker = Tracker([_SITE])
    for hours in (0, 1, 3, 21, 23, 26, 45, 47, 50):
        times = start + 3600.0 * hours + 10.0 * np.arange(5)
        ra, dec, _ = reported_angles(_SITE, times, orbit.states_at(times))
        tracker.add(Tracklet(str(hours), _SITE.name, tuple(map(Image, times.tolist(), ra.tolist(), dec.tolist()))))
    tracker.changes()
