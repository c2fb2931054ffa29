"""Pins an origin down by propagating the tracks of fragments back to where they meet."""

import math
from collections.abc import Collection, Sequence

import msgspec
import numpy as np

from stream_tracker.astro.constants import HOUR, TWO_PI
from stream_tracker.astro.elements import MEAN_MOTION, POSITION, VELOCITY, state_from_elements
from stream_tracker.astro.orbit import Orbit
from stream_tracker.breakups import ejection
from stream_tracker.breakups.catalog_view import CatalogView, passive_vector
from stream_tracker.breakups.detection.origin import Origin
from stream_tracker.breakups.detection.parents import LOG_SURVIVAL, position_sigma_km
from stream_tracker.compiled import Array
from stream_tracker.estimation.filters import ukf

LEAST_TRACKS = 5
_MOST_TRACKS = 24
_MODEL_KM = 1.0  # what a tumbling fragment's path is good to
_CHI_SQUARE = 16.3  # 99.9% for three degrees of freedom


def pin(orbits: Sequence[Orbit], earliest: float, latest: float) -> Origin | None:
    """Where and when most of these orbits meet between two times, if they do. It has no parent yet."""
    if len(orbits) < LEAST_TRACKS or not earliest < latest:
        return None
    orbits = sorted(orbits, key=lambda orbit: position_sigma_km(orbit, latest))[:_MOST_TRACKS]
    step = max(TWO_PI / orbits[0].mean[MEAN_MOTION] / 100, (latest - earliest) / 2000)
    times = np.arange(earliest, latest + step, step)
    orbits = [ukf.predict(orbit, latest) for orbit in orbits]
    paths = np.array([orbit.states_at(times)[:, POSITION] for orbit in orbits])
    time = float(times[np.median(np.linalg.norm(paths - np.median(paths, axis=0), axis=2), axis=0).argmin()])
    for _ in range(8):
        orbits = [ukf.predict(orbit, time) for orbit in orbits]
        states, covariances = np.array([orbit.state_gcrf for orbit in orbits]), np.array([*map(_spread, orbits)])
        middle = np.median(states, axis=0)
        solution, covariance, squares = _meeting(states - middle, covariances)
        time += min(max(float(solution[3]), -2 * step), 2 * step)
        if solution[3] ** 2 < 0.25 * covariance[3, 3]:
            break
    met = squares < _CHI_SQUARE
    speed = float(np.median(np.linalg.norm(states[:, VELOCITY] - middle[3:], axis=1)))
    sigma_s = math.sqrt(covariance[3, 3])
    if met.sum() < max(LEAST_TRACKS, 0.6 * len(orbits)) or not abs(solution[3]) < sigma_s < step:
        return None
    return Origin(
        time=time,
        state_gcrf=np.concatenate([middle[:3] + solution[:3] + middle[3:] * solution[3], middle[3:]]),
        delta_v_scale_km_s=speed / ejection.MEDIAN_OVER_SCALE,
        sigma_time_s=sigma_s,
        slack_km=math.hypot(math.sqrt(np.trace(covariance[:3, :3])), _MODEL_KM),
        slack_s=sigma_s,
        pinned=True,
    )


def with_parent(origin: Origin, catalog: CatalogView, fragments: Collection[str], known: str | None) -> Origin:
    """Name the older track that was at a pinned origin. `known` is the parent so far."""
    near = [name for name in tracks_near(origin, catalog) if name not in fragments]
    if known is not None and known not in near:
        near.append(known)
    best, least = origin, math.inf
    for name in near:
        if (orbit := catalog.orbit_before(name, origin.time)) is None:
            continue
        state = orbit.states_at(np.array([origin.time]))[0]
        offset = state - origin.state_gcrf
        # An error of the time moves the origin along the parent's path, so it does not enter here.
        own_sigma = position_sigma_km(orbit, origin.time)
        sigma = math.hypot(own_sigma, origin.slack_km)
        miss = float(np.linalg.norm(offset[:3])) / sigma
        cost = 2 * math.log1p(miss**2) + 3 * math.log(sigma)
        cost -= LOG_SURVIVAL * (catalog.last_seen(name, origin.time - origin.period_s) > origin.time + HOUR)
        if miss < (20 if name == known else 6) and np.linalg.norm(offset[3:]) < 0.3 and cost < least:
            if miss > 3 or own_sigma > origin.slack_km:  # the fragments know the place better than the parent
                state[POSITION], own_sigma = origin.state_gcrf[POSITION], origin.slack_km
            best, least = msgspec.structs.replace(origin, parent_id=name, state_gcrf=state, slack_km=own_sigma), cost
    return best


def passes_through(orbit: Orbit, origin: Origin) -> bool:
    """Whether a track was at a pinned origin. It is lenient: a stranger rarely comes within a hundred kilometres."""
    if abs(orbit.mean[MEAN_MOTION] * origin.period_s / TWO_PI - 1) > 0.7:
        return False
    normal = np.cross(*state_from_elements(ejection.coasted(orbit.mean, origin.time - orbit.epoch)).reshape(2, 3))
    if abs(normal @ origin.state_gcrf[POSITION]) > np.linalg.norm(normal) * _off_plane_km(origin):
        return False
    then = ukf.predict(orbit, origin.time)
    offset, covariance = then.state_gcrf - origin.state_gcrf, _spread(then)
    covariance += (20.0**2 + origin.slack_km**2) * np.eye(3)
    return bool(offset[:3] @ np.linalg.solve(covariance, offset[:3]) < 25 and np.linalg.norm(offset[3:]) < 1.0)


def delta_v_km_s(orbit: Orbit, origin: Origin) -> float:
    """Between a fragment's orbit, propagated back to the breakup, and its parent's."""
    return float(np.linalg.norm(orbit.states_at(np.array([origin.time]))[0, VELOCITY] - origin.state_gcrf[VELOCITY]))


def tracks_near(origin: Origin, catalog: CatalogView) -> list[str]:
    """A quick cut: the tracks whose plane held the origin, and that were not far from it along their orbit."""
    orbits = catalog.orbits()
    if not orbits:
        return []
    vectors, epochs = np.array([*map(passive_vector, orbits.values())]), np.array([o.epoch for o in orbits.values()])
    states = state_from_elements(ejection.propagate_each(vectors, epochs, origin.time, coasting=True))
    poles = np.cross(states[:, POSITION], states[:, VELOCITY])
    place, pole = origin.state_gcrf[POSITION], np.cross(origin.state_gcrf[POSITION], origin.state_gcrf[VELOCITY])
    poles /= np.linalg.norm(poles, axis=1, keepdims=True)
    near = (np.abs(poles @ place) < _off_plane_km(origin)) & (poles @ pole > 0.9 * np.linalg.norm(pole))
    near &= np.linalg.norm(states[:, POSITION] - place, axis=1) < 3000
    return [name for name, is_near in zip(orbits, near.tolist(), strict=True) if is_near]


def _off_plane_km(origin: Origin) -> float:
    """How far from the origin a fragment's plane can be, after coasting back."""
    return 100 + 0.01 * float(np.linalg.norm(origin.state_gcrf[POSITION]))


def _spread(orbit: Orbit) -> Array:
    """The covariance of its position."""
    return orbit.state_covariance[POSITION, POSITION] + _MODEL_KM**2 * np.eye(3)


def _meeting(offsets: Array, covariances: Array) -> tuple[Array, Array, Array]:
    """Robust least squares for the point and the delay at which straight paths meet; their covariance; the misses."""
    design = np.concatenate([np.broadcast_to(np.eye(3), covariances.shape), -offsets[:, 3:, None]], axis=2)
    information, positions, solution = np.linalg.inv(covariances), offsets[:, :3, None], np.zeros((4, 1))
    for _ in range(12):
        misses = positions - design @ solution
        squares = (misses.mT @ information @ misses)[:, 0, 0]
        weighted = design.mT @ information * (1 / (1 + squares / max(np.median(squares), 6.0)))[:, None, None]
        covariance = np.linalg.inv((weighted @ design).sum(axis=0) + 1e-12 * np.eye(4))
        solution = covariance @ (weighted @ positions).sum(axis=0)
    return solution[:, 0], covariance * max(np.median(squares) / 2.4, 1.0), squares
