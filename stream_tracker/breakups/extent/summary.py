"""The orbits of a cloud's fragments at one epoch, and the moments of their positions."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from stream_tracker.astro.constants import EARTH_RADIUS, MU, TWO_PI
from stream_tracker.astro.elements import (
    LONGITUDE,
    MEAN_MOTION,
    ORBIT_SIZE,
    POSITION,
    eccentricities_of,
    state_from_elements,
)
from stream_tracker.astro.orbit import Orbit
from stream_tracker.breakups import ejection
from stream_tracker.breakups.catalog_view import passive_vector
from stream_tracker.breakups.detection.origin import Origin
from stream_tracker.breakups.extent.cloud_filter import CloudEstimate, draw_members
from stream_tracker.breakups.fragments import Fragments
from stream_tracker.compiled import Array
from stream_tracker.messages.records import FragmentRecord

_DRAWS, _FEW = 1000, 40
MOST_FRAGMENT_RECORDS = 3000  # keeps a record within Kafka's default limit of a megabyte


class Census(NamedTuple):
    """One row for each fragment that is still in orbit, at one epoch. Mean longitudes are not wrapped."""

    epoch: float
    elements: Array
    states: Array
    weights: Array
    labels: list[tuple[str | None, int, float]]  # track id, tracklets, delta-v in km/s

    @property
    def unseen(self) -> float:
        """The fragments still to be seen, from those seen once and twice (Chao's estimator).

        While few have been seen, and each only once, the filter is the better guide, and so gets more weight.
        """
        once, twice = (self.weights[[label[1] == count for label in self.labels]].sum() for count in (1, 2))
        share = once / self.weights.sum()
        return float(min(once * (once - 1) / (2 * twice + 2), 2 * once) * share + _FEW * share**4)

    def position_moments(self, estimate: CloudEstimate, slack_km: float) -> tuple[Array, Array]:
        """By sampling, since a cloud bends along its orbit. Draws from the filter stand for the unseen fragments."""
        positions, weights, unseen = self.states[:, POSITION], self.weights, self.unseen
        if unseen > 1 and len(members := draw_members(estimate.centroid, estimate.extent, _DRAWS)):
            positions = np.vstack([positions, state_from_elements(members)[:, POSITION]])
            weights = np.append(weights, np.full(len(members), unseen / len(members)))
        mean = np.average(positions, axis=0, weights=weights)
        covariance = ((positions - mean).T * weights) @ (positions - mean) / max(weights.sum() - 1, 1)
        return mean, covariance + slack_km**2 * np.eye(3)

    def records(self) -> list[FragmentRecord]:
        motions, eccentricities = self.elements[:, MEAN_MOTION], eccentricities_of(self.elements)
        axes = (MU / motions**2) ** (1 / 3)
        heights = axes * (1 - eccentricities) - EARTH_RADIUS, axes * (1 + eccentricities) - EARTH_RADIUS
        table = np.column_stack([TWO_PI / 60 / motions, *heights, self.states[:, POSITION]]).round(2).tolist()
        return [
            FragmentRecord(track_id, tracklets, period, perigee, apogee, round(1000 * delta_v, 1), (x, y, z))
            for (track_id, tracklets, delta_v), (period, perigee, apogee, x, y, z) in zip(
                self.labels, table, strict=True
            )
        ][:MOST_FRAGMENT_RECORDS]


def take_census(
    origin: Origin, epoch: float, tracks: Mapping[str, tuple[Orbit, int, float]], loose: Fragments
) -> Census:
    """`tracks` gives each one's orbit, count of tracklets and delta-v."""
    orbits = [passive_vector(orbit) for orbit, _, _ in tracks.values()] + [fragment.orbit for fragment in loose]
    epochs = np.array([orbit.epoch for orbit, _, _ in tracks.values()] + [fragment.last_seen for fragment in loose])
    weights = np.array([1.0] * len(tracks) + [fragment.probability for fragment in loose])
    labels: list[tuple[str | None, int, float]] = [
        (name, count, delta_v) for name, (_, count, delta_v) in tracks.items()
    ]
    labels += [(None, len(fragment.tracklet_ids), fragment.delta_v_km_s) for fragment in loose]
    elements = ejection.propagate_each(np.array(orbits).reshape(-1, ORBIT_SIZE), epochs, epoch)
    expected = origin.elements[LONGITUDE] + elements[:, MEAN_MOTION] * (epoch - origin.time)
    elements[:, LONGITUDE] += TWO_PI * np.round((expected - elements[:, LONGITUDE]) / TWO_PI)
    states = state_from_elements(elements)
    up = np.flatnonzero(np.linalg.norm(states[:, POSITION], axis=1) > EARTH_RADIUS)
    return Census(epoch, elements[up], states[up], weights[up], [labels[index] for index in up.tolist()])
