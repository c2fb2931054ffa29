"""A sighting: a tracklet's attributable as one row of numbers, with its site's known errors taken out."""

import math

from stream_tracker.astro.vectors import Vector, moved, scaled, vector_at
from stream_tracker.compiled import Array, kernel
from stream_tracker.observations.calibration import Calibration
from stream_tracker.observations.tracklet import Attributable

TIME = 0
DIRECTION, EAST, NORTH = 1, 4, 7
OBSERVER, OBSERVER_VELOCITY = 10, 13
RATE_EAST, RATE_NORTH = 16, 17
SIGMA, SIGMA_RATE = 18, 19
RANGE, SIGMA_RANGE = 20, 21  # zero where there is no range
OFFSET_EAST, OFFSET_NORTH = 22, 23  # from `DIRECTION` to where the object was
LOG_BACKGROUND = 24  # density of unrelated tracklets over angles and rates, which `local_density` fills in
SIGHTING_SIZE = 25

_ANNUAL_ABERRATION_RAD = 1e-4


@kernel
def turning_of(row: Array) -> Vector:
    """The rate of change of the direction."""
    return moved(scaled(vector_at(row, EAST), row[RATE_EAST]), vector_at(row, NORTH), row[RATE_NORTH])


def sighting_of(seen: Attributable, calibration: Calibration, duration_s: float = math.inf) -> tuple[float, ...]:
    """For a tracklet that has rates."""
    east_rate, north_rate = seen.rate_rad_s
    shared = math.hypot(calibration.wander_rad, calibration.timing_s * math.hypot(east_rate, north_rate))
    shared += abs(calibration.aberration) * _ANNUAL_ABERRATION_RAD
    return (
        seen.epoch,
        *seen.direction,
        *seen.east,
        *seen.north,
        *seen.observer_gcrf_km,
        *seen.observer_velocity_km_s,
        east_rate,
        north_rate,
        math.hypot(calibration.noise_scale * seen.sigma_rad, shared),
        math.hypot(calibration.noise_scale * seen.sigma_rate_rad_s, calibration.drift_rad / duration_s),
        seen.range_km,
        seen.sigma_range_km,
        calibration.clock_s * east_rate - calibration.east_rad,
        calibration.clock_s * north_rate - calibration.north_rad,
        0.0,
    )
