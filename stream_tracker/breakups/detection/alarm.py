"""Decides when sightings are worth the search for an origin, and has what it finds judged."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import msgspec

from stream_tracker.astro.constants import HOUR
from stream_tracker.astro.orbit import Orbit
from stream_tracker.breakups.catalog_view import CatalogView
from stream_tracker.breakups.detection import local_density
from stream_tracker.breakups.detection.completeness import Completeness, Counts
from stream_tracker.breakups.detection.evidence import weigh
from stream_tracker.breakups.detection.origin import Finding, typical_scale_km_s
from stream_tracker.breakups.detection.parents import search_parents
from stream_tracker.breakups.detection.sequential import Candidate, SequentialState, SequentialTest
from stream_tracker.breakups.detection.unknown_parent import search_unknown_parent
from stream_tracker.breakups.detection.verdict import SUSPECTED_FRAGMENTS, UNKNOWN_PARENT_SIGHTINGS, Verdict, judge
from stream_tracker.breakups.pool import Burst, Pool
from stream_tracker.breakups.sightings import TIME
from stream_tracker.compiled import Array

_PROMISING = 6.0  # log odds on a coarse grid, below which no closer look can reach an alarm
_USUAL_LOAD, _LOAD_S = 300.0, 12 * HOUR  # uncorrelated sightings in that time; more of them raise every bar
# Under more load than this, as in the cold start of a large survey, a lone sighting tells too little to be worth its
# screening: a low one needs a burst about it, and none is held against proxies.
_HEAVY_LOAD, _ANY_BURST = 1000.0, 3.0
_LOW, _HIGH = "low ", "high "
_LOW_LOAD, _HIGH_LOAD, _NO_LOAD = _LOW + "load", _HIGH + "load", (0.0, 0.0)


class Bar(NamedTuple):
    """A search is made when rough log odds pass a bar, and one in vain raises it by a factor for some hours.

    That bounds the searches in an hour, however much is uncorrelated. Low orbits, the most crowded, have their own.
    """

    lowest: float
    factor: float
    decay_s: float


_BARS = {
    "burst": Bar(3.0, 1.35, 6 * HOUR),
    "parent": Bar(7.0, 1.15, 4 * HOUR),
    "burst, no parent": Bar(16.0, 1.5, 12 * HOUR),
    "no parent": Bar(18.0, 1.5, 12 * HOUR),
}


class AlarmState(msgspec.Struct, frozen=True):
    test: SequentialState
    completeness: Counts
    fading: dict[str, tuple[float, float]]  # values and their times: the loads, and the logarithm of each bar's factor


class Alarm:
    def __init__(self, catalog: CatalogView, pool: Pool, state: AlarmState | None = None) -> None:
        self._catalog, self._pool = catalog, pool
        self.test = SequentialTest(catalog, pool, state.test if state else None)
        self.completeness = Completeness(state.completeness if state else {})
        self._fading = dict(state.fading) if state else {}
        self._time, self._regime, self._log_load, self._searched = 0.0, "", 0.0, list[str]()  # of the sighting at hand

    def state(self) -> AlarmState:
        return AlarmState(self.test.state(), self.completeness.counts, self._fading)

    def consider(self, index: int, burst: Burst) -> Verdict | None:
        """Take the pool's newest sighting, which no cloud has claimed, and the burst about it."""
        place, best = self._pool.place(index), None
        is_low = place.item(local_density.RATE) > local_density.LOW_RATE
        self._time, self._regime, self._searched = self._pool.time(index), _LOW if is_low else _HIGH, []
        load = self._faded("load", _LOAD_S) + 1
        self._fading[self._regime + "load"], self._log_load = (load, self._time), math.log1p(load / _USUAL_LOAD)
        if is_low and load > _HEAVY_LOAD and burst.log_odds < _ANY_BURST * (1 + self._log_load):
            return None
        for verdict in self._searches(*self.test.add(index, place, not self._is_heavy), burst):
            if verdict and verdict.is_sure:
                return verdict
            self._raise(self._searched.pop())
            best = best or verdict
        return best

    def add_proxy(self, name: str, orbit: Orbit | None) -> None:
        """The orbit of an object that has only just appeared."""
        if orbit is not None and not self._is_heavy:
            self.test.proxies.put(name, orbit.epoch, orbit.mean)

    def in_vain(self) -> None:
        """What the last sighting led to belongs to a known cloud."""
        for bar in self._searched:
            self._raise(bar)

    def _searches(self, parents: list[Candidate], proxies: list[Candidate], burst: Burst) -> Iterator[Verdict | None]:
        """The verdict of each search that is worth making, the cheapest first."""
        pool, fewest = self._pool, SUSPECTED_FRAGMENTS
        if parents and self._passes("parent", parents[0].log_odds):
            log_odds, indices = self.test.sifted(parents[0])
            if len(indices) >= fewest and self._begins("parent", log_odds):
                named = [each.name for each in parents[:3] if each.log_odds > parents[0].log_odds / 2]
                if (verdict := self._with_parent(pool.rows[indices], named)) is None:
                    self.test.spend(parents[0])
                yield verdict
        is_large = len(burst.indices) >= UNKNOWN_PARENT_SIGHTINGS and self._passes("burst, no parent", burst.log_odds)
        if len(burst.indices) >= fewest and (is_large or self._passes("burst", burst.log_odds)):
            self._searched.append("burst")  # its parent may have been seen since, and so have no leads
            pool.mark_examined(burst.indices)
            yield self._with_parent(pool.rows[burst.indices[::-1]], self.test.parents_of(burst.indices, 3))
        if is_large:
            self._searched.append("burst, no parent")
            yield self._without_parent(pool.rows[burst.indices[::-1]], None)
        elif proxies and self._passes("no parent", proxies[0].log_odds):
            log_odds, indices = self.test.sifted(proxies[0])
            if len(indices) >= UNKNOWN_PARENT_SIGHTINGS and self._begins("no parent", log_odds):
                self.test.spend(proxies[0])
                yield self._without_parent(pool.rows[indices], self.test.proxies.get(proxies[0].name))

    @property
    def _is_heavy(self) -> bool:
        """Whether the load of either regime was, at its last sighting, unless that is long past."""
        (low, low_time), (high, high_time) = (
            self._fading.get(_LOW_LOAD, _NO_LOAD),
            self._fading.get(_HIGH_LOAD, _NO_LOAD),
        )
        return (low > _HEAVY_LOAD and high_time - low_time < _LOAD_S) or (
            high > _HEAVY_LOAD and low_time - high_time < _LOAD_S
        )

    def _faded(self, name: str, decay_s: float) -> float:
        value, time = self._fading.get(self._regime + name, (0.0, self._time))
        return value * math.exp(-abs(self._time - time) / decay_s)

    def _passes(self, bar: str, log_odds: float) -> bool:
        lowest, _, decay_s = _BARS[bar]
        lowest *= (1 + self._log_load) ** 1.5
        return log_odds > lowest and log_odds > lowest * math.exp(self._faded(bar, decay_s))

    def _begins(self, bar: str, log_odds: float) -> bool:
        if passes := self._passes(bar, log_odds):
            self._searched.append(bar)
        return passes

    def _raise(self, bar: str) -> None:
        _, factor, decay_s = _BARS[bar]
        self._fading[self._regime + bar] = self._faded(bar, decay_s) + math.log(factor), self._time

    def _earliest(self, rows: Array) -> float:
        return float(rows[:, TIME].min()) - self._catalog.settings.breakups.look_back_hours * HOUR

    def _with_parent(self, rows: Array, among: list[str]) -> Verdict | None:
        scale = typical_scale_km_s(self._catalog.settings.breakups)
        promising = _PROMISING * (1 + self._log_load)
        found = search_parents(self._catalog, rows, scale, self._earliest(rows), 3, promising, among=among)
        return self._judged(found[0]) if found and found[0].log_ratio > promising else None

    def _without_parent(self, rows: Array, start: tuple[float, Array] | None) -> Verdict | None:
        scale = typical_scale_km_s(self._catalog.settings.breakups)
        found = search_unknown_parent(rows, scale, self._earliest(rows), near=start)
        return self._judged(found) if found else None

    def _judged(self, found: Finding) -> Verdict | None:
        evidence = weigh(found.origin, self._pool, self._catalog, self.test.tracks)
        if found.origin.parent_id is None and len(evidence.indices) >= UNKNOWN_PARENT_SIGHTINGS:
            self.test.keep_as_proxy(evidence)
        return judge(evidence, self._pool, self._catalog.settings.breakups, len(self.test.tracks), self._log_load)
