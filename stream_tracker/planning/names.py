"""Finds the one object that a name, a catalogue number or an international designator means."""

from collections.abc import Callable, Sequence

from stream_tracker.formats.designators import designator_in
from stream_tracker.formats.errors import quoted
from stream_tracker.messages.exchange import KnownObject
from stream_tracker.messages.records import TrackRecord
from stream_tracker.planning.errors import PlanningError

_MOST_LISTED = 50

Known = TrackRecord | KnownObject


def shown_name(track: TrackRecord) -> str | None:
    """Its name, with a question mark while that is provisional, or else the observer's label."""
    return f"{track.name}?" if track.name and track.name_provisional else track.name or track.label


def _plain(name: str | None) -> str:
    return " ".join((name or "").casefold().split())


def _line(each: Known) -> str:
    track = f"track {each.track_id}, {each.status}" if isinstance(each, TrackRecord) else "no track"
    return f"  {each.number or '':>6}  {each.designator or '':<11}  {each.name or ''} ({track})"


def one_object(text: str, tracks: Sequence[TrackRecord], priors: Callable[[], Sequence[KnownObject]]) -> Known | None:
    """An object's newest track stands for it. Raises `PlanningError`, with the list, if the text fits several."""
    name, designator = _plain(text), designator_in(text)
    number = int(name) if name.isascii() and name.isdigit() and len(name) < 10 else None
    if not name:
        return None

    def is_exactly(each: Known) -> bool:
        return bool((number and each.number == number) or (designator and each.designator == designator))

    newest_first = sorted(tracks, key=lambda track: track.epoch, reverse=True)
    if track := next((each for each in newest_first if is_exactly(each) or _plain(each.track_id) == name), None):
        return track
    everything: list[Known] = [*newest_first, *priors()]
    fitting = (
        [each for each in everything if is_exactly(each)]
        or [each for each in everything if _plain(each.name) == name]
        or [each for each in newest_first if _plain(each.label) == name]
    )
    objects: dict[object, Known] = {}
    for each in fitting:
        # An entry without a number is known to the catalogue by its name.
        if each.number or isinstance(each, TrackRecord) or not objects:
            objects.setdefault(each.number or id(each), each)
    if len(objects) > 1:
        lines = [_line(each) for each in list(objects.values())[:_MOST_LISTED]]
        lines += [f"  and {len(objects) - _MOST_LISTED:,} more"] * (len(objects) > _MOST_LISTED)
        heading = f"{quoted(text)} fits {len(objects):,} objects; give the number or the track of one:"
        raise PlanningError("\n".join([heading, *lines]))
    return next(iter(objects.values()), None)
