"""A simulated object and its true motion."""

import math
from dataclasses import dataclass, field

import numpy as np

from stream_tracker.astro.constants import EARTH_RADIUS
from stream_tracker.astro.elements import POSITION, VELOCITY, elements_from_state, keplerian_from_elements
from stream_tracker.astro.local_frame import local_axes
from stream_tracker.astro.propagation.numerical import propagate_state
from stream_tracker.compiled import Array
from stream_tracker.simulation.scenario import Regime

_DECAY_POSSIBLE_KM = EARTH_RADIUS + 600
_DECAYED_KM = EARTH_RADIUS + 140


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
    after_burn: "Body | None" = field(default=None, repr=False)

    def exists(self, times: Array) -> np.ndarray:
        return (times >= self.epoch) & (times <= self.end)

    def states_at(self, times: Array) -> Array:
        """GCRF position and velocity [time, 6]."""
        times = np.asarray(times, dtype=float)
        states, before = np.empty((len(times), 6)), np.ones(len(times), dtype=bool)
        if self.after_burn:
            before = times <= self.after_burn.epoch
            states[~before] = self.after_burn.states_at(times[~before])
        if before.any():
            coefficients = self.area_to_mass, self.ballistic
            states[before] = propagate_state(self.state_gcrf, self.epoch, times[before], *coefficients)
        return states

    def state_at(self, time: float) -> Array:
        return self.states_at(np.array([time]))[0]

    def burn(self, time: float, rtn_m_s: tuple[float, float, float]) -> None:
        """Give the body its one delta-v: radial, along the track and normal to the orbit."""
        state = self.state_at(time)
        state[VELOCITY] += np.array(rtn_m_s) @ local_axes(state) / 1000
        self.after_burn = Body(self.name, self.regime, time, state, self.area_to_mass, self.ballistic)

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
