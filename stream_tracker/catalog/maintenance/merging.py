"""Find that two tracks follow one object.

A track from a few hours of one night may be too vague to take its tracklets of a later night. Those start a track of
their own, which then merges with it under the older id.
"""

from collections import defaultdict
from statistics import median

import numpy as np

from stream_tracker.catalog.maintenance.adoption import adopt
from stream_tracker.catalog.maintenance.refit import Refit
from stream_tracker.catalog.state import Track
from stream_tracker.catalog.track_store import TrackStore
from stream_tracker.estimation.least_squares.selection import select, solve_subset
from stream_tracker.estimation.thrust import under

_MERGE_LOG_ODDS = 8.0


def held_groups(store: TrackStore, fit: Refit) -> dict[int, list[int]]:
    """Other tracks that have most of their members near this one, and none in the same images."""
    groups = defaultdict(list)
    for place, holder in enumerate(fit.holders):
        if holder and holder in store.tracks and store.assignments[fit.tracklet_ids[place]].track == holder:
            groups[holder].append(place)
    return {
        holder: places
        for holder, places in groups.items()
        if 2 * len(places) > len(store.tracks[holder].members)
        and store.tracks[holder].status != "broken_up"
        and not fit.share_images(places, list(range(fit.members)))
    }


def merge_duplicate(store: TrackStore, track: Track, fit: Refit) -> bool:
    """Merge with a track that one orbit explains together with this one."""
    rows, ours = store.table.rows, [place for place in fit.chosen if not fit.holders[place]]
    for holder, theirs in held_groups(store, fit).items():
        if not ours or median((fit.solution.gains + fit.odds)[theirs].tolist()) < -50:
            continue
        worths = fit.problem.peaks - store.log_unknown
        only = np.where(fit.mask(ours + theirs) > 0, worths, -np.inf)
        joint = select(fit.problem, rows, only, fit.mask(ours + theirs), store.accept)
        kept = min(joint.chosen[ours].mean(), joint.chosen[theirs].mean())
        apart = sum(solve_subset(fit.problem, rows, worths, fit.mask(part)).score for part in (ours, theirs))
        if kept > 0.7 and joint.score > apart + (store.log_unknown + _MERGE_LOG_ODDS if fit.problem.kind >= 0 else 0):
            other = store.tracks[holder]
            adopt(store, track, fit)
            prior_orbit = max(track, other, key=lambda one: (len(one.manoeuvres), one.size)).prior_orbit
            survivor = store.merge(track, other)
            survivor.prior_orbit = prior_orbit and under(prior_orbit, fit.dynamics)
            store.set_orbit(survivor, fit.orbit.with_estimate(fit.problem.epoch, joint.mean, joint.covariance))
            store.due[survivor.number] = None
            return True
    return False
