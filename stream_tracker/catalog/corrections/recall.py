"""Make a correction from an operator's order and the published records, which outlast the catalogue's memory."""

from collections import Counter, defaultdict
from collections.abc import Callable, Collection, Iterable

from stream_tracker.astro.time import format_utc, parse_utc
from stream_tracker.catalog.corrections.errors import RefusedCorrectionError
from stream_tracker.messages.corrections import Correction, Edit, Merge, Name, Replace, Retract, RetractSpan
from stream_tracker.messages.records import Assignment
from stream_tracker.observations.tracklet import Tracklet

_AROUND = 16  # tracklets on each side of a corrected one: enough to test a burn next to it
_SMALL_SHARE = 0.2
_ALWAYS_MEMBERS = 8  # a track that never burned has not forgotten its newest


def prepare(
    order: Edit | Replace,
    reason: str | None,
    assignments: Iterable[Assignment],
    find_tracklet: Callable[[str], Tracklet | None],
    burned: Collection[str] = (),
) -> Correction:
    """`burned` are the ids of the tracks with manoeuvres; only a replacement needs them."""
    if isinstance(order, Merge | Name):
        return Correction(order, reason)
    listed = [each for each in assignments if each.status not in ("duplicate", "rejected")]
    if isinstance(order, RetractSpan):
        order = Retract(_in_span(order, listed))
    is_new_version = isinstance(order, Replace)
    named = {each.tracklet_id for each in order.tracklets} if isinstance(order, Replace) else set(order.tracklet_ids)
    holders = {each.track_id for each in listed if each.tracklet_id in named and each.status == "confirmed"}
    histories = defaultdict[str | None, list[tuple[str, str]]](list)
    for each in listed:
        if each.status == "confirmed" and each.track_id in holders:
            histories[each.track_id].append((each.time or "", each.tracklet_id))
    wanted = set() if is_new_version else set(named)
    for track_id, history in histories.items():
        names = [name for _, name in sorted(history)]
        places = [place for place, name in enumerate(names) if name in named]
        if not is_new_version or track_id in burned or places[0] < len(names) - _ALWAYS_MEMBERS:
            for place in places:
                wanted.update(names[max(place - _AROUND, 0) : place + _AROUND + 1])
    found = map(find_tracklet, sorted(wanted - named if is_new_version else wanted))
    return Correction(order, reason, tuple(filter(None, found)), isinstance(order, Retract) and _is_few(named, listed))


def _is_few(named: set[str], listed: list[Assignment]) -> bool:
    """Whether they are a small part of their sites' tracklets on each date. A night may lie on two."""
    dates = Counter((each.site, (each.time or "")[:10]) for each in listed if each.status != "retracted")
    theirs = Counter((each.site, (each.time or "")[:10]) for each in listed if each.tracklet_id in named)
    return all(count < _SMALL_SHARE * dates[date] for date, count in theirs.items())


def _in_span(span: RetractSpan, listed: list[Assignment]) -> tuple[str, ...]:
    try:
        start, end = (format_utc(parse_utc(time), 3) for time in (span.start, span.end))
    except ValueError as error:
        raise RefusedCorrectionError(f"the span of time cannot be read: {error}") from None
    standing = [each for each in listed if each.site == span.site and each.status != "retracted"]
    if not standing:
        sites = ", ".join(sorted({each.site for each in listed if each.site})[:30])
        raise RefusedCorrectionError(f"site {span.site!r} has no tracklets to retract; the sites are {sites}")
    if not (found := tuple(each.tracklet_id for each in standing if start <= (each.time or "") < end)):
        raise RefusedCorrectionError(f"site {span.site!r} has no tracklets to retract from {start} until {end}")
    return found
