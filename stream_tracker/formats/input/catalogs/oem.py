"""CCSDS ephemerides (OEM, 502.0-B-3), as KVN or XML. A state every few hours stands for the whole."""

from collections.abc import Iterator
from dataclasses import dataclass, field

from stream_tracker.astro.constants import HOUR
from stream_tracker.astro.time import parse_utc
from stream_tracker.formats import ccsds
from stream_tracker.formats.input.catalogs import odm
from stream_tracker.formats.limits import MAX_COLUMNS
from stream_tracker.formats.text.sources import Source
from stream_tracker.formats.text.xml_text import elements, is_xml_with
from stream_tracker.messages.exchange import KnownObject

_BETWEEN_STATES_S = 6 * HOUR
_COVARIANCE_KEYWORDS = [keyword for _, _, keyword in ccsds.COVARIANCE_KEYWORDS]


@dataclass
class _Segment:
    """`states` are those that are kept, by their time as if in UTC, each with its line."""

    source: Source
    line: int = 1
    metadata: odm.Fields = field(default_factory=dict)
    states: dict[float, tuple[int, odm.Fields]] = field(default_factory=dict)

    def describe(self, keyword: str, value: str) -> None:
        if len(self.metadata) < MAX_COLUMNS and value:
            self.metadata[keyword] = value

    def add(self, line: int, fields: odm.Fields) -> None:
        """A state, or the covariance of one."""
        try:
            time = parse_utc(fields.get("EPOCH", ""))
            if "CX_X" in fields:
                if time in self.states:
                    self.states[time][1].update(fields)
            elif not fields.keys() >= set(ccsds.STATE_AXES):
                raise ValueError("a state must have a time, a position and a velocity")
            elif not self.states or abs(time - next(reversed(self.states))) >= _BETWEEN_STATES_S:
                self.states[time] = line, fields
        except ValueError as error:
            self.source.reject(line, str(error), fields)


def recognises(source: Source) -> bool:
    return is_xml_with(source, "oem") or ccsds.is_kvn_with(source, "OEM")


def read(source: Source) -> Iterator[KnownObject]:
    for segment in (_xml_segments if is_xml_with(source, "oem") else _kvn_segments)(source):
        if segment.metadata and not segment.states:
            source.reject(segment.line, "the segment has no state", segment.metadata)
        for line, fields in segment.states.values():
            try:
                yield odm.entry(segment.metadata | fields)
            except ValueError as error:
                source.reject(line, str(error), segment.metadata | fields)


def _kvn_segments(source: Source) -> Iterator[_Segment]:
    segment, section = _Segment(source), "HEADER"
    covariance: odm.Fields = {}
    numbers: list[str] = []
    for line, keyword, value in ccsds.kvn_fields(source):
        if keyword == "META_START":
            yield segment
            segment, section = _Segment(source, line), "META"
        elif keyword in ("META_STOP", "COVARIANCE_START", "COVARIANCE_STOP", "CCSDS_OEM_VERS"):
            section = {"META_STOP": "STATES", "COVARIANCE_START": "COVARIANCE"}.get(keyword, "HEADER")
        elif section == "META":
            segment.describe(keyword, value)
        elif section == "STATES":
            segment.add(line, dict(zip(("EPOCH", *ccsds.STATE_AXES), keyword.split(None, 8), strict=False)))
        elif section == "COVARIANCE" and keyword in ("EPOCH", "COV_REF_FRAME"):
            covariance, numbers = ({} if keyword == "EPOCH" else covariance) | {keyword: value}, []
        elif section == "COVARIANCE" and len(numbers := numbers + keyword.split(None, 8)) >= len(_COVARIANCE_KEYWORDS):
            segment.add(line, covariance | dict(zip(_COVARIANCE_KEYWORDS, numbers, strict=False)))
            numbers = []
    yield segment


def _xml_segments(source: Source) -> Iterator[_Segment]:
    segment = _Segment(source)
    fields: odm.Fields = {}
    for line, name, text in elements(source):
        if name == "METADATA":
            segment = _Segment(source, line, fields)
        elif name in ("STATEVECTOR", "COVARIANCEMATRIX"):
            segment.add(line, fields)
        elif name == "SEGMENT":
            yield segment
            segment = _Segment(source)
        elif name != "HEADER":
            if text and len(fields) < MAX_COLUMNS:
                fields[name] = text
            continue
        fields = {}
