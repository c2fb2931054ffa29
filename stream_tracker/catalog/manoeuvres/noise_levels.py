"""The levels of process noise that a track may choose from, and how likely each is beforehand."""

from typing import NamedTuple

from msgspec.structs import replace

from stream_tracker.astro.forces.dynamics import Dynamics
from stream_tracker.astro.vectors import Vector


class NoiseLevel(NamedTuple):
    """As `Dynamics` has them, with the log of its prior odds against no noise."""

    rtn_m_s: Vector
    thrust_mm_s2: float
    log_prior: float

    def of(self, dynamics: Dynamics) -> Dynamics:
        return replace(dynamics, noise_rtn_m_s=self.rtn_m_s, thrust_noise_mm_s2=self.thrust_mm_s2 * dynamics.thrusting)


QUIET = NoiseLevel((0.0, 0.0, 0.0), 0.0, 0.0)
SMALL_BURNS = NoiseLevel((0.007, 0.015, 0.007), 0.002, -3.0)  # also an area that changes more than most
LONGITUDE_KEEPING = NoiseLevel((0.03, 0.05, 0.03), 0.008, -5.0)  # and making up for drag
ELECTRIC_KEEPING = NoiseLevel((0.06, 0.012, 0.13), 0.002, -5.0)  # of the plane, by canted thrusters twice a day
STRONG = NoiseLevel((0.3, 0.3, 0.3), 0.04, -8.0)
LEVELS = (QUIET, SMALL_BURNS, LONGITUDE_KEEPING, ELECTRIC_KEEPING, STRONG)
LOG_THRUSTING_ODDS = -4.0


def at_least_burning(dynamics: Dynamics) -> Dynamics:
    """With the noise of an object that is known to make burns."""
    return dynamics if any(dynamics.noise_rtn_m_s) else SMALL_BURNS.of(dynamics)
