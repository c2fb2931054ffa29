"""Burns and breakups."""

import math

import numpy as np
from numpy.random import Generator

from stream_tracker.astro.constants import TWO_PI
from stream_tracker.astro.frames import sun_position_gcrf_km
from stream_tracker.compiled import Array
from stream_tracker.simulation.behaviour import vary_area
from stream_tracker.simulation.bodies import Body, Change
from stream_tracker.simulation.fragmentation import draw_fragments
from stream_tracker.simulation.nights import TrueBreakup, TrueBurn
from stream_tracker.simulation.scenario import Breakup, Scenario

LIGHT_M2_KG = 0.5

_MAX_AREA_TO_MASS = 10.0
_REFLECTIVITY, _DRAG_COEFFICIENT = 1.3, 2.2
_EVENING_ANGLE = math.radians(75)  # east of the Sun: about five hours before a survey's first fence


def make_burns(scenario: Scenario, bodies: list[Body], random: Generator) -> list[TrueBurn]:
    """Station-keeping burns in the middle of the span: half along the track, half across it."""
    start, end = scenario.span
    able = [body for body in bodies if body.area_to_mass < LIGHT_M2_KG and body.end > end]
    burns = []
    for index in random.permutation(len(able))[: round(scenario.burns * len(bodies))]:
        time, sign = start + round(random.uniform(0.33, 0.62) * (end - start)), random.choice([-1.0, 1.0])
        along, across = (round(float(sign * random.uniform(*size)), 3) for size in ((0.05, 0.3), (0.5, 2.5)))
        delta_v = (0.0, along, 0.0) if random.random() < 0.5 else (0.0, 0.0, across)
        able[index].change(Change(time, delta_v))
        burns.append(TrueBurn(able[index].name, time, delta_v))
    return burns


def break_up(plan: Breakup, scenario: Scenario, bodies: list[Body], random: Generator) -> TrueBreakup:
    """End one of the bodies, and make its fragments."""
    start, end = scenario.span
    time = start + round(plan.when * (end - start))
    whole = [body for body in bodies if body.regime == plan.regime and body.end > end]
    if not whole:
        raise ValueError(f"a breakup needs a parent in the {plan.regime} regime: add objects there")
    if plan.regime == "geo":  # a survey sees each part of the belt once a day: choose a part that is due
        parent = min(whole, key=lambda body: _angle_from_evening(body.state_at(time), time))
    else:
        parent = whole[random.integers(len(whole))]
    state, drawn = parent.state_at(time), draw_fragments(plan.fragments, random)
    parent.end, parent.seen = time, plan.parent_seen
    fragments = []
    for index, (ratio, delta_v) in enumerate(zip(drawn.area_to_mass_m2_kg, drawn.delta_v_km_s, strict=True)):
        coefficients = min(_REFLECTIVITY * ratio, _MAX_AREA_TO_MASS), _DRAG_COEFFICIENT * ratio
        ejected = state + np.concatenate([np.zeros(3), delta_v])
        fragments.append(
            Body(f"{parent.name}-F{index:03}", plan.regime, time, ejected, *coefficients, weather=parent.weather)
        )
        vary_area(scenario, fragments[-1], random)
        fragments[-1].end_at_decay(end)
    return TrueBreakup(parent.name, time, state, fragments)


def _angle_from_evening(state: Array, time: float) -> float:
    sun = sun_position_gcrf_km(time)
    return abs(math.remainder(math.atan2(state[1], state[0]) - math.atan2(sun[1], sun[0]) - _EVENING_ANGLE, TWO_PI))
