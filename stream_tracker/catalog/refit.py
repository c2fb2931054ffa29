"""Re-fit a set of tracklets together with those near it, and find which belong. This changes nothing."""

from typing import NamedTuple

import numpy as np

from stream_tracker.astro.constants import HOUR
from stream_tracker.astro.orbit import Orbit
from stream_tracker.catalog.gating import rival_odds
from stream_tracker.catalog.ledger import Ledger
from stream_tracker.catalog.proximity import tracklets_near
from stream_tracker.compiled import Array, Indices
from stream_tracker.estimation.batch import LINEAR_REACH_RAD, is_bound, moved_to
from stream_tracker.estimation.corridor import INSIDE
from stream_tracker.estimation.linearisation import Linearisation, linearise, reach
from stream_tracker.estimation.selection import Solution, select, solve_subset
from stream_tracker.observations import rows as column
from stream_tracker.observations.table import share_images

_MAX_NEIGHBOURS = 48
_MAX_RESTARTS = 4
_MAX_ROUNDS = 5
_WELL_CHECKED = 15.0  # a member's log likelihood ratio


class Refit(NamedTuple):
    """Lists and arrays have one entry for each tracklet considered; the first `members` were given as members."""

    tracklet_ids: list[str]
    epochs: list[float]
    members: int
    holders: list[int]  # the other track that holds it, or 0
    odds: Array  # log odds of its other explanations
    problem: Linearisation
    solution: Solution

    @property
    def orbit(self) -> Orbit:
        return Orbit(self.problem.epoch, self.solution.mean, self.solution.covariance)

    @property
    def chosen(self) -> list[int]:
        return np.flatnonzero(self.solution.chosen).tolist()

    @property
    def chosen_ids(self) -> set[str]:
        return {self.tracklet_ids[place] for place in self.chosen}

    def clash(self, ledger: Ledger, places: list[int], others: list[int]) -> bool:
        """Whether any of one list shares its images with any of the other."""
        rows, indices, epochs = ledger.table.rows, self.problem.indices, self.epochs
        return any(
            abs(epochs[one] - epochs[other]) < HOUR and share_images(rows, indices[one], indices[other])
            for one in places
            for other in others
        )

    def is_crowded(self, ledger: Ledger, places: list[int]) -> bool:
        """Whether another object near this orbit was in the same images as one of these."""
        return self.clash(ledger, places, [other for other in range(len(self.epochs)) if other not in places])

    def mask(self, places: list[int]) -> Indices:
        flags = np.zeros(len(self.tracklet_ids), np.int64)
        flags[places] = 1
        return flags


def _neighbours(ledger: Ledger, orbit: Orbit, members: list[int], contest: bool) -> list[int]:
    """Those inside the gate come before those that need a burn, free ones before held ones, and near before far."""
    table = ledger.table
    found = [pair for pair in tracklets_near(orbit, table, contest, ledger.burn_km_s) if pair[0] not in members]
    if len(found) > _MAX_NEIGHBOURS:

        def rank(pair: list[int]) -> tuple[bool, bool, float]:
            tracklet = table.at(pair[0])
            return pair[1] != INSIDE, not ledger.is_free(tracklet.tracklet_id), abs(tracklet.epoch - orbit.epoch)

        found = sorted(sorted(found, key=rank)[:_MAX_NEIGHBOURS])
    return [index for index, _ in found]


def _replaceable(
    ledger: Ledger, problem: Linearisation, solution: Solution, odds: Array, epochs: list[float]
) -> int | None:
    """A member that the others barely check, and for which another in the same images would do nearly as well."""
    chosen, gains, rows, indices = solution.chosen.tolist(), solution.gains.tolist(), ledger.table.rows, problem.indices
    others = [place for place, taken in enumerate(chosen) if not taken]
    if len(chosen) - len(others) < 2:
        return None
    for place in (place for place, taken in enumerate(chosen) if taken and 0 < gains[place] < _WELL_CHECKED):
        for other in others:
            if abs(epochs[other] - epochs[place]) < HOUR and share_images(rows, indices[place], indices[other]):
                swapped = solution.chosen.copy()
                swapped[[place, other]] = 0, 1
                worths = problem.peaks - ledger.log_unknown - odds
                if solve_subset(problem, rows, worths, swapped).score > solution.score - 0.5 * ledger.accept:
                    return place
    return None


def refit(
    ledger: Ledger,
    number: int,
    member_ids: list[str],
    start: Orbit,
    anchor: Orbit | None,
    contest: bool,
    swaps: bool = False,
) -> Refit | None:
    """For track `number`, or 0 for a new one. With `contest`, other tracks' members are considered too.

    With `swaps`, one seen in the same images as a member of ours costs nothing: its track would get ours in return.
    """
    table, rows = ledger.table, ledger.table.rows
    members = [table.row_of[tracklet_id] for tracklet_id in member_ids]
    neighbours = _neighbours(ledger, start, members, contest)
    if number and ledger.tracks[number].provisional:
        # Such tracks' members count as free, so two of them would take a tracklet from each other for ever.
        neighbours = [index for index in neighbours if not ledger.holdings[table.at(index).tracklet_id].track]
    indices = np.array(members + neighbours, dtype=np.int64)
    ids = [table.at(index).tracklet.tracklet_id for index in indices.tolist()]
    epochs = rows[indices, column.EPOCH].tolist()
    holders, odds = [0] * len(ids), np.zeros(len(ids))
    for place in range(len(members), len(ids)):
        if not ledger.is_free(ids[place]):
            holding = ledger.holdings[ids[place]]
            swapped = swaps and any(share_images(rows, indices[place], member) for member in members)
            holders[place], odds[place] = holding.track, 0.0 if swapped else max(holding.gain, 0.0)
    free = [place for place in range(len(members), len(ids)) if not odds[place]]
    restarts = np.array(free[-_MAX_RESTARTS:], dtype=np.int64)
    unchecked = set(range(len(members), len(ids)))

    chosen = (np.arange(len(ids)) < len(members)).astype(np.int64)
    orbit, epoch, newest = start.mean, start.epoch, max(epochs[: len(members)])
    lightest = 0.0
    for _ in range(_MAX_ROUNDS):
        orbit, epoch = moved_to(orbit, epoch, newest), newest
        problem = linearise(table, indices, orbit, epoch, anchor, lightest)
        given, lightest = chosen, problem.lightest
        while True:
            solution = select(problem, rows, problem.peaks - ledger.log_unknown - odds, given, ledger.accept, restarts)
            places = np.flatnonzero(solution.chosen).tolist()
            # Other tracks' offers cost a propagation each, so they are asked only for tracklets about to be taken.
            rivalled = False
            for place in unchecked.intersection(places):
                unchecked.remove(place)
                if (rivals := rival_odds(ledger, int(indices[place]), number)) > odds[place] + 0.1:
                    odds[place], rivalled = rivals, True
            if not rivalled and (doubtful := _replaceable(ledger, problem, solution, odds, epochs)) is not None:
                odds[doubtful] += solution.gains[doubtful] + 1.0
            elif not rivalled:
                break
        chosen, orbit, newest = solution.chosen, solution.mean, max(epochs[place] for place in places)
        if not (is_bound(orbit) and np.isfinite(solution.covariance.sum())):
            return None
        span = newest - min(epochs[place] for place in places)
        if newest == epoch and reach(problem, orbit, span) < LINEAR_REACH_RAD:
            return Refit(ids, epochs, len(members), holders, odds, problem, solution)
    return None
