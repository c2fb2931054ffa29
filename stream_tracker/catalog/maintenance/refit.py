"""Re-fit a set of tracklets together with those near it, and find which belong. This changes nothing."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import compress

import numpy as np

from stream_tracker.astro.forces.dynamics import Dynamics
from stream_tracker.astro.orbit import Orbit
from stream_tracker.catalog.association.coarse_gate import tracklets_near
from stream_tracker.catalog.association.gating import rival_odds
from stream_tracker.catalog.corrections.decisions import allowed_neighbours
from stream_tracker.catalog.state import Track
from stream_tracker.catalog.track_store import TrackStore
from stream_tracker.compiled import Array, Indices
from stream_tracker.estimation.coarse_gate import INSIDE
from stream_tracker.estimation.least_squares.batch import LINEAR_REACH_RAD, is_bound
from stream_tracker.estimation.least_squares.linearisation import Linearisation, linearise, reach
from stream_tracker.estimation.least_squares.selection import Solution, select
from stream_tracker.estimation.least_squares.trajectories import is_dear
from stream_tracker.observations.table import TrackletTable

MIN_ACROSS_BURN = 2  # one tracklet can be reached from anywhere
RECENT_MEMBERS = 3  # those that a small burn may have slipped into the fit

_MAX_NEIGHBOURS = 48
_MAX_RESTARTS = 4
_MAX_ROUNDS = 6
_SMOOTHED_REACH = 2.0
_NO_ROWS = np.empty(0, np.int64)


@dataclass
class Refit:
    """Lists and arrays have one entry for each tracklet considered; the first `members` were given as members."""

    tracklet_ids: list[str]
    epochs: list[float]
    table: TrackletTable
    rows: list[int]
    members: int
    holders: list[int]  # the other track that holds it, or 0
    odds: Array  # log odds of its other explanations
    problem: Linearisation
    solution: Solution
    chosen: list[int]
    dynamics: Dynamics

    @property
    def orbit(self) -> Orbit:
        return Orbit(self.problem.epoch, self.solution.mean, self.solution.covariance, self.dynamics)

    @property
    def chosen_ids(self) -> set[str]:
        return set(map(self.tracklet_ids.__getitem__, self.chosen))

    def share_images(self, places: Iterable[int], others: list[int]) -> bool:
        """Whether any of one list shares its images with any of the other."""
        return self.table.any_share_images(map(self.rows.__getitem__, places), map(self.rows.__getitem__, others))

    def has_colocated(self, places: list[int]) -> bool:
        """Whether another object near this orbit was in the same images as one of these."""
        return self.share_images((other for other in range(len(self.epochs)) if other not in places), places)

    def mask(self, places: list[int]) -> Indices:
        flags = [0] * len(self.tracklet_ids)
        for place in places:
            flags[place] = 1
        return np.array(flags)


def _without_idle_burns(
    table: TrackletTable, found: dict[int, int], epochs: list[float], is_new: bool
) -> dict[int, int]:
    """Many tracklets are within a burn of a fast orbit. They matter only where a burn is looked for.

    That is near the end of a track, and before a new one if there are enough to show it.
    """
    recent = epochs[-1] if is_new else epochs[-RECENT_MEMBERS:][0]
    earlier = [index for index in found if table.epochs[index] < epochs[0]] if is_new else []
    looks_behind = len(earlier) >= MIN_ACROSS_BURN
    return {
        index: closeness
        for index, closeness in found.items()
        if closeness == INSIDE or table.epochs[index] > recent or (looks_behind and index in earlier)
    }


def _neighbours(store: TrackStore, number: int, orbit: Orbit, members: list[int], contest: bool) -> list[int]:
    """Those inside the gate come before those that need a burn, free ones before held ones, and near before far.

    Held ones are sought among the members of the tracks that pass near the newest of ours, or might.
    """
    table, held = store.table, list[str]()
    if contest:
        near = store.index.near(table.rows, max(members, key=table.epochs.__getitem__), store.burn_km_s)
        for other in [*dict(near), *store.index.too_vague_near(orbit)]:
            held += store.tracks[other].members if other != number else ()
    found = tracklets_near(orbit, table, table.indices(held) if held else _NO_ROWS, store.burn_km_s)
    for member in members:
        found.pop(member, None)
    if found and is_dear(orbit.mean) and not orbit.dynamics.is_active:
        found = _without_idle_burns(table, found, sorted(table.epochs_at(members)), is_new=not number)
    if len(found) <= _MAX_NEIGHBOURS:
        return sorted(found)

    def rank(index: int) -> tuple[bool, bool, float, int]:
        return (
            found[index] != INSIDE,
            not store.is_free(table.ids[index]),
            abs(table.epochs[index] - orbit.epoch),
            index,
        )

    return sorted(sorted(found, key=rank)[:_MAX_NEIGHBOURS])


def has_neighbours(store: TrackStore, track: Track) -> bool:
    """Whether a re-fit would consider any tracklet but the track's own."""
    return bool(_neighbours(store, track.number, track.orbit, store.table.indices(track.members).tolist(), True))


def refit(
    store: TrackStore,
    number: int,
    member_ids: list[str],
    start: Orbit,
    prior_orbit: Orbit | None,
    contest: bool,
    swaps: bool = False,
) -> Refit | None:
    """For track `number`, or 0 for a new one. With `contest`, other tracks' members are considered too.

    With `swaps`, one seen in the same images as a member of ours costs nothing: its track would get ours in return.
    """
    table, count = store.table, len(member_ids)
    rows = list(map(table.row_of.__getitem__, member_ids))
    neighbours = allowed_neighbours(store, number, member_ids, _neighbours(store, number, start, rows, contest))
    if number and store.tracks[number].provisional:
        # Such tracks' members count as free, so two of them would take a tracklet from each other for ever.
        neighbours = [index for index in neighbours if not store.assignments[table.ids[index]].track]
    rows += neighbours
    ids = list(map(table.ids.__getitem__, rows))
    epochs, holders, odds = table.epochs_at(rows), [0] * len(rows), [0.0] * len(rows)
    for place in range(count, len(rows)):
        assignment = store.assignments[ids[place]]
        if assignment.track and not assignment.pooled:
            swapped = swaps and table.any_share_images([rows[place]], rows[:count])
            holders[place], odds[place] = assignment.track, 0.0 if swapped else max(assignment.gain, 0.0)
    free = [place for place in range(count, len(rows)) if not odds[place]]
    restarts = np.array(free[-_MAX_RESTARTS:]) if free else _NO_ROWS
    unchecked = set(range(count, len(rows)))

    indices, given = np.array(rows), np.array([1] * count + [0] * len(neighbours))
    epoch, coefficients = max(epochs[:count]), (0.0, 0.0)
    for _ in range(_MAX_ROUNDS):
        problem = linearise(table, indices, start, epoch, prior_orbit, coefficients)
        peaks, coefficients = problem.peaks.tolist(), problem.coefficients
        while True:
            worths = np.array([peak - store.log_unknown - cost for peak, cost in zip(peaks, odds, strict=True)])
            solution = select(problem, table.rows, worths, given, store.accept, restarts)
            places = list(compress(range(len(rows)), solution.chosen.tolist()))
            # Other tracks' claims cost a propagation each, so they are asked only for tracklets about to be taken.
            rivalled = False
            for place in unchecked.intersection(places):
                unchecked.remove(place)
                if (rivals := rival_odds(store, rows[place], number)) > odds[place] + 0.1:
                    odds[place], rivalled = rivals, True
            if not rivalled and solution.replaceable >= 0:
                odds[solution.replaceable] += float(solution.gains[solution.replaceable]) + 1.0
            elif not rivalled:
                break
        if not is_bound(solution.mean) or math.isnan(solution.score):
            return None
        times = list(map(epochs.__getitem__, places))
        # The smoother lets the trajectory stray from all but its newest members, so those need no closer start.
        allowed = LINEAR_REACH_RAD * (_SMOOTHED_REACH if len(problem.order) else 1.0)
        if max(times) == epoch and reach(problem.orbit, solution.mean, epoch - min(times), problem.decay) < allowed:
            return Refit(
                ids, epochs, table, rows, count, holders, np.array(odds), problem, solution, places, start.dynamics
            )
        given, start, epoch = (
            solution.chosen,
            start.with_estimate(epoch, solution.mean, solution.covariance),
            max(times),
        )
    return None
