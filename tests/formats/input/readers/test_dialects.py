"""The U.K. and RDE formats, IOD after a mail program, Find_Orb's 80 columns, and what ADES and TDM state."""

import math

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from stream_tracker import InputWarning, Site
from stream_tracker.astro.constants import ARCSEC
from stream_tracker.astro.time import parse_utc
from tests.formats.input.test_observers_formats import TIME, iod
from tests.formats.samples import (
    NIGHT,
    SITES,
    as_ades,
    as_tdm,
    as_tdm_xml,
    degrees_of,
    first_image,
    read_text,
    tracklets_in,
)

ONE = NIGHT[:1]
RDE = (
    "4171 2403 0.211 1204\n14\n2400101 221005.25 112233-003806 4.0 5.8 3 R\n15\n2400102 011005.25 112233+103806\n999\n"
)


def uk(angles, epoch="5"):
    return f"240010141712403142210052501   1{angles}{epoch}{'':13}+60        S\n".replace("2501", "25  01")


def mpc(time="2024 03 14.923672", ra="10 00 00.000", dec="-00 38 06.00"):
    return f"     E1       C{time:17}{ra:12}{dec:12}{'':21}J95\n"


@pytest.mark.parametrize(
    ("angles", "same_as_iod"),
    [
        ("111223340-003806 030 ", "1{} 1122334-003806 39"),
        ("21122334 -003810   2 ", "2{} 1122334-003810 27"),
        ("311223340-0063500   1", "3{} 1122334-006350 15"),
        ("41353000 +401500 030 ", "4{} 1353000+401500 39"),
        ("31122334  006350    1", "3{} 1122334+006350 15"),
    ],
)
@pytest.mark.parametrize("epoch", "45")
def test_line_of_the_uk_format_says_what_its_iod_line_says(tmp_path, angles, same_as_iod, epoch):
    observations = read_text(tmp_path, "Clear.\n" + uk(angles, epoch))
    image, expected = first_image(observations), first_image(read_text(tmp_path, iod(same_as_iod.format(epoch))))
    assert (image.time, image.magnitude, observations.entries[0].label) == (TIME, 6.0, "2024-001A")
    assert (*degrees_of(image), image.sigma_rad) == pytest.approx((*degrees_of(expected), expected.sigma_rad))


def test_rde_report_takes_its_site_and_dates_from_the_lines_above(tmp_path):
    first, second = tracklets_in(read_text(tmp_path, RDE))
    expected = first_image(read_text(tmp_path, iod("14 1122330-003806")))
    assert degrees_of(first.images[0]) == pytest.approx(degrees_of(expected))
    assert (first.site, first.images[0].time, first.images[0].magnitude) == ("4171", TIME, 4.0)
    assert (second.label, second.images[0].time) == ("2024-001B", TIME + 3 * 3600)
    assert second.images[0].sigma_rad == pytest.approx(120 * ARCSEC)


@settings(suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(
    st.sampled_from(["12345 24 001A", "12345 24 001ABC", "12345", ""]),
    st.sampled_from("G "),
    st.sampled_from(["221005250", "2210052", "221005"]),
    st.sampled_from(["17", "", "25"]),
    st.sampled_from(["25 1122334-003810", "25 1122   +112   ", "14 112233 -0038  ", "6  1355000+402500"]),
    st.sampled_from(["", " 27", " 27 S+115 10", "    S+05  1", " 27  -010"]),
    st.sampled_from(["", "> ", ">> ", "> > ", "    ", "\t"]),
    st.sampled_from([" ", "\xa0", None]),
)
def test_iod_line_that_a_mail_has_changed_reads_as_it_was(tmp_path, label, sky, clock, code, angles, end, lead, space):
    line = f"{label:15} 4171 {sky} 20240314{clock:9} {code:2} {angles}{end}"
    (expected,) = tracklets_in(read_text(tmp_path, line))
    changed = lead + (space.join(line.split()) if space else line)
    assert tracklets_in(read_text(tmp_path, f"On 14 March, you wrote:\n{changed}\n")) == [expected]


def test_one_mail_may_hold_reports_in_all_three_formats(tmp_path):
    observations = read_text(
        tmp_path, iod("25 1122334-003810 27") + uk("21022334 -003810   2 ") + RDE.replace("01 2", "03 2")
    )
    assert (len(observations.entries), observations.rejected) == (4, [])


@pytest.mark.parametrize(
    "time", ["K240314:22100525", "K240314.923671875", "2460384.423671875", "M060383.923671875", "K240314:221005250"]
)
def test_finer_times_of_find_orb_are_read(tmp_path, time):
    assert first_image(read_text(tmp_path, mpc(time))).time == pytest.approx(TIME, abs=1e-5, rel=0)


@pytest.mark.parametrize(
    ("ra", "dec"),
    [("012.5000", "-00.635"), ("00.83333333", "-00 38.1"), ("012 30 00.0", "-00380600"), ("005000000", "-00 38 06")],
)
def test_angles_of_find_orb_are_in_degrees_where_they_have_three_digits(tmp_path, ra, dec):
    assert degrees_of(first_image(read_text(tmp_path, mpc(ra=ra, dec=dec)))) == pytest.approx((12.5, -0.635))


@pytest.mark.parametrize("with_id", [{}, {"trkID": "x"}])
@pytest.mark.parametrize(("fields", "sigma_s"), [({"precTime": 10}, 0.864 / 12**0.5), ({"rmsTime": 0.5}, 0.5)])
def test_error_of_an_ades_time_widens_its_sigma(tmp_path, fields, sigma_s, with_id):
    image = first_image(read_text(tmp_path, as_ades(NIGHT[:3], **fields, **with_id, mag="nan")))
    assert image.sigma_rad / ARCSEC == pytest.approx(math.hypot(1, 15 * sigma_s), rel=1e-3)


def test_unit_of_a_tdm_value_is_honoured(tmp_path):
    radians = [each._replace(ra_deg=math.radians(each.ra_deg), dec_deg=math.radians(each.dec_deg)) for each in ONE]
    bracketed = [each._replace(ra_deg=f"{each.ra_deg} [rad]", dec_deg=f"{each.dec_deg}[RAD]") for each in radians]
    xml = (
        as_tdm_xml(radians).replace("<ANGLE_1>", '<ANGLE_1 units="rad">').replace("<ANGLE_2>", '<ANGLE_2 units="rad">')
    )
    for text in (as_tdm(bracketed), xml):
        assert degrees_of(first_image(read_text(tmp_path, text))) == pytest.approx((150, -0.635))
    assert first_image(read_text(tmp_path, as_tdm(ONE, [("RANGE", "36000000 [m]")]))).range_km == 36000
    assert "'km'" in read_text(tmp_path, as_tdm([ONE[0]._replace(ra_deg="1 [km]")])).rejected[0].reason


@pytest.mark.parametrize("frame", ["EMEJ2000", "GCRS", "J2000", "ICRF2"])
def test_other_names_of_j2000_are_known_to_a_tdm(tmp_path, frame):
    assert degrees_of(first_image(read_text(tmp_path, as_tdm(ONE, REFERENCE_FRAME=frame)))) == pytest.approx(
        (150, -0.635)
    )


def test_azimuth_and_elevation_of_a_tdm_are_those_of_iod_and_give_way_to_radec(tmp_path):
    seen = [ONE[0]._replace(site="4171", ra_deg=135.5, dec_deg=40.25)]
    horizontal = as_tdm(seen, ANGLE_TYPE="AZEL", REFERENCE_FRAME=None)
    expected = first_image(read_text(tmp_path, iod("6  1355000+402500")))
    assert degrees_of(first_image(read_text(tmp_path, horizontal))) == pytest.approx(degrees_of(expected))
    (tracklet,) = tracklets_in(read_text(tmp_path, horizontal + as_tdm(seen)))
    assert degrees_of(tracklet.images[0]) == pytest.approx((135.5, 40.25))


@pytest.mark.filterwarnings("ignore:.*MPC's code")
@pytest.mark.parametrize(("site", "satellite"), [("J95", "04171"), ("J95", "4171"), ("UNLISTED", "04171")])
def test_number_of_a_satellite_is_not_taken_for_a_site(tmp_path, site, satellite):
    (tracklet,) = tracklets_in(read_text(tmp_path, as_tdm(ONE, PARTICIPANT_1=site, PARTICIPANT_2=satellite)))
    assert (tracklet.site, tracklet.label) == (site, satellite)


def test_failed_magnitude_of_a_tdm_costs_no_position(tmp_path):
    with pytest.warns(InputWarning, match="magnitude is 99"):
        image = first_image(read_text(tmp_path, as_tdm(ONE, [("MAG", 99)])))
    assert (image.magnitude, image.time) == (None, parse_utc(ONE[0].time))


def test_site_that_an_export_has_made_ascii_is_found(tmp_path):
    sites = [*SITES, Site("Peñón", 28, -17, 2000, 1)]
    assert read_text(tmp_path, as_tdm(ONE, PARTICIPANT_1="Penon"), sites).entries[0].site == "Peñón"
