"""Partition the tracklets of two co-located young tracks again.

Both can fit a wrong mixture of the two objects, and then neither gains by giving up one tracklet.
"""

import math

import numpy as np

from stream_tracker.admissible_regions.population import ANY_DRAG
from stream_tracker.catalog.maintenance.refit import Refit
from stream_tracker.catalog.state import Track
from stream_tracker.catalog.track_store import TrackStore
from stream_tracker.compiled import Array, Indices, kernel
from stream_tracker.estimation.least_squares.batch import passes_residual_tests
from stream_tracker.estimation.least_squares.evidence import new_posteriors, weigh
from stream_tracker.estimation.least_squares.linearisation import Linearisation
from stream_tracker.estimation.least_squares.normal_equations import GRAM_SHAPE, add_gram, copy_gram, solve
from stream_tracker.estimation.least_squares.selection import Solution, solve_subset

_MAX_VISITS = 10  # every partition is tried
_PARTITION_LOG_ODDS = 1.0
_HOPELESS_PER_LINE = 3.0  # of chi-square
_NOBODY = -1


@kernel
def _fill_part(problem: Linearisation, visits: Indices, partition: int, gram: Array) -> int:
    copy_gram(problem.prior, gram)
    count = 0
    for visit in range(visits.shape[0]):
        if visits[visit, partition >> visit & 1] != _NOBODY:
            add_gram(problem.grams[visits[visit, partition >> visit & 1]], gram)
            count += 1
    return count


@kernel
def _best_partition(problem: Linearisation, visits: Indices, fewest: int) -> int:
    """Bit v says which tracklet of visit v goes to the first track, and the other gets the other. -1 if none fits."""
    gram, posteriors, best, best_partition = np.empty(GRAM_SHAPE), new_posteriors(), -math.inf, -1
    most = _HOPELESS_PER_LINE * problem.first_lines[-1]
    for partition in range(1 << (visits.shape[0] - 1)):
        fits, score = True, 0.0
        for part in (partition, ~partition):
            fits = fits and _fill_part(problem, visits, part, gram) >= fewest and solve(gram)[0] < most
        for part in (partition, ~partition):
            if fits:
                _fill_part(problem, visits, part, gram)
                score += weigh(gram, problem.orbit, problem.kind, ANY_DRAG, problem.pole, posteriors)[0]
        if fits and score > best:
            best, best_partition = score, partition
    return best_partition


def _visits(fit: Refit, places: list[int]) -> list[list[int]] | None:
    """The tracklets in pairs that share their images, or alone. None if there are three at once, or too many."""
    visits: list[list[int]] = []
    for place in sorted(places, key=fit.epochs.__getitem__):
        for visit in visits[-3:]:
            if fit.share_images((place,), visit):
                visit.append(place)
                if len(visit) > 2:
                    return None
                break
        else:
            visits.append([place])
    return [[*visit, _NOBODY][:2] for visit in visits] if len(visits) <= _MAX_VISITS else None


def _partition(store: TrackStore, fit: Refit, ours: list[int], others: list[int]) -> list[list[int]]:
    """The two parts of the best partition, if there is one."""
    visits = _visits(fit, ours + others)
    if visits is None or (partition := _best_partition(fit.problem, np.array(visits), store.min_tracklets)) < 0:
        return []
    parts = ([visit[(partition >> number & 1) ^ side] for number, visit in enumerate(visits)] for side in range(2))
    return [sorted(place for place in part if place != _NOBODY) for part in parts]


def reassign_colocated(store: TrackStore, track: Track, fit: Refit) -> bool:
    """After `track` has adopted `fit`. True if it has traded tracklets with a neighbour; both are then due a review."""
    if track.prior_orbit or track.settled or track.pinned or len(track.members) > _MAX_VISITS:
        return False
    held: dict[int, list[int]] = {}
    for place, tracklet_id in enumerate(fit.tracklet_ids):
        held.setdefault(store.assignments[tracklet_id].track, []).append(place)
    ours, strays, rows = held.pop(track.number), held.pop(0, []), store.table.rows
    for number, theirs in held.items():
        other = store.tracks[number]
        if other.prior_orbit or other.settled or other.status != "confirmed" or len(theirs) < len(other.members):
            continue
        partitions = [_partition(store, fit, ours, theirs + extra) for extra in ([[], strays] if strays else [[]])]
        if not any(partition and ours not in partition for partition in partitions):
            continue
        worths = fit.problem.peaks - store.log_unknown
        before, *options = (
            [solve_subset(fit.problem, rows, worths, fit.mask(part)) for part in partition]
            for partition in ([ours, theirs], *filter(None, partitions))
        )
        parts = max(options, key=_score)
        if (
            _score(parts) > _score(before) + _PARTITION_LOG_ODDS
            and all(np.flatnonzero(part.chosen).tolist() != ours for part in parts)
            and all(passes_residual_tests(fit.problem, part) for part in parts)
        ):
            parts.sort(key=lambda part: part.chosen[theirs].sum() - part.chosen[ours].sum())
            for owner, part in zip((track, other), parts, strict=True):
                _take_part(store, owner, fit, part)
            return True
    return False


def _score(parts: list[Solution]) -> float:
    return sum(part.score for part in parts)


def _take_part(store: TrackStore, track: Track, fit: Refit, part: Solution) -> None:
    for place in np.flatnonzero(part.chosen).tolist():
        tracklet_id = fit.tracklet_ids[place]
        if store.assign(
            tracklet_id, track, store.assignments[tracklet_id].gain, tuple(part.residuals_rad[place].tolist())
        ):
            store.announce(track, tracklet_id)
    store.set_orbit(track, track.orbit.with_estimate(fit.problem.epoch, part.mean, part.covariance))
    store.due[track.number] = None
