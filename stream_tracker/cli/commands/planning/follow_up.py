"""`stream-tracker follow-up`."""

from typing import Annotated

import typer

from stream_tracker.cli import options, sky
from stream_tracker.cli.printing import counted, say
from stream_tracker.formats.errors import InputError, quoted

_MAX_SPAN_DAYS = 3


def follow_up(
    folder: options.Folder,
    site: sky.SiteName,
    night: sky.NightDate = None,
    start: Annotated[
        str | None, typer.Option("--from", metavar="TIME", help="The start of a span: UTC, ISO 8601, a date, or now.")
    ] = None,
    end: Annotated[
        str | None, typer.Option("--to", metavar="TIME", help="Its end. [default: the end of that night]")
    ] = None,
    looks: Annotated[int, typer.Option("--looks", metavar="N", min=1, help="The most pointings to list.")] = 50,
    slot: Annotated[
        float, typer.Option("--slot", metavar="SECONDS", help="What one look takes, with its slew.")
    ] = 120.0,
    field: sky.FieldWidth = 2.0,
    min_elevation: sky.MinElevation = 15.0,
    max_sun_elevation: sky.MaxSunElevation = -12.0,
    by_time: Annotated[bool, typer.Option("--by-time", help="List in order of time, not of rank.")] = False,
    as_json: sky.Json = False,
) -> None:
    """Rank the pointings that would gain most in a night.

    A look's gain is the number of objects that it is expected to confirm or keep: each target's worth, times the chance
    that it is in the field. A lost track is worth 1, and a track at risk of being lost up to 1. A tentative track is
    worth its probability, and an uncorrelated tracklet of the last two days 0.5, each divided by the tracklets that it
    still needs. A cloud is worth its fragments without a track, and a suspected breakup 20, divided likewise.

    A target gets the free slot in which it stands highest, or its earliest if it is likelier to be found then. A span
    has at most 3 days and 5,000 slots. In the JSON, also_in_field has the other targets that a look may catch.
    """
    from stream_tracker.planning.archive import Archive
    from stream_tracker.planning.follow_up import MAX_SLOTS, plan_looks, targets_in
    from stream_tracker.planning.nights import span_of
    from stream_tracker.planning.predict import times_between
    from stream_tracker.planning.view import View

    limits, field = sky.sky_limits(min_elevation, max_sun_elevation), sky.within("--field", field, 0.01, 60)
    archive = Archive(folder)
    record = archive.site(site)
    site = record.site.name
    if record.site.in_orbit:
        raise InputError(f"site {quoted(site)} is in orbit, and a plan needs a site on the ground")
    if (night and start) or (end and not start):
        raise InputError("give either --night, or --from with or without --to")
    span = span_of(record.site, start, end, limits) if start else archive.night(record.site, night, limits)[1:]
    if span[1] - span[0] > _MAX_SPAN_DAYS * 86400:
        raise InputError(f"a plan spans at most {_MAX_SPAN_DAYS} days")
    times = times_between(*span, sky.within("--slot", slot, 1, 86400), MAX_SLOTS)
    times = times[View(record.site, times, limits).dark]
    plan = []
    if len(times):
        view = View(record.site, times, limits, record.calibration)
        plan = plan_looks(targets_in(archive, view, field), view, field, looks)
    if by_time:
        plan.sort(key=lambda look: look.time)
    if as_json:
        sky.print_json({"site": site, "field_deg": field, "looks": plan})
    elif not plan:
        say(
            f"Nothing that {site} can see in that span needs a look."
            if len(times)
            else f"It is never dark at {site} in that span."
        )
    else:
        gain = sum(look.gain for look in plan)
        say(f"{counted(len(plan), 'look')} for {site}, expected to gain or keep {gain:.1f} objects")
        say(f"\nRank  {'Time':<20} {'RA deg':>9} {'Dec deg':>9} {'Elev.':>5} {'Chance':>6} {'Gain':>5}  Target")
        for look in plan:
            where = f"{sky.to_the_second(look.time)} {look.ra_deg:9.4f} {look.dec_deg:+9.4f} {look.elevation_deg:5.0f}"
            why = f"{look.target}, {look.kind.replace('_', ' ')}: {look.reason}"
            if look.also_in_field:
                why += f"; {len(look.also_in_field)} more in the field"
            say(f"{look.rank:4}  {where} {look.chance:6.0%} {look.gain:5.2f}  {why}")
