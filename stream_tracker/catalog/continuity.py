"""`Continuity`: what a live service needs to keep its ids and records straight across senders and recoveries."""

from collections.abc import Iterable
from typing import Literal

from stream_tracker.catalog.history import digest_of, forgotten_digest
from stream_tracker.catalog.state import track_id
from stream_tracker.catalog.track_store import TrackStore
from stream_tracker.messages import events
from stream_tracker.messages.exchange import Calibrated, Notice, Outcome, SettingsGiven
from stream_tracker.observations.tracklet import Tracklet


class Continuity:
    def __init__(self, store: TrackStore) -> None:
        self._store, self._state = store, store.state

    @property
    def last_track(self) -> int:
        """The highest number that a track has had."""
        return self._state.last_track

    def holder_of_id(self, tracklet: Tracklet) -> Tracklet | Literal["free", "same", "forgotten"]:
        """The remembered tracklet of other content that has its id, or why there is none."""
        state, name = self._state, tracklet.tracklet_id
        digest = state.digests[name] if name in state.digests else forgotten_digest(state.forgotten, name)
        if digest is None:
            return "free"
        if digest == digest_of(tracklet):
            return "same"
        return self._store.table[name].tracklet if name in self._store.table else "forgotten"

    def skip_ids(self, last_event: int, last_track: int) -> None:
        """Number events and tracks from past these, which the world has seen with other meanings."""
        self._state.last_event = max(self._state.last_event, last_event)
        self._state.last_track = max(self._state.last_track, last_track)

    def mark_all_changed(self) -> None:
        """The next changes hold every site and track, and every tracklet that is remembered."""
        state, reports = self._state, self._store.reports
        for name in state.sites:
            reports.site_changed(name)
        for number in (*state.tracks, *state.tentatives):
            reports.track_changed(number)
        for tracklet_id in state.assignments:
            reports.tracklet_changed(tracklet_id)

    def pool_notices(self) -> list[Notice]:
        """Those that fill an empty pool. Asking changes nothing."""
        state = self._state
        sites = [Calibrated(name, site.record.calibration) for name, site in state.sites.items()]
        pooled = [self._store.notice_of(name, search=False) for name, one in state.assignments.items() if one.pooled]
        return [SettingsGiven(state.settings), *sites, *pooled]

    def restate(self, published: Iterable[tuple[str, bool]]) -> Outcome:
        """Notices that fill an empty pool, and the end of each published track that this catalogue does not hold.

        `published` gives each track's id, and whether it was confirmed.
        """
        store, state = self._store, self._state
        held = {track_id(number) for number in (*state.tracks, *state.tentatives)}
        for name, was_confirmed in published:
            if name not in held:
                store.emit(events.TrackDissolved, track_id=name, was_confirmed=was_confirmed)
                store.reports.track_changed(int(name[1:]))
        store.outcome.notices += self.pool_notices()
        outcome, store.outcome = store.outcome, Outcome()
        return outcome
