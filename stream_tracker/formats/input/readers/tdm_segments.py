"""The syntax of a Tracking Data Message, KVN or XML: segments of metadata and of values with time tags."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

from stream_tracker.formats.ccsds import kvn_fields
from stream_tracker.formats.limits import MAX_COLUMNS
from stream_tracker.formats.text.sources import Source
from stream_tracker.formats.text.xml_text import elements

_HEADER = ("CCSDS_TDM_VERS", "CREATION_DATE", "ORIGINATOR", "MESSAGE_ID")


class Datum(NamedTuple):
    line: int
    keyword: str
    epoch: str
    value: str

    def __str__(self) -> str:
        return f"{self.keyword} = {self.epoch} {self.value}"


@dataclass
class Segment:
    line: int
    metadata: dict[str, str] = field(default_factory=dict)
    data: list[Datum] = field(default_factory=list)

    def describe(self, keyword: str, value: str) -> None:
        if len(self.metadata) < MAX_COLUMNS and value:
            self.metadata[keyword] = value


def kvn_segments(source: Source) -> Iterator[Segment]:
    segment, in_metadata = Segment(1), False
    for number, keyword, value in kvn_fields(source):
        if keyword == "META_START":
            yield segment
            segment, in_metadata = Segment(number), True
        elif keyword in ("META_STOP", "DATA_START"):
            in_metadata = False
        elif keyword == "DATA_STOP" or keyword in _HEADER:
            continue
        elif in_metadata:
            segment.describe(keyword, value)
        elif value:
            epoch, *rest = value.split(None, 1)
            segment.data.append(Datum(number, keyword, epoch, "".join(rest)))
        elif segment.metadata:
            source.reject(number, "the line is not KEYWORD = TIME VALUE", keyword, segment.metadata.get("TRACK_ID"))
    yield segment


def xml_segments(source: Source) -> Iterator[Segment]:
    segment, in_data, epoch = Segment(1), False, ""
    for number, name, text in elements(source):
        if name in ("SEGMENT", "HEADER"):
            if name == "SEGMENT":
                yield segment
            segment, in_data = Segment(number), False
        elif name == "METADATA":
            segment.line, in_data = number, True
        elif name in ("OBSERVATION", "EPOCH"):
            epoch = text
        elif name in ("COMMENT", "DATA"):
            continue
        elif in_data:
            segment.data.append(Datum(number, name, epoch, text))
        else:
            segment.describe(name, text)
