"""`stream-tracker export`."""

from pathlib import Path
from typing import Annotated, Literal

import typer

from stream_tracker.cli import options
from stream_tracker.cli.printing import counted, note, say

Format = Literal["oem", "opm", "omm", "tle", "tdm", "csv", "iod"]

_POOR_FIT_KM = 5.0


def export(
    folder: options.Folder,
    format_name: Annotated[Format, typer.Option("--format", case_sensitive=False, help="What to write.")],
    out: Annotated[Path, typer.Option(metavar="PATH", help="A file if the name has an extension, else a folder.")],
    track: Annotated[
        list[str] | None, typer.Option(metavar="ID", help="Only this track, or this tracklet's. Repeatable.")
    ] = None,
    every_status: Annotated[bool, typer.Option("--all", help="Tentative, lost and broken-up tracks too.")] = False,
    at: Annotated[str | None, typer.Option(metavar="TIME", help="Start here (UTC), not at each track's epoch.")] = None,
    hours: Annotated[float, typer.Option(help="The span of an OEM, and of the fit of a TLE or OMM.")] = 24.0,
    step: Annotated[float | None, typer.Option(metavar="SECONDS", help="Between the states of an OEM.")] = None,
    first_number: Annotated[
        int | None, typer.Option(help="The catalogue number of track 1, for objects that have none. [default: 80001]")
    ] = None,
) -> None:
    """Write the catalogue as OEM, OPM, OMM, TLE, TDM or CSV, or its observations as IOD lines.

    The default is the confirmed tracks, and for CSV all. An OPM or OMM file holds one track, and strict readers want
    the same of an OEM, so give a folder for several. --hours may be up to 720, and --at up to a year from the epoch.
    The default --step suits the orbit: 600 at GEO, 60 or less in low orbit.

    The stated error of a TLE or OMM is that of its rounded elements against the track, without the track's own
    uncertainty. Unknown objects are numbered 80001 to 89999, then 270000 to 339999 in Alpha-5, and beyond that are
    written as OMM. Where a prior catalogue has a track's number, it gets a free one, counted down from 89999.
    """
    from statistics import median

    from stream_tracker.formats.output.exports import export as exports
    from stream_tracker.formats.output.folder import OutputFolder

    chosen = exports.ExportOptions(tuple(track or ()), every_status, at, hours, step, first_number)
    result = exports.export(OutputFolder(folder), format_name, out, chosen)
    for message in result.warnings:
        note(f"warning: {message}")
    files = result.files
    places = " and ".join(map(str, files)) if len(files) <= 2 else f"{len(files):,} files in {files[0].parent}"
    say(f"Wrote {counted(result.tracks, 'track')} to {places}")
    if result.as_omm_instead:
        say(f"Written as OMM, since a TLE cannot hold their numbers: {counted(len(result.as_omm_instead), 'track')}")
    if errors := {track_id: fit.max_km for track_id, fit in result.fits.items()}:
        worst = max(errors, key=errors.__getitem__)
        typical = f"{median(errors.values()):.2f} km for the median track"
        say(f"Largest fit error over {hours:g} h: {typical}, {errors[worst]:.2f} km for the worst, {worst}")
        if poor := sum(error > _POOR_FIT_KM for error in errors.values()):
            advice = "SGP4 cannot follow light debris or very eccentric orbits closely; give fewer --hours, or use OEM"
            note(f"warning: the fit is over {_POOR_FIT_KM:g} km off for {counted(poor, 'track')}. {advice}")
