"""Hypotheses that do not yet fix an orbit: the particle filter starts them from single images, and weighs them."""

import math

import msgspec
import numpy as np
from numpy.typing import NDArray

from stream_tracker.admissible_regions.population import AREA_TO_MASS_MEAN, BALLISTIC_MEAN, ECCENTRIC, ROUND
from stream_tracker.astro.constants import DAY, EARTH_ROTATION, HOUR
from stream_tracker.astro.elements import (
    ECCENTRICITY_X,
    ECCENTRICITY_Y,
    LONGITUDE,
    MEAN_MOTION,
    elements_from_state,
)
from stream_tracker.compiled import Array, Indices
from stream_tracker.estimation.filters.dempster_shafer import ParticleFilter, carry
from stream_tracker.estimation.least_squares.batch import is_observable
from stream_tracker.linking.mht.beam import fit_into, grow
from stream_tracker.linking.mht.hypotheses import (
    LEAST_SCORE,
    MEMBERS,
    SCORE,
    SIZE,
    as_hypotheses,
    best_lines,
    empty_lines,
)
from stream_tracker.linking.mht.mean_fit import SearchContext, new_work
from stream_tracker.linking.mht.search import context_at
from stream_tracker.messages.exchange import Hypothesis
from stream_tracker.messages.settings import Settings
from stream_tracker.observations import rows as column
from stream_tracker.observations.same_images import spans_of, spans_overlap
from stream_tracker.observations.scan_blocks import scan_blocks_of
from stream_tracker.observations.table import TrackletTable

PARTICLES = 300  # splitting makes up for the rest
IMPLAUSIBLE = 1e-4

WINDOW_S = HOUR
_WORTH_WEIGHING = 0.5  # a less likely hypothesis is not published
_MOST_NEIGHBOURS, _MOST_GROUPS = 150, 4
_BEAM_WIDTH, _EXTRA_MEMBERS = 5, 4  # single images need more members than tracklets to rule out chance
_VISIT_S = 60.0
_LONGEST_CHORD_RAD = 0.6


def _filter(table: TrackletTable, members: list[int], settings: Settings) -> ParticleFilter | None:
    return carry([table.at(member) for member in members], settings.orbits, PARTICLES, table.calibration)


def weighed(hypothesis: Hypothesis, table: TrackletTable, settings: Settings) -> Hypothesis | None:
    """With its masses if it is not yet observable; None if they fall on "none of these"."""
    span = table.epoch_of(hypothesis.tracklet_ids[-1]) - table.epoch_of(hypothesis.tracklet_ids[0])
    if span > WINDOW_S or hypothesis.probability < _WORTH_WEIGHING:
        return hypothesis
    members = table.indices(hypothesis.tracklet_ids).tolist()
    # Between two sites parallax gives the range, without waiting for gravity to show.
    has_parallax = len({table.at(member).site for member in members}) > 1
    if is_observable(hypothesis.orbit, math.inf if has_parallax else span):
        return hypothesis
    if (particles := _filter(table, members, settings)) is None:
        return hypothesis
    masses = particles.masses
    if masses.plausibility < IMPLAUSIBLE:
        return None
    return msgspec.structs.replace(
        hypothesis, belief=masses.belief, plausibility=masses.plausibility, none_of_these=masses.none_of_these
    )


def _vectors(rows: Array, first: int) -> Array:
    return rows[..., first : first + 3]


def _rates(rows: Array) -> Array:
    east, north = rows[..., column.RATE_EAST, None], rows[..., column.RATE_NORTH, None]
    return east * _vectors(rows, column.EAST) + north * _vectors(rows, column.NORTH)


def _strays(start: Array, rates: Array, sigma_rates: Array, lags: Array | float, end: Array) -> Array:
    """How far `end` is from where steady motion leads from `start`, over what any orbit and the noise allow.

    The rates are those of `lags` seconds after the start.
    """
    seconds, speeds = end[..., column.EPOCH] - start[..., column.EPOCH], np.linalg.norm(rates, axis=-1)
    angles = (speeds * seconds)[..., None]
    steady = _vectors(start, column.DIRECTION) * np.cos(angles) + rates * seconds[..., None] * np.sinc(angles / math.pi)
    allowed = (speeds**2 + EARTH_ROTATION**2) * np.abs(seconds * (seconds - 2 * lags))
    allowed = allowed + 5 * (sigma_rates * np.abs(seconds) + _noise(start) + _noise(end))
    # Seen from another site, an object as near as its speed suggests is displaced.
    parallax = np.linalg.norm(_vectors(start, column.OBSERVER) - _vectors(end, column.OBSERVER), axis=-1) * speeds / 2
    allowed = allowed + np.where(start[..., column.SITE] == end[..., column.SITE], 0, parallax)
    misses = np.linalg.norm(steady - _vectors(end, column.DIRECTION), axis=-1)
    return np.where(np.abs(angles[..., 0]) < 2 * _LONGEST_CHORD_RAD, misses / allowed, np.inf)


def _noise(rows: Array) -> Array:
    return rows[..., column.SIGMA] * rows[..., column.NOISE_SCALE] + rows[..., column.TRACKLET_BIAS]


def _same_visit(rows: Array, others: Array) -> NDArray[np.bool_]:
    near = np.abs(rows[..., column.EPOCH] - others[..., column.EPOCH]) < _VISIT_S
    return near & (rows[..., column.SITE] == others[..., column.SITE])


def _groups(rows: Array, index: int) -> list[list[int]]:
    """Sets of neighbours in time that may be this tracklet's object, and hold a single image; the best first."""
    mine = rows[index]
    gaps = np.abs(rows[:, column.EPOCH] - mine[column.EPOCH])
    near = np.flatnonzero((gaps <= WINDOW_S) & (rows[:, column.PRESENT] > 0))
    near = near[~spans_overlap(spans_of(rows[near]), spans_of(mine))]
    # In a crowded sky, keep those that are nearest as the Earth turns.
    near = near[_slowness(rows[near], mine).argsort(kind="stable")[:_MOST_NEIGHBOURS]]
    singles, others = near[rows[near, column.SIGMA_RATE] == 0], near[rows[near, column.SIGMA_RATE] > 0]
    if mine[column.SIGMA_RATE] > 0:
        strays = _strays(mine, _rates(mine), mine[column.SIGMA_RATE], 0.0, rows[singles])
        return [[int(singles[place])] for place in strays.argsort(kind="stable") if strays[place] < 1]

    strays = _strays(rows[others], _rates(rows[others]), rows[others, column.SIGMA_RATE], 0.0, mine)
    ranked = [(stray, [other]) for stray, other in zip(strays.tolist(), others.tolist(), strict=True) if stray < 1]
    direction = _vectors(mine, column.DIRECTION)
    cosines = _vectors(rows[singles], column.DIRECTION) @ direction
    ends = singles[(rows[singles, column.SITE] == mine[column.SITE]) & (cosines > math.cos(_LONGEST_CHORD_RAD))]
    if len(ends):
        seconds, chords = rows[ends, column.EPOCH] - mine[column.EPOCH], _vectors(rows[ends], column.DIRECTION)
        chords = chords - np.outer(chords @ direction, direction)
        sines = np.maximum(np.linalg.norm(chords, axis=1), 1e-12)
        rates, sigmas = chords * (np.arcsin(sines) / (sines * seconds))[:, None], 2 * _noise(mine) / np.abs(seconds)
        strays = _strays(mine, rates[:, None], sigmas[:, None], seconds[:, None] / 2, rows[singles])
        strays[spans_overlap(spans_of(rows[ends][:, None]), spans_of(rows[singles]))] = np.inf
        for place, (end, stray) in enumerate(zip(ends.tolist(), strays, strict=True)):
            third = int(stray.argmin())
            ranked.append((stray[third], [end, int(singles[third])]) if stray[third] < 1 else (1.0 + place, [end]))
    distinct = {frozenset(group): group for _, group in sorted(ranked, key=lambda entry: entry[0])}
    return list(distinct.values())


def _slowness(rows: Array, mine: Array) -> Array:
    """The rate, over the ground, of an object that went from each row to this one."""
    seconds = mine[column.EPOCH] - rows[:, column.EPOCH]
    x, y, z = _vectors(rows, column.DIRECTION).T
    turned = (x + 1j * y) * np.exp(1j * EARTH_ROTATION * seconds)
    chords = np.column_stack([turned.real, turned.imag, z]) - _vectors(mine, column.DIRECTION)
    return np.linalg.norm(chords, axis=1) / np.maximum(np.abs(seconds), 1e-3)


def _fitted(particles: ParticleFilter, table: TrackletTable, members: Indices, context: SearchContext) -> Array:
    """Least squares from the roundest of the plausible orbits, as most are round, and from the most plausible."""
    plausibilities = particles.plausibilities
    kept = np.flatnonzero(plausibilities > 0.01 * plausibilities.max())
    elements = elements_from_state(particles.states[kept])
    elements[:, LONGITUDE] += elements[:, MEAN_MOTION] * (context.epoch - particles.reference.epoch)
    eccentricities = np.nan_to_num(np.hypot(elements[:, ECCENTRICITY_X], elements[:, ECCENTRICITY_Y]), nan=1.0)
    chosen = [eccentricities.argmin(), np.where(eccentricities < 1, plausibilities[kept], 0).argmax()]
    orbits = np.column_stack([elements[chosen], np.tile((AREA_TO_MASS_MEAN, BALLISTIC_MEAN), (2, 1))])
    kinds = np.where(eccentricities[chosen] < 0.1, ROUND, ECCENTRIC)
    beam, work = empty_lines(_BEAM_WIDTH), new_work()
    for orbit, kind in zip(orbits, kinds.tolist(), strict=True):
        fit_into(table.points, table.rows, members, orbit, kind, context, work, beam)
    return beam


def _members(line: Array) -> Indices:
    return line[MEMBERS : MEMBERS + int(line[SIZE])].astype(np.int64)


def search_single_images(table: TrackletTable, index: int, settings: Settings) -> tuple[Hypothesis, ...]:
    """A single image has no region to pair by. What the filter finds plausible is scored and grown like any pair."""
    rows, beams = table.rows, []
    groups = _groups(rows, index)[:_MOST_GROUPS]
    if not groups:
        return ()
    context, largest = (
        context_at(table.epochs[index], settings, len(table)),
        settings.catalog.min_tracklets + _EXTRA_MEMBERS,
    )
    reach = np.abs(rows[:, column.EPOCH] - context.epoch) <= settings.linking.max_gap_days * DAY
    candidates = np.flatnonzero(reach & (rows[:, column.PRESENT] > 0))
    for group in groups:
        particles = _filter(table, [index, *group], settings)
        if particles is not None and particles.masses.plausibility >= IMPLAUSIBLE:
            beams.append(_fitted(particles, table, np.array([index, *group], dtype=np.int64), context))
            for _ in range(1 + len(group), largest):
                parents = beams[-1]
                if (best := parents[parents[:, SCORE].argmax()])[SCORE] == -math.inf:
                    break
                fresh = candidates[~_same_visit(rows[candidates][:, None], rows[_members(best)]).any(axis=1)]
                beams.append(empty_lines(_BEAM_WIDTH))
                scan_blocks = scan_blocks_of(rows, fresh)
                grow(table.points, rows, parents, scan_blocks, scan_blocks, math.inf, context, beams[-1])
    lines = np.concatenate([empty_lines(0), *beams])
    drop_repeated_visits(lines, rows, settings.catalog.min_tracklets)
    return as_hypotheses(best_lines(lines), table, context.epoch)


def drop_repeated_visits(lines: Array, rows: Array, needed: int) -> None:
    """Images seconds apart are one sighting, and must not pass for the several that confirm a track."""
    for place in np.flatnonzero((lines[:, SCORE] > LEAST_SCORE) & (lines[:, SIZE] >= needed)).tolist():
        seen = rows[_members(lines[place])]
        if (~np.tril(_same_visit(seen[:, None], seen), -1).any(axis=1)).sum() < needed:
            lines[place, SCORE] = -math.inf
