"""Tells a new cloud from an old family by the dynamics alone.

Both are a lump in the space of elements, and a telescope that turns to either sees many strangers at once. Only in a
new cloud are the elements tied together as one origin demands.
"""

import math
from collections.abc import Callable

import numpy as np

from stream_tracker.astro.constants import TWO_PI
from stream_tracker.astro.elements import (
    ECCENTRICITY,
    ECCENTRICITY_Y,
    LONGITUDE,
    MEAN_MOTION,
    POSITION,
    TILT,
    VELOCITY,
    state_from_elements,
    state_jacobian,
)
from stream_tracker.breakups import ejection
from stream_tracker.breakups.detection.local_density import LOW_RATE
from stream_tracker.breakups.detection.origin import Origin
from stream_tracker.breakups.detection.screening import ROUND
from stream_tracker.breakups.extent.angles import MEASURED, Frame, frame_of
from stream_tracker.breakups.sightings import TIME
from stream_tracker.compiled import Array

_SHEARED_TILT = 0.15  # tan(i/2), above which an old family has spread further in node than in inclination
_NARROWEST_PHASES = 0.02  # rad
# One pass shows a short arc of a low family, and a launch leaves a train. A bunch of high strangers is this much rarer.
_LOG_RARITY_OF_BUNCH = 20.0
_STEPS = 25


def log_odds_of_new(origin: Origin, rows: Array) -> float:
    """Of the origin against the family that fits best, for sightings of distinct objects."""
    frame = frame_of(origin, rows, full_forces=False)
    if len(frame.measured) < 3:
        return -math.inf
    return _as_fragments(origin, frame) - _as_family(origin, frame, float(np.median(rows[:, TIME])) - origin.time)


def _dimensions(frame: Frame) -> Array:
    return frame.jacobians.any(axis=2).sum(axis=1).astype(float)


def _students_t(misses: Array, scatters: Array, dimensions: Array) -> tuple[float, Array]:
    """The log density of all, and each one's weight in a fit."""
    freedom = ejection.DELTA_V_FREEDOM
    squares = (misses * np.linalg.solve(scatters, misses[..., None])[..., 0]).sum(axis=1)
    norm = sum(math.lgamma((freedom + size) / 2) - size / 2 * math.log(freedom * math.pi) for size in dimensions)
    each = np.linalg.slogdet(scatters)[1] + (freedom + dimensions) * np.log1p(squares / freedom)
    return norm - float(each.sum()) / 2, (freedom + dimensions) / (freedom + squares)


def _as_fragments(origin: Origin, frame: Frame) -> float:
    by_state = frame.jacobians @ np.linalg.inv(np.array([*map(state_jacobian, frame.about)]))
    by_place, by_delta_v = by_state[..., POSITION], by_state[..., VELOCITY]
    delta_vs = (state_from_elements(frame.about) - origin.state_gcrf)[:, VELOCITY, None]
    misses, by_time = frame.measured + (by_delta_v @ delta_vs)[..., 0], origin.slack_s * by_place @ delta_vs
    noise = np.eye(MEASURED) + origin.slack_km**2 * by_place @ by_place.mT + by_time @ by_time.mT
    spread = origin.delta_v_scale_km_s**2 * by_delta_v @ by_delta_v.mT
    return max(_students_t(misses, noise + factor * spread, _dimensions(frame))[0] for factor in (0.25, 1, 4))


def _as_family(origin: Origin, frame: Frame, age_s: float) -> float:
    """Its middle and its widths are fitted by expectation maximisation. The phases have a width of their own."""
    elements, count = origin.elements, len(frame.measured)
    axes, linked = _family_axes(elements)
    by_phase = frame.jacobians[..., LONGITUDE, None]
    lengths = np.linalg.norm(by_phase, axis=1, keepdims=True)
    across = np.eye(MEASURED) - by_phase @ by_phase.mT / lengths**2
    design = across @ frame.jacobians[..., :LONGITUDE] @ axes
    measured, dimensions = (across @ frame.innovations(elements)[..., None])[..., 0], _dimensions(frame) - 1
    relative = origin.delta_v_scale_km_s / np.linalg.norm(origin.state_gcrf[VELOCITY])
    middle, scatter, log_density = np.zeros(LONGITUDE), relative**2 * np.eye(LONGITUDE), 0.0
    for _ in range(_STEPS):
        spreads = design @ scatter @ design.mT + np.eye(MEASURED)
        log_density, weights = _students_t(measured - design @ middle, spreads, dimensions)
        weighted = np.linalg.solve(spreads, design).mT
        information = weighted @ design
        normal = np.tensordot(weights, information, 1) + np.eye(LONGITUDE) / (3 * relative) ** 2
        middle = np.linalg.solve(normal, weights @ (weighted @ measured[..., None])[..., 0])
        offsets = (scatter @ weighted @ (measured - design @ middle)[..., None])[..., 0]
        scatter += ((offsets.T * weights) @ offsets - scatter @ information.sum(axis=0) @ scatter) / count
        scatter = linked(scatter)
    turns = np.exp(1j * (frame.about[:, LONGITUDE] + age_s * frame.about[:, MEAN_MOTION]))
    leads = np.angle(turns / turns.mean())
    width = max(float(np.median(np.abs(leads))), _NARROWEST_PHASES)
    phases = _students_t(leads[:, None], np.full((count, 1, 1), width**2), np.ones(count))[0]
    phases -= _LOG_RARITY_OF_BUNCH * (elements[MEAN_MOTION] < LOW_RATE)
    return log_density - float(np.log(lengths).sum()) + max(phases, -count * math.log(TWO_PI))


def _family_axes(elements: Array) -> tuple[Array, Callable[[Array], Array]]:
    """Changes of the log rate, the eccentricity, the perigee, the inclination and the node, as columns of elements.

    Then a function that keeps, of a scatter of these, what an old family has.
    """
    axes = np.eye(LONGITUDE)
    axes[MEAN_MOTION, MEAN_MOTION] = elements[MEAN_MOTION]
    for pair in (ECCENTRICITY, TILT):
        angle = math.atan2(*elements[pair][::-1])
        axes[pair, pair] = [[math.cos(angle), -math.sin(angle)], [math.sin(angle), math.cos(angle)]]
    tilt, is_eccentric = math.hypot(*elements[TILT]), math.hypot(*elements[ECCENTRICITY]) > ROUND
    axes[TILT, TILT] *= (1 + tilt**2) / 2

    def linked(scatter: Array) -> Array:
        kept = np.diag(np.diag(scatter))
        if is_eccentric:  # the members share a perigee's height
            kept[:ECCENTRICITY_Y, :ECCENTRICITY_Y] = scatter[:ECCENTRICITY_Y, :ECCENTRICITY_Y]
        for pair, is_even in ((ECCENTRICITY, not is_eccentric), (TILT, tilt < _SHEARED_TILT)):
            if is_even:
                kept[pair, pair] = np.trace(scatter[pair, pair]) / 2 * np.eye(2)
        return kept

    return axes, linked
