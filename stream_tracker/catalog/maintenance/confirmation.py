"""Decide on a linker's proposal: confirm a track, keep a tentative one, or neither.

A hypothesis must be observable, pass the tests on the size and slope of its residuals, reach `confirmation_odds`, and
have no close rival. One night and a lone tracklet over five days from it do not suffice.
"""

import math
from collections import Counter

from stream_tracker.astro.constants import DAY
from stream_tracker.astro.orbit import Orbit
from stream_tracker.catalog.association.colocated import reassign_colocated
from stream_tracker.catalog.association.crowding import is_crowded
from stream_tracker.catalog.association.prior_catalog import KnownObjects
from stream_tracker.catalog.association.recognition import announce_confirmed
from stream_tracker.catalog.maintenance.adoption import adopt
from stream_tracker.catalog.maintenance.merging import merge_duplicate
from stream_tracker.catalog.maintenance.refit import Refit, refit
from stream_tracker.catalog.manoeuvres.announcements import announce_thrust
from stream_tracker.catalog.manoeuvres.detection import look_behind
from stream_tracker.catalog.manoeuvres.model_choice import is_thrusting
from stream_tracker.catalog.manoeuvres.noise_levels import LOG_THRUSTING_ODDS
from stream_tracker.catalog.manoeuvres.stitching import stitch
from stream_tracker.catalog.state import Track, track_id
from stream_tracker.catalog.track_store import TrackStore
from stream_tracker.estimation.least_squares.batch import (
    is_observable,
    osculating,
    passes_residual_tests,
    rough_fit,
)
from stream_tracker.messages import events
from stream_tracker.messages.exchange import Hypothesis

_TENTATIVE_PROBABILITY = 0.6
_NIGHT_S, _LONG_GAP_S = 0.5 * DAY, 5 * DAY


def fit_candidate(
    store: TrackStore, member_ids: list[str], start: Orbit, prior_orbit: Orbit | None = None
) -> Refit | None:
    """A re-fit from a rough start, if it passes the residual tests and, lacking a prior, is observable."""
    table = store.table
    member_ids, start = sorted(member_ids, key=table.epoch_of), store.in_environment(start)
    rough = rough_fit(table, table.indices(member_ids), start, prior_orbit)
    fit = refit(store, 0, member_ids, rough, prior_orbit, contest=True) if rough else None
    if fit is None or not passes_residual_tests(fit.problem, fit.solution):
        return None
    if prior_orbit:
        return fit
    epochs = [fit.epochs[place] for place in fit.chosen]
    if len(epochs) < store.min_tracklets or _rests_on_one(sorted(epochs)):
        return None
    return fit if is_observable(fit.orbit, max(epochs) - min(epochs)) else None


def _rests_on_one(epochs: list[float]) -> bool:
    """Whether all are of one night but one, far from it. That one then sets the period, and nothing checks it."""
    return any(
        rest[-1] - rest[0] < _NIGHT_S and abs(lone - rest[0]) > _LONG_GAP_S
        for lone, rest in ((epochs[0], epochs[1:]), (epochs[-1], epochs[:-1]))
    )


def consider(store: TrackStore, known: KnownObjects, hypotheses: tuple[Hypothesis, ...]) -> None:
    """A proposal may come late, so tracklets that have been claimed since are left out."""
    needed = math.log(store.state.settings.catalog.confirmation_odds)
    fits: list[Refit] = []
    for hypothesis in hypotheses:
        free = [tracklet_id for tracklet_id in hypothesis.tracklet_ids if store.is_free(tracklet_id)]
        worth_a_fit = len(free) >= store.min_tracklets and hypothesis.is_worth_a_fit(store.state.settings)
        if worth_a_fit and not any(fit.chosen_ids.issuperset(free) and not fit.dynamics.thrusting for fit in fits):
            fit = fit_candidate(store, free, osculating(hypothesis.orbit))
            if fit and fit.dynamics.thrusting:
                checked = len(fit.chosen) > store.min_tracklets and is_thrusting(fit.orbit)
                fit.solution = fit.solution._replace(
                    score=fit.solution.score + LOG_THRUSTING_ODDS if checked else -math.inf
                )
            if fit and all(fit.chosen_ids != other.chosen_ids or other.dynamics.thrusting for other in fits):
                fits.append(fit)
    fits.sort(key=lambda fit: -fit.solution.score)
    if fits and fits[0].solution.score + store.log_unknown > needed:
        best = fits[0]
        rivals = [fit for fit in fits[1:] if fit.solution.score > best.solution.score - store.accept]
        is_sure = all(len(best.chosen_ids & rival.chosen_ids) >= store.min_tracklets for rival in rivals)
        if is_sure and not is_crowded(best):
            confirm(store, known, best)
            return
    if hypotheses:
        _keep_tentative(store, hypotheses[0])


def _inherit(store: TrackStore, member_ids: set[str]) -> Track | int:
    """The provisional track, or else the number of the tentative one, that these tracklets mostly come from."""
    assignments = [store.assignments[tracklet_id] for tracklet_id in sorted(member_ids)]
    for number, count in Counter(
        assignment.track for assignment in assignments if assignment.track and assignment.pooled
    ).most_common():
        if 2 * count > len(store.tracks[number].members):
            return store.tracks[number]
    for number, count in Counter(
        assignment.tentative for assignment in assignments if assignment.tentative
    ).most_common():
        if 2 * count > len(store.state.tentatives[number].tracklet_ids):
            store.drop_tentative(number, announce=False)
            return number
    return store.new_track_number()


def confirm(store: TrackStore, known: KnownObjects, fit: Refit, prior_orbit: Orbit | None = None) -> Track:
    """Gives the track, or the one that it was merged into."""
    heir = _inherit(store, fit.chosen_ids)
    track = heir if isinstance(heir, Track) else Track(heir, fit.orbit)
    store.tracks[track.number] = track
    track.provisional, track.prior_orbit = False, prior_orbit
    adopt(store, track, fit, announce=track is heir)
    known.identify(track)
    clusters = Counter(store.assignments[member].cluster_id for member in track.members)
    track.cluster_id = next((name for name, count in clusters.items() if 2 * count > len(track.members)), None)
    if track is not heir:
        announce_confirmed(store, track)
    newest = track.members[-1]
    changed = merge_duplicate(store, track, fit) or reassign_colocated(store, track, fit)
    if not changed and prior_orbit is None and track.cluster_id is None:
        look_behind(store, track, fit)
        if track.number in store.tracks:
            stitch(store, track)
    survivor = store.tracks[store.assignments[newest].track]
    if is_thrusting(survivor.orbit):
        announce_thrust(store, survivor, "steady")
    return survivor


def _keep_tentative(store: TrackStore, hypothesis: Hypothesis) -> None:
    """Of hypotheses that share a tracklet, only the likeliest is published."""
    tentatives, members = store.state.tentatives, set(hypothesis.tracklet_ids)
    assignments = [store.assignments.get(tracklet_id) for tracklet_id in hypothesis.tracklet_ids]
    free = [assignment for assignment in assignments if assignment is not None and not assignment.track]
    if hypothesis.probability < _TENTATIVE_PROBABILITY or len(free) < len(assignments):
        return
    rivals = sorted({assignment.tentative for assignment in free if assignment.tentative})
    grown = [number for number in rivals if members > set(tentatives[number].tracklet_ids)]
    if any(tentatives[number].log_ratio >= hypothesis.log_ratio for number in rivals if number not in grown):
        return
    number = grown[0] if grown else store.new_track_number()
    for rival in rivals:
        store.drop_tentative(rival, announce=rival != number)
    tentatives[number] = hypothesis
    store.reports.track_changed(number)
    for tracklet_id, assignment in zip(hypothesis.tracklet_ids, free, strict=True):
        assignment.tentative = number
        store.reports.tracklet_changed(tracklet_id)
    fields = {"tracklet_ids": hypothesis.tracklet_ids, "probability": round(hypothesis.probability, 4)}
    store.emit(events.TrackTentative, track_id=track_id(number), **fields)
