"""The papers' methods: their speed in CPU time, and their agreement with Monte Carlo.

python -m benchmarks.methods [--check]
"""

import math
import sys
import time
from collections.abc import Callable, Sequence
from itertools import combinations

import numpy as np
from matplotlib.path import Path

from benchmarks.measuring import parser_for
from stream_tracker.admissible_regions.admissible import admissible_region, membership
from stream_tracker.admissible_regions.cells import Cells, clearance, states_on
from stream_tracker.admissible_regions.propagated import sample_region
from stream_tracker.astro.constants import ARCSEC, DAY, HOUR
from stream_tracker.astro.elements import LONGITUDE, elements_from_state, state_from_elements
from stream_tracker.astro.propagation.numerical import propagate_bundle, propagate_state
from stream_tracker.estimation.filters.dempster_shafer import ParticleFilter
from stream_tracker.estimation.iod.taylor_map import orbit_set
from stream_tracker.estimation.linear_propagation import propagate_linearly
from stream_tracker.estimation.state_transition_tensors import transition_map
from stream_tracker.linking.mht.search import context_at
from stream_tracker.linking.pairs.direct_bayes import as_starts, direct_bayes
from stream_tracker.linking.pairs.optimisation import link_pair, mixture_starts, pair_orbits, pool_of
from stream_tracker.messages.settings import Settings
from stream_tracker.observations.intake import reduce_tracklet
from stream_tracker.planning.pointings import CHI_SQUARE_99, point_at
from stream_tracker.planning.prediction import predict_orbit, predict_region
from stream_tracker.planning.sky_geometry import direction_at, directions_of, offsets_from
from stream_tracker.planning.view import View
from stream_tracker.simulation import simulate
from tests.planning.scenes import DUSK, TEIDE, orbit_of, overhead, reduced

SETTINGS = Settings()
LIMITS = SETTINGS.orbits
MOST = {"optimisation_ms": 0.2, "direct_bayes_ms": 500, "particle_update_ms": 10, "membership_worst_error": 0.1}
LEAST = {"tensor_outline_holds": 0.97, "orbit_set_holds": 0.97, "fields_hold": 0.97}


def milliseconds(call: Callable, cases: Sequence) -> float:
    """For each case on average, in the best of three rounds; the first also loads the kernels."""
    rounds = []
    for _ in range(3):
        start = time.process_time()
        for case in cases:
            call(*case)
        rounds.append(time.process_time() - start)
    return 1000 * min(rounds) / len(cases)


def pair_tests() -> dict[str, float]:
    """On pairs of one object, which cost most, and on as many pairs of two objects."""
    nights, rng = simulate("geo-small", objects=40), np.random.default_rng(1)
    sites = {site.name: site for site in nights.sites}
    pairs = list(combinations([reduce_tracklet(one, sites[one.site]) for one in nights.tracklets], 2))
    same = np.array([len({nights.truth[one.tracklet_id].object for one in pair}) == 1 for pair in pairs])
    true, false = (
        [(pool_of(pairs[at], SETTINGS, {}), context_at(pairs[at][0].epoch, SETTINGS)) for at in rng.choice(among, 40)]
        for among in (np.flatnonzero(same), np.flatnonzero(~same))
    )

    def by_optimisation(pool, scene):
        return pair_orbits(pool, mixture_starts(pool), scene)

    def by_bayes(pool, scene):
        solutions = direct_bayes(*(one.attributable for one in pool.table), LIMITS)
        return pair_orbits(pool, as_starts(solutions, 1), scene)

    figures = {"optimisation_with_regions_ms": milliseconds(link_pair, [tuple(pool.table) for pool, _ in true])}
    for name, test in (("optimisation", by_optimisation), ("direct_bayes", by_bayes)):
        figures[f"{name}_ms"], figures[f"{name}_unrelated_ms"] = milliseconds(test, true), milliseconds(test, false)
        figures[f"{name}_finds"] = np.mean([bool(test(*case)) for case in true])
        figures[f"{name}_finds_unrelated"] = np.mean([bool(test(*case)) for case in false])
    return figures


def particles() -> dict[str, float]:
    """A second tracklet, one to ten minutes after the first, on 6,000 particles; splitting included."""
    rng, spent = np.random.default_rng(2), []
    for gap in np.linspace(60, 600, 31):
        first, second = (reduced(overhead(), DUSK + seconds, rng) for seconds in (0, gap))
        carried = ParticleFilter(first.attributable, LIMITS, 6000)
        carried.update(first)
        start = time.process_time()
        carried.update(second)
        spent.append(time.process_time() - start)
    return {"particle_update_ms": 1000 * float(np.median(spent))}


def membership_error(draws: int = 2000) -> dict[str, float]:
    """Along the region's edge, against the share of noisy rates that give an admissible orbit."""
    rng = np.random.default_rng(3)
    seen = reduced(overhead(), DUSK, rng, images=3, step=1.0).attributable
    ranges, rates = Cells.over(seen, LIMITS, 6000).ranges_and_rates()
    stated = membership(seen, ranges, rates, LIMITS)
    edge = rng.choice(np.flatnonzero((stated > 0.02) & (stated < 0.98)), 100)
    states = states_on(seen, ranges[edge].repeat(draws), rates[edge].repeat(draws), rng.normal(size=(100 * draws, 2)))
    errors = np.abs((clearance(elements_from_state(states), LIMITS) >= 0).reshape(100, -1).mean(axis=1) - stated[edge])
    return {"membership_mean_error": errors.mean(), "membership_worst_error": errors.max()}


def _propagated(orbits: np.ndarray, epoch: float, time: float) -> np.ndarray:
    return np.array([propagate_bundle(orbit[None], epoch, [time])[0, 0] for orbit in orbits])


def _offsets(entry, view: View, elements: np.ndarray) -> np.ndarray:
    directions = view.directions(state_from_elements(elements)[None])[0]
    return offsets_from(direction_at(entry.ra_deg, entry.dec_deg), directions)


def tensors() -> dict[str, float]:
    """A GEO orbit uncertain by 115 km in size, three days on; and one at 340 km uncertain by 15 km, four days on."""
    rng = np.random.default_rng(4)
    orbit = orbit_of(overhead(inclination_deg=12), (3e-7, 2e-5, 2e-5, 2e-5, 2e-5, 1e-5, 0.002, 0.002))
    view = View(TEIDE, [DUSK + 3 * DAY])
    [linear], [curved] = point_at(orbit, view), predict_orbit(orbit, view)
    drawn = rng.normal(orbit.mean, np.sqrt(np.diag(orbit.covariance)), (4000, 8))
    offsets = _offsets(curved, view, _propagated(drawn, DUSK, view.times[0]))
    squares = np.einsum("ni,ij,nj->n", offsets, np.linalg.inv(linear.covariance_arcsec2), offsets) / ARCSEC**2
    centre = direction_at(curved.ra_deg, curved.dec_deg)
    outline = Path(offsets_from(centre, directions_of(*np.radians(curved.outline_99).T)))
    figures = {
        "linear_ellipse_holds": np.mean(squares < CHI_SQUARE_99),
        "tensor_outline_holds": outline.contains_points(offsets).mean(),
    }

    low, end = orbit_of(overhead(6720, 0.001, 10), (4e-6, 1e-5, 1e-5, 1e-5, 1e-5, 1e-5, 1e-3, 6e-3)), DUSK + 4 * DAY
    propagation, errors = propagate_linearly(low, np.array([end])), rng.normal(size=(300, 8))
    truth = _propagated(low.mean + errors @ propagation.root.T, DUSK, end)[:, LONGITUDE]
    for order in (1, 4):
        misses = transition_map(low, propagation, 0, end, order)(errors)[:, LONGITUDE] - truth
        figures[f"drag_order_{order}_error_km"] = 6720 * math.sqrt(np.mean(misses**2))
    figures["tensors_ms"] = milliseconds(lambda: transition_map(low, propagation, 0, end).gaussian_moments(), [()])
    return figures


def orbit_sets(arcs: int = 150) -> dict[str, float]:
    """Ten minutes of GEO, observed afresh each time: does the 99% interval of the range hold the truth?"""
    rng, held, patches, start = np.random.default_rng(5), [], [], time.process_time()
    for _ in range(arcs):
        found = orbit_set(reduced(overhead(), DUSK, rng, images=30, step=20).points)
        ranges = np.linalg.norm(found.atlas(rng.normal(size=(2000, 6)))[:, :3] - found.observer[:3], axis=1)
        truth = propagate_state(state_from_elements(overhead()), DUSK, [found.epoch])[0]
        low, high = np.nanquantile(ranges, [0.005, 0.995])
        held.append(low < np.linalg.norm(truth[:3] - found.observer[:3]) < high)
        patches.append(len(found.atlas.patches))
    spent = 1000 * (time.process_time() - start) / arcs
    return {"orbit_set_holds": np.mean(held), "orbit_set_patches": np.median(patches), "orbit_set_ms": spent}


def fields() -> dict[str, float]:
    """A 36 s tracklet at GEO, six hours on: a fresh draw of its pdf, propagated under the full forces."""
    seen, view = reduced(overhead(), DUSK, np.random.default_rng(6)).attributable, View(TEIDE, [DUSK + 6 * HOUR])
    [found] = predict_region(seen, LIMITS, view)
    fresh = sample_region(seen, admissible_region(seen, LIMITS), LIMITS, 4000, seed=9).elements
    propagated = _propagated(np.pad(fresh, ((0, 0), (0, 2))), seen.epoch, view.times[0])
    inside = [np.abs(_offsets(field, view, propagated)).max(axis=1) <= math.radians(1) for field in found.fields]
    spent = milliseconds(predict_region, [(seen, LIMITS, view)])
    return {
        "fields": len(inside),
        "fields_hold": np.any(inside, axis=0).mean(),
        "region_patches": found.patches,
        "region_ms": spent,
    }


def main() -> None:
    parser = parser_for(__doc__)
    parser.add_argument("--check", action="store_true", help="fail if a figure misses its target")
    check, missed = parser.parse_args().check, False
    for measure in (pair_tests, particles, membership_error, tensors, orbit_sets, fields):
        for name, value in measure().items():
            met = LEAST.get(name, -math.inf) <= value <= MOST.get(name, math.inf)
            print(f"{name:<32}{value:10.4g}{'' if met else '  MISSES ITS TARGET'}", flush=True)
            missed |= not met
    sys.exit(check and missed)


if __name__ == "__main__":
    main()
