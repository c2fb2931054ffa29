"""Forms the tracklets of a file's images that have no id, where one image may hold several objects.

The rows of one site and time are one image, and files that each list a single image are formed together.
- A tracklet needs three images. Two serve for an object nearly at rest above the ground, in a sparse field.
- Its longest gap is five of its usual steps, between 30 and 300 s, or `--gap`; and 16 images of the site.
- After 30 minutes the object starts another tracklet.
- With over 128 detections left unjoined in an image, each is paired only with the nearest ones, at rest among the stars
  or above the ground. The search widens, up to fourfold, while it finds objects at its edge.
"""

import math
from collections.abc import Iterable, Iterator
from itertools import chain, groupby

from stream_tracker.formats.input.grouping.forming import LONGEST_GAP_S, Row, direction, runs_of
from stream_tracker.observations.forming.former import Former
from stream_tracker.observations.tracklet import Image, Tracklet

Frame = list[Row]  # the rows at one time
Run = list[Frame]  # a tracklet; all but the first row of a frame are repeats

# Under one label, a second position this near is the same object, measured again.
_SAME_OBJECT_RAD = math.radians(1 / 60)
_MOST_FRAMES_HELD = 100_000


def runs_among(frames: Iterable[Frame], gap_s: float | None, labelled: bool, sigma_rad: float) -> Iterator[Run]:
    """A stretch of observing with one object in each image is parted at pauses and turns, which also suits an
    observer who takes minutes between rough positions. Any other is searched for motion."""
    for stretch in _stretches(frames, gap_s or LONGEST_GAP_S):
        held: list[Frame] = []
        for frame in stretch:
            held.append(frame)
            if _is_crowded(frame, labelled):
                yield from _by_motion(chain(held, stretch), gap_s, sigma_rad)
                break
            if len(held) == _MOST_FRAMES_HELD:
                yield from runs_of(chain(held, stretch), gap_s, labelled, sigma_rad)
                break
        else:
            runs = list(runs_of(held, gap_s, labelled, sigma_rad))
            if not labelled and len(runs) > 1 and _joined(runs) < len(held):
                # Objects that are in view together may each have their own times.
                runs = max(runs, list(_by_motion(held, gap_s, sigma_rad)), key=_joined)
            yield from runs


def _stretches(frames: Iterable[Frame], pause_s: float) -> Iterator[Iterator[Frame]]:
    count, last_time = 0, -math.inf

    def pauses_before(frame: Frame) -> int:
        nonlocal count, last_time
        count, last_time = count + (frame[0].image.time - last_time > pause_s), frame[0].image.time
        return count

    return (stretch for _, stretch in groupby(frames, pauses_before))


def _is_crowded(frame: Frame, labelled: bool) -> bool:
    if len(frame) == 1:
        return False
    first, least = direction(frame[0].image), _SAME_OBJECT_RAD if labelled else 0.0
    return any(math.dist(first, direction(row.image)) > least for row in frame[1:])


def _joined(runs: list[Run]) -> int:
    return sum(len(run) for run in runs if len(run) >= 3)


def _by_motion(frames: Iterable[Frame], gap_s: float | None, sigma_rad: float) -> Iterator[Run]:
    former = Former("", sigma_rad, gap_s)
    rows_at: dict[tuple[float, float, float], Frame] = {}

    def runs(tracklets: list[Tracklet]) -> list[Run]:
        return [[rows_at.pop(_key(image)) for image in tracklet.images] for tracklet in tracklets]

    for frame in frames:
        distinct = []
        for row in frame:
            if not (same := rows_at.setdefault(_key(row.image), [])):
                distinct.append(row.image)
            same.append(row)
        yield from runs(former.add(distinct, max(row.time_sigma_s for row in frame)))
    yield from runs(former.flush())


def _key(image: Image) -> tuple[float, float, float]:
    return image.time, image.ra_rad, image.dec_rad
