"""Follows chains of detections from image to image, each taking the nearest free detection that fits its motion."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from stream_tracker.compiled import Array
from stream_tracker.observations.forming.detections import Detections, FreeDetections, Indices, Mask
from stream_tracker.observations.forming.motion import Motions

LONGEST_GAP_S = 300.0
MOST_IMAGES_APART = 16
# Intake cannot tell closer times apart.
SHORTEST_GAP_S = 2e-4
# So many detections fix a chain's motion as well as all would.
DETECTIONS_FOR_MOTION = 8

_GATE_SIGMAS = 7.0
# An object that is missed for longer than this many of its usual steps has left the field.
_STEPS_IN_A_GAP = 5.0
_GAP_ALWAYS_ALLOWED_S = 30.0


class Links(NamedTuple):
    """Each joins a detection to a chain."""

    chain: Indices
    detection: Indices
    is_outlier: Mask

    def each(self) -> Iterator[tuple[int, int, bool]]:
        return zip(self.chain.tolist(), self.detection.tolist(), self.is_outlier.tolist(), strict=True)


@dataclass
class Chains:
    """Chains that are being followed. `score` is the logarithm of the odds of one object against clutter."""

    motions: Motions
    score: Array
    first_time: Array
    length: Indices

    @classmethod
    def through(cls, detections: Detections, members: Sequence[Sequence[int]]) -> "Chains":
        """Chains of two or more detections each, in the order in which they are followed. Their scores are zero."""
        tails = [each[-DETECTIONS_FOR_MOTION:] for each in members]
        first, second, *later = np.array([[*tail, *[-1] * (DETECTIONS_FOR_MOTION - len(tail))] for tail in tails]).T
        motions = Motions.of_pairs(detections, first, second)
        for found in later:
            if len(which := np.flatnonzero(found >= 0)):
                motions[which], _, _ = motions[which].updated(detections, found[which])
        return cls(motions, np.zeros(len(tails)), detections.time[first], np.array([len(tail) for tail in tails]))


def longest_gap_s(pace_s: Array, gap_s: float | None) -> Array:
    """How long a chain with this mean time between its detections may go unseen. A user's `gap_s` overrides it."""
    if gap_s is not None:
        return np.full_like(pace_s, gap_s)
    return np.clip(_STEPS_IN_A_GAP * pace_s, _GAP_ALWAYS_ALLOWED_S, LONGEST_GAP_S)


def log_chance_of_step(images_apart: Indices) -> Array:
    """That an object is next seen so many images later. It may be missed, or the images may be of other fields."""
    return -np.log(images_apart * (images_apart + 1.0))


def grow(
    chains: Chains,
    detections: Detections,
    free: FreeDetections,
    gap_s: float | None,
    *,
    step: int = 1,
    reach: int = MOST_IMAGES_APART,
    only_one: bool = False,
) -> Links:
    """Extends the chains in place, backwards in time if `step` is -1, over at most `reach` images at a stretch.

    Gives the new links in the order in which they were made. Chains may share a detection.
    """
    motions, image_times = chains.motions, detections.image_times
    links = [Links(np.zeros(0, np.intp), np.zeros(0, np.intp), np.zeros(0, bool))]
    active: Indices = np.arange(len(chains.score))
    image = detections.image[motions.last] + step
    while True:
        last = motions.last[active]
        apart, last_time = (image - detections.image[last]) * step, detections.time[last]
        time = image_times[np.clip(image, 0, len(image_times) - 1)]
        gap, pace = (
            np.abs(time - last_time),
            np.abs(last_time - chains.first_time[active]) / (chains.length[active] - 1),
        )
        goes_on = (image >= 0) & (image < len(image_times)) & (apart <= reach) & (gap <= longest_gap_s(pace, gap_s))
        active, image, apart, time, gap = active[goes_on], image[goes_on], apart[goes_on], time[goes_on], gap[goes_on]
        if not len(active):
            return Links(*map(np.concatenate, zip(*links, strict=True)))
        expected, sigma = motions.expected(detections, active, time)
        chords, neighbours = free.nearest(image, expected)
        chord, nearest = chords.ravel(), neighbours.ravel()
        # A detection's own sigma may be far above that of the one before.
        is_near = chord < _GATE_SIGMAS * np.maximum(sigma, detections.sigma_rad[nearest])
        if len(near := np.flatnonzero(is_near & (gap >= SHORTEST_GAP_S))):
            updated, log_density, is_outlier = motions[active[near]].updated(detections, nearest[near])
            gain = log_density - np.log(free.density_per_sr[nearest[near]]) + log_chance_of_step(apart[near])
            taken = near[gain > 0]
            grown = active[taken]
            motions[grown] = updated[gain > 0]
            chains.score[grown] += gain[gain > 0]
            chains.length[grown] += 1
            links.append(Links(grown, nearest[taken], is_outlier[gain > 0]))
            if only_one:
                active, image = np.delete(active, taken), np.delete(image, taken)
        image = image + step
