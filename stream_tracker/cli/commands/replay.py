"""`stream-tracker replay`."""

from typing import Annotated

import typer

from stream_tracker.cli import options
from stream_tracker.cli.printing import print_summary, progress_bar
from stream_tracker.formats.input.options import ReadOptions, chosen_columns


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
        )
    print_summary(summary, out)
