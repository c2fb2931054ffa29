"""Weigh one tracklet against the tracks that pass near it."""

import math
from collections.abc import Callable
from typing import NamedTuple

from stream_tracker.astro.orbit import Orbit
from stream_tracker.catalog.corrections.decisions import may_join
from stream_tracker.catalog.state import Track
from stream_tracker.catalog.track_store import TrackStore
from stream_tracker.estimation.coarse_gate import INSIDE
from stream_tracker.estimation.filters import along_track, ukf
from stream_tracker.estimation.least_squares.batch import is_bound
from stream_tracker.estimation.least_squares.selection import GATE_SIGMAS, NOISY_GATE_SIGMAS
from stream_tracker.estimation.state_transition_tensors import predict_by_tensors
from stream_tracker.observations.polynomial_fit import is_improbable
from stream_tracker.observations.same_images import spans_overlap
from stream_tracker.observations.table import TrackletTable

_MAX_VAGUE = 4  # each costs a long propagation


class Candidate(NamedTuple):
    """`gain` is the log likelihood ratio of this track against all unknown objects."""

    gain: float
    track: Track
    update: ukf.Update


def fits(update: ukf.Update) -> bool:
    """The chi-square gate on an innovation, at GATE_SIGMAS."""
    sigmas = GATE_SIGMAS if update.chi_square == update.innovation else NOISY_GATE_SIGMAS
    return not is_improbable(update.chi_square, float(update.freedom), sigmas)


def is_surprising(update: ukf.Update) -> bool:
    """Whether an innovation is larger than 99 in 100 should be."""
    return is_improbable(update.innovation, float(update.freedom), 2.33)


def log_sum(logarithms: list[float]) -> float:
    """The logarithm of a sum, from those of its terms."""
    top = max(logarithms)
    return top + math.log(sum(math.exp(value - top) for value in logarithms))


def seen_in_same_images(store: TrackStore, track: Track, index: int) -> bool:
    """Whether a member of the track is in the same images as a table's row."""
    spans, row_of = store.table.spans, store.table.row_of
    _, start, _ = span = spans[index]
    for member in reversed(track.members):
        _, _, end = other = spans[row_of[member]]
        if end < start or spans_overlap(span, other):
            return end >= start
    return False


def gate_tracks(
    store: TrackStore,
    index: int,
    near: list[tuple[int, int]],
    update_by: Callable[[Orbit, TrackletTable, int], ukf.Update | None] = ukf.update,
) -> list[Candidate]:
    """From the tracks whose gate the tracklet passes, best first."""
    found = []
    for number, closeness in near:
        track = store.tracks[number]
        if store.state.is_edited and not may_join(store, track, store.table.ids[index]):
            continue
        if closeness == INSIDE and not seen_in_same_images(store, track, index):
            update = update_by(track.orbit, store.table, index)
            if update and fits(update):
                found.append(Candidate(update.log_ratio - store.log_unknown, track, update))
    return sorted(found, key=lambda candidate: -candidate.gain) if len(found) > 1 else found


def gate_vague_tracks(store: TrackStore, index: int) -> list[Candidate]:
    """The same from the tracks that have outgrown the coarse gate, and in whose plane the tracklet lies."""
    by_tensors = store.state.settings.catalog.long_gap_gate == "tensors"

    def update_by(orbit: Orbit, table: TrackletTable, row: int) -> ukf.Update | None:
        orbit = predict_by_tensors(orbit, table.epochs[row]) if by_tensors else orbit
        return along_track.update(orbit, table, row) if is_bound(orbit.mean) else None

    vague = store.index.too_vague_across(store.table.rows, index)[:_MAX_VAGUE]
    return gate_tracks(store, index, [(number, INSIDE) for number in vague], update_by)


def rival_odds(store: TrackStore, index: int, but: int) -> float:
    """Log odds of all explanations of a tracklet other than track number `but`, an unknown object's being one."""
    holder = store.assignments[store.table.ids[index]].track
    near = [pair for pair in store.index.near(store.table.rows, index, store.burn_km_s) if pair[0] not in (but, holder)]
    return log_sum(
        [0.0, *(candidate.gain for candidate in gate_tracks(store, index, near) if not candidate.track.provisional)]
    )
