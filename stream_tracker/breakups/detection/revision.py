"""Decides on an origin: for a burst that may raise the alarm, and again as a cloud's sightings grow."""

import math
from collections.abc import Collection
from typing import NamedTuple

import msgspec
import numpy as np

from stream_tracker.astro.constants import HOUR
from stream_tracker.astro.elements import POSITION, VELOCITY
from stream_tracker.breakups import ejection
from stream_tracker.breakups.catalog_view import CatalogView
from stream_tracker.breakups.detection.origin import Finding, Origin, distinct, likelihood_ratios, log_ratio, spaced
from stream_tracker.breakups.detection.parents import LOG_SURVIVAL, search_parents
from stream_tracker.breakups.detection.unknown_parent import free, search_unknown_parent
from stream_tracker.breakups.pool import Burst, Pool
from stream_tracker.breakups.sightings import TIME
from stream_tracker.compiled import Array

_FREEDOM_COST = 12.0  # log odds that six free elements gain by chance, at the most
_PROMISING = 4.0  # log odds on a coarse grid, below which no closer look can reach an alarm
# With its orbit free, an origin can be bent to fit six or seven neighbours on the belt.
_UNKNOWN_PARENT_FRAGMENTS, _UNKNOWN_PARENT_BURST, _UNKNOWN_PARENT_LOG_ODDS = 10, 6, 20.0
# Where the parent has been seen often enough for a track, so have most of its neighbours.
_UNTRACKED_NEAR_A_TRACK = 0.25
_LEAST_EDGE = 0.03  # of a cloud
_SUPPORT_S = 8 * HOUR


class Verdict(NamedTuple):
    origin: Origin
    parent_is_sure: bool


def notice(burst: Burst, pool: Pool, catalog: CatalogView) -> Origin | None:
    """The origin of a burst, if the odds for one suffice for an alarm."""
    settings = catalog.settings.breakups
    rows, scale = pool.rows[burst.indices], settings.typical_kick_m_s / 1000 / ejection.MEDIAN_OVER_SCALE
    earliest, needed = rows[:, TIME].min() - settings.look_back_hours * HOUR, math.log(settings.alarm_odds)
    for found in search_parents(catalog, rows, scale, earliest, 3, _PROMISING)[:1]:
        survival = LOG_SURVIVAL * _is_seen_since(found.origin, catalog)
        if (
            found.log_ratio > _PROMISING
            and _support(found.origin, pool, catalog, settings.min_fragments) + survival > needed
        ):
            return found.origin
    if len(rows) >= _UNKNOWN_PARENT_BURST and burst.log_odds > _UNKNOWN_PARENT_LOG_ODDS:
        parentless = search_unknown_parent(rows, scale, earliest)
        least = max(settings.min_fragments, _UNKNOWN_PARENT_FRAGMENTS)
        if parentless and _support(parentless.origin, pool, catalog, least) > needed + _FREEDOM_COST:
            return parentless.origin
    return None


def revise(origin: Origin, rows: Array, catalog: CatalogView, fragments: Collection[str]) -> Verdict:
    """The best origin for a cloud's sightings, each taken on its own."""
    settings = catalog.settings.breakups
    earliest = min(rows[:, TIME].min() - settings.look_back_hours * HOUR, origin.time - 3 * origin.sigma_time_s)
    rows = spaced(rows, 250)
    if origin.parent_id is not None:  # without one, the delta-vs cannot be told from the distance
        origin = msgspec.structs.replace(origin, delta_v_scale_km_s=_delta_v_scale(origin, rows))
    named = search_parents(catalog, rows, origin.delta_v_scale_km_s, earliest, 6, 0.0, origin, fragments)
    sample = spaced(rows, 60)
    parentless = free(named[0].origin, sample) if named else None
    if origin.parent_id is None or parentless is None:
        typical = settings.typical_kick_m_s / 1000 / ejection.MEDIAN_OVER_SCALE
        searched = search_unknown_parent(spaced(rows, 150), typical, earliest, origin)
        rivals = [Finding(found.origin, _log_ratio(found.origin, sample)) for found in (parentless, searched) if found]
        parentless = max(rivals, key=lambda found: found.log_ratio, default=None)
    if not named or parentless is None:
        return Verdict(parentless.origin if parentless else origin, False)

    best = named[0]
    gain, seen = parentless.log_ratio - _log_ratio(best.origin, sample), _is_seen_since(best.origin, catalog)
    # Telescopes often see one side of a cloud first, which a free orbit can follow and the true parent cannot.
    if gain > (
        _FREEDOM_COST + LOG_SURVIVAL + 0.1 * len(sample) if seen else _FREEDOM_COST + min(2.5 * len(sample), 40)
    ):
        return Verdict(parentless.origin, False)
    lead = best.log_ratio - max((found.log_ratio for found in named[1:]), default=-math.inf)
    return Verdict(best.origin, len(rows) >= 30 and not seen and gain < _FREEDOM_COST and lead > 4)


def share_explained(origin: Origin, rows: Array) -> float:
    """The share of the sightings that are likelier to be fragments of this origin than unrelated."""
    rows = spaced(rows, 40)
    return float((len(rows) * likelihood_ratios(origin.fit_each(rows), rows) > 1).mean())


def _log_ratio(origin: Origin, rows: Array) -> float:
    return float(log_ratio(likelihood_ratios(origin.fit_each(rows), rows)))


def _is_seen_since(origin: Origin, catalog: CatalogView) -> bool:
    if origin.parent_id is None:
        return False
    return catalog.last_seen(origin.parent_id, origin.time - origin.period_s) > origin.time + 2 * origin.sigma_time_s


def _delta_v_scale(origin: Origin, rows: Array) -> float:
    """The fragments' own scale, drawn towards the one so far while they are few."""
    fits = origin.fit_each(rows)
    speeds = np.linalg.norm(
        fits[likelihood_ratios(fits, rows) > 0, ejection.DELTA_V : ejection.DELTA_V_COVARIANCE], axis=1
    )
    own = float(np.median(speeds)) / ejection.MEDIAN_OVER_SCALE if len(speeds) else 0.0
    return (len(speeds) * own + 20 * origin.delta_v_scale_km_s) / (len(speeds) + 20)


def _support(origin: Origin, pool: Pool, catalog: CatalogView, least: int) -> float:
    """The log likelihood ratio of the last hours, counting each object once and none that is older than the event."""
    recent = np.flatnonzero(np.abs(pool.rows[:, TIME] - pool.rows[-1, TIME]) < _SUPPORT_S)
    fits = origin.fit_each(pool.rows[recent])
    ratios = likelihood_ratios(fits, pool.rows[recent])
    if origin.parent_id is not None:
        ratios /= _UNTRACKED_NEAR_A_TRACK
    candidates, tracks = [], set()
    for index in np.argsort(-ratios, kind="stable")[: np.count_nonzero(ratios > 0.02)].tolist():
        track_id = catalog.track_of(pool.tracklet_ids[recent[index]])
        if pool.in_cloud(recent[index]) or track_id in tracks:
            continue
        if track_id is not None:
            tracks.add(track_id)
        if track_id is None or catalog.began_after(track_id, origin.time):
            candidates.append(index)
    kept = np.array(candidates, dtype=np.int64)[distinct(fits[candidates], 60)]
    if len(kept) < least:
        return 0.0
    ratios = ratios[kept][None]
    if origin.parent_id is not None:
        ratios = np.vstack([ratios, ratios * _edge_gains(origin, fits[kept], float(pool.rows[-1, TIME]))])
    enough = np.count_nonzero(len(kept) * ratios > 1, axis=1) >= least
    choices = np.where(np.arange(len(ratios)) > 0, math.log(2 * len(kept)), 0.0)
    return float(np.where(enough, log_ratio(ratios) - choices, 0.0).max())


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
