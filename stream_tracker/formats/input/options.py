"""What a user may have to say about files that do not say it themselves."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Literal

from stream_tracker.formats.errors import InputError


@dataclass(frozen=True)
class ReadOptions:
    """`encoding` is the code page of files that are not Unicode. `gap_s` parts tracklets where a file has no ids,
    in place of the rule in `forming`, and `site` stands in where it names none.

    The rest are for tables and JSON. `columns` gives a heading for a name such as `time` or `ra_deg`. `time_scale`,
    such as TAI or UTC+1, and `frame` serve where the file states none. With `exposure_s`, times are those of the start.
    """

    encoding: str | None = None
    date_order: Literal["dmy", "mdy"] | None = None
    ra_unit: Literal["deg", "hours"] | None = None
    gap_s: float | None = None
    site: str | None = None
    columns: Mapping[str, str] = field(default_factory=dict, hash=False)
    time_scale: str | None = None
    frame: str | None = None
    exposure_s: float | None = None

    @property
    def time_zone(self) -> str | None:
        """`time_scale`, if it is a local time."""
        return self.time_scale if re.match(r"(?i)(?:UTC|GMT)[+-]", self.time_scale or "") else None

    def __post_init__(self) -> None:
        if self.gap_s is not None and not self.gap_s > 0:
            raise InputError(f"--gap is {self.gap_s}, and must be a positive number of seconds")
        if self.date_order not in (None, "dmy", "mdy"):
            raise InputError(f"--date-order is {self.date_order!r}, and must be dmy or mdy")
        if self.ra_unit not in (None, "deg", "hours"):
            raise InputError(f"--ra-unit is {self.ra_unit!r}, and must be deg or hours")
        try:
            b"a".decode(self.encoding or "ascii", "replace")
        except (LookupError, UnicodeError):
            raise InputError(f"--encoding {self.encoding!r} is unknown; try cp1252, cp1251 or shift_jis") from None
        if self.exposure_s is not None and not 0 <= self.exposure_s <= 3600:
            raise InputError(f"--exposure is {self.exposure_s}, and must be between 0 and 3600 seconds")
        if self.columns or self.time_scale or self.frame:
            self._check_names()

    def _check_names(self) -> None:
        # These load the numerical libraries, which `--help` must not wait for.
        from stream_tracker.formats.frames import frame_named, time_on_scale
        from stream_tracker.formats.input.readers.tables.names import VOCABULARY
        from stream_tracker.formats.text.times import zone_offset_s

        for name in self.columns:
            if VOCABULARY.column(name) is None:
                raise InputError(f"--column: {name!r} is not the name of a column, such as time, site or ra_deg")
        try:
            frame_named(self.frame or "ICRF")
        except ValueError as error:
            raise InputError(f"--frame: {error}") from None
        try:
            scale = (self.time_scale or "UTC").upper()
            zone_offset_s(scale) if self.time_zone else time_on_scale(0.0, scale)
        except ValueError as error:
            raise InputError(f"--time-scale: {error}") from None


def chosen_columns(choices: Iterable[str] | None) -> dict[str, str]:
    """From the values of `--column`."""
    pairs = [choice.partition("=") for choice in choices or ()]
    for name, _, heading in pairs:
        if not heading.strip():
            raise InputError(f"--column is {name!r}, and must be NAME=HEADING, such as time=DATE-AVG")
    return {name.strip(): heading.strip() for name, _, heading in pairs}
