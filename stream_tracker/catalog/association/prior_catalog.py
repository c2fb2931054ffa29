"""The entries of a prior catalogue: which lie near a tracklet, and how well each explains it."""

import math
from typing import NamedTuple

import numpy as np

from stream_tracker.admissible_regions import population
from stream_tracker.astro.constants import DAY, MU
from stream_tracker.astro.elements import ECCENTRICITY, MEAN_MOTION
from stream_tracker.astro.frames import teme_to_gcrf
from stream_tracker.astro.orbit import Orbit
from stream_tracker.catalog.association.entry_errors import GRADES, POOR, EntryOrbit, entry_orbit
from stream_tracker.catalog.association.gating import fits, log_sum
from stream_tracker.catalog.association.orbit_index import OrbitIndex
from stream_tracker.catalog.state import Track
from stream_tracker.catalog.track_store import TrackStore
from stream_tracker.compiled import Array
from stream_tracker.estimation.agreement import log_agreement
from stream_tracker.estimation.filters import ukf
from stream_tracker.estimation.least_squares.batch import is_bound
from stream_tracker.messages.exchange import KnownObject
from stream_tracker.observations.tracklet import Attributable

_FRESH_S = DAY
_LIKE_PERIOD = 1.2  # entries within this factor show how crowded a height is
_NAMING_PROBABILITY = 0.9
_OTHER_PERIOD = 0.03  # an entry whose period differs by more is not worth propagating
_UNSEEN_S = 2 * DAY  # after this, an entry that is as new as a track may know better where its object is


class Match(NamedTuple):
    """`log_odds` are against all objects that the catalogue lacks, if those are as many as it lists."""

    log_odds: float
    place: int
    prior: Orbit
    update: ukf.Update


def _too_fast(orbit: Orbit, seen: Attributable) -> bool:
    """Drag gives low entries a wide gate and a dear propagation; most could never cross the sky this slowly."""
    n, (k, h) = float(orbit.mean[MEAN_MOTION]), orbit.mean[ECCENTRICITY].tolist()
    a, e = (MU / n**2) ** (1 / 3), math.hypot(k, h)
    slowest = n * a * math.sqrt((1 - e) / (1 + e)) - math.hypot(*seen.observer_velocity_km_s)
    least_rate = 0.3 * slowest / (a * (1 + e) + math.hypot(*seen.observer_gcrf_km))
    return seen.has_rates and math.hypot(*seen.rate_rad_s) + 5 * seen.sigma_rate_rad_s < least_rate


class KnownObjects:
    """An entry never enters the orbit of a track that has enough tracklets of its own, so a wrong one does no harm."""

    def __init__(self, store: TrackStore) -> None:
        self._store, self._state = store, store.state
        self._index = OrbitIndex()
        self._orbits: dict[int, EntryOrbit] = {}
        self._mean_motions: Array = np.empty(0)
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
            for track in self._store.tracks.values():
                if track.entry is None and track.members and track.status != "broken_up":
                    self.identify(track)

    def _evaluate(self, time: float) -> None:
        self._state.known_evaluated_at, self._index, self._orbits = time, OrbitIndex(), {}
        rotation = np.kron(np.eye(2), teme_to_gcrf(time)).astype(np.float64)
        for place, known in enumerate(self._state.known):
            if (entry := entry_orbit(known.nearest(time), time, rotation)) and is_bound(entry.orbit.mean):
                self._orbits[place] = entry
                self._index.put(place, entry.for_coarse_gate())
        self._mean_motions = np.array(sorted(entry.orbit.mean[MEAN_MOTION] for entry in self._orbits.values()))

    def _near(self, index: int) -> list[int]:
        state, table = self._state, self._store.table
        if not state.known:
            return []
        now = state.clock.now if state.clock.now is not None else table.at(index).epoch
        if state.known_evaluated_at is None or abs(now - state.known_evaluated_at) > _FRESH_S:
            self._evaluate(now)
        seen, found = table.at(index).attributable, self._index.near(table.rows, index, 0.0)
        return [place for place, _ in found if not _too_fast(self._orbits[place].orbit, seen)]

    def log_crowding(self, orbit: Orbit, index: int) -> float:
        """Log of the size of a population that would be as dense, for a table's row, as the catalogue is here."""
        n = float(orbit.mean[MEAN_MOTION])
        first, stop = np.searchsorted(self._mean_motions, (n / _LIKE_PERIOD, n * _LIKE_PERIOD)).tolist()
        # A single image does not show its height, so the population's share at that height does not enter.
        has_rates = self._store.table.at(index).attributable.has_rates
        return math.log(max(stop - first, 1) / (population.share_near(n, _LIKE_PERIOD) if has_rates else 1.0))

    def _is_open(self, place: int, epoch: float) -> bool:
        """Whether an entry has no track, or one that may have lost its object."""
        for track in self._store.named_after(place):
            is_behind = self._state.known[place].epoch > track.orbit.epoch - _UNSEEN_S
            if track.status == "broken_up" or not (is_behind and epoch > track.orbit.epoch + _UNSEEN_S):
                return False
        return True

    def matches(self, index: int) -> list[Match]:
        """The open entries that explain a table's row, best first."""
        table, found = self._store.table, []
        for place in self._near(index):
            if self._is_open(place, table.epochs[index]):
                prior = self._orbits[place].graded(POOR)
                if fits(widest := ukf.update(prior, table, index)):
                    updates = [ukf.update(self._orbits[place].graded(grade), table, index) for grade in GRADES[:-1]]
                    ratios = (update.log_ratio for update in (*updates, widest))
                    total = log_sum([ratio + math.log(one.share) for ratio, one in zip(ratios, GRADES, strict=True)])
                    if math.isfinite(total):
                        found.append(Match(total - self.log_crowding(prior, index), place, prior, widest))
        return sorted(found, key=lambda match: -match.log_odds)

    def identify(self, track: Track) -> None:
        """Name a track after the entry whose whole orbit agrees with it, or after none."""
        store, weights = self._store, {}
        for place in self._near(store.table.row_of[track.members[-1]]):
            entry = self._orbits[place]
            is_taken = not all(other is track or other.provisional for other in store.named_after(place))
            if is_taken or abs(entry.orbit.mean[MEAN_MOTION] / track.orbit.mean[MEAN_MOTION] - 1) > _OTHER_PERIOD:
                continue
            densities = [
                log_agreement(track.orbit, ukf.predict(entry.graded(grade), track.orbit.epoch)) + math.log(grade.share)
                for grade in GRADES
            ]
            if densities[-1] > -math.inf:
                weights[place] = log_sum(densities)
        best = max(weights, key=lambda place: weights[place], default=None)
        sure = best is not None and weights[best] - log_sum(list(weights.values())) > math.log(_NAMING_PROBABILITY)
        for other in store.named_after(best) if sure and best is not None else ():
            if other is not track:  # at first sight, neighbours can take each other's entry
                self.name(other, None)
        if sure or track.entry is not None:
            self.name(track, best if sure else None)

    def name(self, track: Track, place: int | None) -> None:
        entry = KnownObject() if place is None else self._state.known[place]
        self._store.set_entry(track, place)
        track.name, track.catalogue_number = entry.name, entry.number
        self._store.reports.track_changed(track.number)
