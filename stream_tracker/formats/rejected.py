"""A record that could not be used."""

from typing import Any

import msgspec

from stream_tracker.formats.errors import InputError

DIFFERING_REPEAT = "its id was seen before with other content; the first version stands"


class Rejected(msgspec.Struct, frozen=True):
    """A line of `rejected.jsonl`. `record` is the text as it stood, or a whole tracklet as in JSON Lines."""

    source: str
    line: int | None
    reason: str
    record: Any = None
    tracklet_id: str | None = None

    def as_error(self, lead: str = "") -> InputError:
        return InputError(lead + self.reason, self.source, self.line)
