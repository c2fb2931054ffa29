"""A site's offset and clock, night by night."""

from typing import Any

import numpy as np

from stream_tracker.astro.constants import ARCSEC
from stream_tracker.dashboard.answers.sites import known_site
from stream_tracker.dashboard.query import Query
from stream_tracker.dashboard.snapshot import Snapshot, utc


def list_nights(snapshot: Snapshot, query: Query, name: str) -> dict[str, Any]:
    """The spans that the catalogue has measured, the newest first, each with the site's lasting errors added."""
    known_site(snapshot, name)
    view_model = snapshot.view_model
    lasting, tracklets = view_model.sites[name].calibration, view_model.tracklets
    times = tracklets["time"][
        (tracklets["site"] == view_model.site_numbers.get(name)) & (snapshot.tracklet_status != 0)
    ]
    head, page = query.page([span for span in reversed(lasting.spans) if span.start <= snapshot.time])
    nights = [
        {
            "start": utc(span.start),
            "end": utc(span.end),
            "tracklets": int(np.sum((times >= span.start) & (times < span.end))),
            "offset_east_arcsec": (lasting.east_rad + span.east_rad) / ARCSEC,
            "offset_north_arcsec": (lasting.north_rad + span.north_rad) / ARCSEC,
            "sigma_arcsec": span.sigma_rad / ARCSEC,
            "clock_error_s": lasting.clock_s + span.clock_s,
            "sigma_s": span.sigma_s,
            "fault": span.fault,
            "in_doubt": span.in_doubt,
        }
        for span in page
    ]
    return head | {"nights": nights}
