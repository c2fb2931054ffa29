"""What the tracker is not told of: thrust, areas that change, and storms in the upper air."""

import math
from collections.abc import Callable

import numpy as np
from numpy.random import Generator

from stream_tracker.astro.constants import DAY, HOUR
from stream_tracker.astro.elements import MEAN_MOTION, elements_from_state
from stream_tracker.astro.forces.atmosphere import USUAL_TEMPERATURE_K
from stream_tracker.astro.forces.dynamics import NO_WEATHER, SpaceWeather
from stream_tracker.simulation.bodies import Body, Change
from stream_tracker.simulation.scenario import Scenario

_FIRING_S, _FIRING_STEPS, _CANT = HOUR, 3, 0.6  # an electric thruster also pushes inwards, by this share of the rest


def draw_weather(scenario: Scenario, random: Generator) -> SpaceWeather:
    """An exospheric temperature that strays from the usual, and remembers a few days."""
    if not scenario.weather_k:
        return NO_WEATHER
    temperatures, anomaly = [], random.normal()
    for _ in range(math.ceil(scenario.nights) + 2):
        anomaly = 0.8 * anomaly + 0.6 * random.normal()
        temperatures.append(max(round(USUAL_TEMPERATURE_K + scenario.weather_k * anomaly), 600))
    return SpaceWeather(scenario.span[0], tuple(temperatures))


def vary_area(scenario: Scenario, body: Body, random: Generator) -> None:
    """A new area for each day."""
    for time in np.arange(body.epoch, scenario.span[1], DAY) if scenario.area_change else ():
        body.change(Change(float(time), area_factor=math.exp(random.normal(0, scenario.area_change))))


def _keep_station(body: Body, start: float, end: float, random: Generator) -> None:
    """North at one node and south at the other."""
    half, size = math.pi / elements_from_state(body.state_gcrf)[MEAN_MOTION], random.uniform(0.06, 0.09) / _FIRING_STEPS
    for number, time in enumerate(np.arange(start + random.uniform(0, half), end, max(half, 6 * HOUR)).tolist()):
        for step in range(_FIRING_STEPS):
            body.change(Change(time + step * _FIRING_S / _FIRING_STEPS, (-_CANT * size, 0.0, size * (-1) ** number)))


def _relocate(body: Body, start: float, end: float, random: Generator) -> None:
    """Two like burns, half a revolution apart."""
    time, size = start + random.uniform(0.3, 0.6) * (end - start), random.choice([-1, 1]) * random.uniform(2, 20)
    for later in (0.0, math.pi / elements_from_state(body.state_gcrf)[MEAN_MOTION]):
        body.change(Change(time + later, (0.0, float(size), 0.0)))


def _spiral(body: Body, start: float, end: float, random: Generator) -> None:
    """Half of them from the outset. A low orbit is only ever raised."""
    sign = 1 if body.regime == "leo" else random.choice([-1, 1])
    time = start + max(random.uniform(-0.5, 0.5), 0.0) * (end - start)
    body.change(Change(time, thrust_m_s2=float(sign * random.uniform(3e-5, 6e-5))))


def _make_up_drag(body: Body, start: float, end: float, random: Generator) -> None:
    for time in np.arange(start + random.uniform(0, DAY), end, random.uniform(0.5, 1.5) * DAY).tolist():
        body.change(Change(time, (0.0, random.uniform(0.01, 0.05), 0.0)))


_BEHAVIOURS: dict[str, tuple[str, Callable[[Body, float, float, Generator], None], tuple[str, ...]]] = {
    "electric": ("electric station-keeping", _keep_station, ("geo",)),
    "relocations": ("relocation", _relocate, ("geo",)),
    "spirals": ("spiral", _spiral, ("geo", "meo", "leo")),
    "drag_make_up": ("drag make-up", _make_up_drag, ("leo",)),
}


def give_behaviours(scenario: Scenario, bodies: list[Body], random: Generator) -> dict[str, str]:
    """Each to its share of the bodies, among those of the regimes that it suits. Gives them by name of the body."""
    (start, end), given = scenario.span, dict[str, str]()
    for share, (name, behave, regimes) in _BEHAVIOURS.items():
        able = [body for body in bodies if body.regime in regimes and body.name not in given and body.end > end]
        for index in random.permutation(len(able))[: round(getattr(scenario, share) * len(bodies))]:
            behave(able[index], start, end, random)
            given[able[index].name] = name
    return given
