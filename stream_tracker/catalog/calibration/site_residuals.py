"""What the residuals of a sample of tracks say about each site."""

import math
from collections import Counter
from typing import NamedTuple

import numpy as np

from stream_tracker.astro.constants import DAY
from stream_tracker.astro.elements import AREA_TO_MASS, ORBIT_SIZE
from stream_tracker.astro.vectors import store
from stream_tracker.catalog.calibration.site_errors import PARAMETERS, UNITS
from stream_tracker.catalog.state import Track
from stream_tracker.catalog.track_store import TrackStore
from stream_tracker.compiled import Array, Indices, kernel
from stream_tracker.compiled.simd import lanes_of, load_lanes, store_lanes, sum_lanes
from stream_tracker.estimation.least_squares.linearisation import Linearisation, linearise
from stream_tracker.estimation.least_squares.normal_equations import GRAM_SHAPE, add_lines, fill_covariance, solve
from stream_tracker.estimation.linear_algebra import times_rows
from stream_tracker.observations import rows as column
from stream_tracker.observations.measurement import RESIDUAL, SITE_JACOBIAN
from stream_tracker.observations.site import Calibration
from stream_tracker.observations.table import TrackletTable

_TRACKLETS_PER_SITE = 100
_MAX_MEMBERS = 14
_MIN_REDUNDANCY = 0.1
_MEDIAN_CHI_SQUARE = 0.455
_TRIM = 12.0  # times the robust variance


class Sample(NamedTuple):
    """Normal equations for the sites' errors beyond their present corrections, and the residuals behind them.

    Each line of `residuals` is a tracklet's middle on one axis: its site, its post-fit residual, the share of its
    variance that the fit leaves, the variance of its noise, and its whole variance as assumed.
    """

    information: Array
    pull: Array
    residuals: Array
    jacobian: Array  # of those residuals, by the sites' errors in UNITS


def sampled_tracks(store: TrackStore, thorough: bool) -> list[Track]:
    """Recent tracks, those that join most sites first, until every site has enough tracklets."""
    now, counts, chosen, ranked = store.state.clock.shown, Counter[int](), [], []
    spans, row_of = store.table.spans, store.table.row_of
    for track in store.tracks.values():
        if len(track.members) >= store.min_tracklets and track.status == "confirmed" and not track.prior_orbit:
            sites = [spans[row_of[member]][0] for member in track.members[-_MAX_MEMBERS:]]
            ranked.append(((now - track.orbit.epoch > 2 * DAY, -len(set(sites)), -len(sites)), track, sites))
    for _, track, sites in sorted(ranked, key=lambda entry: entry[0]):
        if any(counts[site] < _TRACKLETS_PER_SITE * (6 if thorough else 1) for site in sites):
            counts.update(sites)
            chosen.append(track)
    return chosen


@kernel
def _add_track(
    problem: Linearisation, rows: Array, sites: Indices, normal: Array, residuals: Array, jacobian: Array
) -> bool:
    """With the orbit eliminated, add to the sites' normal equations, and fill two lines for each tracklet."""
    gram, covariance, design = np.zeros(GRAM_SHAPE), np.empty((ORBIT_SIZE, ORBIT_SIZE)), problem.design
    size, first_lines = normal.shape[0] - 1, problem.first_lines
    for i in range(ORBIT_SIZE):
        gram[i, i] = problem.prior[i, i]
    gram[AREA_TO_MASS, AREA_TO_MASS] = max(abs(problem.orbit[AREA_TO_MASS]), 0.03) ** -2
    add_lines(design, 0, design.shape[0], gram)
    if not math.isfinite(solve(gram)[0]):
        return False
    fill_covariance(gram, covariance)
    # The columns of the sites' errors and the residual: as they stand, and the orbit that each would pull.
    right, pulled = np.zeros((design.shape[0], size + 1)), np.zeros((size + 1, ORBIT_SIZE))
    for t in range(sites.shape[0]):
        for line in range(first_lines[t], first_lines[t + 1]):
            response = times_rows(load_lanes(design, line, 0), covariance)
            for entry in range(PARAMETERS + 1):
                at = PARAMETERS * sites[t] + entry if entry < PARAMETERS else size
                value = design[line, SITE_JACOBIAN + entry] * UNITS[entry] if at < size else design[line, RESIDUAL]
                right[line, at] = value
                store_lanes(load_lanes(pulled, at, 0) + value * response, pulled, at, 0)
    for t in range(sites.shape[0]):
        for axis in range(2):
            # A whitened offset column points along the tracklet's middle, and its length is the middle's weight.
            weight, middle, out = 0.0, lanes_of(0.0), 2 * t + axis
            for line in range(first_lines[t], first_lines[t + 1]):
                share = design[line, SITE_JACOBIAN + axis]
                weight, middle = weight + share * share, middle + share * load_lanes(design, line, 0)
            for other in range(size + 1):
                left = -sum_lanes(middle * load_lanes(pulled, other, 0))
                for line in range(first_lines[t], first_lines[t + 1]):
                    left += design[line, SITE_JACOBIAN + axis] * right[line, other]
                jacobian[out, other] = left / weight
            noise = rows[problem.indices[t], column.SIGMA] * rows[problem.indices[t], column.NOISE_SCALE]
            redundancy = 1.0 - sum_lanes(middle * times_rows(middle, covariance)) / weight
            store(residuals[out], 0, (float(sites[t]), jacobian[out, size], redundancy))
            residuals[out, 3], residuals[out, 4] = noise * noise, 1.0 / weight
        for line in range(first_lines[t], first_lines[t + 1]):
            for other in range(size + 1):
                left = right[line, other] - sum_lanes(load_lanes(design, line, 0) * load_lanes(pulled, other, 0))
                for at in range(PARAMETERS * sites[t], PARAMETERS * (sites[t] + 1)):
                    normal[at, other] += right[line, at] * left
    return True


def sample_residuals(store: TrackStore, tracks: list[Track], calibrations: dict[str, Calibration]) -> Sample:
    """Under trial calibrations, whose order numbers the sites."""
    size, numbers = PARAMETERS * len(calibrations), {name: number for number, name in enumerate(calibrations)}
    table, members = store.table, [track.members[-_MAX_MEMBERS:] for track in tracks]
    if any(table.calibration(name) != trial for name, trial in calibrations.items()):
        table = TrackletTable.of((table[member] for some in members for member in some), calibrations)
    room, used = 2 * sum(map(len, members)), 0
    normal, residuals, jacobian = np.zeros((size + 1, size + 1)), np.empty((room, 5)), np.empty((room, size + 1))
    for track, some in zip(tracks, members, strict=True):
        problem = linearise(table, table.indices(some), (track.orbit.mean, track.orbit.epoch), track.orbit.epoch, None)
        sites = np.array([numbers[table[member].tracklet.site] for member in some])
        used += 2 * len(some) * _add_track(problem, table.rows, sites, normal, residuals[used:], jacobian[used:])
    return Sample(normal[:size, :size], normal[:size, size], residuals[:used], jacobian[:used, :size])


def tracklet_bias(sample: Sample, site: int, correction: Array, present: float) -> float | None:
    """An upper estimate of the error that a site's tracklets share beyond their noise, once corrected.

    Variance components after Foerstner (1979), trimmed of wrong members. None while there are too few residuals.
    """
    owner, residual, redundancy, noise, assumed = sample.residuals.T
    mine = (owner == site) & (redundancy > _MIN_REDUNDANCY)
    squares = ((residual - sample.jacobian @ correction) ** 2 / assumed)[mine]
    redundancy, noise, assumed = redundancy[mine], noise[mine], assumed[mine]
    if redundancy.sum() < 5:
        return None
    kept = squares / redundancy < _TRIM * np.median(squares / redundancy) / _MEDIAN_CHI_SQUARE
    freedom = redundancy[kept].sum()
    factor = squares[kept].sum() / freedom * (1 + math.sqrt(2 / freedom) + 8 / freedom)
    explained = max(np.median(assumed) - present**2, np.median(noise))
    return math.sqrt(max(factor * np.median(assumed) - explained, 0.0))
