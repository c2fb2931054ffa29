"""Estimates a cloud's origin again as its sightings grow."""

import math
from collections.abc import Collection
from typing import NamedTuple

import msgspec
import numpy as np

from stream_tracker.astro.constants import HOUR
from stream_tracker.breakups import ejection
from stream_tracker.breakups.catalog_view import CatalogView
from stream_tracker.breakups.detection.evidence import FREEDOM_COST
from stream_tracker.breakups.detection.origin import (
    Finding,
    Origin,
    likelihood_ratios,
    log_ratio,
    spaced,
    typical_scale_km_s,
)
from stream_tracker.breakups.detection.parents import LOG_SURVIVAL, is_seen_since, search_parents
from stream_tracker.breakups.detection.unknown_parent import free, search_unknown_parent
from stream_tracker.breakups.sightings import TIME
from stream_tracker.compiled import Array

_LOOSENING = 5.0


class Revision(NamedTuple):
    origin: Origin
    parent_is_sure: bool


def revise(origin: Origin, rows: Array, catalog: CatalogView, fragments: Collection[str]) -> Revision:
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
        typical = typical_scale_km_s(settings)
        searched = search_unknown_parent(spaced(rows, 150), typical, earliest, origin)
        rivals = [Finding(found.origin, _log_ratio(found.origin, sample)) for found in (parentless, searched) if found]
        parentless = max(rivals, key=lambda found: found.log_ratio, default=None)
    if not named or parentless is None:
        return Revision(_loosened(parentless.origin) if parentless else origin, False)

    best = named[0]
    gain, seen = parentless.log_ratio - _log_ratio(best.origin, sample), is_seen_since(best.origin, catalog)
    # Telescopes often see one side of a cloud first, which a free orbit can follow and the true parent cannot.
    if gain > (FREEDOM_COST + LOG_SURVIVAL + 0.1 * len(sample) if seen else FREEDOM_COST + min(2.5 * len(sample), 40)):
        return Revision(_loosened(parentless.origin), False)
    lead = best.log_ratio - max((found.log_ratio for found in named[1:]), default=-math.inf)
    return Revision(best.origin, len(rows) >= 30 and not seen and gain < FREEDOM_COST and lead > 4)


def share_explained(origin: Origin, rows: Array) -> float:
    """The share of the sightings that are likelier to be fragments of this origin than unrelated."""
    rows = spaced(rows, 40)
    return float((len(rows) * likelihood_ratios(origin.fit_each(rows), rows) > 1).mean())


def _loosened(origin: Origin) -> Origin:
    """Single sightings leave a free origin further off than they show. Two of one fragment must still be joined."""
    return msgspec.structs.replace(origin, slack_km=_LOOSENING * origin.slack_km)


def _log_ratio(origin: Origin, rows: Array) -> float:
    return float(log_ratio(likelihood_ratios(origin.fit_each(rows), rows)))


def _delta_v_scale(origin: Origin, rows: Array) -> float:
    """The fragments' own scale, drawn towards the one so far while they are few."""
    fits = origin.fit_each(rows)
    speeds = np.linalg.norm(
        fits[likelihood_ratios(fits, rows) > 0, ejection.DELTA_V : ejection.DELTA_V_COVARIANCE], axis=1
    )
    own = float(np.median(speeds)) / ejection.MEDIAN_OVER_SCALE if len(speeds) else 0.0
    return (len(speeds) * own + 20 * origin.delta_v_scale_km_s) / (len(speeds) + 20)
