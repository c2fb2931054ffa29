"""Forms tracklets from the bare detections of one site: images in, finished tracklets out.

A `Former` touches no clock, file or socket. The same calls give the same tracklets with the same ids, and every
detection comes out exactly once: in a tracklet, or as a tracklet of one image if it joins nothing.

How a live stage drives it:

1. Keep one `Former(site.name, site.sigma_arcsec * ARCSEC)` for each site. Key the topic by site, so that a site's
   images come in order and to one consumer.
2. For each message, call `add(detections)` with the detections of one image, each an `Image`, all of one time. Send
   what it returns as any other raw tracklets (`RawTracklet.from_tracklet`). An image may come in several messages
   that follow each other; a detection that the newest image has already is ignored.
3. `add` raises `UnusableImageError`, and changes nothing, for an image that is older than the newest, has too many
   detections, or holds a bad one. That message is a dead letter. To lose only a bad detection, leave out those for
   which `intake.image_fault` gives a cause, and make dead letters of them.
4. Tracklets come out in bursts, 16 to 48 images after their first one, or when they end. Nothing but a later image
   shows that a site has paused, so call `flush()` once it has been silent for `pause_s`, and at the end of the input.
   A flush in mid-pass parts tracklets there, and loses nothing.
5. To survive a restart, do one of these.
   - Store `state()`, which is plain data for `messages.codec`, with the offset of the next message. Go on with
     `Former.from_state`.
   - Commit no offset past the message with the image at `earliest_time`; if that is None, nothing is held and all
     may be committed. A new former that reads again from there sends the same tracklets with the same ids, which the
     catalogue lists as repeats. `earliest_time` moves only at a pause or a flush, so this may read a night again.
"""

from collections.abc import Sequence
from itertools import chain
from operator import attrgetter
from typing import Literal

import msgspec
import numpy as np

from stream_tracker.observations.forming.detections import Detections
from stream_tracker.observations.forming.growth import (
    DETECTIONS_FOR_MOTION,
    LONGEST_GAP_S,
    MOST_IMAGES_APART,
    longest_gap_s,
)
from stream_tracker.observations.forming.ids import stable_id
from stream_tracker.observations.forming.selection import Selection
from stream_tracker.observations.intake import image_fault
from stream_tracker.observations.tracklet import MAX_IMAGES, Image, Tracklet

MAX_DETECTIONS = 10_000  # in one image
# An object that is stared at all night must reach the catalogue before dawn.
LONGEST_TRACKLET_S = 1800.0

_IMAGES_AT_ONCE = 3 * MOST_IMAGES_APART
_place = attrgetter("ra_rad", "dec_rad")


class UnusableImageError(ValueError):
    """An image whose detections cannot be taken; the message gives the cause."""


class HeldImage(msgspec.Struct, array_like=True):
    """An image, with those of its detections that are still undecided."""

    time: float
    time_sigma_s: float
    detections: list[Image]


class FormerState(msgspec.Struct):
    """All that a former knows. `open_chains` are tracklets that may yet grow, each image with its time's sigma."""

    site: str
    sigma_rad: float
    gap_s: float | None = None
    images: list[HeldImage] = []
    open_chains: list[list[tuple[Image, float]]] = []
    earliest_time: float | None = None
    version: Literal[1] = 1


class Former:
    """`sigma_rad` serves detections that state none. `gap_s` is the longest gap within a tracklet; without it that
    is five of the tracklet's usual steps, between 30 and 300 s."""

    def __init__(self, site: str, sigma_rad: float, gap_s: float | None = None) -> None:
        self._state = FormerState(site, sigma_rad, gap_s)

    def state(self) -> FormerState:
        """A copy, which later calls do not change."""
        return _copied(self._state)

    @classmethod
    def from_state(cls, state: FormerState) -> "Former":
        former = cls(state.site, state.sigma_rad)
        former._state = _copied(state)
        return former

    @property
    def earliest_time(self) -> float | None:
        """Of the first image that the state depends on (`astro.time` seconds), or None if nothing is held."""
        return self._state.earliest_time

    @property
    def pause_s(self) -> float:
        """No tracklet spans a longer time without images."""
        return self._state.gap_s or LONGEST_GAP_S

    def add(self, detections: Sequence[Image], time_sigma_s: float = 0.0) -> list[Tracklet]:
        """Takes the detections of one image, in any order, and gives the tracklets that are now finished.

        `time_sigma_s` is the random error of the image's time, as from rounding.
        """
        if not detections:
            return []
        state, time = self._state, detections[0].time
        newest = state.images[-1] if state.images else None
        is_continued = newest is not None and newest.time == time
        known = newest.detections if newest and is_continued else []
        joined = list(dict.fromkeys([*known, *detections]))
        _check(joined, newest.time if newest else time)
        finished = []
        if is_continued:
            state.images.pop()
        elif newest and time - newest.time > self.pause_s:
            finished = self.flush()
        elif len(state.images) >= _IMAGES_AT_ONCE:
            finished = self._decide(MOST_IMAGES_APART)
        state.images.append(HeldImage(time, time_sigma_s, sorted(joined, key=_place)))
        if state.earliest_time is None:
            state.earliest_time = time
        return finished

    def flush(self) -> list[Tracklet]:
        """All that is held, as if no image were to follow. The former is then as new."""
        finished = self._decide(0) if self._state.images else []
        self._state.earliest_time = None
        return finished

    def _decide(self, images_kept: int) -> list[Tracklet]:
        """Settles all that starts before the last `images_kept` images, which are searched again with later ones."""
        state = self._state
        heads = [members[:-DETECTIONS_FOR_MOTION] for members in state.open_chains]
        tails = [members[-DETECTIONS_FOR_MOTION:] for members in state.open_chains]
        held = ((each, image.time_sigma_s) for image in state.images for each in image.detections)
        members = [*chain.from_iterable(tails), *held]
        if not members:
            return []
        places = iter(range(len(members)))
        images, time_sigmas = zip(*members, strict=True)
        detections = Detections.of(images, time_sigmas, state.sigma_rad)
        selection = Selection(detections, [[next(places) for _ in tail] for tail in tails], state.gap_s)

        newest, kept = state.images[-1].time, state.images[len(state.images) - images_kept :]
        undecided = {image.time: HeldImage(image.time, image.time_sigma_s, []) for image in kept}
        state.images, state.open_chains = list(undecided.values()), []
        finished = []
        for number, found in enumerate(selection.chains + [[each] for each in np.flatnonzero(selection.is_free)]):
            whole = (heads[number] if number < len(heads) else []) + [members[place] for place in found]
            if number >= len(heads) and images[found[0]].time in undecided:
                for image, _ in whole:
                    undecided[image.time].detections.append(image)
                continue
            *parts, last = _parted(whole)
            if images_kept and self._may_grow(last, newest):
                state.open_chains.append(last)
            else:
                parts.append(last)
            finished += [self._tracklet(part) for part in parts]
        for kept_image in state.images:
            kept_image.detections.sort(key=_place)
        return sorted(finished, key=lambda tracklet: (tracklet.images[0].time, _place(tracklet.images[0])))

    def _may_grow(self, members: list[tuple[Image, float]], newest: float) -> bool:
        if len(members) < 2:
            return False
        (first, _), (last, _) = members[0], members[-1]
        pace = np.array((last.time - first.time) / (len(members) - 1))
        return bool(newest - last.time < longest_gap_s(pace, self._state.gap_s))

    def _tracklet(self, members: list[tuple[Image, float]]) -> Tracklet:
        tracklet = Tracklet("", self._state.site, tuple(image for image, _ in members))
        return msgspec.structs.replace(tracklet, tracklet_id=stable_id(tracklet))


def _check(detections: list[Image], newest_time: float) -> None:
    if len(detections) > MAX_DETECTIONS:
        raise UnusableImageError(f"an image has {len(detections):,} detections; the limit is {MAX_DETECTIONS:,}")
    if fault := next(filter(None, map(image_fault, detections)), None):
        raise UnusableImageError(fault)
    if any(each.time != detections[0].time for each in detections):
        raise UnusableImageError("the detections of one image must have one time")
    if (late := newest_time - detections[0].time) > 0:
        raise UnusableImageError(f"the image is {late:g} s older than its site's newest; send images in order of time")


def _parted(members: list[tuple[Image, float]]) -> list[list[tuple[Image, float]]]:
    """A long chain as several tracklets. The last keeps enough detections to be followed."""
    parts: list[list[tuple[Image, float]]] = [[]]
    for place, member in enumerate(members):
        part = parts[-1]
        is_full = part and (member[0].time - part[0][0].time > LONGEST_TRACKLET_S or len(part) >= MAX_IMAGES // 2)
        if is_full and len(members) - place >= 3:
            parts.append([])
        parts[-1].append(member)
    return parts


def _copied(state: FormerState) -> FormerState:
    images = [HeldImage(image.time, image.time_sigma_s, list(image.detections)) for image in state.images]
    return msgspec.structs.replace(state, images=images, open_chains=[list(each) for each in state.open_chains])
