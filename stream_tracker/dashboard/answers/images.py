"""A track image by image: residuals, magnitudes, and the longitude below it."""

from collections.abc import Callable
from typing import Any

from stream_tracker.dashboard.answers.track import catalogued
from stream_tracker.dashboard.query import CannotError, Query
from stream_tracker.dashboard.snapshot import Snapshot
from stream_tracker.formats.output.exports.residuals import RESIDUAL_COLUMNS, residual_rows

MOST_TRACKLETS = 200  # the newest; each arc of them is fitted anew


def list_images(snapshot: Snapshot, query: Query, track_id: str) -> Callable[[], Any]:
    record, view_model = catalogued(snapshot, track_id), snapshot.view_model
    find, sites = view_model.find_tracklet, dict(view_model.sites)
    until = None if snapshot.is_present else snapshot.time

    def work() -> dict[str, Any]:
        kept = [each for each in map(find, record.tracklet_ids[-MOST_TRACKLETS:]) if each and each.site in sites]
        kept.sort(key=lambda each: each.images[0].time)
        shown = {each.tracklet_id for each in kept if until is None or each.images[0].time <= until}
        try:
            rows = residual_rows(record, kept, sites)
        except ValueError as error:
            raise CannotError(f"Track {track_id!r} has no residuals: {error}.") from None
        images = (dict(zip(RESIDUAL_COLUMNS.split(","), row, strict=True)) for row in rows)
        return {"images": [image for image in images if image["tracklet_id"] in shown]}

    return work
