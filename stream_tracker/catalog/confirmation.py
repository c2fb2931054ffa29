"""Decide on a linker's proposal: confirm a track, keep a tentative one, or neither."""

import math
from collections import Counter

from stream_tracker.astro.orbit import Orbit
from stream_tracker.catalog.adoption import adopt
from stream_tracker.catalog.crowds import deal_again
from stream_tracker.catalog.known import KnownObjects
from stream_tracker.catalog.ledger import Ledger
from stream_tracker.catalog.manoeuvres import look_behind
from stream_tracker.catalog.merging import merge_duplicate
from stream_tracker.catalog.refit import Refit, refit
from stream_tracker.catalog.state import Track, track_id
from stream_tracker.estimation.batch import converge, is_observable, osculating, passes_residual_tests
from stream_tracker.messages import events
from stream_tracker.messages.exchange import Hypothesis

_TENTATIVE_PROBABILITY = 0.6
_LINKER_SHORTFALL = 10.0  # in log odds: the full force model can be that much more convincing than the linker's


def fit_candidate(ledger: Ledger, member_ids: list[str], start: Orbit, anchor: Orbit | None = None) -> Refit | None:
    """A re-fit from a rough start, if it passes the residual tests and, lacking an anchor, is observable."""
    table = ledger.table
    member_ids = sorted(member_ids, key=table.epoch_of)
    if (rough := converge(table, table.indices(member_ids), start, anchor, rough=True)) is None:
        return None
    problem, solution = rough
    fit = refit(ledger, 0, member_ids, Orbit(problem.epoch, solution.mean, solution.covariance), anchor, contest=True)
    if fit is None or not passes_residual_tests(fit.problem, fit.solution, table.rows):
        return None
    if anchor:
        return fit
    epochs = [fit.epochs[place] for place in fit.chosen]
    return fit if len(epochs) >= ledger.min_tracklets and is_observable(fit.orbit, max(epochs) - min(epochs)) else None


def consider(ledger: Ledger, known: KnownObjects, hypotheses: tuple[Hypothesis, ...]) -> None:
    """A proposal may come late, so tracklets that have been claimed since are left out."""
    needed = math.log(ledger.state.settings.catalog.confirmation_odds)
    fits: list[Refit] = []
    for hypothesis in hypotheses:
        free = [tracklet_id for tracklet_id in hypothesis.tracklet_ids if ledger.is_free(tracklet_id)]
        worth_a_fit = len(free) >= ledger.min_tracklets and hypothesis.log_ratio > needed - _LINKER_SHORTFALL
        if worth_a_fit and not any(fit.chosen_ids.issuperset(free) for fit in fits):
            fit = fit_candidate(ledger, free, osculating(hypothesis.orbit))
            if fit and all(fit.chosen_ids != other.chosen_ids for other in fits):
                fits.append(fit)
    fits.sort(key=lambda fit: -fit.solution.score)
    if fits and fits[0].solution.score + ledger.log_unknown > needed:
        best = fits[0]
        rivals = [fit for fit in fits[1:] if fit.solution.score > best.solution.score - ledger.accept]
        if all(len(best.chosen_ids & rival.chosen_ids) >= ledger.min_tracklets for rival in rivals):
            confirm(ledger, known, best)
            return
    if hypotheses:
        _keep_tentative(ledger, hypotheses[0])


def _inherit(ledger: Ledger, member_ids: set[str]) -> Track | int:
    """The provisional track, or else the number of the tentative one, that these tracklets mostly come from."""
    holdings = [ledger.holdings[tracklet_id] for tracklet_id in sorted(member_ids)]
    for number, count in Counter(
        holding.track for holding in holdings if holding.track and holding.pooled
    ).most_common():
        if 2 * count > len(ledger.tracks[number].members):
            return ledger.tracks[number]
    for number, count in Counter(holding.tentative for holding in holdings if holding.tentative).most_common():
        if 2 * count > len(ledger.state.tentatives[number].tracklet_ids):
            ledger.drop_tentative(number, announce=False)
            return number
    return ledger.new_track_number()


def confirm(ledger: Ledger, known: KnownObjects, fit: Refit, anchor: Orbit | None = None) -> Track:
    """Gives the track, or the one that it was merged into."""
    heir = _inherit(ledger, fit.chosen_ids)
    track = heir if isinstance(heir, Track) else Track(heir, fit.orbit)
    ledger.tracks[track.number] = track
    track.provisional, track.anchor = False, anchor
    adopt(ledger, track, fit, announce=track is heir)
    known.identify(track)
    clusters = Counter(ledger.holdings[member].cluster_id for member in track.members)
    track.cluster_id = next((name for name, count in clusters.items() if 2 * count > len(track.members)), None)
    if track is not heir:
        announce_confirmed(ledger, track)
    newest = track.members[-1]
    changed = merge_duplicate(ledger, track, fit) or deal_again(ledger, track, fit)
    if not changed and anchor is None and track.cluster_id is None:
        look_behind(ledger, track, fit)
    return ledger.tracks[ledger.holdings[newest].track]


def announce_confirmed(ledger: Ledger, track: Track) -> None:
    fields = {"tracklet_ids": tuple(track.members), "name": track.name, "number": track.catalogue_number}
    ledger.emit(events.TrackConfirmed, track_id=track.track_id, **fields)


def _keep_tentative(ledger: Ledger, hypothesis: Hypothesis) -> None:
    """Of hypotheses that share a tracklet, only the likeliest is published."""
    tentatives, members = ledger.state.tentatives, set(hypothesis.tracklet_ids)
    holdings = [ledger.holdings.get(tracklet_id) for tracklet_id in hypothesis.tracklet_ids]
    free = [holding for holding in holdings if holding is not None and not holding.track]
    if hypothesis.probability < _TENTATIVE_PROBABILITY or len(free) < len(holdings):
        return
    rivals = sorted({holding.tentative for holding in free if holding.tentative})
    grown = [number for number in rivals if members > set(tentatives[number].tracklet_ids)]
    if any(tentatives[number].log_ratio >= hypothesis.log_ratio for number in rivals if number not in grown):
        return
    number = grown[0] if grown else ledger.new_track_number()
    for rival in rivals:
        ledger.drop_tentative(rival, announce=rival != number)
    tentatives[number] = hypothesis
    ledger.reports.track_changed(number)
    for tracklet_id, holding in zip(hypothesis.tracklet_ids, free, strict=True):
        holding.tentative = number
        ledger.reports.tracklet_changed(tracklet_id)
    fields = {"tracklet_ids": hypothesis.tracklet_ids, "probability": round(hypothesis.probability, 4)}
    ledger.emit(events.TrackTentative, track_id=track_id(number), **fields)
