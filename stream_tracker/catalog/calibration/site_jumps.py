"""Blame the site first: when many objects jump together at one site, its clock or its angles have."""

from operator import attrgetter

import numpy as np
from msgspec.structs import replace

from stream_tracker.astro.elements import ORBIT_SIZE
from stream_tracker.catalog.association.gating import Candidate, is_surprising, seen_in_same_images
from stream_tracker.catalog.calibration import site_errors
from stream_tracker.catalog.calibration.blame import SMALLEST_FAULT
from stream_tracker.catalog.calibration.site_errors import UNITS
from stream_tracker.catalog.calibration.site_reports import publish
from stream_tracker.catalog.calibration.site_residuals import night_of
from stream_tracker.catalog.state import Innovation, SiteState, Track
from stream_tracker.catalog.track_store import TrackStore
from stream_tracker.compiled import Array
from stream_tracker.estimation.coarse_gate import INSIDE
from stream_tracker.estimation.filters.ukf import predict
from stream_tracker.estimation.least_squares.linearisation import linearise
from stream_tracker.observations.measurement import BY_CLOCK, BY_EAST, BY_NORTH, RESIDUAL
from stream_tracker.observations.polynomial_fit import is_improbable

_REMEMBERED, _FEWEST_OBJECTS, _LEAST_SHARE = 24, 6, 0.7
MISFITS_FOR_A_PASS = 16
_LATEST = 8
_WELL_KNOWN = 8  # tracklets of a track whose prediction would show a fault
_LARGEST_JUMP = 150.0  # in UNITS: arcseconds, or ten seconds of the clock
_CLEAR_FALL = 8.0  # in the chi-square of a tracklet that supports a jump
_JUMP = site_errors.ABERRATION  # the errors before this one can jump
_KINDS = np.array([[1.0, 1.0, 0.0], [0.0, 0.0, 1.0]])  # an offset, or the clock
_DAMPING = 1e-6 * np.eye(_JUMP)


def _innovation(store: TrackStore, track: Track, index: int) -> Innovation | None:
    table = store.table
    orbit = predict(track.orbit, table.epochs[index])
    if not np.isfinite(orbit.covariance.sum()):
        return None
    design = linearise(table, np.array([index]), orbit, orbit.epoch, None).design
    columns = design[:, [BY_EAST, BY_NORTH, BY_CLOCK, RESIDUAL]] * np.append(UNITS[:_JUMP], 1.0)
    spread = np.eye(len(design)) + design[:, :ORBIT_SIZE] @ orbit.covariance @ design[:, :ORBIT_SIZE].T
    gram = columns.T @ np.linalg.solve(spread, columns)
    return (
        Innovation(table.ids[index], track.number, orbit.epoch, gram, len(design)) if np.isfinite(gram.sum()) else None
    )


def note_innovation(store: TrackStore, index: int, near: list[tuple[int, int]], made: list[Candidate]) -> None:
    """Before a tracklet is assigned: remember whether it fits a track, or misses one."""
    table = store.table
    if (site := store.state.sites.get(table.site_at(index))) is None:
        return
    if made and not is_surprising(made[0].update):
        if not made[0].track.provisional:
            site.recent.append(Innovation(table.ids[index], made[0].track.number, table.epochs[index]))
        # While a fault may be over, a night's tracklets fit either way, and only a calibration can tell.
        if site.record.faults and not site.record.faults[-1].end:
            site.misfits += site.record.calibration.span_at(table.epochs[index]).start == -np.inf
    elif near:
        tracks = [store.tracks[number] for number, closeness in near if closeness == INSIDE]
        tracks = [track for track in tracks if not (track.provisional or seen_in_same_images(store, track, index))]
        misses = [one for track in tracks[:3] if (one := _innovation(store, track, index))]
        if misses := [one for one in misses if _could_be_jump(one)]:
            site.recent.append(min(misses, key=lambda one: _gram(one)[-1, -1]))
            site.misfits += 2 * _is_missing(site, 0)
    del site.recent[:-_REMEMBERED]


def _is_missing(site: SiteState, but: int) -> bool:
    latest = [one for one in site.recent if one.track != but][-_LATEST:]
    missed = [one.track for one in latest if one.gram is not None]
    return len(set(missed)) >= 3 and 2 * len(missed) >= len(latest)


def may_be_site(store: TrackStore, track: Track, tracklet_ids: list[str]) -> bool:
    """Whether a manoeuvre that these tracklets show must wait until their site has been measured."""
    if len(store.tracks) < _FEWEST_OBJECTS:
        return False
    waits = False
    for tracklet in map(store.table.__getitem__, tracklet_ids):
        if (site := store.state.sites.get(tracklet.site)) is None:
            continue
        night = night_of(store, tracklet.site, tracklet.epoch)
        fitted = [
            store.tracks.get(one.track)
            for one in site.recent[-_LATEST:]
            if one.gram is None and one.epoch > night.start
        ]
        is_vouched_for = (
            sum(other is not None and other is not track and other.size >= _WELL_KNOWN for other in fitted) >= 3
        )
        if night.start > site.checked_night and not is_vouched_for:
            site.checked_night, site.misfits, waits = night.start, MISFITS_FOR_A_PASS, True
            store.state.stale.insert(0, track.number)
        others = {one.track for one in site.recent if one.gram is not None and one.epoch > night.start} - {track.number}
        waits |= (
            site.misfits >= MISFITS_FOR_A_PASS or _is_missing(site, track.number) or bool(others and not is_vouched_for)
        )
    return waits


def _could_be_jump(innovation: Innovation) -> bool:
    """A neighbour without a track misses by more than a site's fault would, or in its rates too."""
    gram = _gram(innovation)
    for jump in (_solved(gram, kind) for kind in _KINDS):
        if np.abs(jump).max() < _LARGEST_JUMP and not is_improbable(
            float(_chi_squares(gram, jump)), float(innovation.freedom), 3.0
        ):
            return True
    return False


def _gram(innovation: Innovation) -> Array:
    assert innovation.gram is not None
    return innovation.gram


def _solved(gram: Array, kind: Array) -> Array:
    """The jump of one kind that fits best."""
    covariance = np.linalg.inv(gram[:-1, :-1] * kind * kind[:, None] + _DAMPING) * kind * kind[:, None]
    return covariance @ gram[:-1, -1]


def _chi_squares(grams: Array, jump: Array) -> Array:
    residual = np.append(-jump, 1.0)
    return grams @ residual @ residual


def _consensus(misses: list[Innovation]) -> tuple[list[Innovation], Array]:
    """The most tracklets that one jump explains, and that jump."""
    grams, options = np.array([_gram(one) for one in misses]), []
    for kind in _KINDS:
        for gram in grams[-4:]:
            for _ in range(2):
                squares = _chi_squares(grams, _solved(gram, kind))
                fit = [
                    not is_improbable(square, float(one.freedom), 3.0)
                    for square, one in zip(squares, misses, strict=True)
                ]
                supports = np.array(fit) & (grams[:, -1, -1] - squares > _CLEAR_FALL)
                gram = grams[supports].sum(axis=0)
            jump = _solved(gram, kind)
            options.append(((supports.sum(), -_chi_squares(gram, jump)), supports, jump))
    _, supports, jump = max(options, key=lambda option: option[0])
    return [one for one, supported in zip(misses, supports, strict=True) if supported], jump


def find_jump(store: TrackStore, site: SiteState) -> None:
    """If the site's newest tracklets agree on one, start a new span at the first of them, and call a calibration."""
    if not site.recent or site.recent[-1].gram is None or site.recent[-1].tracklet_id != store.table.ids[-1]:
        return
    misses = [one for one in site.recent if one.gram is not None]
    if len(misses) < _FEWEST_OBJECTS or len(misses) % 3:
        return
    support, jump = _consensus(misses)
    if len({one.track for one in support}) < _FEWEST_OBJECTS or np.abs(jump).max() < 2 * SMALLEST_FAULT:
        return
    first = min(one.epoch for one in support)
    if len(support) < _LEAST_SHARE * sum(one.epoch >= first for one in site.recent):
        return
    name, calibration = site.record.site.name, site.record.calibration
    night, earlier = night_of(store, name, first), calibration.span_at(first)
    good = [one.epoch for one in site.recent if one.gram is None and night.start < one.epoch < first]
    if len(good) >= _FEWEST_OBJECTS:
        start = (max(good) + first) / 2
        spans = [span for span in calibration.spans if span.start != night.start]
        spans += replace(earlier, start=night.start, end=start), replace(earlier, start=start, end=night.end)
        calibration = replace(calibration, spans=tuple(sorted(spans, key=attrgetter("start"))))
        site.record = replace(site.record, calibration=calibration)
        publish(store, name)
    site.recent, site.misfits = [one for one in site.recent if one.epoch >= first], MISFITS_FOR_A_PASS
