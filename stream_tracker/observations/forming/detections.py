"""The detections of neighbouring images as arrays, and an index of those that no tracklet has taken."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from stream_tracker.compiled import Array
from stream_tracker.observations.tracklet import Image

Indices = NDArray[np.intp]
Mask = NDArray[np.bool_]

# One tree serves all images: a fourth coordinate keeps them further apart than any two directions are.
_BETWEEN_IMAGES = 4.0
_FARTHEST_CHORD = 2.1
_NEIGHBOURS_FOR_DENSITY = 8
# An image with one detection does not show its field. Few cameras see more than 100 square degrees.
_LEAST_DENSITY_PER_SR = 1 / math.radians(10) ** 2
# False detections gather around true ones, as ghosts and parts of a trail do, so the nearest neighbour sets a floor.
_SHARE_OF_CLUTTER = 0.3
_SMALLEST_AREA_SR = math.radians(1 / 60) ** 2


@dataclass(frozen=True)
class Detections:
    """One entry for each detection, in order of time. `image` counts the distinct times, which are `image_times`."""

    time: Array
    direction: Array
    sigma_rad: Array
    time_sigma_s: Array
    in_orbit: bool
    image: Indices
    image_times: Array
    least_density_per_sr: Array

    @classmethod
    def of(cls, images: Sequence[Image], time_sigmas_s: Sequence[float], site_sigma_rad: float) -> "Detections":
        values = [(each.time, each.ra_rad, each.dec_rad, each.sigma_rad or site_sigma_rad) for each in images]
        time, ra, dec, sigma = np.array(values).T
        direction = np.column_stack([np.cos(dec) * np.cos(ra), np.cos(dec) * np.sin(ra), np.sin(dec)])
        image_times, image = np.unique(time, return_inverse=True)
        in_orbit = images[0].observer_gcrf_km is not None
        points = _points(image, direction)
        chords, _ = _tree(points).query(points, [2], distance_upper_bound=_FARTHEST_CHORD)
        nearby = _SHARE_OF_CLUTTER / (math.pi * chords.ravel() ** 2 + _SMALLEST_AREA_SR)
        density = np.maximum(nearby, _LEAST_DENSITY_PER_SR)
        return cls(time, direction, sigma, np.array(time_sigmas_s), in_orbit, image, image_times, density)


class FreeDetections:
    """Finds the free detections of an image that are nearest to a direction. There must be at least one."""

    def __init__(self, detections: Detections, is_free: Mask) -> None:
        self.indices = np.flatnonzero(is_free)
        image, direction = detections.image[self.indices], detections.direction[self.indices]
        self.counts = np.bincount(image, minlength=len(detections.image_times))
        self._tree = _tree(_points(image, direction))
        self._found = np.append(self.indices, -1)
        self.density_per_sr = detections.least_density_per_sr.copy()
        np.maximum.at(self.density_per_sr, self.indices, self._density(image, direction))

    def nearest(self, image: Indices, direction: Array, count: int = 1) -> tuple[Array, Indices]:
        """Chords (rad) and indices, `count` columns of each. Where an image has too few, they are infinite and -1."""
        chords, places = self._tree.query(_points(image, direction), count, distance_upper_bound=_FARTHEST_CHORD)
        return chords.reshape(-1, count), self._found[places].reshape(-1, count)

    def _density(self, image: Indices, direction: Array) -> Array:
        """Of the other detections of the same image, around each: the clutter against which a link is judged."""
        chords, _ = self.nearest(image, direction, _NEIGHBOURS_FOR_DENSITY + 1)
        others = np.isfinite(chords).sum(axis=1) - 1
        radius = chords[np.arange(len(chords)), others]
        return others / (math.pi * radius**2 + _SMALLEST_AREA_SR)


def _tree(points: Array) -> Any:
    from scipy.spatial import cKDTree  # slow to import, and most inputs have ids

    return cKDTree(points)


def _points(image: Indices, direction: Array) -> Array:
    return np.column_stack([direction, _BETWEEN_IMAGES * image])
