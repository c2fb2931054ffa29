"""Times, frames and units as a table states them. Each table says the same three images in its own way."""

import json
import math
import warnings

import erfa
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from typer.testing import CliRunner

from stream_tracker import InputError, InputWarning, ReadOptions, Site, load_sites, read_observations
from stream_tracker.astro.constants import ARCSEC
from stream_tracker.astro.time import parse_utc
from stream_tracker.cli.app import app
from stream_tracker.formats.input.readers.tables.names import ROLES, VOCABULARY
from tests.authority import brahe, epoch_of
from tests.formats.samples import SITES_CSV, first_image, read_text, tracklets_in

SECONDS, RA, DEC = (5.25, 17.25, 29.25), (150.0, 150.05, 150.1), -0.635
TIMES = [parse_utc(f"2024-03-14T22:10:{second:05.2f}") for second in SECONDS]


def clock(late_s=0.0, day="2024-03-14T", end=""):
    minutes = [divmod(22 * 3600 + 600 + second + late_s, 60) for second in SECONDS]
    return [f"{day}{int(minute) // 60:02}:{int(minute) % 60:02}:{second:06.3f}{end}" for minute, second in minutes]


def mjd(decimals, late_s=0.0):
    return [f"{60383 + (79800 + second + late_s) / 86400:.{decimals}f}" for second in SECONDS]


def rows(columns, without=()):
    usual = {"tracklet_id": "A", "site": "TEIDE", "time": clock(), "ra_deg": RA, "dec_deg": DEC}
    columns = {name: value for name, value in (usual | columns).items() if name not in without}
    return [{name: v[row] if isinstance(v, list | tuple) else v for name, v in columns.items()} for row in range(3)]


def table(columns, without=(), above="", units=""):
    records = rows(columns, without)
    lines = [",".join(records[0]), *[units] * bool(units), *(",".join(map(str, each.values())) for each in records)]
    return above + "\n".join(lines) + "\n"


def timed(columns, **more):
    return table(columns, () if "time" in columns else ["time"], **more)


def angled(columns, **more):
    return table(columns, ["ra_deg", "dec_deg"], **more)


def in_frame(matrix_at):
    """The angles on other axes, from a rotation of the GCRF that the product does not use."""
    vectors = [matrix_at(time) @ erfa.s2c(*np.radians([ra, DEC])) for time, ra in zip(TIMES, RA, strict=True)]
    ra, dec = np.degrees(erfa.c2s(np.array(vectors)))
    return (ra % 360).tolist(), dec.tolist()


TOD = in_frame(lambda time: erfa.pnm80(2451545.0, time / 86400))
MOD = in_frame(lambda time: erfa.pmat76(2451545.0, time / 86400))
B1950 = np.degrees(erfa.fk54z(np.radians(RA), math.radians(DEC), 2024.2)[:2]).tolist()
UDL = [
    {"id": f"ob-{row}", "obTime": clock(end="Z")[row], "idSensor": "TEIDE", "trackId": "A", "ra": RA[row]}
    | {"declination": DEC, "referenceFrame": "J2000", "expDuration": 2, "azimuth": 1, "elevation": 2, "range": 7}
    for row in range(3)
]
SAME = {
    "start and length": timed({"DATE-OBS": clock(-5), "EXPTIME": 10}),
    "start and length in ms": timed({"time_start": clock(-0.25), "exposure (ms)": 500}),
    "start and end": timed({"DATE-BEG": clock(-2), "DATE-END": clock(2)}),
    "end and length": timed({"end_time": clock(2), "exposure_s": 4}),
    "start and middle": timed({"DATE-OBS": clock(-5), "DATE-AVG": clock()}),
    "start as an MJD": timed({"MJD-OBS": mjd(10, -5), "EXPTIME": 10}),
    "start by day and hour": timed({"DATE-OBS": "2024-03-14", "TIME-OBS": clock(-5, ""), "EXPTIME": 10}),
    "length above the table": timed({"DATE-OBS": clock(-5)}, above="# EXPTIME = 10.0 / [s] length, as set\n"),
    "middle and length": table({"exptime": 10}),
    "local time and UTC": timed({"Date": "2024-03-14", "Time": clock(3600, ""), "UTC": clock()}),
    "local time and MJD": timed({"time": clock(-7200), "MJD": mjd(10)}),
    "rounded MJD": timed({"DATE-AVG": clock(), "MJD": mjd(4)}),
    "rounded time": timed({"time": [each[:-4] for each in clock()], "JD": [f"24{each}" for each in mjd(10, 43200)]}),
    "old name of the equinox": timed({"obs_time": clock(), "EPOCH": "2000.0"}),
    "date above the table": timed({"UT": clock(day="")}, above="Date: 2024-03-14\n"),
    "scale in a column": table({"time": clock(37), "TIMESYS": "TAI"}),
    "scale in a heading": timed({"Time (TT)": clock(69.184)}),
    "scale as a heading": timed({"gps_time": clock(18)}),
    "scale of an MJD": timed({"mjd_tai": mjd(10, 37)}),
    "scale in a cell": timed({"time": clock(37, end=" TAI")}),
    "scale above the table": table({"time": clock(37)}, above="# TIMESYS = 'TAI     ' / time scale\n"),
    "scale in the row of units": table({"time": clock(18)}, units=",,GPS,deg,deg"),
    "GPS seconds": timed({"gps_time": [1394489418 + second for second in SECONDS]}),
    "Unix milliseconds": timed({"timestamp": [int(1000 * (1710454200 + second)) for second in SECONDS]}),
    "zone in a heading": timed({"Time (UTC-3)": clock(-3 * 3600)}),
    "zone in a column": timed({"local_time": clock(3600), "timezone": "+01:00"}),
    "patterns as units": angled(
        {"ra": ["10:00:00", "10:00:12", "10:00:24"], "dec": DEC}, units=",,UTC,hh:mm:ss.ss,dd.ddd"
    ),
    "frame in a column": table({"ra_deg": TOD[0], "dec_deg": TOD[1], "frame": "TOD"}),
    "frame in a heading": angled({"RA (deg; of date)": MOD[0], "Dec (deg; of date)": MOD[1]}),
    "frame above the table": table({"ra_deg": TOD[0], "dec_deg": TOD[1]}, above="# frame: true of date\n"),
    "mean equinox": table({"ra_deg": MOD[0], "dec_deg": MOD[1], "RADESYS": "FK5", "EQUINOX": 2024.2010}),
    "FK4": table({"ra_deg": B1950[0], "dec_deg": B1950[1], "equinox": "B1950"}),
    "two frames": angled({"ra_jnow_deg": TOD[0], "dec_jnow": TOD[1], "RAJ2000": RA, "DEJ2000": DEC}),
    **{name: table({"ref_frame": name}) for name in ("EMEJ2000", "GCRS", "J2K", "icrf", "EME 2000")},
    "frames that are numbered": table({"frame": [1999, 2000, 2001]}),
    "radians": angled({"RA [rad]": np.radians(RA).tolist(), "Dec [rad]": math.radians(DEC)}),
    "radians in the row of units": angled(
        {"ra": np.radians(RA).tolist(), "dec": math.radians(DEC)}, units=",,,rad,rad"
    ),
    "hours in ECSV": angled(
        {"ra": [ra / 15 for ra in RA], "dec": DEC},
        above="# %ECSV 1.0\n# datatype:\n# - {name: ra, unit: hourangle, datatype: float64}\n",
    ),
    "long header": table({}, above="".join(f"# KEY{key} = {'x' * 70}\n" for key in range(2000))),
    "broken heading": table({}).replace("ra_deg", '"RA\n(deg)"'),
    "broken first cell": "\n".join(f'"two\nlines, {n}",{line}' for n, line in enumerate(table({}).split())),
    "UDL list": json.dumps(UDL, indent=2),
    "UDL page": json.dumps({"data": UDL}),
    "UDL lines": "\n".join(map(json.dumps, UDL)),
    "whole tracklet on another scale": json.dumps(
        {"tracklet_id": "A", "site": "TEIDE", "timesys": "TAI"}
        | {"images": rows({"time": clock(37)}, ["tracklet_id", "site"])}
    ),
}


def assert_is_the_tracklet(observations, times=TIMES):
    assert observations.rejected == []
    (tracklet,) = tracklets_in(observations)
    assert [image.time for image in tracklet.images] == pytest.approx(times, abs=1e-4, rel=0)
    angles = [math.degrees(angle) for image in tracklet.images for angle in (image.ra_rad, image.dec_rad)]
    assert angles == pytest.approx([angle for ra in RA for angle in (ra, DEC)], abs=0.15 / 3600)
    return tracklet


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", SAME)
def test_table_that_says_how_it_is_meant_is_read_so_without_a_warning(tmp_path, name):
    assert assert_is_the_tracklet(read_text(tmp_path, SAME[name])).tracklet_id == "A"


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("text", "options"),
    [
        (table({"time": clock(37)}), {"time_scale": "tai"}),
        (table({"time": clock(37), "timesys": "TAI"}), {"time_scale": "GPS"}),
        (timed({"local_time": clock(3600)}), {"time_scale": "UTC+1"}),
        (table({"ra_deg": TOD[0], "dec_deg": TOD[1]}), {"frame": "TOD"}),
        (table({"time": clock(-5)}), {"exposure_s": 10}),
        (timed({"DATE-OBS": clock(), "EXPTIME": 10}), {"columns": {"time": "DATE-OBS"}}),
        (table({"time": clock(9), "stamp": clock()}), {"columns": {"time": "stamp"}}),
        (angled({"x": [ra / 15 for ra in RA], "y": DEC}), {"columns": {"ra_hours": "x", "dec_deg": "y"}}),
    ],
)
def test_flag_says_what_the_table_does_not(tmp_path, text, options):
    assert_is_the_tracklet(read_text(tmp_path, text, options=ReadOptions(**options)))


@pytest.mark.parametrize(
    ("text", "warning"),
    [
        (timed({"DATE-OBS": clock()}), "--exposure SECONDS"),
        (table({"timestamp": clock(41)}), "'timestamp' differ by 41 s.*--column"),
        (table({"time": clock(3600), "timezone": "+01:00"}), "taken as local time"),
        (table({}, above="# All times are TAI.\n"), "'TAI'.*--time-scale"),
        (table({}, above="Positions: equinox of date\n"), "'of date'.*--frame"),
        (timed({"DATE": clock(41), "DATE-OBS": clock()}), "'DATE' differ"),
        (table({"frame": "Light"}), "'Light' is not the name of a frame"),
        (table({"mag": [-999, "inf", ">17.5"], "range_km": 0, "sigma": -1}), "positions are kept"),
        (table({"ra_err": 0.0003, "dec_err": 0.0003}), "too small for arcseconds"),
    ],
)
def test_doubt_is_named_and_the_positions_are_kept(tmp_path, text, warning):
    with warnings.catch_warnings(action="ignore"), pytest.warns(InputWarning, match=warning):
        tracklet = assert_is_the_tracklet(read_text(tmp_path, text))
    assert {(image.magnitude, image.range_km, image.sigma_rad) for image in tracklet.images} == {(None, None, None)}


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (timed({"local_time": clock()}), "--time-scale UTC"),
        (table({}, units=",,,rad,deg"), "two units"),
        (angled({"ra": RA, "dec": DEC}, units=",,,grad,deg"), "'grad'"),
        (angled({"ra_tod": RA, "dec_j2000": DEC}), "different frames"),
        (table({"timesys": "TCB"}), "TCB"),
        (table({"frame": "ecliptic"}), "ECLIPTIC"),
    ],
)
def test_statement_that_cannot_be_honoured_is_never_ignored(tmp_path, text, cause):
    with pytest.raises(InputError, match=cause):  # noqa: PT012
        observations = read_text(tmp_path, text)
        assert not observations.entries
        raise observations.rejected[0].as_error()


@pytest.mark.parametrize(
    ("columns", "sigma_arcsec"),
    [
        ({"sigma_ra_arcsec": 3, "sigma_dec_arcsec": 4}, 12.5**0.5),
        ({"rmsRA": 5, "rmsDec": 5}, 5),
        ({"RA error (mas)": 500, "Dec error (mas)": 500}, 0.5),
        ({"sigma_2_ra": 1e-6, "sigma_2_dec": 1e-6}, 3.6),
        ({"obTime": clock(), "raUnc": 1e-3, "declinationUnc": 1e-3}, 3.6),
        ({"sigma_arcmin": 0.5}, 30),
        ({"sigma": "500 mas"}, 0.5),
        ({"observation_time_uncertainty_sec": 0.2}, math.hypot(1, 3)),
    ],
)
def test_sigma_is_read_in_its_unit(tmp_path, columns, sigma_arcsec):
    assert first_image(read_text(tmp_path, table(columns))).sigma_rad / ARCSEC == pytest.approx(sigma_arcsec, rel=1e-3)


def test_azimuth_and_elevation_agree_with_brahe(tmp_path):
    local = brahe.rotation_ellipsoid_to_enz(np.array([-16.51, 28.3, 2390]), brahe.AngleFormat.DEGREES)
    swapped = local[[1, 0, 2]]  # azimuth runs from north to east
    azimuth, elevation = in_frame(lambda time: swapped @ brahe.rotation_gcrf_to_itrf(epoch_of(time)))
    site = Site("TEIDE", 28.3, -16.51, 2390, 1, "inertial")
    assert_is_the_tracklet(read_text(tmp_path, angled({"Az": azimuth, "Alt": elevation}), [site]))


@pytest.mark.parametrize("name", ["A", ""])
@pytest.mark.parametrize("times", ["time_start,time_end", "DATE-OBS,EXPTIME"])
def test_ends_of_a_streak_are_two_images(tmp_path, times, name):
    seconds = clock()[1:] if "end" in times else [12, 12]
    lines = [f"{name},TEIDE,{clock()[n]},{seconds[n]},{RA[n]},{DEC},{RA[n + 1]},{DEC}" for n in range(2)]
    observations = read_text(tmp_path, "\n".join([f"tracklet,site,{times},ra1,dec1,ra2,dec2", *lines]))
    if name:
        assert_is_the_tracklet(observations)
    else:
        found = [image.time for tracklet in tracklets_in(observations) for image in tracklet.images]
        assert (len(observations.entries), found) == (2, pytest.approx([*TIMES[:2], *TIMES[1:]], abs=1e-4, rel=0))


def test_list_of_one_image_takes_its_time_and_site_from_the_lines_above(tmp_path):
    for number, (start, ra) in enumerate(zip(clock(-1), RA, strict=True)):
        above = f"# DATE = '2024-03-15'\n# DATE-OBS = '{start}'\n# EXPTIME = 2\n# SITE = TEIDE\n"
        (tmp_path / f"{number}.csv").write_text(f"{above}ra_deg,dec_deg\n{ra},{DEC}\n")
    with warnings.catch_warnings(action="error"):
        assert_is_the_tracklet(read_observations(tmp_path))


def test_observer_of_score_and_of_the_udl_needs_no_file_of_sites(tmp_path):
    place = {"observer_latitude_deg": 28.3, "observer_longitude_deg": 343.49, "observer_altitude_m": 2390}
    angles = {"satellite_right_ascension_deg": RA, "satellite_declination_deg": DEC, "norad_cat_id": 41001}
    score = table(place | angles, ["tracklet_id", "site", "ra_deg", "dec_deg"])
    udl = json.dumps([each | {"senlat": 28.3, "senlon": -16.51, "senalt": 2.39} for each in UDL])
    for text in (score, udl):
        observations = read_text(tmp_path, text, [])
        (site,) = observations.found_sites
        assert (site.lat_deg, site.lon_deg, site.height_m) == pytest.approx((28.3, -16.51, 2390))
        assert assert_is_the_tracklet(observations).site == site.name
    with pytest.warns(InputWarning, match="111 km from where its records put it"):
        read_text(tmp_path, udl, [Site("TEIDE", 29.3, -16.51, 2390, 1)])


def test_sensor_in_orbit_of_the_udl_gives_its_position(tmp_path):
    observations = read_text(tmp_path, json.dumps([each | {"senx": 7000, "seny": 1, "senz": 2} for each in UDL]), [])
    assert (observations.found_sites[0].in_orbit, first_image(observations).observer_gcrf_km) == (True, (7000, 1, 2))


@pytest.mark.parametrize(
    "text",
    [
        "site,lat,lon,height,sigma\n,deg,deg,km,arcsec\nP,28.3,-16.51,2.39,0.7",
        'site,lat,lon,height,sigma\nP,28 18 00 N,16 30 36 W,"2,390",0.7',
        "site,lat,lon,Altitude (ft),sigma (mas)\nP,28.3,-16.51,7841.2073,700",
        "site,lat,Longitude (W),height,sigma\nP,28.3,16.51,2.39 km,0.7",
        f"site,lat_rad,lon_rad,height_km,sigma\nP,{math.radians(28.3)},{math.radians(343.49)},2.39,0.7",
        'note,site,lat,lon,height,sigma\n"east dome\nnew camera",P,28.3,-16.51,2390,0.7',
    ],
)
def test_site_is_read_in_the_units_that_are_stated(tmp_path, text):
    (tmp_path / "sites").write_text(text)
    (site,) = load_sites(tmp_path / "sites")
    assert (site.lat_deg, site.lon_deg, site.height_m, site.sigma_arcsec) == pytest.approx((28.3, -16.51, 2390, 0.7))


def test_height_whose_comma_is_in_doubt_is_refused(tmp_path):
    (tmp_path / "sites").write_text("site;lat;lon;height;sigma\nP;28;-16;2,390;1")
    with pytest.raises(InputError, match="thousands or decimals"):
        load_sites(tmp_path / "sites")


@given(st.sampled_from(sorted(ROLES)), st.data())
def test_every_name_keeps_its_role_in_any_case_and_with_any_of_its_units(role, data):
    name = data.draw(st.sampled_from([role, *ROLES[role].names.split()]))
    unit = data.draw(st.sampled_from(sorted(ROLES[role].units) or [""]))
    column = VOCABULARY.column(f"{data.draw(st.sampled_from([name, name.upper(), name.title()]))} [{unit}]")
    assert (column.role, VOCABULARY.unit_size(column)) == (role, ROLES[role].units.get(unit))


def test_check_shows_the_columns_that_it_took(tmp_path):
    (tmp_path / "night.csv").write_text(angled({"time": clock(32), "x": RA, "y": DEC}))
    (tmp_path / "sites.csv").write_text(SITES_CSV)
    flags = ["--column", "ra_deg=x", "--column", "dec_deg=y", "--time-scale", "TAI", "--exposure", "10"]
    result = CliRunner().invoke(app, ["check", str(tmp_path), "--sites", str(tmp_path / "sites.csv"), *flags])
    assert "time from time plus half the exposure; also read: tracklet_id, site, x, y" in result.output
    assert "A: 2024-03-14T22:10:05.250Z, RA 150.00000" in result.output
    with pytest.raises(InputError, match="--column NAME=HEADING"):
        read_observations(tmp_path / "night.csv")
