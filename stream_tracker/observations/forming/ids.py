"""Ids for tracklets that came with none."""

import hashlib
import math
import re

from stream_tracker.astro.time import format_utc
from stream_tracker.observations.tracklet import Tracklet


def stable_id(tracklet: Tracklet) -> str:
    """The same for the same observation, whatever file it is in and whatever else is there."""
    first = tracklet.images[0]
    angles = f"{math.degrees(first.ra_rad):.5f} {math.degrees(first.dec_rad):.5f}"
    digest = hashlib.sha256(f"{tracklet.site} {tracklet.label} {angles} {first.time:.3f}".encode()).hexdigest()
    time = format_utc(first.time, 0).replace("-", "").replace(":", "")
    site = re.sub(r"[^A-Za-z0-9_-]+", "_", tracklet.site).strip("_-")[:40] or "unnamed"
    return f"{site}-{time}-{digest[:8]}"
