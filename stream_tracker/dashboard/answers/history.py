"""What happened: events, rejected records, and counts over time."""

import math
from typing import Any, get_args

import numpy as np

from stream_tracker.astro.constants import DAY, HOUR
from stream_tracker.dashboard.answers.sites import known_site
from stream_tracker.dashboard.moment import Moment, utc
from stream_tracker.dashboard.query import Query
from stream_tracker.messages.events import AnyEvent

EVENT_TYPES = tuple(kind.__struct_config__.tag for kind in get_args(AnyEvent))
SAMPLES = 300
MOST_BARS = 160


def list_events(moment: Moment, query: Query) -> dict[str, Any]:
    picture, kind, track_id = moment.picture, query.choice("type", EVENT_TYPES), query.text("track_id")
    if track_id:
        log = [each for each in picture.events_by_track.get(track_id, []) if kind in (None, each.event.type)]
    else:
        log = picture.events_by_type.get(kind, []) if kind else picture.events
    log = moment.so_far(log)
    head, page = query.page(range(len(log) - 1, -1, -1))
    return head | {"events": [log[index].event for index in page]}


def list_rejected(moment: Moment, query: Query) -> dict[str, Any]:
    head, page = query.page(list(reversed(moment.picture.rejected)))
    return head | {"rejected": page}


def counts(moment: Moment, query: Query) -> dict[str, Any]:
    picture = moment.picture
    if moment.time < picture.start:
        return {"time": [], "confirmed": [], "tentative": [], "uncorrelated": []}
    # The same samples at every time, so that the curves hold still during playback.
    grid = np.linspace(picture.start, picture.end, SAMPLES)
    times = np.append(grid[grid < moment.time], moment.time)
    asked = np.append(times[:-1], np.inf) if moment.is_present else times
    tracks = picture.tracks.counts_at(asked)
    return {
        "time": [utc(time) for time in times],
        "confirmed": tracks["confirmed"],
        "tentative": tracks["tentative"],
        "uncorrelated": picture.tracklets.counts_at(asked)["uncorrelated"],
    }


def activity(moment: Moment, query: Query) -> dict[str, Any]:
    """Tracklets of each site, by the time at which they were taken."""
    picture, site = moment.picture, query.text("site")
    names = [known_site(moment, site).name] if site else sorted(picture.sites)
    if moment.time < picture.start:
        return {"time": [], "step_s": HOUR, "sites": {}}
    shortest = (picture.end - picture.start) / MOST_BARS
    step = next((s for s in (300, 900, HOUR, 3 * HOUR, 6 * HOUR) if s >= shortest), DAY * math.ceil(shortest / DAY))
    edges = picture.start + step * np.arange((moment.time - picture.start) // step + 2)
    arrived = moment.tracklet_status != 0
    times = np.clip(picture.tracklets["time"][arrived], picture.start, moment.time)
    sites = picture.tracklets["site"][arrived]
    return {
        "time": [utc(time) for time in edges[:-1]],
        "step_s": step,
        "sites": {name: np.histogram(times[sites == picture.site_numbers.get(name)], edges)[0] for name in names},
    }
