"""How crowded a family of objects makes the sky: a constellation's shell, one launch's plane, or old debris.

Densities are estimated from nearest neighbours among places (see `local_density`), so they follow a family however
tight it is. They are in the units of a place's crowding, and even in phase.
"""

import math

import numpy as np

from stream_tracker.astro.constants import EARTH_RADIUS, J2, MU, TWO_PI
from stream_tracker.breakups.detection.local_density import (
    LOG_RATE,
    NORMAL,
    PHASE,
    RATE,
    SAME,
    STATUS,
    TIME,
    TRACKED,
    TRACKED_WEIGHT,
)
from stream_tracker.compiled import Array

_FINEST = 0.002  # what one sighting tells of a plane (rad), and of the logarithm of a rate
_NEIGHBOURS = 16
_LEAST_TURNED = 0.05  # rad; sightings closer in time are told apart by their delta-vs


def family_crowding(places: Array, others: Array, discount: float, widest: float = math.inf) -> Array:
    """At each place, from other places. The nearest `discount` of them are put down to chance.

    Those further off than `widest` are left out.
    """
    if math.isfinite(widest):  # a quick cut by rate and inclination
        for field in (LOG_RATE, NORMAL + 2):
            others = others[np.abs(others[:, field] - places[:, field].mean()) < widest + np.ptp(places[:, field])]
    if len(others) == 0:
        return np.zeros(len(places))
    time = float(places[:, TIME].mean())
    (inclination, node, log_rate), theirs = _coordinates(places, time)[..., None], _coordinates(others, time)
    weights = np.where(others[:, STATUS] == TRACKED, TRACKED_WEIGHT, 1.0)
    shell = (inclination - theirs[0]) ** 2 + (log_rate - theirs[2]) ** 2 + _FINEST**2
    plane = shell + 2 * np.sin(inclination) * np.sin(theirs[0]) * (1 - np.cos(node - theirs[1]))

    def densest(squares: Array, dimensions: int) -> Array:
        nearest = np.argpartition(squares, min(_NEIGHBOURS, len(others) - 1), axis=1)[:, :_NEIGHBOURS]
        nearest = np.take_along_axis(nearest, np.take_along_axis(squares, nearest, 1).argsort(1, kind="stable"), 1)
        squares = np.take_along_axis(squares, nearest, 1)
        counts = np.maximum(weights[nearest].cumsum(axis=1) - discount, 0) * (squares < widest**2)
        return (counts / squares ** (dimensions / 2)).max(axis=1)

    round_the_pole = TWO_PI * np.maximum(np.sin(inclination[:, 0]), 0.3)
    return np.maximum(densest(plane, 3) / (4 / 3 * math.pi), densest(shell, 2) / (math.pi * round_the_pole)) / TWO_PI


def may_be_one_object(places: Array) -> np.ndarray:
    """For each pair, whether one round orbit could have given both, at times too far apart to tell."""
    time, rate = places[:, TIME], places[:, RATE]
    inclination, node, log_rate = _coordinates(places, float(time.mean()))
    squares = (inclination[:, None] - inclination) ** 2 + (log_rate[:, None] - log_rate) ** 2
    squares += 2 * np.outer(np.sin(inclination), np.sin(inclination)) * (1 - np.cos(node[:, None] - node))
    turned = (time[:, None] - time) * (rate[:, None] + rate) / 2
    leads = np.abs((places[:, PHASE, None] - places[:, PHASE] - turned + math.pi) % TWO_PI - math.pi)
    return (squares < SAME**2) & (leads < SAME * (1 + np.abs(turned))) & (np.abs(turned) > _LEAST_TURNED)


def _coordinates(places: Array, time: float) -> Array:
    """Inclination, the node as it has precessed by that time, and the logarithm of the rate."""
    x, y, z = places[:, NORMAL : NORMAL + 3].T
    rate = places[:, RATE]
    precession = -1.5 * J2 * rate * z * EARTH_RADIUS**2 / (MU / rate**2) ** (2 / 3)
    node = np.arctan2(x, -y) + precession * (time - places[:, TIME])
    return np.array([np.arccos(np.clip(z, -1, 1)), node, places[:, LOG_RATE]])
