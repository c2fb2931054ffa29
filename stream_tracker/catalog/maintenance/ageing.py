"""Time moves by consent, and what it leaves behind is settled or lost."""

import math

import numpy as np

from stream_tracker.astro.constants import DAY, HOUR, TWO_PI
from stream_tracker.astro.elements import MEAN_MOTION
from stream_tracker.astro.time import format_utc
from stream_tracker.catalog.state import Clock, Track
from stream_tracker.catalog.track_store import TrackStore
from stream_tracker.messages import events
from stream_tracker.observations import rows as column

_CONSENT = 5  # tracklets in a row that must agree before the clock jumps
_STRIDE_S = DAY  # how far one tracklet may move the clock by itself
_LEAP_S = 5 * DAY  # a longer jump loses tracks, so it needs a second site, or one that keeps to it for as long
_KEPT_MEMBERS = 8  # a track keeps its newest members however old they are
_ENOUGH_MEMBERS, _ENOUGH_SPAN_S = 14, 6 * DAY
_ENOUGH_REVOLUTIONS = 30  # after these, drag has left a low orbit little of its past


def advance(clock: Clock, epoch: float, site: str) -> float | None:
    """Take note of a tracklet. Gives the time that the last few agree has come, once there are enough."""
    if clock.now is not None and epoch > clock.now + _LEAP_S:
        since = clock.leaps.setdefault(site, epoch)
        if len(clock.leaps) == 1 and epoch < since + _LEAP_S:
            clock.shown = epoch
            return None
    elif clock.leaps:
        clock.leaps = {}
    del clock.recent[: 1 - _CONSENT]
    clock.recent.append(epoch)
    agreed = min(clock.recent) if len(clock.recent) == _CONSENT else None
    if agreed is not None and epoch < agreed + _STRIDE_S:
        clock.now = epoch if clock.now is None else max(clock.now, epoch)
    clock.shown = epoch if clock.now is None else max(clock.now, epoch)
    return agreed


def settle_oldest(store: TrackStore, track: Track) -> None:
    """A track that has enough members, over enough time, lets go of the older ones."""
    members, epoch_of = track.members, store.table.epoch_of
    if len(members) <= _ENOUGH_MEMBERS:
        return
    span = min(_ENOUGH_SPAN_S, _ENOUGH_REVOLUTIONS * TWO_PI / track.orbit.mean[MEAN_MOTION])
    while len(members) > _ENOUGH_MEMBERS and epoch_of(members[1]) < track.orbit.epoch - span:
        store.forget(members[0])


def sweep(store: TrackStore, agreed: float) -> None:
    """Once an hour: settle old tracklets, and mark stale tracks."""
    clock, settings = store.state.clock, store.state.settings.catalog
    if clock.swept_at is not None and -settings.memory_days * DAY < agreed - clock.swept_at < HOUR:
        return
    clock.swept_at, rows = agreed, store.table.rows[: len(store.table.ids)]
    memory = settings.memory_days_among(len(store.table.shown.places)) * DAY
    old = (rows[:, column.EPOCH] < agreed - memory) & (rows[:, column.PRESENT] > 0)
    for index in np.flatnonzero(old).tolist():
        tracklet_id = store.table.ids[index]
        track = store.tracks.get(store.assignments[tracklet_id].track)
        if track is None or tracklet_id not in track.members[-_KEPT_MEMBERS:]:
            store.forget(tracklet_id)
    store.table.compact()
    if store.state.is_large:
        store.table.pack_hidden()
    lost_before = agreed - settings.lost_after_days * DAY
    if store.confirmed_since < lost_before:
        confirmed = [track for track in store.tracks.values() if track.status == "confirmed"]
        store.confirmed_since = min((track.orbit.epoch for track in confirmed), default=math.inf)
        for track in confirmed:
            if track.orbit.epoch < lost_before:
                track.status = "lost"
                store.reports.track_changed(track.number)
                store.emit(events.TrackLost, track_id=track.track_id, last_seen=format_utc(track.orbit.epoch))
