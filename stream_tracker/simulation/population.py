"""The objects in the sky: invented with the statistics of the real ones, or drawn from a catalogue.

The invented belt is a quarter station-kept satellites, alone or up to four in a slot of 0.06 degrees either way. The
rest librate, drift or lie in the graveyard, on the cycle of inclination up to 15 degrees that abandoned orbits follow;
a few are eccentric, up to 0.17. Only the part of the belt that some site can see is filled.
"""

import math
from collections.abc import Iterator, Sequence
from itertools import islice

import numpy as np
from numpy.random import Generator

from stream_tracker.astro.constants import EARTH_RADIUS, J2, MU, TWO_PI
from stream_tracker.astro.elements import (
    POSITION,
    Keplerian,
    elements_from_keplerian,
    elements_from_state,
    keplerian_from_elements,
    state_from_elements,
)
from stream_tracker.astro.forces.dynamics import NO_WEATHER, SpaceWeather
from stream_tracker.astro.frames import gcrf_to_itrf, sun_position_gcrf_km, teme_to_gcrf
from stream_tracker.compiled import Array
from stream_tracker.messages.exchange import KnownObject
from stream_tracker.simulation.bodies import Body
from stream_tracker.simulation.scenario import Regime, Scenario

_STATION_KM = 42165.8  # the osculating semi-major axis that holds a longitude, under J2, Sun and Moon
_LAPLACE_TILT = math.radians(7.4)  # an abandoned orbit's pole circles a point this far from the Earth's
_FIRST_NUMBER = 10_001
_WELL_UP = math.sin(math.radians(25))


def draw_population(
    scenario: Scenario, catalog: Sequence[KnownObject], random: Generator, weather: SpaceWeather = NO_WEATHER
) -> list[Body]:
    """Of the belt, only the part that some telescope can see is filled."""
    start, end = scenario.span
    listed = _listed_states(catalog, start, random)
    bodies: list[Body] = []
    for regime, count in _counts(scenario).items():
        source = iter(listed.get(regime, ())) if catalog else ((None, s) for s in _invented(regime, start, random))
        in_view = (each for each in islice(source, 1000 * count) if regime != "geo" or _in_view(scenario, each[1]))
        for name, state in islice(in_view, count):
            area_to_mass = _log_uniform(random, 0.008, 0.05)
            name = name or str(_FIRST_NUMBER + len(bodies))
            bodies.append(Body(name, regime, start, state, area_to_mass, 1.7 * area_to_mass, weather=weather))
    if not bodies:
        raise ValueError(f"no object in the regimes {', '.join(scenario.regimes)} is in view of the telescopes")
    high = [body for body in bodies if body.regime in ("geo", "meo")]
    for index in random.permutation(len(high))[: round(scenario.light_debris * len(bodies))]:
        high[index].area_to_mass = high[index].ballistic = round(_log_uniform(random, 0.5, 10.0), 2)
    for body in bodies:
        body.end_at_decay(end)
    return bodies


def sun_synchronous_state(height_km: float, time: float) -> Array:
    """A circular orbit along the line between day and night."""
    radius, sun = EARTH_RADIUS + height_km, sun_position_gcrf_km(time)
    year_rate = TWO_PI / (365.2422 * 86400)
    inclination = math.acos(-year_rate / (1.5 * J2 * (EARTH_RADIUS / radius) ** 2 * math.sqrt(MU / radius**3)))
    return _state(radius, 0.001, inclination, math.atan2(sun[1], sun[0]) + math.pi / 2, 0.0, 0.0)


def regime_of(state: Array) -> Regime:
    orbit = keplerian_from_elements(elements_from_state(state))
    if orbit.eccentricity > 0.25:
        return "heo"
    if orbit.semi_major_axis_km < EARTH_RADIUS + 2000:
        return "leo"
    return "meo" if orbit.semi_major_axis_km < 39_500 else "geo"


def _counts(scenario: Scenario) -> dict[Regime, int]:
    shares = np.array(list(scenario.regimes.values()))
    edges = np.round(np.cumsum([0, *shares]) / shares.sum() * scenario.objects).astype(int)
    return dict(zip(scenario.regimes, np.diff(edges).tolist(), strict=True))


def _in_view(scenario: Scenario, state: Array) -> bool:
    position = gcrf_to_itrf(scenario.span[0]) @ state[POSITION]
    for telescope in scenario.telescopes:
        if telescope.site.in_orbit:
            return True
        place = np.array(telescope.site.position_itrf_km)
        sight = position - place
        if sight @ place > _WELL_UP * math.sqrt((sight @ sight) * (place @ place)):
            return True
    return False


def _listed_states(
    catalog: Sequence[KnownObject], time: float, random: Generator
) -> dict[Regime, list[tuple[str | None, Array]]]:
    """The catalogue's objects at a time, shuffled. One that has decayed by then is left out."""
    listed: dict[Regime, list[tuple[str | None, Array]]] = {}
    names, rotation = set(), teme_to_gcrf(time)
    for index in random.permutation(len(catalog)):
        known, state = catalog[index], None
        name = known.name or f"entry-{index + 1}" if known.number is None else str(known.number)
        if known.orbit is not None:
            state = known.orbit.states_at(np.array([time]))[0]
        elif known.mean_elements and (teme := known.mean_elements.state_teme(time)) is not None:
            state = _turned(rotation, teme)
        if state is not None and name not in names and np.isfinite(elements_from_state(state)).all():
            names.add(name)
            listed.setdefault(regime_of(state), []).append((name, state))
    return listed


def _invented(regime: Regime, time: float, random: Generator) -> Iterator[Array]:
    # Operators steer by the equator of date, which is tilted by over 0.1 degree from the GCRF's.
    to_gcrf = teme_to_gcrf(time)
    while True:
        for state in {"geo": _belt, "meo": _medium, "heo": _eccentric, "leo": _low}[regime](random):
            yield _turned(to_gcrf, state)


def _belt(random: Generator) -> list[Array]:
    """One slot of station-kept satellites, or one abandoned object."""
    longitude, kind = random.uniform(0, TWO_PI), random.random()
    if kind < 0.17:
        return [_station_kept(longitude, random) for _ in range(random.choice([1, 1, 1, 1, 2, 2, 3, 4]))]
    phase = random.uniform(0.02, 0.85) * TWO_PI
    tilt = _LAPLACE_TILT * np.array([1 - math.cos(phase), math.sin(phase)]) + random.normal(0, 0.008, 2)
    inclination, node = math.hypot(*tilt), math.atan2(tilt[1], tilt[0])
    if kind < 0.45:  # librating about a stable longitude, or held east-west only
        offset, eccentricity = random.normal(0, 10), _log_uniform(random, 1e-4, 2e-3)
    elif kind < 0.8:  # in the graveyard
        offset, eccentricity = random.normal(330, 170), _log_uniform(random, 2e-4, 5e-3)
    elif kind < 0.96:  # drifting stages
        offset, eccentricity = random.normal(-100, 600), _log_uniform(random, 1e-3, 0.03)
    else:
        offset, eccentricity = random.normal(0, 1100), _log_uniform(random, 0.02, 0.17)
        inclination, node = random.uniform(0.05, 0.4), random.uniform(0, TWO_PI)
    argument = random.uniform(0, TWO_PI)
    return [_state(_STATION_KM + offset, eccentricity, inclination, node, argument, longitude - node - argument)]


def _station_kept(longitude: float, random: Generator) -> Array:
    node, argument = random.uniform(0, TWO_PI, 2)
    anomaly = longitude + math.radians(random.uniform(-0.06, 0.06)) - node - argument
    eccentricity, inclination = random.uniform(0.5e-4, 4e-4), math.radians(random.uniform(0.005, 0.07))
    return _state(random.normal(_STATION_KM, 0.4), eccentricity, inclination, node, argument, anomaly)


def _medium(random: Generator) -> list[Array]:
    """The navigation constellations with their spent stages, and an equatorial ring."""
    shells = [(26_560, 55.0), (25_510, 64.8), (25_510, 64.8), (29_600, 56.0), (27_906, 55.0), (14_445, 0.1)]
    radius, inclination = shells[random.integers(len(shells))]
    spent = random.random() < 0.3
    eccentricity = _log_uniform(random, 0.003, 0.1) if spent else _log_uniform(random, 2e-4, 0.01)
    tilt = math.radians(abs(random.normal(inclination, 0.02 * inclination)))
    return [_state(random.normal(radius, 500 if spent else 2), eccentricity, tilt, *random.uniform(0, TWO_PI, 3))]


def _eccentric(random: Generator) -> list[Array]:
    """Molniya orbits, and transfer orbits in every state of decay."""
    node, argument, anomaly = random.uniform(0, TWO_PI, 3)
    if random.random() < 0.25:
        perigee = EARTH_RADIUS + random.uniform(500, 3000)
        apogee, inclination = 2 * random.normal(26_560, 150) - perigee, random.normal(63.4, 1.5)
        argument = random.normal(1.5 * math.pi, 0.3)
    else:
        perigee = EARTH_RADIUS + _log_uniform(random, 250, 6000)
        apogee = random.normal(42_164, 1200) if random.random() < 0.6 else random.uniform(22_000, 42_000)
        inclination = abs(random.normal(random.choice([6.0, 6.0, 19.0, 27.0, 48.0]), 2.0))
    shape = (apogee + perigee) / 2, (apogee - perigee) / (apogee + perigee)
    return [_state(*shape, math.radians(inclination), node, argument, anomaly)]


def _low(random: Generator) -> list[Array]:
    perigee, eccentricity = EARTH_RADIUS + random.uniform(550, 1500), _log_uniform(random, 5e-4, 0.04)
    inclination = math.radians(random.normal(random.choice([53.0, 65.0, 74.0, 82.5, 98.5, 101.0]), 0.5))
    return [_state(perigee / (1 - eccentricity), eccentricity, inclination, *random.uniform(0, TWO_PI, 3))]


def _state(*keplerian: float) -> Array:
    return state_from_elements(elements_from_keplerian(Keplerian(*keplerian)))


def _turned(rotation: Array, state: Array) -> Array:
    return (state.reshape(2, 3) @ rotation.T).ravel()


def _log_uniform(random: Generator, low: float, high: float) -> float:
    return math.exp(random.uniform(math.log(low), math.log(high)))
