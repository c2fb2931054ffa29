"""Works out the lines of `assignments.csv`: one for each tracklet, and one more for each repeat.

A tracklet is `rejected` if no version of it could be used. The same images under another id are a `duplicate`; if one
file holds both ids, the second is rejected too.
"""

from collections.abc import Iterator
from itertools import chain, groupby
from operator import itemgetter
from pathlib import Path

import msgspec

from stream_tracker.formats.store.spilling import SMALL_RECORD_BYTES, Sorter
from stream_tracker.messages.records import Assignment
from stream_tracker.observations.site import MAX_NAME_LENGTH
from stream_tracker.observations.tracklet import MAX_ID_LENGTH

# What can be heard of an id. Its line stands with the first of these that was, in the order of hearing.
_KEPT, _ASSIGNED, _REJECTED = range(3)
_ASSIGNMENT_BYTES = 2 * SMALL_RECORD_BYTES

_Note = tuple[str, int, int, Assignment | None]  # id, what was heard, when, and the assignment
_Line = tuple[int, Assignment]


class Listing:
    """Hears of tracklets in any order, and gives the lines once, at the end."""

    def __init__(self, scratch: Path) -> None:
        self._scratch = scratch
        self._notes = Sorter[_Note](_Note, itemgetter(0), scratch)
        self._duplicates = Sorter[Assignment](Assignment, None, scratch)

    def keep(self, tracklet_id: str, assignment: Assignment | None = None) -> None:
        self._note(tracklet_id, _KEPT, assignment)

    def assign(self, assignment: Assignment) -> None:
        """The last of each tracklet stays."""
        self._note(assignment.tracklet_id, _ASSIGNED, assignment)

    def reject(self, tracklet_id: str) -> None:
        """It is listed once as rejected, unless some version of it is kept."""
        self._note(tracklet_id[: 10 * MAX_ID_LENGTH], _REJECTED, None)

    def repeat(self, tracklet_id: str, site: str | None) -> None:
        self._duplicates.add(Assignment(tracklet_id, None, "duplicate", site and site[:MAX_NAME_LENGTH]))

    def __iter__(self) -> Iterator[Assignment]:
        lines = Sorter[_Line](_Line, itemgetter(0), self._scratch)
        count = len(self._notes)
        for tracklet_id, notes in groupby(self._notes, itemgetter(0)):
            first, first_when, last = _REJECTED, count, None
            for _, heard, when, assignment in notes:
                if (heard, when) < (first, first_when):
                    first, first_when = heard, when
                if assignment:
                    last = updated(last, assignment)
            last = last or Assignment(tracklet_id, None, "uncorrelated" if first == _KEPT else "rejected")
            lines.add((first * count + first_when, last), _ASSIGNMENT_BYTES)
        return chain(map(itemgetter(1), lines), self._duplicates)

    def _note(self, tracklet_id: str, heard: int, assignment: Assignment | None) -> None:
        size = _ASSIGNMENT_BYTES if assignment else SMALL_RECORD_BYTES
        self._notes.add((tracklet_id, heard, len(self._notes), assignment), size)


def updated(earlier: Assignment | None, later: Assignment) -> Assignment:
    """When tracks merge, the tracker can say no more of a tracklet that it has forgotten than its new track."""
    if earlier and later.site is None and later.status == earlier.status == "confirmed":
        return msgspec.structs.replace(earlier, track_id=later.track_id)
    return later
