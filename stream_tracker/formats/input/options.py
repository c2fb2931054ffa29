"""What a user may have to say about files that do not say it themselves."""

from dataclasses import dataclass
from typing import Literal

from stream_tracker.formats.errors import InputError


@dataclass(frozen=True)
class ReadOptions:
    """`encoding` is the code page of files that are not Unicode. `gap_s` parts tracklets where a file has no ids,
    in place of the rule in `forming`, and `site` stands in where it names none."""

    encoding: str | None = None
    date_order: Literal["dmy", "mdy"] | None = None
    ra_unit: Literal["deg", "hours"] | None = None
    gap_s: float | None = None
    site: str | None = None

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
