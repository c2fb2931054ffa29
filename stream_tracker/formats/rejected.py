"""A record that could not be used."""

from typing import Any

import msgspec

DIFFERING_REPEAT = "its id was seen before with other content; the first version stands"


class Rejected(msgspec.Struct, frozen=True):
    """A line of `rejected.jsonl`. `record` is the text as it stood, or a whole tracklet as in JSON Lines."""

    source: str
    line: int | None
    reason: str
    record: Any = None
    tracklet_id: str | None = None
