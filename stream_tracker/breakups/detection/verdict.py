"""Whether the evidence for an origin warrants an alarm, a suspicion or nothing."""

import math
from typing import NamedTuple

import numpy as np

from stream_tracker.astro.constants import DAY, HOUR
from stream_tracker.astro.elements import MEAN_MOTION
from stream_tracker.breakups.detection.evidence import Evidence, count_strangers
from stream_tracker.breakups.detection.local_density import LOW_RATE
from stream_tracker.breakups.detection.old_debris import log_odds_of_new
from stream_tracker.breakups.pool import Pool
from stream_tracker.breakups.sightings import TIME
from stream_tracker.messages.breakup_settings import BreakupSettings

SUSPECTED_FRAGMENTS = 3
# With its orbit free, an origin can be bent to fit six or seven neighbours on the belt.
_UNKNOWN_PARENT_FRAGMENTS, UNKNOWN_PARENT_SIGHTINGS = 10, 8
_HOURS_A_YEAR = 365.25 * DAY / HOUR
_LEAST_ACROSS = 0.2  # delta-v scales; satellites of one launch part along their orbit, and fragments every way
_OVER_ONE_FAMILY = -4.0  # log odds; a family with no tracks that turns up beside a lost track is that much rarer
# The least log odds against old debris, by whether there is a parent and whether the orbit is low. A free origin can be
# bent to fit it. One pass of four low sightings cannot give more than a family of ten parameters takes. A high track
# that fits worse is only the parent's neighbour.
_LEAST_NEW = {(False, False): 8.0, (False, True): 4.0, (True, False): 4.0, (True, True): -16.0}
_YOUNG_S = 8 * HOUR  # each hour beyond adds one to those, since old debris keeps some of its origin's pattern
_SUSPECTED_MARGIN = 8.0  # by which a suspicion may fall short of those
_FOR_A_STRANGER, _MOST_STRANGERS = 2.0, 12  # log odds that each adds to what is needed
_FOR_LOAD = 4.0  # the same for each e-fold of the uncorrelated sightings, among which coincidences are picked


class Verdict(NamedTuple):
    """Unless it `is_sure`, the evidence only warrants a suspicion."""

    evidence: Evidence
    is_sure: bool


def judge(evidence: Evidence, pool: Pool, settings: BreakupSettings, tracks: int, log_load: float) -> Verdict | None:
    """`log_load` is about the logarithm of how much more is uncorrelated than usual, or zero."""
    origin, count, needed = evidence.origin, len(evidence.indices), math.log(settings.alarm_odds)
    # Shiryaev and Roberts: without a breakup, odds A come up once in A hours of one track, at the most.
    suspicious = min(needed, math.log(max(tracks, 1) * _HOURS_A_YEAR / settings.false_suspicions_per_year))
    has_parent, is_low = origin.parent_id is not None, bool(origin.elements[MEAN_MOTION] > LOW_RATE)
    least, fewest, least_new = settings.min_fragments, SUSPECTED_FRAGMENTS, _LEAST_NEW[has_parent, is_low]
    if not has_parent:
        least, fewest = max(least, _UNKNOWN_PARENT_FRAGMENTS), UNKNOWN_PARENT_SIGHTINGS
    if is_low:
        least_new += _FOR_LOAD * log_load
    log_odds = evidence.log_odds - _FOR_LOAD * log_load
    is_flat = evidence.across_km_s < _LEAST_ACROSS * origin.delta_v_scale_km_s
    if is_flat or log_odds < suspicious or count < fewest or evidence.over_one_family < _OVER_ONE_FAMILY:
        return None
    # Without a parent, the first origin of a low cloud is too rough to explain all of it.
    is_rough = is_low and not has_parent
    doubt = 0.0 if is_rough else _FOR_A_STRANGER * min(count_strangers(evidence, pool), _MOST_STRANGERS)
    if log_odds - doubt < suspicious:
        return None
    rows = pool.rows[evidence.indices]
    least_new += max(float(np.median(rows[:, TIME])) - origin.time - _YOUNG_S, 0) / HOUR
    margin = log_odds_of_new(origin, rows) - least_new - (doubt if has_parent else doubt / 2)
    if margin < (-_SUSPECTED_MARGIN if has_parent else 0):
        return None
    return Verdict(evidence, margin > 0 and log_odds - doubt > needed and count >= least)
