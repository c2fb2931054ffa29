"""Keep custody across a burn: decide which tracklets lie on either side, and start a new arc."""

import numpy as np

from stream_tracker.catalog.maintenance.adoption import adopt
from stream_tracker.catalog.maintenance.merging import held_groups
from stream_tracker.catalog.maintenance.refit import MIN_ACROSS_BURN, RECENT_MEMBERS, Refit, refit
from stream_tracker.catalog.manoeuvres.announcements import announce_burn
from stream_tracker.catalog.manoeuvres.burn_test import Burn, BurnTest, burn_rate
from stream_tracker.catalog.state import LastBurn, Track
from stream_tracker.catalog.track_store import TrackStore
from stream_tracker.estimation.filters.process_noise import process_noise
from stream_tracker.estimation.least_squares.impulse import weigh_impulse
from stream_tracker.estimation.least_squares.linearisation import linearise
from stream_tracker.estimation.least_squares.selection import solve_subset

_MAX_ACROSS_BURN = 6
_DOUBT = 4.0  # on the variances of an orbit that a burn may have bent
_FIRST = np.array([0])
BURN_LOG_ODDS = 4.0
_NEIGHBOUR_LOG_ODDS = 4.5  # how much likelier a stray tracklet is once an untracked neighbour has shown itself


def burn_worths(store: TrackStore, fit: Refit, start: float, end: float) -> np.ndarray:
    """A free tracklet between two members is of a neighbour without a track, and so may the others be."""
    strays = [
        place for place in range(fit.members, len(fit.epochs)) if not (fit.holders[place] or fit.solution.chosen[place])
    ]
    worths = fit.problem.peaks - store.log_unknown - fit.odds
    if any(start - 60 <= fit.epochs[place] <= end + 60 for place in strays):
        worths[strays] -= _NEIGHBOUR_LOG_ODDS
    return worths


def _widest(fit: Refit, test: BurnTest, certain: list[int], optional: list[int]) -> Burn | None:
    """Add optional tracklets one by one, while each raises the score."""
    best = None
    for skipped in range(min(len(optional), 2)):
        across, burn = list(certain), None
        for place in optional[skipped:]:
            if not fit.share_images([place], across):
                trial = test.weigh([*across, place])
                if trial and (burn is None or trial.score > burn.score):
                    across, burn = trial.across, trial
        if burn and (best is None or burn.score > best.score):
            best = burn
        if len(across) == len(certain) + len(optional):
            break
    return best


def could_follow_burn(store: TrackStore, track: Track, index: int) -> bool:
    """A quick look at one tracklet alone, from the track's own orbit. A late one is always worth a closer look."""
    table, orbit = store.table, track.orbit
    if table.epochs[index] <= orbit.epoch or not track.members:
        return True
    problem = linearise(table, np.array([index]), orbit, orbit.epoch, None)
    start = table.epoch_of(track.members[-RECENT_MEMBERS - 1 :][0])
    covariance = _DOUBT * (orbit.covariance + process_noise(orbit, orbit.epoch - table.epochs[index]))
    return weigh_impulse(problem, _FIRST, orbit.mean, covariance, start, table.epochs[index]) is not None


def burn_ahead(store: TrackStore, track: Track, fit: Refit) -> Burn | None:
    """The likeliest burn near the end of the track, if it beats the re-fit without one."""
    chosen, epochs, members = fit.solution.chosen.tolist(), fit.epochs, list(range(fit.members))
    free = [place for place in range(fit.members, len(epochs)) if not fit.holders[place]]
    last = epochs[fit.members - 1]
    is_clean = (
        all(chosen[: fit.members])
        and fit.problem.weights[max(fit.members - RECENT_MEMBERS, 0) : fit.members].min() == 1
    )
    if is_clean and not any(epochs[place] > last and not chosen[place] for place in free):
        return None
    burns = []
    # Among co-located objects the first few tracklets may be of two objects, which would look like a burn.
    fewest = 1 if track.prior_orbit else store.min_tracklets + 1 if fit.has_colocated(members) else 3
    for absorbed in range(min(RECENT_MEMBERS, fit.members - fewest) + 1):
        base, later = members[: fit.members - absorbed], members[fit.members - absorbed :]
        optional = [
            place for place in free if epochs[place] > epochs[base[-1]] and not fit.share_images([place], members)
        ]
        optional = sorted(optional + later[-1:], key=lambda place: -epochs[place])[:_MAX_ACROSS_BURN]
        if optional:
            test = BurnTest(
                store, fit, base, burn_worths(store, fit, epochs[0], epochs[base[-1]]), burn_rate(store, track)
            )
            if burn := _widest(fit, test, later[:-1], optional):
                burns.append(burn)
    best = max(burns, key=lambda burn: burn.score, default=None)
    if best is None or best.score < fit.solution.score + BURN_LOG_ODDS:
        return None
    # A change of plane looks the same half a revolution later, which may be on the other side of a tracklet.
    windows = [burn.window for burn in burns if burn.score > best.score - BURN_LOG_ODDS]
    return best._replace(window=(min(start for start, _ in windows), max(end for _, end in windows)))


def follow_burn(store: TrackStore, track: Track, fit: Refit, burn: Burn) -> bool:
    """Start a new arc, with the old one as its prior."""
    across = [fit.tracklet_ids[place] for place in sorted(burn.across, key=lambda place: fit.epochs[place])]
    before = [fit.tracklet_ids[place] for place in burn.base]
    after = refit(store, track.number, across, burn.orbit, burn.prior, contest=False)
    if after is None or not after.chosen_ids.issuperset(across):
        return False
    for tracklet_id in before:
        store.forget(tracklet_id)
    adopt(store, track, after)
    window = announce_burn(store, track, burn.window, burn.delta_v_rtn_m_s)
    track.prior_orbit, track.last_burn = burn.prior, LastBurn(burn.before, burn.log_chance, window)
    return True


def look_behind(store: TrackStore, track: Track, fit: Refit) -> None:
    """A new track may be an object just after a burn: join it to what went before."""
    ours, epochs = fit.chosen, fit.epochs
    first, last = min(epochs[place] for place in ours), max(epochs[place] for place in ours)
    earlier = [place for place in range(len(epochs)) if epochs[place] < first - 60 and not fit.solution.chosen[place]]
    if len(earlier) < MIN_ACROSS_BURN:
        return
    worths = burn_worths(store, fit, first, last) + fit.odds
    test, rows = BurnTest(store, fit, ours, worths, burn_rate(store, track)), store.table.rows
    alone = solve_subset(fit.problem, rows, worths, fit.mask(ours)).score
    for holder, theirs in held_groups(store, fit).items():
        other = store.tracks[holder]
        theirs = [place for place in theirs if place in earlier]
        if other.orbit.epoch < first and theirs and (burn := test.weigh(theirs)):
            apart = alone + solve_subset(fit.problem, rows, worths, fit.mask(theirs)).score + store.log_unknown
            if burn.score > apart + BURN_LOG_ODDS:
                before, orbit = list(other.members), track.orbit
                survivor = store.merge(track, other)
                for tracklet_id in before:
                    store.forget(tracklet_id)
                survivor.prior_orbit = None
                store.set_orbit(survivor, orbit)
                announce_burn(store, survivor, burn.window, burn.delta_v_rtn_m_s)
                return
    free = sorted((place for place in earlier if not fit.holders[place]), key=lambda place: -epochs[place])
    if len(free) >= MIN_ACROSS_BURN and not fit.has_colocated(ours):
        burn = _widest(fit, test, [], free[:_MAX_ACROSS_BURN])
        if burn and len(burn.across) >= MIN_ACROSS_BURN and burn.score > alone + 2 * BURN_LOG_ODDS:
            for place in sorted(burn.across, key=lambda place: epochs[place]):
                store.assign(fit.tracklet_ids[place], track, 0.0, (0.0, 0.0))
                store.announce(track, fit.tracklet_ids[place])
                store.forget(fit.tracklet_ids[place])
            announce_burn(store, track, burn.window, burn.delta_v_rtn_m_s)
