"""Histories, ephemerides, placeholders and the dialects of TLE."""

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from sgp4.api import Satrec
from sgp4.io import fix_checksum

from stream_tracker import InputWarning
from stream_tracker.astro.constants import DAY
from stream_tracker.formats.input.known_objects import read_known_objects
from stream_tracker.messages.codec import decode, encode
from stream_tracker.messages.exchange import KnownObject
from tests.formats.catalog_samples import MEAN_ELEMENTS, OEM, OEM_XML, OMM, STATE, TLE, kvn, opm
from tests.formats.input.test_known_objects import EPOCH, LINES, read


def entry(name="TEST SAT", number="43210", launch="18001A", day=74):
    text = TLE.replace("TEST SAT", name).replace("43210", number).replace("18001A", f"{launch:6}")
    return text.replace("24074.", f"24{day:03}.")


@settings(max_examples=20, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(st.lists(st.integers(1, 365), min_size=1, max_size=8), st.integers(1, 365))
def test_history_in_any_order_gives_the_entry_nearest_in_time(tmp_path, days, wanted):
    (known,), _ = read(tmp_path, "".join(entry(day=day) for day in days))
    time = EPOCH + (wanted - 74) * DAY
    found = decode(encode(known), KnownObject).nearest(time)
    assert abs(found.epoch - time) / DAY == pytest.approx(min(abs(day - wanted) for day in days))
    assert (found.name, found.number, found.designator) == ("TEST SAT", 43210, "2018-001A")


@pytest.mark.parametrize(
    ("field", "bstar"),
    [("45000-10", 0.45e-10), ("-4500-10", -0.45e-10), ("        ", 0), (" 00000+0", 0), ("+12345-4", 0.12345e-4)],
)
def test_odd_drag_term_is_read(tmp_path, field, bstar):
    (known,), _ = read(tmp_path, TLE.replace("-12345-4", field))
    assert known.mean_elements.bstar == pytest.approx(bstar, abs=1e-20)


@pytest.mark.parametrize("lead", ["", "> "])
def test_tle_whose_spaces_were_collapsed_is_read_if_its_checksum_holds(tmp_path, lead):
    lines = [lead + " ".join(fix_checksum(line).split()) for line in LINES]
    (known,), _ = read(tmp_path, "\n".join(lines))
    expected = Satrec.twoline2rv(*LINES).sgp4_tsince(1440)[1]
    assert known.mean_elements.state_teme(EPOCH + DAY)[:3] == pytest.approx(expected, abs=1e-4)
    with pytest.warns(InputWarning, match="checksum"):
        assert read(tmp_path, "\n".join(lines).replace("81.79", "1.79"))[0] == []


@pytest.mark.parametrize("number", ["+43210", "00043210", "43210.0"])
def test_number_of_an_omm_may_have_a_sign_or_zeros(tmp_path, number):
    (known,), _ = read(tmp_path, kvn("OMM", OMM | {"NORAD_CAT_ID": number, "BSTAR": "", "OBJECT_ID": "2018-001A"}))
    assert (known.number, known.designator, known.mean_elements.bstar) == (43210, "2018-001A", 0)


@pytest.mark.parametrize("number", ["99999", "00000", "80001"])
def test_objects_that_share_a_number_stay_apart_and_each_keeps_its_history(tmp_path, number):
    entries = [("A", "18001A", 74), ("B", "18002A", 74), ("A", "18001A", 75), ("B", "18003A", 74)]
    with pytest.warns(InputWarning, match=f"3 objects .* share the number {number}"):
        objects, _ = read(tmp_path, "".join(entry(name, number, launch, day) for name, launch, day in entries))
    found = [(known.name, known.number, len(known.older_elements)) for known in objects]
    assert found == [("A", None, 1), ("B", None, 0), ("B (2018-003A)", None, 0)]


def test_object_that_was_renamed_is_one_object(tmp_path):
    (known,), _ = read(tmp_path, entry("OBJECT B", launch="18001B") + entry(day=75))
    assert (known.name, known.number, known.designator) == ("TEST SAT", 43210, "2018-001A")


@pytest.mark.parametrize("text", ["", "[]", "[\n]\n", "No GP data found", "# none today\n", ",".join(OMM)])
def test_empty_catalogue_warns_and_stops_nothing(tmp_path, text):
    with pytest.warns(InputWarning, match="catalogue is empty"):
        assert read(tmp_path, text) == ([], [])


@pytest.mark.parametrize("text", [OEM, OEM_XML], ids=["KVN", "XML"])
def test_ephemeris_gives_a_state_every_few_hours_with_its_covariance(tmp_path, text):
    (known,), rejected = read(tmp_path, text)
    first = known.nearest(EPOCH + 3600).orbit
    assert (known.name, known.designator, known.epoch, rejected) == ("TEST SAT", "2018-001A", EPOCH + DAY / 3, [])
    assert (first.epoch, first.state_gcrf) == (EPOCH, pytest.approx(STATE))
    assert first.state_covariance.diagonal() == pytest.approx([4] * 3 + [1e-8] * 3)


def test_ephemeris_and_tle_of_one_launch_are_one_object(tmp_path):
    (tmp_path / "a").write_text(OEM)
    (tmp_path / "b").write_text(entry(day=60))
    (known,), _ = read_known_objects(tmp_path)
    assert (known.number, known.orbit is None, known.nearest(EPOCH - 14 * DAY).orbit) == (43210, False, None)


def test_units_of_an_orbit_message_are_honoured(tmp_path):
    metres = {axis: f"{1000 * value} [m]" for axis, value in zip("XYZ", STATE, strict=False)}
    (known,), _ = read(tmp_path, opm(**metres, Y_DOT="3070 [m/s]", REF_FRAME="EMEJ2000"))
    assert known.orbit.state_gcrf == pytest.approx(STATE)
    text = MEAN_ELEMENTS["XML"].replace("<INCLINATION>3.0539", f'<INCLINATION units="rad">{np.radians(3.0539)}')
    assert read(tmp_path, text)[0][0].mean_elements.inclination_rad == pytest.approx(np.radians(3.0539))


def test_published_ephemerides_are_read_or_rejected_by_their_centre(shared):
    (station,), _ = read_known_objects(shared / "formats/oem/ISS.resampled.truncated.txt")
    assert 6700 < np.linalg.norm(station.orbit.state_gcrf[:3]) < 6850
    for name in ("OEMExample1.txt", "OEMExample3.xml"):
        with pytest.warns(InputWarning, match="MARS"):
            read_known_objects(shared / "formats/oem" / name)
