"""What can a site see tonight?"""

from collections.abc import Callable
from typing import Any

import msgspec

from stream_tracker.astro.time import parse_utc
from stream_tracker.dashboard.answers.sites import known_site
from stream_tracker.dashboard.query import BadQueryError, Query
from stream_tracker.dashboard.snapshot import Snapshot
from stream_tracker.messages.records import SiteRecord
from stream_tracker.planning.ephemerides import Ephemeris
from stream_tracker.planning.errors import PlanningError
from stream_tracker.planning.nights import Night
from stream_tracker.planning.passes.plan import Plan, plan_night
from stream_tracker.planning.view import SkyLimits

MAX_PASSES = 50_000


def _night(snapshot: Snapshot, query: Query, record: SiteRecord) -> Night:
    try:
        if text := query.text("night"):
            return Night.named(record.site, "night", text)
        if not snapshot.is_present:
            return Night.at(record.site, snapshot.time)
        newest = max((each.epoch for each in snapshot.view_model.records.values()), default=None)
        return Night.coming(record.site, None if newest is None else parse_utc(newest))
    except PlanningError as error:
        raise BadQueryError(str(error)) from None


def plan(snapshot: Snapshot, query: Query, name: str) -> Callable[[], Any]:
    view_model = snapshot.view_model
    record, tracks = view_model.sites[known_site(snapshot, name).name], view_model.tracks
    night, limits = _night(snapshot, query, record), SkyLimits(query.integer("min_elevation_deg", 15, 0, 89))
    confirmed = snapshot.track_status == tracks.code["confirmed"]
    records = [each for each in view_model.records.values() if confirmed[tracks.rows[each.track_id]]]

    def work() -> dict[str, Any]:
        # Only the last is kept, for its further pages.
        if snapshot.kept.get("plan", (None,))[0] != (key := (name, night, limits)):
            snapshot.kept["plan"] = key, plan_night([*map(Ephemeris.of_track, records)], record, night, limits)[0]
        found: Plan = snapshot.kept["plan"][1]
        head, page = query.page(found.passes, MAX_PASSES)
        return msgspec.structs.asdict(found) | head | {"passes": page}

    return work
