"""Tell the world of a burn or of thrust, or take a burn back.

Only a track's latest burn can be withdrawn for a site's fault.
"""

import math
from typing import Literal

from stream_tracker.astro.constants import DAY
from stream_tracker.astro.elements import THRUST
from stream_tracker.astro.forces.dynamics import THRUST_UNIT_KM_S2
from stream_tracker.astro.time import format_utc, parse_utc
from stream_tracker.astro.vectors import Vector
from stream_tracker.catalog.manoeuvres.noise_levels import at_least_burning
from stream_tracker.catalog.state import Track
from stream_tracker.catalog.track_store import TrackStore
from stream_tracker.estimation.thrust import under
from stream_tracker.messages import events

_RECENT_BURNS, _RECENT_S = 4, 5 * DAY


def announce_burn(store: TrackStore, track: Track, window: tuple[float, float], rtn_m_s: Vector) -> tuple[str, str]:
    """Gives the window as it is listed. From now on the track allows for burns too small to be seen."""
    start, end = (format_utc(time, 0) for time in window)
    track.manoeuvres = sorted([*track.manoeuvres, (start, end)])
    _, along, _ = rtn_m_s
    track.along_burns = [*track.along_burns, ((start, end), along)][-_RECENT_BURNS:]
    store.set_orbit(track, under(track.orbit, at_least_burning(track.orbit.dynamics)))
    store.emit(
        events.Manoeuvre,
        track_id=track.track_id,
        window_start=start,
        window_end=end,
        delta_v_m_s=round(math.hypot(*rtn_m_s), 3),
        delta_v_rtn_m_s=tuple(round(float(part), 3) + 0.0 for part in rtn_m_s),
    )
    return start, end


def withdraw_burn(store: TrackStore, track: Track, window: tuple[str, str]) -> None:
    """The track has adopted a fit that does without it."""
    track.manoeuvres = [each for each in track.manoeuvres if each != window]
    track.along_burns = [each for each in track.along_burns if each[0] != window]
    if track.last_burn and track.last_burn.window == window:
        track.last_burn = None
    tracklets = [store.table[member] for member in track.members]
    sites = [(store.state.sites[each.site].record, each.epoch) for each in tracklets]
    faulty = any(record.cause != "none" or record.calibration.span_at(epoch).fault for record, epoch in sites)
    reason = "thrust" if track.orbit.dynamics.is_active else "site_fault" if faulty else "later_tracklets"
    start, end = window
    store.emit(events.ManoeuvreWithdrawn, track_id=track.track_id, window_start=start, window_end=end, reason=reason)


def announce_thrust(store: TrackStore, track: Track, kind: Literal["steady", "intermittent"]) -> None:
    """Unless that is no news. The latest burns are withdrawn if steady thrust would have given as much."""
    if kind == track.thrust or (kind == "intermittent" and track.thrust):
        return
    track.thrust, orbit = kind, track.orbit
    unit = 1000 * THRUST_UNIT_KM_S2 * orbit.dynamics.thrusting
    store.emit(
        events.Thrust,
        track_id=track.track_id,
        kind=kind,
        along_track_m_s2=round(unit * float(orbit.mean[THRUST]), 8) + 0.0,
        sigma_m_s2=round(unit * math.sqrt(orbit.covariance[THRUST, THRUST]), 8),
        noise_rtn_m_s=orbit.dynamics.noise_rtn_m_s,
    )

    for window, along_m_s in list(track.along_burns):
        age_s = orbit.epoch - parse_utc(window[0])
        if unit and age_s < _RECENT_S and 0 < along_m_s / (unit * orbit.mean[THRUST]) < age_s + DAY:
            withdraw_burn(store, track, window)
