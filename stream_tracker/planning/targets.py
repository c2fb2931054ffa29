"""What is worth a look, and how much: tentative tracks, tracks about to be lost, lone tracklets and clouds."""

import math
from collections.abc import Callable
from typing import Literal, NamedTuple

import numpy as np

from stream_tracker.astro.constants import DAY
from stream_tracker.astro.elements import (
    LONGITUDE,
    MEAN_MOTION,
    POSITION,
    state_from_elements,
)
from stream_tracker.astro.propagation.averaged import secular_flow
from stream_tracker.astro.time import parse_utc
from stream_tracker.breakups.detection.origin import Origin
from stream_tracker.breakups.ejection import MEDIAN_OVER_SCALE
from stream_tracker.breakups.extent.cloud_filter import draw_members, first_estimate
from stream_tracker.compiled import Array
from stream_tracker.estimation.linear_propagation import covariance_root, propagate_linearly
from stream_tracker.messages.events import BreakupSuspected
from stream_tracker.messages.records import ClusterRecord, TrackRecord
from stream_tracker.messages.settings import Settings
from stream_tracker.observations.tracklet import ReducedTracklet
from stream_tracker.planning.errors import PlanningError
from stream_tracker.planning.pointings import CHI_SQUARE_99, MAX_REACH_DAYS
from stream_tracker.planning.prediction import propagated_samples, region_samples, unit_errors
from stream_tracker.planning.view import View

Kind = Literal["tentative", "at_risk", "lost", "uncorrelated", "cloud"]

LONE_TRACKLET_DAYS = 2.0  # after that its region has spread round the sky

_SAMPLES = 400
_NEXT_CHANCE_S = 2 * DAY  # tomorrow night may be cloudy
_LEAST_RISK = 0.5
_REAL_SHARE = 0.5  # of lone tracklets; the rest are clutter, or belong to a track already
_CLOUD_LOOKS = 12
_SUSPECTED_FRAGMENTS = 20.0  # as few as a breakup gives
_SUSPECTED_DAYS = 3.0  # after that it has been settled, though this folder may not say so


class Target(NamedTuple):
    """`worth` is in objects gained or kept, for each look that finds it. `looks` is how many it can use."""

    name: str
    kind: Kind
    reason: str
    worth: float
    looks: int
    positions: Array  # [time, 3], of a typical orbit
    samples: Callable[[int], Array]  # equally likely elements at a time of the view; for a track, its own come first


def track_target(track: TrackRecord, view: View, settings: Settings, field_deg: float) -> Target | None:
    orbit, end = track.orbit, float(view.times[-1])
    if track.status == "broken_up" or abs(end - orbit.epoch) > MAX_REACH_DAYS * DAY:
        return None
    propagation = propagate_linearly(orbit, np.append(view.times, end + _NEXT_CHANCE_S))
    positions, covariances = state_from_elements(propagation.elements)[:-1, POSITION], propagation.covariances
    if not np.isfinite(covariances).all():
        return None

    def samples(index: int) -> Array:
        errors = np.vstack([np.zeros(6), unit_errors(_SAMPLES, 6)])
        return propagation.elements[index] + errors @ covariance_root(covariances[index]).T

    unseen, count = max(view.times[0] - orbit.epoch, 0) / DAY, len(track.tracklet_ids)
    if track.status == "tentative":
        needed = max(settings.catalog.min_tracklets - count, 1)
        reason = f"has {count} tracklets, and needs {needed} more"
        return Target(
            track.track_id, "tentative", reason, (track.probability or 1) / needed, needed, positions, samples
        )
    if track.status == "lost":
        return Target(track.track_id, "lost", f"unseen for {unseen:.1f} days", 1.0, 1, positions, samples)
    nearness = (np.linalg.norm(positions, axis=1) / np.linalg.norm(positions - view.observers, axis=1)).max()
    spread_deg = math.degrees(math.sqrt(CHI_SQUARE_99 * covariances[-1, LONGITUDE, LONGITUDE]) * nearness)
    by_age = (end + _NEXT_CHANCE_S - orbit.epoch) / DAY / settings.catalog.lost_after_days
    by_spread = spread_deg / (field_deg / 2)
    if max(by_age, by_spread) < _LEAST_RISK:
        return None
    reason = (
        f"unseen for {unseen:.1f} days"
        if by_age > by_spread
        else f"will be uncertain by {spread_deg:.1f} deg in 2 days"
    )
    return Target(track.track_id, "at_risk", reason, min(max(by_age, by_spread), 1) ** 2, 1, positions, samples)


def _spread_out(elements: Array, epoch: float, view: View) -> tuple[Array, Callable[[int], Array]]:
    typical = elements[np.argsort(elements[:, MEAN_MOTION])[len(elements) // 2]]
    propagated = np.column_stack(np.broadcast_arrays(*secular_flow(typical, view.times - epoch)))
    return state_from_elements(propagated)[:, POSITION], lambda index: propagated_samples(
        elements, view.times[index] - epoch
    )


def tracklet_target(tracklet: ReducedTracklet, noise_scale: float, view: View, settings: Settings) -> Target | None:
    try:
        elements = region_samples(tracklet.attributable, settings.orbits, _SAMPLES, noise_scale).elements
    except PlanningError:  # it has no region
        return None
    needed, reason = settings.catalog.min_tracklets - 1, f"seen once, by {tracklet.site}"
    spread = _spread_out(elements, tracklet.epoch, view)
    return Target(tracklet.tracklet_id, "uncorrelated", reason, _REAL_SHARE / needed, needed, *spread)


def cloud_target(cloud: ClusterRecord, view: View, settings: Settings) -> Target | None:
    """A field catches the cloud's share of the fragments that have no track."""
    elements = draw_members(np.array(cloud.centroid), np.array(cloud.extent), 10 * _SAMPLES)
    missing = cloud.estimated_count - cloud.catalogued_count
    if missing < 1 or not len(elements):
        return None
    reason, worth = f"about {missing:.0f} fragments have no track", missing / settings.catalog.min_tracklets
    return Target(
        cloud.cluster_id, "cloud", reason, worth, _CLOUD_LOOKS, *_spread_out(elements, parse_utc(cloud.epoch), view)
    )


def suspicion_target(suspicion: BreakupSuspected, view: View, settings: Settings) -> Target | None:
    """The cloud that the suspected breakup would have made."""
    if abs(view.times[0] - parse_utc(suspicion.time)) > _SUSPECTED_DAYS * DAY:
        return None
    origin = Origin(
        time=parse_utc(suspicion.event_time),
        state_gcrf=np.array(suspicion.origin_state),
        delta_v_scale_km_s=suspicion.delta_v_m_s / 1000 / MEDIAN_OVER_SCALE,
        sigma_time_s=suspicion.event_time_sigma_s,
        slack_km=0.0,
        slack_s=0.0,
    )
    cloud = first_estimate(origin)
    elements = draw_members(cloud.centroid, cloud.extent, 10 * _SAMPLES)
    reason = f"a breakup of {suspicion.parent_track_id or 'an object with no track'} is suspected"
    worth, spread = _SUSPECTED_FRAGMENTS / settings.catalog.min_tracklets, _spread_out(elements, origin.time, view)
    return Target(suspicion.suspicion_id, "cloud", reason, worth, _CLOUD_LOOKS, *spread)
