"""Weigh one tracklet against the tracks that pass near it."""

import math
from typing import NamedTuple

from stream_tracker.catalog.ledger import Ledger
from stream_tracker.catalog.state import Track
from stream_tracker.estimation import ukf
from stream_tracker.estimation.corridor import INSIDE
from stream_tracker.estimation.selection import GATE_SIGMAS
from stream_tracker.observations.arcs import is_improbable


class Offer(NamedTuple):
    """`gain` is the log likelihood ratio of this track against all unknown objects."""

    gain: float
    track: Track
    update: ukf.Update


def fits(update: ukf.Update) -> bool:
    return not is_improbable(update.chi_square, float(update.freedom), GATE_SIGMAS)


def log_sum(logarithms: list[float]) -> float:
    top = max(logarithms)
    return top + math.log(sum(math.exp(value - top) for value in logarithms))


def seen_in_same_images(ledger: Ledger, track: Track, index: int) -> bool:
    table = ledger.table
    site, start, end = table.spans[index]
    for member in reversed(track.members):
        its_site, its_start, its_end = table.spans[table.row_of[member]]
        if its_end < start:
            return False
        if its_site == site and its_start <= end:
            return True
    return False


def offers(ledger: Ledger, index: int, near: list[tuple[int, int]]) -> list[Offer]:
    """From the tracks whose gate the tracklet passes, best first."""
    found = []
    for number, closeness in near:
        track = ledger.tracks[number]
        if closeness == INSIDE and not seen_in_same_images(ledger, track, index):
            update = ukf.update(track.orbit, ledger.table, index)
            if fits(update):
                found.append(Offer(update.log_ratio - ledger.log_unknown, track, update))
    return sorted(found, key=lambda offer: -offer.gain) if len(found) > 1 else found


def rival_odds(ledger: Ledger, index: int, but: int) -> float:
    """Log odds of all explanations of a tracklet other than track number `but`, an unknown object's being one."""
    holder = ledger.holdings[ledger.table.at(index).tracklet_id].track
    near = [
        pair for pair in ledger.index.near(ledger.table.rows, index, ledger.burn_km_s) if pair[0] not in (but, holder)
    ]
    return log_sum([0.0, *(offer.gain for offer in offers(ledger, index, near) if not offer.track.provisional)])
