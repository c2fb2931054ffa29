"""A prior catalogue: recognise its objects at first sight, and name tracks after them.

An entry never enters the orbit of a track that has enough tracklets of its own, so a wrong one does no harm.
"""

import math

import numpy as np

from stream_tracker.admissible_regions import population
from stream_tracker.astro.constants import DAY, MU
from stream_tracker.astro.elements import (
    ECCENTRICITY,
    ELEMENT_COUNT,
    MEAN_MOTION,
    TILT_X,
    TILT_Y,
    elements_from_state,
    orbit_vector,
)
from stream_tracker.astro.frames import teme_to_gcrf
from stream_tracker.astro.orbit import Orbit
from stream_tracker.catalog.association.coarse_gate import OrbitIndex
from stream_tracker.catalog.association.gating import fits, log_sum
from stream_tracker.catalog.state import Track
from stream_tracker.catalog.track_store import TrackStore
from stream_tracker.compiled import Array
from stream_tracker.estimation.agreement import log_agreement
from stream_tracker.estimation.filters import ukf
from stream_tracker.estimation.least_squares.batch import is_bound
from stream_tracker.messages.exchange import KnownObject
from stream_tracker.observations.tracklet import Attributable

# An entry is taken to be good, rough or poor: its error in each direction at GEO, which shrinks for lower orbits.
_ERRORS_KM, _SHARES = (3.0, 15.0, 50.0), (0.5, 0.3, 0.2)
_FRESH_S = DAY
MAX_AGE_S = 60 * DAY
_LOG_UNLISTED_SHARE = math.log(0.1)  # of the objects without a track, when a catalogue is given
_NAMING_PROBABILITY = 0.9
_OTHER_PERIOD = 0.03  # an entry whose period differs by more is not worth propagating


def _error_covariance(mean: Array, error_km: float, age: float) -> Array:
    n = float(mean[MEAN_MOTION])
    angle = error_km / 42164 * math.sqrt(42164 / (MU / n**2) ** (1 / 3))
    tilt, drift = 0.5 * angle * (1 + float(mean[TILT_X] ** 2 + mean[TILT_Y] ** 2)), 2 * angle / DAY
    return np.diag([drift**2, angle**2, angle**2, tilt**2, tilt**2, angle**2 + (0.3 * drift * age) ** 2, 0, 0])


def _too_fast(orbit: Orbit, seen: Attributable) -> bool:
    """Drag gives low entries a wide gate and a dear propagation; most could never cross the sky this slowly."""
    n, (k, h) = float(orbit.mean[MEAN_MOTION]), orbit.mean[ECCENTRICITY].tolist()
    a, e = (MU / n**2) ** (1 / 3), math.hypot(k, h)
    slowest = n * a * math.sqrt((1 - e) / (1 + e)) - math.hypot(*seen.observer_velocity_km_s)
    least_rate = 0.3 * slowest / (a * (1 + e) + math.hypot(*seen.observer_gcrf_km))
    return seen.has_rates and math.hypot(*seen.rate_rad_s) + 5 * seen.sigma_rate_rad_s < least_rate


class KnownObjects:
    def __init__(self, store: TrackStore) -> None:
        self._store, self._state = store, store.state
        self._index = OrbitIndex()
        self._orbits: dict[int, tuple[Orbit, float]] = {}  # with the age of the entry
        if self._state.known_evaluated_at is not None:
            self._evaluate(self._state.known_evaluated_at)

    def add(self, objects: tuple[KnownObject, ...]) -> None:
        entries = self._state.known
        places = {entry.number or entry.name: place for place, entry in enumerate(entries)}
        for entry in objects:
            if (key := entry.number or entry.name) is not None and key in places:
                entries[places[key]] = entry
            else:
                places[key] = len(entries)
                entries.append(entry)
        if objects:
            self._state.known_evaluated_at = None

    def _evaluate(self, time: float) -> None:
        self._state.known_evaluated_at, self._index, self._orbits = time, OrbitIndex(), {}
        rotation = np.kron(np.eye(2), teme_to_gcrf(time))
        forces = population.AREA_TO_MASS_MEAN, population.BALLISTIC_MEAN
        unknown_forces = np.diag(
            [1e-30] * ELEMENT_COUNT + [population.AREA_TO_MASS_SIGMA[0] ** 2, population.BALLISTIC_SIGMA**2]
        )
        for place, entry in enumerate(known.nearest(time) for known in self._state.known):
            orbit, age = entry.orbit, 0.0
            if elements := entry.mean_elements:
                age = time - elements.epoch
                if abs(age) < MAX_AGE_S and (state := elements.state_teme(time)) is not None:
                    orbit = Orbit(time, orbit_vector(elements_from_state(rotation @ state), *forces), unknown_forces)
            if orbit and is_bound(orbit.mean):
                self._orbits[place] = orbit, age
                self._index.put(place, self._as_if(place, _ERRORS_KM[1]))

    def _as_if(self, place: int, error_km: float) -> Orbit:
        orbit, age = self._orbits[place]
        return orbit.with_estimate(
            orbit.epoch, orbit.mean, orbit.covariance + _error_covariance(orbit.mean, error_km, age)
        )

    def _near(self, index: int, but: Track | None = None) -> list[int]:
        """Entries near a tracklet that no other track has taken. Against track `but`, a provisional claim is void."""
        state, table = self._state, self._store.table
        if not state.known:
            return []
        now = state.clock.now if state.clock.now is not None else table.at(index).epoch
        if state.known_evaluated_at is None or abs(now - state.known_evaluated_at) > _FRESH_S:
            self._evaluate(now)
        seen, found = table.at(index).attributable, self._index.near(table.rows, index, 0.0)
        near = [place for place, _ in found if not _too_fast(self._orbits[place][0], seen)]
        return [
            place
            for place in near
            if all(track is but or (but and track.provisional) for track in self._store.named_after(place))
        ]

    def recognise(self, index: int) -> Track | None:
        """Start a provisional track, if one entry explains the tracklet far better than anything else."""
        store, options = self._store, []
        for place in self._near(index):
            widest = ukf.update(self._as_if(place, _ERRORS_KM[-1]), store.table, index)
            if fits(widest):
                updates = [ukf.update(self._as_if(place, error), store.table, index) for error in _ERRORS_KM[:-1]]
                updates.append(widest)
                weights = [update.log_ratio + math.log(share) for update, share in zip(updates, _SHARES, strict=True)]
                options.append((log_sum(weights) - store.log_unknown - _LOG_UNLISTED_SHARE, place, widest))
        if not options:
            return None
        (gain, place, update), *others = sorted(options, key=lambda option: -option[0])
        if not gain - log_sum([0.0, *(option[0] for option in others)]) > store.accept:
            return None
        track = Track(
            store.new_track_number(), update.orbit, prior_orbit=self._as_if(place, _ERRORS_KM[-1]), provisional=True
        )
        store.tracks[track.number] = track
        self._name(track, place)
        store.assign(store.table.at(index).tracklet_id, track, gain, update.residual_rad)
        store.set_orbit(track, update.orbit)
        return track

    def identify(self, track: Track) -> None:
        """Name a track after the entry whose whole orbit agrees with it, or after none."""
        weights = {}
        for place in self._near(self._store.table.row_of[track.members[-1]], but=track):
            if abs(self._orbits[place][0].mean[MEAN_MOTION] / track.orbit.mean[MEAN_MOTION] - 1) > _OTHER_PERIOD:
                continue
            entries = (ukf.predict(self._as_if(place, error_km), track.orbit.epoch) for error_km in _ERRORS_KM)
            densities = [log_agreement(track.orbit, entry) for entry in entries]
            if densities[-1] > -math.inf:
                weights[place] = log_sum([d + math.log(share) for d, share in zip(densities, _SHARES, strict=True)])
        best = max(weights, key=lambda place: weights[place], default=None)
        sure = best is not None and weights[best] - log_sum(list(weights.values())) > math.log(_NAMING_PROBABILITY)
        for other in self._store.named_after(best) if sure and best is not None else ():
            if other is not track:  # at first sight, neighbours can take each other's entry
                self._name(other, None)
        self._name(track, best if sure else None)

    def _name(self, track: Track, place: int | None) -> None:
        entry = KnownObject() if place is None else self._state.known[place]
        self._store.set_entry(track, place)
        track.name, track.catalogue_number = entry.name, entry.number
        self._store.reports.track_changed(track.number)
