"""`stream-tracker replay`."""

import gc
from typing import Annotated

import typer

from stream_tracker.cli import options
from stream_tracker.cli.printing import print_summary, progress_bar
from stream_tracker.formats.input.options import ReadOptions, chosen_columns

# Each worker holds the whole pool, and the one process that writes the catalogue soon bounds the gain.
_USEFUL_JOBS, _MOST_JOBS = 4, 64


def replay(
    inputs: options.Inputs,
    out: options.OutFolder,
    sites: options.SitesFile = None,
    as_received: Annotated[
        bool, typer.Option("--as-received", help="Take tracklets in file order, not in order of time.")
    ] = False,
    catalog: options.CatalogFiles = None,
    resume: Annotated[bool, typer.Option("--resume", help="Extend the folder's catalogue, or start one.")] = False,
    replace: options.Replace = False,
    reason: options.Reason = None,
    settings: options.SettingsFile = None,
    space_weather: options.SpaceWeatherFile = None,
    jobs: Annotated[
        int | None,
        typer.Option(
            "--jobs", metavar="N", min=1, max=_MOST_JOBS, help="Processes for a large sky; else one a core, up to 4."
        ),
    ] = None,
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
    """Link recorded observations into a catalogue."""
    gc.set_threshold(1_000_000)  # as the replay will; the imports too make many objects, and no garbage
    from stream_tracker.compiled.workers import usable_cores
    from stream_tracker.formats.input.settings import load_settings
    from stream_tracker.replay import run

    with progress_bar("Tracking") as progress:
        summary = run.replay(
            inputs,
            sites,
            out,
            settings=load_settings(settings) if settings else None,
            as_received=as_received,
            catalogs=catalog or (),
            resume=resume,
            replace=replace,
            reason=reason,
            options=ReadOptions(
                encoding, date_order, ra_unit, gap, site, chosen_columns(column), time_scale, frame, exposure
            ),
            progress=progress,
            space_weather=space_weather,
            jobs=jobs or min(usable_cores(), _USEFUL_JOBS),
        )
    print_summary(summary, out)
