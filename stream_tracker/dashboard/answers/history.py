"""What happened: events, rejected records, and counts over time."""

import math
from typing import Any, get_args

import numpy as np

from stream_tracker.astro.constants import DAY, HOUR
from stream_tracker.dashboard.answers.sites import known_site
from stream_tracker.dashboard.query import Query
from stream_tracker.dashboard.snapshot import Snapshot, utc
from stream_tracker.messages.events import AnyEvent

EVENT_TYPES = tuple(kind.__struct_config__.tag for kind in get_args(AnyEvent))
SAMPLES = 300
MOST_BARS = 160


def list_events(snapshot: Snapshot, query: Query) -> dict[str, Any]:
    view_model, kind, track_id = snapshot.view_model, query.choice("type", EVENT_TYPES), query.text("track_id")
    if track_id:
        log = [each for each in view_model.events_by_track.get(track_id, []) if kind in (None, each.event.type)]
    else:
        log = view_model.events_by_type.get(kind, []) if kind else view_model.events
    log = snapshot.so_far(log)
    head, page = query.page(range(len(log) - 1, -1, -1))
    return head | {"events": [log[index].event for index in page]}


def list_rejected(snapshot: Snapshot, query: Query) -> dict[str, Any]:
    head, page = query.page(list(reversed(snapshot.view_model.rejected)))
    return head | {"rejected": page}


def counts(snapshot: Snapshot, query: Query) -> dict[str, Any]:
    view_model = snapshot.view_model
    if snapshot.time < view_model.start:
        return {"time": [], "confirmed": [], "tentative": [], "uncorrelated": []}
    # The same samples at every time, so that the curves hold still during playback.
    grid = np.linspace(view_model.start, view_model.end, SAMPLES)
    times = np.append(grid[grid < snapshot.time], snapshot.time)
    asked = np.append(times[:-1], np.inf) if snapshot.is_present else times
    tracks = view_model.tracks.counts_at(asked)
    return {
        "time": [utc(time) for time in times],
        "confirmed": tracks["confirmed"],
        "tentative": tracks["tentative"],
        "uncorrelated": view_model.tracklets.counts_at(asked)["uncorrelated"],
    }


def activity(snapshot: Snapshot, query: Query) -> dict[str, Any]:
    """Tracklets of each site, by the time at which they were taken."""
    view_model, site = snapshot.view_model, query.text("site")
    names = [known_site(snapshot, site).name] if site else sorted(view_model.sites)
    if snapshot.time < view_model.start:
        return {"time": [], "step_s": HOUR, "sites": {}}
    shortest = (view_model.end - view_model.start) / MOST_BARS
    step = next((s for s in (300, 900, HOUR, 3 * HOUR, 6 * HOUR) if s >= shortest), DAY * math.ceil(shortest / DAY))
    edges = view_model.start + step * np.arange((snapshot.time - view_model.start) // step + 2)
    arrived = snapshot.tracklet_status != 0
    times = np.clip(view_model.tracklets["time"][arrived], view_model.start, snapshot.time)
    sites = view_model.tracklets["site"][arrived]
    return {
        "time": [utc(time) for time in edges[:-1]],
        "step_s": step,
        "sites": {name: np.histogram(times[sites == view_model.site_numbers.get(name)], edges)[0] for name in names},
    }
