import math
import random
from datetime import datetime, timedelta, timezone

import pytest
from hypothesis import given
from hypothesis import strategies as st

from stream_tracker import InputError, InputWarning, ReadOptions, Settings, Site, load_settings, load_sites
from stream_tracker.formats.input.readers.tables.rows import RowReader
from stream_tracker.formats.text.spreadsheet import as_text, from_text
from stream_tracker.formats.text.values import parse_angle
from stream_tracker.messages.codec import encode
from tests.formats.samples import (
    NIGHT,
    SITES,
    SITES_CSV,
    as_csv,
    comparable,
    first_image,
    read_text,
    sexagesimal,
    sightings_of,
    tracklets_in,
)

CLEAN = as_csv(NIGHT)
COMMON_NAMES = "Tracklet ID,Station,UTC,RA,Dec"
_J2000 = datetime.fromisoformat("2000-01-01T12:00Z")


def timed(write, heading="time", night=NIGHT):
    rows = [each._replace(time=write(datetime.fromisoformat(each.time))) for each in night]
    return as_csv(rows, f"tracklet_id,site,{heading},ra_deg,dec_deg")


def days_from(start):
    def write(moment):
        whole, part = divmod(moment - _J2000 + timedelta(start % 1), timedelta(1))
        return f"{int(start) + whole}.{round(part / timedelta(1) * 1e12):012}"

    return write


def angled(ra_marks, dec_marks, header=COMMON_NAMES):
    angles = (
        (sexagesimal(each.ra_deg / 15, ra_marks), sexagesimal(each.dec_deg, dec_marks, 2, True)) for each in NIGHT
    )
    return as_csv([(*each[:3], *pair) for each, pair in zip(NIGHT, angles, strict=True)], header)


SAVED = {
    "semicolons and decimal commas": "sep=;\n" + CLEAN.replace(",", ";").replace(".", ","),
    "tabs": CLEAN.replace(",", "\t"),
    "spaces": CLEAN.replace(",", "   "),
    "title, empty rows, comment": "Site report, by station\n,,,,\n" + CLEAN.replace("\n", "\n,,,,\n# fine\n", 2),
    "commented header and units": "# " + CLEAN.replace("\n", "\n,,UTC,deg,deg\n", 1),
    "all quoted": "\n".join(", ".join(f'"{cell}"' for cell in line.split(",")) for line in CLEAN.split()),
    "other case": CLEAN.replace("tracklet_id,site", "TRACKLET_ID,Site").replace("TEIDE", "Teide"),
    "common names": as_csv(NIGHT, COMMON_NAMES),
    "plain id": as_csv(NIGHT, "ID,Observatory,Epoch,RA (deg),Dec [deg]"),
    "two files joined": as_csv(NIGHT[:2]) + "\ufeff" + as_csv(NIGHT[2:]),
    "note over two lines": CLEAN.replace("dec_deg", "dec_deg,note").replace("635\n", '635,"thin\ncloud"\n', 1),
    "typeset minus": CLEAN.replace(",-", ",\u2212"),
    "full-width point": CLEAN.replace("150.", "150\uff0e"),
    "colons": angled("::", "::"),
    "blanks": angled("  ", "  "),
    "marked": angled("hms", "°'\u2033", "tracklet_id,site,time,ra_deg,dec_deg"),
    "zone offset": timed(lambda moment: moment.astimezone(timezone(timedelta(hours=-3.5))).isoformat()),
    "day of year": timed(lambda moment: f"{moment:%Y-%jT%H:%M:%S.%f}"),
    "dotted date": timed(lambda moment: f"{moment:%d.%m.%Y %H:%M:%S.%f}"),
    "month first": timed(lambda moment: f"{moment:%m/%d/%Y %I:%M:%S.%f %p}"),
    "month by name": timed(lambda moment: f"{moment:%d-%b-%Y %H:%M:%S.%f} UT"),
    "date and time apart": timed(lambda moment: f"{moment:%d/%m/%Y,%H:%M:%S.%f}", "Date,UT"),
    "Julian date": timed(days_from(2451545.0), "JD"),
    "modified Julian date": timed(days_from(51544.5), "MJD"),
    "Unix time": timed(datetime.timestamp, "timestamp"),
}


@pytest.mark.parametrize("name", SAVED)
def test_table_as_people_write_it_gives_the_clean_result(tmp_path, name):
    observations = read_text(tmp_path, SAVED[name])
    assert observations.rejected == []
    assert comparable(sightings_of(tracklets_in(observations))) == comparable(NIGHT)


def test_date_that_can_be_read_two_ways_names_the_flag_that_settles_it(tmp_path):
    text = timed(lambda moment: f"03/04/2024 {moment:%H:%M:%S}", night=NIGHT[:3])
    with pytest.raises(InputError, match=r"input:2: .*--date-order"):
        read_text(tmp_path, text)
    for order, day in (("dmy", "2024-04-03"), ("mdy", "2024-03-04")):
        observations = read_text(tmp_path, text, options=ReadOptions(date_order=order))
        assert sightings_of(tracklets_in(observations))[0].time.startswith(day)


def test_right_ascension_that_may_be_hours_names_the_flag_that_settles_it(tmp_path):
    in_hours = [each._replace(ra_deg=each.ra_deg / 15) for each in NIGHT]
    for text in (as_csv(in_hours, COMMON_NAMES), angled("::", "::", "tracklet_id,site,time,ra_deg,dec_deg")):
        with pytest.raises(InputError, match="--ra-unit hours"):
            read_text(tmp_path, text)
        observations = read_text(tmp_path, text, options=ReadOptions(ra_unit="hours"))
        assert comparable(sightings_of(tracklets_in(observations))) == comparable(NIGHT)


def test_legacy_code_page_is_found_from_the_sites_or_else_assumed_with_a_warning(tmp_path):
    name = "\u0423\u0436\u0433\u043e\u0440\u043e\u0434"
    content = CLEAN.replace("TEIDE", name).encode("cp1251")
    assert read_text(tmp_path, content, [Site(name, 48.6, 22.5, 230, 1)]).entries[0].site == name
    assert read_text(tmp_path, content, options=ReadOptions(encoding="cp1251")).entries[0].site == name
    with pytest.warns(InputWarning, match="--encoding"):
        assert read_text(tmp_path, CLEAN.replace("TEIDE", "Izaña").encode("cp1252")).entries[0].site == "Izaña"


@pytest.mark.parametrize(
    ("row", "cause"),
    [
        ("C,TEIDE,2023-366T00:00:00,1,2", "no day 366"),
        ("C,TEIDE,45365.9,1,2", "spreadsheet"),
        ("C,TEIDE,2024-03-14T22:10:05Z,nan,2", "right ascension is nan"),
        ("C,TEIDE,2024-03-14T22:10:05Z,1_0,2", "not a number"),
        ("C,TEIDE,2024-03-14T22:10:05Z,150,5,2,5", "7 cells"),
        ("C,TEIDE,2024-03-14T22:10:05Z,150", "declination is empty"),
        ("C,TEIDE,2024-03-14T22:10:05Z,150,-00:78:06", "past 60"),
        ('C,"TEIDE,2024-03-14T22:10:05Z,1,2', "not an ISO 8601 time"),
    ],
)
def test_bad_row_is_kept_with_its_cause_and_takes_no_other_with_it(tmp_path, row, cause):
    observations = read_text(tmp_path, CLEAN.replace("\n", f"\n{row}\n", 1))
    (rejected,) = observations.rejected
    assert (rejected.line, rejected.record, rejected.tracklet_id) == (2, row, "C")
    assert cause in rejected.reason
    assert comparable(sightings_of(tracklets_in(observations))) == comparable(NIGHT)


def test_optional_columns_are_read_in_their_units(tmp_path):
    header = "tracklet_id;site;time;ra_deg;dec_deg;sigma_arcsec;mag;range_km;sigma_range_km;obs_x_km;obs_y_km;obs_z_km"
    row = "A;TEIDE;2024-03-14T22:10:05Z;1,5;2,5;3,6;n/a;36.000;0,05 km;7.000,5;-1;2"
    image = first_image(read_text(tmp_path, f"{header}\n;;UTC;deg;deg;arcsec;mag;km;km;km;km;km\n{row}"))
    assert image.sigma_rad == pytest.approx(math.radians(0.001))
    assert (image.magnitude, image.range_km, image.sigma_range_km) == (None, 36000, 0.05)
    assert image.observer_gcrf_km == (7000.5, -1, 2)


@pytest.mark.parametrize("seed", range(40))
def test_rows_read_a_column_at_a_time_give_what_they_give_one_by_one(tmp_path, monkeypatch, seed):
    draw = random.Random(seed)
    optional = {"label": "'=1", "sigma_arcsec": 0.7, "mag": 11.5, "range_km": 36000, "sigma_range_km": 0.05}
    given = dict(draw.sample(sorted(optional.items()), seed % 6))
    given |= draw.choice([{}, {"obs_x_km": 7000, "obs_y_km": 0, "obs_z_km": 1}, {"obs_x_km": 7000}, {}])
    rows = [[*each, *given.values()] for each in NIGHT + NIGHT[:2]]
    if seed % 2:
        draw.choice(rows)[draw.randrange(len(rows[0]))] = draw.choice(["", "nan", "1_0", "9999", " teide", "ORBIT"])
    text = as_csv(rows, ",".join(["tracklet_id,site,time,ra_deg,dec_deg", *given]))
    sites = [*SITES, Site("ORBIT", None, None, None, 1)]
    at_once = read_text(tmp_path, text, sites)
    monkeypatch.setattr(RowReader, "read_if_plain", lambda *_: False)
    assert at_once == read_text(tmp_path, text, sites)


def test_column_that_numbers_the_rows_is_not_taken_for_tracklet_ids(tmp_path):
    text = as_csv([(row, *each) for row, each in enumerate(NIGHT)], "id,object,site,time,ra_deg,dec_deg")
    assert [len(tracklet.images) for tracklet in tracklets_in(read_text(tmp_path, text))] == [3, 3]


def test_column_whose_values_come_twice_far_apart_is_taken_for_tracklet_ids(tmp_path):
    text = as_csv([NIGHT[index] for index in (0, 3, 1, 4)], "id,site,time,ra_deg,dec_deg")
    assert [entry.tracklet_id for entry in read_text(tmp_path, text).entries] == ["A1", "B2"]


def test_table_without_a_site_takes_the_one_that_is_given(tmp_path):
    text = as_csv(NIGHT, "tracklet_id,remark,time,ra_deg,dec_deg")
    with pytest.raises(InputError, match="--site NAME"):
        read_text(tmp_path, text)
    assert read_text(tmp_path, text, options=ReadOptions(site="4171")).entries[0].site == "4171"


def test_site_whose_leading_zero_a_spreadsheet_dropped_is_found(tmp_path):
    assert (
        read_text(tmp_path, CLEAN.replace("TEIDE", "433"), [Site("0433", -34, 18.5, 10, 20)]).entries[0].site == "0433"
    )


@given(st.floats(-89.99, 89.99), st.sampled_from(["::", "  ", "dms", "°'\""]))
def test_sexagesimal_angle_comes_back(value, marks):
    assert parse_angle(sexagesimal(value, marks, 4, True), "")[0] == pytest.approx(value, abs=2e-8)


@given(st.text("'=+-@\t 1a.", max_size=6))
def test_text_for_a_spreadsheet_is_never_a_formula_and_comes_back(text):
    cell = as_text(text)
    assert from_text(cell) == text
    assert not cell.lstrip().startswith(("=", "@", "+a", "-a", "+1+"))


@pytest.mark.parametrize(
    "text",
    [
        SITES_CSV,
        "Our sites\n\nName;Latitude;Longitude;Altitude (m);Sigma\n;;;;\nTEIDE;28,3;343,49;2.390;1\n"
        "4171;52,8344;6,3785;10;20",
        SITES_CSV.replace("28.3,-16.51,2390", '28°18\'N,16 30 36 W,"2,390"')
        .replace("1.0", "1.0,Astrometric")
        .replace("arcsec", "arcsec,angles")
        .replace("28°18'N,16 30 36 W", "28°18'0.0\"N,16 30 36 W"),
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_sites_as_people_write_them_give_the_clean_result(tmp_path, text, encoding):
    (tmp_path / "sites").write_text(text, encoding)
    assert load_sites(tmp_path / "sites") == SITES


def test_shared_errors_of_a_site_are_read_and_are_written_only_where_given(tmp_path):
    header = "site,lat_deg,lon_deg,height_m,sigma_arcsec,night_clock_sigma_s,drift_arcsec,timing_sigma_s,"
    (path := tmp_path / "sites.csv").write_text(
        header + "tracklet_bias_arcsec,night_bias_arcsec\nA,1,2,3,4,0.1,0.8,0.02,0.5,0\nB,1,2,3,4,,,,,\n"
    )
    full, plain = load_sites(path)
    assert full == Site("A", 1, 2, 3, 4, "astrometric", 0.5, 0.02, 0.8, 0, 0.1)
    assert encode(plain).endswith(b'"sigma_arcsec":4.0,"angles":"astrometric"}')
    path.write_text(header + "x\nA,1,2,3,4,0.1,-0.8,0.02,\n")
    with pytest.raises(InputError, match=r":2: drift_arcsec is -0.8"):
        load_sites(path)


def test_cospar_list_serves_as_sites_and_a_strangers_fault_only_warns(tmp_path):
    lines = (
        "# No ID Latitude Longitude Elev Observer",
        "0433 AB -33.9406 18.5129 10. A Name",
        "9000 CD 99.0 1.0 5 Other",
    )
    (tmp_path / "sites.txt").write_text("\n".join(lines))
    with pytest.warns(InputWarning, match="line 3"):
        assert load_sites(tmp_path / "sites.txt") == [Site("0433", -33.9406, 18.5129, 10, 30)]


@pytest.mark.parametrize(
    ("row", "cause"),
    [
        ("X,91,0,0,1", "lat_deg is 91"),
        ("X,1,,0,1", "or none of them"),
        ("X,1,2,3,0", "sigma"),
        ("TEIDE,1,2,3,1", "twice"),
    ],
)
def test_bad_site_is_refused_with_its_line(tmp_path, row, cause):
    (tmp_path / "sites").write_text(SITES_CSV + row)
    with pytest.raises(InputError, match=f"sites:4: .*{cause}"):
        load_sites(tmp_path / "sites")


def test_settings_file_changes_only_what_it_names(tmp_path):
    (tmp_path / "settings").write_text("[linking]\nmax_gap_days = 2\n", "utf-16")
    settings = load_settings(tmp_path / "settings")
    assert settings.linking.max_gap_days == 2
    assert settings.catalog == Settings().catalog


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("[linking]\nmax_gap_day = 2", "settings:2: .*did you mean linking.max_gap_days"),
        ("max_gap_days = 2", "settings:1: .*did you mean linking.max_gap_days"),
        ("[telescope]", "the choices are .*linking"),
        ("[linking]\n\nmax_gap_days = -1", "settings:3: linking.max_gap_days: expected float > 0"),
        ("[linking]\nmax_gap_days = nan", "max_gap_days"),
        ("[linking", "not valid TOML"),
        ("a = " + "[" * 5000, "nested"),
    ],
)
def test_bad_settings_are_refused_with_advice(tmp_path, text, message):
    (tmp_path / "settings").write_text(text)
    with pytest.raises(InputError, match=message):
        load_settings(tmp_path / "settings")
