"""Reads and checks the parameters of a request.

A paged reply has `total`, `offset`, `limit`, and a list named as its route is. `limit` is 100 unless given, and goes up
to 1,000; to 5,000 for fragments, and to 50,000 for positions and the plan. `sort` names a field, with `-` before it to
descend.
"""

from collections.abc import Collection, Mapping, Sequence
from typing import Any

from stream_tracker.astro.time import parse_utc

DEFAULT_LIMIT = 100
MAX_LIMIT = 1000
MAX_OFFSET = 10**9


class BadQueryError(ValueError):
    """A parameter cannot be used; the message names it."""


class NotFoundError(LookupError):
    pass


class CannotError(ValueError):
    """The thing exists, but has no such answer; the message says why."""


class Query:
    def __init__(self, parameters: Mapping[str, str]) -> None:
        self._parameters = parameters

    def text(self, name: str) -> str | None:
        return self._parameters.get(name) or None

    def choice(self, name: str, choices: Collection[str]) -> str | None:
        value = self.text(name)
        if value is not None and value not in choices:
            raise BadQueryError(f"{name} is {value[:40]!r}, and must be one of {', '.join(choices)}")
        return value

    def integer(self, name: str, default: int, lowest: int, highest: int) -> int:
        value = self.text(name)
        if value is None:
            return default
        if not (value.isascii() and value.isdigit() and len(value) < 12 and lowest <= int(value) <= highest):
            raise BadQueryError(f"{name} is {value[:40]!r}, and must be a whole number from {lowest} to {highest}")
        return int(value)

    def time(self) -> float | None:
        try:
            return parse_utc(value) if (value := self.text("at")) else None
        except ValueError as error:
            raise BadQueryError(f"at: {error}") from None

    def order(self, keys: Sequence[str]) -> tuple[str, bool]:
        """The key to sort by, which is the first unless one is asked for, and whether to descend."""
        value = self.text("sort") or keys[0]
        if value.removeprefix("-") not in keys:
            raise BadQueryError(f"sort is {value[:40]!r}, and must be one of {', '.join(keys)}, with - to descend")
        return value.removeprefix("-"), value.startswith("-")

    def page(self, items: Any, max_limit: int = MAX_LIMIT) -> tuple[dict[str, Any], Any]:
        """The head of a paged reply, and the items on that page."""
        offset, limit = self.integer("offset", 0, 0, MAX_OFFSET), self.integer("limit", DEFAULT_LIMIT, 1, max_limit)
        return {"total": len(items), "offset": offset, "limit": limit}, items[offset : offset + limit]
