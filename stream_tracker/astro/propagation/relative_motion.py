"""How orbits move relative to a neighbour whose path is known: first-order J2 theory.

A difference is taken to mean elements, grows at the secular rates, and is taken back. The short periods come from
Gauss's equations, by a Fourier sum over the true longitude, which is exact at any eccentricity. The cost does not
depend on the time that passes.
"""

import math

import numpy as np

from stream_tracker.astro.constants import EARTH_RADIUS, J2, MU, TWO_PI
from stream_tracker.astro.elements import (
    AREA_TO_MASS,
    BALLISTIC,
    ECCENTRICITY_X,
    ECCENTRICITY_Y,
    ELEMENT_COUNT,
    LONGITUDE,
    MEAN_MOTION,
    TILT_X,
    TILT_Y,
    Elements,
    InPlane,
    element_rates,
    elements_in,
    elements_of,
    in_plane_sized,
    orbit_axes,
    resized,
    semi_major_axis,
)
from stream_tracker.astro.propagation.collocation import BY_ALONG, BY_LIGHT, OWN
from stream_tracker.astro.propagation.secular import precession_rates_sized, turned
from stream_tracker.astro.vectors import Vector, planar_norm
from stream_tracker.compiled import Array, kernel
from stream_tracker.compiled.simd import WIDTH, lanes_of, load_lanes, store_lanes

_SAMPLES = 11  # for each radian of true longitude, J2 has waves up to five a revolution
_PHASES, _WAVES = TWO_PI * np.arange(_SAMPLES) / _SAMPLES, np.arange(1, _SAMPLES // 2 + 1)[:, None]
# The weights that give the periodic part of an integral at the first sample, and the turn from that to each sample.
# Rounded, since numpy's last bits depend on the processor.
_WEIGHTS = (-2 / _SAMPLES * (np.sin(_WAVES * _PHASES) / _WAVES).sum(axis=0)).round(10) + 0.0
_COSINES, _SINES = np.cos(_PHASES).round(10), np.sin(_PHASES).round(10)
_ROUND = 0.1  # above this eccentricity the short periods are so steep at perigee that they are found twice
_MEAN_MOTION_POWER = 7 / 3  # of the secular rates


@kernel
def _equation_of_centre(plane: InPlane, n: float) -> float:
    """True less mean longitude. Lanes have no arc tangent: this is its series, after halving the angle."""
    e_sine = (plane.x * plane.x_rate + plane.y * plane.y_rate) / (n * plane.semi_major_axis * plane.semi_major_axis)
    x = e_sine / (plane.roundness + planar_norm(plane.x, plane.y) / plane.semi_major_axis)
    x /= 1.0 + math.sqrt(1.0 + x * x)
    s = x * x
    return e_sine + 4.0 * x * (1.0 - s * (1 / 3 - s * (1 / 5 - s * (1 / 7 - s * (1 / 9 - s / 11)))))


@kernel
def _fill_short_periods(bundle: Array, scale: tuple[float, float], periodic: Array) -> None:
    """Osculating minus mean elements, for a bundle [element, orbit]. The mean motion's follows from the energy."""
    for first in range(0, bundle.shape[1], WIDTH):
        n, k, h, q, p, _ = elements = elements_in(bundle, first)
        a, (f, g, w) = resized(scale[1], n / scale[0]), orbit_axes(q, p)
        own = in_plane_sized(elements, a)
        nearness, roundness, lead = 1.0 / planar_norm(own.x, own.y), own.roundness, _equation_of_centre(own, n)
        semi_latus, speed, slowness = a * roundness * roundness, n * a / roundness, 1.0 / (n * a * a * roundness)
        for entry in range(ELEMENT_COUNT):
            store_lanes(0.0, periodic, entry, first)
        here = mean = lanes_of(0.0)
        for sample in range(_SAMPLES):
            cosine = (own.x * _COSINES[sample] - own.y * _SINES[sample]) * nearness
            sine = (own.x * _SINES[sample] + own.y * _COSINES[sample]) * nearness
            closeness = (1.0 + k * cosine + h * sine) / semi_latus
            radius, height = 1.0 / closeness, cosine * f[2] + sine * g[2]
            plane = InPlane(radius * cosine, radius * sine, -speed * (h + sine), speed * (k + cosine), a, roundness)
            # J2's push and potential, each times the seconds that a radian takes.
            pull = MU * J2 * EARTH_RADIUS**2 * closeness * slowness
            radial, polar = pull * closeness * (7.5 * height * height - 1.5), -3.0 * pull * closeness * height
            push = radial * cosine + polar * f[2], radial * sine + polar * g[2], polar * w[2]
            rates, potential = element_rates(elements, plane, push), pull * (0.5 - 1.5 * height * height)
            weight = _WEIGHTS[sample] + lead / _SAMPLES
            for entry in range(ECCENTRICITY_X, ELEMENT_COUNT):
                rate = rates[entry] - 3.0 * n * a / MU * potential if entry == LONGITUDE else rates[entry]
                store_lanes(load_lanes(periodic, entry, first) + weight * rate, periodic, entry, first)
            here, mean = potential if sample == 0 else here, mean + potential
        excess = 2.0 * a / MU * (here * nearness * nearness / slowness - mean * n / _SAMPLES)
        store_lanes(-n * excess * (1.5 + 0.375 * excess), periodic, MEAN_MOTION, first)


@kernel
def _secular_rates(elements: Elements, scale: tuple[float, float]) -> Vector:
    """Of the node, the perigee and the longitude. The last is J2's part alone."""
    n, k, h, q, p, _ = elements
    precession, node, perigee = precession_rates_sized(elements, resized(scale[1], n / scale[0]))
    cosine = 2.0 / (1.0 + q * q + p * p) - 1.0
    return node, perigee, perigee + precession * math.sqrt(1.0 - k * k - h * h) * (1.5 * cosine * cosine - 0.5)


@kernel
def _pushed(path: Array, light: float, along: float, entry: int) -> float:
    return light * path[BY_LIGHT, entry] + along * path[BY_ALONG, entry]


@kernel
def _fill_drifted(
    mean: Array, orbits: Array, scale: tuple[float, float], path: Array, elapsed: float, drifted: Array
) -> None:
    """The mean elements after some time, with what their force coefficients add to those of the first orbit.

    That was gained evenly on the way, so it has precessed for half the time, and half of it has changed the rates.
    """
    node, perigee, _ = _secular_rates(elements_of(mean[:, 0]), scale)
    for first in range(0, mean.shape[1], WIDTH):
        light = load_lanes(orbits, AREA_TO_MASS, first) - orbits[AREA_TO_MASS, 0]
        along = load_lanes(orbits, BALLISTIC, first) - orbits[BALLISTIC, 0]
        n, k, h, q, p, longitude = elements_in(mean, first)
        faster, gained = _pushed(path, light, along, MEAN_MOTION), _pushed(path, light, along, LONGITUDE)
        by_k, by_h = _pushed(path, light, along, ECCENTRICITY_X), _pushed(path, light, along, ECCENTRICITY_Y)
        by_k, by_h = turned(by_k, by_h, -0.5 * perigee * elapsed)
        by_q, by_p = _pushed(path, light, along, TILT_X), _pushed(path, light, along, TILT_Y)
        by_q, by_p = turned(by_q, by_p, -0.5 * node * elapsed)
        rates = _secular_rates((n, k + 0.5 * by_k, h + 0.5 * by_h, q + 0.5 * by_q, p + 0.5 * by_p, longitude), scale)
        # An orbit that has gained on the first by flying lower has also precessed for longer.
        span = elapsed + _MEAN_MOTION_POWER * gained / n
        k, h = turned(k + by_k, h + by_h, span * rates[1])
        q, p = turned(q + by_q, p + by_p, span * rates[0])
        elements = n + faster, k, h, q, p, longitude + gained + (n - mean[MEAN_MOTION, 0]) * elapsed + span * rates[2]
        for entry in range(ELEMENT_COUNT):
            store_lanes(elements[entry], drifted, entry, first)


@kernel
def _set_offsets(base: Array, offsets: Array, target: Array, adding: bool) -> None:
    """Each orbit's difference to the first in `offsets`, added to the elements `base`, or else to `target`."""
    for first in range(0, target.shape[1], WIDTH):
        for entry in range(ELEMENT_COUNT):
            start = load_lanes(target, entry, first) if adding else lanes_of(base[entry])
            store_lanes(start + (load_lanes(offsets, entry, first) - offsets[entry, 0]), target, entry, first)


@kernel
def fill_neighbours(orbits: Array, epoch: float, times: Array, paths: Array, propagated: Array) -> None:
    """Elements [time, element, orbit] of a bundle [entry, orbit], given the `collocation` paths of its first orbit."""
    width, scale = orbits.shape[1], (orbits[MEAN_MOTION, 0], semi_major_axis(orbits[MEAN_MOTION, 0]))
    mean, offsets, drifted = (
        np.empty((ELEMENT_COUNT, width)),
        np.empty((ELEMENT_COUNT, width)),
        np.empty((ELEMENT_COUNT, width)),
    )
    rounds = 1 + (planar_norm(orbits[ECCENTRICITY_X, 0], orbits[ECCENTRICITY_Y, 0]) > _ROUND)
    _fill_short_periods(orbits, scale, offsets)
    for entry in range(ELEMENT_COUNT):
        for first in range(0, width, WIDTH):
            store_lanes(load_lanes(orbits, entry, first) - load_lanes(offsets, entry, first), mean, entry, first)
    for place in range(times.shape[0]):
        _fill_drifted(mean, orbits, scale, paths[place], times[place] - epoch, drifted)
        _set_offsets(paths[place, OWN], drifted, propagated[place], False)
        for _ in range(rounds):
            _fill_short_periods(propagated[place], scale, offsets)
            _set_offsets(paths[place, OWN], drifted, propagated[place], False)
            _set_offsets(paths[place, OWN], offsets, propagated[place], True)
