"""The detections that each site's former holds. They are a function of the topic from that site's `Held.offset` on."""

import logging
from collections.abc import Callable, Mapping
from dataclasses import dataclass

from aiokafka import ConsumerRecord
from msgspec.structs import replace

from stream_tracker.astro.constants import ARCSEC, HOUR
from stream_tracker.messages.codec import decode, encode
from stream_tracker.observations.forming.former import Former, UnusableImageError
from stream_tracker.observations.forming.ids import stable_id
from stream_tracker.observations.intake import image_fault
from stream_tracker.observations.site import MAX_NAME_LENGTH, Site
from stream_tracker.observations.tracklet import Image, Tracklet
from stream_tracker.streaming.wire import MAX_RAW_BYTES, Cause, DeadLetter, Held, RawDetections

Formed = Tracklet | DeadLetter

# A restart reads a site's images again from its last pause, so one that never pauses is given one.
_LONGEST_STRETCH_S = 6 * HOUR
_MOST_SITES = 1000
# For a site that is not in the file yet. Its tracklets wait among the dead letters until it is.
_USUAL_SIGMA_ARCSEC = 1.0

log = logging.getLogger(__name__)


@dataclass
class _Stretch:
    former: Former
    held: Held
    newest_time: float
    heard_at: float


class Formers:
    def __init__(self, source: str, find_site: Callable[[str], Site | None]) -> None:
        self._source, self._find_site = source, find_site
        self._stretches: dict[str, _Stretch] = {}

    def held(self) -> dict[str, Held]:
        return {site: stretch.held for site, stretch in self._stretches.items()}

    def take(self, record: ConsumerRecord, held: Mapping[str, Held] | None = None) -> list[Formed]:
        """What one message finishes. Never raises. With `held` it is read again, if it counts towards those."""
        value = record.value or b""

        def letter(cause: Cause, reason: str, original: bytes = value, part: str = "") -> DeadLetter:
            return DeadLetter.of((self._source, record.offset, f"{record.timestamp}{part}"), cause, reason, original)

        if len(value) > MAX_RAW_BYTES:
            return [letter("too_large", f"the message has {len(value):,} bytes; the limit is {MAX_RAW_BYTES:,}")]
        try:
            message: RawDetections = decode(value.removeprefix(b"\xef\xbb\xbf"), RawDetections)
            images = [raw.to_image() for raw in message.raw_images()]
        except (ValueError, RecursionError) as error:
            return [letter("malformed", f"it is not an image's detections in JSON: {error}")]
        site, start = message.site, held and held.get(message.site)
        if held is not None and not (start and start.offset <= record.offset):
            return []
        if len(site) > MAX_NAME_LENGTH or (site not in self._stretches and len(self._stretches) >= _MOST_SITES):
            reason = f"a site's name may have {MAX_NAME_LENGTH} characters, and {_MOST_SITES} sites may send at once"
            return [letter("unusable", reason)]
        faults = list(map(image_fault, images))
        formed: list[Formed] = [
            letter("unusable", fault, encode(replace(message, detections=(message.detections[place],))), f".{place}")
            for place, fault in enumerate(faults)
            if fault
        ]
        if images := [image for image, fault in zip(images, faults, strict=True) if not fault]:
            formed += self._end_stretch(site, images[0].time)
            stretch = self._stretches.get(site) or self._begin(site, start or None, record.offset)
            try:
                formed += stretch.former.add(images, message.time_sigma_s)
                stretch.newest_time, stretch.heard_at = images[0].time, record.timestamp / 1000
                self._stretches[site] = stretch
            except UnusableImageError as error:
                formed.append(letter("unusable", str(error)))
            except Exception as error:
                log.exception("forming failed on a message", extra={"cause": "internal"})
                formed += [letter("internal", f"forming failed on it: {error!r}"), *self._flush(site)]
        return formed + self._flush(site) if message.last else formed

    def flush_silent(self, since: float) -> list[Formed]:
        """All that is held for the sites that have sent nothing since that Unix time."""
        silent = [site for site, stretch in self._stretches.items() if stretch.heard_at < since]
        return [one for site in silent for one in self._flush(site)]

    def _begin(self, site: str, held: Held | None, offset: int) -> _Stretch:
        if held is None:
            known = self._find_site(site)
            held = Held(offset, known.sigma_arcsec if known else _USUAL_SIGMA_ARCSEC)
        return _Stretch(Former(site, held.sigma_arcsec * ARCSEC), held, 0.0, 0.0)

    def _end_stretch(self, site: str, time: float) -> list[Formed]:
        """A jump back in time ends one too, so that one image with a wrong date does not bar all that follow."""
        if (stretch := self._stretches.get(site)) is None or time == stretch.newest_time:
            return []
        is_long = time - (stretch.former.earliest_time or time) > _LONGEST_STRETCH_S
        return self._flush(site) if is_long or abs(time - stretch.newest_time) > stretch.former.pause_s else []

    def _flush(self, site: str) -> list[Formed]:
        if (stretch := self._stretches.pop(site, None)) is None:
            return []
        state = stretch.former.state()
        try:
            return list(stretch.former.flush())
        except Exception:
            log.exception("forming failed, so what it held goes on as single images", extra={"cause": "internal"})
            held: list[Image] = [image for chain in state.open_chains for image, _ in chain]
            held += [image for one in state.images for image in one.detections]
            singles = (Tracklet("", site, (image,)) for image in held)
            return [replace(single, tracklet_id=stable_id(single)) for single in singles]
