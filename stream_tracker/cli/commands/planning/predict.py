"""`stream-tracker predict`."""

import math
from typing import TYPE_CHECKING, Annotated

import typer

from stream_tracker.cli import options, sky
from stream_tracker.cli.printing import counted, say
from stream_tracker.formats.errors import InputError

if TYPE_CHECKING:
    from stream_tracker.planning.prediction import Prediction

_FIELDS_SHOWN = 10


def predict(
    folder: options.Folder,
    identifier: Annotated[
        str, typer.Argument(metavar="ID", help="A track, a tracklet, or a known object's name or number.")
    ],
    site: sky.SiteName,
    at: Annotated[str | None, typer.Option("--at", metavar="TIME", help="One time: UTC, ISO 8601, or now.")] = None,
    start: Annotated[str | None, typer.Option("--from", metavar="TIME", help="The start of a span.")] = None,
    end: Annotated[str | None, typer.Option("--to", metavar="TIME", help="The end of the span.")] = None,
    step: Annotated[float, typer.Option("--step", metavar="SECONDS", help="Between the times of a span.")] = 600.0,
    field: sky.FieldWidth = 2.0,
    min_elevation: sky.MinElevation = 15.0,
    max_sun_elevation: sky.MaxSunElevation = -12.0,
    observer: Annotated[
        str | None, typer.Option("--observer", metavar="X,Y,Z", help="Where a site in orbit is at that time: GCRF, km.")
    ] = None,
    as_json: sky.Json = False,
) -> None:
    """Say where to point at a track or a tracklet, and how sure that is.

    The angles are those that the site would report: on ICRF axes, by its convention, with light time and its measured
    bias, and without refraction. An object is hidden when it is too low, in a bright sky or in the Earth's shadow; from
    orbit, also against the Earth or within 30 degrees of the Sun. A span has at most 2,000 times, or 100 for a lone
    tracklet.

    In the JSON, a span gives a list of "predictions". covariance_arcsec2 is east and north about the pointing, and
    includes the noise of one image; orbit_covariance_arcsec2 does not. mean_offset_arcsec is the mean's place. Position
    angles run from north through east. sigma_timing_s is how early or late the object may be. The status is "prior" for
    a known object without a track.
    """
    import msgspec
    import numpy as np

    from stream_tracker.planning.archive import Archive
    from stream_tracker.planning.nights import time_of
    from stream_tracker.planning.predict import MAX_TRACK_TIMES, forecast, times_between

    if at is not None and start is None and end is None:
        times = np.array([time_of("--at", at)])
    elif at is None and start is not None and end is not None and observer is None:
        span = time_of("--from", start), time_of("--to", end)
        times = times_between(*span, sky.within("--step", step, 0.001, 1e8), MAX_TRACK_TIMES)
    else:
        raise InputError("give either --at, or both --from and --to; --observer goes with --at")
    limits, field = sky.sky_limits(min_elevation, max_sun_elevation), sky.within("--field", field, 0.01, 60)
    position = None if observer is None else np.array(_position(observer))
    found = forecast(Archive(folder), identifier, site, times, limits, field, position)
    if as_json:
        heading = msgspec.structs.asdict(found)
        sky.print_json(heading if at is None else msgspec.structs.asdict(heading.pop("predictions")[0]) | heading)
        return
    subject = f"Track {found.track_id}" if found.track_id else f"Tracklet {found.tracklet_id}"
    if found.status == "prior":
        subject = sky.names("Object", found.number)
    about = ", ".join(filter(None, [found.name, found.status.replace("_", " ")]))
    say(f"{subject} ({about}) from {found.predictions[0].site}")
    if at is None:
        _print_span(found.predictions)
    else:
        _print_one(found.predictions[0])


def _position(text: str) -> list[float]:
    try:
        x, y, z = map(float, text.split(","))
    except ValueError:
        raise InputError("--observer must be three numbers with commas between them, such as 7000,0,0") from None
    sky.within("the distance of --observer from the Earth's centre, in km,", math.hypot(x, y, z), 6400, 2e6)
    return [x, y, z]


def _verdict(prediction: "Prediction") -> str:
    return "visible" if prediction.visibility.visible else f"not visible: {', '.join(prediction.visibility.obstacles)}"


def _print_one(p: "Prediction") -> None:
    sight, ellipse = p.visibility, p.ellipse_99
    rates = f"{p.rate_east_arcsec_s:+.2f} east, {p.rate_north_arcsec_s:+.2f} north arcsec/s"
    say(f"  Time        {p.time}")
    say(f"  Point at    RA {p.ra_deg:.5f}, Dec {p.dec_deg:+.5f} deg  ({sky.place(p.ra_deg, p.dec_deg)})")
    say(f"  Moving      {rates}, {p.range_km:,.0f} km away")
    say(f"  Sight       {_verdict(p)}")
    if sight.elevation_deg is not None:
        horizon = f"elevation {sight.elevation_deg:.1f}, azimuth {sight.azimuth_deg:.1f}"
        say(f"              {horizon}, Sun at {sight.sun_elevation_deg:.1f} deg")
    say(f"              Moon {sight.moon_distance_deg:.0f} deg away, phase angle {sight.phase_angle_deg:.0f} deg")
    if p.method == "tensors":
        size = f"{sky.angle(ellipse.major_arcsec)} by {sky.angle(ellipse.minor_arcsec)}"
        say(f"  99% within  {size}, long axis at position angle {ellipse.position_angle_deg:.0f} deg")
        if len(p.fields) == 1:
            return
    say(f"  Search      99% lies in {counted(len(p.fields), 'field')} of {p.field_deg:g} deg, the likeliest first")
    say(f"\n  {'RA deg':>9} {'Dec deg':>9} {'Chance':>7} {'So far':>7} {'East/s':>8} {'North/s':>8}")
    total = 0.0
    for one in p.fields[:_FIELDS_SHOWN]:
        total += one.probability
        where = f"{one.ra_deg:9.3f} {one.dec_deg:+9.3f} {one.probability:7.1%} {total:7.1%}"
        rates = f"{one.rate_east_arcsec_s:+8.2f} {one.rate_north_arcsec_s:+8.2f}"
        say(f"  {where} {rates}{'' if one.visible else '  not visible'}")
    if len(p.fields) > _FIELDS_SHOWN:
        say(f"  and {len(p.fields) - _FIELDS_SHOWN:,} more, which --json lists")


def _print_span(predictions: list["Prediction"]) -> None:
    say(f"  {'Time':<24} {'RA deg':>10} {'Dec deg':>10} {'Elev.':>6} {'99% within':>13}  Sight")
    for p in predictions:
        size = sky.angle(p.ellipse_99.major_arcsec) if p.method == "tensors" else counted(len(p.fields), "field")
        where = f"{p.time:<24} {p.ra_deg:10.5f} {p.dec_deg:+10.5f} {p.visibility.elevation_deg:6.1f}"
        say(f"  {where} {size:>13}  {_verdict(p)}")
