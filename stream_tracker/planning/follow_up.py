"""A night's pointings for one site, ranked by what each would gain."""

import heapq
import math
from collections.abc import Iterable

import msgspec
import numpy as np

from stream_tracker.astro.constants import DAY, HOUR
from stream_tracker.astro.elements import state_from_elements
from stream_tracker.astro.time import format_utc, parse_utc
from stream_tracker.planning.archive import Archive
from stream_tracker.planning.fields import Field, cover
from stream_tracker.planning.pointings import pointings_at
from stream_tracker.planning.targets import (
    LONE_TRACKLET_DAYS,
    Kind,
    Target,
    cloud_target,
    track_target,
    tracklet_targets,
)
from stream_tracker.planning.view import View, directions_of, offsets_from

MAX_SLOTS = 5000

_LEAST_GAIN = 0.01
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


def targets_in(archive: Archive, view: View, field_deg: float) -> Iterable[Target]:
    settings = archive.settings
    found = [track_target(track, view, settings, field_deg) for track in archive.tracks]
    found += [cloud_target(cloud, view, settings) for cloud in archive.folder.clusters()]
    lone = (
        archive.tracklet(entry.tracklet_id)
        for entry in archive.folder.assignments()
        if entry.status == "uncorrelated"
        and entry.time
        and abs(view.times[0] - parse_utc(entry.time)) < LONE_TRACKLET_DAYS * DAY
    )
    return [*filter(None, found), *tracklet_targets(lone, view, settings)]


def _field(target: Target, view: View, slot: int, field_deg: float, earlier_looks: int) -> Field | None:
    once, samples = view.at(slot), target.samples(slot)
    if target.kind in ("uncorrelated", "cloud"):
        # Each look at a cloud takes its next field; an object is sought where it is likeliest.
        skipped = earlier_looks if target.kind == "cloud" else 0
        return next((field for field in cover(once, samples, field_deg, skipped + 3)[skipped:] if field.visible), None)
    [p] = pointings_at(once, samples[:1], np.zeros((1, 2, 2)))
    directions = once.directions(state_from_elements(samples)[None])[0]
    offsets = offsets_from(directions_of(*np.radians([p.ra_deg, p.dec_deg])), directions)
    chance = float((np.abs(offsets).max(axis=1) < math.radians(field_deg) / 2).mean())
    return Field(
        p.ra_deg, p.dec_deg, chance, p.rate_east_arcsec_s, p.rate_north_arcsec_s, p.visibility.elevation_deg, True
    )


def plan_looks(targets: Iterable[Target], view: View, field_deg: float, most: int) -> list[Look]:
    """Greedy: the look that gains most takes its best free time of the view. Each time holds one look."""
    waiting = list(targets)
    open_slots = [view.visible(target.positions) for target in waiting]
    free, taken = np.ones(len(view.times), dtype=bool), [0] * len(waiting)
    looks: list[Look] = []
    # A target's worth bounds its gain, so its samples are flown only once it reaches the head of the queue.
    queue = sorted((-target.worth, number) for number, target in enumerate(waiting))
    while queue and len(looks) < most:
        bound, number = heapq.heappop(queue)
        target, slots = waiting[number], np.flatnonzero(open_slots[number] & free)
        if not len(slots):
            continue
        highest = slots[view.elevations_deg(target.positions)[slots].argmax()]
        tried = [
            (slot, _field(target, view, slot, field_deg, taken[number])) for slot in dict.fromkeys((highest, slots[0]))
        ]
        fields = [(slot, field) for slot, field in tried if field is not None]
        if not fields:
            continue
        slot, field = max(fields, key=lambda pair: round(pair[1].probability, 2))
        gain = target.worth * field.probability
        if gain < _LEAST_GAIN:
            continue
        if gain < -0.999 * bound:
            heapq.heappush(queue, (-gain, number))
            continue
        where = field.ra_deg, field.dec_deg, field.rate_east_arcsec_s, field.rate_north_arcsec_s, field.elevation_deg
        worth = round(field.probability, 3), round(gain, 3), target.reason
        looks.append(Look(0, format_utc(view.times[slot], 3), *where, target.name, target.kind, *worth))
        free[slot], taken[number] = False, taken[number] + 1
        if target.kind != "cloud":
            open_slots[number] &= np.abs(view.times - view.times[slot]) >= _REVISIT_S
        if taken[number] < target.looks:
            heapq.heappush(queue, (-gain, number))
    looks.sort(key=lambda look: -look.gain)
    return [msgspec.structs.replace(look, rank=rank) for rank, look in enumerate(looks, 1)]
