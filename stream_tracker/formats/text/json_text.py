"""JSON from outside, with a limit on nesting."""

import json
import re
from collections.abc import Iterator
from itertools import accumulate
from typing import Any

import msgspec

from stream_tracker.formats.limits import MAX_JSON_DOCUMENT_LENGTH, MAX_NESTING
from stream_tracker.formats.text.sources import Source

_STRING = re.compile(r'"(?:[^"\\]++|\\.)*+"?')
_TOO_DEEP = f"the JSON is nested deeper than the limit of {MAX_NESTING}"
_BRACKET = re.compile(r"[\[\]{}]")
_BETWEEN = re.compile(r"[\s,]*")
# A list, or an object that is spread over lines.
_DOCUMENT = re.compile(r'\s*(?:\[|\{[ \t]*\n|\{\s*"(?:data|items|results|observations)"\s*:\s*\[)')
_WRAPPERS = ("data", "items", "results", "observations")


def starts_as_json(source: Source) -> bool:
    return re.match(r"\s*(?:\[\s*[{\]]|(?:(?:#|//).*+\s*+)*+\{)", source.head) is not None


def json_records(source: Source) -> Iterator[tuple[int, Any, Any]]:
    """The line, the value and the written form of each record, whether they stand a line each or in lists.

    The value of a line that is not JSON is the `ValueError`. A document that is not JSON raises `InputError`.
    """
    for line, value, written in _document(source) if _DOCUMENT.match(source.head) else _lines(source):
        if isinstance(value, dict):  # as a web service wraps a page of records
            value = next((value[key] for key in _WRAPPERS if isinstance(value.get(key), list)), value)
        if isinstance(value, list) and all(isinstance(each, dict) for each in value):
            yield from ((line, each, each) for each in value)
        else:
            yield line, value, written


def _lines(source: Source) -> Iterator[tuple[int, Any, Any]]:
    for number, line in source.lines():
        try:
            yield number, parse_json(line), line
        except ValueError as error:
            if not is_comment(line):
                yield number, error, line


def _document(source: Source) -> Iterator[tuple[int, Any, Any]]:
    """Each record is decoded by itself, to know its line, and since a million of them would fill the memory."""
    with source.open() as file:
        text = file.read(MAX_JSON_DOCUMENT_LENGTH + 1).strip("\ufeff\x1a")
    if len(text) > MAX_JSON_DOCUMENT_LENGTH:
        raise source.error(f"it is longer than the limit of {MAX_JSON_DOCUMENT_LENGTH:,} characters; split it")
    end_of, place, counted, line, in_list = json.JSONDecoder().raw_decode, 0, 0, 1, False
    while (place := _BETWEEN.match(text, place).end()) < len(text):  # type: ignore[union-attr]
        line, counted = line + text.count("\n", counted, place), place
        if text[place] == "[]"[in_list]:
            place, in_list = place + 1, not in_list
            continue
        try:
            _, end = end_of(text, place)
            value, place = parse_json(text[place:end]), end
        except RecursionError:
            raise source.error(_TOO_DEEP, line) from None
        except ValueError as error:
            raise source.error(f"it is not valid JSON: {error}", getattr(error, "lineno", line)) from None
        yield line, value, value
    if in_list:
        raise source.error("the JSON list is cut short", line)


def is_comment(line: str) -> bool:
    return line.lstrip().startswith(("#", "//"))


def parse_json(text: str) -> Any:
    """Raises `ValueError` with the cause. NaN, as Python writes it, is read: the value is refused, not the record."""
    if text.count("[") + text.count("{") > MAX_NESTING:
        steps = (1 if bracket[0] in "[{" else -1 for bracket in _BRACKET.finditer(_STRING.sub("", text)))
        if any(depth > MAX_NESTING for depth in accumulate(steps)):
            raise ValueError(_TOO_DEEP)
    try:
        return msgspec.json.decode(text)
    except msgspec.DecodeError as error:
        try:
            value = json.loads(text)
            msgspec.json.encode(value)  # refuses half of a surrogate pair, which no file could hold
        except ValueError:
            raise ValueError(str(error)) from None
        return value
