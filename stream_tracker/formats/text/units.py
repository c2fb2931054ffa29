"""Units as headings and CCSDS messages write them."""

import math
import re

from stream_tracker.formats.errors import quoted


def _sizes(groups: dict[str, float]) -> dict[str, float]:
    return {name: size for names, size in groups.items() for name in names.split()}


# In degrees, kilometres and seconds.
ANGLES = _sizes(
    {
        "deg degs degree degrees d dd ddd dms ddmmss dddmmss": 1.0,
        "h hr hrs hour hours hourangle hms hhmmss": 15.0,
        "rad rads radian radians": 180 / math.pi,
        "mrad": 0.18 / math.pi,
        "urad µrad μrad": 180e-6 / math.pi,
        "mdeg": 1e-3,
        "arcmin arcminutes": 1 / 60,
        "arcsec arcsecs arcsecond arcseconds asec as": 1 / 3600,
        "mas": 1 / 3.6e6,
    }
)
LENGTHS = _sizes(
    {
        "km kilometres kilometers": 1.0,
        "m metre metres meter meters masl": 1e-3,
        "ft feet foot": 0.3048e-3,
        "au": 149597870.7,
    }
)
DURATIONS = _sizes(
    {
        "s sec secs second seconds": 1.0,
        "ms msec millis milliseconds": 1e-3,
        "us µs μs microseconds": 1e-6,
        "min minutes": 60.0,
        "day days": 86400.0,
    }
)

_QUANTITIES = {
    "time": DURATIONS | {"d": 86400.0, "h": 3600.0},
    "angle": ANGLES | {"rev": 360.0, "revs": 360.0, "°": 1.0},
    "length": LENGTHS,
    "mass": {"kg": 1.0, "g": 1e-3},
}
_FACTOR = re.compile(r"([*/]?)([^\W\d]+|°)(?:(?:\*\*|\^)?([1-3]))?")


def conversion(written: str, wanted: str, name: str) -> float:
    """The factor between two units such as `m/s` and `km/s`. Raises `ValueError` if they do not measure the same."""
    (size, powers), (wanted_size, wanted_powers) = _parsed("".join(written.lower().split())), _parsed(wanted)
    if powers != wanted_powers:
        raise ValueError(f"{name} is in {quoted(written)}, which cannot be converted to {wanted}")
    return size / wanted_size


def _parsed(unit: str) -> tuple[float, dict[str, int]]:
    size, powers = 1.0, dict.fromkeys(_QUANTITIES, 0)
    if _FACTOR.sub("", unit):
        return size, {}
    for operator, name, digit in _FACTOR.findall(unit):
        quantity = next((quantity for quantity, sizes in _QUANTITIES.items() if name in sizes), None)
        if quantity is None:
            return size, {}
        power = int(digit or 1) * (-1 if operator == "/" else 1)
        size, powers[quantity] = size * _QUANTITIES[quantity][name] ** power, powers[quantity] + power
    return size, powers
