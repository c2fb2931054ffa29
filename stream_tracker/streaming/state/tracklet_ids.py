"""Telling a repeat of a tracklet from another tracklet under the same id, by the rules for files."""

from itertools import chain

from msgspec.structs import replace

from stream_tracker.catalog.continuity import Continuity
from stream_tracker.formats.input.grouping.identity import is_repeat, with_suffixes
from stream_tracker.observations.tracklet import ReducedTracklet, Tracklet


def with_own_id(reduced: ReducedTracklet, continuity: Continuity) -> tuple[ReducedTracklet, bool]:
    """The tracklet, with a suffix if its id belongs to another; and whether it is a repeat.

    Of a forgotten tracklet only a digest is left, so other content under its id counts as another tracklet.
    """
    given = reduced.tracklet
    for tracklet in chain([given], with_suffixes(given)):
        holder = continuity.holder_of_id(tracklet)
        if holder in ("free", "same") or (isinstance(holder, Tracklet) and is_repeat(holder, given)):
            break
    return reduced if tracklet is given else replace(reduced, tracklet=tracklet), holder != "free"
