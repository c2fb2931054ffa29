"""A simulated object and its true motion."""

import math
from bisect import bisect_left
from dataclasses import dataclass, field
from operator import attrgetter
from typing import NamedTuple

import numpy as np

from stream_tracker.astro.constants import EARTH_RADIUS
from stream_tracker.astro.elements import POSITION, VELOCITY, elements_from_state, keplerian_from_elements
from stream_tracker.astro.forces.dynamics import NO_WEATHER, THRUST_UNIT_KM_S2, Dynamics, SpaceWeather
from stream_tracker.astro.local_frame import local_axes
from stream_tracker.astro.propagation.numerical import propagate_state
from stream_tracker.astro.vectors import Vector
from stream_tracker.compiled import Array
from stream_tracker.simulation.scenario import Regime

_DECAY_POSSIBLE_KM = EARTH_RADIUS + 600
_DECAYED_KM = EARTH_RADIUS + 140


class Change(NamedTuple):
    """A delta-v (radial, along the track, normal), or a new steady thrust along the velocity, or a new area."""

    time: float
    rtn_m_s: Vector = (0.0, 0.0, 0.0)
    thrust_m_s2: float | None = None
    area_factor: float | None = None  # of the body's own coefficients


class _Leg(NamedTuple):
    epoch: float
    state_gcrf: Array
    thrust_m_s2: float = 0.0
    area_factor: float = 1.0


@dataclass
class Body:
    """It exists from `epoch` until `end`. Coefficients are in m^2/kg, as in an orbit vector."""

    name: str
    regime: Regime
    epoch: float
    state_gcrf: Array
    area_to_mass: float
    ballistic: float
    end: float = math.inf
    seen: bool = True
    weather: SpaceWeather = NO_WEATHER
    changes: list[Change] = field(default_factory=list, repr=False)  # in order of time
    _legs: list[_Leg] = field(default_factory=list, repr=False)  # one more than those, as far as they are worked out

    def exists(self, times: Array) -> np.ndarray:
        return (times >= self.epoch) & (times <= self.end)

    def states_at(self, times: Array) -> Array:
        """GCRF position and velocity [time, 6]."""
        times = np.asarray(times, dtype=float)
        states, legs = np.empty((len(times), 6)), np.searchsorted([change.time for change in self.changes], times)
        for number in np.unique(legs).tolist():
            states[legs == number] = self._along(self._leg(number), times[legs == number])
        return states

    def _along(self, leg: _Leg, times: Array) -> Array:
        area, last = leg.area_factor * self.area_to_mass, leg.area_factor * self.ballistic
        dynamics = Dynamics(bool(leg.thrust_m_s2), last, weather=self.weather)
        last = leg.thrust_m_s2 / (1000 * THRUST_UNIT_KM_S2) or last
        return propagate_state(leg.state_gcrf, leg.epoch, times, area, last, dynamics)

    def _leg(self, number: int) -> _Leg:
        legs = self._legs
        legs += [_Leg(self.epoch, self.state_gcrf)] * (not legs)
        while len(legs) <= number:
            leg, change = legs[-1], self.changes[len(legs) - 1]
            state = self._along(leg, np.array([change.time]))[0]
            state[VELOCITY] += np.array(change.rtn_m_s) @ local_axes(state) / 1000
            thrust = leg.thrust_m_s2 if change.thrust_m_s2 is None else change.thrust_m_s2
            legs.append(_Leg(change.time, state, thrust, change.area_factor or leg.area_factor))
        return legs[number]

    def state_at(self, time: float) -> Array:
        return self.states_at(np.array([time]))[0]

    def change(self, change: Change) -> None:
        """At any time of its life."""
        place = bisect_left(self.changes, change.time, key=attrgetter("time"))
        self.changes.insert(place, change)
        del self._legs[place + 1 :]

    def end_at_decay(self, until: float) -> None:
        """Set `end` to the last minute before it re-enters. A body on an unbound orbit never exists."""
        elements = elements_from_state(self.state_gcrf)
        if not np.isfinite(elements).all():
            self.end = -math.inf
            return
        orbit = keplerian_from_elements(elements)
        if orbit.semi_major_axis_km * (1 - orbit.eccentricity) < _DECAY_POSSIBLE_KM:
            times = np.arange(self.epoch, until + 60, 60.0)
            aloft = np.linalg.norm(self.states_at(times)[:, POSITION], axis=1) > _DECAYED_KM
            if not aloft.all():
                self.end = min(self.end, times[aloft.argmin()] - 60)
