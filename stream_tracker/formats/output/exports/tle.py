"""Two-line elements, with a line for the name."""

import math
import re
from collections.abc import Collection, Iterable
from datetime import date
from itertools import chain, count

from stream_tracker.astro.constants import DAY
from stream_tracker.astro.sgp4_elements import Sgp4Elements
from stream_tracker.astro.time import format_utc, time_from_utc, utc_from_time
from stream_tracker.formats.designators import as_in_tle
from stream_tracker.formats.text.transliteration import as_ascii
from stream_tracker.formats.tle_numbers import LARGEST_TLE_NUMBER, checksum, to_alpha5
from stream_tracker.messages.records import TrackRecord

# The public catalogue leaves these to analysts' own objects.
_ANALYST_RANGES = (range(80_001, 90_000), range(270_000, LARGEST_TLE_NUMBER + 1))
_FIRST_LONG_NUMBER = 700_000_000
_LAST_YEAR = 2056


def catalogue_numbers(
    tracks: list[TrackRecord], first_number: int | None = None, prior_numbers: Collection[int] = ()
) -> dict[str, int]:
    """A known object keeps its number. Another's follows from its track's id, so it is the same in every export.

    If a known object has that number, seen or not, the track gets one from the far end of the analysts' ranges.
    """
    taken = {*prior_numbers, *(track.number for track in tracks)}
    numbers, displaced = {}, {}
    for place, track in enumerate(tracks, 1):
        if (number := track.number) is None:
            serial = int(re.sub(r"\D", "", track.track_id)[-8:] or place)
            number = _analyst_number(serial) if first_number is None else first_number + serial - 1
            if number in taken:
                displaced[track.track_id] = serial
            taken.add(number)
        numbers[track.track_id] = number
    for track_id, serial in displaced.items():
        numbers[track_id] = next(number for number in _spare_numbers(serial) if number not in taken)
        taken.add(numbers[track_id])
    return numbers


def _spare_numbers(serial: int) -> Iterable[int]:
    return chain(*(numbers[-serial::-1] for numbers in _ANALYST_RANGES if serial), count(_FIRST_LONG_NUMBER + serial))


def _analyst_number(serial: int) -> int:
    place = serial - 1
    for numbers in _ANALYST_RANGES:
        if place < len(numbers):
            return numbers.start + place
        place -= len(numbers)
    return _FIRST_LONG_NUMBER + serial


def tle_epoch(time: float) -> float:
    """The nearest time that a TLE can state."""
    mjd, seconds = utc_from_time(time)
    return time_from_utc(mjd, min(round(seconds / DAY, 8), 1 - 1e-8) * DAY)


def tle_lines(name: str, number: int, elements: Sgp4Elements, designator: str | None = None) -> list[str]:
    day = date.fromisoformat(format_utc(elements.epoch)[:10])
    if day.year > _LAST_YEAR:
        raise ValueError(f"a TLE cannot hold a year after {_LAST_YEAR}; export OMM")
    epoch = f"{day.year % 100:02}{day.timetuple().tm_yday + utc_from_time(elements.epoch)[1] / DAY:012.8f}"
    inclination, node, perigee, anomaly = (f"{angle:8.4f}" for angle in angles_deg(elements))
    eccentricity, motion = f"{elements.eccentricity:.7f}"[2:], elements.mean_motion_rad_s * DAY / math.tau
    first = (
        f"1 {to_alpha5(number)}U {as_in_tle(designator):8} {epoch}  .00000000  00000-0 {_power(elements.bstar)} 0  999"
    )
    second = f"2 {to_alpha5(number)} {inclination} {node} {eccentricity} {perigee} {anomaly} {motion:11.8f}    0"
    return [_title(name), first + checksum(first), second + checksum(second)]


def angles_deg(elements: Sgp4Elements) -> list[float]:
    angles = elements.inclination_rad, elements.node_rad, elements.argument_of_perigee_rad, elements.mean_anomaly_rad
    return [round(math.degrees(angle), 4) % 360 for angle in angles]


def _power(value: float) -> str:
    """Five digits after an assumed decimal point, and a power of ten."""
    if abs(value) < 1e-10:  # the exponent has room for one digit
        return " 00000-0"
    digits, exponent = f"{abs(value):.4e}".split("e")
    return f"{'-' if value < 0 else ' '}{digits.replace('.', '')}{int(exponent) + 1:+d}"


def _title(name: str) -> str:
    """At most 24 plain characters, which no reader can take for one of the two lines."""
    plain = re.sub(r"[^!-~]+", " ", as_ascii(name)).strip()
    return (re.sub(r"^([012]) ", r"\1_", plain) or "UNKNOWN")[:24]
