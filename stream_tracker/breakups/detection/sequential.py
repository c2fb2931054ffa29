"""The sequential test's first stage: every uncorrelated sighting is held against every track as its parent.

Each track gathers the sightings that could be its fragments since it was last seen. Orbits that the sightings
themselves suggest gather theirs too, for a parent that has no track: any fragment's orbit passes through the origin.
"""

import math
from collections import Counter
from operator import attrgetter
from typing import NamedTuple

import msgspec
import numpy as np

from stream_tracker.astro.constants import DAY, HOUR
from stream_tracker.breakups.catalog_view import CatalogView
from stream_tracker.breakups.detection import local_density
from stream_tracker.breakups.detection.evidence import Evidence, one_of_each_object
from stream_tracker.breakups.detection.orbit_table import OrbitTable, OrbitTableState
from stream_tracker.breakups.detection.origin import typical_scale_km_s
from stream_tracker.breakups.pool import Pool
from stream_tracker.breakups.sightings import TIME
from stream_tracker.compiled import Array, Indices

_MOST_PROXIES, _MOST_LEADS, _FEWEST_LEADS = 2, 40, 3
_PROXY_AGE_S, _PROXY_KEPT_S, _TRACK_KEPT_S = 6 * HOUR, DAY, 60 * DAY
_OWN_PLANE = 30.0  # a ratio; below it no proxy explains a sighting, and it becomes one
_SPENT = 0.3
_TIDY_EVERY = 1024


class Lead(NamedTuple):
    """A sighting that may be a fragment of some orbit, and what it adds to the rough log odds of that."""

    tracklet_id: str
    time: float
    gain: float


Leads = dict[str, list[Lead]]  # by orbit
_gain_of = attrgetter("gain")


class SequentialState(msgspec.Struct, frozen=True):
    tracks: OrbitTableState
    proxies: OrbitTableState
    changed: list[str]
    track_leads: Leads
    proxy_leads: Leads
    added: int


class Candidate(NamedTuple):
    """An orbit with several leads."""

    log_odds: float
    name: str
    leads: list[Lead]


class SequentialTest:
    def __init__(self, catalog: CatalogView, pool: Pool, state: SequentialState | None = None) -> None:
        self._catalog, self._pool = catalog, pool
        self.tracks = OrbitTable(state.tracks if state else None)
        self.proxies = OrbitTable(state.proxies if state else None)
        self._changed = dict.fromkeys(state.changed if state else catalog.orbits())
        self._track_leads, self._proxy_leads = (state.track_leads, state.proxy_leads) if state else ({}, {})
        self._added = state.added if state else 0

    def track_changed(self, track_id: str) -> None:
        """Its orbit is read again before the next sighting is tested."""
        self._changed[track_id] = None

    def track_ended(self, track_id: str) -> None:
        self._changed.pop(track_id, None)
        self.tracks.discard(track_id)
        self.proxies.discard(track_id)

    def read_tracks(self) -> None:
        """Bring `tracks` up to date."""
        for track_id in list(self._changed):
            if (orbit := self._catalog.orbit(track_id)) is not None:  # an edit may have loaded a part of the catalogue
                self.tracks.put(track_id, orbit.epoch, orbit.mean)
                del self._changed[track_id]

    def add(self, index: int, place: Array, with_proxies: bool) -> tuple[list[Candidate], list[Candidate]]:
        """Test the pool's sighting. Gives the tracks and the proxies that it leads to, best first."""
        pool, settings = self._pool, self._catalog.settings.breakups
        name, row = pool.tracklet_ids[index], pool.rows[index]
        time, scale = row.item(TIME), typical_scale_km_s(settings)
        self._tidy()
        earliest, parents, proxies = time - settings.look_back_hours * HOUR, list[Candidate](), list[Candidate]()
        for track_id, ratio in self.tracks.ratios(row, place, scale):
            since = max(earliest, self._catalog.last_seen(track_id, earliest))
            parents += _extended(self._track_leads, track_id, _lead(name, time, ratio), since)
        if not with_proxies:
            return sorted(parents, reverse=True), []
        ratios = self.proxies.ratios(row, place, 1.5 * scale, _PROXY_AGE_S)
        for proxy, ratio in ratios[:_MOST_PROXIES]:
            proxies += _extended(self._proxy_leads, proxy, _lead(name, time, ratio), time - _PROXY_KEPT_S)
        if place.item(local_density.RATE) > local_density.LOW_RATE and not (ratios and ratios[0][1] > _OWN_PLANE):
            self.proxies.put(f" {name}", time, local_density.circular_elements(place))  # no track's id has a space
            self._proxy_leads[f" {name}"] = [_lead(name, time, _OWN_PLANE)]
        return sorted(parents, reverse=True), sorted(proxies, reverse=True)

    def sifted(self, candidate: Candidate) -> tuple[float, Indices]:
        """Its log odds and its sightings, once it has dropped those that are of one object, or of a cloud."""
        pool, leads = self._pool, candidate.leads
        known = [each for each in leads if each.tracklet_id in pool.index]
        indices = np.array([pool.index[each.tracklet_id] for each in known], np.int64)
        kept = one_of_each_object(indices[::-1], -math.inf, pool, self._catalog)[::-1]
        leads[:] = [known[-1 - place] for place in kept.tolist()]
        return sum(map(_gain_of, leads)), indices[::-1][kept]

    def spend(self, candidate: Candidate) -> None:
        """Its leads have been searched in vain, so it takes new ones to bring it up again."""
        candidate.leads[:] = [each._replace(gain=_SPENT * each.gain) for each in candidate.leads]

    def keep_as_proxy(self, evidence: Evidence) -> None:
        """An origin without a parent is the best guide to where the next pass will show more of its fragments."""
        pool, origin = self._pool, evidence.origin
        leads = [_lead(pool.tracklet_ids[index], pool.time(index), _OWN_PLANE) for index in np.sort(evidence.indices)]
        name = f"  {leads[0].tracklet_id}"
        self.proxies.put(name, origin.time, origin.elements)
        self._proxy_leads[name] = leads

    def parents_of(self, indices: Indices, most: int) -> list[str]:
        """The tracks that best explain the first few of these sightings, whenever they were last seen."""
        pool, scale = self._pool, typical_scale_km_s(self._catalog.settings.breakups)
        totals: Counter[str] = Counter()
        for index in indices[:6].tolist():
            for track_id, ratio in self.tracks.ratios(pool.rows[index], pool.place(index), scale):
                totals[track_id] += round(10 * math.log1p(ratio))
        return [track_id for track_id, _ in totals.most_common(most)]

    def state(self) -> SequentialState:
        tables = self.tracks.state(), self.proxies.state()
        return SequentialState(*tables, list(self._changed), self._track_leads, self._proxy_leads, self._added)

    def _tidy(self) -> None:
        self._added += 1
        if self._added % _TIDY_EVERY == 0 and (now := self._catalog.clock) is not None:
            known = self._pool.index
            self.tracks.discard_far_from(now, _TRACK_KEPT_S)
            self.proxies.discard_far_from(now, _PROXY_KEPT_S)
            self._proxy_leads = {name: each for name, each in self._proxy_leads.items() if name in self.proxies}
            self._track_leads = {
                name: each for name, each in self._track_leads.items() if each and each[-1].tracklet_id in known
            }


def _lead(tracklet_id: str, time: float, ratio: float) -> Lead:
    """As `origin.log_ratio` would count it among a few fragments."""
    return Lead(tracklet_id, time, math.log1p(4 * ratio) - 1)


def _extended(all_leads: Leads, name: str, lead: Lead, since: float) -> list[Candidate]:
    """Add a lead and drop the stale ones. Gives the candidate, if there are enough for one."""
    leads = all_leads.setdefault(name, [])
    leads.append(lead)
    while leads and (leads[0].time <= since or len(leads) > _MOST_LEADS):
        del leads[0]
    return [Candidate(sum(map(_gain_of, leads)), name, leads)] if len(leads) >= _FEWEST_LEADS else []
