"""The quick scans, against the truth of simulated nights and against asking for one pair at a time."""

import numpy as np
import pytest

from benchmarks.scoring import tracklets_of
from stream_tracker.astro.constants import DAY
from stream_tracker.astro.orbit import Orbit
from stream_tracker.catalog.association.coarse_gate import tracklets_near
from stream_tracker.catalog.association.orbit_index import OrbitIndex
from stream_tracker.estimation.coarse_gate import INSIDE
from stream_tracker.observations.intake import reduce_tracklet
from stream_tracker.observations.table import TrackletTable
from stream_tracker.simulation import simulate

BURN_KM_S = 0.005
NO_ROWS = np.empty(0, np.int64)


@pytest.fixture(scope="module")
def sky():
    nights = simulate("mixed", objects=60, nights=1, visits_per_night=20, seed=3, clutter=0, outliers=0)
    sites = {site.name: site for site in nights.sites}
    table = TrackletTable.of(reduce_tracklet(each, sites[each.site]) for each in nights.tracklets)
    for row in range(len(table)):
        table.show(row)
    epoch, covariance = table.epochs[len(table) // 2], np.diag([0.01] * 3 + [1e-6] * 3) ** 2
    orbits = [Orbit.from_state(epoch, body.state_at(epoch), covariance) for body in nights.bodies.values()]
    return table, orbits, [table.indices(each.tracklet_id for each in tracklets_of(nights, n)) for n in nights.bodies]


def test_an_orbit_finds_its_own_tracklets_in_every_regime_and_few_others(sky):
    table, orbits, owned = sky
    found = [tracklets_near(orbit, table, NO_ROWS, BURN_KM_S) for orbit in orbits]
    assert all(near.get(row) == INSIDE for near, rows in zip(found, owned, strict=True) for row in rows)
    assert sum(map(len, found)) < 1.2 * len(table)


def test_a_scan_does_not_depend_on_how_rows_share_their_blocks(sky):
    table, orbits, _ = sky
    hidden, shuffled = TrackletTable.of(table), np.random.default_rng(0).permutation(len(table))
    for orbit in orbits:
        for burn_km_s in (0.0, BURN_KM_S, 0.2):
            assert tracklets_near(orbit, table, NO_ROWS, burn_km_s) == tracklets_near(
                orbit, hidden, shuffled, burn_km_s
            )


def drifted_by(orbit, seconds_a_day):
    """With an error of the period that its covariance allows."""
    error = np.eye(8)[0] * orbit.mean[0] * seconds_a_day / DAY
    return Orbit(orbit.epoch, orbit.mean + error, orbit.covariance + np.diag(error / 3) ** 2)


@pytest.mark.parametrize("late_s", [0, -100, 100])
def test_the_index_of_orbits_finds_each_tracklets_own_even_if_it_runs_early_or_late(sky, late_s):
    table, orbits, owned = sky
    orbits = [drifted_by(orbit, late_s) for orbit in orbits]
    index, rng = OrbitIndex(), np.random.default_rng(1)
    for key in rng.permutation(2 * len(orbits)).tolist():
        index.put(key, orbits[key % len(orbits)])
    index.near(table.rows, 0, 0.2)

    for key in range(len(orbits), 2 * len(orbits)):
        index.discard(key)
    rows = rng.permutation(len(table)).tolist()
    found = {(key, row): how for row in rows for key, how in index.near(table.rows, row, BURN_KM_S)}
    assert all(found.get((key, row)) == INSIDE for key, own in enumerate(owned) for row in own)
    scans = [tracklets_near(orbit, table, NO_ROWS, BURN_KM_S) for orbit in orbits]
    assert all(row in scans[key] for key, row in found)
