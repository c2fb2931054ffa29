"""Find that two tracks follow one object."""

from collections import defaultdict
from statistics import median

import numpy as np

from stream_tracker.astro.orbit import Orbit
from stream_tracker.catalog.adoption import adopt
from stream_tracker.catalog.ledger import Ledger
from stream_tracker.catalog.refit import Refit
from stream_tracker.catalog.state import Track
from stream_tracker.estimation.selection import select, solve_subset

_MERGE_LOG_ODDS = 8.0


def held_groups(ledger: Ledger, fit: Refit) -> dict[int, list[int]]:
    """Other tracks that have most of their members near this one, and none in the same images."""
    groups = defaultdict(list)
    for place, holder in enumerate(fit.holders):
        if holder and holder in ledger.tracks and ledger.holdings[fit.tracklet_ids[place]].track == holder:
            groups[holder].append(place)
    return {
        holder: places
        for holder, places in groups.items()
        if 2 * len(places) > len(ledger.tracks[holder].members)
        and ledger.tracks[holder].status != "broken_up"
        and not fit.clash(places, list(range(fit.members)))
    }


def merge_duplicate(ledger: Ledger, track: Track, fit: Refit) -> bool:
    """Merge with a track that one orbit explains together with this one."""
    rows, ours = ledger.table.rows, [place for place in fit.chosen if not fit.holders[place]]
    for holder, theirs in held_groups(ledger, fit).items():
        if not ours or median((fit.solution.gains + fit.odds)[theirs].tolist()) < -50:
            continue
        worths = fit.problem.peaks - ledger.log_unknown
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
