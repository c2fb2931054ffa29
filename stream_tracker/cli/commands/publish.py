"""`stream-tracker publish`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from stream_tracker.cli import options
from stream_tracker.cli.broker_options import with_broker
from stream_tracker.cli.printing import counted, progress_bar, say
from stream_tracker.formats.errors import InputError
from stream_tracker.formats.input.options import ReadOptions, chosen_columns

if TYPE_CHECKING:
    from stream_tracker.streaming.kafka.broker import Broker


@with_broker
def publish(
    inputs: options.Inputs,
    broker: "Broker",
    sites: options.SitesFile = None,
    speed: Annotated[
        float | None, typer.Option("--speed", metavar="X", help="X times real time; else as fast as it can.")
    ] = None,
    as_received: Annotated[
        bool, typer.Option("--as-received", help="Send tracklets in file order, not in order of time.")
    ] = False,
    watch: Annotated[bool, typer.Option("--watch", help="Keep sending what is written into the folders.")] = False,
    settle: Annotated[
        float, typer.Option("--settle", metavar="SECONDS", min=0, help="A watched file is read once it is this quiet.")
    ] = 2.0,
    sent_log: Annotated[
        Path | None,
        typer.Option("--sent-log", metavar="FILE", help="Where --watch notes what it sent; else in the first folder."),
    ] = None,
    replace: options.Replace = False,
    reason: options.Reason = None,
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
    """Send observations to a live service.

    Records that cannot be read go to the dead letters, or are only logged if the account may not write there. If the
    broker goes away it waits, and then sends up to 200 tracklets again; any that had arrived are listed as duplicates.

    --watch reads folders at any depth, and sends only the new tracklets of a file that grows. It leaves alone hidden
    files, and names that end in .tmp, .part, .partial, .swp or ~. What was sent is noted in .stream-tracker-sent; to
    start afresh, move the sent files away and delete that.
    """
    import asyncio
    from functools import partial

    from stream_tracker.formats.input.observations import read_observations
    from stream_tracker.formats.input.sites import load_sites
    from stream_tracker.streaming.clients import publishing, watching
    from stream_tracker.streaming.monitoring.logs import start_logging

    if speed is not None and not speed > 0:
        raise InputError(f"--speed is {speed}, and must be above 0")
    if watch and (speed or as_received):
        raise InputError("--watch sends files as they come, so it takes neither --speed nor --as-received")
    if replace and (watch or speed or as_received):
        raise InputError("--replace sends one correction, so it takes none of --watch, --speed and --as-received")
    start_logging("publish", "text")
    known = load_sites(sites, encoding) if sites else []
    read = partial(
        read_observations,
        sites=known,
        options=ReadOptions(
            encoding, date_order, ra_unit, gap, site, chosen_columns(column), time_scale, frame, exposure
        ),
    )
    if watch:
        ignored = [sites] if sites else []
        done = asyncio.run(watching.watch(broker, inputs, read, settle, sent_log, ignored))
    elif replace:
        from stream_tracker.streaming.clients.correcting import publish_replacing

        with progress_bar("Sending") as progress:
            done, replaced = asyncio.run(publish_replacing(broker, partial(read, inputs), reason, progress))
        say(f"Replaced {counted(replaced, 'tracklet')}.")
    else:
        with progress_bar("Sending") as progress:
            done = asyncio.run(publishing.publish(broker, partial(read, inputs), as_received, speed, progress))
    unusable = counted(done.rejected, "unusable record")
    fate = f", and {unusable} to the dead letters" if done.may_send_letters else f", and left out {unusable}"
    refused = fate if done.rejected else ""
    say(f"Sent {counted(done.sent, 'tracklet')} to {broker.name('raw')}{refused}.")
