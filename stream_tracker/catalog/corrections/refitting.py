"""Fit a track again after some of its tracklets were replaced or taken from it."""

from msgspec.structs import replace

from stream_tracker.astro.constants import ARCSEC
from stream_tracker.astro.time import format_utc
from stream_tracker.catalog.corrections.arcs import History
from stream_tracker.catalog.corrections.memory import make_member, take_out
from stream_tracker.catalog.manoeuvres.noise_levels import QUIET
from stream_tracker.catalog.state import Track
from stream_tracker.catalog.track_store import TrackStore
from stream_tracker.estimation.least_squares.batch import converge
from stream_tracker.estimation.thrust import under
from stream_tracker.messages import events
from stream_tracker.messages.records import Assignment
from stream_tracker.observations.tracklet import ReducedTracklet

_FEW_MEMBERS, _ENOUGH_MEMBERS = 8, 14  # a track that is left with few takes settled ones back into its fit
_NEAREST = 10  # tracklets that a settled one is checked against


def refit_corrected(store: TrackStore, track: Track, settled: list[ReducedTracklet], times: list[float]) -> None:
    """Withdraw the burns that rested on the tracklets at those times, and fit all members. A review should follow."""
    history = History(store, track, settled)
    false = history.false_burns(times)
    is_last_false = bool(false) and false[-1] == track.manoeuvres[-1]
    for start, end in false:
        track.manoeuvres.remove((start, end))
        track.along_burns = [each for each in track.along_burns if each[0] != (start, end)]
        store.emit(
            events.ManoeuvreWithdrawn, track_id=track.track_id, window_start=start, window_end=end, reason="correction"
        )
    if is_last_false:
        track.prior_orbit, track.last_burn = track.last_burn.before if track.last_burn else None, None
    if is_last_false or len(track.members) < _FEW_MEMBERS:
        _reopen(store, track, history)
    if is_last_false and len(track.members) >= store.min_tracklets:
        track.prior_orbit = None
    if not track.members:
        return
    start_orbit = track.orbit
    if start_orbit.dynamics.is_active and not track.manoeuvres and len(track.members) >= store.min_tracklets:
        quiet = QUIET.of(replace(start_orbit.dynamics, thrusting=False, held_ballistic_m2_kg=0.0))
        if coasting := history.fit(track.members, quiet):
            start_orbit, track.thrust = coasting[0], None
            track.prior_orbit = track.prior_orbit and under(track.prior_orbit, quiet)
    if found := converge(store.table, store.table.indices(track.members), start_orbit, track.prior_orbit):
        problem, solution = found
        store.set_orbit(track, start_orbit.with_estimate(problem.epoch, solution.mean, solution.covariance))
    track.innovation = 0.0, 0.0


def _reopen(store: TrackStore, track: Track, history: History) -> None:
    """Settled tracklets since the last burn become members again, but not those that an operator forced in."""
    for name in reversed(history.arc_at(float("inf"))):
        is_needed = name not in track.pinned or len(track.members) < store.min_tracklets
        if name not in store.assignments and is_needed and len(track.members) < _ENOUGH_MEMBERS:
            take_out(store, name, track)
            make_member(store, history.table[name], track)


def misfits_among_settled(
    store: TrackStore, track: Track, settled: list[ReducedTracklet], replaced: set[str]
) -> list[ReducedTracklet]:
    """The new versions of settled tracklets that their neighbours in time refuse. The rest get their residuals."""
    checked = [each for each in settled if each.tracklet_id in replaced and each.tracklet_id not in store.assignments]
    if not checked:
        return []
    history, misfits = History(store, track, [each for each in settled if each.tracklet_id not in store.table]), []
    for tracklet in checked:
        name, epoch = tracklet.tracklet_id, tracklet.epoch
        arc = history.arc_at(epoch)
        near = set(sorted(arc, key=lambda other: abs(history.table.epoch_of(other) - epoch))[:_NEAREST])
        names, east, north = [other for other in arc if other in near], None, None
        trusted = [other for other in names if other not in replaced]
        found = history.fit(names) if len(names) >= store.min_tracklets else None
        if found is None and len(trusted) >= store.min_tracklets and history.fit(trusted):
            names = [other for other in names if other == name or other in trusted]
            if (found := history.fit(names)) is None and name not in track.pinned:
                misfits.append(tracklet)
                continue
        if found:
            east, north = (round(each / ARCSEC, 3) for each in found[1].residuals_rad[names.index(name)].tolist())
        time = format_utc(epoch, 3)
        store.reports.put(Assignment(name, track.track_id, "confirmed", tracklet.site, time, None, east, north))
    return misfits
