"""Revisit a track: re-fit it, give back what does not fit, collect what does, follow a burn, merge a duplicate."""

import math
from collections import defaultdict

import numpy as np

from stream_tracker.astro.orbit import Orbit
from stream_tracker.astro.time import format_utc
from stream_tracker.catalog.burns import Burn, BurnTest
from stream_tracker.catalog.ledger import Ledger
from stream_tracker.catalog.refit import Refit, refit
from stream_tracker.catalog.state import Track
from stream_tracker.estimation.selection import select, solve_subset
from stream_tracker.messages import events
from stream_tracker.observations.table import share_images

_MAX_MEMBERS = 30  # older tracklets add little to the fit
_ANCHOR_UNTIL = 10  # members; then the tracklets alone fix the orbit
_MIN_ACROSS_BURN = 2  # one tracklet can be reached from anywhere
_MAX_ACROSS_BURN = 6
_ABSORBED = 3  # members that a small burn may have slipped into the fit
_BURN_LOG_ODDS = 4.0
_NEIGHBOUR_LOG_ODDS = 4.5  # how much likelier a stray tracklet is once an untracked neighbour has shown itself
_MERGE_LOG_ODDS = 8.0


def review(ledger: Ledger, track: Track, contest: bool = False) -> None:
    ledger.due.pop(track.number, None)
    if track.status == "broken_up":
        return
    if not track.members:
        if not track.settled:
            ledger.dissolve(track)
        return
    for tracklet_id in track.members[:-_MAX_MEMBERS]:
        ledger.forget(tracklet_id)
    if len(track.members) >= _ANCHOR_UNTIL and not track.provisional:
        track.anchor = None
    track.reviewed_size = track.size
    fit = refit(ledger, track.number, track.members, track.orbit, track.anchor, contest and not track.provisional)
    if fit and not track.provisional and (burn := _burn_ahead(ledger, track, fit)):
        # Two neighbours that have swapped a tracklet both look as if they had burned.
        swapped = refit(ledger, track.number, track.members, track.orbit, track.anchor, contest=True, swaps=True)
        if swapped and swapped.solution.score + _BURN_LOG_ODDS > burn.score:
            fit = swapped
        elif _follow(ledger, track, fit, burn):
            return
    if fit and len(fit.chosen) >= (1 if track.anchor else ledger.min_tracklets):
        if not (contest and merge_duplicate(ledger, track, fit)):
            adopt(ledger, track, fit)
    elif not track.settled:
        ledger.dissolve(track)


def adopt(ledger: Ledger, track: Track, fit: Refit, announce: bool = True) -> None:
    """Make a re-fit's choice the track's own."""
    chosen, gains, residuals = (
        fit.solution.chosen.tolist(),
        fit.solution.gains.tolist(),
        fit.solution.residuals_rad.tolist(),
    )
    track.waiting = False
    for tracklet_id in [member for member in track.members if member not in fit.tracklet_ids]:
        ledger.give_back(tracklet_id)
    for place, tracklet_id in enumerate(fit.tracklet_ids):
        holding, gain = ledger.holdings[tracklet_id], gains[place] + float(fit.odds[place])
        if chosen[place]:
            if ledger.assign(tracklet_id, track, gain, tuple(residuals[place])) and announce:
                ledger.announce(track, tracklet_id)
            continue
        if holding.track == track.number:
            ledger.give_back(tracklet_id)
        if not holding.track:
            track.waiting |= gain > 0
            if gains[place] > 0 or holding.likely == track.number:
                ledger.set_likely(tracklet_id, track.number if gains[place] > 0 else 0)
    ledger.set_orbit(track, fit.orbit)
    ledger.due.pop(track.number, None)
    track.reviewed_size = track.size


def _clash(ledger: Ledger, fit: Refit, places: list[int], others: list[int]) -> bool:
    rows, indices = ledger.table.rows, fit.problem.indices.tolist()
    return any(
        abs(fit.epochs[one] - fit.epochs[other]) < 3600 and share_images(rows, indices[one], indices[other])
        for one in places
        for other in others
    )


def _burn_worths(ledger: Ledger, fit: Refit, start: float, end: float) -> np.ndarray:
    """A free tracklet between two members is of a neighbour without a track, and so may the others be."""
    strays = [
        place for place in range(fit.members, len(fit.epochs)) if not (fit.holders[place] or fit.solution.chosen[place])
    ]
    worths = fit.problem.peaks - ledger.log_unknown - fit.odds
    if any(start - 60 <= fit.epochs[place] <= end + 60 for place in strays):
        worths[strays] -= _NEIGHBOUR_LOG_ODDS
    return worths


def _widest(ledger: Ledger, fit: Refit, test: BurnTest, certain: list[int], optional: list[int]) -> Burn | None:
    """Add optional tracklets one by one, while each raises the score."""
    best = None
    for skipped in range(min(len(optional), 2)):
        across, burn = list(certain), None
        for place in optional[skipped:]:
            if not _clash(ledger, fit, [place], across):
                trial = test.weigh([*across, place])
                if trial and (burn is None or trial.score > burn.score):
                    across, burn = trial.across, trial
        if burn and (best is None or burn.score > best.score):
            best = burn
        if len(across) == len(certain) + len(optional):
            break
    return best


def _burn_ahead(ledger: Ledger, track: Track, fit: Refit) -> Burn | None:
    """The likeliest burn near the end of the track, if it beats the re-fit without one."""
    chosen, epochs, members = fit.solution.chosen.tolist(), fit.epochs, list(range(fit.members))
    free = [place for place in range(fit.members, len(epochs)) if not fit.holders[place]]
    last = epochs[fit.members - 1]
    if all(chosen[: fit.members]) and not any(epochs[place] > last and not chosen[place] for place in free):
        return None
    burns = []
    for absorbed in range(min(_ABSORBED, fit.members - (1 if track.anchor else 3)) + 1):
        base, later = members[: fit.members - absorbed], members[fit.members - absorbed :]
        optional = [
            place for place in free if epochs[place] > epochs[base[-1]] and not _clash(ledger, fit, [place], members)
        ]
        optional = sorted(optional + later[-1:], key=lambda place: -epochs[place])[:_MAX_ACROSS_BURN]
        if optional:
            test = BurnTest(ledger, fit, base, _burn_worths(ledger, fit, epochs[0], epochs[base[-1]]))
            if burn := _widest(ledger, fit, test, later[:-1], optional):
                burns.append(burn)
    best = max(burns, key=lambda burn: burn.score, default=None)
    if best is None or best.score < fit.solution.score + _BURN_LOG_ODDS or len(best.across) < _MIN_ACROSS_BURN:
        return None
    # A change of plane looks the same half a revolution later, which may be on the other side of a tracklet.
    windows = [burn.window for burn in burns if burn.score > best.score - _BURN_LOG_ODDS]
    return best._replace(window=(min(start for start, _ in windows), max(end for _, end in windows)))


def _announce_burn(ledger: Ledger, track: Track, burn: Burn) -> None:
    start, end = (format_utc(time, 0) for time in burn.window)
    track.manoeuvres = sorted([*track.manoeuvres, (start, end)])
    ledger.emit(
        events.Manoeuvre,
        track_id=track.track_id,
        window_start=start,
        window_end=end,
        delta_v_m_s=round(math.hypot(*burn.kick_rtn_m_s), 3),
        delta_v_rtn_m_s=tuple(round(float(part), 3) + 0.0 for part in burn.kick_rtn_m_s),
    )


def _follow(ledger: Ledger, track: Track, fit: Refit, burn: Burn) -> bool:
    """Start a new arc, anchored on the old one."""
    across = [fit.tracklet_ids[place] for place in sorted(burn.across, key=lambda place: fit.epochs[place])]
    before = [fit.tracklet_ids[place] for place in burn.base]
    after = refit(ledger, track.number, across, burn.orbit, burn.prior, contest=False)
    if after is None or not after.chosen_ids.issuperset(across):
        return False
    for tracklet_id in before:
        ledger.forget(tracklet_id)
    adopt(ledger, track, after)
    track.anchor = burn.prior
    _announce_burn(ledger, track, burn)
    return True


def _held_groups(ledger: Ledger, fit: Refit) -> dict[int, list[int]]:
    """Other tracks that have most of their members near this one, and none in the same images."""
    groups = defaultdict(list)
    for place, holder in enumerate(fit.holders):
        if holder in ledger.tracks and ledger.holdings[fit.tracklet_ids[place]].track == holder:
            groups[holder].append(place)
    return {
        holder: places
        for holder, places in groups.items()
        if 2 * len(places) > len(ledger.tracks[holder].members)
        and ledger.tracks[holder].status != "broken_up"
        and not _clash(ledger, fit, places, list(range(fit.members)))
    }


def merge_duplicate(ledger: Ledger, track: Track, fit: Refit) -> bool:
    """Merge with a track that one orbit explains together with this one."""
    rows, worths = ledger.table.rows, fit.problem.peaks - ledger.log_unknown
    ours = [place for place in fit.chosen if not fit.holders[place]]
    for holder, theirs in _held_groups(ledger, fit).items():
        if not ours or np.median(fit.solution.gains[theirs] + fit.odds[theirs]) < -50:
            continue
        only = np.where(fit.mask(ours + theirs) > 0, worths, -np.inf)
        joint = select(fit.problem, rows, only, fit.mask(ours + theirs), ledger.accept)
        kept = min(joint.chosen[ours].mean(), joint.chosen[theirs].mean())
        apart = sum(solve_subset(fit.problem, rows, worths, fit.mask(part)).score for part in (ours, theirs))
        if kept > 0.7 and joint.score > apart + (ledger.log_unknown if fit.problem.kind >= 0 else 0) + _MERGE_LOG_ODDS:
            other = ledger.tracks[holder]
            adopt(ledger, track, fit)
            anchor = max(track, other, key=lambda one: (len(one.manoeuvres), one.size)).anchor
            survivor = ledger.merge(track, other)
            survivor.anchor = anchor
            ledger.set_orbit(survivor, Orbit(fit.problem.epoch, joint.mean, joint.covariance))
            ledger.due[survivor.number] = None
            return True
    return False


def look_behind(ledger: Ledger, track: Track, fit: Refit) -> None:
    """A new track may be an object just after a burn: join it to what went before."""
    ours, epochs = fit.chosen, fit.epochs
    first, last = min(epochs[place] for place in ours), max(epochs[place] for place in ours)
    earlier = [place for place in range(len(epochs)) if epochs[place] < first - 60 and not fit.solution.chosen[place]]
    if len(earlier) < _MIN_ACROSS_BURN:
        return
    worths = _burn_worths(ledger, fit, first, last) + fit.odds
    test, rows = BurnTest(ledger, fit, ours, worths), ledger.table.rows
    alone = solve_subset(fit.problem, rows, worths, fit.mask(ours)).score
    for holder, theirs in _held_groups(ledger, fit).items():
        other = ledger.tracks[holder]
        theirs = [place for place in theirs if place in earlier]
        if other.orbit.epoch < first and theirs and (burn := test.weigh(theirs)):
            apart = alone + solve_subset(fit.problem, rows, worths, fit.mask(theirs)).score + ledger.log_unknown
            if burn.score > apart + _BURN_LOG_ODDS:
                before, orbit = list(other.members), track.orbit
                survivor = ledger.merge(track, other)
                for tracklet_id in before:
                    ledger.forget(tracklet_id)
                survivor.anchor = None
                ledger.set_orbit(survivor, orbit)
                _announce_burn(ledger, survivor, burn)
                return
    free = sorted((place for place in earlier if not fit.holders[place]), key=lambda place: -epochs[place])
    if len(free) >= _MIN_ACROSS_BURN:
        burn = _widest(ledger, fit, test, [], free[:_MAX_ACROSS_BURN])
        if burn and len(burn.across) >= _MIN_ACROSS_BURN and burn.score > alone + 2 * _BURN_LOG_ODDS:
            for place in sorted(burn.across, key=lambda place: epochs[place]):
                ledger.assign(fit.tracklet_ids[place], track, 0.0, (0.0, 0.0))
                ledger.announce(track, fit.tracklet_ids[place])
                ledger.forget(fit.tracklet_ids[place])
            _announce_burn(ledger, track, burn)
