"""What a Tracking Data Message means (CCSDS 503.0-B-2): angles, magnitude and range.

- The last participant of PATH is the site, and the one before is the label. If it is neither a known site nor an MPC
  code and another participant is a known site, that one is taken; a number must then match as written, and warns.
- ANGLE_TYPE is RADEC, or AZEL free of refraction. Where both give the same images, RADEC stands.
- Time systems and frames are those of `formats.frames`. A unit after a value, or in XML, is converted.
- MAG and RANGE join the angles of the same time; a range may be in a segment of its own. Kilometres are the distance,
  and seconds are the light time along the whole path. TIMETAG_REF = TRANSMIT needs a range.
- Corrections of angles, magnitude and range are added if CORRECTIONS_APPLIED = NO. So is CORRECTION_RECEIVE, to the
  times and in seconds; the standard leaves that open for optical data.
- CORRECTION_ABERRATION_YEARLY, if not zero, says whether the angles have their aberration back, whatever the site's
  `angles`. Its value is not used, nor is the diurnal one.
- INTEGRATION_REF and RECEIVE_DELAY_n move the time to the middle of the interval, and to the telescope.
- Doppler, frequencies, other types of angles, and ranges that are ambiguous or have no angles are rejected by name. A
  message with no usable angles is refused. Weather and radar cross-section are ignored.
"""

import math
import re
from collections import Counter
from typing import NamedTuple

import msgspec

from stream_tracker.astro.constants import LIGHT_SPEED
from stream_tracker.formats.ccsds import ccsds_number, is_kvn_with, stated_unit, time_in_system
from stream_tracker.formats.errors import quoted
from stream_tracker.formats.frames import frame_named, on_icrf_axes
from stream_tracker.formats.input.collector import Collector
from stream_tracker.formats.input.grouping.forming import Row
from stream_tracker.formats.input.readers.tdm_segments import Datum, Segment, kvn_segments, xml_segments
from stream_tracker.formats.input.site_names import CCD_SIGMA_ARCSEC, mpc_observatory
from stream_tracker.formats.input.sky_conversions import as_site_reports, from_horizon
from stream_tracker.formats.store.spilling import SMALL_RECORD_BYTES, Sorter
from stream_tracker.formats.text.sources import Source
from stream_tracker.formats.text.units import DURATIONS, LENGTHS
from stream_tracker.formats.text.xml_text import is_xml_with
from stream_tracker.messages.raw import RawImage
from stream_tracker.observations.site import Site
from stream_tracker.observations.tracklet import Image

_USED = ("ANGLE_1", "ANGLE_2", "MAG", "RANGE")
_ANCILLARY = ("PRESSURE", "RHUMIDITY", "TEMPERATURE", "RCS")
_NUMBER = r"([-+]?\d{1,9}(?:\.\d{0,30})?)"
_PLACE_IN_NAME = re.compile(rf"(.{{1,200}}?) ?\(Lat: ?{_NUMBER}, ?Lon: ?{_NUMBER}, ?Alt: ?{_NUMBER} ?(k?m)\)")
_FARTHEST_KM = 2e6
_USABLE = "only RADEC or AZEL angles, with their MAG and RANGE, can be tracked"


class _Track(NamedTuple):
    tracklet_id: str | None
    site: str
    label: str | None


_Images = tuple[_Track, bool, list[Row]]  # of one segment, and whether they came as azimuth and elevation


def recognises(source: Source) -> bool:
    return is_xml_with(source, "tdm") or is_kvn_with(source, "TDM")


def read(collector: Collector) -> None:
    source = collector.source
    message = _Message(collector)
    for segment in (xml_segments if is_xml_with(source, "tdm") else kvn_segments)(source):
        if segment.data:
            try:
                message.add(segment)
            except ValueError as error:
                record = [f"{key} = {value}" for key, value in segment.metadata.items()] + list(map(str, segment.data))
                source.reject(segment.line, str(error), "\n".join(record), segment.metadata.get("TRACK_ID"))
    if not message.has_angles and message.other_data:
        kinds = ", ".join(list(message.other_data)[:10])
        raise source.error(f"this TDM holds {kinds}; {_USABLE}", min(message.other_data.values()))
    message.finish()


class _Message:
    """Holds images until the end, because their ranges may come in a segment of their own."""

    def __init__(self, collector: Collector) -> None:
        self._collector, self._source = collector, collector.source
        self._segments = Sorter[_Images](_Images, None, collector.scratch)
        self._on_sky: set[tuple[_Track, float]] = set()
        self._ranges: dict[tuple[_Track, float], tuple[float, Datum]] = {}
        self.has_angles = False
        self.other_data: dict[str, int] = {}

    def add(self, segment: Segment) -> None:
        counts = Counter(datum.keyword for datum in segment.data)
        angle_type = segment.metadata.get("ANGLE_TYPE", "untyped").upper()
        has_angles = "ANGLE_1" in counts or "ANGLE_2" in counts
        kinds = [f"{angle_type[:20]} angles" if keyword.startswith("ANGLE_") else keyword[:40] for keyword in counts]
        for kind in kinds:
            self.other_data.setdefault(kind, segment.line)
        if has_angles and angle_type not in ("RADEC", "AZEL"):
            raise ValueError(f"the segment has ANGLE_TYPE {quoted(angle_type)}; {_USABLE}")
        self.has_angles |= has_angles
        meaning = _Meaning(segment, self._collector, "DOPPLER_INTEGRATED" in counts or "RECEIVE_FREQ" in counts)
        track = meaning.track
        # A keyword that comes twice at one time starts a repeat of that image.
        frames: dict[tuple[float, int], dict[str, Datum]] = {}
        seen: Counter[tuple[float, str]] = Counter()
        unusable: dict[str, list[Datum]] = {}
        for datum in segment.data:
            try:
                if datum.keyword in _USED:
                    time = meaning.time(datum.epoch)
                    frames.setdefault((time, seen[time, datum.keyword]), {})[datum.keyword] = datum
                    seen[time, datum.keyword] += 1
                elif datum.keyword not in _ANCILLARY:
                    unusable.setdefault(datum.keyword, []).append(datum)
            except ValueError as error:
                self._reject(track, str(error), [datum])
        for keyword, data in unusable.items():
            self._reject(track, f"{keyword[:40]} is left out; {_USABLE}", data)
        rows = [row for (time, _), frame in frames.items() if (row := self._row(meaning, time, frame))]
        if rows and angle_type == "RADEC":
            self._on_sky.add((track, rows[0].image.time))
        self._segments.add((track, angle_type == "AZEL", rows), 2 * SMALL_RECORD_BYTES * (1 + len(rows)))

    def finish(self) -> None:
        used = set()
        for block, (track, is_horizontal, rows) in enumerate(self._segments):
            if is_horizontal and rows and (track, rows[0].image.time) in self._on_sky:
                images = [RawImage.from_image(row.image) for row in rows]
                self._source.reject(rows[0].line, "the same images are given as RADEC too", images, track.tracklet_id)
                continue
            for row in rows:
                image = row.image
                for key in (
                    ((track, image.time), (track._replace(tracklet_id=None), image.time)) if self._ranges else ()
                ):
                    if image.range_km is None and key in self._ranges:
                        image = msgspec.structs.replace(image, range_km=self._ranges[key][0])
                        used.add(key)
                try:
                    if track.tracklet_id:
                        self._collector.add_image(row.line, track.tracklet_id, track.site, track.label, image)
                    else:
                        # Some writers give every image a segment of its own.
                        own_block = block if len(rows) > 1 else None
                        self._collector.add_loose_image(Row(row.line, image), track.site, track.label, own_block)
                except ValueError as error:
                    self._source.reject_error(row.line, error, RawImage.from_image(image), track.tracklet_id)
        for key, (_, datum) in self._ranges.items():
            if key not in used:
                self._reject(key[0], "a RANGE needs angles at the same time", [datum])

    def _row(self, meaning: "_Meaning", time: float, frame: dict[str, Datum]) -> Row | None:
        range_km = None
        if measured := frame.pop("RANGE", None):
            try:
                range_km = meaning.range_km(measured)
                if not frame:
                    self._ranges[meaning.track, time] = range_km, measured
            except ValueError as error:
                self._reject(meaning.track, str(error), [measured])
        if not frame:
            return None
        try:
            return Row(min(datum.line for datum in frame.values()), meaning.image(time, frame, range_km))
        except ValueError as error:
            self._reject(meaning.track, str(error), list(frame.values()))
            return None

    def _reject(self, track: _Track, reason: str, data: list[Datum]) -> None:
        self._source.reject(data[0].line, reason, "\n".join(map(str, data)), track.tracklet_id)


class _Meaning:
    """What the metadata say of a segment's values. Raises `ValueError` if the segment cannot be used."""

    def __init__(self, segment: Segment, collector: Collector, has_doppler: bool) -> None:
        self._metadata, self._collector = segment.metadata, collector
        self._path = re.findall(r"\d", self._word("PATH"))
        self.track, receiver = self._participants(collector)
        self._site = collector.sites.get(self.track.site)
        self._time_system, self._is_horizontal = self._word("TIME_SYSTEM"), self._word("ANGLE_TYPE") == "AZEL"
        self._frame = "" if self._is_horizontal else frame_named(self._word("REFERENCE_FRAME") or "ICRF")
        time_in_system("2020-01-01T00:00", self._time_system)
        corrections = {key[11:]: self._number(key) for key in segment.metadata if key.startswith("CORRECTION_")}
        applied = self._word("CORRECTIONS_APPLIED")
        if any(corrections.values()) and applied not in ("YES", "NO"):
            raise ValueError("the segment has corrections, so it needs CORRECTIONS_APPLIED = YES or NO")
        self._to_add = {} if applied == "YES" else corrections
        # One number cannot correct two angles, but it tells whether they have their aberration back.
        self._angles = corrections.get("ABERRATION_YEARLY") and ("inertial" if applied == "YES" else "astrometric")
        self._shift_s = -self._number(f"RECEIVE_DELAY_{receiver}")
        if not has_doppler:
            # Optical networks give their clock's correction as CORRECTION_RECEIVE, in seconds.
            to_middle = {"START": 0.5, "END": -0.5}.get(self._word("INTEGRATION_REF"), 0.0)
            self._shift_s += self._to_add.get("RECEIVE", 0.0) + to_middle * self._number("INTEGRATION_INTERVAL")
        if abs(self._shift_s) > 3600:
            raise ValueError(f"the segment's corrections move its times by {self._shift_s:g} s, which is too far")
        self._last_time = ("", 0.0)

    def time(self, epoch: str) -> float:
        if epoch != self._last_time[0] or not epoch:
            self._last_time = epoch, time_in_system(epoch, self._time_system) + self._shift_s
        return self._last_time[1]

    def image(self, time: float, frame: dict[str, Datum], range_km: float | None) -> Image:
        if "ANGLE_1" not in frame or "ANGLE_2" not in frame:
            raise ValueError("an image needs both ANGLE_1 and ANGLE_2 at one time")
        ra, dec = math.radians(self._value(frame["ANGLE_1"])), math.radians(self._value(frame["ANGLE_2"]))
        if self._to_add.get("ANGLE_1") and -math.pi <= ra <= 1.01 * math.tau:
            ra %= math.tau
        if self._word("TIMETAG_REF") == "TRANSMIT":
            if range_km is None:
                raise ValueError("with TIMETAG_REF = TRANSMIT an image needs a RANGE, to find when it was received")
            time += max(len(self._path) - 1, 1) * range_km / LIGHT_SPEED
        if self._is_horizontal:
            ra, dec = from_horizon(self._collector.known_site(self.track.site), time, ra, dec)
        else:
            ra, dec = on_icrf_axes(self._frame, time, ra, dec)
        image = Image(time, ra, dec, None, self._magnitude(frame["MAG"]) if "MAG" in frame else None, range_km)
        image = self._collector.checked(image, "")
        if self._angles and self._site and not self._is_horizontal:
            ra, dec = as_site_reports(self._site, self._angles, time, ra, dec)
            return msgspec.structs.replace(image, ra_rad=ra, dec_rad=dec)
        return image

    def range_km(self, datum: Datum) -> float:
        """Kilometres are taken as the distance itself, and seconds as the light time along the whole path."""
        written = (stated_unit(datum.value) or self._word("RANGE_UNITS") or "km").lower()
        units = "km" if written in LENGTHS else "s" if written in DURATIONS else None
        if units is None or len(set(self._path)) > 2:
            raise ValueError("a RANGE must be in km or s, between the site and the object alone")
        scale = LENGTHS[written] if units == "km" else DURATIONS[written] * LIGHT_SPEED / max(len(self._path) - 1, 1)
        if 0 < self._number("RANGE_MODULUS") * scale < _FARTHEST_KM:
            raise ValueError("a RANGE with a RANGE_MODULUS is ambiguous, and is left out")
        if not 0 < (distance := self._value(datum) * scale) < _FARTHEST_KM:
            raise ValueError(f"the range is {distance:g} km, and must be positive and below {_FARTHEST_KM:.0f}")
        return distance

    def _participants(self, collector: Collector) -> tuple[_Track, str]:
        """The site is the last of the path. Where only another participant is a known site, the path is misstated."""
        names = {key[12:]: name for key, name in self._metadata.items() if key.startswith("PARTICIPANT_")}
        if not names:
            raise ValueError("the segment names no PARTICIPANT_1")
        for index, name in names.items():
            if place := _PLACE_IN_NAME.fullmatch(name):
                height_m = float(place[4]) * (1000 if place[5] == "km" else 1)
                site = Site(place[1], float(place[2]), float(place[3]), height_m, CCD_SIGMA_ARCSEC)
                names[index] = collector.add_site(site)
        order = [index for index in dict.fromkeys([*self._path[::-1], *sorted(names)]) if index in names]
        receiver = self._receiver(order, names)
        label = next((names[index] for index in order if index != receiver), None)
        return _Track(self._metadata.get("TRACK_ID"), collector.site_name(names[receiver]), label), receiver

    def _receiver(self, order: list[str], names: dict[str, str]) -> str:
        """A satellite's number may be a site's too, so a number overrules the path only as written, and aloud."""
        collector, (last, *others) = self._collector, order
        if collector.given_site(names[last]):
            return last
        code = names[last] if mpc_observatory(names[last].upper()) else None
        for index in others if code is None or code.isdigit() else ():
            if not names[index].isdigit() and collector.given_site(names[index]):
                return index
            if code is None and names[index] in collector.sites:
                collector.source.warn(f"participant {quoted(names[index])} is taken for the site, against the PATH")
                return index
        return last

    def _magnitude(self, datum: Datum) -> float | None:
        magnitude = self._collector.optional(datum.value.partition("[")[0], "MAG")
        return None if magnitude is None else magnitude + self._to_add.get("MAG", 0.0)

    def _word(self, keyword: str) -> str:
        return self._metadata.get(keyword, "").upper()

    def _number(self, keyword: str) -> float:
        return ccsds_number(self._metadata.get(keyword, "0"), keyword, _unit_of(keyword))

    def _value(self, datum: Datum) -> float:
        return ccsds_number(datum.value, datum.keyword, _unit_of(datum.keyword)) + self._to_add.get(datum.keyword, 0.0)


def _unit_of(keyword: str) -> str | None:
    if "ANGLE" in keyword:
        return "deg"
    return "s" if keyword.startswith(("INTEGRATION_INTERVAL", "RECEIVE_DELAY")) else None
