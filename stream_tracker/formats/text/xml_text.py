"""XML as a stream of elements. Entities are never expanded, and nothing is fetched.

A file with a DOCTYPE is refused, as is one with an element of over 4,194,304 characters or a nesting of over 32.
"""

import re
from collections.abc import Iterator
from xml.parsers import expat

from stream_tracker.formats.limits import MAX_LINE_LENGTH, MAX_NESTING
from stream_tracker.formats.text.sources import Source

_CHUNK_LENGTH = 2**18


def is_xml_with(source: Source, names: str) -> bool:
    """Whether the text is XML and starts an element of one of these names, parted by |."""
    start = rf"<(?:!DOCTYPE\s+|\w+:)?(?:{names})[\s>\[/]"
    return source.head.lstrip()[:1] == "<" and re.search(start, source.head, re.IGNORECASE) is not None


def elements(source: Source) -> Iterator[tuple[int, str, str]]:
    """As each element ends: the line where it started, its name in capitals, and its text.

    The attribute `units` follows the text in brackets, as in KVN.
    """
    parser = expat.ParserCreate()
    parser.buffer_text = True
    ended: list[tuple[int, str, str]] = []
    starts: list[int] = []
    text: list[str] = []
    unit: list[str] = []

    def start(name: str, attributes: dict[str, str]) -> None:
        unit[:] = [f" [{attributes['units']}]"] if attributes.get("units") else []
        starts.append(parser.CurrentLineNumber + skipped_lines)
        text.clear()
        if len(starts) > MAX_NESTING:
            raise source.error(f"the XML is nested deeper than the limit of {MAX_NESTING}", starts[-1])

    def end(name: str) -> None:
        ended.append((starts.pop(), name.rpartition(":")[2].upper(), "".join(["".join(text).strip(), *unit])))
        unit.clear()
        text.clear()

    def refuse_doctype(*_: object) -> None:
        raise source.error("it has a DOCTYPE, and XML entities are not expanded; remove it", parser.CurrentLineNumber)

    parser.StartElementHandler, parser.EndElementHandler = start, end
    parser.CharacterDataHandler, parser.StartDoctypeDeclHandler = text.append, refuse_doctype
    with source.open() as file:
        first = file.read(_CHUNK_LENGTH)
        chunk = first.lstrip()
        skipped_lines, since_last_end = first.count("\n", 0, len(first) - len(chunk)), 0
        while True:
            try:
                parser.Parse(chunk.rstrip("\x1a"), not chunk)
            except expat.ExpatError as error:
                cause = f"it is not well-formed XML: {expat.ErrorString(error.code)}"
                raise source.error(cause, error.lineno + skipped_lines) from None
            since_last_end = 0 if ended else since_last_end + len(chunk)
            if since_last_end > MAX_LINE_LENGTH:
                cause = f"an element is longer than the limit of {MAX_LINE_LENGTH:,} characters"
                raise source.error(cause, parser.CurrentLineNumber)
            yield from ended
            ended.clear()
            if not chunk:
                return
            chunk = file.read(_CHUNK_LENGTH)
