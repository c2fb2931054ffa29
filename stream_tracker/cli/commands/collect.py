"""`stream-tracker collect`."""

from typing import TYPE_CHECKING, Annotated

import typer

from stream_tracker.cli import options
from stream_tracker.cli.broker_options import with_broker
from stream_tracker.cli.printing import print_summary

if TYPE_CHECKING:
    from stream_tracker.streaming.kafka.broker import Broker


@with_broker
def collect(
    broker: "Broker",
    out: options.OutFolder,
    idle: Annotated[
        float, typer.Option("--idle", metavar="SECONDS", min=0, help="End when nothing has come for this long.")
    ] = 5.0,
) -> None:
    """Write an output folder from the topics of a live service.

    Events and images reach as far back as their topics are kept. It warns if the catalogue still has a backlog. The
    folder holds no state and no prior catalogue, so replay cannot resume it; give it as --catalog instead.
    """
    import asyncio

    from stream_tracker.streaming.clients import collecting
    from stream_tracker.streaming.monitoring.logs import start_logging

    start_logging("collect", "text")
    print_summary(asyncio.run(collecting.collect(broker, out, idle)), out)
