"""Hypotheses that start from the orbit of one long arc, found as a Taylor map (Di Lizia et al. 2017, ch. 3)."""

import math

import numpy as np

from stream_tracker.admissible_regions.population import AREA_TO_MASS_MEAN, BALLISTIC_MEAN, ECCENTRIC
from stream_tracker.astro.elements import LONGITUDE, MEAN_MOTION, elements_from_state, orbit_vector
from stream_tracker.estimation.filters.dempster_shafer import calibrated_points
from stream_tracker.estimation.iod.taylor_map import ArcError, orbit_set
from stream_tracker.linking.mht.beam import fit_into
from stream_tracker.linking.mht.hypotheses import SCORE, empty_lines
from stream_tracker.linking.mht.mean_fit import new_work
from stream_tracker.linking.mht.search import context_at
from stream_tracker.linking.mht.wide_beam import grow_widely
from stream_tracker.linking.pool import Pool
from stream_tracker.messages.exchange import Hypothesis
from stream_tracker.messages.settings import Settings

_RIVALS = 4


def search_from_arc(pool: Pool, index: int, settings: Settings) -> tuple[Hypothesis, ...]:
    """None unless the curvature of this row's tracklet fixes its range."""
    table, tracklet = pool.table, pool.table.at(index)
    points = calibrated_points(tracklet, table.calibration(tracklet.site).at(tracklet.epoch))
    try:
        found = orbit_set(points, 1, settings.orbits.min_range_km, max_patches=1)  # a fit follows, so one patch serves
    except ArcError:
        return ()
    context, beam, work = context_at(tracklet.epoch, settings, len(table)), empty_lines(_RIVALS), new_work()
    for state in (found.state, *found.rivals):
        orbit = orbit_vector(elements_from_state(state), AREA_TO_MASS_MEAN, BALLISTIC_MEAN)
        orbit[LONGITUDE] += orbit[MEAN_MOTION] * (context.epoch - found.epoch)
        fit_into(table.points, table.rows, np.array([index]), orbit, ECCENTRIC, context, work, beam)
    return grow_widely(table, beam, 1, context, settings) if beam[:, SCORE].max() > -math.inf else ()
