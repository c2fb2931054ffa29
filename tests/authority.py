"""brahe as the outside authority on time, frames and motion, with its downloads off."""

import os

import astropy_iers_data
import brahe
import numpy as np

from stream_tracker.astro.time import format_utc

os.environ["BRAHE_NETWORK_MODE"] = "offline"
brahe.set_global_eop_provider(brahe.FileEOPProvider.from_standard_file(astropy_iers_data.IERS_A_FILE, True, "Hold"))
brahe.set_global_space_weather_provider(
    brahe.StaticSpaceWeatherProvider.from_values(kp=3.0, ap=15.0, f107=150.0, f107a=150.0, s=100)
)

__all__ = ["brahe", "epoch_of", "propagated_by_brahe", "site_by_brahe"]


def epoch_of(time):
    return brahe.Epoch(format_utc(time))


def site_by_brahe(site, time):
    """GCRF position and velocity in km and km/s."""
    geodetic = np.array([site.lon_deg, site.lat_deg, site.height_m], dtype=float)
    place = brahe.position_geodetic_to_ecef(geodetic, brahe.AngleFormat.DEGREES)
    return brahe.state_itrf_to_gcrf(epoch_of(time), np.append(place, np.zeros(3))) / 1000


def propagated_by_brahe(state, time, seconds, area_to_mass, ballistic=0.0):
    """Under 30x30 gravity, its analytic Sun and Moon, sunlight with a conical shadow, and NRLMSISE-00."""
    value = brahe.ParameterSource.value
    air = brahe.DragConfiguration(brahe.AtmosphericModel.NRLMSISE00, value(ballistic), value(1.0))
    forces = brahe.ForceModelConfig(
        gravity=brahe.GravityConfiguration.spherical_harmonic(30, 30),
        drag=air if ballistic else None,
        srp=brahe.SolarRadiationPressureConfiguration(value(area_to_mass), value(1.0), brahe.EclipseModel.CONICAL),
        third_body=[
            brahe.ThirdBodyConfiguration(body, brahe.EphemerisSource.LowPrecision)
            for body in (brahe.ThirdBody.SUN, brahe.ThirdBody.MOON)
        ],
        mass=value(1.0),
    )
    steps = brahe.NumericalPropagationConfig.default().with_abs_tol(1e-5).with_rel_tol(1e-11).with_max_step(120.0)
    propagator = brahe.NumericalOrbitPropagator(epoch_of(time), state * 1000, steps, forces, None)
    propagator.propagate_to(epoch_of(time) + seconds)
    return propagator.current_state() / 1000
