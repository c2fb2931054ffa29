"""Where two admissible regions meet: both mapped to Poincaré elements, binned sparsely and intersected.

Fujimoto (2013), ch. 3 and 4.3. A cell of a region covers a box of elements, widened by the errors of its rates. Cells
that share no bin with the other region are dropped; the rest are split, and the bins shrink, down to the noise.
"""

from typing import NamedTuple

import numpy as np

from stream_tracker.admissible_regions.cells import Cells, clearance, states_on
from stream_tracker.admissible_regions.limits import OrbitLimits
from stream_tracker.astro.constants import DAY, EARTH_RADIUS, J2, MU, TWO_PI
from stream_tracker.astro.elements import LONGITUDE, MEAN_MOTION, elements_from_state
from stream_tracker.astro.poincare import ACTION, MEAN_LONGITUDE, poincare_from_elements
from stream_tracker.astro.propagation.averaged import secular_flow
from stream_tracker.compiled import Array, Indices
from stream_tracker.observations.tracklet import Attributable

_FIRST_CELLS, _MOST_CELLS, _MOST_LEVELS = 400, 4000, 8
_RATE_SIGMAS = 3.0
_CORNERS = ((0.0, 0.0), (-1.0, -1.0), (-1.0, 1.0), (1.0, -1.0), (1.0, 1.0))
_HASH = np.random.default_rng(0).integers(2**61, 2**62, 6) * 2 + 1  # six bin numbers to one key


class Mapped(NamedTuple):
    """Cells, and for each its orbit at the tracklet's epoch, its box at the common epoch, and its area."""

    cells: Cells
    elements: Array
    centres: Array
    low: Array
    high: Array
    noise: Array
    areas: Array

    def chosen(self, indices: Indices) -> "Mapped":
        return Mapped(self.cells.chosen(indices), *(values[indices] for values in self[1:]))


class Overlap(NamedTuple):
    """The cells of each region that touch the other, and the posterior probability of each (Fujimoto's 3.45)."""

    first: Mapped
    second: Mapped
    first_posterior: Array
    second_posterior: Array
    bins: int
    bin_widths: Array


def map_cells(cells: Cells, time: float) -> Mapped:
    """Leaves out the cells that lie clearly outside the region."""
    attributable = cells.attributable
    places = [cells.ranges_and_rates(corner) for corner in _CORNERS]
    states = [states_on(attributable, *place) for place in places]
    states += [states_on(attributable, *places[0], error[None]) for error in _RATE_SIGMAS * np.eye(2)]
    elements = elements_from_state(np.array(states))
    room = np.nan_to_num(clearance(elements, cells.limits), nan=-np.inf)
    kept = np.flatnonzero(np.isfinite(room[0]) & (room.max(axis=0) > -0.02 - 0.3 * cells.half_widths.max(axis=1)))
    elements = elements[:, kept]
    elements = np.where(np.isfinite(room[:, kept, None]), elements, elements[MEAN_MOTION])
    elements[..., LONGITUDE] -= TWO_PI * np.round((elements[..., LONGITUDE] - elements[0, :, LONGITUDE]) / TWO_PI)
    seconds = time - attributable.epoch
    mapped = poincare_from_elements(np.stack(secular_flow(np.moveaxis(elements, -1, 0), seconds), axis=-1))

    # What two-body motion with averaged J2 leaves out: the Sun and the Moon, and J2 within a revolution.
    action = mapped[0, :, ACTION, None]
    slack = 2e-4 * (1 + abs(seconds) / DAY) + 2 * J2 * (EARTH_RADIUS * MU / action**2) ** 2
    scales = np.hstack([action, 1 + 3 * abs(seconds) * MU**2 / action**3, np.sqrt(action).repeat(4, axis=1)])
    noise = np.linalg.norm(mapped[5:] - mapped[0], axis=0) + slack * scales
    cells = cells.chosen(kept)
    low, high = mapped[:5].min(axis=0) - noise, mapped[:5].max(axis=0) + noise
    return Mapped(cells, elements[MEAN_MOTION], mapped[0], low, high, noise, cells.areas())


def _bins(mapped: Mapped, widths: Array) -> tuple[Indices, Indices]:
    """Every pair of a cell and a bin that its box touches, as the cell's index and the bin's key."""
    first = np.floor(mapped.low / widths).astype(np.int64)
    spans = np.floor(mapped.high / widths).astype(np.int64) - first + 1
    around = round(TWO_PI / widths[MEAN_LONGITUDE])
    spans[:, MEAN_LONGITUDE] = np.minimum(spans[:, MEAN_LONGITUDE], around)
    owners, keys = np.arange(len(first)), np.zeros(len(first), dtype=np.int64)
    for axis in range(6):
        counts = spans[owners, axis]
        steps = np.arange(counts.sum()) - (counts.cumsum() - counts).repeat(counts)
        owners = owners.repeat(counts)
        numbers = first[owners, axis] + steps
        keys = keys.repeat(counts) + _HASH[axis] * (numbers % around if axis == MEAN_LONGITUDE else numbers)
    return owners, keys


def _bin_widths(one: Mapped, other: Mapped) -> Array:
    """As wide as the usual box, or wider if a few large boxes would fill too many bins."""
    sizes = np.vstack([one.high - one.low, other.high - other.low])
    sizes[:, MEAN_LONGITUDE] = np.minimum(sizes[:, MEAN_LONGITUDE], TWO_PI)
    widths = np.median(sizes, axis=0)
    while (1 + sizes / widths).prod(axis=1).sum() > 20 * len(sizes) + 20_000:
        widths = widths * 1.25
    widths[MEAN_LONGITUDE] = TWO_PI / max(TWO_PI // widths[MEAN_LONGITUDE], 1)
    return widths


def intersect(first: Attributable, second: Attributable, limits: OrbitLimits) -> Overlap | None:
    """None if no orbit is in both regions. The common epoch is midway between the two."""
    time = (first.epoch + second.epoch) / 2
    regions = [map_cells(Cells.over(one, limits, _FIRST_CELLS), time) for one in (first, second)]
    for level in range(_MOST_LEVELS):
        if not all(region.cells.size for region in regions):
            return None
        widths = _bin_widths(*regions)
        binned = [_bins(region, widths) for region in regions]
        distinct, numbers = np.unique(np.concatenate([keys for _, keys in binned]), return_inverse=True)
        sides = list(
            zip(regions, (owners for owners, _ in binned), np.split(numbers, [len(binned[0][0])]), strict=True)
        )
        masses = [(region.areas / np.bincount(owners))[owners] for region, owners, _ in sides]
        pdfs = [np.bincount(side[2], mass, len(distinct)) for side, mass in zip(sides, masses, strict=True)]
        products = [
            np.bincount(side[1], mass * pdf[side[2]]) for side, mass, pdf in zip(sides, masses, pdfs[::-1], strict=True)
        ]
        if not products[0].any():
            return None
        regions = [region.chosen(np.flatnonzero(product)) for region, product in zip(regions, products, strict=True)]
        coarse = [
            4 * region.cells.size <= _MOST_CELLS
            and np.median((region.high - region.low) / region.noise, axis=0).max() > 3
            for region in regions
        ]
        if not any(coarse) or level == _MOST_LEVELS - 1:
            break
        regions = [
            map_cells(region.cells.split(2, 2), time) if split else region
            for region, split in zip(regions, coarse, strict=True)
        ]
    one, other = (product[product > 0] / product.sum() for product in products)
    return Overlap(regions[0], regions[1], one, other, int(np.count_nonzero(pdfs[0] * pdfs[1])), widths)
