"""`stream-tracker edit`."""

from collections import Counter
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from stream_tracker.cli import options
from stream_tracker.cli.broker_options import with_broker
from stream_tracker.cli.printing import counted, say
from stream_tracker.formats.errors import InputError, quoted

if TYPE_CHECKING:
    from stream_tracker.messages.corrections import Edit
    from stream_tracker.messages.events import AnyEvent
    from stream_tracker.streaming.kafka.broker import Broker

_USAGE = {
    "retract": "retract TRACKLET..., or retract --site NAME --from TIME --until TIME",
    "detach": "detach TRACKLET...",
    "merge": "merge TRACK TRACK",
    "name": "name TRACK NAME",
}
_MOST_LISTED = 10


@with_broker
def edit(
    words: Annotated[
        list[str],
        typer.Argument(metavar="[DIR] ACTION ...", help=f"An output folder, then: {'; '.join(_USAGE.values())}."),
    ],
    site: Annotated[str | None, typer.Option("--site", metavar="NAME", help="Retract this site's tracklets.")] = None,
    start: Annotated[str | None, typer.Option("--from", metavar="TIME", help="From this time on (UTC).")] = None,
    end: Annotated[str | None, typer.Option("--until", "--to", metavar="TIME", help="Until before this time.")] = None,
    reason: options.Reason = None,
    force: Annotated[bool, typer.Option("--force", help="Merge even if no one orbit fits both tracks.")] = False,
    broker: "Broker | None" = None,
) -> None:
    """Correct the catalogue: retract or detach tracklets, merge two tracks, or name one.

    A retracted tracklet that is sent again is a repeat. A detached one may join or form another track, but never the
    one that it left. The tracklets of merged tracks stay together, and a forced merge has the orbit of the track seen
    last. Tracks of different names are never merged; the name "" withdraws one.

    With --broker in place of DIR, it corrects a live service and waits for the answer. A refusal changes nothing, and
    exits with 2.
    """
    # A folder wins over a broker that the environment names.
    has_folder = words[0] not in _USAGE or (broker is None and len(words) > 1 and words[1] in _USAGE)
    order = _order(words[has_folder:], site, start, end, force)
    if has_folder:
        from stream_tracker.replay.editing import edit_folder

        _print(edit_folder(Path(words[0]), order, reason))
    elif broker:
        import asyncio

        from stream_tracker.streaming.clients.correcting import edit_service
        from stream_tracker.streaming.monitoring.logs import start_logging

        start_logging("edit", "text")
        _print(asyncio.run(edit_service(broker, order, reason)))
    else:
        raise InputError("give either an output folder or --broker HOST:PORT")


def _order(words: list[str], site: str | None, start: str | None, end: str | None, force: bool) -> "Edit":
    from stream_tracker.messages import corrections

    if force and words[:1] != ["merge"]:
        raise InputError("--force is for merge")
    match words, site, start, end:
        case ["retract"], str(name), str(since), str(until):
            return corrections.RetractSpan(name, _utc("--from", since), _utc("--until", until))
        case ["retract", _, *_], None, None, None:
            return corrections.Retract(tuple(words[1:]))
        case ["detach", _, *_], None, None, None:
            return corrections.Detach(tuple(words[1:]))
        case ["merge", one, other], None, None, None:
            return corrections.Merge(one, other, force)
        case ["name", track, name], None, None, None:
            return corrections.Name(track, name)
    if words and words[0] in _USAGE:
        raise InputError(f"write it as: {_USAGE[words[0]]}")
    given = f"{quoted(words[0])} is no action" if words else "the action is missing"
    raise InputError(f"{given}; give one of {', '.join(_USAGE)}")


def _utc(flag: str, text: str) -> str:
    from stream_tracker.astro.time import format_utc, parse_utc

    try:
        return format_utc(parse_utc(text + "T00:00:00" if len(text) == len("2000-01-01") else text))
    except ValueError as error:
        raise InputError(f"{flag}: {error}") from None


def _print(events: "list[AnyEvent]") -> None:
    from stream_tracker.messages.descriptions import describe

    lines = [line for event in events if (line := describe(event))]
    for line in lines[:_MOST_LISTED]:
        say(line)
    if len(lines) > _MOST_LISTED:
        counts = Counter(event.type for event in events)
        say(f"... {counted(len(events), 'event')} in all: {', '.join(f'{n:,} {kind}' for kind, n in counts.items())}.")
