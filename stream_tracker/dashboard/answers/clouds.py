"""Breakup clouds and their fragments."""

from typing import Any

import msgspec

from stream_tracker.dashboard.query import NotFoundError, Query
from stream_tracker.dashboard.snapshot import Snapshot
from stream_tracker.messages.records import ClusterRecord, FragmentRecord

MAX_FRAGMENTS = 5000
SORT_KEYS = ("tracklets", "period_minutes", "perigee_height_km", "apogee_height_km", "delta_v_m_s")


def _cloud(snapshot: Snapshot, cluster_id: str) -> ClusterRecord:
    if cluster_id in snapshot.clouds:
        return snapshot.clouds[cluster_id]
    if cluster_id in snapshot.view_model.clouds:
        raise NotFoundError(f"Cloud {cluster_id!r} had not been detected at this time.")
    raise NotFoundError(f"There is no cloud {cluster_id!r}.")


def _without(cloud: ClusterRecord, *fields: str) -> dict[str, Any]:
    return {name: value for name, value in msgspec.structs.asdict(cloud).items() if name not in fields}


def list_clouds(snapshot: Snapshot, query: Query) -> dict[str, Any]:
    head, page = query.page(sorted(snapshot.clouds.values(), key=lambda cloud: cloud.detected_at, reverse=True))
    return head | {"clouds": [_without(cloud, "fragments", "history") for cloud in page]}


def one_cloud(snapshot: Snapshot, query: Query, cluster_id: str) -> dict[str, Any]:
    return _without(_cloud(snapshot, cluster_id), "fragments")


def list_fragments(snapshot: Snapshot, query: Query, cluster_id: str) -> dict[str, Any]:
    """As last estimated. In the past, a fragment names its track only once that track exists."""
    key, descending = query.order(SORT_KEYS)
    fragments = sorted(_cloud(snapshot, cluster_id).fragments, key=lambda each: getattr(each, key), reverse=descending)
    head, page = query.page(fragments, MAX_FRAGMENTS)

    def as_then(fragment: FragmentRecord) -> FragmentRecord:
        row = snapshot.view_model.tracks.rows.get(fragment.track_id or "")
        exists = snapshot.is_present or (row is not None and snapshot.track_status[row] != 0)
        return fragment if exists else msgspec.structs.replace(fragment, track_id=None)

    return head | {"fragments": [as_then(fragment) for fragment in page]}
