import os
import subprocess
import sys
from itertools import pairwise

import numpy as np
import pytest
from sgp4.api import WGS72, Satrec
from sgp4.exporter import export_tle

from stream_tracker.astro.constants import ARCSEC, DAY
from stream_tracker.astro.earth_orientation import TABLE_VARIABLE
from stream_tracker.astro.ephemeris import EARTH_VELOCITY, MOON, SUN, sky_table, sky_vector
from stream_tracker.astro.frames import gcrf_to_itrf, teme_to_gcrf
from stream_tracker.astro.sgp4_elements import Sgp4Elements
from stream_tracker.astro.time import parse_utc
from stream_tracker.observations.site import Site
from tests.authority import brahe, epoch_of, site_by_brahe

five_milliarcseconds, a_tenth_of_an_arcsecond = 0.005 * ARCSEC, 0.1 * ARCSEC
twenty_centimeters, a_millimeter_a_second = 2e-4, 1e-6
error_of_brahes_analytic_series = np.radians(0.15)

DATES = ["1999-08-11T11:03:05", "2010-06-30T23:10:00", "2016-12-30T23:45:00", "2017-01-01T00:20", "2025-09-12T19:33:07"]
TIMES = pytest.mark.parametrize("time", [parse_utc(date) for date in DATES], ids=DATES)


def angle_between(one, other):
    return np.arctan2(np.linalg.norm(np.cross(one, other)), np.dot(one, other))


@TIMES
def test_earth_rotation_agrees_with_brahe(time):
    assert np.abs(gcrf_to_itrf(time) - brahe.rotation_gcrf_to_itrf(epoch_of(time))).max() < five_milliarcseconds


def test_the_earth_turns_steadily_through_a_leap_second():
    times = parse_utc("2016-12-31T23:59:60") + np.arange(-30, 31) * 1800.0
    axes = [gcrf_to_itrf(time)[0] for time in times]
    assert np.ptp([angle_between(*pair) for pair in pairwise(axes)]) < five_milliarcseconds


@TIMES
def test_teme_agrees_with_brahe(time):
    assert np.abs(teme_to_gcrf(time) - brahe.rotation_teme_to_gcrf(epoch_of(time))).max() < five_milliarcseconds


@TIMES
@pytest.mark.parametrize("place", [(48.6, 22.3, 230), (-30.2, 289.2, 2200), (90, 0, 0)])
def test_site_state_agrees_with_brahe(time, place):
    site = Site("A", *place, 1.0)
    error = site.state_gcrf(time) - site_by_brahe(site, time)
    assert np.linalg.norm(error[:3]) < twenty_centimeters
    assert np.linalg.norm(error[3:]) < a_millimeter_a_second


@TIMES
def test_sun_and_moon_agree_with_brahe(time):
    for column, theirs in ((SUN, brahe.sun_position), (MOON, brahe.moon_position)):
        ours, expected = np.array(sky_vector(sky_table(time, time), time, column)), theirs(epoch_of(time)) / 1000
        assert np.linalg.norm(ours - expected) / np.linalg.norm(expected) < error_of_brahes_analytic_series


@TIMES
def test_earths_velocity_is_opposite_to_the_suns_apparent_motion(time):
    sun_motion = (brahe.sun_position(epoch_of(time + 1000)) - brahe.sun_position(epoch_of(time - 1000))) / 2e6
    assert sky_vector(sky_table(time, time), time, EARTH_VELOCITY) == pytest.approx(-sun_motion, abs=0.1)


def test_the_sky_does_not_depend_on_the_span_of_its_table():
    time = parse_utc(DATES[-1])
    wide, narrow = sky_table(time + 30 * DAY, time - 20 * DAY), sky_table(time, time)
    assert sky_vector(wide, time, MOON) == sky_vector(narrow, time, MOON)


@pytest.mark.parametrize(("revolutions_a_day", "eccentricity"), [(1.0027, 0.0003), (2.006, 0.7), (15.2, 0.001)])
def test_tle_is_not_taken_as_j2000(revolutions_a_day, eccentricity):
    epoch, mean_motion = parse_utc("2023-04-27T12:00:00"), revolutions_a_day * 2 * np.pi / DAY
    inclination, node, argument, anomaly = np.radians([12.5, 40.0, 100.0, 200.0])
    record = Satrec()
    days = 2460062.0 - 2433281.5
    record.sgp4init(WGS72, "i", 1, days, 0, 0, 0, eccentricity, argument, inclination, anomaly, mean_motion * 60, node)
    time = epoch + 0.7 * DAY
    # brahe's own SGP4 runs on WGS84 constants, where TLEs are made with WGS72: only its frames are used.
    from_lines = Satrec.twoline2rv(*export_tle(record)).sgp4_tsince(0.7 * 1440)[1]
    theirs = brahe.position_teme_to_gcrf(epoch_of(time), np.array(from_lines))
    teme = Sgp4Elements(epoch, mean_motion, eccentricity, inclination, node, argument, anomaly).state_teme(time)[:3]
    assert angle_between(teme_to_gcrf(time) @ teme, theirs) < a_tenth_of_an_arcsecond
    assert angle_between(teme, theirs) > 600 * ARCSEC


def test_a_decayed_tle_gives_no_state():
    elements = Sgp4Elements(0.0, 16.2 * 2 * np.pi / DAY, 0.001, 0.9, 0, 0, 0, bstar=0.01)
    assert elements.state_teme(0.0) is not None
    assert elements.state_teme(30 * DAY) is None


def in_a_new_process(code, **variables):
    program = f"from stream_tracker.astro.earth_orientation import *; {code}"
    command = [sys.executable, "-W", "always", "-c", program]
    return subprocess.run(command, capture_output=True, text=True, env=os.environ | variables, check=False)


def test_past_the_orientation_table_it_warns_once_and_goes_on():
    late = "warn_if_outside_table(2e9); "
    result = in_a_new_process(late * 2 + "print(np.isfinite(earth_orientation(np.array([2e9]))).all())")
    assert (result.stdout.strip(), result.stderr.count("Upgrade astropy-iers-data")) == ("True", 1)


def test_an_unreadable_orientation_table_is_named(tmp_path):
    (tmp_path / "finals.txt").write_text("not a table")
    result = in_a_new_process("warn_if_outside_table(0)", **{TABLE_VARIABLE: str(tmp_path / "finals.txt")})
    assert "finals.txt is not a readable IERS" in result.stderr
