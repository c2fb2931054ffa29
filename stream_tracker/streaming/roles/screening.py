"""What intake does with the bytes of one raw message."""

import contextlib
import logging
import re
from collections.abc import Callable
from datetime import UTC, datetime

from stream_tracker.astro.time import format_utc, time_from_datetime
from stream_tracker.formats.input.sites import unknown_site_reason
from stream_tracker.messages.codec import decode
from stream_tracker.messages.raw import RawTracklet
from stream_tracker.observations.intake import reduce_tracklet
from stream_tracker.observations.site import Site
from stream_tracker.observations.tracklet import ReducedTracklet, UnusableTrackletError
from stream_tracker.streaming.wire import MAX_RAW_BYTES, Cause, DeadLetter

_BYTE_ORDER_MARK = b"\xef\xbb\xbf"
_NAME = re.compile(rb'"(tracklet_id|site)"\s*:\s*("(?:[^"\\]|\\.){0,2000}+")')

log = logging.getLogger(__name__)


class _RefusalError(Exception):
    def __init__(self, cause: Cause, reason: str) -> None:
        self.cause, self.reason = cause, reason


def screen(
    value: bytes, place: tuple[str, int, int | str], find_site: Callable[[str], Site | None], max_future_s: float
) -> tuple[Site, ReducedTracklet] | DeadLetter:
    """Never raises: Faust would skip the message."""
    try:
        return _reduce(value.removeprefix(_BYTE_ORDER_MARK), find_site, max_future_s)
    except _RefusalError as refusal:
        cause, reason = refusal.cause, refusal.reason
    except UnusableTrackletError as error:
        cause, reason = "unusable", str(error)
    except Exception as error:
        log.exception("intake failed on a message", extra={"cause": "internal"})
        cause, reason = "internal", f"intake failed on it: {error!r}"
    return DeadLetter.of(place, cause, reason, value, **_names_in(value))


def _reduce(value: bytes, find_site: Callable[[str], Site | None], max_future_s: float) -> tuple[Site, ReducedTracklet]:
    if len(value) > MAX_RAW_BYTES:
        raise _RefusalError("too_large", f"the message has {len(value):,} bytes; the limit is {MAX_RAW_BYTES:,}")
    try:
        raw: RawTracklet = decode(value, RawTracklet)
    except (ValueError, RecursionError) as error:
        raise _RefusalError("malformed", f"it is not a raw tracklet in JSON: {error}") from None
    if (site := find_site(raw.site)) is None:
        raise _RefusalError("unknown_site", unknown_site_reason(raw.site))
    tracklet = raw.to_tracklet()
    latest = max((image.time for image in tracklet.images), default=0.0)
    if latest > time_from_datetime(datetime.now(UTC)) + max_future_s:
        raise _RefusalError("future", f"its time, {format_utc(latest, 0)}, is in the future")
    return site, reduce_tracklet(tracklet, site)


def _names_in(value: bytes) -> dict[str, str]:
    """So that the tracklet is accounted for, even if its JSON has NaN in it or breaks off."""
    found: dict[str, str] = {}
    for field, text in _NAME.findall(value[: 2**15] + value[-(2**15) :]):
        with contextlib.suppress(ValueError):
            found.setdefault(field.decode(), decode(text, str))
    return found
