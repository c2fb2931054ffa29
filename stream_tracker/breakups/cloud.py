"""One breakup: its origin, its fragments with and without tracks, and its published record."""

import math
from collections.abc import Iterable

import msgspec
import numpy as np

from stream_tracker.astro.constants import DAY, HOUR
from stream_tracker.astro.elements import POSITION
from stream_tracker.astro.time import format_utc
from stream_tracker.breakups.catalog_view import CatalogView
from stream_tracker.breakups.detection import backpropagation
from stream_tracker.breakups.detection.origin import Origin, likelihood_ratios
from stream_tracker.breakups.detection.revision import revise
from stream_tracker.breakups.extent import summary
from stream_tracker.breakups.extent.cloud_filter import CloudEstimate
from stream_tracker.breakups.extent.frames import behind_the_earth
from stream_tracker.breakups.fragments import Fragment, Fragments
from stream_tracker.breakups.pool import Pool
from stream_tracker.breakups.sightings import OBSERVER, TIME
from stream_tracker.compiled import Array
from stream_tracker.messages.records import CloudSize, ClusterRecord

_HAND_OVER_TRACKLETS = 3  # with the origin known, the second and the third are both precise checks
_HAND_OVER_TURNS = 0.1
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
    observers: list[Array] = []  # of the sightings since the last update
    seen_whole: bool = False
    usual_tracklets: float = 1.0  # of a fragment
    estimate: CloudEstimate | None = None
    updates: int = 0
    updated_at: float = 0.0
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
        return trusted and not fragment.is_dragged and len(fragment.tracklet_ids) <= _HAND_OVER_TRACKLETS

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
        if not state.seen_whole:
            state.observers = [*state.observers[-19:], row[OBSERVER : OBSERVER + 3].copy()]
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
        for name in names:
            if name in self.loose:
                self._regroup([self.loose.remove(name)])
        state = self.state
        if not is_new and track_id in state.tracks and (orbit := self._catalog.orbit(track_id)) is not None:
            self.saw(orbit.epoch)
        if not is_new and track_id == state.origin.parent_id:  # it may be a neighbour after all
            state.revise_at_sightings = min(state.revise_at_sightings, len(state.evidence) + 3)
        if is_new and track_id not in state.tracks and self._is_fragment(track_id, 3 * held >= len(names)):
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
        state.origin, state.has_news = origin, True
        if parent_is_sure and origin.parent_id is not None and origin.parent_id != state.retired_parent:
            state.retired_parent = origin.parent_id
            self._catalog.mark_broken_up(origin.parent_id, origin.time)
        loose, self.loose = list(self.loose), Fragments()
        if origin.agrees_with(earlier):
            refitted = [(fragment, fragment.under(origin)) for fragment in loose]
            self.loose = Fragments([again for _, again in refitted if again is not None])
            loose = [fragment for fragment, again in refitted if again is None]
        else:
            state.estimate, state.seen_whole = None, False
        self._regroup(loose)
        self.gather()

    def is_due(self) -> bool:
        state = self.state
        if not state.has_news or state.record is None:
            return state.has_news
        members = len(state.tracks) + len(self.loose)
        waited = abs(self._now - state.updated_at) >= 60 * self._catalog.settings.breakups.update_minutes
        grown = members > 3 + 1.1 * state.record.estimated_count and self.count > 3 + 1.1 * state.record.estimated_count
        return waited or grown or state.record.parent_track_id != state.origin.parent_id

    def update(self) -> ClusterRecord | None:
        """Bring the filter and the record to the last sighting. There is none while no fragment is in orbit."""
        state, catalog, origin = self.state, self._catalog, self.state.origin
        state.has_news, state.updated_at = False, self._now
        tracks = {
            track_id: (orbit, len(catalog.members(track_id)), delta_v)
            for track_id, delta_v in state.tracks.items()
            if (orbit := catalog.orbit(track_id)) is not None
        }
        census = summary.take_census(origin, max(state.last_seen, origin.time), tracks, self.loose)
        if not census.labels:
            return None
        state.usual_tracklets = float(np.median([tracklets for _, tracklets, _ in census.labels]))
        # Once most fragments have been seen twice, few can be left unknown, wherever the rest of the cloud is.
        state.seen_whole |= 4 * sum(tracklets == 1 for _, tracklets, _ in census.labels) < len(census.labels)
        hidden = None if state.seen_whole or not state.observers else behind_the_earth(np.array(state.observers))
        rng = np.random.default_rng([state.number, state.updates])
        estimate, whole = summary.filtered(state.estimate, origin, census, hidden, catalog.settings.breakups, rng)
        state.estimate, state.seen_whole, state.observers = estimate, state.seen_whole or whole, []
        state.updates += 1

        mean, covariance = census.position_moments(origin)
        epoch, count = format_utc(census.epoch), round(self.count, 1)
        short, middle, long = np.sqrt(np.linalg.eigvalsh(covariance)).round(1).tolist()
        size = CloudSize(epoch, count, len(state.tracks), (long, middle, short))
        state.record = ClusterRecord(
            cluster_id=self.cluster_id,
            epoch=epoch,
            detected_at=format_utc(state.detected_at),
            event_time=format_utc(origin.time),
            event_time_sigma_s=round(origin.sigma_time_s, 1),
            parent_track_id=origin.parent_id,
            estimated_count=count,
            catalogued_count=len(state.tracks),
            origin_km=origin.state_gcrf[POSITION].tolist(),
            centroid=estimate.centroid.tolist(),
            centroid_covariance=estimate.covariance.tolist(),
            extent=estimate.extent.tolist(),
            position_mean_km=mean.tolist(),
            position_covariance_km2=covariance.tolist(),
            fragments=census.records(),
            history=summary.extended(state.record.history if state.record else [], size),
        )
        return state.record

    def _hand_over(self, fragment: Fragment) -> None:
        origin = self.state.origin
        if len(fragment.tracklet_ids) < _HAND_OVER_TRACKLETS or not (origin.pinned or origin.parent_id):
            return
        long_enough = fragment.last_seen - fragment.rows[0, TIME] > _HAND_OVER_TURNS * origin.period_s
        if long_enough and all(self._catalog.track_of(name) is None for name in fragment.tracklet_ids):
            self._catalog.propose_fragment(fragment.tracklet_ids, fragment.prior(origin), self.cluster_id)

    def _regroup(self, fragments: list[Fragment]) -> None:
        """Take again, one by one, those sightings of these fragments that have no track."""
        sightings = [pair for fragment in fragments for pair in zip(fragment.tracklet_ids, fragment.rows, strict=True)]
        sightings = sorted(
            (pair for pair in sightings if not self._catalog.track_of(pair[0])), key=lambda p: p[1][TIME]
        )
        if not sightings:
            return
        for (name, row), odds, fit in zip(
            sightings, *self.odds_of(np.array([row for _, row in sightings])), strict=True
        ):
            if odds > 0.2:
                self._hand_over(self.loose.take(self.state.origin, name, row, fit, float(odds / (1 + odds))))
            else:
                self._pool.mark([name], False)
                self._catalog.set_cluster([name], None)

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

    def _adopt(self, track_id: str) -> None:
        if (orbit := self._catalog.orbit(track_id)) is not None:
            self.state.tracks[track_id] = backpropagation.delta_v_km_s(orbit, self.state.origin)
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
        for track_id in catalog.orbits():
            if self._is_fragment(track_id, False):
                self._adopt(track_id)
            elif state.tracks.pop(track_id, None) is not None:
                catalog.set_cluster([member.tracklet_id for member in catalog.members(track_id)], None)
