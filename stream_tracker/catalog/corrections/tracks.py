"""Merge and name tracks on an operator's word."""

import math

from stream_tracker.astro.constants import ARCSEC
from stream_tracker.astro.orbit import Orbit
from stream_tracker.catalog.corrections.errors import RefusedCorrectionError
from stream_tracker.catalog.state import Track, track_id
from stream_tracker.catalog.track_store import TrackStore
from stream_tracker.estimation.least_squares.batch import converge, passes_residual_tests
from stream_tracker.estimation.least_squares.linearisation import linearise
from stream_tracker.estimation.least_squares.selection import Solution
from stream_tracker.messages import events
from stream_tracker.messages.corrections import MAX_NAME_LENGTH, Correction, Merge, Name
from stream_tracker.observations.measurement import BY_EAST, RESIDUAL

_WORST_SHOWN = 5


def _track_of(store: TrackStore, identifier: str, correction: Correction) -> Track:
    """By its id, or by that of one of its members."""
    assignment = store.assignments.get(correction.newest_members.get(identifier, identifier))
    number = int(identifier[1:]) if identifier[1:].isdecimal() and len(identifier) < 20 else 0
    number *= track_id(number) == identifier
    if assignment and number not in store.tracks:
        number = assignment.track or assignment.tentative or number
    if number in store.state.tentatives:
        raise RefusedCorrectionError(f"track {track_id(number)} is tentative; only confirmed tracks can be edited")
    if number not in store.tracks:
        was = "; it has been merged or dissolved" if 0 < number <= store.state.last_track else ""
        raise RefusedCorrectionError(f"there is no track {identifier[:200]!r}{was}")
    return store.tracks[number]


def name_track(store: TrackStore, order: Name, correction: Correction) -> None:
    track, name = _track_of(store, order.track_id, correction), order.name.strip()
    if len(name) > MAX_NAME_LENGTH or not name.isprintable():
        raise RefusedCorrectionError(f"a name must be one line of at most {MAX_NAME_LENGTH} printable characters")
    track.given_name = name or None
    store.reports.track_changed(track.number)
    store.emit(
        events.TrackNamed,
        track_id=track.track_id,
        name=track.given_name,
        reason=correction.reason,
        correction_id=correction.correction_id,
    )


def merge_tracks(store: TrackStore, order: Merge, correction: Correction) -> None:
    """If no orbit fits both, a forced merge keeps the orbit of the one that was seen last."""
    older, newer = sorted(
        (_track_of(store, name, correction) for name in (order.track_id, order.other_id)),
        key=lambda track: track.orbit.epoch,
    )
    if older is newer:
        raise RefusedCorrectionError(f"both are track {older.track_id}")
    names = sorted(older.members + newer.members, key=store.table.epoch_of)
    prior_orbit = older.prior_orbit or newer.prior_orbit if len(names) < store.min_tracklets else None
    joint = _joint_fit(store, names, (newer.orbit, older.orbit), prior_orbit) if names else None
    fault = _fault(store, older, newer, names, joint)
    if fault and not order.force:
        raise RefusedCorrectionError(f"{older.track_id} and {newer.track_id} {fault}. Use --force to merge them anyway")
    first, second = sorted((older, newer), key=lambda track: track.number)
    store.emit(
        events.MergeOrdered,
        track_id=second.track_id,
        survivor_id=first.track_id,
        forced=bool(fault),
        reason=correction.reason,
        correction_id=correction.correction_id,
    )
    earlier, kept = list(older.members), (newer.orbit, newer.prior_orbit)
    statuses = older.status, newer.status
    older.provisional = newer.provisional = False
    survivor = store.merge(older, newer)
    survivor.status = "broken_up" if "broken_up" in statuses else statuses[1]
    survivor.pinned = list(dict.fromkeys(survivor.pinned + names))
    survivor.barred = sorted(set(survivor.barred).difference(names, survivor.settled.as_list()))
    orbit, survivor.prior_orbit = kept if fault or joint is None else (joint[0], prior_orbit)
    for place, name in enumerate(names):
        gain, residual = store.assignments[name].gain, store.assignments[name].residual_rad
        if joint and not fault:
            residual = tuple(joint[1].residuals_rad[place].tolist())
        store.assign(name, survivor, gain, residual)
    for name in earlier if fault else ():
        store.forget(name)
    store.index.discard(survivor.number)
    survivor.orbit, survivor.reviewed_size = orbit, survivor.size
    store.set_orbit(survivor, orbit)


def _joint_fit(
    store: TrackStore, names: list[str], starts: tuple[Orbit, ...], prior_orbit: Orbit | None
) -> tuple[Orbit, Solution, bool] | None:
    """The best from any start, and whether its residuals pass."""
    fits = []
    for start in starts:
        if found := converge(store.table, store.table.indices(names), start, prior_orbit):
            problem, solution = found
            orbit = start.with_estimate(problem.epoch, solution.mean, solution.covariance)
            fits.append((orbit, solution, passes_residual_tests(problem, solution)))
    return min(fits, key=lambda fit: (not fit[2], fit[1].chi_square), default=None)


def _fault(
    store: TrackStore, older: Track, newer: Track, names: list[str], joint: tuple[Orbit, Solution, bool] | None
) -> str | None:
    """Why they do not look like one object, if they do not."""
    table = store.table
    together = table.any_share_images(table.indices(older.members).tolist(), table.indices(newer.members).tolist())
    also = ", and they were seen in the same images" if together else ""
    if joint and joint[2]:
        return "were seen in the same images" if together else None
    if joint:
        misses = [math.hypot(*residual) / ARCSEC for residual in joint[1].residuals_rad.tolist()]
        return f"fit no one orbit{also}: the best leaves {_described(names, misses)}"
    misses = []
    for name in older.members:
        design = linearise(table, table.indices([name]), newer.orbit, newer.orbit.epoch, None).design
        misses.append(math.hypot(*design[:2, RESIDUAL]) / math.hypot(*design[:2, BY_EAST]) / ARCSEC)
    against = f"; the orbit of {newer.track_id} leaves {_described(older.members, misses)}" if misses else ""
    return f"fit no one orbit{also}: the fit diverges{against}"


def _described(names: list[str], misses_arcsec: list[float]) -> str:
    worst = sorted(zip(misses_arcsec, names, strict=True), reverse=True)[:_WORST_SHOWN]
    rms = math.hypot(*misses_arcsec) / math.sqrt(len(names))
    return f"residuals of {rms:,.1f} arcsec RMS ({', '.join(f'{name} {miss:,.1f}' for miss, name in worst)})"
