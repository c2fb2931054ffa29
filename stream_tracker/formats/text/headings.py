"""What a column's heading says: what the column holds, and its unit, time scale or frame."""

import re
from collections.abc import Collection, Mapping
from functools import lru_cache
from typing import NamedTuple

_LONGEST_HEADING = 80
_ZONE = re.compile(r"(?i)(?:UTC?|GMT) ?([+\u2212-]\d\d?(?::?\d\d)?)")
_MARKS = {"°": "deg", '(")': "arcsec", '["]': "arcsec", "\u2033": "arcsec"}


def plain_name(heading: str) -> str:
    """`RA (deg)`, `ra_deg` and `RA°` are all `radeg`."""
    for mark, word in _MARKS.items():
        heading = heading.replace(mark, word)
    # The decimals of a pattern such as hh:mm:ss.ss say nothing.
    return re.sub(r"(?<=ss)\.s+\b|(?<=dd)\.d+\b|[\W_]", "", heading.lower())


class Role(NamedTuple):
    """What a column may hold. `names` are its other names, best first; any may be followed by `units` or `words`."""

    names: str = ""
    units: Mapping[str, float] = {}
    words: Collection[str] = ()
    needs_unit: bool = False


class Column(NamedTuple):
    """`name` is the role's name that the heading starts with, and `words` are those that follow it."""

    role: str
    rank: int
    name: str
    words: tuple[str, ...]
    heading: str = ""
    place: int = 0
    zone: str | None = None

    def word_among(self, words: Collection[str]) -> str | None:
        return next((word for word in self.words if word in words), None)


class Vocabulary:
    """The roles that the columns of one kind of table may have."""

    def __init__(self, roles: Mapping[str, Role], chosen: Mapping[str, str] | None = None) -> None:
        """`chosen` gives the heading that a user has named for a role."""
        self.roles = roles
        self._chosen = {plain_name(heading): role for role, heading in (chosen or {}).items()}
        self._names = {
            plain_name(name): (role, rank)
            for role, its in roles.items()
            for rank, name in enumerate([role, *its.names.split()])
        }
        self._endings = {word for role in roles.values() for word in (*role.units, *role.words)}
        self.column = lru_cache(maxsize=4096)(self._column)

    def choosing(self, chosen: Mapping[str, str]) -> "Vocabulary":
        """With the roles that a user gave, such as `time` or `ra_deg`, to headings of their own."""
        return Vocabulary(self.roles, chosen) if chosen else self

    def columns(self, headings: list[str]) -> list[Column]:
        """Those that are known, the better names first. One that a user chose leaves its role no rival."""
        found = [each._replace(place=at) for at, each in enumerate(map(self.column, headings)) if each]
        chosen = {each.role for each in found if each.rank < 0}
        found = [each for each in found if each.rank < 0 or each.role not in chosen]
        return sorted(found, key=lambda each: each.rank)

    def _column(self, heading: str) -> Column | None:
        if len(heading) > _LONGEST_HEADING:
            return None
        zone, own = _ZONE.search(heading), plain_name(heading)
        column = self._parsed(plain_name(_ZONE.sub(" ", heading)) or "time" if zone else own, ())
        if own in self._chosen and (wanted := self._parsed(plain_name(self._chosen[own]), ())):
            kept = column.words if column and not wanted.words else ()
            column = wanted._replace(rank=-1, words=wanted.words + kept)
        if column is None or (self.roles[column.role].needs_unit and not self.unit_sizes(column)):
            return None
        return column._replace(heading=heading.strip(), zone=zone[1] if zone else None)

    def _parsed(self, plain: str, words: tuple[str, ...]) -> Column | None:
        if plain in self._names:
            role, rank = self._names[plain]
            if all(word in self.roles[role].units or word in self.roles[role].words for word in words):
                return Column(role, rank, plain, words)
        for cut in range(1, len(plain)) if len(words) < 4 else ():
            if plain[cut:] in self._endings and (column := self._parsed(plain[:cut], (plain[cut:], *words))):
                return column
        return None

    def unit_sizes(self, column: Column) -> set[float]:
        units = self.roles[column.role].units
        return {units[word] for word in column.words if word in units}

    def unit_size(self, column: Column) -> float | None:
        """Of the unit that the heading states. Raises `ValueError` if it states two."""
        if len(sizes := self.unit_sizes(column)) > 1:
            raise ValueError(f"the column {column.heading!r} states two units")
        return sizes.pop() if sizes else None


def best_columns(columns: list[Column]) -> dict[str, Column]:
    """The first of each role."""
    return {column.role: column for column in reversed(columns)}
