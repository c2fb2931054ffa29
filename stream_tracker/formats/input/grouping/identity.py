"""Tells a tracklet whose id is used again from a repeat of the first, and gives it an id of its own.

An id that comes again is another tracklet's if it comes from another site, or over 6 hours later or earlier; or at
other times and another place: over 30 minutes away, under another label, or too far for a slow object to have moved.

The rows of one file stay together across any gap within a night, unless the label changes or the position jumps. A row
that repeats its id and time starts a repeat. A lone row at the place of a tracklet and over 6 hours from it is rejected
as a slip in its date. `replay --resume` knows the ids of earlier runs; `publish` knows only those of the files that it
reads together.
The live catalogue applies the same rules to the rest.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from itertools import pairwise
from operator import attrgetter
from typing import IO

import msgspec

from stream_tracker.astro.constants import ARCSEC
from stream_tracker.astro.time import format_utc
from stream_tracker.formats.input.entries import Entry
from stream_tracker.formats.input.grouping.forming import LONGEST_GAP_WITH_ID_S, direction, is_label
from stream_tracker.formats.store.tracklet_store import TrackletStore
from stream_tracker.formats.text.file_names import safe_file_name
from stream_tracker.observations.forming.ids import stable_id
from stream_tracker.observations.tracklet import MAX_DURATION_S, MAX_ID_LENGTH, Image, Tracklet

_SAME_PLACE_RAD = math.radians(1 / 60)
_JUMP_RAD = math.radians(0.5)
# A low object can cross the zenith unseen, at many times the rate that it has before and after.
_SLOW_RAD_S = 200 * ARCSEC
_ROOM_FOR_SUFFIX = 70
_ONE_VISIT_S = 60.0
_time_of = attrgetter("image.time")


class Sighting(msgspec.Struct, frozen=True, array_like=True, gc=False):
    """An image of a tracklet that has an id."""

    line: int
    label: str | None
    image: Image
    time_sigma_s: float = 0.0


class Ids:
    """The ids of one reading, with just enough of each tracklet to know it again. `file` holds them.

    `earlier` finds a tracklet of an earlier run by its id.
    """

    def __init__(self, file: IO[bytes], earlier: Callable[[str], Tracklet | None]) -> None:
        self._store, self._earlier = TrackletStore(file), earlier

    def claim(self, tracklet: Tracklet) -> bool:
        """For an id that is only proposed: whether it is free, or the tracklet overlaps the one that has it."""
        first = self._first(tracklet)
        return first is None or (tracklet.site == first.site and _gap_s(first, tracklet) <= 0)

    def own(self, entry: Entry) -> Entry:
        """The entry, with a suffix to its id if another tracklet has that. The suffix is the same in every run."""
        ends = (Image(entry.time, entry.ra_rad, entry.dec_rad), Image(entry.last_time, 0.0, 0.0))
        if (first := self._first(Tracklet(entry.tracklet_id, entry.site, ends, entry.label))) is None:
            return entry
        tracklet = entry.tracklet
        if is_repeat(first, tracklet) or not 0 < len(entry.tracklet_id) <= MAX_ID_LENGTH:
            return entry
        for tracklet in with_suffixes(entry.tracklet):
            if (first := self._first(tracklet)) is None or is_repeat(first, tracklet):
                break
        return Entry.of(tracklet, entry.source, entry.line)

    def _first(self, tracklet: Tracklet) -> Tracklet | None:
        """The one that has this id. If there is none, the tracklet now has it."""
        if first := self._earlier(tracklet.tracklet_id):
            return first
        if len(tracklet.images) > 2:
            tracklet = msgspec.structs.replace(tracklet, images=(tracklet.images[0], tracklet.images[-1]))
        return None if self._store.add(tracklet) else self._store.find(tracklet.tracklet_id)


def with_suffixes(tracklet: Tracklet) -> Iterator[Tracklet]:
    """The tracklet under each id that it may take, in turn, when its own belongs to another."""
    stem = tracklet.tracklet_id[: MAX_ID_LENGTH - _ROOM_FOR_SUFFIX]
    day = format_utc(tracklet.images[0].time)[:10].replace("-", "")
    for suffix in (f"{safe_file_name(tracklet.site)[:40]}-{day}", stable_id(tracklet)):
        yield msgspec.structs.replace(tracklet, tracklet_id=f"{stem}-{suffix}")


def _gap_s(one: Tracklet, other: Tracklet) -> float:
    return max(one.images[0].time - other.images[-1].time, other.images[0].time - one.images[-1].time)


def is_repeat(first: Tracklet, other: Tracklet) -> bool:
    """Whether two tracklets of one id are versions of one. A corrected version keeps either its times or its place."""
    if first.site != other.site or (gap_s := _gap_s(first, other)) > MAX_DURATION_S:
        return False
    apart = math.dist(direction(first.images[0]), direction(other.images[0]))
    if gap_s <= 0 or apart < _SAME_PLACE_RAD:
        return True
    is_other_object = is_label(first.label) and is_label(other.label) and first.label != other.label
    is_far = apart > _JUMP_RAD + 2 * _SLOW_RAD_S * abs(first.images[0].time - other.images[0].time)
    return gap_s <= LONGEST_GAP_WITH_ID_S and not (is_other_object or is_far)


def uses_of_id(sightings: list[Sighting]) -> tuple[list[list[Sighting]], list[Sighting]]:
    """Parts the images of one id and site in a file by object and by night, and where the telescope has turned.

    Also gives the strays: lone images at the place of a tracklet and far from its time, whose dates have slipped.
    """
    sightings = sorted(sightings, key=_time_of)
    first, last = sightings[0], sightings[-1]
    # Most are one short visit.
    if last.image.time - first.image.time <= _ONE_VISIT_S and first.label == last.label:
        return [sightings], []
    by_label: dict[str | None, list[Sighting]] = {}
    for each in sightings:
        by_label.setdefault(each.label, []).append(each)
    # A column of labels may as well name each image.
    are_objects = len(by_label) > 1 and all(is_label(label) and len(its) > 1 for label, its in by_label.items())
    uses = [use for its in (by_label.values() if are_objects else [sightings]) for use in _parted(its)]
    if len(uses) == 1:
        return uses, []
    longest = max(uses, key=len)
    start, end = direction(longest[0].image), direction(longest[-1].image)
    reach = 2 * _JUMP_RAD + 2 * math.dist(start, end) if len(longest) > 1 else -1.0
    kept, strays = [], []
    for use in uses:
        if len(use) == 1 and math.dist(direction(use[0].image), start) < reach:
            strays += use
        else:
            kept.append(use)
    return kept, strays


def _parted(sightings: list[Sighting]) -> Iterator[list[Sighting]]:
    start, times = 0, [each.image.time for each in sightings]
    for end in range(1, len(times)):
        gap_s = times[end] - times[end - 1]
        is_pause = end - start > 1 and end + 1 < len(times) and gap_s > 2 * (times[end - 1] - times[end - 2])
        if gap_s > MAX_DURATION_S or (is_pause and _jumps([each.image for each in sightings[end - 2 : end + 2]])):
            yield sightings[start:end]
            start = end
    yield sightings[start:]


def _jumps(images: Sequence[Image]) -> bool:
    """Whether a slow object is seen on each side of a gap, and no such object could have crossed it."""
    steps = [(math.dist(direction(a), direction(b)), b.time - a.time) for a, b in pairwise(images)]
    if not all(span for _, span in steps):
        return False
    before, across, after = (chord / span for chord, span in steps)
    _, (chord, _), _ = steps
    # Some observers give one position twice, to bracket its time. That shows no rate.
    return chord > _JUMP_RAD and min(before, after) > 0 and max(before, after) < min(_SLOW_RAD_S, across / 3)
