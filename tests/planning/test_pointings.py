import math

import erfa
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from stream_tracker.astro.constants import ARCSEC, DAY, HOUR
from stream_tracker.astro.time import J2000_JD, parse_utc
from stream_tracker.observations.calibration import Calibration
from stream_tracker.observations.site import Site
from stream_tracker.planning.errors import PlanningError
from stream_tracker.planning.pointings import next_passes, point_at
from stream_tracker.planning.sky_geometry import directions_of, displaced, offsets_from
from stream_tracker.planning.view import View
from tests.planning.scenes import DUSK, TEIDE, orbit_of, overhead


def test_elevation_and_azimuth_agree_with_erfa():
    [pointing] = point_at(orbit_of(overhead(east_deg=35)), View(TEIDE, [DUSK]))
    place = math.radians(TEIDE.lon_deg), math.radians(TEIDE.lat_deg), TEIDE.height_m
    angles = math.radians(pointing.ra_deg), math.radians(pointing.dec_deg)
    azimuth, zenith, *_ = erfa.atco13(*angles, 0, 0, 0, 0, J2000_JD, (DUSK - 69.184) / DAY, 0, *place, 0, 0, 0, 0, 0, 1)
    assert pointing.visibility.azimuth_deg == pytest.approx(math.degrees(azimuth), abs=0.01)
    assert pointing.visibility.elevation_deg == pytest.approx(90 - math.degrees(zenith), abs=0.01)


def test_geostationary_object_moves_east_at_the_sidereal_rate():
    [pointing] = point_at(orbit_of(overhead(e=0, inclination_deg=0)), View(TEIDE, [DUSK]))
    assert pointing.rate_east_arcsec_s == pytest.approx(15.04 * math.cos(math.radians(pointing.dec_deg)), abs=0.02)


def test_each_obstacle_is_named():
    midnight = parse_utc("2024-03-20T01:13:00")
    eclipsed = orbit_of(overhead(inclination_deg=0, east_deg=0, time=midnight), epoch=midnight)
    night, noon = point_at(eclipsed, View(TEIDE, [midnight, midnight + 12 * HOUR]))
    assert night.visibility.obstacles == ("in the Earth's shadow",)
    assert noon.visibility.obstacles == ("sky too bright",)
    for east_deg, obstacle in ((70, "too low"), (120, "below the horizon")):
        [pointing] = point_at(orbit_of(overhead(east_deg=east_deg)), View(TEIDE, [DUSK]))
        assert obstacle in pointing.visibility.obstacles


def test_next_pass_starts_at_dusk_and_skips_sites_that_cannot_see():
    sites = [Site("FAR", -31.0, 149.0, 1100.0, 1.0), Site("SPACE", None, None, None, 1.0), TEIDE]
    [found] = next_passes(orbit_of(overhead()), sites, DUSK + 15 * HOUR)
    assert found.site == "TEIDE"
    assert found.first.visibility.visible
    assert -13.2 < found.first.visibility.sun_elevation_deg <= -12
    assert 11 * HOUR < parse_utc(found.end) - parse_utc(found.start) < 12 * HOUR


def test_pointing_carries_the_bias_of_the_site():
    orbit = orbit_of(overhead(inclination_deg=0))
    [true] = point_at(orbit, View(TEIDE, [DUSK]))
    [biased] = point_at(orbit, View(TEIDE, [DUSK], calibration=Calibration(north_rad=3 * ARCSEC, clock_s=1.0)))
    assert (biased.dec_deg - true.dec_deg) * 3600 == pytest.approx(3, abs=0.1)
    assert (biased.ra_deg - true.ra_deg) * 3600 == pytest.approx(-15, abs=0.2)


def test_observer_in_orbit_must_give_its_position():
    with pytest.raises(PlanningError, match="in orbit"):
        View(Site("SPACE", None, None, None, 1.0), [DUSK])


@given(st.floats(0, 6.28), st.floats(-1.57, 1.57), st.floats(-2, 2), st.floats(-2, 2))
def test_offsets_round_trip_anywhere_on_the_sky(ra, dec, east, north):
    centre = directions_of(np.array(ra), np.array(dec))
    assert offsets_from(centre, displaced(centre, np.array([east, north]))) == pytest.approx([east, north], abs=1e-9)
