"""Pair a circular orbit with a single image, days away: the image must lie in its plane, as that precesses.

The image then fixes the phase, and each count of revolutions that the circle's period allows is a start of its own.
"""

import math

import numpy as np

from stream_tracker.admissible_regions.population import ROUND
from stream_tracker.astro.constants import TWO_PI
from stream_tracker.astro.elements import orbit_axes, semi_major_axis
from stream_tracker.astro.propagation.secular import turned
from stream_tracker.astro.vectors import dot, moved, vector_at, wrapped
from stream_tracker.compiled import Array, kernel
from stream_tracker.linking.pairs import circular as circle
from stream_tracker.linking.pairs.starts import OWNER, START_SIZE, first_owned, with_room_for, write_start
from stream_tracker.observations import rows as column
from stream_tracker.observations.same_images import share_images

_ECCENTRICITY = 0.008  # sigma
_GATE = 12.0
_MAX_TURNS = 6  # on either side of the likeliest


@kernel
def _add_starts(mine: Array, image: Array, is_searched: bool, partner: int, starts: Array, count: int) -> int:
    """At the circle's epoch if its owner `is_searched`, and else at the image's."""
    n, gap = mine[circle.MOTION], image[column.EPOCH] - mine[circle.EPOCH]
    size, turn = semi_major_axis(n), mine[circle.NODE_RATE] * gap
    observer, direction = vector_at(image, column.OBSERVER), vector_at(image, column.DIRECTION)
    rise = dot(observer, direction)
    slant = math.sqrt(rise * rise + size * size - dot(observer, observer))
    position, (x, y) = moved(observer, direction, slant - rise), turned(mine[circle.TILT_X], mine[circle.TILT_Y], turn)
    f, g, w = orbit_axes(x, y)
    spread, stretch = _ECCENTRICITY**2, 2.0 / (1.0 + x * x + y * y)
    motions = mine[circle.MOTION_VARIANCE] + spread * mine[circle.MOTION_VARIANCE + 1] + (0.001 * n) ** 2
    planes = stretch**2 * (mine[circle.TILT_VARIANCE] + spread * mine[circle.TILT_VARIANCE + 1])
    planes += (0.02 * turn) ** 2 + (spread + motions / n**2) * (size * dot(direction, w) / slant) ** 2 + 1e-6
    square = (dot(position, w) / size) ** 2 / planes
    if not square < _GATE:
        return count
    longitude = math.atan2(dot(position, g), dot(position, f))
    nearest, leads = wrapped(longitude - mine[circle.LONGITUDE] - n * gap), motions * gap * gap + 16.0 * spread
    for turns in range(-_MAX_TURNS, _MAX_TURNS + 1):
        lead = nearest + TWO_PI * turns
        if square + lead * lead / leads < _GATE:
            rate = n + lead * motions * gap / leads
            elements = rate, 0.0, 0.0, x, y, longitude
            if is_searched:
                elements = rate, 0.0, 0.0, mine[circle.TILT_X], mine[circle.TILT_Y], mine[circle.LONGITUDE]
            promise = math.exp(-0.5 * (square + lead * lead / leads)) / math.sqrt(planes * leads)
            write_start(starts[count], elements, partner, ROUND, promise)
            count += 1
    return count


@kernel
def crossing_starts(rows: Array, index: int, circles: Array, max_gap: float) -> Array:
    """A tracklet's circles with each single image, or a single image with each circle."""
    starts, count, has_rates = np.empty((64, START_SIZE)), 0, rows[index, column.SIGMA_RATE] > 0.0
    first, stop = (first_owned(circles, index), first_owned(circles, index + 1)) if has_rates else (0, len(circles))
    for line in range(first, stop):
        owner = int(circles[line, OWNER])
        for image in range(0 if has_rates else index, len(rows) if has_rates else index + 1):
            wanted = rows[image, column.PRESENT] > 0.0 and rows[owner, column.PRESENT] > 0.0
            wanted &= rows[image, column.SIGMA_RATE] == 0.0
            wanted &= abs(rows[image, column.EPOCH] - rows[owner, column.EPOCH]) < max_gap
            if wanted and not share_images(rows, owner, image):
                starts = with_room_for(starts, count + 2 * _MAX_TURNS + 1)
                count = _add_starts(circles[line], rows[image], has_rates, image if has_rates else owner, starts, count)
    return starts[:count]
