import numpy as np
import pytest

from stream_tracker.astro.constants import MU
from stream_tracker.astro.forces.atmosphere import local_density, night_temperature_k
from stream_tracker.astro.forces.gravity import MAX_DEGREE, finer_harmonics, oblateness
from stream_tracker.astro.frames import gcrf_to_itrf, itrf_from_geodetic, sun_position_gcrf_km
from stream_tracker.astro.time import parse_utc
from tests.authority import brahe, epoch_of


@pytest.fixture
def set_activity():
    def give(flux, ap):
        provider = brahe.StaticSpaceWeatherProvider.from_values(kp=3.0, ap=ap, f107=flux, f107a=flux, s=100)
        brahe.set_global_space_weather_provider(provider)

    yield give
    give(150.0, 15.0)


def densities(height_km, night_k):
    """Ours and NRLMSISE-00's, as logarithms, at random places and times of four seasons."""
    random, pairs = np.random.default_rng(0), []
    for _ in range(120):
        time = parse_utc("2022-01-01T00:00Z") + random.integers(4) * 7.9e6 + random.uniform(0, 86400)
        longitude, latitude, axes = (
            random.uniform(-180, 180),
            np.degrees(np.arcsin(random.uniform(-1, 1))),
            gcrf_to_itrf(time),
        )
        position = tuple(itrf_from_geodetic(latitude, longitude, 1000 * height_km) @ axes)
        ours = local_density(position, tuple(axes[2]), tuple(sun_position_gcrf_km(time)), night_k)
        pairs.append(
            (ours, brahe.density_nrlmsise00_geod(epoch_of(time), np.array([longitude, latitude, 1000.0 * height_km])))
        )
    return np.log(pairs).T


@pytest.mark.parametrize(("flux", "ap"), [(70.0, 5.0), (150.0, 15.0), (220.0, 30.0)])
@pytest.mark.parametrize("height_km", [200, 400, 550])
def test_density_follows_nrlmsise_through_the_solar_cycle_and_the_day(set_activity, flux, ap, height_km):
    set_activity(flux, ap)
    ours, theirs = densities(height_km, night_temperature_k(flux, flux, ap))
    assert abs(np.mean(ours - theirs)) < 0.2
    assert np.std(ours - theirs) < 0.35
    if height_km > 300:
        assert np.corrcoef(ours, theirs)[0, 1] > 0.6


@pytest.mark.parametrize("place", [(6700.0, 300, 400), (-2000.0, 3000, -5900), (10.0, -20, 6750)])
def test_the_whole_gravity_field_agrees_with_brahe(place):
    field, position = brahe.GravityModel.from_model_type(brahe.GravityModelType.EGM2008_120), np.array(place)
    theirs = brahe.accel_gravity_spherical_harmonics(1000 * position, np.eye(3), field, 30, 30) / 1000
    theirs += MU * position / np.linalg.norm(position) ** 3 - oblateness(tuple(position), (0.0, 0.0, 1.0))
    assert finer_harmonics(tuple(position), MAX_DEGREE) == pytest.approx(theirs, abs=1e-12)
