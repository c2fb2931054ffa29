"""The layout of one tracklet as a row of numbers, which is how kernels see it."""

from stream_tracker.observations.tracklet import Attributable

EPOCH = 0
DIRECTION, EAST, NORTH = 1, 4, 7
RATE_EAST, RATE_NORTH, ACCELERATION_EAST, ACCELERATION_NORTH = 10, 11, 12, 13
SIGMA, SIGMA_RATE, SIGMA_ACCELERATION = 14, 15, 16
RANGE, SIGMA_RANGE = 17, 18
OBSERVER, OBSERVER_VELOCITY, OBSERVER_ACCELERATION = 19, 22, 25
NOISE_SCALE = 28  # multiplies every sigma of an angle
# The rest is filled in by `TrackletTable`.
OFFSET_EAST, OFFSET_NORTH, CLOCK, ABERRATION, WANDER = 29, 30, 31, 32, 33
FIRST_POINT, POINT_COUNT, SITE, START, END = 34, 35, 36, 37, 38
LOG_BACKGROUND = 39  # log of the density of such a tracklet, for one object drawn from the whole population
PRESENT = 40
ROW_SIZE = 41


def attributable_fields(attributable: Attributable, noise_scale: float = 1.0) -> tuple[float, ...]:
    """The columns up to and including NOISE_SCALE."""
    a = attributable
    return (
        a.epoch,
        *a.direction,
        *a.east,
        *a.north,
        *a.rate_rad_s,
        *a.acceleration_rad_s2,
        a.sigma_rad,
        a.sigma_rate_rad_s,
        a.sigma_acceleration_rad_s2,
        a.range_km,
        a.sigma_range_km,
        *a.observer_gcrf_km,
        *a.observer_velocity_km_s,
        *a.observer_acceleration_km_s2,
        noise_scale,
    )
