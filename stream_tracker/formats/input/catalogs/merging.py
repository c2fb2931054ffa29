"""Joins the entries of one object into its history, and keeps apart objects that only share a placeholder.

A history is the entries of one number, or of one launch designator where some have no number. One of over 3,000 TLEs or
150 states is thinned evenly. Objects that share a placeholder such as 99999 or 00000, or any number while their
launches or planes differ, are kept apart by name and designator, with a warning. Their tracks have no number.
"""

import math
import re
from collections import Counter
from collections.abc import Callable, Hashable, Sequence
from itertools import pairwise

import msgspec

from stream_tracker.astro.constants import DAY
from stream_tracker.messages.exchange import KnownObject

# An entry must fit in one message of the live service. A longer history is thinned evenly.
MOST_ELEMENT_SETS, MOST_ORBITS = 3000, 150

_PLACEHOLDER_NUMBER = re.compile(r"0|9{5,9}|99998|90000")
_PLACEHOLDER_NAME = re.compile(r"(?i)UNK(?:NOWN)?|UNID\w*|UCT|TB[AD]\b.*|N/A|OBJECT|ANALYST")
# No object that is followed by TLEs turns its plane so far so soon, but in a transfer.
_OTHER_PLANE_RAD, _SOON_S = math.radians(2), 2 * DAY


def merged(entries: Sequence[KnownObject], warn: Callable[[str], None]) -> tuple[list[KnownObject], list[int]]:
    """The objects, each with its newest entry and its history, and the place among them of every entry."""
    shared = _shared_numbers(entries)
    for common, count in list(shared.items())[:5]:
        warn(f"{count:,} objects of the catalogue share the number {common:05}; they are told apart by name")
    numbers = {each.designator: each.number for each in entries if each.number and each.number not in shared}
    groups: dict[Hashable, list[int]] = {}
    for place, entry in enumerate(entries):
        number = entry.number if entry.number not in shared else None
        if entry.number is None and entry.designator:
            number = numbers.get(entry.designator)
        groups.setdefault(_identity(entry, place) if number is None else number, []).append(place)
    objects, places, names = list[KnownObject](), [0] * len(entries), Counter[str]()
    for key, members in groups.items():
        known = _with_history([entries[place] for place in members])
        if isinstance(key, int):
            known = msgspec.structs.replace(known, number=key)
        elif name := known.name or known.designator or (known.number is not None and f"{known.number:05}"):
            # The catalogue knows an object that has no number by its name.
            names[name] += 1
            name = name if names[name] == 1 else f"{name} ({known.designator or names[name]})"
            known = msgspec.structs.replace(known, name=name, number=None)
        for place in members:
            places[place] = len(objects)
        objects.append(known)
    return objects, places


def _identity(entry: KnownObject, place: int) -> Hashable:
    """Of an entry whose number says nothing."""
    name = None if _PLACEHOLDER_NAME.fullmatch(entry.name or "UNKNOWN") else entry.name
    return (name, entry.designator) if name or entry.designator else (None, None, place)


def _shared_numbers(entries: Sequence[KnownObject]) -> dict[int, int]:
    """The numbers that stand for several objects, and for how many."""
    places_of: dict[int, list[int]] = {}
    for place, entry in enumerate(entries):
        if entry.number is not None:
            places_of.setdefault(entry.number, []).append(place)
    shared = {}
    for number, places in places_of.items():
        if len(places) > 1 and (count := len({_identity(entries[place], place) for place in places})) > 1:
            named = [entries[place] for place in places if entries[place].name or entries[place].designator]
            if _PLACEHOLDER_NUMBER.fullmatch(str(number)) or _are_rivals(named):
                shared[number] = count
    return shared


def _are_rivals(entries: list[KnownObject]) -> bool:
    """Whether entries of other names, and of about one time, are of other launches or in other planes."""
    return any(
        one.name != other.name
        and other.epoch - one.epoch < _SOON_S
        and (_launches_differ(one, other) or _planes_differ(one, other))
        for one, other in pairwise(sorted(entries, key=lambda each: each.epoch))
    )


def _launches_differ(one: KnownObject, other: KnownObject) -> bool:
    return bool(one.designator and other.designator and one.designator[:8] != other.designator[:8])


def _planes_differ(one: KnownObject, other: KnownObject) -> bool:
    first, second = one.mean_elements, other.mean_elements
    return bool(first and second and abs(first.inclination_rad - second.inclination_rad) > _OTHER_PLANE_RAD)


def _with_history(entries: list[KnownObject]) -> KnownObject:
    """Of entries with one epoch, the last given stays."""
    if len(entries) == 1:
        return entries[0]
    *older, newest = sorted({entry.epoch: entry for entry in entries}.values(), key=lambda each: each.epoch)
    element_sets = [entry.mean_elements for entry in older if entry.mean_elements]
    orbits = [entry.orbit for entry in older if entry.orbit]
    return msgspec.structs.replace(
        newest,
        name=newest.name or next(filter(None, (entry.name for entry in reversed(entries))), None),
        designator=newest.designator or next(filter(None, (entry.designator for entry in entries)), None),
        older_elements=tuple(element_sets[:: math.ceil(len(element_sets) / MOST_ELEMENT_SETS) or 1]),
        older_orbits=tuple(orbits[:: math.ceil(len(orbits) / MOST_ORBITS) or 1]),
    )
