import numpy as np
import pytest

from stream_tracker.admissible_regions.domain_splitting import split_domain
from stream_tracker.astro.constants import LIGHT_SPEED
from stream_tracker.astro.elements import LONGITUDE, MEAN_MOTION, elements_from_state, state_from_elements
from stream_tracker.astro.propagation.numerical import propagate_state
from stream_tracker.estimation.iod.gauss_lambert import Sights
from stream_tracker.estimation.iod.taylor_map import ShortArcError, orbit_set
from stream_tracker.observations.pointing import site_positions_gcrf_km
from tests.planning.scenes import DUSK, TEIDE, overhead, reduced


def two_body_sights(elements, gap):
    times = DUSK + np.array([-gap, 0.0, 0.8 * gap])
    observers, delays = site_positions_gcrf_km(TEIDE, times), np.zeros(3)
    for _ in range(3):
        propagated = np.tile(elements, (3, 1))
        propagated[:, LONGITUDE] += elements[MEAN_MOTION] * (times - DUSK - delays)
        lines = state_from_elements(propagated)[:, :3] - observers
        delays = np.linalg.norm(lines, axis=1) / LIGHT_SPEED
    return Sights(times, observers), lines / np.linalg.norm(lines, axis=1, keepdims=True)


@pytest.mark.parametrize(("a_km", "e", "gap"), [(42164, 0.001, 1800), (26000, 0.6, 600), (7300, 0.01, 60)])
def test_gauss_and_lambert_recover_an_exact_orbit(a_km, e, gap):
    elements = overhead(a_km, e, 30, 0, anomaly=0.3 if e < 0.1 else 3.0)
    sights, directions = two_body_sights(elements, gap)
    solved = [sights.solve(guess, directions)[0] for guess in sights.gauss_guesses(directions)]
    states = [sights.conditions(list(unknowns), list(directions))[1] for unknowns in solved]
    one_meter = 1e-3
    assert min(np.abs(state - state_from_elements(elements)).max() for state in states) < one_meter


def test_split_map_follows_monte_carlo_where_the_linear_map_fails():
    sights, directions = two_body_sights(overhead(), 250)
    centre = sights.solve(sights.gauss_guesses(directions)[0], directions)[0]
    along = (directions[2] - directions[0]) / np.linalg.norm(directions[2] - directions[0])

    def bent(errors):
        axes = zip(directions[1].tolist(), along.tolist(), np.cross(directions[1], along).tolist(), strict=True)
        middle = [(errors[0] * ahead + errors[1] * aside) * 3e-6 + x for x, ahead, aside in axes]
        length = np.sqrt(sum(x * x for x in middle))
        return [directions[0].tolist(), [x / length for x in middle], directions[2].tolist()]

    def exact(errors):
        moved = np.array(bent(errors))
        return sights.conditions(list(sights.solve(centre, moved)[0]), list(moved))[1]

    edge, tolerances = np.full(2, 3.0), np.array([1, 1, 1, 1e-4, 1e-4, 1e-4])
    atlas = split_domain(lambda errors: sights.expand(centre, bent(errors), 4)[0], -edge, edge, tolerances)
    points = np.random.default_rng(2).uniform(-3, 3, (40, 2))
    truth, middle = np.array([exact(point) for point in points]), np.array(exact([0, 0]))
    linear = middle + points @ (np.array([exact(0.01 * axis) for axis in np.eye(2)]) - middle) / 0.01
    assert len(atlas.patches) > 1
    assert np.abs(linear - truth).max() > 1000
    assert np.abs(atlas(points) - truth).max() < 3


@pytest.mark.parametrize(
    ("elements", "step"),
    [(overhead(), 45), (overhead(7200, 0.001, 55, 0), 8), (overhead(26000, 0.7, 50, -40, 0.9), 30)],
)
def test_orbit_set_is_as_wide_as_its_errors(elements, step):
    rng, squares = np.random.default_rng(3), []
    for _ in range(8):
        found = orbit_set(reduced(elements, DUSK, rng, images=25, step=step).points)
        states = found.atlas(rng.normal(size=(500, 6)).clip(-3.4, 3.4))
        miss = propagate_state(state_from_elements(elements), DUSK, [found.epoch])[0] - states.mean(axis=0)
        squares.append(miss @ np.linalg.solve(np.cov(states.T), miss))
        assert elements_from_state(found.state)[MEAN_MOTION] == pytest.approx(elements[MEAN_MOTION], rel=0.3)
    assert 3 < np.mean(squares) < 10  # six is ideal


@pytest.mark.parametrize("seed", range(5))
def test_three_images_in_144_seconds_give_no_orbit(seed):
    with pytest.raises(ShortArcError):
        orbit_set(reduced(overhead(), DUSK, np.random.default_rng(seed), images=3, step=72).points)
