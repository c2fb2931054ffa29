"""`stream-tracker identify`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from stream_tracker.cli import options, sky
from stream_tracker.cli.printing import counted, note, say
from stream_tracker.formats.input.options import ReadOptions, chosen_columns

if TYPE_CHECKING:
    from stream_tracker.planning.identification.ranking import Identification


def identify(
    inputs: options.Inputs,
    catalog: Annotated[
        list[Path],
        typer.Option("--catalog", metavar="FILE|DIR", help="TLE, OMM, OPM, OEM or an output folder. Repeatable."),
    ],
    sites: options.SitesFile = None,
    top: Annotated[int, typer.Option("--top", metavar="N", min=1, max=40, help="The most candidates to list.")] = 5,
    max_along: Annotated[
        float, typer.Option("--max-along", metavar="SECONDS", help="How early or late an object may be.")
    ] = 300.0,
    max_across: Annotated[
        float, typer.Option("--max-across", metavar="DEG", help="How far off its path an object may be.")
    ] = 1.0,
    as_json: sky.Json = False,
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
    """Rank the known objects that each tracklet could be. Nothing is changed.

    A candidate must also move as the tracklet does, to within a quarter of its rate. Candidates are ranked by
    likelihood, so a close orbit that is well known comes before a vague one. An output folder gives its tracks, the
    objects of its prior catalogue, and its sites.

    In the JSON, miss_along_s is how late the object came. miss_across_arcsec is positive to the right of its motion,
    which is north on the belt. "sigmas" is the whole miss against the errors of the orbit and the site, and it fits
    below 5. age_days is the orbit's age at the tracklet's time.
    """
    from stream_tracker.planning.identification.files import identify_files
    from stream_tracker.planning.identification.ranking import MissLimits

    limits = MissLimits(
        sky.within("--max-along", max_along, 0.1, 3600), sky.within("--max-across", max_across, 1e-4, 10)
    )
    reading = ReadOptions(encoding, date_order, ra_unit, gap, site, chosen_columns(column), time_scale, frame, exposure)
    found = identify_files(inputs, sites, catalog, reading, limits, top)
    if unreached := sum(not each.compared for each in found):
        note(f"warning: no orbit of the catalogue is within a year of {counted(unreached, 'tracklet')}")
    if as_json:
        sky.print_json({"tracklets": found})
        return
    for each in found:
        say("\n".join(_lines(each)))
    fitting = sum(any(candidate.fits for candidate in each.candidates) for each in found)
    say(f"A known object fits {fitting:,} of {counted(len(found), 'tracklet')}.")


def _lines(found: "Identification") -> list[str]:
    lines = [f"{found.tracklet_id} from {found.site} at {sky.to_the_second(found.time)}"]
    if not found.candidates:
        return [*lines, f"  None of {counted(found.compared, 'object')} passes near it, moving as it does.", ""]
    lines.append(f"  Rank {'Late, s':>9} {'Across':>13} {'Sigmas':>7} {'Age, d':>7}  Object")
    for each in found.candidates:
        miss = f"{each.miss_along_s:+9.2f} {sky.angle(abs(each.miss_across_arcsec)):>13} {each.sigmas:7.1f}"
        names = sky.names(each.track_id, each.number, each.name)
        lines.append(f"  {each.rank:4} {miss} {each.age_days:7.1f}  {names}{'' if each.fits else ' (poor fit)'}")
    return [*lines, ""]
