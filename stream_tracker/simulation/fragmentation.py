"""The NASA standard breakup model for an exploding upper stage (Johnson, Krisko, Liou and Anz-Meador 2001).

Sizes follow a power law, area to mass follows size, and isotropic delta-vs follow area to mass.
"""

from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from stream_tracker.compiled import Array

_SIZE_EXPONENT = -1.6


class Fragments(NamedTuple):
    length_m: Array
    area_to_mass_m2_kg: Array
    delta_v_km_s: Array  # [fragment, 3]


def draw_fragments(count: int, random: Generator) -> Fragments:
    """The `count` largest fragments of an explosion."""
    length = (count * (1 - random.random(count)) / 6) ** (1 / _SIZE_EXPONENT)
    log_area_to_mass = _log_area_to_mass(length, random)
    speed_km_s = 10 ** random.normal(0.2 * log_area_to_mass + 1.85, 0.4) / 1000
    direction = random.normal(size=(count, 3))
    direction /= np.linalg.norm(direction, axis=1, keepdims=True)
    return Fragments(length, 10**log_area_to_mass, direction * speed_km_s[:, None])


def _log_area_to_mass(length_m: Array, random: Generator) -> Array:
    """Two normals above 11 cm, one below 8 cm, and a blend between."""
    size, count = np.log10(length_m), len(length_m)
    first = random.normal(np.interp(size, (-0.5, 0.0), (-0.45, -0.9)), 0.55)
    second = random.normal(-0.9, np.interp(size, (-1.0, 0.1), (0.28, 0.1)))
    large = np.where(random.random(count) < np.interp(size, (-1.4, 0.0), (1.0, 0.5)), first, second)
    small = random.normal(np.interp(size, (-1.75, -1.25), (-0.3, -1.0)), 0.2 + 0.1333 * np.maximum(size + 3.5, 0))
    return np.where(random.random(count) < np.interp(length_m, (0.08, 0.11), (0.0, 1.0)), large, small)
