"""What the breakup watch needs of the catalogue."""

from collections.abc import Mapping, Sequence
from typing import Any, Protocol

import numpy as np

from stream_tracker.astro.elements import BALLISTIC, COEFFICIENTS, ECCENTRICITY_X, ELEMENT_COUNT
from stream_tracker.astro.orbit import Orbit
from stream_tracker.astro.propagation.numerical import propagate_bundle
from stream_tracker.breakups.sightings import sighting_of
from stream_tracker.compiled import Array
from stream_tracker.messages.settings import Settings
from stream_tracker.observations.calibration import Calibration
from stream_tracker.observations.tracklet import ReducedTracklet


class CatalogHooks(Protocol):
    @property
    def settings(self) -> Settings: ...

    @property
    def clock(self) -> float | None: ...

    def emit(self, kind: Any, **fields: Any) -> None: ...

    def calibration(self, site: str, /) -> Calibration: ...

    def orbits(self) -> Mapping[str, Orbit]: ...

    def orbit(self, track_id: str, /) -> Orbit | None: ...

    def tentative_orbit(self, track_id: str, /) -> Orbit | None: ...

    def orbit_before(self, track_id: str, time: float, /) -> Orbit | None: ...

    def members(self, track_id: str, /) -> Sequence[ReducedTracklet]: ...

    def track_of(self, tracklet_id: str, /) -> str | None: ...

    def mark_broken_up(self, track_id: str, time: float, /) -> None: ...

    def set_cluster(self, tracklet_ids: Sequence[str], cluster_id: str | None, /) -> None: ...

    def propose_fragment(self, tracklet_ids: Sequence[str], prior: Orbit, cluster_id: str, /) -> str | None: ...


class CatalogView:
    """The catalogue, with recent burns held in doubt: it takes a parent's slowest fragment for a burn of the parent."""

    def __init__(self, catalog: CatalogHooks, burns: Mapping[str, float]) -> None:
        self._catalog = catalog
        self.burns = dict(burns)  # for each track, the earliest that its last burn can have been
        self.emit, self.calibration, self.members = catalog.emit, catalog.calibration, catalog.members
        self.orbits, self.orbit, self.track_of = catalog.orbits, catalog.orbit, catalog.track_of
        self.mark_broken_up, self.set_cluster = catalog.mark_broken_up, catalog.set_cluster
        self.propose_fragment, self.tentative_orbit = catalog.propose_fragment, catalog.tentative_orbit

    @property
    def settings(self) -> Settings:
        return self._catalog.settings

    @property
    def clock(self) -> float | None:
        return self._catalog.clock

    def sighting(self, tracklet: ReducedTracklet) -> tuple[float, ...]:
        """Of a tracklet that has rates."""
        images, calibration = tracklet.tracklet.images, self.calibration(tracklet.site).at(tracklet.epoch)
        return sighting_of(tracklet.attributable, calibration, images[-1].time - images[0].time)

    def note_burn(self, track_id: str, earliest: float, kept_s: float) -> None:
        self.burns = {name: time for name, time in self.burns.items() if abs(earliest - time) < kept_s}
        self.burns[track_id] = earliest

    def last_seen(self, track_id: str, since: float) -> float:
        """When the track's own object was last seen for sure, if a burn after `since` may have been a breakup."""
        orbit, burn = self.orbit(track_id), self.burns.get(track_id, -np.inf)
        return burn if burn > since else orbit.epoch if orbit else -np.inf

    def began_after(self, track_id: str, time: float) -> bool:
        members = self.members(track_id)
        return self.burns.get(track_id, np.inf) > time and all(member.epoch > time for member in members)

    def orbit_before(self, track_id: str, time: float) -> Orbit | None:
        orbit, burn = self._catalog.orbit_before(track_id, time), self.burns.get(track_id)
        now = self.orbit(track_id)
        if orbit is None or now is None or burn is None or any(each.epoch <= time for each in self.members(track_id)):
            return orbit
        # This is the orbit before the burn, but at a later epoch and with the burn in its covariance.
        elements = propagate_bundle(orbit.mean[None], orbit.epoch, np.array([burn]), orbit.dynamics)[0, 0]
        return orbit.with_estimate(
            burn, np.append(elements, orbit.mean[COEFFICIENTS]), min(orbit.covariance, now.covariance, key=_spread)
        )


def passive_vector(orbit: Orbit) -> Array:
    """The orbit vector, ending with the ballistic coefficient even while the orbit is thrusting."""
    return np.append(orbit.mean[:BALLISTIC], orbit.ballistic_m2_kg) if orbit.dynamics.thrusting else orbit.mean


def _spread(covariance: Array) -> float:
    return float(np.trace(covariance[ECCENTRICITY_X:ELEMENT_COUNT, ECCENTRICITY_X:ELEMENT_COUNT]))
