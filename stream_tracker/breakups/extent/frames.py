"""Frames: what was measured of a cloud's members at one time."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from stream_tracker.astro.elements import POSITION, state_from_elements
from stream_tracker.compiled import Array

Hidden = Callable[[Array], NDArray[np.bool_]]


class Frame(NamedTuple):
    """One row of `points` for each member seen, each with the covariance `noise`.

    `measure` gives such rows for rows of elements, and `hidden` says which of those could not have been seen.
    """

    points: Array
    noise: Array
    measure: Callable[[Array], Array]
    hidden: Hidden | None = None


def behind_the_earth(observers_gcrf_km: Array) -> Hidden:
    """Tells which orbits are below the horizon of every observer (Binz 2019, 5.28, for a spherical Earth)."""

    def hidden(elements: Array) -> NDArray[np.bool_]:
        heights = state_from_elements(elements)[:, POSITION] @ observers_gcrf_km.T - (observers_gcrf_km**2).sum(axis=1)
        return ~(heights > 0).any(axis=1)

    return hidden


def sky_frame(
    observer_gcrf_km: Array,
    directions: Array,
    sigma_rad: float,
    ranges_km: Array | None = None,
    sigma_range_km: float = 0.0,
) -> Frame:
    """Unit vectors from a site on the ground, with or without ranges.

    Angles are taken about the mean direction, where they neither wrap nor meet a pole.
    """
    middle = directions.sum(axis=0) / np.linalg.norm(directions.sum(axis=0))
    tangents = np.linalg.svd(middle[None])[2][1:]
    size = 2 if ranges_km is None else 3

    def coordinates(sights: Array) -> Array:
        across = sights @ tangents.T
        length = np.maximum(np.linalg.norm(across, axis=1), 1e-300)
        angles = across * (np.arctan2(length, sights @ middle) / length)[:, None]
        return np.column_stack([angles, np.linalg.norm(sights, axis=1)])[:, :size]

    return Frame(
        coordinates(directions if ranges_km is None else directions * ranges_km[:, None]),
        np.diag([sigma_rad**2, sigma_rad**2, sigma_range_km**2][:size]),
        lambda elements: coordinates(state_from_elements(elements)[:, POSITION] - observer_gcrf_km),
        behind_the_earth(observer_gcrf_km[None]),
    )


def element_frame(elements: Array, noise: Array, hidden: Hidden | None = None) -> Frame:
    """Members whose tracklets have been turned into orbits, with mean longitudes that are not wrapped."""
    return Frame(elements, noise, lambda rows: rows, hidden)
