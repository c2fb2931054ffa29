"""Turns an orbit whose drag is solved for into one whose thrust is, and back."""

import math

from msgspec.structs import replace

from stream_tracker.admissible_regions.population import BALLISTIC_MEAN, BALLISTIC_SIGMA
from stream_tracker.astro.elements import MEAN_MOTION, THRUST, semi_major_axis
from stream_tracker.astro.forces.dynamics import Dynamics
from stream_tracker.astro.orbit import Orbit
from stream_tracker.astro.propagation.numerical import feels_air
from stream_tracker.astro.propagation.secular import decay_rates


def under(orbit: Orbit, dynamics: Dynamics) -> Orbit:
    """The orbit under other dynamics. If its last entry changes its meaning, that is unknown again."""
    if dynamics.thrusting == orbit.dynamics.thrusting:
        return Orbit(orbit.epoch, orbit.mean, orbit.covariance, dynamics)
    mean, covariance = orbit.mean.copy(), orbit.covariance.copy()
    covariance[THRUST], covariance[:, THRUST] = 0.0, 0.0
    mean[THRUST], covariance[THRUST, THRUST] = 0.0 if dynamics.thrusting else BALLISTIC_MEAN, BALLISTIC_SIGMA**2
    if dynamics.thrusting:  # keep the rate of the mean motion
        size_km = semi_major_axis(float(mean[MEAN_MOTION]))
        by_thrust, by_drag = decay_rates(mean, dynamics.row, orbit.epoch, size_km)
        mean[THRUST] = (orbit.ballistic_m2_kg - dynamics.held_ballistic_m2_kg) * by_drag / by_thrust
    return Orbit(orbit.epoch, mean, covariance, dynamics)


def last_entry_sigmas(orbit: Orbit) -> float:
    """The thrust, or else the ballistic coefficient, in units of its own sigma."""
    return float(orbit.mean[THRUST]) / math.sqrt(orbit.covariance[THRUST, THRUST])


def in_environment(orbit: Orbit, environment: Dynamics) -> Orbit:
    """With the weather and the gravity field of other dynamics, if it is low enough to feel the air."""
    if not feels_air(orbit.mean):
        return orbit
    return replace(orbit, dynamics=replace(orbit.dynamics, weather=environment.weather, degree=environment.degree))
