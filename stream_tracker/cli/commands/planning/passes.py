"""`stream-tracker passes`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from stream_tracker.cli import options, pictures, sky
from stream_tracker.cli.printing import counted, note, say
from stream_tracker.formats.errors import InputError

if TYPE_CHECKING:
    from stream_tracker.planning.passes.plan import Plan


def passes(
    folder: options.Folder,
    site: sky.SiteName,
    identifiers: Annotated[
        list[str] | None,
        typer.Argument(metavar="[ID...]", help="Tracks, or known objects; by default, every confirmed track."),
    ] = None,
    night: sky.NightDate = None,
    every_status: Annotated[bool, typer.Option("--all", help="Tentative and lost tracks too.")] = False,
    min_elevation: sky.MinElevation = 15.0,
    max_sun_elevation: sky.MaxSunElevation = -12.0,
    as_json: sky.Json = False,
    as_csv: Annotated[bool, typer.Option("--csv", help="Print CSV.")] = False,
    chart: Annotated[
        Path | None, typer.Option("--chart", metavar="FILE", help="Draw the sky too, as .png, .svg or .pdf.")
    ] = None,
) -> None:
    """List the passes that a site can observe in a night.

    Rise and set are at the elevation limit, without refraction. A time is null unless it falls between the two noons,
    so a geostationary object has no rise or set. "start" and "end" are when it can be observed, but for any time in the
    shadow. shadow_entry and shadow_exit are the first of each, at the middle of the penumbra.

    "time" is the best moment: the brightest by range, phase and air mass. The pointing is for that moment, as are the
    magnitude above the atmosphere (null if the track's images have none) and uncertainty_arcsec, the long semi-axis of
    the 99% ellipse.
    """
    import msgspec

    from stream_tracker.formats.output.exports.tables import csv_line
    from stream_tracker.planning.archive import Archive
    from stream_tracker.planning.passes.plan import NightPass, plan_night

    if as_json and as_csv:
        raise InputError("give either --json or --csv")
    pictures.check_kind(chart, "--chart")
    archive, limits = Archive(folder), sky.sky_limits(min_elevation, max_sun_elevation)
    record = archive.site(site)
    chosen = archive.night(record.site, night, limits)
    objects = archive.ephemerides(identifiers or [], chosen.start, every_status)
    plan, chances = plan_night(objects, record, chosen, limits)
    if plan.too_old:
        note(f"warning: left out, as over a year from that night: {counted(plan.too_old, 'orbit')}")
    if as_json:
        sky.print_json(plan)
    elif as_csv:
        say("\n".join(map(csv_line, [NightPass.__struct_fields__, *map(msgspec.structs.astuple, plan.passes)])))
    else:
        say("\n".join(_table(plan)))
    if chart:
        from stream_tracker.planning.plots.sky_chart import draw_sky_chart

        figure = draw_sky_chart(plan, chances, record.site)
        figure.savefig(pictures.prepared_path(chart, "passes"), dpi=110)
        note(f"Drew the sky in {chart}")


def _clock(*times: str | None) -> str:
    return " ".join(f"{time[11:19] if time else '-':>8}" for time in times)


def _table(plan: "Plan") -> list[str]:
    if plan.dusk is None or plan.dawn is None:
        return [f"It is never dark at {plan.site} in the night of {plan.night}."]
    count = f"{len(plan.passes):,} pass{'' if len(plan.passes) == 1 else 'es'} of {counted(plan.objects, 'object')}"
    lines = [f"{plan.site}, night of {plan.night}, dark from {plan.dusk[11:16]} to {plan.dawn[11:16]} UTC: {count}"]
    if plan.passes:
        times = " ".join(f"{title:>8}" for title in ("Rise", "Culm.", "Set", "Shadow", "Sunlit", "Best"))
        lines.append(f"\n{times} Elev. Azim. {'RA deg':>8} {'Dec deg':>8} Moon  Mag. {'99% within':>12}  Object")
    for p in plan.passes:
        times = _clock(p.rise, p.culmination, p.set, p.shadow_entry, p.shadow_exit, p.time)
        where = f"{p.elevation_deg:5.0f} {p.azimuth_deg:5.0f} {p.ra_deg:8.3f} {p.dec_deg:+8.3f}"
        sight = f"{p.moon_distance_deg:4.0f} {'-' if p.magnitude is None else p.magnitude:>5}"
        names = sky.names(p.track_id, p.number, p.name)
        lines.append(f"{times} {where} {sight} {sky.angle(p.uncertainty_arcsec):>12}  {names}")
    return lines
