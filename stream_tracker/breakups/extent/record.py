"""A cloud's published record."""

import numpy as np

from stream_tracker.astro.elements import POSITION
from stream_tracker.astro.time import format_utc
from stream_tracker.breakups.detection.origin import Origin
from stream_tracker.breakups.extent.cloud_filter import CloudEstimate
from stream_tracker.breakups.extent.summary import Census
from stream_tracker.messages.records import CloudSize, ClusterRecord

MOST_HISTORY = 200


def record_of(
    cluster_id: str,
    detected_at: float,
    origin: Origin,
    estimate: CloudEstimate,
    census: Census,
    counts: tuple[float, int],
    earlier: ClusterRecord | None,
) -> ClusterRecord:
    """`counts` are of the fragments seen, and of those with tracks."""
    mean, covariance = census.position_moments(estimate, origin.slack_km)
    epoch, count = format_utc(census.epoch), round(counts[0], 1)
    short, middle, long = np.sqrt(np.linalg.eigvalsh(covariance)).round(1).tolist()
    history = [size for size in earlier.history if size.epoch < epoch] if earlier else []
    history = history if len(history) < MOST_HISTORY else history[::2]
    return ClusterRecord(
        cluster_id=cluster_id,
        epoch=epoch,
        detected_at=format_utc(detected_at),
        event_time=format_utc(origin.time),
        event_time_sigma_s=origin.stated_sigma_s,
        parent_track_id=origin.parent_id,
        estimated_count=count,
        catalogued_count=counts[1],
        origin_km=origin.state_gcrf[POSITION].tolist(),
        centroid=estimate.centroid.tolist(),
        centroid_covariance=estimate.covariance.tolist(),
        extent=estimate.extent.tolist(),
        extent_freedom=round(estimate.freedom, 1),
        extent_relative_sigma=round(estimate.relative_sigma, 4),
        position_mean_km=mean.tolist(),
        position_covariance_km2=covariance.tolist(),
        fragments=census.records(),
        history=[*history, CloudSize(epoch, count, counts[1], (long, middle, short))],
    )
