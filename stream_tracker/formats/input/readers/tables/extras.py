"""The optional cells of a row: sigmas, magnitude, range and the observer. A bad one seldom costs the position.

Sigmas of two axes give their root mean square. A sigma of the time widens that by the object's motion. A range has a
sigma of 0.1 km unless one is given.
"""

import math
import re

from stream_tracker.astro.constants import ARCSEC
from stream_tracker.astro.vectors import Vector
from stream_tracker.formats.errors import quoted
from stream_tracker.formats.frames import rotation_to_gcrf
from stream_tracker.formats.input.collector import Collector
from stream_tracker.formats.input.readers.tables.names import VOCABULARY
from stream_tracker.formats.input.readers.tables.times import Cells
from stream_tracker.formats.input.site_names import orbiting_site
from stream_tracker.formats.text.headings import Column
from stream_tracker.formats.text.values import is_absent, parse_angle, parse_number

_POSITION, _SENSOR_POSITION = ("obs_x", "obs_y", "obs_z"), ("sen_x", "sen_y", "sen_z")
_PLACE = ("observer_lat", "observer_lon", "observer_height")
_SIGMAS = ("sigma", "sigma_ra", "sigma_dec")
_UDL_UNITS = {"raunc": 1.0, "declinationunc": 1.0, "senalt": 1.0}
_ROLES = (
    *(*_SIGMAS, "variance_ra", "variance_dec", "time_sigma", "mag", "range", "sigma_range"),
    *(*_POSITION, *_SENSOR_POSITION, *_PLACE),
)
# No telescope measures a satellite so well: a smaller sigma of no stated unit is in degrees or radians.
_LEAST_UNSTATED_SIGMA_ARCSEC = 0.02
_WITH_UNIT = re.compile(r"([^a-z]*[\d.]) ?([a-z]+)\s*")
_HIGHEST_SITE_KM = 50.0
_LONGEST_TIME_SIGMA_S = 3600.0


class RowExtras:
    def __init__(self, collector: Collector, best: dict[str, Column], is_udl: bool) -> None:
        self._collector, self._sensor_frame = collector, best.get("sen_reference_frame")
        self.columns = {role: best[role] for role in _ROLES if role in best}
        usual = _UDL_UNITS if is_udl else {"senalt": 1.0}
        stated = {role: VOCABULARY.unit_size(each) or usual.get(each.name) for role, each in self.columns.items()}
        self.units = {role: _factor(role, unit) for role, unit in stated.items()}
        self._in_doubt = [role for role in ("sigma_ra", "sigma_dec") if role in stated and not stated[role]]

    def values(self, cells: Cells, decimal_mark: str | None) -> dict[str, float]:
        """By role: sigmas of angles in arcseconds, and the rest in degrees, km and s."""
        values = {}
        for role, column in self.columns.items():
            if is_absent(text := cells[column.place]):
                continue
            try:
                values[role] = self._value(column, text, decimal_mark)
            except ValueError as error:
                if role in (*_POSITION, *_PLACE):
                    raise
                self._collector.leave_out(column.heading, str(error))
        for role in self._in_doubt:
            if 0 < values.get(role, 0) < _LEAST_UNSTATED_SIGMA_ARCSEC:
                heading = self.columns[role].heading
                self._collector.leave_out(heading, f"{quoted(heading)} is too small for arcseconds; name its unit")
                del values[role]
        return values

    def _value(self, column: Column, text: str, decimal_mark: str | None) -> float:
        role, factor = column.role, self.units[column.role]
        units = VOCABULARY.roles[role].units
        if (own := _WITH_UNIT.fullmatch(text[:80])) and own[2] in units:
            text, factor = own[1], _factor(role, units[own[2]])
        if role in ("observer_lat", "observer_lon"):
            return factor * parse_angle(text, column.heading)[0]
        # Only a length is large enough to have its thousands grouped.
        return factor * parse_number(text, column.heading, decimal_mark if "km" in units else None)

    def observer(self, values: dict[str, float], cells: Cells, time: float) -> Vector | None:
        """The GCRF position in km, if the row gives it."""
        if any(role in values for role in _POSITION):
            if not all(role in values for role in _POSITION):
                raise ValueError("give all of obs_x_km, obs_y_km and obs_z_km, or none")
            x, y, z = (values[role] for role in _POSITION)
            return x, y, z
        if not _is_sensor_in_orbit(values):
            return None
        x, y, z = (values[role] for role in _SENSOR_POSITION)
        frame = self._sensor_frame and cells[self._sensor_frame.place].strip()
        if frame and (rotation := rotation_to_gcrf(frame, time)) is not None:
            x, y, z = (rotation @ (x, y, z)).tolist()
        return x, y, z

    def site(self, written: str, values: dict[str, float]) -> str:
        """The name of the row's site. One that is not known is put where the row says."""
        collector = self._collector
        if _is_sensor_in_orbit(values) and written and not collector.given_site(written):
            return collector.add_site(orbiting_site(written))
        if "observer_lat" in values and "observer_lon" in values and not _is_sensor_in_orbit(values):
            latitude, longitude, height_km = (values.get(role, 0.0) for role in _PLACE)
            return collector.site_at(written, latitude, longitude, 1000 * height_km if _PLACE[-1] in values else None)
        return collector.site_name(written or collector.options.site or "")


def _factor(role: str, stated: float | None) -> float:
    """Where the heading states no unit, a sigma is in arcseconds and a height in metres."""
    if stated is None:
        return 1e-3 if role == "observer_height" else 1.0
    return 3600 * stated if role in _SIGMAS else stated


def sigma_rad(values: dict[str, float]) -> float | None:
    """The one sigma that stands for both axes."""
    if "sigma" in values:
        return values["sigma"] * ARCSEC
    axes = [values[role] for role in ("sigma_ra", "sigma_dec") if values.get(role, 0) > 0]
    axes = axes or [
        3600 * math.sqrt(values[role]) for role in ("variance_ra", "variance_dec") if values.get(role, 0) > 0
    ]
    return ARCSEC * math.hypot(*axes) / math.sqrt(len(axes)) if axes else None


def time_sigma_s(values: dict[str, float]) -> float:
    return sigma if 0 < (sigma := values.get("time_sigma", 0.0)) <= _LONGEST_TIME_SIGMA_S else 0.0


def _is_sensor_in_orbit(values: dict[str, float]) -> bool:
    """The UDL gives a position for sensors on the ground too."""
    if not all(role in values for role in _SENSOR_POSITION):
        return False
    return math.hypot(*(values[role] for role in _SENSOR_POSITION)) > 6378 + _HIGHEST_SITE_KM
