"""Two-line elements, with a line for the name."""

import math
import re
import unicodedata
from datetime import date

from stream_tracker.astro.constants import DAY
from stream_tracker.astro.sgp4_elements import Sgp4Elements
from stream_tracker.astro.time import format_utc, time_from_utc, utc_from_time
from stream_tracker.formats.tle_numbers import LARGEST_TLE_NUMBER, checksum, to_alpha5
from stream_tracker.messages.records import TrackRecord

# The public catalogue leaves these to analysts' own objects.
_ANALYST_RANGES = (range(80_001, 90_000), range(270_000, LARGEST_TLE_NUMBER + 1))
_FIRST_LONG_NUMBER = 700_000_000
_LAST_YEAR = 2056


def catalogue_numbers(tracks: list[TrackRecord], first_number: int | None = None) -> dict[str, int]:
    """A known object keeps its number. Another's follows from its track's id, so it is the same in every export."""
    taken = {track.number for track in tracks}
    numbers = {}
    for place, track in enumerate(tracks, 1):
        if (number := track.number) is None:
            serial = int(re.sub(r"\D", "", track.track_id)[-8:] or place)
            number = _analyst_number(serial) if first_number is None else first_number + serial - 1
            while number in taken:
                number = max(number + 1, _FIRST_LONG_NUMBER + serial)
            taken.add(number)
        numbers[track.track_id] = number
    return numbers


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


def tle_lines(name: str, number: int, elements: Sgp4Elements) -> list[str]:
    day = date.fromisoformat(format_utc(elements.epoch)[:10])
    if day.year > _LAST_YEAR:
        raise ValueError(f"a TLE cannot hold a year after {_LAST_YEAR}; export OMM")
    epoch = f"{day.year % 100:02}{day.timetuple().tm_yday + utc_from_time(elements.epoch)[1] / DAY:012.8f}"
    inclination, node, perigee, anomaly = (f"{angle:8.4f}" for angle in angles_deg(elements))
    eccentricity, motion = f"{elements.eccentricity:.7f}"[2:], elements.mean_motion_rad_s * DAY / math.tau
    first = f"1 {to_alpha5(number)}U {'':8} {epoch}  .00000000  00000-0 {_power(elements.bstar)} 0  999"
    second = f"2 {to_alpha5(number)} {inclination} {node} {eccentricity} {perigee} {anomaly} {motion:11.8f}    0"
    return [_title(name), first + checksum(first), second + checksum(second)]


def angles_deg(elements: Sgp4Elements) -> list[float]:
    angles = elements.inclination_rad, elements.node_rad, elements.argument_of_perigee_rad, elements.mean_anomaly_rad
    return [math.degrees(angle) for angle in angles]


def _power(value: float) -> str:
    """Five digits after an assumed decimal point, and a power of ten."""
    if not value:
        return " 00000-0"
    digits, exponent = f"{abs(value):.4e}".split("e")
    return f"{'-' if value < 0 else ' '}{digits.replace('.', '')}{int(exponent) + 1:+d}"


def _title(name: str) -> str:
    """At most 24 plain characters, which no reader can take for one of the two lines."""
    plain = re.sub(r"[^!-~]+", " ", unicodedata.normalize("NFKD", name).encode("ascii", "ignore").decode()).strip()
    return (re.sub(r"^([012]) ", r"\1_", plain) or "UNKNOWN")[:24]
