"""What the residuals of a sample of tracks say about the errors of their tracklets, with the orbits eliminated."""

import math
from collections import Counter, defaultdict
from itertools import repeat
from operator import itemgetter
from typing import NamedTuple

import numpy as np

from stream_tracker.astro.constants import DAY
from stream_tracker.astro.elements import AREA_TO_MASS, MEAN_MOTION, ORBIT_SIZE
from stream_tracker.catalog.state import Track
from stream_tracker.catalog.track_store import TrackStore
from stream_tracker.compiled import Array, Indices
from stream_tracker.estimation.least_squares.linearisation import Linearisation, linearise
from stream_tracker.observations import rows as column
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


def stacked(tracks: list[TrackResiduals]) -> list[TrackResiduals]:
    """Those with equally many tracklets as one, whose fields have a first axis for the track."""
    groups = defaultdict(list)
    for track in tracks:
        groups[len(track.nights)].append(track)
    return [TrackResiduals._make(map(np.array, zip(*group, strict=True))) for group in groups.values()]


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
    members, oldest = track.members[-_MAX_MEMBERS:], track.orbit.epoch - _MOST_RAD / track.orbit.mean.item(MEAN_MOTION)
    while len(members) > _MIN_MEMBERS and store.table.epoch_of(members[0]) < oldest:
        del members[0]
    return members


def sampled_tracks(store: TrackStore, thorough: bool) -> list[Track]:
    """Recent tracks, those that join most sites first, until every night of every site has enough tracklets."""
    now, counts, chosen = store.state.clock.shown, Counter[tuple[int, float]](), []
    table, wanted = store.table, _TRACKLETS_PER_NIGHT * (4 if thorough else 1)
    rows = table.rows[: len(table.ids)]
    sites, ages = rows[:, column.SITE].tolist(), np.minimum((now - rows[:, column.START]) // DAY, 4).tolist()
    ranked = []
    for track in store.tracks.values():
        if len(track.members) >= store.min_tracklets and track.status == "confirmed" and not track.provisional:
            seen, orbit = list(map(table.row_of.__getitem__, _newest(store, track))), track.orbit
            spread = len(set(map(sites.__getitem__, seen)))
            ranked.append(((now - orbit.epoch > 2 * DAY, orbit.dynamics.is_active, -spread, -len(seen)), track, seen))
    for _, track, seen in sorted(ranked, key=itemgetter(0)):
        is_fast = track.orbit.mean.item(MEAN_MOTION) > _FAST_RAD_S  # these alone show small errors of timing
        nights = list(
            zip(map(sites.__getitem__, seen), repeat(-1) if is_fast else map(ages.__getitem__, seen), strict=False)
        )
        if min(map(counts.__getitem__, nights)) < wanted * (1 + is_fast):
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
    of_member: dict[str, Night] = {}
    by_night, latest, until = defaultdict[Night, list[float]](list), dict[str, Night](), dict[str, float]()
    for epoch, name in sorted({(table.epoch_of(name), name) for some in members for name in some}):
        night = latest.get(site := table.site_of(name))
        if night is None or epoch >= until[site]:
            night = latest[site] = night_of(store, site, epoch)
            until[site] = min(night.end, store.state.sites[site].record.calibration.steady_around(epoch)[1])
        of_member[name] = night
        by_night[night].append(epoch)
    times = dict(sorted(by_night.items()))
    places, found = {night: place for place, night in enumerate(times)}, []
    for track, some in zip(tracks, members, strict=True):
        problem = linearise(table, table.indices(some), track.orbit, track.orbit.epoch, None)
        if np.isfinite(problem.design.sum() + problem.steps.sum()):
            gram, nights = _without_orbit(problem), np.array([places[of_member[name]] for name in some])
            freedom = max(len(problem.design) - ORBIT_SIZE + 1, 1)
            found.append(TrackResiduals(nights, gram[:-1, :-1], gram[:-1, -1], float(gram[-1, -1]), freedom))
    return Sample(list(times), found, [(min(each), max(each)) for each in times.values()])
