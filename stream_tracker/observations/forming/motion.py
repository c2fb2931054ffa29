"""Motion on the sky of many chains of detections at once: a Kalman filter of direction, rate and acceleration.

The state is a unit vector and its two derivatives, so nothing is special at the poles or at zero right ascension.
The three axes share one covariance. Each chain also learns its own noise, since a faint object scatters more than
its site states; the innovation then follows Student's t.
"""

import math
from dataclasses import dataclass, fields

import numpy as np

from stream_tracker.astro.constants import ARCSEC, EARTH_ROTATION
from stream_tracker.compiled import Array
from stream_tracker.observations.forming.detections import Detections, Indices, Mask

FASTEST_RATE_RAD_S = math.radians(3.0)

_DIRECTION, _RATE, _ACCELERATION = range(3)
# A pass bends by about the square of its rate. A slow object still falls, and an observer in orbit does so faster.
_LEAST_ACCELERATION_RAD_S2 = {False: 1e-8, True: 3e-7}
_LEAST_TURNING_RATE_RAD_S = {False: EARTH_ROTATION, True: 1e-3}
_JERK_FACTOR = 4.0
_SHUTTER_JITTER_S = 0.003
# The stated sigma weighs as much as two measured detections.
_PRIOR_FREEDOM = 4.0
_OUTLIER_SIGMAS = 3.5
# The prior of the rate: a share and a sigma about the Earth's turning, or about the stars. The rest may be anything.
_RATE_COMPONENTS = ((0.3, True, 0.3 * ARCSEC), (0.3, True, 2 * ARCSEC), (0.05, False, 0.3 * ARCSEC))
_SLOW_RATE_RAD_S = 5 * ARCSEC


@dataclass
class Motions:
    """One entry for each chain. `last` is its newest detection, in the direction of time in which it is followed."""

    last: Indices
    state: Array
    covariance: Array
    chi_square: Array
    freedom: Array

    @classmethod
    def of_pairs(cls, detections: Detections, first: Indices, second: Indices) -> "Motions":
        span = detections.time[second] - detections.time[first]
        direction = detections.direction[second]
        mean_rate = (direction - detections.direction[first]) / span[:, None]
        speed = _lengths(mean_rate)
        acceleration = -(speed**2)[:, None] * direction
        state = np.stack([direction, mean_rate + acceleration * span[:, None] / 2, acceleration], axis=1)
        # Each column is the effect on the state of one sigma of an independent error.
        effects = np.zeros((len(span), 3, 3))
        of_first, of_second, of_bending = np.moveaxis(effects, 2, 0)
        of_first[:, _RATE] = np.sqrt(_variance(detections, first, speed)) / span
        of_second[:, _DIRECTION] = np.sqrt(_variance(detections, second, speed))
        of_second[:, _RATE] = of_second[:, _DIRECTION] / span
        of_bending[:, _ACCELERATION] = _acceleration_sigma(detections, speed)
        of_bending[:, _RATE] = of_bending[:, _ACCELERATION] * span / 2
        prior = np.full(len(span), _PRIOR_FREEDOM)
        return cls(second.copy(), state, effects @ effects.transpose(0, 2, 1), prior, prior.copy())

    def __getitem__(self, which: Indices | Mask) -> "Motions":
        return Motions(*(getattr(self, field.name)[which] for field in fields(self)))

    def __setitem__(self, which: Indices, other: "Motions") -> None:
        for field in fields(self):
            getattr(self, field.name)[which] = getattr(other, field.name)

    def expected(self, detections: Detections, which: Indices, time: Array) -> tuple[Array, Array]:
        """For some chains, the unit vector at a time, and roughly its sigma on each axis (rad)."""
        span = time - detections.time[self.last[which]]
        powers, state = np.column_stack([np.ones(len(span)), span, span**2 / 2]), self.state[which]
        direction, speed = np.einsum("ni,nij->nj", powers, state), _lengths(state[:, _RATE])
        variance = np.einsum("ni,nij,nj->n", powers, self.covariance[which], powers)
        variance += (_jerk_sigma(detections, speed) * span**3 / 6) ** 2 + _variance(detections, self.last[which], speed)
        scale = np.maximum(self.chi_square[which] / self.freedom[which], 1.0)
        return direction / _lengths(direction)[:, None], np.sqrt(variance * scale)

    def updated(self, detections: Detections, found: Indices) -> tuple["Motions", Array, Mask]:
        """With one more detection each; the logarithm of the density (1/sr) with which it was expected; and whether
        it is an outlier, which moves the state only a little."""
        span, speed = detections.time[found] - detections.time[self.last], _lengths(self.state[:, _RATE])
        transition = np.tile(np.eye(3), (len(span), 1, 1))
        transition[:, _DIRECTION, _RATE] = transition[:, _RATE, _ACCELERATION] = span
        transition[:, _DIRECTION, _ACCELERATION] = span**2 / 2
        jerk = _jerk_sigma(detections, speed)[:, None] * np.column_stack([span**3 / 6, span**2 / 2, span])
        state = transition @ self.state
        covariance = transition @ self.covariance @ transition.transpose(0, 2, 1) + _outer(jerk, jerk)

        expected, seen = state[:, _DIRECTION], detections.direction[found]
        variance = covariance[:, _DIRECTION, _DIRECTION] + _variance(detections, found, speed)
        chi_square = _lengths(seen - expected / _lengths(expected)[:, None]) ** 2 / variance
        scale = np.maximum(self.chi_square / self.freedom, 1.0)
        tail = (self.freedom / 2 + 1) * np.log1p(chi_square / (scale * self.freedom))
        excess = np.maximum(chi_square / (scale * _OUTLIER_SIGMAS**2), 1.0)
        gain = covariance[:, _DIRECTION] / (variance * excess**2)[:, None]
        state, covariance = state + _outer(gain, seen - expected), covariance - _outer(gain, covariance[:, _DIRECTION])
        motions = Motions(found, state, covariance, self.chi_square + chi_square / excess, self.freedom + 2)
        return motions, -np.log(math.tau * variance * scale) - tail, excess > 1


def turned_with_earth(direction: Array, span_s: Array) -> Array:
    """Where GCRF directions that are fixed to the ground point after a time."""
    x, y, z = direction.T
    cosine, sine = np.cos(EARTH_ROTATION * span_s), np.sin(EARTH_ROTATION * span_s)
    return np.column_stack([x * cosine - y * sine, x * sine + y * cosine, z])


def log_density_of_pairs(detections: Detections, first: Indices, second: Indices) -> Array:
    """The logarithm of the density (1/sr) with which an object seen at `first` is expected at `second`."""
    span = detections.time[second] - detections.time[first]
    start, end = detections.direction[first], detections.direction[second]
    steps = {False: _lengths(end - start), True: _lengths(end - turned_with_earth(start, span))}
    noise = sum(_variance(detections, each, steps[False] / span) for each in (first, second))
    # Even in the logarithm of the speed, and in the heading.
    decades = math.log(FASTEST_RATE_RAD_S / _SLOW_RATE_RAD_S)
    density = 1 / (math.tau * decades * (steps[False] ** 2 + (_SLOW_RATE_RAD_S * span) ** 2 + noise))
    density *= 1 - sum(share for share, _, _ in _RATE_COMPONENTS)
    for share, turns, sigma_rad_s in _RATE_COMPONENTS:
        variance = (sigma_rad_s * span) ** 2 + noise
        density += share * np.exp(-(steps[turns] ** 2) / (2 * variance)) / (math.tau * variance)
    return np.log(density)


def _variance(detections: Detections, which: Indices, speed: Array) -> Array:
    return detections.sigma_rad[which] ** 2 + speed**2 * (detections.time_sigma_s[which] ** 2 + _SHUTTER_JITTER_S**2)


def _acceleration_sigma(detections: Detections, speed: Array) -> Array:
    return speed**2 + _LEAST_ACCELERATION_RAD_S2[detections.in_orbit]


def _jerk_sigma(detections: Detections, speed: Array) -> Array:
    turning = np.maximum(speed, _LEAST_TURNING_RATE_RAD_S[detections.in_orbit])
    return _JERK_FACTOR * turning * _acceleration_sigma(detections, speed)


def _lengths(vectors: Array) -> Array:
    return np.sqrt(np.einsum("ni,ni->n", vectors, vectors))


def _outer(left: Array, right: Array) -> Array:
    return left[:, :, None] * right[:, None, :]
