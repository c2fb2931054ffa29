import numpy as np
import pytest
from sgp4.api import Satrec

from stream_tracker import InputError, InputWarning
from stream_tracker.astro.frames import teme_to_gcrf
from stream_tracker.astro.time import parse_utc
from stream_tracker.formats.input.known_objects import read_known_objects
from stream_tracker.messages.codec import encode
from tests.authority import brahe, epoch_of
from tests.formats.catalog_samples import MEAN_ELEMENTS, OMM, STATE, TLE, TRACK, kvn, opm

EPOCH = parse_utc(OMM["EPOCH"])
LINES = TLE.splitlines()[1:]


def read(folder, text):
    (folder / "catalog").write_text(text)
    return read_known_objects(folder / "catalog")


@pytest.mark.parametrize("name", MEAN_ELEMENTS)
def test_mean_elements_in_every_format_fly_as_sgp4_reads_the_tle(tmp_path, name):
    (known,), _ = read(tmp_path, MEAN_ELEMENTS[name])
    assert (known.name, known.number, known.mean_elements.bstar) == ("TEST SAT", 43210, pytest.approx(-0.12345e-4))
    expected = Satrec.twoline2rv(*LINES).sgp4_tsince(1440)[1]
    assert known.mean_elements.state_teme(EPOCH + 86400)[:3] == pytest.approx(expected, abs=1e-4)


def test_tle_is_in_teme_and_agrees_with_brahe_in_the_gcrf(tmp_path):
    (known,), _ = read(tmp_path, TLE)
    position = teme_to_gcrf(EPOCH) @ known.mean_elements.state_teme(EPOCH)[:3]
    lines = [line + str(brahe.calculate_tle_line_checksum(line)) for line in LINES]
    expected = brahe.SGPPropagator.from_tle(*lines, 60.0).state_gcrf(epoch_of(EPOCH))[:3] / 1000
    one_arcsec_km = 0.2
    assert np.linalg.norm(position - expected) < one_arcsec_km


@pytest.mark.parametrize(
    ("written", "saved"),
    [
        ("2024-03-14T12:00:00", "14/03/2024 12:00:00"),
        ("2024-03-14T12:00:00", "3/14/2024 12:00:00 PM"),
        ("43210", "43210.0"),
        ("MEAN_MOTION", "Mean Motion"),
    ],
)
def test_omm_table_that_a_spreadsheet_has_saved_gives_the_same_entry(tmp_path, written, saved):
    table = MEAN_ELEMENTS["CSV"]
    assert encode(read(tmp_path, table.replace(written, saved))) == encode(read(tmp_path, table))


@pytest.mark.parametrize(
    ("epoch", "cause"),
    [("03/04/2024 12:00:00", "day or the month"), ("14/03/2024 12:00", "ISO 8601"), ("", "no EPOCH")],
)
def test_epoch_that_a_spreadsheet_has_spoilt_is_refused(tmp_path, epoch, cause):
    with pytest.warns(InputWarning, match=cause):
        assert read(tmp_path, MEAN_ELEMENTS["CSV"].replace(OMM["EPOCH"], epoch))[0] == []


def test_track_edited_by_hand_is_read_or_reported_and_never_dropped_in_silence(tmp_path):
    edited = TRACK.replace("confirmed", " Confirmed").replace("42164.0", '"42164.0"')
    with pytest.warns(InputWarning, match="line 3: status is 'good'"):
        (known,), _ = read(tmp_path, "# ours\n" + edited + TRACK.replace("confirmed", "good"))
    assert known.orbit.state_gcrf == pytest.approx(STATE)


def test_xml_is_read_in_the_code_page_that_it_declares(tmp_path):
    text = '<?xml version="1.0" encoding="EUC-KR"?>' + MEAN_ELEMENTS["XML"].replace("TEST SAT", "천리안")
    (tmp_path / "catalog").write_text(text, "euc-kr")
    assert read_known_objects(tmp_path / "catalog")[0][0].name == "천리안"


def test_alpha5_number_is_read(tmp_path):
    assert read(tmp_path, "\n".join(LINES).replace("43210", "J2345"))[0][0].number == 182345


def test_newest_entry_of_an_object_stays(tmp_path):
    (known,), _ = read(tmp_path, TLE.replace("24074.5", "24075.5") + TLE)
    assert known.mean_elements.epoch == pytest.approx(EPOCH + 86400)


def test_earth_fixed_state_is_rotated_and_given_the_earths_motion(tmp_path):
    fixed = brahe.state_gcrf_to_itrf(epoch_of(EPOCH), np.array(STATE) * 1000) / 1000
    (known,), _ = read(tmp_path, opm(fixed, REF_FRAME="ITRF-97"))
    assert known.orbit.state_gcrf[:3] == pytest.approx(STATE[:3], abs=0.01)
    assert known.orbit.state_gcrf[3:] == pytest.approx(STATE[3:], abs=1e-5)


def test_covariance_along_the_orbit_is_rotated(tmp_path):
    text = opm([0, 42164, 0, -3.07, 0, 0], [1, 100, 4, 1e-8, 1e-8, 1e-8], COV_REF_FRAME="RTN")
    assert read(tmp_path, text)[0][0].orbit.state_covariance.diagonal()[:3] == pytest.approx([100, 1, 4])


def test_track_of_an_earlier_catalogue_is_named_by_its_id_and_a_tentative_one_is_left_out(tmp_path):
    (known,), rejected = read(tmp_path, TRACK + TRACK.replace("T1", "T2").replace("confirmed", "tentative"))
    assert (known.name, rejected) == ("T1", [])
    assert known.orbit.state_gcrf == pytest.approx(STATE)


@pytest.mark.parametrize(
    ("bad", "good", "cause"),
    [
        (TLE.replace(" 999\n", " 9991\n"), TLE, "checksum"),
        (LINES[0] + "\n", TLE, "line 2 of this TLE is missing"),
        (TLE.replace(" 1.00273272", " 0.00000000"), TLE, "mean motion"),
        (kvn("OMM", OMM | {"MEAN_ELEMENT_THEORY": "DSST"}), opm(), "DSST"),
        (opm(CENTER_NAME="MARS"), opm(), "MARS"),
        (opm(np.multiply(STATE, 1000)), opm(), "bound Earth orbit"),
        (opm(variances=[1] * 6, CY_X=5), opm(), "positive definite"),
        (TRACK.replace("42164.0", "NaN"), TRACK, "bound Earth orbit"),
        (TRACK[:40] + "\n", TRACK, "JSON|truncated"),
    ],
)
def test_bad_entry_is_reported_and_skipped(tmp_path, bad, good, cause):
    with pytest.warns(InputWarning, match=cause):
        objects, rejected = read(tmp_path, bad + good)
    assert (len(objects), len(rejected)) == (1, 1)


def test_file_that_is_no_catalogue_is_refused(tmp_path):
    with pytest.raises(InputError, match="not a catalogue"):
        read(tmp_path, "site,lat_deg\n")


def test_public_catalogue_and_published_messages_are_read(shared):
    objects, rejected = read_known_objects(shared / "real" / "catalog-2022-01.3le")
    assert (len(objects), rejected) == (23939, [])
    for path in [*(shared / "formats").glob("omm/[Oo]*"), *(shared / "formats").glob("opm/*.txt")]:
        assert len(read_known_objects(path)[0]) == 1
