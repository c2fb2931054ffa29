"""IOD, the MPC's 80 columns, and ADES."""

import math

import erfa
import numpy as np
import pytest

from stream_tracker import InputWarning, Site, read_observations
from stream_tracker.astro.constants import ARCSEC
from stream_tracker.astro.time import parse_utc
from tests.authority import brahe, epoch_of
from tests.formats.samples import NIGHT, as_ades, as_csv, as_mpc, degrees_of, first_image, read_text, tracklets_in

TIME = parse_utc("2024-03-14T22:10:05.25")


def iod(angles, clock="221005250", time_code="  "):
    return f"12345 24 001A   4171 G 20240314{clock} {time_code} {angles}\n"


@pytest.mark.parametrize(
    ("angles", "ra_hours", "dec_deg", "sigma_arcsec"),
    [
        ("15 1122334-003806 39", 11 + 22 / 60 + 33.4 / 3600, -0.635, 30),
        ("25 1122334-003810 27", 11 + 22.334 / 60, -0.635, 12),
        ("35 1122334-006350 15", 11 + 22.334 / 60, -0.635, 3.6),
        ("75 1122334-006350 36", 11 + 22 / 60 + 33.4 / 3600, -0.635, 108),
        ("25 1122   +112    18", 11 + 22 / 60, 11 + 20 / 60, 60),
    ],
)
def test_each_equatorial_format_of_iod_has_its_own_units(tmp_path, angles, ra_hours, dec_deg, sigma_arcsec):
    image = first_image(read_text(tmp_path, iod(angles)))
    assert (*degrees_of(image), image.sigma_rad / ARCSEC) == pytest.approx((15 * ra_hours, dec_deg, sigma_arcsec))


@pytest.mark.parametrize("angles", ["4  1353000+401500", "5  1353000+401500", "6  1355000+402500"])
def test_azimuth_and_elevation_of_iod_agree_with_brahe(tmp_path, angles):
    site = Site("4171", 52.8344, 6.3785, 10, 20, "inertial")
    image = first_image(read_text(tmp_path, iod(angles), [site]))
    fixed = brahe.rotation_gcrf_to_itrf(epoch_of(TIME)) @ erfa.s2c(image.ra_rad, image.dec_rad)
    east, north, up = (
        brahe.rotation_ellipsoid_to_enz(np.array([6.3785, 52.8344, 10]), brahe.AngleFormat.DEGREES) @ fixed
    )
    assert np.degrees([math.atan2(east, north), math.asin(up)]) == pytest.approx([135.5, 40.25], abs=0.1 / 3600)


@pytest.mark.parametrize(
    ("code", "year"), [*zip("0 12346", [2024.2, 2024.2, 1855, 1875, 1900, 1950, 2050], strict=True)]
)
def test_each_epoch_code_of_iod_is_precessed(tmp_path, code, year):
    # The equinox of that year, by the IAU 1976 angles: a model that the reader does not use.
    zeta, z, theta = np.degrees(erfa.prec76(*erfa.epj2jd(year), 2451545.0, 0.0))
    ra, dec = degrees_of(first_image(read_text(tmp_path, iod(f"1{code} 0000000+000000"))))
    assert ((ra + 180) % 360 - 180, dec) == pytest.approx((zeta + z, theta), abs=1.5 / 3600)


def test_stated_error_of_time_widens_sigma_by_the_motion(tmp_path):
    lines = iod("35 1000000+100000 15", "221000000", "17") + iod("35 1000000+110000 15", "221010000", "17")
    assert first_image(read_text(tmp_path, lines)).sigma_rad / ARCSEC == pytest.approx(math.hypot(3.6, 36), rel=1e-3)


def test_iod_in_a_mail_skips_prose_and_station_reports_but_not_a_damaged_line(tmp_path):
    line = iod("25 1122334-003810 27")
    observations = read_text(
        tmp_path, f"Clear at last.\n{line}{'':16}4171 C 20240315\n {line.replace('-', ' ')}Regards\n"
    )
    assert len(observations.entries) == 1
    assert [rejected.line for rejected in observations.rejected] == [4]


def test_mpc_code_resolves_to_its_observatory_unless_the_site_is_given(tmp_path):
    (greenwich,) = read_text(tmp_path, as_mpc(NIGHT, "000"), []).found_sites
    assert (greenwich.lat_deg, greenwich.lon_deg) == pytest.approx((51.4774, 0), abs=1e-3)
    assert read_text(tmp_path, as_mpc(NIGHT, "000"), [Site("000", 51.5, 0, 45, 0.3)]).found_sites == []
    assert read_text(tmp_path, as_mpc(NIGHT, "500"), []).found_sites == []


def test_mpc_code_in_a_table_resolves_with_a_warning(tmp_path):
    with pytest.warns(InputWarning, match="Greenwich"):
        assert read_text(tmp_path, as_csv(NIGHT).replace("TEIDE", "000")).found_sites[0].name == "000"


def test_five_decimals_of_a_day_widen_sigma_by_their_rounding(tmp_path):
    lines = [line[:31] + " " + line[32:] for line in as_mpc(NIGHT[:3]).splitlines()[1:]]
    assert first_image(read_text(tmp_path, "\n".join(lines))).sigma_rad / ARCSEC == pytest.approx(3.9, abs=0.2)


def two_lines(kind, code, second):
    first = as_mpc(NIGHT[:1], code).splitlines()[1]
    return f"{first[:14]}{kind}{first[15:]}\n{first[:14]}{kind.lower()}{first[15:32]}{second:45}{code}\n"


def test_second_line_gives_the_position_of_an_observer_in_orbit_or_roving(tmp_path):
    in_orbit = read_text(tmp_path, two_lines("S", "250", "1 + 5530.3041 - 4255.1515 -  550.2319"))
    assert first_image(in_orbit).observer_gcrf_km == (5530.3041, -4255.1515, -550.2319)
    assert in_orbit.found_sites[0].in_orbit
    (roving,) = read_text(tmp_path, two_lines("V", "247", "1 343.490000 +28.300000  2390")).found_sites
    assert (roving.lat_deg, roving.lon_deg, roving.height_m) == (28.3, -16.51, 2390)


def test_first_line_without_its_second_is_rejected(tmp_path):
    observations = read_text(tmp_path, two_lines("S", "250", "").splitlines()[0] + "\n" + as_mpc(NIGHT))
    assert [(rejected.line, "second line" in rejected.reason) for rejected in observations.rejected] == [(1, True)]
    assert len(observations.entries) == 2


def test_ades_gives_sigma_magnitude_label_and_an_observer_in_orbit(tmp_path):
    position = {"sys": "ICRF_KM", "ctr": 399, "pos1": 7000, "pos2": 1, "pos3": 2}
    observations = read_text(tmp_path, as_ades(NIGHT, rmsRA=0.1, rmsDec=0.7, mag=12.5, artSat="2024-001A", **position))
    image = first_image(observations)
    assert (image.sigma_rad / ARCSEC, image.magnitude) == pytest.approx((0.5, 12.5))
    assert (image.observer_gcrf_km, observations.entries[0].tracklet.label) == ((7000, 1, 2), "2024-001A")


def test_radar_in_ades_is_rejected_by_name(tmp_path):
    assert "radar Doppler" in read_text(tmp_path, as_ades(NIGHT, doppler=5)).rejected[0].reason


def test_trksub_that_is_used_again_on_another_night_names_a_new_tracklet(tmp_path):
    (tmp_path / "1").write_text(as_ades(NIGHT[:3]))
    (tmp_path / "2").write_text(as_ades(NIGHT[:3]).replace("03-14", "03-15"))
    first, second = tracklets_in(read_observations(tmp_path))
    assert first.tracklet_id == "A1" != second.tracklet_id
    assert tracklets_in(read_observations(tmp_path / "2", earlier={"A1": first}.get)) == [second]
