"""Deal the tracklets of two co-located young tracks again.

Both can fit a wrong mixture of the two objects, and then neither gains by giving up one tracklet.
"""

import math

import numpy as np

from stream_tracker.astro.orbit import Orbit
from stream_tracker.catalog.ledger import Ledger
from stream_tracker.catalog.refit import Refit
from stream_tracker.catalog.state import Track
from stream_tracker.compiled import Array, Indices, kernel
from stream_tracker.estimation.batch import passes_residual_tests
from stream_tracker.estimation.evidence import new_posteriors, weigh
from stream_tracker.estimation.gram import GRAM_SHAPE, add_gram, copy_gram, solve
from stream_tracker.estimation.linearisation import Linearisation
from stream_tracker.estimation.selection import Solution, solve_subset

_MAX_VISITS = 10  # every way to deal them is tried
_DEAL_LOG_ODDS = 1.0
_HOPELESS_PER_LINE = 3.0  # of chi-square
_NOBODY = -1


@kernel
def _fill_hand(problem: Linearisation, visits: Indices, deal: int, gram: Array) -> int:
    copy_gram(problem.prior, gram)
    dealt = 0
    for visit in range(visits.shape[0]):
        if visits[visit, deal >> visit & 1] != _NOBODY:
            add_gram(problem.grams[visits[visit, deal >> visit & 1]], gram)
            dealt += 1
    return dealt


@kernel
def _best_deal(problem: Linearisation, visits: Indices, fewest: int) -> int:
    """Bit v says which tracklet of visit v goes to the first track, and the other gets the other. -1 if none fits."""
    gram, posteriors, best, best_deal = np.empty(GRAM_SHAPE), new_posteriors(), -math.inf, -1
    most = _HOPELESS_PER_LINE * problem.first_lines[-1]
    for deal in range(1 << (visits.shape[0] - 1)):
        fits, score = True, 0.0
        for hand in (deal, ~deal):
            fits = fits and _fill_hand(problem, visits, hand, gram) >= fewest and solve(gram)[0] < most
        for hand in (deal, ~deal):
            if fits:
                _fill_hand(problem, visits, hand, gram)
                score += weigh(gram, problem.orbit, problem.kind, problem.pole, posteriors)[0]
        if fits and score > best:
            best, best_deal = score, deal
    return best_deal


def _visits(fit: Refit, places: list[int]) -> list[list[int]] | None:
    """The tracklets in pairs that share their images, or alone. None if there are three at once, or too many."""
    visits: list[list[int]] = []
    for place in sorted(places, key=fit.epochs.__getitem__):
        for visit in visits[-3:]:
            if fit.clash((place,), visit):
                visit.append(place)
                if len(visit) > 2:
                    return None
                break
        else:
            visits.append([place])
    return [[*visit, _NOBODY][:2] for visit in visits] if len(visits) <= _MAX_VISITS else None


def _deal(ledger: Ledger, fit: Refit, ours: list[int], others: list[int]) -> list[list[int]]:
    """The two hands of the best deal, if there is one."""
    visits = _visits(fit, ours + others)
    if visits is None or (deal := _best_deal(fit.problem, np.array(visits), ledger.min_tracklets)) < 0:
        return []
    hands = ([visit[(deal >> number & 1) ^ side] for number, visit in enumerate(visits)] for side in range(2))
    return [sorted(place for place in hand if place != _NOBODY) for hand in hands]


def deal_again(ledger: Ledger, track: Track, fit: Refit) -> bool:
    """After `track` has adopted `fit`. True if it has traded tracklets with a neighbour; both are then due a review."""
    if track.anchor or track.settled or len(track.members) > _MAX_VISITS:
        return False
    held: dict[int, list[int]] = {}
    for place, tracklet_id in enumerate(fit.tracklet_ids):
        held.setdefault(ledger.holdings[tracklet_id].track, []).append(place)
    ours, strays, rows = held.pop(track.number), held.pop(0, []), ledger.table.rows
    for number, theirs in held.items():
        other = ledger.tracks[number]
        if other.anchor or other.settled or other.status != "confirmed" or len(theirs) < len(other.members):
            continue
        deals = [_deal(ledger, fit, ours, theirs + extra) for extra in ([[], strays] if strays else [[]])]
        if not any(deal and ours not in deal for deal in deals):
            continue
        worths = fit.problem.peaks - ledger.log_unknown
        before, *options = (
            [solve_subset(fit.problem, rows, worths, fit.mask(hand)) for hand in deal]
            for deal in ([ours, theirs], *filter(None, deals))
        )
        hands = max(options, key=_score)
        if (
            _score(hands) > _score(before) + _DEAL_LOG_ODDS
            and all(np.flatnonzero(hand.chosen).tolist() != ours for hand in hands)
            and all(passes_residual_tests(fit.problem, hand, rows) for hand in hands)
        ):
            hands.sort(key=lambda hand: hand.chosen[theirs].sum() - hand.chosen[ours].sum())
            for owner, hand in zip((track, other), hands, strict=True):
                _hand_over(ledger, owner, fit, hand)
            return True
    return False


def _score(hands: list[Solution]) -> float:
    return sum(hand.score for hand in hands)


def _hand_over(ledger: Ledger, track: Track, fit: Refit, hand: Solution) -> None:
    for place in np.flatnonzero(hand.chosen).tolist():
        tracklet_id = fit.tracklet_ids[place]
        if ledger.assign(
            tracklet_id, track, ledger.holdings[tracklet_id].gain, tuple(hand.residuals_rad[place].tolist())
        ):
            ledger.announce(track, tracklet_id)
    ledger.set_orbit(track, Orbit(fit.problem.epoch, hand.mean, hand.covariance))
    ledger.due[track.number] = None
