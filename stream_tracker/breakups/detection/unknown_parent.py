"""The origin of a cloud whose parent has no track: the parent's orbit is searched for along with the time."""

import math

import numpy as np

from stream_tracker.astro.constants import EARTH_RADIUS, MU, TWO_PI
from stream_tracker.astro.elements import (
    ECCENTRICITY,
    ECCENTRICITY_X,
    ECCENTRICITY_Y,
    MEAN_MOTION,
    POSITION,
    VELOCITY,
    eccentricities_of,
    elements_from_state,
    state_from_elements,
)
from stream_tracker.breakups import ejection
from stream_tracker.breakups import sightings as column
from stream_tracker.breakups.detection.origin import (
    Finding,
    Origin,
    fit_under,
    likelihood_ratios,
    log_ratio,
    origin_rows,
    phases_along,
    scan_origins,
    spaced,
)
from stream_tracker.compiled import Array

_ROUND = 0.01  # half of all eccentricities are below this; above it, each decade is about as likely as the next
_SLACK_TURN = 0.02  # rad: the share of the cloud's size that is allowed for as error of the origin
_MOST_SLACK_TURN = 0.2
_ROUGH_TURN = 0.4  # the same for a start, which is a fragment's orbit and not the cloud's middle
_STARTS, _PROMISING = 4, 20.0
_MOST_STEPS = 320  # of time, shared among the orbits that are tried


def search_unknown_parent(
    rows: Array,
    delta_v_scale: float,
    earliest: float,
    guess: Origin | None = None,
    near: tuple[float, Array] | None = None,
) -> Finding | None:
    """The likeliest origin on any orbit through the middle of the sightings, or `near` elements at an epoch."""
    if near is None:
        middle = _middle_sighting(rows)
        epoch, states = float(middle[column.TIME]), _states_through(middle)
    else:
        epoch = float(np.median(rows[:, column.TIME]))
        states = state_from_elements(ejection.coasted(near[1], epoch - near[0]))[None]
    sample, steps = spaced(rows, 10), _MOST_STEPS // max(len(states), 1)
    starts = [start for state in states for start in _scan(state, epoch, sample, delta_v_scale, earliest, steps)]
    found = _climbed(starts, epoch, rows, delta_v_scale)
    if found and found.log_ratio > _PROMISING:  # with a better orbit, another revolution may stand out
        state = state_from_elements(ejection.coasted(found.origin.elements, epoch - found.origin.time))
        again = _climbed(_scan(state, epoch, sample, delta_v_scale, earliest, _MOST_STEPS), epoch, rows, delta_v_scale)
        found = again if again and again.log_ratio > found.log_ratio else found
    origins = [found and found.origin, guess]
    return max((free(origin, rows) for origin in origins if origin), key=lambda best: best.log_ratio, default=None)


def _climbed(starts: list[tuple[float, float, Array]], epoch: float, rows: Array, scale: float) -> Finding | None:
    """The best that the best starts lead to. A wide slack first draws in the sightings that a start misses."""
    best = sorted(starts, key=lambda start: -start[0])[:_STARTS]
    rough = [_climb(state, epoch, time, spaced(rows, 16), scale, _ROUGH_TURN) for _, time, state in best]
    found = [free(each.origin, spaced(rows, 24)) for each in sorted(rough, key=lambda each: -each.log_ratio)[:2]]
    return max(found, key=lambda each: each.log_ratio, default=None)


def free(origin: Origin, rows: Array) -> Finding:
    """The best origin near this one, once it is not tied to a track."""
    epoch = float(np.median(rows[:, column.TIME]))
    state = state_from_elements(ejection.coasted(origin.elements, epoch - origin.time))
    return _climb(state, epoch, origin.time, rows, origin.delta_v_scale_km_s)


def _middle_sighting(rows: Array) -> Array:
    """The sighting with the most others close to it in time, direction and motion."""
    rows = spaced(rows, 100)
    rate = np.median(np.hypot(rows[:, column.RATE_EAST], rows[:, column.RATE_NORTH]))
    times, directions = rows[:, column.TIME] * rate, rows[:, column.DIRECTION : column.DIRECTION + 3]
    points = np.column_stack([times, directions, rows[:, column.RATE_EAST : column.RATE_NORTH + 1] / rate])
    return rows[np.median(np.linalg.norm(points[:, None] - points, axis=2), axis=1).argmin()]


def _states_through(row: Array) -> Array:
    """The roundest orbit that a sighting allows, and a coarse grid over the rest of its admissible region."""
    observer, observer_velocity, direction, east, north = (
        row[start : start + 3]
        for start in (column.OBSERVER, column.OBSERVER_VELOCITY, column.DIRECTION, column.EAST, column.NORTH)
    )
    ranges = row[[column.RANGE]] if row[column.SIGMA_RANGE] else np.geomspace(200, 100_000, 600)
    positions = observer + ranges[:, None] * direction
    level = observer_velocity + ranges[:, None] * (row[column.RATE_EAST] * east + row[column.RATE_NORTH] * north)
    radii, upward = np.linalg.norm(positions, axis=1), positions @ direction
    climbs = np.array([0, -0.25, 0.25, -0.5, 0.5, -0.75, 0.75])[:, None] * np.sqrt(MU * radii)
    velocities = level + ((climbs - (level * positions).sum(axis=1)) / upward)[..., None] * direction
    states = np.concatenate([np.broadcast_to(positions, velocities.shape), velocities], axis=2)
    elements = elements_from_state(states)
    eccentricities = np.nan_to_num(eccentricities_of(elements), nan=1.0)
    allowed = _is_admissible(elements)
    chosen = [states[0, eccentricities[0].argmin()]] if allowed[0, eccentricities[0].argmin()] else []
    for climb, admissible in zip(states, allowed, strict=True):
        if admissible.any():
            chosen += list(spaced(climb[admissible][admissible.sum() // 10 :], 5))
    return np.array(chosen)


def _is_admissible(elements: Array) -> np.ndarray:
    eccentricity = eccentricities_of(elements)
    return (eccentricity < 0.9) & (
        (MU / elements[..., MEAN_MOTION] ** 2) ** (1 / 3) * (1 - eccentricity) > EARTH_RADIUS + 100
    )


def _log_prior(elements: Array) -> float:
    return -math.log1p((elements[ECCENTRICITY_X] ** 2 + elements[ECCENTRICITY_Y] ** 2) / _ROUND**2)


def _origins(elements: Array, epoch: float, times: Array, delta_v_scale: float, slack_turn: float) -> Array:
    """One row for each orbit and time."""
    back = np.array([ejection.coasted(orbit, time - epoch) for orbit, time in zip(elements, times, strict=True)])
    slack_s = slack_turn / elements[0, MEAN_MOTION]
    return origin_rows(times, state_from_elements(back), delta_v_scale, delta_v_scale * slack_s, slack_s)


def _scan(
    state: Array, epoch: float, rows: Array, scale: float, earliest: float, steps: int
) -> list[tuple[float, float, Array]]:
    """The likeliest time for this orbit in each half turn, for the best four of those."""
    elements = elements_from_state(state)
    step = TWO_PI / elements[MEAN_MOTION] / 16
    times = np.arange(np.sort(rows[:, column.TIME])[len(rows) // 5] - step / 4, earliest, -step)[: max(steps, 48)]
    if len(times) == 0:
        return []
    origins = _origins(np.tile(elements, (len(times), 1)), epoch, times, scale, _ROUGH_TURN)
    ratios = scan_origins(origins, rows, phases_along(elements, epoch, rows)[0])
    peaks = [first + ratios[first : first + 8].argmax() for first in range(0, len(times), 8)]
    peaks.sort(key=lambda peak: -ratios[peak])
    return [
        (ratios[peak] + _log_prior(elements), float(times[peak]), state)
        for peak in peaks[: 2 if steps < _MOST_STEPS else _STARTS]
    ]


def _climb(
    state: Array, epoch: float, time: float, rows: Array, delta_v_scale: float, slack_turn: float = _SLACK_TURN
) -> Finding:
    """Damped ascent in the state at `epoch` and the time, with the outer product of the scores as curvature."""
    motion = float(elements_from_state(state)[MEAN_MOTION])
    units = np.array([np.linalg.norm(state[POSITION])] * 3 + [np.linalg.norm(state[VELOCITY])] * 3 + [1 / motion])
    nudges = 1e-4 * np.vstack([np.zeros(7), np.eye(7)])

    def terms(points: Array) -> tuple[Array, Array, Array]:
        elements = elements_from_state(points[:, :6])
        origins = _origins(elements, epoch, points[:, 6], delta_v_scale, slack_turn)
        fits = fit_under(origins, rows, phases_along(elements[MEAN_MOTION], epoch, rows)[0])
        return likelihood_ratios(fits, rows), elements, origins

    def value(point: Array) -> float:
        if not _is_admissible(elements_from_state(point[:6])):
            return -math.inf
        ratios, elements, _ = terms(point[None])
        return float(log_ratio(ratios[0])) + _log_prior(elements[MEAN_MOTION])

    point, damping = np.append(state, time), 100.0
    best = value(point)
    for _ in range(15):
        ratios, elements, origins = terms(point + nudges * units)
        each = np.log1p(len(rows) * ratios)
        scores = np.where((ratios > 0).all(axis=0), each[1:] - each[0], 0.0) / 1e-4
        turns = (elements[1:, ECCENTRICITY] - elements[0, ECCENTRICITY]) / 1e-4
        roundness = 2 / (_ROUND**2 + elements[0, ECCENTRICITY] @ elements[0, ECCENTRICITY])
        curvature = np.nan_to_num(scores @ scores.T + roundness * turns @ turns.T) + np.eye(7)
        slope = np.nan_to_num(scores.sum(axis=1) - roundness * turns @ elements[0, ECCENTRICITY])
        before = best
        for _ in range(5):
            trial = point + units * np.linalg.solve(curvature + damping * np.eye(7), slope)
            if (reached := value(trial)) > best:
                point, best, damping = trial, reached, damping / 8
                break
            damping *= 12
        if not best > before + 0.2 + 2 * (slack_turn - _SLACK_TURN):
            break
    row = terms(point[None])[2][0]
    covariance = np.linalg.inv(curvature)
    moves = (origins[1:] - origins[0]) / 1e-4
    # An error of the time carries the origin along the parent's path, and has its own slack.
    shifts = moves[:, ejection.POSITION : ejection.VELOCITY] - np.outer(
        moves[:, 0], row[ejection.VELOCITY : ejection.DELTA_V_SCALE]
    )
    sigma_km = math.sqrt(np.trace(shifts.T @ covariance @ shifts) / 3)
    origin = Origin(
        time=float(point[6]),
        state_gcrf=row[ejection.POSITION : ejection.DELTA_V_SCALE].copy(),
        delta_v_scale_km_s=delta_v_scale,
        sigma_time_s=math.sqrt(covariance[6, 6]) / motion,
        slack_km=min(sigma_km, _MOST_SLACK_TURN * delta_v_scale / motion),
        slack_s=float(row[ejection.SLACK_S]),
    )
    return Finding(origin, best)
