"""Loads a role's compiled kernels, or compiles them, before it says that it is ready.

Each follows one made-up geostationary object in a catalogue or pool of its own, and loads nothing of the other roles.
"""

import numpy as np

from stream_tracker.admissible_regions.admissible import admissible_region
from stream_tracker.admissible_regions.limits import OrbitLimits
from stream_tracker.astro.constants import ARCSEC
from stream_tracker.astro.orbit import Orbit
from stream_tracker.astro.time import parse_utc
from stream_tracker.messages.exchange import Hypothesis, Observed, Proposal, SiteGiven, Uncorrelated
from stream_tracker.observations.intake import reduce_tracklet
from stream_tracker.observations.pointing import reported_angles
from stream_tracker.observations.site import Site
from stream_tracker.observations.tracklet import Image, ReducedTracklet, Tracklet

_SITE = Site("warm-up", 20.0, 0.0, 0.0, 1.0)
_MIDNIGHT = "2022-03-21T00:00:00"


def _made_up_object() -> tuple[Orbit, list[ReducedTracklet]]:
    start, tracklets = parse_utc(_MIDNIGHT), []
    orbit = Orbit.from_state(start, np.array([-42164.0, 0, 0, 0, -3.0746, 0.01]), np.diag([1.0] * 3 + [1e-8] * 3))
    for hours in (0, 1, 3, 21, 23, 26, 45, 47, 50):
        times = start + 3600.0 * hours + 10.0 * np.arange(5)
        ra, dec, _ = reported_angles(_SITE, times, orbit.states_at(times))
        images = tuple(map(Image, times.tolist(), ra.tolist(), dec.tolist()))
        tracklets.append(reduce_tracklet(Tracklet(str(hours), _SITE.name, images), _SITE))
    return orbit, tracklets


def warm_up_intake() -> None:
    start = parse_utc(_MIDNIGHT)
    images = tuple(Image(start + 10 * i, 3.0 + 150 * ARCSEC * i, 0.0) for i in range(5))
    reduce_tracklet(Tracklet("warm-up", _SITE.name, images), _SITE)


def warm_up_catalog() -> None:
    from stream_tracker.tracker.catalog_processor import CatalogProcessor

    (orbit, tracklets), processor = _made_up_object(), CatalogProcessor()
    processor.take(SiteGiven(_SITE))
    for count, tracklet in enumerate(tracklets, 1):
        processor.take(Observed(tracklet))
        if 3 <= count <= 6:
            ids = tuple(one.tracklet_id for one in tracklets[:count])
            processor.take(Proposal(tracklet.tracklet_id, (Hypothesis(ids, orbit, 20.0 * count, 1.0),)))
        processor.changes()


def warm_up_linker() -> None:
    from stream_tracker.linking.linker import Linker

    linker = Linker()
    for tracklet in _made_up_object()[1]:
        linker.apply(Uncorrelated(tracklet, admissible_region(tracklet.attributable, OrbitLimits())))
        linker.search(tracklet.tracklet_id)
