"""What the planning commands share: options, times and the wording of angles."""

import math
from typing import Annotated, Any

import typer

from stream_tracker.cli.printing import say
from stream_tracker.formats.errors import InputError

SiteName = Annotated[str, typer.Option("--site", metavar="NAME", help="The site that is to look, or an MPC code.")]
NightDate = Annotated[
    str | None, typer.Option("--night", metavar="DATE", help="The date of its evening at the site. [default: tonight]")
]
Json = Annotated[bool, typer.Option("--json", help="Print JSON.")]
FieldWidth = Annotated[float, typer.Option("--field", metavar="DEG", help="The side of the telescope's square field.")]
MinElevation = Annotated[
    float, typer.Option("--min-elevation", metavar="DEG", help="The lowest that the site can look.")
]
MaxSunElevation = Annotated[
    float, typer.Option("--max-sun-elevation", metavar="DEG", help="The highest that the Sun may stand.")
]


def within(flag: str, value: float, low: float, high: float) -> float:
    if not low <= value <= high:
        raise InputError(f"{flag} is {value:g}, and must be between {low:g} and {high:g}")
    return value


def sky_limits(min_elevation: float, max_sun_elevation: float) -> Any:
    from stream_tracker.planning.view import SkyLimits

    return SkyLimits(
        within("--min-elevation", min_elevation, -5, 90), within("--max-sun-elevation", max_sun_elevation, -90, 90)
    )


def print_json(value: Any) -> None:
    import json

    import msgspec

    say(json.dumps(msgspec.json.decode(msgspec.json.encode(value))))


def _sexagesimal(value: float, decimals: int) -> tuple[int, str]:
    minutes, seconds = divmod(round(abs(value) * 3600, decimals), 60)
    return int(minutes // 60), f"{int(minutes % 60):02}:{seconds:0{3 + decimals}.{decimals}f}"


def place(ra_deg: float, dec_deg: float) -> str:
    """Hours and degrees, as mounts take them."""
    (hours, rest), (degrees, other) = _sexagesimal(ra_deg / 15, 2), _sexagesimal(dec_deg, 1)
    return f"{hours % 24:02}:{rest} {'-' if math.copysign(1, dec_deg) < 0 else '+'}{degrees:02}:{other}"


def angle(arcsec: float) -> str:
    if arcsec < 120:
        return f"{arcsec:.1f} arcsec"
    return f"{arcsec / 60:.1f} arcmin" if arcsec < 7200 else f"{arcsec / 3600:.1f} deg"


def names(*known_as: str | int | None) -> str:
    return " ".join(str(each) for each in known_as if each is not None)


def to_the_second(utc: str) -> str:
    return f"{utc[:19]}Z"
