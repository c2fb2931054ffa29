"""An uncertain orbit at an epoch."""

import msgspec
import numpy as np

from stream_tracker.astro.elements import (
    AREA_TO_MASS,
    BALLISTIC,
    ELEMENT_COUNT,
    ELEMENTS,
    ORBIT_SIZE,
    Keplerian,
    elements_from_state,
    keplerian_from_elements,
    orbit_vector,
    state_from_elements,
    state_jacobian,
)
from stream_tracker.astro.forces.dynamics import PASSIVE, Dynamics
from stream_tracker.astro.propagation.numerical import TYPICAL_AREA_TO_MASS, propagate_bundle
from stream_tracker.compiled import Array


class Orbit(msgspec.Struct, frozen=True, eq=False, gc=False, omit_defaults=True):
    """A Gaussian over orbit vectors (see `astro.elements`), osculating in the GCRF."""

    epoch: float
    mean: Array
    covariance: Array
    dynamics: Dynamics = PASSIVE

    @classmethod
    def from_state(
        cls,
        epoch: float,
        state_gcrf: Array,
        state_covariance: Array,
        coefficients: tuple[float, float] = (TYPICAL_AREA_TO_MASS, TYPICAL_AREA_TO_MASS),
        coefficient_sigmas: tuple[float, float] = (0.03, 0.05),
    ) -> "Orbit":
        """From position and velocity; `coefficients` are the area to mass for sunlight and for drag."""
        elements = elements_from_state(state_gcrf)
        to_elements = np.linalg.inv(state_jacobian(elements))
        covariance = np.diag([0.0] * ELEMENT_COUNT + [sigma**2 for sigma in coefficient_sigmas])
        covariance[ELEMENTS, ELEMENTS] = to_elements @ state_covariance @ to_elements.T
        return cls(epoch, orbit_vector(elements, *coefficients), covariance)

    @property
    def state_gcrf(self) -> Array:
        """Position in km and velocity in km/s."""
        return state_from_elements(self.mean)

    @property
    def state_covariance(self) -> Array:
        jacobian = state_jacobian(self.mean)
        covariance = jacobian @ self.covariance[ELEMENTS, ELEMENTS] @ jacobian.T
        return (covariance + covariance.T) / 2

    @property
    def keplerian(self) -> Keplerian:
        return keplerian_from_elements(self.mean)

    @property
    def area_to_mass_m2_kg(self) -> float:
        return float(self.mean[AREA_TO_MASS])

    @property
    def ballistic_m2_kg(self) -> float:
        return self.dynamics.held_ballistic_m2_kg if self.dynamics.thrusting else float(self.mean[BALLISTIC])

    def with_estimate(self, epoch: float, mean: Array, covariance: Array) -> "Orbit":
        """Another estimate under the same dynamics."""
        return Orbit(epoch, mean, covariance, self.dynamics)

    def states_at(self, times: Array) -> Array:
        """GCRF position and velocity [time, 6] under the full force model."""
        return state_from_elements(
            propagate_bundle(self.mean.reshape(1, ORBIT_SIZE), self.epoch, times, self.dynamics)[:, 0]
        )
