"""The pair test by optimisation, for two tracklets alone."""

import math
from collections.abc import Iterable, Mapping
from typing import NamedTuple

import numpy as np

from stream_tracker.admissible_regions.admissible import admissible_region, bounds
from stream_tracker.astro.constants import TWO_PI
from stream_tracker.astro.elements import MEAN_MOTION
from stream_tracker.astro.orbit import Orbit
from stream_tracker.compiled import Array
from stream_tracker.linking.mht.beam import fit_pairs
from stream_tracker.linking.mht.hypotheses import CHI_SQUARE, SCORE, empty_lines, orbit_of
from stream_tracker.linking.mht.mean_fit import SearchContext
from stream_tracker.linking.mht.search import context_at
from stream_tracker.linking.pool import Pool
from stream_tracker.messages.settings import Settings
from stream_tracker.observations.calibration import Calibration
from stream_tracker.observations.tracklet import ReducedTracklet

_MOST_COUNTS = 12


class PairOrbit(NamedTuple):
    """The orbit has mean elements, at the first tracklet's epoch. `probability` is against the other counts of
    revolutions and "unrelated"."""

    orbit: Orbit
    revolutions: float
    chi_square: float
    probability: float


def pool_of(tracklets: Iterable[ReducedTracklet], settings: Settings, calibrations: Mapping[str, Calibration]) -> Pool:
    """A pool of these tracklets alone, with their admissible regions."""
    pool = Pool()
    for site, calibration in calibrations.items():
        pool.table.calibrate(site, calibration)
    for one in tracklets:
        scale = pool.table.calibration(one.site).noise_scale
        region = admissible_region(one.attributable, settings.orbits, scale) if one.attributable.has_rates else None
        pool.add(one, region, bounds(settings.orbits))
    return pool


def mixture_starts(pool: Pool) -> Array:
    """Where the mixtures of a pool's two tracklets overlap."""
    return np.concatenate(pool.starts(0, math.inf))


def pair_orbits(pool: Pool, starts: Array, context: SearchContext) -> list[PairOrbit]:
    """What least squares reaches from the starts, for a pool of two; the likeliest first."""
    table, beam = pool.table, empty_lines(_MOST_COUNTS)
    fit_pairs(table.points, table.rows, 0, starts, np.arange(len(starts)), context, beam)
    gap, total = table.epochs[1] - context.epoch, np.logaddexp.reduce(beam[:, SCORE], initial=0.0)
    return [
        PairOrbit(
            orbit_of(line, context.epoch),
            abs(float(line[MEAN_MOTION]) * gap) / TWO_PI,
            float(line[CHI_SQUARE]),
            math.exp(line[SCORE] - total),
        )
        for line in sorted(beam[beam[:, SCORE] > -math.inf], key=lambda line: -line[SCORE])
    ]


def link_pair(
    first: ReducedTracklet,
    second: ReducedTracklet,
    settings: Settings | None = None,
    calibrations: Mapping[str, Calibration] | None = None,
) -> list[PairOrbit]:
    """Orbits that explain both tracklets, one for each count of revolutions that fits (Worthy 2017, ch. 5)."""
    settings = settings or Settings()
    pool = pool_of([first, second], settings, calibrations or {})
    return pair_orbits(pool, mixture_starts(pool), context_at(first.epoch, settings))
