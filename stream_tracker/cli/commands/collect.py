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
    """Write an output folder from the topics of a live service."""
    import asyncio

    from stream_tracker.streaming.clients import collecting
    from stream_tracker.streaming.monitoring.logs import start_logging

    start_logging("collect", "text")
    print_summary(asyncio.run(collecting.collect(broker, out, idle)), out)
