"""`BreakupWatch`: sees what the catalogue does, raises the alarm, and keeps the clouds."""

import math

import msgspec
import numpy as np

from stream_tracker.astro.constants import DAY, HOUR
from stream_tracker.astro.elements import TILT
from stream_tracker.astro.time import format_utc, parse_utc
from stream_tracker.breakups.catalog_view import CatalogHooks, CatalogView
from stream_tracker.breakups.cloud import Cloud, CloudState
from stream_tracker.breakups.detection.alarm import Alarm, AlarmState
from stream_tracker.breakups.detection.origin import Origin, likelihood_ratios
from stream_tracker.breakups.detection.revision import share_explained
from stream_tracker.breakups.detection.verdict import Verdict
from stream_tracker.breakups.pool import Pool, PoolState
from stream_tracker.breakups.suspicions import Suspicions, SuspicionsState
from stream_tracker.compiled import Array
from stream_tracker.messages.events import (
    AnyEvent,
    BreakupDetected,
    ClusterUpdated,
    Manoeuvre,
    TrackConfirmed,
    TrackDissolved,
    TrackMerged,
    TrackTentative,
    TrackUpdated,
)
from stream_tracker.messages.exchange import Outcome, Uncorrelated
from stream_tracker.messages.records import ClusterRecord
from stream_tracker.observations.tracklet import ReducedTracklet

_MOST_ENDED = 100


class WatchState(msgspec.Struct, frozen=True):
    pool: PoolState
    clouds: list[CloudState]
    ended: list[ClusterRecord]
    founded: int
    burns: dict[str, float] = {}
    alarm: AlarmState | None = None
    suspicions: SuspicionsState = msgspec.field(default_factory=SuspicionsState)


class BreakupWatch:
    """Its state is a function of the outcomes that it saw. It acts through the catalogue."""

    def __init__(self, catalog: CatalogHooks, state: WatchState | None = None) -> None:
        self._catalog = CatalogView(catalog, state.burns if state else {})
        self._pool = Pool(state.pool if state else None)
        self._clouds = [Cloud(cloud, self._pool, self._catalog) for cloud in (state.clouds if state else [])]
        self._ended = list(state.ended) if state else []
        self._founded = state.founded if state else 0
        self._alarm = Alarm(self._catalog, self._pool, state.alarm if state else None)
        self._suspicions = Suspicions(self._catalog, state.suspicions if state else SuspicionsState())
        self._changed: dict[str, ClusterRecord] = {}

    def see(self, outcome: Outcome) -> bool:
        """Take what the catalogue just did. True if the watch may have made it do more, which must be seen too.

        It switches off the linker's search for the tracklets that a cloud will link itself.
        """
        if not self._catalog.settings.breakups.enabled:
            return False
        suspicions = self._suspicions.state
        before = len(suspicions.standing), suspicions.raised
        for event in outcome.events:
            self._note(event)
            if self._clouds:
                self._follow(event)
        for place, told in enumerate(outcome.notices):
            if type(told) is Uncorrelated and told.tracklet.attributable.has_rates:
                self._take(told.tracklet)
                if self._clouds and any(cloud.needs_no_linker(told.tracklet.tracklet_id) for cloud in self._clouds):
                    outcome.notices[place] = msgspec.structs.replace(told, search=False)
        for cloud in self._clouds:
            cloud.revise_if_due()
        if suspicions.standing:
            self._suspicions.review()
        return bool(self._clouds) or before != (len(suspicions.standing), suspicions.raised)

    def work(self) -> bool:
        """Do a bounded share of what the clouds have put off. True if there was any, which must be seen too."""
        return bool(self._clouds) and self._catalog.settings.breakups.enabled and any(map(Cloud.work, self._clouds))

    def publish(self) -> bool:
        """Update the clouds that are due. True if there were any."""
        if not self._clouds:
            return False
        due = [cloud for cloud in self._clouds if cloud.is_due()]
        for cloud in due:
            if (record := cloud.update()) is not None:
                self._changed[record.cluster_id] = record
                self._catalog.emit(
                    ClusterUpdated,
                    cluster_id=record.cluster_id,
                    estimated_count=record.estimated_count,
                    parent_track_id=record.parent_track_id,
                )
        if self._catalog.clock is not None:
            self._end_clouds(self._catalog.clock - self._catalog.settings.breakups.follow_days * DAY)
        return bool(due)

    def clusters(self) -> list[ClusterRecord]:
        living = [cloud.state.record for cloud in self._clouds if cloud.state.record is not None]
        return sorted(self._ended + living, key=lambda record: record.cluster_id)

    def changed_clusters(self) -> list[ClusterRecord]:
        changed, self._changed = self._changed, {}
        return list(changed.values())

    def state(self) -> WatchState:
        clouds = [cloud.frozen() for cloud in self._clouds]
        parts = self._catalog.burns, self._alarm.state(), self._suspicions.state
        return WatchState(self._pool.state(), clouds, self._ended, self._founded, *parts)

    def _note(self, event: AnyEvent) -> None:
        test = self._alarm.test
        if type(event) is TrackUpdated:
            test.track_changed(event.track_id)
            self._alarm.completeness.count_correlated(event.site)
        elif type(event) is TrackConfirmed:
            test.track_changed(event.track_id)
            self._alarm.add_proxy(event.track_id, self._catalog.orbit(event.track_id))
            self._pool.mark_tracked(event.tracklet_ids)
        elif type(event) is TrackTentative:
            self._alarm.add_proxy(event.track_id, self._catalog.tentative_orbit(event.track_id))
        elif type(event) is TrackMerged or type(event) is TrackDissolved:
            test.track_ended(event.track_id)
        elif type(event) is Manoeuvre:
            kept_s = self._catalog.settings.breakups.follow_days * DAY
            self._catalog.note_burn(event.track_id, parse_utc(event.window_start), kept_s)

    def _follow(self, event: AnyEvent) -> None:
        for cloud in self._clouds:
            if isinstance(event, TrackUpdated):
                cloud.track_took(event.track_id, [event.tracklet_id], is_new=False)
            elif isinstance(event, TrackConfirmed):
                cloud.track_took(event.track_id, event.tracklet_ids, is_new=True)
            elif isinstance(event, TrackMerged):
                cloud.track_ended(event.track_id, event.survivor_id)
            elif isinstance(event, TrackDissolved):
                cloud.track_ended(event.track_id, None)

    def _take(self, tracklet: ReducedTracklet) -> None:
        pool, name, settings = self._pool, tracklet.tracklet_id, self._catalog.settings.breakups
        pool.tidy(settings.look_back_hours * HOUR)
        if (index := pool.index.get(name)) is not None:
            if self._clouds:
                self._offer(name, index)
            return
        site, epoch, alarm, sighting = tracklet.site, tracklet.epoch, self._alarm, self._catalog.sighting(tracklet)
        alarm.completeness.age(site, epoch)
        alarm.test.read_tracks()
        index, burst = pool.add(name, sighting, alarm.completeness.untracked_share(site, len(alarm.test.tracks)))
        if self._clouds and self._offer(name, index):
            return
        alarm.completeness.count_uncorrelated(site)
        if verdict := alarm.consider(index, burst):
            self._act_on(verdict, max(epoch, self._catalog.clock or -math.inf))

    def _offer(self, name: str, index: int) -> bool:
        """Give a tracklet to the cloud that explains it best, if one does."""
        if self._catalog.track_of(name) is not None or any(name in cloud.loose for cloud in self._clouds):
            return True
        rows = self._pool.rows[index : index + 1]
        odds, fits, cloud = max(
            ((*cloud.odds_of(rows), cloud) for cloud in self._clouds), key=lambda claim: claim[0][0]
        )
        if odds[0] > 1:
            cloud.take(name, rows[0], fits[0], float(odds[0]))
        return bool(odds[0] > 1)

    def _act_on(self, verdict: Verdict, now: float) -> None:
        origin, indices = verdict.evidence.origin, verdict.evidence.indices
        rows, names = self._pool.rows[indices], [self._pool.tracklet_ids[index] for index in indices.tolist()]
        for cloud in self._clouds:
            if self._is_same_event(cloud, origin, rows):
                if verdict.is_sure and not cloud.state.origin.pinned:  # part of it lay outside: its origin must be off
                    cloud.revise(np.concatenate([cloud.evidence_rows(), rows]))
                self._alarm.in_vain()
                return
        if self._is_over(origin, now):
            self._alarm.in_vain()
        elif verdict.is_sure:
            self._found(origin, now, self._suspicions.confirm(origin, names))
        else:
            self._suspicions.suspect(verdict.evidence, names, now)

    def _is_over(self, origin: Origin, now: float) -> bool:
        """Whether it is too old to follow, or lies in the plane and the time of a cloud that has ended."""
        if origin.time < now - self._catalog.settings.breakups.follow_days * DAY:
            return True
        return any(
            origin.time < parse_utc(record.epoch) and math.dist(origin.elements[TILT], record.centroid[TILT]) < 0.05
            for record in self._ended
        )

    def _is_same_event(self, cloud: Cloud, origin: Origin, burst: Array) -> bool:
        known = cloud.state.origin
        if origin.parent_id is not None and origin.parent_id in (known.parent_id, *cloud.state.tracks):
            return True
        if known.parent_id is None and not known.pinned and origin.plane_angle_to(known) < 0.2:
            return True  # so loose an origin cannot say where its fragments will be
        own = likelihood_ratios(origin.fit_each(burst), burst)
        if np.mean(likelihood_ratios(known.fit_each(burst), burst)[own > 0] > 1e-4 * own[own > 0]) > 0.6:
            return True  # its fastest fragments, which were too unlikely to be taken one by one
        rows = [fragment.rows[0] for fragment in cloud.loose]
        return len(rows) >= 5 and share_explained(origin, np.array(rows)) > 0.6

    def _found(self, origin: Origin, now: float, suspicion_id: str | None) -> None:
        self._founded += 1
        state = CloudState(number=self._founded, detected_at=now, origin=origin, last_seen=origin.time)
        cloud = Cloud(state, self._pool, self._catalog)
        self._clouds.append(cloud)
        cloud.gather()
        cloud.revise_if_due()
        while cloud.state.to_regroup:  # they are few so far, and the first record needs them
            cloud.work()
        origin = cloud.state.origin
        self._catalog.emit(
            BreakupDetected,
            cluster_id=cloud.cluster_id,
            parent_track_id=origin.parent_id,
            event_time=format_utc(origin.time),
            event_time_sigma_s=origin.stated_sigma_s,
            suspicion_id=suspicion_id,
        )

    def _end_clouds(self, before: float) -> None:
        ended = [cloud.state.record for cloud in self._clouds if cloud.state.origin.time < before]
        if ended:
            self._ended = (self._ended + [record for record in ended if record is not None])[-_MOST_ENDED:]
            self._clouds = [cloud for cloud in self._clouds if cloud.state.origin.time >= before]
