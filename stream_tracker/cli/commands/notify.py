"""`stream-tracker notify`."""

from typing import TYPE_CHECKING, Annotated, get_args
from urllib.parse import urlsplit

from stream_tracker.cli.broker_options import live_option, with_broker
from stream_tracker.formats.errors import InputError, quoted

if TYPE_CHECKING:
    from stream_tracker.streaming.kafka.broker import Broker

_ALERTS = ("breakup_detected", "manoeuvre", "manoeuvre_withdrawn", "thrust", "site_bias")


@with_broker
def notify(
    broker: "Broker",
    webhook: Annotated[str, live_option("--webhook", "URL", "Where each event is posted, as JSON.")],
    event: Annotated[
        list[str] | None, live_option("--event", "TYPE", f"Repeatable. Without it: {', '.join(_ALERTS)}.")
    ] = None,
    after: Annotated[int, live_option("--after", "EVENT_ID", "Leave out the events up to this one.", min=0)] = 0,
) -> None:
    """Post a live service's alerts to a webhook, each at least once.

    Events are posted in order, with a line of "text" added. Each is posted until the answer is a 2xx within 10 s, with
    pauses that grow to a minute. After a crash one may come twice: its event_id, and the header Idempotency-Key, tell.

    Run one process for each URL. Its place is kept on the broker, and a new URL gets all the events that are kept,
    unless --after leaves some out.
    """
    import asyncio
    import os

    from stream_tracker.messages.events import AnyEvent
    from stream_tracker.streaming.clients import notifying
    from stream_tracker.streaming.monitoring.logs import start_logging

    known = [kind.__struct_config__.tag for kind in get_args(AnyEvent)]
    for kind in set(event or ()).difference(known):
        raise InputError(f"--event: {quoted(kind)} is no type of event; they are {', '.join(known)}")
    if not _is_web_address(webhook):
        raise InputError("--webhook must be a URL that starts with http:// or https://")
    start_logging("notify", "text")
    loop = asyncio.new_event_loop()
    asyncio.set_event_loop(loop)
    was_told_to_stop = loop.run_until_complete(notifying.notify(broker, webhook, event or _ALERTS, after))
    os._exit(0 if was_told_to_stop else 1)  # closing Faust's clients can hang, and the place is stored


def _is_web_address(text: str) -> bool:
    try:
        parts = urlsplit(text)
        return parts.scheme in ("http", "https") and bool(parts.hostname) and parts.port != 0
    except ValueError:
        return False
