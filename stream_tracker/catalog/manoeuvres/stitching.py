"""Track stitching: join a new track to one that was last seen before it began.

The gap may hold nothing, a large burn, a pair of burns, or the start of thrust. Each is a process noise over the gap.

A burn of over about 5 m/s, or 1 m/s along the track, leaves the gate and is found here. Its `manoeuvre` has the whole
gap as its window, and the least delta-v that gives the new period and plane; a pair of burns is listed once.
"""

import math
from typing import NamedTuple

import numpy as np
from msgspec.structs import replace

from stream_tracker.admissible_regions import population
from stream_tracker.astro.constants import DAY
from stream_tracker.astro.elements import MEAN_MOTION, TILT, semi_major_axis, tilt_of
from stream_tracker.astro.ephemeris import POLE, sky_table, sky_vector
from stream_tracker.astro.forces.dynamics import Dynamics
from stream_tracker.astro.orbit import Orbit
from stream_tracker.astro.propagation.numerical import feels_air
from stream_tracker.astro.vectors import Vector
from stream_tracker.catalog.association.coarse_gate import tracklets_near
from stream_tracker.catalog.association.gating import fits, log_sum, rival_odds
from stream_tracker.catalog.corrections.decisions import kept_apart, may_join
from stream_tracker.catalog.manoeuvres.announcements import announce_burn, announce_thrust
from stream_tracker.catalog.manoeuvres.burn_test import burn_rate
from stream_tracker.catalog.manoeuvres.model_choice import is_thrusting
from stream_tracker.catalog.state import Track
from stream_tracker.catalog.track_store import TrackStore
from stream_tracker.estimation.agreement import log_agreement
from stream_tracker.estimation.filters import ukf
from stream_tracker.estimation.filters.process_noise import process_noise
from stream_tracker.estimation.thrust import under

# The sigmas of the whole delta-v in m/s, radial, along the track and normal; and each kind's share of manoeuvres.
_KINDS = (
    ((0.05, 0.3, 0.05), 0.3),
    ((0.1, 0.1, 2.0), 0.3),
    ((0.1, 2.0, 0.1), 0.15),
    ((0.3, 8.0, 0.2), 0.1),
    ((1.0, 25.0, 0.5), 0.05),
    ((0.5, 0.5, 12.0), 0.03),
    ((3.0, 3.0, 3.0), 0.05),
    ((12.0, 12.0, 12.0), 0.02),
)
_SIBLING_M_S = (3.0, 12.0, 3.0)  # how far apart the satellites of one low launch are, as if by a delta-v
_STITCH_LOG_ODDS, _LEAST_GAIN = 3.0, -6.0
_SHORTEST_GAP_S, _MOST_TRIED, _MOST_BETWEEN = 300.0, 6, 12
_NO_ROWS = np.empty(0, np.int64)


class _Bridge(NamedTuple):
    """`before` is the old track's orbit with the noise of the likeliest kind; `after` the new one's after it."""

    log_odds: float
    old: Track
    before: Orbit
    after: Orbit
    delta_v_rtn_m_s: Vector | None  # None if no manoeuvre is called for


def _delta_v_m_s(coasted: Orbit, after: Orbit) -> Vector:
    """The least that changes the period and the plane by so much."""
    n, tilts = float(after.mean[MEAN_MOTION]), (after.mean[TILT], coasted.mean[TILT])
    speed = 1000 * n * semi_major_axis(n)
    turn = 2 * math.dist(*tilts) / (1 + float(tilts[0] @ tilts[0]))
    return 0.0, speed * (float(coasted.mean[MEAN_MOTION]) / n - 1) / 3, speed * turn


def _across(coasted: Orbit, after: Orbit, sigmas_m_s: Vector, gap: float) -> tuple[float, Vector]:
    """Log density of the new orbit after a random delta-v over the gap, and that as noise for each day."""
    radial, along, normal = (sigma * math.sqrt(DAY / gap) for sigma in sigmas_m_s)
    added = process_noise(under(coasted, Dynamics(noise_rtn_m_s=(radial, along, normal))), gap)
    widened = coasted.with_estimate(coasted.epoch, coasted.mean, coasted.covariance + added)
    return log_agreement(widened, after), (radial, along, normal)


def _bridge(store: TrackStore, old: Track, new: Track, has_siblings: bool) -> _Bridge | None:
    first = store.table.epoch_of(new.members[0])
    gap, (coasted, after) = first - old.orbit.epoch, (ukf.predict(one.orbit, first) for one in (old, new))
    delta_v, chance = _delta_v_m_s(coasted, after), min(burn_rate(store, old) * gap, 0.5)
    if not math.hypot(*delta_v) < 2200 * store.largest_burn_km_s:  # a pair of the largest, and a tenth
        return None
    logs, noises = [log_agreement(coasted, after)], [old.orbit.dynamics.noise_rtn_m_s]
    for sigmas, share in _KINDS:
        density, noise = _across(coasted, after, sigmas, gap)
        logs.append(density + math.log(chance * share))
        noises.append(noise)
    if max(logs) == -math.inf:
        return None
    equator, best = tilt_of(sky_vector(sky_table(after.epoch, after.epoch), after.epoch, POLE)), logs.index(max(logs))
    others = [population.log_density(after.mean, equator) + store.log_unknown]
    if has_siblings:
        others.append(_across(coasted, after, _SIBLING_M_S, gap)[0])
    log_odds = log_sum(logs) - log_sum(others)
    before = under(old.orbit, replace(old.orbit.dynamics, noise_rtn_m_s=noises[best]))
    return _Bridge(log_odds, old, before, after, delta_v if logs[best] > logs[0] + _STITCH_LOG_ODDS else None)


def _between(store: TrackStore, bridge: _Bridge) -> list[tuple[str, tuple[float, float]]]:
    """The free tracklets in the gap that lie on a way across it, with their residuals."""
    table, orbit, after, found = store.table, bridge.before, bridge.after, list[tuple[str, tuple[float, float]]]()
    near = tracklets_near(bridge.old.orbit, table, _NO_ROWS, 5 * store.largest_burn_km_s)
    inside = sorted((table.epochs[row], row) for row in near if orbit.epoch < table.epochs[row] < after.epoch)
    onwards, total, kept = log_agreement(ukf.predict(orbit, after.epoch), after), 0.0, 0
    for _, row in inside:
        if store.assignments[table.ids[row]].track or table.any_share_images(
            [row], [table.row_of[one] for one, _ in found]
        ):
            continue
        update = ukf.update(orbit, table, row)
        if fits(update) and len(found) < _MOST_BETWEEN:
            then = log_agreement(ukf.predict(update.orbit, after.epoch), after)
            gain = update.log_ratio + then - onwards - store.log_unknown
            # The first to show the way across gains little, so they are judged together.
            if gain > _LEAST_GAIN and (gain := gain - rival_odds(store, row, bridge.old.number)) > _LEAST_GAIN:
                found.append((table.ids[row], update.residual_rad))
                orbit, onwards, total = update.orbit, then, total + gain - store.accept
                kept = len(found) if total > 0 else kept
    return found[:kept]


def stitch(store: TrackStore, track: Track) -> bool:
    """Merge a young track into the one that it continues, if there is one."""
    if track.settled or track.prior_orbit or track.cluster_id or track.provisional:
        return False
    until = store.table.epoch_of(track.members[0]) - _SHORTEST_GAP_S
    numbers = store.index.last_seen_before(track.orbit, until, store.largest_burn_km_s)[:_MOST_TRIED]
    olds = [old for old in map(store.tracks.__getitem__, numbers) if not (old.provisional or old.cluster_id)]
    olds = [old for old in olds if not kept_apart(old, track)]
    has_siblings = len(olds) > 1 and feels_air(track.orbit.mean)
    bridges = sorted(
        filter(None, (_bridge(store, old, track, has_siblings) for old in olds)), key=lambda bridge: -bridge.log_odds
    )
    if not bridges or bridges[0].log_odds - log_sum([0.0, *(one.log_odds for one in bridges[1:])]) < _STITCH_LOG_ODDS:
        return False
    bridge, orbit = bridges[0], track.orbit
    between, final = _between(store, bridge), [*bridge.old.members]
    survivor = store.merge(track, bridge.old)
    between = [each for each in between if may_join(store, survivor, each[0])]
    for tracklet_id, residual in between:
        store.assign(tracklet_id, survivor, 0.0, residual)
        store.announce(survivor, tracklet_id)
    for tracklet_id in [*final, *dict(between)]:
        store.forget(tracklet_id)
    survivor.prior_orbit, survivor.reviewed_size = None, survivor.size - len(survivor.members) // 2
    store.set_orbit(survivor, orbit)
    if is_thrusting(orbit):
        announce_thrust(store, survivor, "steady")
    elif bridge.delta_v_rtn_m_s:
        announce_burn(store, survivor, (bridge.before.epoch, bridge.after.epoch), bridge.delta_v_rtn_m_s)
    return True
