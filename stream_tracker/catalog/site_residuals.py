"""What the residuals of a sample of tracks say about each site."""

import math
from collections import Counter
from typing import NamedTuple

import numpy as np

from stream_tracker.astro.constants import DAY
from stream_tracker.astro.elements import AREA_TO_MASS, ORBIT_SIZE
from stream_tracker.catalog.ledger import Ledger
from stream_tracker.catalog.site_errors import PARAMETERS, UNITS
from stream_tracker.catalog.state import Track
from stream_tracker.compiled import Array
from stream_tracker.estimation.linearisation import linearise
from stream_tracker.observations import rows as column
from stream_tracker.observations.measurement import RESIDUAL, SITE_SLOPES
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
    slopes: Array  # of those residuals, by the sites' errors in UNITS


def sampled_tracks(ledger: Ledger, thorough: bool) -> list[Track]:
    """Recent tracks, those that join most sites first, until every site has enough tracklets."""
    now, counts, chosen, ranked = ledger.state.clock.shown, Counter[str](), [], []
    for track in ledger.tracks.values():
        if len(track.members) >= ledger.min_tracklets and track.status == "confirmed" and not track.anchor:
            sites = [ledger.table[member].tracklet.site for member in track.members[-_MAX_MEMBERS:]]
            ranked.append(((now - track.orbit.epoch > 2 * DAY, -len(set(sites)), -len(sites)), track, sites))
    for _, track, sites in sorted(ranked, key=lambda entry: entry[0]):
        if any(counts[site] < _TRACKLETS_PER_SITE * (6 if thorough else 1) for site in sites):
            counts.update(sites)
            chosen.append(track)
    return chosen


def sample_residuals(ledger: Ledger, tracks: list[Track], calibrations: dict[str, Calibration]) -> Sample:
    """Under trial calibrations, whose order numbers the sites."""
    size, numbers = PARAMETERS * len(calibrations), {name: number for number, name in enumerate(calibrations)}
    table = ledger.table
    if any(table.calibration(name) != trial for name, trial in calibrations.items()):
        table = TrackletTable.of((table[m] for track in tracks for m in track.members[-_MAX_MEMBERS:]), calibrations)
    normal, residuals, slopes = np.zeros((size + 1, size + 1)), [np.empty((0, 5))], [np.empty((0, size))]
    for track in tracks:
        members = track.members[-_MAX_MEMBERS:]
        indices = table.indices(members)
        problem = linearise(table, indices, (track.orbit.mean, track.orbit.epoch), track.orbit.epoch, None)
        owners = np.array([numbers[table[member].tracklet.site] for member in members])
        design, lines = problem.design, np.diff(problem.first_lines)
        right = np.zeros((len(design), size + 1))
        places = PARAMETERS * np.repeat(owners, lines)[:, None] + np.arange(PARAMETERS)
        np.put_along_axis(right, places, design[:, SITE_SLOPES] * UNITS, axis=1)
        right[:, size] = design[:, RESIDUAL]

        prior = problem.prior.diagonal()[:ORBIT_SIZE].copy()
        prior[AREA_TO_MASS] = max(abs(track.orbit.area_to_mass_m2_kg), 0.03) ** -2
        left = design[:, :ORBIT_SIZE]
        scale = 1 / np.sqrt((left * left).sum(axis=0) + prior)
        basis = np.linalg.qr(np.vstack([left * scale, np.diag(np.sqrt(prior) * scale)]))[0][: len(design)]
        projected = right - basis @ (basis.T @ right)
        # A whitened offset column points along the tracklet's middle, and its length is the middle's weight.
        middles = np.zeros((2 * len(members), len(design)))
        for axis in range(2):
            middles[2 * np.repeat(np.arange(len(members)), lines) + axis, np.arange(len(design))] = design[
                :, SITE_SLOPES.start + axis
            ]
        weights = np.linalg.norm(middles, axis=1)
        middles /= weights[:, None]
        if not math.isfinite(projected.sum()):
            continue
        normal += right.T @ projected
        noise = np.repeat(table.rows[indices, column.SIGMA] * table.rows[indices, column.NOISE_SCALE], 2)
        along = middles @ projected / weights[:, None]
        redundancy = 1 - ((middles @ basis) ** 2).sum(axis=1)
        residuals.append(np.column_stack([np.repeat(owners, 2), along[:, size], redundancy, noise**2, weights**-2]))
        slopes.append(along[:, :size])
    return Sample(normal[:size, :size], normal[:size, size], np.concatenate(residuals), np.concatenate(slopes))


def wander(sample: Sample, site: int, correction: Array, present: float) -> float | None:
    """An upper estimate of the error that a site's tracklets share beyond their noise, once corrected.

    Variance components after Foerstner (1979), trimmed of wrong members. None while there are too few residuals.
    """
    owner, residual, redundancy, noise, assumed = sample.residuals.T
    mine = (owner == site) & (redundancy > _MIN_REDUNDANCY)
    squares = ((residual - sample.slopes @ correction) ** 2 / assumed)[mine]
    redundancy, noise, assumed = redundancy[mine], noise[mine], assumed[mine]
    if redundancy.sum() < 5:
        return None
    kept = squares / redundancy < _TRIM * np.median(squares / redundancy) / _MEDIAN_CHI_SQUARE
    freedom = redundancy[kept].sum()
    factor = squares[kept].sum() / freedom * (1 + math.sqrt(2 / freedom) + 8 / freedom)
    explained = max(np.median(assumed) - present**2, np.median(noise))
    return math.sqrt(max(factor * np.median(assumed) - explained, 0.0))
