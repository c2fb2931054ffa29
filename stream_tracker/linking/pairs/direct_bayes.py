"""Direct Bayesian association (Fujimoto 2013, ch. 3-4): starting orbits from the overlap of two regions.

It is thousands of times slower than the default, so the linker tries it only on the partners that the cheap comparisons
rank highest.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from stream_tracker.admissible_regions.limits import OrbitLimits
from stream_tracker.admissible_regions.overlap import Overlap, intersect
from stream_tracker.admissible_regions.population import ECCENTRIC
from stream_tracker.astro.constants import DAY, TWO_PI
from stream_tracker.astro.elements import ECCENTRICITY_X, ECCENTRICITY_Y, LONGITUDE, MEAN_MOTION
from stream_tracker.astro.poincare import ACTION, MEAN_LONGITUDE, poincare_from_elements
from stream_tracker.compiled import Array
from stream_tracker.linking.mht.search import search_from
from stream_tracker.linking.pairs.starts import PARTNER, PROMISE, START_SIZE, partners, write_start
from stream_tracker.linking.pool import Pool
from stream_tracker.messages.exchange import Hypothesis
from stream_tracker.messages.settings import Settings
from stream_tracker.observations.tracklet import Attributable

_MOST_COUNTS, _MOST_PARTNERS = 12, 3
_PARTNER_CELLS = 300
_PRIOR_RADIUS = 0.03  # about 6% of the semi-major axis, 0.03 of eccentricity or 2 degrees of tilt
_UNCATALOGUED = 0.05  # the prior of an empty neighbourhood, in catalogued objects


class BayesSolution(NamedTuple):
    """One count of revolutions: its share of the posterior, and rows of elements to start a fit from.

    The elements stand at the first tracklet's epoch.
    """

    revolutions: float
    probability: float
    starts: Array


class CatalogPrior:
    """Known objects as a density over the orbit's size, shape and tilt, which hold while node and perigee turn."""

    def __init__(self, elements: Array) -> None:
        from scipy.spatial import KDTree  # slow to import, and rarely needed

        self._tree = KDTree(self._coordinates(elements))

    @staticmethod
    def _coordinates(elements: Array) -> Array:
        action, _, *pairs = poincare_from_elements(elements).T
        return np.column_stack([np.log(action), *(np.hypot(*pairs[at : at + 2]) / np.sqrt(action) for at in (0, 2))])

    def __call__(self, elements: Array) -> Array:
        return (
            self._tree.query_ball_point(self._coordinates(elements), _PRIOR_RADIUS, return_length=True) + _UNCATALOGUED
        )


def solutions_of(overlap: Overlap, prior: CatalogPrior | None = None) -> list[BayesSolution]:
    """The posterior, split by count of revolutions; the likeliest first."""
    first, second = overlap.first, overlap.second
    posterior = overlap.first_posterior * (prior(first.elements) if prior else 1.0)
    gap = second.cells.attributable.epoch - first.cells.attributable.epoch

    # The bins are coarse in longitude. The nearest cell of the other region says exactly how far the object went.
    sampled = np.arange(0, second.cells.size, math.ceil(second.cells.size / _PARTNER_CELLS))
    slow = [axis for axis in range(6) if axis != MEAN_LONGITUDE]
    mine, theirs = (centres[:, slow] / overlap.bin_widths[slow] for centres in (first.centres, second.centres[sampled]))
    nearest = sampled[((theirs**2).sum(axis=1) - 2 * mine @ theirs.T).argmin(axis=1)]
    coasted = first.elements[:, MEAN_MOTION] * gap
    lead = (second.elements[nearest, LONGITUDE] - first.elements[:, LONGITUDE] - coasted + math.pi) % TWO_PI - math.pi
    swept = coasted + lead
    counts = np.rint((swept - swept[posterior.argmax()]) / TWO_PI)

    elements = first.elements.copy()
    elements[:, MEAN_MOTION] *= np.clip(1 + lead * coasted / (coasted**2 + 0.1), 0.5, 2)
    eccentricities = np.hypot(elements[:, ECCENTRICITY_X], elements[:, ECCENTRICITY_Y])
    solutions = []
    for count in np.unique(counts):
        cells = np.flatnonzero(counts == count)
        by_size = cells[first.centres[cells, ACTION].argsort(kind="stable")]
        middle = by_size[np.searchsorted(posterior[by_size].cumsum(), posterior[cells].sum() / 2)]
        chosen = list(dict.fromkeys([cells[posterior[cells].argmax()], middle, cells[eccentricities[cells].argmin()]]))
        share = float(posterior[cells].sum() / posterior.sum())
        solutions.append(BayesSolution(abs(float(swept[middle])) / TWO_PI, share, elements[chosen]))
    return sorted(solutions, key=lambda solution: -solution.probability)[:_MOST_COUNTS]


def direct_bayes(
    first: Attributable, second: Attributable, limits: OrbitLimits, prior: CatalogPrior | None = None
) -> list[BayesSolution]:
    """Empty if the regions do not meet. The tracklets may come in either order."""
    overlap = intersect(first, second, limits)
    return [] if overlap is None else solutions_of(overlap, prior)


def as_starts(solutions: Sequence[BayesSolution], partner: int) -> Array:
    """In the form that the linker's least squares takes."""
    pairs = [(elements, solution.probability) for solution in solutions for elements in solution.starts.tolist()]
    starts = np.empty((len(pairs), START_SIZE))
    for start, (elements, probability) in zip(starts, pairs, strict=True):
        write_start(start, tuple(elements), partner, ECCENTRIC, probability)
    return starts


def search_by_direct_bayes(pool: Pool, index: int, settings: Settings) -> tuple[Hypothesis, ...]:
    """The linker's search with this pair test. It is slow, so the cheap comparisons choose the partners to try."""
    table, max_gap, mine = pool.table, settings.linking.max_gap_days * DAY, pool.table.at(index)
    kinds = pool.starts(index, max_gap)
    tried: list[int] = []
    for hints in kinds:
        ranked = dict.fromkeys(hints[np.argsort(-hints[:, PROMISE], kind="stable"), PARTNER].astype(int).tolist())
        tried += [partner for partner in ranked if partner not in tried][:_MOST_PARTNERS]
    starts = [
        as_starts(direct_bayes(mine.attributable, table.at(partner).attributable, settings.orbits), partner)
        for partner in tried
    ]
    if not starts:
        return ()
    return search_from(pool, index, np.concatenate(starts), partners(*kinds, len(table.rows)), settings)
