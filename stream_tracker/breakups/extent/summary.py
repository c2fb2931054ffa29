"""Describes a cloud from its fragments' orbits: runs Binz's filter over them, and makes the record."""

from collections.abc import Mapping
from typing import NamedTuple

import msgspec
import numpy as np

from stream_tracker.astro.constants import EARTH_RADIUS, MU, TWO_PI
from stream_tracker.astro.elements import (
    LONGITUDE,
    MEAN_MOTION,
    ORBIT_SIZE,
    POSITION,
    eccentricities_of,
    state_from_elements,
    state_jacobian,
)
from stream_tracker.astro.ephemeris import sky_table
from stream_tracker.astro.orbit import Orbit
from stream_tracker.breakups import ejection
from stream_tracker.breakups.detection.origin import Origin
from stream_tracker.breakups.extent.cloud_filter import CloudEstimate, Tuning, predict, update
from stream_tracker.breakups.extent.ellipsoids import conditioned, squared_distances
from stream_tracker.breakups.extent.frames import Hidden, element_frame
from stream_tracker.breakups.fragments import Fragments
from stream_tracker.compiled import Array
from stream_tracker.messages.breakup_settings import BreakupSettings
from stream_tracker.messages.records import CloudSize, FragmentRecord

MOST_FRAGMENT_RECORDS = 3000  # keeps a record within Kafka's default limit of a megabyte
MOST_HISTORY = 200
_ENCLOSING = 17.0  # covariances: holds 99% of a Gaussian in six dimensions
_FIRST_REACH = 12.0  # delta-v scales: holds 96% of the fragments


class Census(NamedTuple):
    """One row for each fragment that is still in orbit, at one epoch. Mean longitudes are not wrapped."""

    epoch: float
    elements: Array
    states: Array
    weights: Array
    last_seen: Array
    labels: list[tuple[str | None, int, float]]  # track id, tracklets, delta-v in km/s

    def position_moments(self, origin: Origin) -> tuple[Array, Array]:
        """From the fragments themselves: a cloud bends along its orbit, and its extent is no guide to these.

        Typical delta-vs stand in for the fragments not yet seen, whose number follows from those seen once and twice.
        """
        positions, weights = self.states[:, POSITION], self.weights
        once, twice = (weights[[label[1] == count for label in self.labels]].sum() for count in (1, 2))
        unseen = min(once * (once - 1) / (2 * twice + 2), 2 * once) * once / weights.sum()
        if unseen > 1:
            typical = origin.ejected(origin.typical_delta_vs(), self.epoch)[:, :3]
            typical = typical[np.isfinite(typical[:, 0])]
            positions = np.vstack([positions, typical])
            weights = np.append(weights, np.full(len(typical), unseen / len(typical)))
        mean = np.average(positions, axis=0, weights=weights)
        covariance = ((positions - mean).T * weights) @ (positions - mean) / max(weights.sum() - 1, 1)
        return mean, covariance + origin.slack_km**2 * np.eye(3)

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
    orbits = [orbit.mean for orbit, _, _ in tracks.values()] + [fragment.orbit for fragment in loose]
    epochs = np.array([orbit.epoch for orbit, _, _ in tracks.values()] + [fragment.last_seen for fragment in loose])
    weights = np.array([1.0] * len(tracks) + [fragment.probability for fragment in loose])
    labels: list[tuple[str | None, int, float]] = [
        (name, count, delta_v) for name, (_, count, delta_v) in tracks.items()
    ]
    labels += [(None, len(fragment.tracklet_ids), fragment.delta_v_km_s) for fragment in loose]
    sky = sky_table(min(origin.time, epochs.min(initial=epoch)), epochs.max(initial=epoch))
    elements = ejection.propagate_each(sky, np.array(orbits).reshape(-1, ORBIT_SIZE), epochs, epoch)
    expected = origin.elements[LONGITUDE] + elements[:, MEAN_MOTION] * (epoch - origin.time)
    elements[:, LONGITUDE] += TWO_PI * np.round((expected - elements[:, LONGITUDE]) / TWO_PI)
    states = state_from_elements(elements)
    up = np.flatnonzero(np.linalg.norm(states[:, POSITION], axis=1) > EARTH_RADIUS)
    return Census(epoch, elements[up], states[up], weights[up], epochs[up], [labels[index] for index in up.tolist()])


def first_estimate(origin: Origin) -> CloudEstimate:
    """A ball of delta-vs at the origin, thick enough in position for the bend that large delta-vs give (Binz 5.3.5)."""
    elements, reach = origin.elements, _FIRST_REACH * origin.delta_v_scale_km_s
    radius, speed = np.linalg.norm(origin.state_gcrf.reshape(2, 3), axis=1)
    thickness = radius * (reach / speed) ** 2 + 5 * origin.slack_km
    to_elements = np.linalg.inv(state_jacobian(elements))
    extent = conditioned(to_elements @ np.diag([thickness**2] * 3 + [reach**2] * 3) @ to_elements.T)
    return CloudEstimate(origin.time, elements, extent / 400, extent)


def filtered(
    estimate: CloudEstimate | None,
    origin: Origin,
    census: Census,
    hidden: Hidden | None,
    settings: BreakupSettings,
    rng: np.random.Generator,
) -> tuple[CloudEstimate, bool]:
    """The estimate after one more census, and whether all of the cloud was in view.

    With `hidden`, the fragments that are out of view are replaced by virtual ones, which stand for the unknown too.
    """
    # A census is worth many of Binz's frames, and the centroid moves whenever a fragment is found.
    tuning = Tuning(
        settings.particles, settings.gate, settings.similarity, growth_updates=3, tracklet_bias=1e-4, sharpness=12
    )
    points = census.elements if hidden is None else census.elements[~hidden(census.elements)]
    predicted = predict(estimate or first_estimate(origin), census.epoch, tuning)
    # These points are known to be fragments. If the gate would shut out more than strays, the extent is at fault.
    offsets = points - predicted.centroid
    if len(points) and np.mean(squared_distances(offsets, predicted.extent) > settings.gate**2) > 0.1:
        widened = predicted.extent / 2 + _ENCLOSING * offsets.T @ offsets / len(offsets)
        predicted = msgspec.structs.replace(predicted, extent=conditioned(widened))
    step = update(predicted, element_frame(points, 1e-4 * predicted.extent, hidden), tuning, rng)
    return step.estimate, step.whole


def extended(history: list[CloudSize], latest: CloudSize) -> list[CloudSize]:
    earlier = [size for size in history if size.epoch < latest.epoch]
    return [*(earlier if len(earlier) < MOST_HISTORY else earlier[::2]), latest]
