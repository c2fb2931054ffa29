"""Times and nights as an observer gives them.

A night runs from the site's mean noon to the next. The default is tonight; for a catalogue over 60 days old it is the
night after its last tracklet, with a warning.
"""

import re
from datetime import UTC, datetime
from typing import NamedTuple

import numpy as np

from stream_tracker.astro.constants import DAY, HOUR
from stream_tracker.astro.earth_orientation import warn_if_outside_table
from stream_tracker.astro.time import format_utc, parse_utc, time_from_datetime
from stream_tracker.formats.errors import quoted
from stream_tracker.observations.site import Site
from stream_tracker.planning.errors import PlanningError
from stream_tracker.planning.view import SkyLimits, View

_DATE = re.compile(r"\d{4}-\d\d-\d\d", re.ASCII)
_CURRENT_DAYS = 60.0  # an older catalogue is a recording, and not one to observe from


def now() -> float:
    return time_from_datetime(datetime.now(UTC))


def is_long_ago(time: float) -> bool:
    return abs(now() - time) > _CURRENT_DAYS * DAY


def is_date(text: str) -> bool:
    return bool(_DATE.fullmatch(text.strip()))


def time_of(name: str, text: str) -> float:
    """From ISO 8601, or `now`. A bare date is its first moment in UTC. `name` is for the error."""
    try:
        time = now() if text.strip().lower() == "now" else parse_utc(f"{text.strip()}T00:00" if is_date(text) else text)
    except ValueError as error:
        raise PlanningError(f"{name}: {error}") from None
    warn_if_outside_table(time)
    return time


class Night(NamedTuple):
    """From a site's mean noon of `date` to the next, each to a whole minute."""

    date: str
    start: float
    end: float

    @classmethod
    def of(cls, site: Site, date: str) -> "Night":
        noon = time_of("the night", date) + 12 * HOUR - _ahead_of_utc_s(site)
        return cls(date.strip(), noon, noon + DAY)

    @classmethod
    def at(cls, site: Site, time: float, limits: SkyLimits | None = None) -> "Night":
        """The night that is under way at a time, or else the next."""
        local = time + _ahead_of_utc_s(site)
        night = cls.of(site, format_utc(local - 12 * HOUR)[:10])
        is_over = time > night.start + 12 * HOUR and not View(site, np.array([time]), limits).dark[0]
        return cls.of(site, format_utc(local)[:10]) if is_over else night

    @classmethod
    def coming(cls, site: Site, last_seen: float | None, limits: SkyLimits | None = None) -> "Night":
        """Tonight; but for a catalogue of long ago, the night after its last tracklet."""
        return cls.at(site, last_seen + DAY / 2 if last_seen and is_long_ago(last_seen) else now(), limits)

    @classmethod
    def named(cls, site: Site, name: str, text: str, limits: SkyLimits | None = None) -> "Night":
        """By the date of its evening, by a time, or as `tonight`."""
        time = now() if text.strip().lower() == "tonight" else time_of(name, text)
        return cls.of(site, text) if is_date(text) else cls.at(site, time, limits)


def span_of(site: Site, start: str, end: str | None, limits: SkyLimits) -> tuple[float, float]:
    """Without an end, a date is its whole night, and a time the rest of its night."""
    first = time_of("--from", start)
    if end is None:
        night = Night.named(site, "--from", start, limits)
        return night.start if is_date(start) else first, night.end
    last = time_of("--to", end)
    # From a day to the same day is all of it.
    return first, last + DAY if is_date(end) and last <= first < last + DAY else last


def _ahead_of_utc_s(site: Site) -> float:
    if site.lon_deg is None:
        raise PlanningError(f"site {quoted(site.name)} is in orbit, and a plan needs a site on the ground")
    return 60.0 * round(4 * (site.lon_deg - 360 * (site.lon_deg > 180)))
