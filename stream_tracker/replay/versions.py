"""`Versions`: tells which tracklets of a re-reduced night are new versions of earlier ones.

A version is known by its id. Failing that, it is known by the same angles up to 120 s apart, or by the same times with
angles up to 30 arcsec apart, if just one tracklet fits; it then keeps the earlier id.
"""

import math
from bisect import bisect_left
from collections.abc import Callable, Iterable
from functools import lru_cache

from msgspec.structs import replace

from stream_tracker.astro.constants import ARCSEC
from stream_tracker.astro.time import format_utc
from stream_tracker.catalog.association.repeats import is_same_place
from stream_tracker.formats.input.grouping.forming import direction
from stream_tracker.messages.records import Assignment
from stream_tracker.observations.tracklet import Tracklet

_LARGEST_CLOCK_ERROR_S = 120.0  # covers a confusion of UTC with TT
_NEW_ASTROMETRY_RAD = 30 * ARCSEC  # covers aberration applied wrongly
_SAME_TIME_S = 0.05


class Versions:
    """By id; or else by images, since ids that are formed on reading change with the images."""

    def __init__(self, listed: Iterable[Assignment], find_tracklet: Callable[[str], Tracklet | None]) -> None:
        self._find = lru_cache(4096)(find_tracklet)
        self._by_time = sorted((each.site, each.time, each.tracklet_id) for each in listed if each.site and each.time)

    def match(self, tracklets: Iterable[Tracklet]) -> tuple[tuple[Tracklet, ...], set[str]]:
        """The versions whose images differ, under the earlier ids; and the ids of those that are new altogether.

        Of several with one id the last counts.
        """
        given = {each.tracklet_id: each for each in tracklets}
        newest, new = {name: each for name, each in given.items() if self._find(name)}, set()
        for tracklet in [each for name, each in given.items() if name not in newest]:
            if (name := self._by_images(tracklet)) is None or name in newest:
                new.add(tracklet.tracklet_id)
            else:
                newest[name] = replace(tracklet, tracklet_id=name)
        earlier = ((each, self._find(name)) for name, each in newest.items())
        return tuple(each for each, old in earlier if old and old.images != each.images), new

    def _by_images(self, tracklet: Tracklet) -> str | None:
        """The one earlier tracklet with the same places at other times, or the same times at nearly these places."""
        times = tracklet.images[0].time - _LARGEST_CLOCK_ERROR_S, tracklet.images[-1].time + _LARGEST_CLOCK_ERROR_S
        start, end = (bisect_left(self._by_time, (tracklet.site, format_utc(time, 3))) for time in times)
        near = [old for _, _, name in self._by_time[start:end] if (old := self._find(name))]
        near = [old for old in near if len(old.images) == len(tracklet.images)]
        found = [old for old in near if all(map(is_same_place, old.images, tracklet.images))]
        found = found or [old for old in near if _is_measured_again(old, tracklet)]
        return found[0].tracklet_id if len(found) == 1 else None


def _is_measured_again(old: Tracklet, new: Tracklet) -> bool:
    return all(
        abs(one.time - other.time) < _SAME_TIME_S and math.dist(direction(one), direction(other)) < _NEW_ASTROMETRY_RAD
        for one, other in zip(old.images, new.images, strict=True)
    )
