"""JSON from outside, with a limit on nesting."""

import json
import re
from itertools import accumulate
from typing import Any

import msgspec

from stream_tracker.formats.limits import MAX_NESTING

_STRING = re.compile(r'"(?:[^"\\]++|\\.)*+"?')
_BRACKET = re.compile(r"[\[\]{}]")


def is_comment(line: str) -> bool:
    return line.lstrip().startswith(("#", "//"))


def parse_json(text: str) -> Any:
    """Raises `ValueError` with the cause. NaN, as Python writes it, is read: the value is refused, not the record."""
    if text.count("[") + text.count("{") > MAX_NESTING:
        steps = (1 if bracket[0] in "[{" else -1 for bracket in _BRACKET.finditer(_STRING.sub("", text)))
        if any(depth > MAX_NESTING for depth in accumulate(steps)):
            raise ValueError(f"the JSON is nested deeper than the limit of {MAX_NESTING}")
    try:
        return msgspec.json.decode(text)
    except msgspec.DecodeError as error:
        try:
            value = json.loads(text)
            msgspec.json.encode(value)  # refuses half of a surrogate pair, which no file could hold
        except ValueError:
            raise ValueError(str(error)) from None
        return value
