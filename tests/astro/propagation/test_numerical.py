import erfa
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import solve_ivp

from stream_tracker.astro.constants import AU, DAY, EARTH_RADIUS, HOUR, MU
from stream_tracker.astro.elements import Keplerian, elements_from_keplerian, state_from_elements
from stream_tracker.astro.forces.atmosphere import USUAL_TEMPERATURE_K, drag, local_density
from stream_tracker.astro.forces.dynamics import Dynamics
from stream_tracker.astro.forces.perturbations import sunlit_share
from stream_tracker.astro.frames import gcrf_to_itrf, sun_position_gcrf_km
from stream_tracker.astro.orbit import Orbit
from stream_tracker.astro.propagation.numerical import propagate_bundle, propagate_state
from stream_tracker.astro.time import J2000_JD, parse_utc
from tests.authority import brahe, epoch_of, propagated_by_brahe

two_meters, ten_meters, twenty_five_meters, fifty_meters = 0.002, 0.01, 0.025, 0.05

WINTER, EQUINOX = parse_utc("2024-01-20T00:00Z"), parse_utc("2024-03-20T00:00Z")


def state_of(*keplerian):
    return state_from_elements(elements_from_keplerian(Keplerian(*keplerian)))


GEO = state_of(42166, 3e-4, 0.002, 1, 2, 3)
DRIFTER = state_of(42500, 0.02, 0.1, 1, 2, 3)
MEO = state_of(26560, 0.01, 0.96, 0, 2, 3)
TRANSFER = state_of(24500, 0.72, 0.12, 1, 2, 3)
MOLNIYA = state_of(26560, 0.72, 1.1, 1, 4.7, 3)
SUN_SYNCHRONOUS = state_of(7200, 0.002, 1.72, 1, 2, 3)
LOW = state_of(6850, 0.002, 0.9, 1, 2, 3)


def distance(one, other):
    return np.linalg.norm(one[..., :3] - other[..., :3], axis=-1).max()


def propagated(state, time, seconds, area_to_mass=0.02, ballistic=0.0):
    return propagate_state(state, time, np.array([time + seconds]), area_to_mass, ballistic)[0]


@pytest.mark.parametrize(
    ("state", "time", "seconds", "tolerance"),
    [
        pytest.param(GEO, WINTER, DAY, ten_meters, id="geo"),
        pytest.param(GEO, WINTER, -DAY, ten_meters, id="geo backwards"),
        pytest.param(GEO, EQUINOX, DAY, ten_meters, id="geo in eclipse season"),
        pytest.param(DRIFTER, WINTER, 3 * DAY, fifty_meters, id="drifter for three days"),
        pytest.param(MEO, EQUINOX, DAY, ten_meters, id="meo"),
        pytest.param(TRANSFER, EQUINOX, DAY, twenty_five_meters, id="transfer"),
        pytest.param(MOLNIYA, EQUINOX, DAY, twenty_five_meters, id="molniya"),
        pytest.param(SUN_SYNCHRONOUS, EQUINOX, DAY / 2, twenty_five_meters, id="retrograde leo"),
    ],
)
def test_propagation_agrees_with_brahe(state, time, seconds, tolerance):
    assert distance(propagated(state, time, seconds), propagated_by_brahe(state, time, seconds, 0.02)) < tolerance


def by_brahes_forces(state, time, seconds, area_to_mass, ballistic):
    """Cowell's method on brahe's accelerations. Its analytic Sun is 0.08 degree off, so ERFA's stands in."""
    field = brahe.GravityModel.from_model_type(brahe.GravityModelType.EGM2008_120)

    def slope(elapsed, state_m):
        days, position = (time + elapsed) / DAY, state_m[:3].copy()
        sun, moon = -erfa.epv00(J2000_JD, days)[0]["p"] * AU * 1000, erfa.moon98(J2000_JD, days)["p"] * AU * 1000
        rotation = brahe.rotation_gcrf_to_itrf(epoch_of(time) + elapsed)
        push = brahe.accel_gravity_spherical_harmonics(position, rotation, field, 30, 30)
        push += brahe.accel_point_mass_gravity(position, sun, brahe.GM_SUN)
        push += brahe.accel_point_mass_gravity(position, moon, brahe.GM_MOON)
        light = brahe.accel_solar_radiation_pressure(position, sun, 1.0, 1.0, area_to_mass, brahe.P_SUN)
        density = local_density(tuple(position / 1000), tuple(rotation[2]), tuple(sun / 1000), USUAL_TEMPERATURE_K)
        push += brahe.accel_drag(state_m.copy(), density, 1.0, ballistic, 1.0, rotation)
        return np.append(state_m[3:], push + brahe.eclipse_conical(position, sun) * light)

    return solve_ivp(slope, (0, seconds), state * 1000, "DOP853", rtol=1e-11, atol=1e-6, max_step=1200).y[:, -1] / 1000


@pytest.mark.parametrize("time", [WINTER, EQUINOX], ids=["in sunlight", "in eclipse season"])
def test_light_debris_follows_brahes_forces(time):
    ours = propagated(DRIFTER, time, DAY, 10.0)
    assert distance(ours, propagated(DRIFTER, time, DAY, 0.0)) > 100
    assert distance(ours, by_brahes_forces(DRIFTER, time, DAY, 10.0, 0.0)) < fifty_meters


@pytest.mark.parametrize("seed", range(6))
def test_an_eccentric_orbit_follows_brahes_forces_through_air_and_shadow(seed):
    random = np.random.default_rng(seed)
    size = random.uniform(8000, 30000)
    state = state_of(size, 1 - random.uniform(6650, 7500) / size, *random.uniform(0, (1.2, 6, 6, 6)))
    ours, theirs = propagated(state, EQUINOX, DAY / 2, 0.1, 0.02), by_brahes_forces(state, EQUINOX, DAY / 2, 0.1, 0.02)
    assert distance(ours, theirs) < fifty_meters


def test_low_orbit_in_the_same_air_follows_brahes_forces():
    ours = propagated(LOW, EQUINOX, 6 * HOUR, 0.02, 0.2)
    assert distance(ours, propagated(LOW, EQUINOX, 6 * HOUR)) > 1
    assert distance(ours, by_brahes_forces(LOW, EQUINOX, 6 * HOUR, 0.02, 0.2)) < fifty_meters


def test_ballistic_coefficient_absorbs_the_difference_to_a_real_atmosphere():
    theirs = propagated_by_brahe(LOW, EQUINOX, DAY / 2, 0.02, 0.02)[:3]
    without, with_drag = (propagated(LOW, EQUINOX, DAY / 2, 0.02, ballistic)[:3] for ballistic in (0.0, 0.02))
    scale = (theirs - without) @ (with_drag - without) / np.sum((with_drag - without) ** 2)
    assert 0.5 < scale < 2
    assert distance(propagated(LOW, EQUINOX, DAY / 2, 0.02, 0.02 * scale), theirs) < fifty_meters


def test_drag_agrees_with_brahe():
    rotation = gcrf_to_itrf(WINTER)
    theirs = brahe.accel_drag(LOW * 1000, 2e-12, 1.0, 1.0, 1.0, rotation) / 1000
    assert drag(tuple(LOW[:3]), tuple(LOW[3:]), tuple(rotation[2]), 2e-12) == pytest.approx(theirs, rel=0.005, abs=0)


def test_penumbra_agrees_with_brahe():
    sun = sun_position_gcrf_km(EQUINOX)
    behind, aside = -sun / np.linalg.norm(sun), np.cross(sun, [0, 0, 1]) / np.hypot(*sun[:2])
    places = [41_700 * behind + (EARTH_RADIUS + offset) * aside for offset in range(-300, 301, 25)]
    theirs = [brahe.eclipse_conical(place * 1000, sun * 1000) for place in places]
    assert (theirs[0], theirs[-1]) == (0, 1)
    assert [sunlit_share(tuple(place), tuple(sun)) for place in places] == pytest.approx(theirs, abs=0.02)


@pytest.mark.parametrize("state", [GEO, MEO, TRANSFER, SUN_SYNCHRONOUS], ids=["geo", "meo", "transfer", "leo"])
def test_a_state_does_not_depend_on_the_other_times_asked_for(state):
    times = WINTER + np.random.default_rng(1).uniform(-DAY, DAY, 60)
    alone = np.array([propagated(state, WINTER, time - WINTER) for time in times])
    assert distance(propagate_state(state, WINTER, times, 0.02, 0.0), alone) < ten_meters


@given(st.floats(7500, 45_000), st.floats(0, 1), st.floats(0, 2.5), st.floats(0, 6.28), st.floats(-DAY, DAY))
def test_propagating_there_and_back_returns_to_the_start(axis, stretch, inclination, angle, seconds):
    start = state_of(axis, stretch * min(1 - 7200 / axis, 0.75), inclination, angle, 2 * angle, 3 * angle)
    assert (
        distance(propagated(propagated(start, EQUINOX, seconds), EQUINOX + seconds, -seconds), start) < 2 * fifty_meters
    )


def test_a_bundle_moves_like_its_orbits_one_by_one():
    spread = np.array([1e-10, 1e-5, 1e-5, 1e-5, 1e-5, 1e-4, 0.01, 0])
    orbits = Orbit.from_state(WINTER, GEO, np.eye(6)).mean + spread * np.random.default_rng(2).normal(size=(9, 8))
    times = np.array([WINTER + 2 * DAY])
    singly = np.array([propagate_bundle(orbit[None], WINTER, times)[0, 0] for orbit in orbits])
    bundled = propagate_bundle(orbits, WINTER, times)[0]
    assert distance(state_from_elements(bundled), state_from_elements(singly)) < two_meters


def test_an_unbound_orbit_gives_nan_and_does_not_hang():
    assert np.isnan(propagated(GEO * [1, 1, 1, 2, 2, 2], WINTER, 30 * DAY)).all()


@pytest.mark.parametrize("state", [GEO, LOW], ids=["geo", "leo"])
def test_thrust_follows_cowells_method(state):
    def slope(_, x, thrust):
        return np.append(x[3:], -MU * x[:3] / np.linalg.norm(x[:3]) ** 3 + thrust * x[3:] / np.linalg.norm(x[3:]))

    # The other forces cancel in the difference between a thrusting orbit and a coasting one.
    ends = [solve_ivp(slope, (0, DAY / 4), state, "DOP853", rtol=1e-11, args=[a]).y[:3, -1] for a in (0.0, 5e-8)]
    ours = [propagate_state(state, WINTER, [WINTER + DAY / 4], 0.02, a, Dynamics(True))[0, :3] for a in (0.0, 0.05)]
    assert distance(*ours) == pytest.approx(distance(*ends), rel=0.01)
    assert distance(*ours) > 5
