"""How low, nearly circular orbits move relative to a neighbour whose path is known: first-order J2 theory.

A difference is taken to mean elements, grows at the secular rates, and is taken back. The short periods come from
Gauss's equations, by a Fourier sum around the orbit. The cost does not depend on the time that passes.
"""

import math

import numpy as np

from stream_tracker.astro.constants import TWO_PI
from stream_tracker.astro.elements import (
    AREA_TO_MASS,
    BALLISTIC,
    ELEMENT_COUNT,
    LONGITUDE,
    MEAN_MOTION,
    element_rates,
    elements_in,
    in_plane_sized,
    orbit_axes,
    resized,
    semi_major_axis,
)
from stream_tracker.astro.forces.gravity import oblateness
from stream_tracker.astro.propagation.collocation import BY_ALONG, BY_LIGHT, OWN
from stream_tracker.astro.propagation.secular import precession_rates_sized, turned
from stream_tracker.astro.vectors import dot, moved, scaled
from stream_tracker.compiled import Array, kernel
from stream_tracker.compiled.simd import WIDTH, lanes_of, load_lanes, store_lanes

_SAMPLES = 10  # J2 has waves up to three a revolution, and each further one is smaller by the eccentricity
_PHASES, _WAVES = TWO_PI * np.arange(_SAMPLES) / _SAMPLES, np.arange(1, _SAMPLES // 2)[:, None]
# The weights that give the periodic part of an integral over the longitude, and of a double one, at the first sample.
# Rounded, since numpy's last bits depend on the processor.
_ONCE = (-2 / _SAMPLES * (np.sin(_WAVES * _PHASES) / _WAVES).sum(axis=0)).round(10) + 0.0
_TWICE = (-2 / _SAMPLES * (np.cos(_WAVES * _PHASES) / _WAVES**2).sum(axis=0)).round(10)
_LONGITUDE_RATE, _NODE_RATE, _PERIGEE_RATE, _ROWS = range(ELEMENT_COUNT, ELEMENT_COUNT + 4)
_MEAN_MOTION_POWER = 7 / 3  # of the secular rates


@kernel
def _fill_short_periods(bundle: Array, scale: tuple[float, float], periodic: Array) -> None:
    """Osculating minus mean elements, for a bundle [element, orbit]."""
    for first in range(0, bundle.shape[1], WIDTH):
        n, k, h, q, p, longitude = elements_in(bundle, first)
        size, (f, g, w) = resized(scale[1], n / scale[0]), orbit_axes(q, p)
        for entry in range(ELEMENT_COUNT):
            store_lanes(0.0, periodic, entry, first)
        lead = lanes_of(0.0)
        for sample in range(_SAMPLES):
            elements = n, k, h, q, p, longitude + _PHASES[sample]
            plane = in_plane_sized(elements, size)
            push = scaled(oblateness(moved(scaled(f, plane.x), g, plane.y), (0.0, 0.0, 1.0)), 1.0 / n)
            rates = element_rates(elements, plane, (dot(push, f), dot(push, g), dot(push, w)))
            for entry in range(ELEMENT_COUNT):
                store_lanes(load_lanes(periodic, entry, first) + _ONCE[sample] * rates[entry], periodic, entry, first)
            lead += _TWICE[sample] * rates[MEAN_MOTION]
        store_lanes(load_lanes(periodic, LONGITUDE, first) + lead / n, periodic, LONGITUDE, first)


@kernel
def _fill_secular_rates(mean: Array, scale: tuple[float, float]) -> None:
    """In the rows that follow the mean elements. That of the longitude is J2's part alone."""
    for first in range(0, mean.shape[1], WIDTH):
        n, k, h, q, p, _ = elements = elements_in(mean, first)
        precession, node, perigee = precession_rates_sized(elements, resized(scale[1], n / scale[0]))
        cosine = 2.0 / (1.0 + q * q + p * p) - 1.0
        anomaly = precession * math.sqrt(1.0 - k * k - h * h) * (1.5 * cosine * cosine - 0.5)
        store_lanes(perigee + anomaly, mean, _LONGITUDE_RATE, first)
        store_lanes(node, mean, _NODE_RATE, first)
        store_lanes(perigee, mean, _PERIGEE_RATE, first)


@kernel
def _fill_drifted(mean: Array, orbits: Array, path: Array, elapsed: float, drifted: Array) -> None:
    """The mean elements after some time, with what their force coefficients add to those of the first orbit."""
    for first in range(0, mean.shape[1], WIDTH):
        light = load_lanes(orbits, AREA_TO_MASS, first) - orbits[AREA_TO_MASS, 0]
        along = load_lanes(orbits, BALLISTIC, first) - orbits[BALLISTIC, 0]
        n, k, h, q, p, longitude = elements_in(mean, first)
        # An orbit that has gained on the first by flying lower has also precessed for longer.
        gained = light * path[BY_LIGHT, LONGITUDE] + along * path[BY_ALONG, LONGITUDE]
        span = elapsed + _MEAN_MOTION_POWER * gained / n
        k, h = turned(k, h, span * load_lanes(mean, _PERIGEE_RATE, first))
        q, p = turned(q, p, span * load_lanes(mean, _NODE_RATE, first))
        longitude += (n - mean[MEAN_MOTION, 0]) * elapsed + span * load_lanes(mean, _LONGITUDE_RATE, first)
        elements = n, k, h, q, p, longitude
        for entry in range(ELEMENT_COUNT):
            pushed = light * path[BY_LIGHT, entry] + along * path[BY_ALONG, entry]
            store_lanes(elements[entry] + pushed, drifted, entry, first)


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
    mean, offsets = np.empty((_ROWS, width)), np.empty((ELEMENT_COUNT, width))
    _fill_short_periods(orbits, scale, offsets)
    for entry in range(ELEMENT_COUNT):
        for first in range(0, width, WIDTH):
            store_lanes(load_lanes(orbits, entry, first) - load_lanes(offsets, entry, first), mean, entry, first)
    _fill_secular_rates(mean, scale)
    for place in range(times.shape[0]):
        _fill_drifted(mean, orbits, paths[place], times[place] - epoch, offsets)
        _set_offsets(paths[place, OWN], offsets, propagated[place], False)
        _fill_short_periods(propagated[place], scale, offsets)
        _set_offsets(paths[place, OWN], offsets, propagated[place], True)
