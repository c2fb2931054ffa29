"""International designators, such as 2015-011A: the year, the launch of that year, and the piece."""

import re

_FORMS = re.compile(r"(19|20)?(\d\d)[- ]?([\d ]{2}\d) ?([A-Z]{1,3})", re.ASCII)
_FIRST_YEAR_OF_1900S = "57"


def designator_in(text: str | None) -> str | None:
    """From the long form or that of a TLE. None for anything else, and for launch 0, which is a placeholder."""
    match = _FORMS.fullmatch((text or "").strip().upper())
    if match is None or not int(launch := match[3].replace(" ", "0")):
        return None
    return f"{match[1] or ('19' if match[2] >= _FIRST_YEAR_OF_1900S else '20')}{match[2]}-{launch}{match[4]}"


def as_in_tle(designator: str | None) -> str:
    """At most eight characters, such as 15011A."""
    return (designator_in(designator) or "")[2:].replace("-", "")
