"""Forms tracklets where a format has no ids: by site, label and gap in time.

The images of one site and label in one file are parted:
- at a gap of over 300 s, or of over 120 s and ten times the usual pace, unless `--gap` replaces this rule;
- at the end of a TDM segment or an ISON block;
- where the position steps aside, as when a label slips to a neighbour; without a label, at any turn or jump;
- where the object comes back after a pause with another heading.

UNKNOWN, UCT, 00000, 99999 and STVID's 90000 to 90009 count as no label. A formed id, such as
`J95-20240314T230000Z-1a2b3c4d`, depends only on the site, the label and the first image.
"""

import math
import re
import statistics
from collections.abc import Iterable, Iterator
from itertools import islice, pairwise

import msgspec

from stream_tracker.astro.vectors import Vector
from stream_tracker.observations.tracklet import MAX_DURATION_S, MAX_IMAGES, Image

# A visual observer takes minutes between positions; a camera that pauses for ten frames has looked elsewhere.
LONGEST_GAP_S = 300.0
SHORTEST_BREAK_S = 120.0
FRAMES_IN_A_BREAK = 10
# Observers also use one ADES trkSub for every visit to an object.
LONGEST_GAP_WITH_ID_S = 1800.0

# STVID counts the unidentified objects of each image from 90000.
_NO_LABEL = re.compile(r"(?i)UNK(?:NOWN)?|UNID(?:ENTIFIED)?|UCT|TB[AD]|NONE|NULL|NAN|N/A|[?-]*|-1|0+|9{5,9}|9000\d")
# The centroid of a faint object can slip by tens of arcseconds.
_SMALLEST_STEP_RAD = math.radians(1 / 60)
_ALLOWED_MISS_RAD = math.radians(0.05)
# The usual pace is judged from this many gaps on each side.
_NEIGHBOURS = 5


class Row(msgspec.Struct, frozen=True, array_like=True, gc=False):
    line: int
    image: Image
    time_sigma_s: float = 0.0
    source: str | None = None  # only where rows of several files are formed together

    def with_image(self, image: Image) -> "Row":
        return self if image is self.image else msgspec.structs.replace(self, image=image)


class _Frame(msgspec.Struct, frozen=True, gc=False):
    """The rows at one time, of which all but the first are repeats."""

    rows: list[Row]
    time: float
    direction: Vector


def is_label(label: str | None) -> bool:
    """Whether it tells one object from another."""
    return label is not None and not _NO_LABEL.fullmatch(label.partition(" ")[0])


def runs_of(
    frames: Iterable[list[Row]], gap_s: float | None, labelled: bool, sigma_rad: float
) -> Iterator[list[list[Row]]]:
    """Parts frames, which are the rows at each time in order, into tracklets.

    A jump on the sky parts them too: the telescope has turned to another object, or the label has slipped to one.
    """
    coming = (_Frame(rows, rows[0].image.time, direction(rows[0].image)) for rows in frames)
    # Only the present run is held, with its neighbours on each side.
    held, start, end = list(islice(coming, _NEIGHBOURS + 2)), 0, 1
    while end < len(held):
        if (
            _pauses(held, end, gap_s)
            or held[end].time - held[start].time > MAX_DURATION_S
            or end - start == MAX_IMAGES
            or (end - start >= 2 and _steps_aside(held[end - 2 : end + 2], sigma_rad))
            or (not labelled and _jumps(held, start, end))
        ):
            yield [frame.rows for frame in held[start:end]]
            del held[: max(end - _NEIGHBOURS, 0)]
            start = end = min(end, _NEIGHBOURS)
        held += islice(coming, 1)
        end += 1
    if held:
        yield [frame.rows for frame in held[start:]]


def _pauses(frames: list[_Frame], end: int, gap_s: float | None) -> bool:
    gap = frames[end].time - frames[end - 1].time
    if gap_s is None and SHORTEST_BREAK_S < gap <= LONGEST_GAP_S:
        near = frames[max(end - 1 - _NEIGHBOURS, 0) : end + 1 + _NEIGHBOURS]
        return gap > FRAMES_IN_A_BREAK * statistics.median_low(b.time - a.time for a, b in pairwise(near))
    return gap > (gap_s or LONGEST_GAP_S)


def _steps_aside(frames: list[_Frame], sigma_rad: float) -> bool:
    """Whether the motion before and after a gap agrees, and that across it does not. One outlier never does this."""
    spans = [later.time - earlier.time for earlier, later in pairwise(frames)]
    if len(spans) < 3 or spans[2] > LONGEST_GAP_S:
        return False
    before, across, after = (
        [(b - a) / span for a, b in zip(earlier.direction, later.direction, strict=True)]
        for (earlier, later), span in zip(pairwise(frames), spans, strict=True)
    )
    if spans[1] > 2 * max(spans[0], spans[2]) and _turns(frames, before, after, sigma_rad):
        return True
    miss, speed = math.dist(across, before), math.hypot(*before)
    if miss < 0.25 * speed or miss * spans[1] < _SMALLEST_STEP_RAD:
        return False
    rows = [frame.rows[0] for frame in frames]
    noise = max(math.hypot(row.image.sigma_rad or sigma_rad, speed * row.time_sigma_s) for row in rows) / min(spans)
    bend = speed * (speed * sum(spans)) ** 2
    return miss > 4 * math.dist(before, after) + 10 * noise + bend


def _turns(frames: list[_Frame], before: list[float], after: list[float], sigma_rad: float) -> bool:
    """Whether the heading changes across a pause by far more than any pass bends."""
    first, second, third, last = (frame.direction for frame in frames)
    noise = max(frame.rows[0].image.sigma_rad or sigma_rad for frame in frames)
    if min(math.dist(first, second), math.dist(third, last)) < max(20 * noise, _ALLOWED_MISS_RAD):
        return False
    cosine = sum(a * b for a, b in zip(before, after, strict=True)) / (math.hypot(*before) * math.hypot(*after))
    return math.acos(max(min(cosine, 1), -1)) > math.pi / 3 + 2 * math.dist(first, last)


def _jumps(frames: list[_Frame], start: int, end: int) -> bool:
    if end - start >= 2:
        return not _in_line(*frames[end - 2 : end + 1])
    ahead = frames[start : start + 4]
    return len(ahead) == 4 and not _in_line(*ahead[:3]) and _in_line(*ahead[1:])


def _in_line(first: _Frame, second: _Frame, third: _Frame) -> bool:
    one, two, three = first.direction, second.direction, third.direction
    stretch = (third.time - second.time) / (second.time - first.time)
    expected = [b + (b - a) * stretch for a, b in zip(one, two, strict=True)]
    return math.dist(expected, three) < 0.5 * math.dist(expected, two) + _ALLOWED_MISS_RAD


def direction(image: Image) -> Vector:
    """The unit vector, on ICRF axes."""
    across = math.cos(image.dec_rad)
    return across * math.cos(image.ra_rad), across * math.sin(image.ra_rad), math.sin(image.dec_rad)


def with_timing_errors(rows: list[Row], site_sigma_rad: float) -> tuple[Image, ...]:
    """The images, each sigma widened by how far the object moves within the error of its time."""
    images = [row.image for row in rows]
    for place, row in enumerate(rows):
        if row.time_sigma_s and len(rows) > 1:
            before, after = rows[max(place - 1, 0)].image, rows[min(place + 1, len(rows) - 1)].image
            rate = math.dist(direction(before), direction(after)) / max(after.time - before.time, 1e-3)
            sigma = math.hypot(row.image.sigma_rad or site_sigma_rad, rate * row.time_sigma_s)
            images[place] = msgspec.structs.replace(row.image, sigma_rad=min(sigma, math.radians(9.9)))
    return tuple(images)
