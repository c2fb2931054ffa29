"""CCSDS orbit messages (502.0-B-3): OMM and OPM as KVN or XML, and OMM as the CSV of the public catalogues.

An OMM must hold SGP4 elements. An epoch that a spreadsheet has rewritten is read if it keeps its seconds and shows
which number is the day. An OPM may have the frames and time systems of a TDM, and its covariance may be in RTN; with
none, the sigma is 5 km. Its manoeuvres are ignored.
"""

import re
from collections.abc import Iterator

import numpy as np

from stream_tracker.astro.constants import EARTH_ROTATION
from stream_tracker.astro.elements import AREA_TO_MASS, BALLISTIC
from stream_tracker.astro.local_frame import local_axes
from stream_tracker.astro.orbit import Orbit
from stream_tracker.astro.sgp4_elements import Sgp4Elements
from stream_tracker.compiled import Array
from stream_tracker.formats import ccsds, frames
from stream_tracker.formats.errors import quoted
from stream_tracker.formats.input.catalogs.checks import checked_orbit, known_object, mean_elements, orbit_from_state
from stream_tracker.formats.limits import MAX_COLUMNS
from stream_tracker.formats.text.headings import Role, Vocabulary
from stream_tracker.formats.text.sources import Source
from stream_tracker.formats.text.table import Table
from stream_tracker.formats.text.times import evident_date_order, parse_time
from stream_tracker.formats.text.values import is_absent
from stream_tracker.formats.text.xml_text import elements, is_xml_with
from stream_tracker.formats.tle_numbers import from_alpha5
from stream_tracker.messages.exchange import KnownObject

Fields = dict[str, str]

_COLUMNS = Vocabulary(dict.fromkeys(("EPOCH", "MEAN_MOTION", "RA_OF_ASC_NODE"), Role()))
_ANGLES = ("INCLINATION", "RA_OF_ASC_NODE", "ARG_OF_PERICENTER", "MEAN_ANOMALY")
_UNITS = {
    **dict.fromkeys(_ANGLES, "deg"),
    **{axis: "km/s" if axis.endswith("DOT") else "km" for axis in ccsds.STATE_AXES},
    **{name: "km**2" + "/s" * name.count("DOT") for _, _, name in ccsds.COVARIANCE_KEYWORDS},
    **{"MEAN_MOTION": "rev/day", "MASS": "kg", "SOLAR_RAD_AREA": "m**2", "DRAG_AREA": "m**2"},
}
_ALONG_THE_ORBIT = ("RTN", "RSW", "RIC", "QSW", "RSW_INERTIAL")


def recognises(source: Source) -> bool:
    if is_xml_with(source, "omm|opm") or ccsds.is_kvn_with(source, "OMM|OPM"):
        return True
    table = Table.find(source, _COLUMNS)
    return table is not None and len(table.best) == len(_COLUMNS.roles)


def read(source: Source) -> Iterator[KnownObject]:
    for line, fields in _messages(source):
        try:
            yield entry(fields)
        except ValueError as error:
            source.reject(line, str(error), fields)


def _messages(source: Source) -> Iterator[tuple[int, Fields]]:
    if is_xml_with(source, "omm|opm"):
        stream = elements(source)
    elif ccsds.is_kvn_with(source, "OMM|OPM"):
        stream = ccsds.kvn_fields(source)
    else:
        table = Table.find(source, _COLUMNS)
        assert table is not None
        names = ["_".join(heading.upper().split()) for heading in table.headings]
        for number, _, cells in table.rows():
            yield number, {name: cell.strip() for name, cell in zip(names, cells, strict=False) if not is_absent(cell)}
        return
    start = 1
    fields: Fields = {}
    for number, key, value in stream:
        if key in ("SEGMENT", "HEADER") or re.fullmatch(r"CCSDS_\w{3}_VERS", key):
            if fields and key != "HEADER":
                yield start, fields
            start, fields = number, {}
        elif value and len(fields) < MAX_COLUMNS:
            fields.setdefault(key, value)
    if fields:
        yield start, fields


def entry(fields: Fields) -> KnownObject:
    """From the keywords of one OMM or OPM. Raises `ValueError` with the cause."""
    if _word(fields, "CENTER_NAME", "EARTH") != "EARTH":
        raise ValueError(f"CENTER_NAME is {quoted(fields['CENTER_NAME'])}, and must be EARTH")
    epoch = _epoch(fields)
    orbit = _orbit(fields, epoch) if "X" in fields else _mean_elements(fields, epoch)
    written = fields.get("NORAD_CAT_ID") or fields.get("OBJECT_ID", "")
    # KVN allows a sign, and pandas writes a column of whole numbers that has gaps with decimals.
    whole = re.fullmatch(r"\+?0*(\d{1,9})(?:\.0*)?", written := written.strip(), re.ASCII)
    number = int(whole[1]) if whole else None
    if number is None and "NORAD_CAT_ID" in fields and not is_absent(written) and written.upper() != "UNKNOWN":
        number = from_alpha5(written)
    return known_object(fields.get("OBJECT_NAME") or fields.get("OBJECT_ID"), number, orbit, fields.get("OBJECT_ID"))


def _epoch(fields: Fields) -> float:
    """A spreadsheet may have rewritten it. Without its seconds, it would put the object hundreds of km off."""
    if "EPOCH" not in fields:
        raise ValueError("it has no EPOCH")
    text, system = fields["EPOCH"], _word(fields, "TIME_SYSTEM", "UTC")
    if system == "UTC" and text.count(":") >= 2:
        return parse_time(text, _date_order)
    return ccsds.time_in_system(text, system)


def _date_order(text: str) -> str:
    if (order := evident_date_order([text])) is None:
        raise ValueError(f"{quoted(text)} may have the day or the month first; write the year, month and day")
    return order


def _mean_elements(fields: Fields, epoch: float) -> Sgp4Elements:
    theory = _word(fields, "MEAN_ELEMENT_THEORY", "SGP4")
    if (
        theory not in ("SGP4", "SGP/SGP4", "SDP4", "TLE")
        or frames.frame_named(_word(fields, "REF_FRAME", "TEME")) != "TEME"
    ):
        raise ValueError(f"its elements are for {quoted(theory)}; only those for SGP4, in TEME, can be used")
    values = (_number(fields, name) for name in ("MEAN_MOTION", "ECCENTRICITY", *_ANGLES))
    return mean_elements(epoch, *values, bstar=_number(fields, "BSTAR") if "BSTAR" in fields else 0.0)


def _orbit(fields: Fields, epoch: float) -> Orbit:
    frame, frame_epoch = _word(fields, "REF_FRAME", ""), epoch
    if "REF_FRAME_EPOCH" in fields and not frames.is_earth_fixed(frame):
        frame_epoch = ccsds.time_in_system(fields["REF_FRAME_EPOCH"], _word(fields, "TIME_SYSTEM", "UTC"))
    with np.errstate(all="ignore"):
        state = _to_gcrf(frame, frame_epoch) @ [_number(fields, axis) for axis in ccsds.STATE_AXES]
        covariance = None
        if "CX_X" in fields:
            covariance = np.zeros((6, 6))
            for row, column, keyword in ccsds.COVARIANCE_KEYWORDS:
                covariance[row, column] = covariance[column, row] = _number(fields, keyword)
            its_frame = _word(fields, "COV_REF_FRAME", frame)
            change = _twice(local_axes(state).T) if its_frame in _ALONG_THE_ORBIT else _to_gcrf(its_frame, frame_epoch)
            covariance = change @ covariance @ change.T
    orbit = orbit_from_state(epoch, state, covariance)
    for place, force in ((AREA_TO_MASS, "SOLAR_RAD"), (BALLISTIC, "DRAG")):
        if fields.keys() >= {"MASS", f"{force}_AREA", f"{force}_COEFF"} and _number(fields, "MASS") > 0:
            area = _number(fields, f"{force}_AREA") * _number(fields, f"{force}_COEFF")
            orbit.mean[place] = area / _number(fields, "MASS")
    return checked_orbit(orbit)


def _to_gcrf(frame: str, time: float) -> Array:
    """The 6 by 6 matrix for position and velocity."""
    rotation = frames.rotation_to_gcrf(frame, time)
    if rotation is None:
        return np.eye(6)
    change = _twice(rotation)
    if frames.is_earth_fixed(frame):
        change[3:, :3] = EARTH_ROTATION * rotation @ [[0, -1, 0], [1, 0, 0], [0, 0, 0]]
    return change


def _twice(rotation: Array) -> Array:
    return np.block([[rotation, np.zeros((3, 3))], [np.zeros((3, 3)), rotation]])


def _word(fields: Fields, keyword: str, default: str) -> str:
    return fields.get(keyword, default).upper()


def _number(fields: Fields, keyword: str) -> float:
    return ccsds.ccsds_number(fields.get(keyword, ""), keyword, _UNITS.get(keyword))
