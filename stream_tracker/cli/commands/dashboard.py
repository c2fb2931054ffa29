"""`stream-tracker dashboard`."""

import os
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from stream_tracker.cli.broker_options import with_broker
from stream_tracker.cli.printing import say
from stream_tracker.formats.errors import InputError

if TYPE_CHECKING:
    from stream_tracker.dashboard.feed import Feed
    from stream_tracker.streaming.kafka.broker import Broker

TOKEN_VARIABLE = "STREAM_TRACKER_DASHBOARD_TOKEN"


@with_broker
def dashboard(
    folder: Annotated[
        Path | None, typer.Argument(metavar="[DIR]", help="An output folder of replay or collect.")
    ] = None,
    host: Annotated[str, typer.Option(metavar="ADDRESS", help="Any address but loopback needs a token.")] = "127.0.0.1",
    port: Annotated[int, typer.Option(metavar="P", min=0, max=65535, help="0 takes a free port.")] = 8050,
    token_file: Annotated[
        Path | None, typer.Option(metavar="FILE", help=f"Holds the token; else it is read from {TOKEN_VARIABLE}.")
    ] = None,
    no_token: Annotated[bool, typer.Option("--no-token", help="Let in everyone who can reach the address.")] = False,
    allow_edits: Annotated[
        bool, typer.Option("--allow-edits", help="Let the page correct the catalogue. Needs a token.")
    ] = False,
    broker: "Broker | None" = None,
) -> None:
    """Serve the operator's web page, for an output folder or live from the topics.

    A folder may be empty at first, and is read again whenever a run replaces its files.
    """
    import asyncio

    from stream_tracker.dashboard.access import Access, AccessError

    if (folder is None) == (broker is None):
        raise InputError("give either an output folder or --broker HOST:PORT")
    if no_token and token_file:
        raise InputError("give --token-file or --no-token, not both")
    token = None if no_token else os.environ.get(TOKEN_VARIABLE, "").strip() or None
    if token_file:
        token = token_file.read_text("utf-8-sig", "replace").strip()
    try:
        access = Access(host, token, open_to_all=no_token, allows_edits=allow_edits)
    except AccessError as error:
        raise InputError(str(error)) from None

    feed = _feed(folder, broker)
    from stream_tracker.dashboard.server import serve

    try:
        asyncio.run(serve(feed, access, port, lambda address: say(f"The dashboard is at {address}  (Ctrl-C stops it)")))
    except OSError as error:
        cause = os.strerror(error.errno) if error.errno and error.errno > 0 else error.strerror or error
        raise InputError(f"cannot listen on {host} port {port}: {cause}; choose another --port or --host") from None


def _feed(folder: Path | None, broker: "Broker | None") -> "Feed":
    if broker:
        from stream_tracker.dashboard.topic_feed import TopicFeed
        from stream_tracker.streaming.kafka.connection import check_login
        from stream_tracker.streaming.monitoring.logs import start_logging

        start_logging("dashboard", "text")
        check_login(broker)
        return TopicFeed(broker)
    from stream_tracker.dashboard.folder_feed import FolderFeed

    return FolderFeed(folder or Path())
