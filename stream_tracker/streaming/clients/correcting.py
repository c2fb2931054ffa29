"""`edit --broker` and `publish --replace`: send a correction to the live service, and wait for its answer."""

import asyncio
import contextlib
import logging
import secrets
import time
from collections.abc import AsyncIterator, Callable
from itertools import chain

from msgspec.structs import replace

from stream_tracker.astro.constants import DAY
from stream_tracker.astro.time import parse_utc
from stream_tracker.catalog.corrections.errors import RefusedCorrectionError
from stream_tracker.catalog.corrections.recall import prepare
from stream_tracker.formats.input.grouping.identity import is_repeat, with_suffixes
from stream_tracker.formats.input.observations import Observations
from stream_tracker.formats.output.listing import updated
from stream_tracker.messages.corrections import Correction, Edit, Merge, Name, Replace, RetractSpan
from stream_tracker.messages.events import AnyEvent, CorrectionRefused
from stream_tracker.messages.raw import RawTracklet
from stream_tracker.messages.records import Assignment, TrackRecord
from stream_tracker.observations.intake import reduce_tracklet
from stream_tracker.observations.site import Site
from stream_tracker.observations.tracklet import Tracklet, UnusableTrackletError
from stream_tracker.replay.versions import Versions
from stream_tracker.streaming.clients.publishing import Publisher, warn_of_sites
from stream_tracker.streaming.errors import RefusedError
from stream_tracker.streaming.follower import Followed, Follower, TrackRemoved
from stream_tracker.streaming.kafka import topics
from stream_tracker.streaming.kafka.broker import Broker
from stream_tracker.streaming.kafka.connection import BROKER_ERRORS, connected
from stream_tracker.streaming.kafka.feed import Feed, read
from stream_tracker.streaming.kafka.sender import Sender, parcel
from stream_tracker.streaming.wire import MAX_MESSAGE_BYTES, TrackletTaken

ANSWER_S = 120.0
_RECENT_DAYS, _CONTEXT_S = 30.0, 10 * DAY  # most corrections are of recent nights, and need not read a year
_BACKLOG_S, _QUIET_S = 20.0, 1.0
_LARGEST_BYTES = MAX_MESSAGE_BYTES - 2**16  # the journal's entry must fit too

log = logging.getLogger(__name__)


class _Published:
    """What the topics say of the catalogue."""

    def __init__(self) -> None:
        self.assignments: dict[str, Assignment] = {}
        self.tracklets: dict[str, Tracklet] = {}
        self.tracks: dict[str, TrackRecord] = {}
        self.sites: dict[str, Site] = {}
        self.is_whole = True

    @classmethod
    async def read(cls, broker: Broker, days: float | None) -> "_Published":
        """It gives the catalogue a moment to take what was sent just before."""
        published, follower, deadline = cls(), Follower(broker, brief=True, days=days), None
        async with contextlib.aclosing(follower.batches(patient=False)) as batches:
            async for batch in batches:
                for item in batch:
                    published._add(item)
                if not follower.connected:
                    raise RefusedError(f"nothing was sent: {follower.problem}")
                if follower.caught_up:
                    now = time.monotonic()
                    deadline = min(deadline or now + _BACKLOG_S, now + (_BACKLOG_S if follower.lag else _QUIET_S))
                    if now > deadline or not (batch or follower.lag):
                        break
        if follower.lag:
            log.warning("the catalogue has yet to take %d raw messages, which this does not correct", follower.lag)
        published.is_whole = not follower.skipped_history
        return published

    def reaches(self, time: float) -> bool:
        """Whether it holds the tracklets around a time."""
        times = sorted(each.images[0].time for each in self.tracklets.values())
        return self.is_whole or (bool(times) and times[len(times) // 100] < time - _CONTEXT_S)  # but for late ones

    def _add(self, item: Followed) -> None:
        match item:
            case TrackletTaken(tracklet=tracklet, site=site):
                if item.replacement or tracklet.tracklet_id not in self.tracklets:
                    self.tracklets[tracklet.tracklet_id] = tracklet
                self.sites |= {site.name: site} if site else {}
            case Assignment():
                self.assignments[item.tracklet_id] = updated(self.assignments.get(item.tracklet_id), item)
            case TrackRecord():
                self.tracks[item.track_id] = item
            case TrackRemoved():
                self.tracks.pop(item.track_id, None)

    def correction(self, order: Edit | Replace, reason: str | None) -> Correction:
        burned = {name for name, track in self.tracks.items() if track.manoeuvres}
        correction = prepare(order, reason, self.assignments.values(), self.tracklets.get, burned)
        named = (getattr(order, field, None) for field in ("track_id", "other_id"))
        newest = {name: self.tracks[name].tracklet_ids[-1] for name in named if name in self.tracks}
        return replace(correction, newest_members=newest, correction_id=secrets.token_hex(8))

    def is_usable(self, tracklet: Tracklet) -> bool:
        try:
            return tracklet.site in self.sites and bool(reduce_tracklet(tracklet, self.sites[tracklet.site]))
        except UnusableTrackletError:
            return False


async def edit_service(broker: Broker, edit: Edit, reason: str | None = None) -> list[AnyEvent]:
    """Gives the edit's own events once the catalogue has made it. Raises `RefusedError` with the cause."""
    published = await _Published.read(broker, 1.0 if isinstance(edit, Merge | Name) else _RECENT_DAYS)
    try:
        if not (published.is_whole or isinstance(edit, Merge | Name) or published.reaches(_earliest(edit, published))):
            published = await _Published.read(broker, None)
        return await _send(broker, published.correction(edit, reason))
    except RefusedCorrectionError as error:
        raise RefusedError(str(error)) from None


def _earliest(edit: Edit, published: _Published) -> float:
    if isinstance(edit, RetractSpan):
        try:
            return parse_utc(edit.start)
        except ValueError as error:
            raise RefusedCorrectionError(f"the span of time cannot be read: {error}") from None
    found = map(published.tracklets.get, getattr(edit, "tracklet_ids", ()))
    return min((each.images[0].time if each else float("-inf") for each in found), default=float("inf"))


async def publish_replacing(
    broker: Broker, read_files: Callable[[], Observations], reason: str | None, progress: Callable[[int, int], None]
) -> tuple[Publisher, int]:
    """New versions go as one correction, and the rest as usual. Also gives the count of those replaced."""
    async with Publisher.open(broker) as publisher:
        observations = await asyncio.to_thread(read_files)
        warn_of_sites(observations)
        entries, published = observations.in_time_order(), await _Published.read(broker, _RECENT_DAYS)
        if entries and not published.reaches(entries[0].time):
            published = await _Published.read(broker, None)
        given = [_as_sent(entry.tracklet, published) for entry in entries]
        usable = {place: each for place, each in enumerate(given) if published.is_usable(each)}
        changed, new = Versions(published.assignments.values(), published.tracklets.get).match(usable.values())
        if changed:
            await _send(broker, published.correction(Replace(changed), reason))
        await publisher.reject(observations.rejected)
        rest = [entry for place, entry in enumerate(entries) if place not in usable or usable[place].tracklet_id in new]
        await publisher.publish(rest, progress=progress)
    return publisher, len(changed)


def _as_sent(tracklet: Tracklet, published: _Published) -> Tracklet:
    """Rounded as the raw topic rounds it, and under the id that the catalogue would give it."""
    with contextlib.suppress(UnusableTrackletError):
        tracklet = RawTracklet.from_tracklet(tracklet).to_tracklet()
    tracklet = replace(tracklet, images=tuple(sorted(tracklet.images, key=lambda image: image.time)))
    for named in chain([tracklet], with_suffixes(tracklet)):
        if (holder := published.tracklets.get(named.tracklet_id)) is None or is_repeat(holder, tracklet):
            break
    return named


async def _send(broker: Broker, correction: Correction) -> list[AnyEvent]:
    message = parcel(topics.CORRECTIONS, correction)
    if (size := len(message.value or b"")) > _LARGEST_BYTES:
        raise RefusedError(
            f"the correction has {size:,} bytes, and a message may have {_LARGEST_BYTES:,}: "
            "send one site and night at a time, or fewer tracklets"
        )
    try:
        async with connected(broker) as admin:
            if topics.CORRECTIONS not in await topics.partition_counts(admin, broker):
                raise RefusedError(
                    f"there is no topic {broker.name(topics.CORRECTIONS.suffix)}: the service is of an earlier "
                    "release, or this user may not write to it"
                )
        async with Feed.opened(broker, topics.EVENTS, committed=True) as events:
            (start,), sender = await events.ends(), await Sender.open(broker)
            try:
                await sender.send([message])
            finally:
                await sender.close()
            answer = await _answer(events, start, correction)
    except BROKER_ERRORS as error:
        raise RefusedError(f"the broker failed, so look in the events whether it was made: {error!r}") from None
    if isinstance(answer[0], CorrectionRefused):
        raise RefusedError(answer[0].message)
    return answer


async def _answer(events: Feed, offset: int, correction: Correction) -> list[AnyEvent]:
    """A correction's events are committed together."""
    found: dict[int, AnyEvent] = {}
    deadline = time.monotonic() + ANSWER_S
    while not found:
        if time.monotonic() > deadline:
            raise RefusedError(
                f"the service has not answered in {ANSWER_S:.0f} s. The correction {correction.correction_id} is "
                "stored, and is made when the catalogue runs; if that is running, see its log"
            )
        await asyncio.sleep(0.05)
        (end,) = await events.ends()
        async for event in _events_in(events, offset, end):
            if getattr(event, "correction_id", None) == correction.correction_id:
                found[event.event_id] = event
        offset = end
    return list(found.values())


async def _events_in(events: Feed, start: int, end: int) -> AsyncIterator[AnyEvent]:
    async for records in events.read_from(start, end):
        for record in records:
            if event := read(record, AnyEvent):
                yield event
