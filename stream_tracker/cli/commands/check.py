"""`stream-tracker check`."""

import math
from typing import TYPE_CHECKING, Annotated

import typer

from stream_tracker.cli import options
from stream_tracker.cli.printing import counted, note, say
from stream_tracker.formats.input.options import ReadOptions, chosen_columns

if TYPE_CHECKING:
    from stream_tracker.formats.input.inspection import Inspection, SiteReport
    from stream_tracker.formats.input.observations import Observations

_SHOWN = 20
_TRACKLETS_SHOWN = 5


def check(
    inputs: options.Inputs,
    sites: options.SitesFile = None,
    as_json: Annotated[
        bool, typer.Option("--json", help="Print every tracklet as JSON Lines, and no report but the warnings.")
    ] = False,
    encoding: options.Encoding = None,
    date_order: options.DateOrder = None,
    ra_unit: options.RaUnit = None,
    gap: options.Gap = None,
    site: options.DefaultSite = None,
    column: options.Columns = None,
    time_scale: options.TimeScale = None,
    frame: options.Frame = None,
    exposure: options.Exposure = None,
) -> None:
    """Show what is understood of observations, without tracking.

    It shows each file's format and columns, each site's place, the first tracklets and the rejected records. It warns
    of tracklets below the horizon, in daylight, in the future, or scattered far beyond their sigma.
    """
    from datetime import UTC, datetime

    from stream_tracker.astro.time import time_from_datetime
    from stream_tracker.formats.input.inspection import inspect
    from stream_tracker.formats.input.observations import read_observations
    from stream_tracker.formats.input.sites import load_sites
    from stream_tracker.messages.codec import encode
    from stream_tracker.messages.raw import RawTracklet

    given = load_sites(sites, encoding) if sites else []
    observations = read_observations(
        inputs,
        given,
        ReadOptions(encoding, date_order, ra_unit, gap, site, chosen_columns(column), time_scale, frame, exposure),
    )
    if observations.rejected and not observations.entries:
        raise observations.rejected[0].as_error("no tracklet can be used: ")
    inspection = inspect(observations, given, time_from_datetime(datetime.now(UTC)))
    if as_json:
        for entry in observations.in_time_order():
            typer.echo(encode(RawTracklet.from_tracklet(entry.tracklet)))
    else:
        _print_understood(observations, inspection)
    faults = _faults(inspection)
    for fault in faults or ([] if as_json else ["No sign of a mistake."]):
        (note if as_json else say)(fault)


def _print_understood(observations: "Observations", inspection: "Inspection") -> None:
    from stream_tracker.astro.time import format_utc

    say("Files")
    for read in observations.files[:_SHOWN]:
        counts = f"{counted(read.images, 'image')} in {counted(read.tracklets, 'tracklet')}"
        say(f"  {read.source}: {read.format}, {read.encoding}; {counts}")
        if read.columns:
            say(f"    {read.columns}")
    _print_rest(len(observations.files) - _SHOWN)
    if inspection.sites:
        say("Sites")
    for report in inspection.sites.values():
        say(f"  {report.site.name}: {_place(report)}; sigma {report.site.sigma_arcsec:g} arcsec, {report.site.angles}")
        span = f"from {format_utc(report.first_time, 0)} to {format_utc(report.last_time, 0)}"
        say(f"    {counted(report.tracklets, 'tracklet')} {span}; {report.outliers:,} of their images are outliers")
    say(f"Tracklets: {len(observations.entries):,}, of which {inspection.repeats:,} are repeats")
    for entry in observations.in_time_order()[:_TRACKLETS_SHOWN]:
        tracklet = entry.tracklet
        angles = f"RA {math.degrees(entry.ra_rad):.5f}, Dec {math.degrees(entry.dec_rad):+.5f} deg"
        length = f"{counted(len(tracklet.images), 'image')} in {tracklet.images[-1].time - entry.time:.0f} s"
        label = f", label {tracklet.label}" if tracklet.label else ""
        say(f"  {entry.tracklet_id}: {format_utc(entry.time, 3)}, {angles}, {length}{label}")
    _print_rest(len(observations.entries) - _TRACKLETS_SHOWN)
    say()


def _print_rest(count: int) -> None:
    if count > 0:
        say(f"  and {count:,} more")


def _place(report: "SiteReport") -> str:
    site = report.site
    if site.lat_deg is None or site.lon_deg is None:
        return "in orbit"
    north, east = "N" if site.lat_deg >= 0 else "S", "E" if site.lon_deg >= 0 else "W"
    return f"{abs(site.lat_deg):.5f} {north}, {abs(site.lon_deg):.5f} {east}, {site.height_m:g} m"


def _faults(inspection: "Inspection") -> list[str]:
    lines = [
        f"warning: {sign.count:,} of {counted(report.tracklets, 'tracklet')} of site {name}, the first at "
        f"{sign.first.source}:{sign.first.line}, {'is' if sign.count == 1 else 'are'} {sign.meaning}"
        for name, report in inspection.sites.items()
        for sign in report.signs.values()
    ]
    lines += [f"warning: {reason} ({counted(count, 'tracklet')})" for reason, count in inspection.unknown_sites.items()]
    lines += [f"rejected: {each.as_error()}" for each in inspection.rejected[:_SHOWN]]
    if len(inspection.rejected) > _SHOWN:
        lines.append(f"rejected: {len(inspection.rejected) - _SHOWN:,} more records")
    return lines
