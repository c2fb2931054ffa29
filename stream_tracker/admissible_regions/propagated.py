"""An admissible region propagated in differential algebra, with domain splitting (Di Lizia et al. 2017, 5.2)."""

from typing import Any, NamedTuple

import numpy as np

from stream_tracker.admissible_regions import mixture
from stream_tracker.admissible_regions.cells import clearance, sky_velocity, states_on
from stream_tracker.admissible_regions.domain_splitting import Atlas, NoExpansionError, split_domain
from stream_tracker.admissible_regions.limits import OrbitLimits
from stream_tracker.admissible_regions.mixture import Region
from stream_tracker.admissible_regions.taylor import angle_of, constant_of
from stream_tracker.astro.constants import MU
from stream_tracker.astro.elements import MEAN_MOTION, elements_from_state
from stream_tracker.astro.propagation.averaged import Number, secular_flow
from stream_tracker.compiled import Array
from stream_tracker.observations.tracklet import Attributable


class RegionSamples(NamedTuple):
    """Equally likely points (range, range rate, east and north rate errors in sigmas), and their elements."""

    points: Array
    elements: Array


def sample_region(
    attributable: Attributable, region: Region, limits: OrbitLimits, count: int, seed: int = 0
) -> RegionSamples:
    """Draws from the pdf; those that fall outside the limits are dropped."""
    rows, rng = np.vstack([region.circular, region.eccentric]), np.random.default_rng(seed)
    if not len(rows):
        return RegionSamples(np.empty((0, 4)), np.empty((0, 6)))
    drawn = rows[rng.choice(len(rows), count, p=rows[:, mixture.WEIGHT] / rows[:, mixture.WEIGHT].sum())].T
    points, correlation = rng.standard_normal((count, 4)), drawn[mixture.CORRELATION]
    mixed = correlation * points[:, 0] + np.sqrt(np.maximum(1 - correlation**2, 0)) * points[:, 1]
    points[:, 0] = drawn[mixture.RANGE] + drawn[mixture.SIGMA_RANGE] * points[:, 0]
    points[:, 1] = drawn[mixture.RANGE_RATE] + drawn[mixture.SIGMA_RANGE_RATE] * mixed
    elements = elements_from_state(states_on(attributable, points[:, 0], points[:, 1], points[:, 2:]))
    kept = (clearance(elements, limits) >= 0) & (points[:, 0] >= limits.min_range_km)
    return RegionSamples(points[kept], elements[kept])


def _series_elements(position: list[Any], velocity: list[Any]) -> list[Number]:
    """Equinoctial elements of a state given as Taylor series, which compiled code cannot take."""
    (x, y, z), (u, v, w) = position, velocity
    radius = (x * x + y * y + z * z).sqrt()
    inverse_a = 2 / radius - (u * u + v * v + w * w) / MU
    if constant_of(inverse_a) <= 0:
        raise NoExpansionError("unbound")
    normal = y * w - z * v, z * u - x * w, x * v - y * u
    momentum = np.sqrt(sum(part * part for part in normal))
    q, p = -normal[1] / (momentum + normal[2]), normal[0] / (momentum + normal[2])
    lift = z * (momentum + normal[2]).minv()
    cosine, sine = (x - lift * normal[0]) / radius, (y - lift * normal[1]) / radius  # of the true longitude
    outward = x * u + y * v + z * w
    along, across = momentum * momentum / (radius * MU) - 1, outward * momentum / (radius * MU)
    root = (inverse_a / MU).sqrt()
    centre = 2 * (outward * root / (momentum * root + radius * inverse_a)).atan() + outward * root
    shape = along * cosine + across * sine, along * sine - across * cosine
    return [MU * root * inverse_a, *shape, q, p, angle_of(sine, cosine) - centre]


def propagate_region(
    attributable: Attributable, samples: RegionSamples, time: float, tolerance_rad: float, order: int = 4
) -> Atlas:
    """Maps the samples' variables to the elements at `time`, under two-body motion and J2; NaN where no patch holds."""
    columns = (
        attributable.observer_gcrf_km,
        attributable.observer_velocity_km_s,
        attributable.direction,
        sky_velocity(attributable).tolist(),
        attributable.east,
        attributable.north,
    )

    def propagated(variables: list[Any]) -> list[Number]:
        distance, rate, east_error, north_error = variables
        position, velocity = [], []
        for place, motion, toward, turning, east, north in zip(*columns, strict=True):
            error = (east_error * east + north_error * north) * attributable.sigma_rate_rad_s
            position.append(distance * toward + place)
            velocity.append(rate * toward + distance * (error + turning) + motion)
        return secular_flow(_series_elements(position, velocity), float(time - attributable.epoch))

    low, high = samples.points.min(axis=0), samples.points.max(axis=0)
    margin = 1e-6 * (high - low) + 1e-9
    tolerances = tolerance_rad * np.array([np.median(samples.elements[:, MEAN_MOTION]), 0.5, 0.5, 0.5, 0.5, 1])
    atlas = split_domain(propagated, low - margin, high + margin, tolerances, order, 128, samples.points)
    return Atlas(tuple(patch for patch in atlas.patches if patch.within_tolerance), atlas.outputs)
