import erfa
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from stream_tracker.astro.constants import ARCSEC, AU, DAY, LIGHT_SPEED
from stream_tracker.astro.time import J2000_JD, parse_utc
from stream_tracker.observations.directions import angles_of, carried, direction_of, east_and_north
from stream_tracker.observations.pointing import reported_angles
from stream_tracker.observations.site import Site
from tests.authority import propagated_by_brahe, site_by_brahe

five_milliarcseconds = 0.005 * ARCSEC

directions = st.builds(direction_of, st.floats(0, 6.28), st.floats(-np.pi / 2, np.pi / 2))


@pytest.mark.parametrize("date", ["2024-01-20T22:00", "2024-06-03T03:00", "2024-10-11T01:30"])
@pytest.mark.parametrize("angles", ["astrometric", "inertial"])
def test_reported_angles_agree_with_brahe_and_erfa(date, angles):
    site, time = Site("A", 28.3, -16.5, 2390, 1.0, angles), parse_utc(date)
    state, observer = np.array([30_000, 29_000, 4000, -2.1, 2.2, 0.3]), site_by_brahe(site, time)[:3]
    sight = propagated_by_brahe(state, time, -np.linalg.norm(state[:3] - observer) / LIGHT_SPEED, 0.02)[:3] - observer
    ra, dec, distance = reported_angles(site, np.array([time]), state[None])
    direction = erfa.s2c(ra[0], dec[0])
    if angles == "astrometric":  # a star at the reported place appears where the object does
        speed = erfa.epv00(J2000_JD, time / DAY)[1]["v"] * AU / DAY / LIGHT_SPEED
        direction = erfa.ab(direction, speed, 1.0, np.sqrt(1 - speed @ speed))
    assert erfa.sepp(direction, sight) < five_milliarcseconds
    assert distance[0] == pytest.approx(np.linalg.norm(sight), abs=0.001)


@given(directions)
def test_angles_round_trip_and_east_and_north_are_right_handed(direction):
    east, north = east_and_north(direction)
    assert direction_of(*angles_of(direction)) == pytest.approx(direction, abs=1e-12)
    assert np.cross(east, north) == pytest.approx(direction, abs=1e-11)
    assert north[2] >= -1e-12


@given(directions, st.floats(-1, 1), st.floats(-1, 1))
def test_a_carried_tangent_keeps_its_angle_to_the_path(start, eastward, northward):
    east, north = np.array(east_and_north(start))
    end = start + eastward * east + northward * north
    end /= np.linalg.norm(end)
    moved, axis = np.array(carried(tuple(east), start, tuple(end))), np.cross(start, end)
    assert (moved @ moved, moved @ end, moved @ axis) == pytest.approx((1, 0, east @ axis), abs=1e-11)


@pytest.mark.parametrize(
    ("fields", "cause"),
    [
        ({"lat_deg": 91}, "lat_deg is 91"),
        ({"lon_deg": float("nan")}, "lon_deg is nan"),
        ({"height_m": None}, "or none of them"),
        ({"sigma_arcsec": 0}, "sigma_arcsec is 0"),
        ({"angles": "apparent"}, "astrometric or inertial"),
        ({"name": ""}, "name"),
    ],
)
def test_an_impossible_site_is_refused_with_its_cause(fields, cause):
    with pytest.raises(ValueError, match=cause):
        Site(**{"name": "A", "lat_deg": 1, "lon_deg": 2, "height_m": 3, "sigma_arcsec": 1} | fields)
