"""The sequential test's second stage: the odds that the sightings since an origin are its fragments."""

import math
from typing import NamedTuple

import numpy as np
from msgspec.structs import replace

from stream_tracker.astro.constants import DAY, HOUR, TWO_PI
from stream_tracker.astro.elements import POSITION, VELOCITY
from stream_tracker.breakups import ejection
from stream_tracker.breakups.catalog_view import CatalogView
from stream_tracker.breakups.detection import local_density
from stream_tracker.breakups.detection.families import family_crowding, may_be_one_object
from stream_tracker.breakups.detection.orbit_table import OrbitTable
from stream_tracker.breakups.detection.origin import (
    Origin,
    distinct,
    likelihood_ratios,
    log_ratio,
    phases_along,
)
from stream_tracker.breakups.detection.parents import LOG_SURVIVAL, is_seen_since
from stream_tracker.breakups.pool import Pool
from stream_tracker.compiled import Array, Indices

FREEDOM_COST = 12.0  # log odds that six free elements gain by chance, at the most
_COUNT_COST = 1.0  # the same for the number of fragments
_LEAST_EDGE = 0.03  # of a cloud
_MOST_OBJECTS, _MOST_SIGHTINGS = 60, 300
_NEAR_KM_S = 0.1
_BELT = 0.1  # of the period
_WIDEST_FAMILY = 0.05  # rad; a place's own crowding covers what is wider
_MOST_MISSING = 10.0  # the likelihood ratio of a parent that has gone missing, or has jumped


class Evidence(NamedTuple):
    """`log_odds` are for a breakup within one hour, against unrelated objects. `indices` are of distinct objects.

    `across_km_s` is the typical delta-v out of the orbit's plane. `over_one_family` is the log of how much
    better the origin predicts the objects than each is predicted by the others.
    """

    origin: Origin
    log_odds: float
    indices: Indices
    across_km_s: float = 0.0
    over_one_family: float = 0.0


def weigh(origin: Origin, pool: Pool, catalog: CatalogView, tracks: OrbitTable) -> Evidence:
    """Each object counts once, and none that is older than the event."""
    now, later = pool.time(-1), pool.since(origin.time)
    fits = origin.fit_each(pool.rows[later])
    ratios = likelihood_ratios(fits, pool.rows[later])
    order = np.argsort(-ratios, kind="stable")[: np.count_nonzero(ratios > 0.02)]
    order = order[:_MOST_SIGHTINGS]
    order = order[one_of_each_object(later[order], origin.time, pool, catalog)]
    # The origin's own error moves all delta-vs alike, so it does not blur one into another.
    sharp = replace(origin, slack_km=origin.slack_km / 4, slack_s=origin.slack_s / 4).fit_each(pool.rows[later[order]])
    sharp = np.where(sharp[:, [ejection.LOG_DENSITY]] > ejection.IMPOSSIBLE, sharp, fits[order])
    kept = order[distinct(sharp, _MOST_OBJECTS)]
    if len(kept) < 2:
        return Evidence(origin, -math.inf, later[kept])
    # Whatever came before the origin, or is not explained by it, shows what else is to be expected there.
    places = pool.places(np.arange(len(pool.rows)))
    is_stranger = places[:, local_density.STATUS] != local_density.IN_CLOUD
    is_stranger[later[order]] = False
    own = places[later[kept]]
    densities = ratios[kept] * own[:, local_density.CROWDING]
    strangers = places[is_stranger]
    if not _is_on_the_belt(origin):  # the belt's tracks are in a place's own crowding
        strangers = np.vstack([strangers, tracks.round_places(origin.parent_id)])
    crowding = np.maximum(own[:, local_density.CROWDING], family_crowding(own, strangers, 1.0, _WIDEST_FAMILY))
    choices = (densities / crowding)[None]
    if origin.parent_id is not None:
        choices = np.vstack([choices, choices * _edge_gains(origin, fits[kept], now)])
    log_odds = log_ratio(choices) - np.where(np.arange(len(choices)) > 0, math.log(2 * len(kept)), 0.0)
    is_member = len(kept) * choices[log_odds.argmax()] > 1
    members = kept[is_member]
    if len(members) < 2:
        return Evidence(origin, -math.inf, later[members])
    normal = np.cross(origin.state_gcrf[POSITION], origin.state_gcrf[VELOCITY])
    across = fits[members, ejection.DELTA_V : ejection.DELTA_V_COVARIANCE] @ normal / np.linalg.norm(normal)
    spread = float(np.median(np.abs(across[:, None] - across)[np.triu_indices(len(across), 1)]))
    # The likelihood is averaged over the hour, not taken at its peak.
    timing = math.log(min(math.sqrt(TWO_PI) * origin.sigma_time_s / HOUR, 1.0))
    total = float(log_odds.max()) + timing - _COUNT_COST + _of_the_parent(origin, now, catalog)
    own = own[is_member]
    alike = [family_crowding(own[[each]], np.delete(own, each, 0), 0.5)[0] + 1e-9 for each in range(len(own))]
    over_one_family = float(np.log(len(own) * densities[is_member] / alike).sum())
    return Evidence(origin, total, later[members], spread, over_one_family)


def count_strangers(evidence: Evidence, pool: Pool) -> float:
    """Sightings as near to the origin's orbit as its members are, that it does not explain. They betray a family.

    On the belt there are always some, and a place's crowding allows for them.
    """
    origin = evidence.origin
    if _is_on_the_belt(origin):
        return 0.0
    mismatches = phases_along(origin.elements, origin.time, pool.rows)[1]
    near = np.flatnonzero(mismatches < max(1.5 * np.quantile(mismatches[evidence.indices], 0.75), _NEAR_KM_S))
    rows, status = pool.rows[near], pool.places(near)[:, local_density.STATUS]
    weights = np.where(status == local_density.TRACKED, local_density.TRACKED_WEIGHT, status != local_density.IN_CLOUD)
    return float(weights[likelihood_ratios(origin.fit_each(rows), rows) == 0].sum())


def _is_on_the_belt(origin: Origin) -> bool:
    return abs(origin.period_s / DAY - 1) < _BELT


def one_of_each_object(indices: Indices, time: float, pool: Pool, catalog: CatalogView) -> Indices:
    """Which of these sightings are the first of their object, and in no cloud and no track older than the time."""
    kept: list[int] = []
    if len(indices) == 0:
        return np.array(kept, dtype=np.int64)
    tracks, is_same, repeated = set(), may_be_one_object(pool.places(indices)), np.zeros(len(indices), bool)
    for place, index in enumerate(indices.tolist()):
        track_id = catalog.track_of(pool.tracklet_ids[index])
        if repeated[place] or pool.in_cloud(index) or track_id in tracks:
            continue
        if track_id is not None:
            tracks.add(track_id)
        if track_id is None or math.isinf(time) or catalog.began_after(track_id, time):
            kept.append(place)
            repeated |= is_same[place]
    return np.array(kept, dtype=np.int64)


def _of_the_parent(origin: Origin, now: float, catalog: CatalogView) -> float:
    """The log likelihood ratio of what the parent has done since: been seen, jumped, or stayed away for so long."""
    if origin.parent_id is None:
        return -FREEDOM_COST
    if is_seen_since(origin, catalog):
        return LOG_SURVIVAL
    if catalog.burns.get(origin.parent_id, -math.inf) > origin.time - origin.period_s:
        return math.log(_MOST_MISSING)
    gaps, away = np.diff([member.epoch for member in catalog.members(origin.parent_id)]), now - origin.time
    usual = (np.maximum(gaps - away, 0).sum() + 2 * away) / (gaps.sum() + 2 * away)
    return -math.log(max(usual, 1 / _MOST_MISSING))


def _edge_gains(origin: Origin, fits: Array, now: float) -> Array:
    """Factors for the likelihood ratios, if only the cloud's head or tail from one of these fragments on was searched.

    A survey meets the edge of a cloud first. Only fast fragments are there, and they are no surprise there.
    """
    own_delta_vs = fits[:, ejection.DELTA_V : ejection.DELTA_V_COVARIANCE]
    states = origin.ejected(np.vstack([np.zeros(3), own_delta_vs, origin.typical_delta_vs()]), now)
    leads = np.outer([1, -1], (states[1:, POSITION] - states[0, POSITION]) @ states[0, VELOCITY])
    own, model = leads[:, : len(fits)], leads[:, len(fits) :]
    searched = np.maximum((model[:, None] >= own[..., None]).mean(axis=2), _LEAST_EDGE)
    return ((own[:, None] >= own[..., None]) / searched[..., None]).reshape(-1, len(fits))
