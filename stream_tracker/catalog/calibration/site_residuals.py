"""What the residuals of a sample of tracks say about the errors of their tracklets, with the orbits eliminated."""

import math
from collections import Counter, defaultdict
from typing import NamedTuple

import numpy as np

from stream_tracker.astro.constants import DAY
from stream_tracker.astro.elements import AREA_TO_MASS, MEAN_MOTION, ORBIT_SIZE
from stream_tracker.catalog.state import Track
from stream_tracker.catalog.track_store import TrackStore
from stream_tracker.compiled import Array, Indices
from stream_tracker.estimation.least_squares.linearisation import Linearisation, linearise
from stream_tracker.observations.calibration import Calibration
from stream_tracker.observations.measurement import BY_DRIFT_NORTH, BY_EAST, RESIDUAL
from stream_tracker.observations.table import TrackletTable

ERRORS = BY_DRIFT_NORTH + 1 - BY_EAST  # of one tracklet, in the order of a design's columns
_TRACKLETS_PER_NIGHT = 30  # of each site
_MIN_MEMBERS, _MAX_MEMBERS, _MOST_RAD = 6, 14, 100.0
_FAST_RAD_S = 5e-4


class Night(NamedTuple):
    """A site's night from noon to noon, or the part of it that has errors of its own."""

    site: str
    start: float
    end: float


class TrackResiduals(NamedTuple):
    """Normal equations in each tracklet's errors beyond their present correction, in rad and s."""

    nights: Indices  # of each tracklet, as places in the sample's
    information: Array
    pull: Array
    chi_square: float
    freedom: int


class Sample(NamedTuple):
    nights: list[Night]  # in order of site and time
    tracks: list[TrackResiduals]
    seen: list[tuple[float, float]]  # the first and last tracklet of each night


def night_of(store: TrackStore, site: str, time: float) -> Night:
    """The one that holds a time."""
    record = store.state.sites[site].record
    if math.isfinite((span := record.calibration.span_at(time)).start):
        return Night(site, span.start, span.end)
    noon = -DAY * (record.site.lon_deg or 0.0) / 360  # time counts from noon at Greenwich
    start = noon + DAY * math.floor((time - noon) / DAY)
    return Night(site, start, start + DAY)


def _newest(store: TrackStore, track: Track) -> list[str]:
    """The members to sample. Those of a low orbit are dear to reach, and the older say little."""
    members, oldest = track.members[-_MAX_MEMBERS:], track.orbit.epoch - _MOST_RAD / track.orbit.mean[MEAN_MOTION]
    while len(members) > _MIN_MEMBERS and store.table.epoch_of(members[0]) < oldest:
        del members[0]
    return members


def sampled_tracks(store: TrackStore, thorough: bool) -> list[Track]:
    """Recent tracks, those that join most sites first, until every night of every site has enough tracklets."""
    now, counts, chosen, ranked = store.state.clock.shown, Counter[tuple[int, float]](), [], []
    spans, row_of = store.table.spans, store.table.row_of
    for track in store.tracks.values():
        if len(track.members) >= store.min_tracklets and track.status == "confirmed" and not track.provisional:
            seen = [spans[row_of[member]] for member in _newest(store, track)]
            is_fast = track.orbit.mean[MEAN_MOTION] > _FAST_RAD_S  # these alone show small errors of timing
            nights = [(site, -1 if is_fast else min((now - start) // DAY, 4)) for site, start, _ in seen]
            rank = now - track.orbit.epoch > 2 * DAY, track.orbit.dynamics.is_active, -len({site for site, _ in nights})
            ranked.append(((*rank, -len(nights)), track, nights))
    for _, track, nights in sorted(ranked, key=lambda entry: entry[0]):
        if any(
            counts[night] < _TRACKLETS_PER_NIGHT * (4 if thorough else 1) * (1 + (night[1] < 0)) for night in nights
        ):
            counts.update(nights)
            chosen.append(track)
    missed = {one.track for site in store.state.sites.values() for one in site.recent if one.gram is not None}
    return chosen + [track for _, track, _ in ranked if track.number in missed and track not in chosen]


def _without_orbit(problem: Linearisation) -> Array:
    """The products of each tracklet's error columns and of the residual, less what orbit and process noise explain."""
    design, count = problem.design, len(problem.indices)
    owners = np.repeat(np.arange(count), np.diff(problem.first_lines))
    columns = np.zeros((len(design), count, ERRORS))
    columns[np.arange(len(design)), owners] = design[:, BY_EAST : BY_EAST + ERRORS]
    measured = np.column_stack([columns.reshape(len(design), -1), design[:, RESIDUAL]])
    unknowns, weights = design[:, :ORBIT_SIZE], np.sqrt(problem.prior.diagonal())
    weights[AREA_TO_MASS] = 1 / max(abs(problem.orbit[AREA_TO_MASS]), 0.03)
    if len(problem.order):  # each step of the noise moves the tracklets that follow it
        steps, places = problem.steps[problem.order], problem.order.argsort()
        follows = np.repeat(places[owners, None] >= np.arange(len(steps)), ORBIT_SIZE, axis=1)
        by_noise = follows * (unknowns @ steps.reshape(-1, ORBIT_SIZE).T)
        by_noise = by_noise[:, (by_noise * by_noise).sum(axis=0) > 0.01]
        unknowns, weights = np.hstack([unknowns, by_noise]), np.append(weights, np.ones(by_noise.shape[1]))
    explained = np.linalg.qr(np.vstack([unknowns, np.diag(weights)]))[0][: len(design)].T @ measured
    return measured.T @ measured - explained.T @ explained


def sample_residuals(store: TrackStore, tracks: list[Track], calibrations: dict[str, Calibration]) -> Sample:
    """Under trial calibrations. The tracklets that lately missed a track count with it: their site may be why."""
    table, missed = store.table, defaultdict[int, list[str]](list)
    for one in (one for site in store.state.sites.values() for one in site.recent):
        if one.gram is not None and store.is_free(one.tracklet_id):
            missed[one.track].append(one.tracklet_id)
    members = [_newest(store, track) + missed[track.number] for track in tracks]
    if any(table.calibration(name) != trial for name, trial in calibrations.items()):
        table = TrackletTable.of((table[member] for some in members for member in some), calibrations)
    of_member = {name: night_of(store, table.site_of(name), table.epoch_of(name)) for some in members for name in some}
    times: dict[Night, list[float]] = {night: [] for night in sorted(set(of_member.values()))}
    for name, night in of_member.items():
        times[night].append(table.epoch_of(name))
    places, found = {night: place for place, night in enumerate(times)}, []
    for track, some in zip(tracks, members, strict=True):
        problem = linearise(table, table.indices(some), track.orbit, track.orbit.epoch, None)
        if np.isfinite(problem.design.sum() + problem.steps.sum()):
            gram, nights = _without_orbit(problem), np.array([places[of_member[name]] for name in some])
            freedom = max(len(problem.design) - ORBIT_SIZE + 1, 1)
            found.append(TrackResiduals(nights, gram[:-1, :-1], gram[:-1, -1], float(gram[-1, -1]), freedom))
    return Sample(list(times), found, [(min(each), max(each)) for each in times.values()])
