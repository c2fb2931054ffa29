"""A night's pointings for one site, ranked by what each would gain."""

import heapq
import math

import msgspec
import numpy as np

from stream_tracker.astro.constants import DAY, HOUR
from stream_tracker.astro.elements import state_from_elements
from stream_tracker.astro.time import format_utc, parse_utc
from stream_tracker.messages.events import standing_suspicions
from stream_tracker.planning.archive import Archive
from stream_tracker.planning.fields import Field, cover
from stream_tracker.planning.pointings import pointings_at
from stream_tracker.planning.sky_geometry import direction_at, offsets_from, unit_rows
from stream_tracker.planning.targets import (
    LONE_TRACKLET_DAYS,
    Kind,
    Target,
    cloud_target,
    suspicion_target,
    track_target,
    tracklet_target,
)
from stream_tracker.planning.view import View

MAX_SLOTS = 5000

_LEAST_GAIN = 0.01
_USABLE_SHARE = 0.8  # of the field's width; a neighbour nearer the edge may fall outside
_REVISIT_S = HOUR  # looks closer together add little to an orbit


class Look(msgspec.Struct, frozen=True):
    """`chance` is that of the target being in the field; `gain` is the expected number of objects gained or kept."""

    rank: int
    time: str
    ra_deg: float
    dec_deg: float
    rate_east_arcsec_s: float
    rate_north_arcsec_s: float
    elevation_deg: float | None
    target: str
    kind: Kind
    chance: float
    gain: float
    reason: str
    also_in_field: list[str]


def targets_in(archive: Archive, view: View, field_deg: float) -> list[Target]:
    settings = archive.settings
    found = [track_target(track, view, settings, field_deg) for track in archive.tracks]
    found += [cloud_target(cloud, view, settings) for cloud in archive.folder.clusters()]
    found += [suspicion_target(each, view, settings) for each in standing_suspicions(archive.folder.events())]
    lone = (
        archive.tracklet(entry.tracklet_id)
        for entry in archive.folder.assignments()
        if entry.status == "uncorrelated"
        and entry.time
        and abs(view.times[0] - parse_utc(entry.time)) < LONE_TRACKLET_DAYS * DAY
    )
    found += [tracklet_target(one, archive.calibration(one.site).noise_scale, view, settings) for one in lone]
    return [*filter(None, found)]


def _field(target: Target, view: View, slot: int, field_deg: float, earlier_looks: int) -> Field | None:
    once, samples = view.at(slot), target.samples(slot)
    if target.kind in ("uncorrelated", "cloud"):
        # Each look at a cloud takes its next field; an object is sought where it is likeliest.
        skipped = earlier_looks if target.kind == "cloud" else 0
        return next((field for field in cover(once, samples, field_deg, skipped + 3)[skipped:] if field.visible), None)
    [p] = pointings_at(once, samples[:1], np.zeros((1, 2, 2)))
    directions = once.directions(state_from_elements(samples)[None])[0]
    offsets = offsets_from(direction_at(p.ra_deg, p.dec_deg), directions)
    chance = float((np.abs(offsets).max(axis=1) < math.radians(field_deg) / 2).mean())
    return Field(
        p.ra_deg, p.dec_deg, chance, p.rate_east_arcsec_s, p.rate_north_arcsec_s, p.visibility.elevation_deg, True
    )


class _Night:
    """The times that are still free, and the looks that each target can still use."""

    def __init__(self, targets: list[Target], view: View, field_deg: float) -> None:
        self.targets, self.view, self.field_deg = targets, view, field_deg
        self.open = np.array([view.visible(target.positions) for target in targets])
        self.taken = [0] * len(targets)
        self.directions = unit_rows(np.array([target.positions for target in targets]) - view.observers)
        # What a target gains from a look at a neighbour. A cloud is too wide to be caught in passing.
        self.in_passing = np.zeros(len(targets))
        for number, target in enumerate(targets):
            if target.kind != "cloud" and (best := self.best_field(number)):
                self.in_passing[number] = target.worth * best[1].probability

    def best_field(self, number: int) -> tuple[int, Field] | None:
        """At the target's highest free time, unless the earliest is likelier to find it."""
        target, slots = self.targets[number], np.flatnonzero(self.open[number])
        if not len(slots):
            return None
        highest = slots[self.view.elevations_deg(target.positions)[slots].argmax()]
        fields = [
            (slot, field)
            for slot in dict.fromkeys((int(highest), int(slots[0])))
            if (field := _field(target, self.view, slot, self.field_deg, self.taken[number]))
        ]
        return max(fields, key=lambda pair: round(pair[1].probability, 2), default=None)

    def neighbours(self, number: int, slot: int, field: Field) -> list[int]:
        offsets = offsets_from(direction_at(field.ra_deg, field.dec_deg), self.directions[:, slot])
        inside = np.abs(offsets).max(axis=1) < _USABLE_SHARE * math.radians(self.field_deg) / 2
        return [
            other
            for other in np.flatnonzero(inside & self.open[:, slot] & (self.in_passing > 0)).tolist()
            if other != number
        ]

    def take(self, slot: int, numbers: list[int]) -> None:
        self.open[:, slot] = False
        for number in numbers:
            self.taken[number] += 1
            if self.taken[number] >= self.targets[number].looks:
                self.open[number] = False
            elif self.targets[number].kind != "cloud":
                self.open[number] &= np.abs(self.view.times - self.view.times[slot]) >= _REVISIT_S


def plan_looks(targets: list[Target], view: View, field_deg: float, most: int) -> list[Look]:
    """Greedy: the look that gains most, with all else in its field, takes its time of the view."""
    if not targets:
        return []
    night, looks = _Night(targets, view, field_deg), list[Look]()
    # Gains only fall as the night fills, so a look is judged again only when it reaches the head of the queue.
    queue = [(-math.inf, number) for number in range(len(targets))]
    while queue and len(looks) < most:
        bound, number = heapq.heappop(queue)
        if (best := night.best_field(number)) is None:
            continue
        target, (slot, field) = targets[number], best
        others = night.neighbours(number, slot, field)
        gain = target.worth * field.probability + float(night.in_passing[others].sum())
        if gain < _LEAST_GAIN:
            continue
        heapq.heappush(queue, (-gain, number))
        if gain >= -0.999 * bound:
            night.take(slot, [number, *others])
            looks.append(
                Look(
                    rank=0,
                    time=format_utc(view.times[slot], 3),
                    ra_deg=field.ra_deg,
                    dec_deg=field.dec_deg,
                    rate_east_arcsec_s=field.rate_east_arcsec_s,
                    rate_north_arcsec_s=field.rate_north_arcsec_s,
                    elevation_deg=field.elevation_deg,
                    target=target.name,
                    kind=target.kind,
                    chance=round(field.probability, 3),
                    gain=round(gain, 3),
                    reason=target.reason,
                    also_in_field=[targets[other].name for other in others],
                )
            )
    looks.sort(key=lambda look: -look.gain)
    return [msgspec.structs.replace(look, rank=rank) for rank, look in enumerate(looks, 1)]
