"""Deal the tracklets of two co-located young tracks again.

Both can fit a wrong mixture of the two objects, and then neither gains by giving up one tracklet.
"""

import math

import numpy as np

from stream_tracker.astro.elements import AREA_TO_MASS
from stream_tracker.astro.orbit import Orbit
from stream_tracker.catalog.ledger import Ledger
from stream_tracker.catalog.refit import Refit
from stream_tracker.catalog.state import Track
from stream_tracker.compiled import Array, Indices, kernel
from stream_tracker.estimation.batch import passes_residual_tests
from stream_tracker.estimation.gram import GRAM_SHAPE, add_gram, copy_gram, solve
from stream_tracker.estimation.selection import Solution, solve_subset
from stream_tracker.regions.population import LIGHTNESS_SIGMA

_MAX_VISITS = 10  # every way to deal them is tried
_DEAL_LOG_ODDS = 1.0
_NOBODY = -1


@kernel
def _best_deal(prior: Array, grams: Array, visits: Indices) -> int:
    """Bit v says which tracklet of visit v goes to the first track. The other track gets the other one."""
    gram, best, best_deal = np.empty(GRAM_SHAPE), math.inf, 0
    for deal in range(1 << (visits.shape[0] - 1)):
        cost = 0.0
        for side in range(2):
            copy_gram(prior, gram)
            gram[AREA_TO_MASS, AREA_TO_MASS] += LIGHTNESS_SIGMA[0] ** -2
            dealt = 0
            for visit in range(visits.shape[0]):
                place = visits[visit, (deal >> visit & 1) ^ side]
                if place != _NOBODY:
                    dealt += 1
                    add_gram(grams[place], gram)
            chi_square, determinant = solve(gram)
            cost += chi_square + math.log(determinant) if dealt > 2 else math.inf
        if cost < best:
            best, best_deal = cost, deal
    return best_deal


def _visits(fit: Refit, places: list[int]) -> list[list[int]] | None:
    """The tracklets in pairs that share their images, or alone. None if there are three at once, or too many."""
    visits: list[list[int]] = []
    for place in sorted(places, key=lambda place: fit.epochs[place]):
        together = next((visit for visit in visits[-3:] if fit.clash([place], visit)), None)
        if together is None:
            visits.append([place])
        else:
            together.append(place)
    if len(visits) > _MAX_VISITS or any(len(visit) > 2 for visit in visits):
        return None
    return [[*visit, _NOBODY][:2] for visit in visits]


def _deal(ledger: Ledger, fit: Refit, places: list[int], worths: Array) -> list[Solution]:
    if (visits := _visits(fit, places)) is None:
        return []
    deal = _best_deal(fit.problem.prior, fit.problem.grams, np.array(visits))
    hands = [[visit[(deal >> number & 1) ^ side] for number, visit in enumerate(visits)] for side in range(2)]
    masks = [fit.mask([place for place in hand if place != _NOBODY]) for hand in hands]
    return [solve_subset(fit.problem, ledger.table.rows, worths, mask) for mask in masks]


def deal_again(ledger: Ledger, track: Track, fit: Refit) -> bool:
    """After `track` has adopted `fit`. True if it has traded tracklets with a neighbour; both are then due a review."""
    if track.anchor or track.settled or len(track.members) > _MAX_VISITS:
        return False
    held: dict[int, list[int]] = {}
    for place, tracklet_id in enumerate(fit.tracklet_ids):
        held.setdefault(ledger.holdings[tracklet_id].track, []).append(place)
    ours, strays, rows = held.pop(track.number), held.pop(0, []), ledger.table.rows
    worths = fit.problem.peaks - ledger.log_unknown
    for number, theirs in held.items():
        other = ledger.tracks[number]
        if other.anchor or other.settled or other.status != "confirmed" or len(theirs) < len(other.members):
            continue
        deals = [_deal(ledger, fit, ours + theirs + extra, worths) for extra in ([[], strays] if strays else [[]])]
        hands = max(deals, key=lambda hands: sum(hand.score for hand in hands) if hands else -math.inf)
        if not hands or any(np.flatnonzero(hand.chosen).tolist() == ours for hand in hands):
            continue
        before = sum(solve_subset(fit.problem, rows, worths, fit.mask(places)).score for places in (ours, theirs))
        if sum(hand.score for hand in hands) > before + _DEAL_LOG_ODDS and all(
            hand.chosen.sum() >= ledger.min_tracklets and passes_residual_tests(fit.problem, hand, rows)
            for hand in hands
        ):
            hands.sort(key=lambda hand: hand.chosen[theirs].sum() - hand.chosen[ours].sum())
            for owner, hand in zip((track, other), hands, strict=True):
                _hand_over(ledger, owner, fit, hand)
            return True
    return False


def _hand_over(ledger: Ledger, track: Track, fit: Refit, hand: Solution) -> None:
    for place in np.flatnonzero(hand.chosen).tolist():
        tracklet_id = fit.tracklet_ids[place]
        if ledger.assign(
            tracklet_id, track, ledger.holdings[tracklet_id].gain, tuple(hand.residuals_rad[place].tolist())
        ):
            ledger.announce(track, tracklet_id)
    ledger.set_orbit(track, Orbit(fit.problem.epoch, hand.mean, hand.covariance))
    ledger.due[track.number] = None
