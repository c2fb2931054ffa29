"""Directions on the sky as arrays of unit vectors, and the angles between them."""

import math

import numpy as np

from stream_tracker.astro.constants import TWO_PI
from stream_tracker.compiled import Array


def dots(some: Array, others: Array) -> Array:
    """Along the last axis."""
    return np.einsum("...i,...i", some, others)


def unit_rows(vectors: Array) -> Array:
    """Normalised along the last axis."""
    return vectors / np.linalg.norm(vectors, axis=-1, keepdims=True)


def directions_of(ra_rad: Array, dec_rad: Array) -> Array:
    """Unit vectors along a new last axis, on the axes of the angles."""
    return np.stack([np.cos(dec_rad) * np.cos(ra_rad), np.cos(dec_rad) * np.sin(ra_rad), np.sin(dec_rad)], axis=-1)


def direction_at(ra_deg: float, dec_deg: float) -> Array:
    return directions_of(*np.radians([ra_deg, dec_deg]))


def ra_dec_of(directions: Array) -> tuple[Array, Array]:
    """Right ascension and declination of unit vectors, in rad."""
    x, y, z = np.moveaxis(directions, -1, 0)
    return np.arctan2(y, x) % TWO_PI, np.arctan2(z, np.hypot(x, y))


def _sky_axes(directions: Array) -> tuple[Array, Array]:
    """East and north at each direction."""
    ra, dec = ra_dec_of(directions)
    return directions_of(ra + math.pi / 2, np.zeros_like(dec)), directions_of(ra, dec + math.pi / 2)


def offsets_from(centres: Array, directions: Array) -> Array:
    """Angles [..., east and north] from the centres, true in distance and bearing over the whole sky."""
    plane = np.stack([(directions * axis).sum(-1) for axis in _sky_axes(centres)], axis=-1)
    sine = np.linalg.norm(plane, axis=-1)
    return plane * (np.arctan2(sine, (directions * centres).sum(-1)) / np.maximum(sine, 1e-300))[..., None]


def displaced(centres: Array, offsets: Array) -> Array:
    """The inverse of `offsets_from`."""
    east, north = _sky_axes(centres)
    angle = np.linalg.norm(offsets, axis=-1, keepdims=True)
    return centres * np.cos(angle) + (offsets[..., :1] * east + offsets[..., 1:] * north) * np.sinc(angle / math.pi)
