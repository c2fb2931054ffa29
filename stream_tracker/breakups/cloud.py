"""One breakup: its origin, its fragments with and without tracks, and its published record."""

import math
from collections.abc import Iterable

import msgspec
import numpy as np

from stream_tracker.astro.constants import DAY, HOUR
from stream_tracker.breakups.catalog_view import CatalogView
from stream_tracker.breakups.detection import backpropagation
from stream_tracker.breakups.detection.origin import Origin, likelihood_ratios
from stream_tracker.breakups.detection.revision import revise
from stream_tracker.breakups.extent import cloud_filter, summary
from stream_tracker.breakups.extent.angles import frame_of
from stream_tracker.breakups.extent.cloud_filter import CloudEstimate
from stream_tracker.breakups.extent.record import record_of
from stream_tracker.breakups.fragments import Fragment, Fragments
from stream_tracker.breakups.pool import Pool
from stream_tracker.breakups.sightings import TIME
from stream_tracker.compiled import Array
from stream_tracker.messages.records import ClusterRecord

_HAND_OVER_TRACKLETS = 3  # with the origin known, the second and the third are both precise checks
_HAND_OVER_TURNS = 0.1
# Until the fragments have crossed the parent's plane again, half a turn on, the origin's time is unsure by minutes. A
# track would keep that origin as its prior.
_YOUNG_TURNS = 0.5
_FITS_AT_ONCE = 6  # for one input, which bounds how long the next one waits; a sighting taken alone counts as a sixth
_MOST_NEW_TO_FILTER = 200
_CROWD = 200  # fragments without a track
_TRUST_S = 12 * HOUR  # an origin that no tracks have pinned by then may be wrong, so the linker must help


class CloudState(msgspec.Struct, kw_only=True):
    number: int
    detected_at: float
    origin: Origin
    loose: list[Fragment] = []
    tracks: dict[str, float] = {}  # each one's delta-v, km/s
    evidence: list[str] = []  # the tracklets that an origin not yet pinned rests on
    revise_at_sightings: int = 0
    revise_at_tracks: int = backpropagation.LEAST_TRACKS
    retired_parent: str | None = None
    last_seen: float
    is_young: bool = True
    # Work that is put off.
    to_regroup: list[tuple[str, Array]] = []  # sightings
    to_refit: list[str] = []  # loose fragments, each by a tracklet; they are then handed over if they are ready
    to_check: list[str] = []  # tracks that may or may not pass through a pinned origin
    filtered: list[str] = []  # the fragments that the filter has taken, by first tracklet and by track
    usual_tracklets: float = 1.0  # of a fragment
    estimate: CloudEstimate | None = None  # at the time of the breakup
    updates: int = 0
    updated_at: float = 0.0
    members_at_update: int = 0
    has_news: bool = True
    record: ClusterRecord | None = None


class Cloud:
    def __init__(self, state: CloudState, pool: Pool, catalog: CatalogView) -> None:
        self.state, self._pool, self._catalog = state, pool, catalog
        self.cluster_id = f"B{state.number:04d}"
        self.loose = Fragments(state.loose)

    @property
    def count(self) -> float:
        """Distinct fragments seen so far. Where drag keeps sightings apart, it takes the usual number to make one."""
        usual = self.state.usual_tracklets
        return len(self.state.tracks) + math.fsum(
            fragment.probability * (min(len(fragment.tracklet_ids) / usual, 1) if fragment.is_dragged else 1)
            for fragment in self.loose
        )

    def needs_no_linker(self, tracklet_id: str) -> bool:
        """Whether the cloud can be trusted to find this tracklet's track. It is far cheaper and surer in a crowd."""
        state = self.state
        if tracklet_id not in self.loose:
            return False
        fragment, is_new = self.loose.holding(tracklet_id), state.last_seen < state.detected_at + _TRUST_S
        trusted = state.origin.pinned or (state.origin.parent_id is not None and is_new)
        in_time = state.is_young or len(fragment.tracklet_ids) <= _HAND_OVER_TRACKLETS
        # The linker helps with those that drag keeps apart, but in a crowd only once most could have been joined.
        is_stray = state.usual_tracklets >= _HAND_OVER_TRACKLETS and len(fragment.tracklet_ids) == 1
        return trusted and in_time and not (fragment.is_dragged and (is_stray or len(self.loose) < _CROWD))

    @property
    def _now(self) -> float:
        return max(self.state.last_seen, self._catalog.clock or -math.inf)

    def frozen(self) -> CloudState:
        return msgspec.structs.replace(self.state, loose=list(self.loose))

    def odds_of(self, rows: Array) -> tuple[Array, Array]:
        """For each sighting, the odds that it is of a fragment and not of a stranger, and its fit."""
        origin = self.state.origin
        fits = origin.fit_each(rows, self._catalog.settings.breakups.follow_days * DAY)
        without_tracks = max(len(self.loose) + 0.2 * len(self.state.tracks), 10)
        return without_tracks * likelihood_ratios(fits, rows), fits

    def take(self, tracklet_id: str, row: Array, fit: Array, odds: float) -> None:
        state = self.state
        fragment = self.loose.take(state.origin, tracklet_id, row, fit, float(odds / (1 + odds)))
        self._pool.mark([tracklet_id], True)
        self._catalog.set_cluster([tracklet_id], self.cluster_id)
        self.saw(float(row[TIME]))
        if not state.origin.pinned:
            state.evidence.append(tracklet_id)
        self._hand_over(fragment)

    def saw(self, time: float) -> None:
        if time < self.state.origin.time + self._catalog.settings.breakups.follow_days * DAY:
            self.state.last_seen, self.state.has_news = max(self.state.last_seen, time), True

    def gather(self) -> None:
        """Take the pool's tracklets that the origin explains and no cloud holds."""
        pool, state = self._pool, self.state
        odds, fits = self.odds_of(pool.rows)
        for index in np.flatnonzero(odds > 1).tolist():
            tracklet_id = pool.tracklet_ids[index]
            if pool.in_cloud(index):
                continue
            if (track_id := self._catalog.track_of(tracklet_id)) is None:
                self.take(tracklet_id, pool.rows[index], fits[index], odds[index])
            elif not state.origin.pinned and self._is_young(track_id):
                state.evidence.append(tracklet_id)
                pool.mark([tracklet_id], True)
                self._adopt(track_id)

    def track_took(self, track_id: str, tracklet_ids: Iterable[str], is_new: bool) -> None:
        """Give up tracklets to a track, and count the track if it is a fragment's."""
        names = list(tracklet_ids)
        held = sum(name in self.loose for name in names)
        given_up = [self.loose.remove(name) for name in names if name in self.loose]
        self._put_off(given_up)
        state = self.state
        if not is_new and track_id in state.tracks and (orbit := self._catalog.orbit(track_id)) is not None:
            self.saw(orbit.epoch)
        if not is_new and track_id == state.origin.parent_id:  # it may be a neighbour after all
            state.revise_at_sightings = min(state.revise_at_sightings, len(state.evidence) + 3)
        if is_new and track_id not in state.tracks:
            # Three sightings that one orbit from the origin fits need no further proof.
            fitted = [each for each in given_up if len(set(names) & set(each.tracklet_ids)) >= _HAND_OVER_TRACKLETS]
            if fitted and self._is_young(track_id):
                self._adopt(track_id, fitted[0].delta_v_km_s)
            elif self._is_fragment(track_id, 3 * held >= len(names)):
                self._adopt(track_id)
        if held and track_id not in state.tracks:
            self._catalog.set_cluster(names, None)
            self._pool.mark(names, False)

    def track_ended(self, track_id: str, survivor_id: str | None) -> None:
        state = self.state
        if state.tracks.pop(track_id, None) is not None:
            state.has_news = True
            if survivor_id is not None and survivor_id not in state.tracks and self._is_fragment(survivor_id, True):
                self._adopt(survivor_id)
        if state.origin.parent_id == track_id:
            state.origin, state.has_news = msgspec.structs.replace(state.origin, parent_id=survivor_id), True

    def evidence_rows(self) -> Array:
        index = self._pool.index
        return self._pool.rows[sorted({index[name] for name in self.state.evidence if name in index})]

    def revise_if_due(self) -> None:
        """Each doubling of the evidence is worth another look."""
        state = self.state
        if state.to_regroup:
            return
        if len(state.tracks) >= state.revise_at_tracks:
            self._pin()
            state.revise_at_tracks = math.ceil(len(state.tracks) * (3 if state.origin.pinned else 1.3)) + 1
        if not state.origin.pinned and len(state.evidence) >= state.revise_at_sightings:
            self.revise(self.evidence_rows())

    def revise(self, rows: Array) -> None:
        state = self.state
        if len(rows) >= self._catalog.settings.breakups.min_fragments:
            verdict = revise(state.origin, rows, self._catalog, state.tracks)
            self.move_to(verdict.origin, verdict.parent_is_sure)
        state.revise_at_sightings = 2 * len(state.evidence) + 1

    def move_to(self, origin: Origin, parent_is_sure: bool) -> None:
        state, earlier = self.state, self.state.origin
        state.origin, state.has_news, state.filtered = origin, True, []
        if parent_is_sure and origin.parent_id is not None and origin.parent_id != state.retired_parent:
            state.retired_parent = origin.parent_id
            self._catalog.mark_broken_up(origin.parent_id, origin.time)
        if origin.agrees_with(earlier):
            state.to_refit = [fragment.tracklet_ids[0] for fragment in self.loose]
        else:
            self._put_off(list(self.loose))
            self.loose = Fragments()
        self.gather()

    def work(self) -> bool:
        """Do a share of what was put off. True if there was any."""
        state = self.state
        if state.is_young and self._now > state.origin.time + _YOUNG_TURNS * state.origin.period_s:
            state.is_young, state.to_refit = False, [each.tracklet_ids[0] for each in self.loose]
        if not (state.to_regroup or state.to_refit or state.to_check):
            return False
        left, state.has_news = float(_FITS_AT_ONCE), True
        while left > 0 and state.to_regroup:
            left -= 1 if self._regroup(*state.to_regroup.pop(0)) else 1 / 6
        while left > 0 and state.to_refit:
            left -= 1 if self._refit(state.to_refit.pop()) else 1 / 6
        while left > 0 and state.to_check:
            self._check(state.to_check.pop())
            left -= 1
        return True

    def is_due(self) -> bool:
        state = self.state
        if not state.has_news or state.record is None:
            return state.has_news
        if state.to_regroup:
            return False
        members = len(state.tracks) + len(self.loose)
        waited = abs(self._now - state.updated_at) >= 60 * self._catalog.settings.breakups.update_minutes
        changed = abs(members - state.members_at_update) > 3 + 0.1 * state.members_at_update
        return waited or changed or state.record.parent_track_id != state.origin.parent_id

    def update(self) -> ClusterRecord | None:
        """Bring the filter and the record to the last sighting. There is none while no fragment is in orbit."""
        state, catalog, origin = self.state, self._catalog, self.state.origin
        state.has_news, state.updated_at = False, self._now
        state.members_at_update = len(state.tracks) + len(self.loose)
        tracks = {
            track_id: (orbit, len(catalog.members(track_id)), delta_v)
            for track_id, delta_v in state.tracks.items()
            if (orbit := catalog.orbit(track_id)) is not None
        }
        census = summary.take_census(origin, max(state.last_seen, origin.time), tracks, self.loose)
        if not census.labels:
            return None
        state.usual_tracklets = float(np.median([tracklets for _, tracklets, _ in census.labels]))
        estimate = cloud_filter.predict(cloud_filter.about_members(self._filtered(), census.unseen), census.epoch)
        counts = self.count, len(state.tracks)
        state.record = record_of(self.cluster_id, state.detected_at, origin, estimate, census, counts, state.record)
        return state.record

    def _filtered(self) -> CloudEstimate:
        """After the first sighting of each new fragment. A later one would be no new draw from the cloud."""
        state, catalog, known = self.state, self._catalog, set(self.state.filtered)
        estimate = state.estimate if state.estimate and known else cloud_filter.first_estimate(state.origin)
        new = [([each.tracklet_ids[0]], each.rows[0]) for each in self.loose if known.isdisjoint(each.tracklet_ids)]
        for track_id in (name for name in state.tracks if name not in known):
            members = [member for member in catalog.members(track_id) if member.attributable.has_rates]
            if members and known.isdisjoint(member.tracklet_id for member in members):
                new.append(([track_id, members[0].tracklet_id], np.array(catalog.sighting(members[0]))))
            else:
                state.filtered.append(track_id)
        if new := new[:_MOST_NEW_TO_FILTER]:
            rng = np.random.default_rng([state.number, state.updates])
            frame = frame_of(state.origin, np.array([row for _, row in new]))
            estimate = cloud_filter.update(estimate, frame, catalog.settings.breakups, rng)
            state.filtered += [name for names, _ in new for name in names]
        state.estimate, state.updates = estimate, state.updates + 1
        return estimate

    def _hand_over(self, fragment: Fragment) -> None:
        origin = self.state.origin
        if self.state.is_young:
            return
        if len(fragment.tracklet_ids) < _HAND_OVER_TRACKLETS or not (origin.pinned or origin.parent_id):
            return
        long_enough = fragment.last_seen - fragment.rows[0, TIME] > _HAND_OVER_TURNS * origin.period_s
        if long_enough and all(self._catalog.track_of(name) is None for name in fragment.tracklet_ids):
            self._catalog.propose_fragment(fragment.tracklet_ids, fragment.prior(origin), self.cluster_id)

    def _put_off(self, fragments: list[Fragment]) -> None:
        """Those sightings of these fragments that have no track are to be taken again, in order of time."""
        sightings = [pair for fragment in fragments for pair in zip(fragment.tracklet_ids, fragment.rows, strict=True)]
        free = (pair for pair in sightings if not self._catalog.track_of(pair[0]))
        self.state.to_regroup += sorted(free, key=lambda pair: pair[1][TIME])

    def _regroup(self, name: str, row: Array) -> bool:
        """True if it joined another sighting, which takes a fit."""
        if name in self.loose or self._catalog.track_of(name):
            return False
        (odds,), (fit,) = self.odds_of(row[None])
        if odds < 0.2:
            self._pool.mark([name], False)
            self._catalog.set_cluster([name], None)
            return False
        fragment = self.loose.take(self.state.origin, name, row, fit, float(odds / (1 + odds)))
        self._hand_over(fragment)
        return len(fragment.tracklet_ids) > 1

    def _refit(self, name: str) -> bool:
        """True if it took a fit."""
        if name not in self.loose:
            return False
        fragment = self.loose.remove(name)
        if len(fragment.tracklet_ids) == 1 or (again := fragment.under(self.state.origin)) is None:
            self._put_off([fragment])
        else:
            self.loose.add(again)
            self._hand_over(again)
        return len(fragment.tracklet_ids) > 1

    def _check(self, track_id: str) -> None:
        if self._is_fragment(track_id, False):
            self._adopt(track_id)
        elif self.state.tracks.pop(track_id, None) is not None:
            self._catalog.set_cluster([member.tracklet_id for member in self._catalog.members(track_id)], None)

    def _is_young(self, track_id: str) -> bool:
        origin = self.state.origin
        if track_id == origin.parent_id or self._catalog.burns.get(track_id, math.inf) < origin.time + HOUR:
            return False
        return self._catalog.began_after(track_id, origin.time - 3 * origin.sigma_time_s)

    def _is_fragment(self, track_id: str, was_held: bool) -> bool:
        orbit, origin = self._catalog.orbit(track_id), self.state.origin
        if orbit is None or not self._is_young(track_id):
            return False
        return backpropagation.passes_through(orbit, origin) if origin.pinned else was_held

    def _adopt(self, track_id: str, delta_v_km_s: float | None = None) -> None:
        if (orbit := self._catalog.orbit(track_id)) is not None:
            self.state.tracks[track_id] = delta_v_km_s or backpropagation.delta_v_km_s(orbit, self.state.origin)
            names = [member.tracklet_id for member in self._catalog.members(track_id)]
            self._pool.mark(names, True)
            self._catalog.set_cluster(names, self.cluster_id)
            self.saw(orbit.epoch)

    def _pin(self) -> None:
        state, catalog, origin = self.state, self._catalog, self.state.origin
        orbits = {track_id: orbit for track_id in state.tracks if (orbit := catalog.orbit(track_id)) is not None}
        if not orbits:
            return
        latest = min(catalog.members(track_id)[0].epoch for track_id in orbits)
        earliest = min(latest - catalog.settings.breakups.look_back_hours * HOUR, origin.time - HOUR)
        if origin.pinned:
            earliest, latest = origin.time - origin.period_s / 50, origin.time + origin.period_s / 50
        if (pinned := backpropagation.pin(list(orbits.values()), earliest, latest)) is None:
            return
        state.evidence = []
        self.move_to(
            backpropagation.with_parent(pinned, catalog, state.tracks, origin.parent_id or state.retired_parent), True
        )
        near = (name for name in backpropagation.tracks_near(pinned, catalog) if name not in state.tracks)
        state.to_check = [*filter(self._is_young, near), *([] if origin.pinned else state.tracks)]
