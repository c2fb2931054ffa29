import math

import erfa
import numpy as np
import pytest

from stream_tracker import InputError, Site
from stream_tracker.astro.time import parse_utc
from tests.authority import brahe, epoch_of
from tests.formats.samples import NIGHT, as_tdm, degrees_of, first_image, read_text, tracklets_in

ONE = NIGHT[:1]
TIME = parse_utc(NIGHT[0].time)
ARCSEC_DEG = 1 / 3600


@pytest.mark.parametrize(
    "participants",
    [
        {"PARTICIPANT_1": "TEIDE", "PARTICIPANT_2": "SAT", "PATH": "2,1"},
        {"PARTICIPANT_1": "SAT", "PARTICIPANT_2": "TEIDE", "PATH": "1,2"},
        {"PARTICIPANT_1": "TEIDE", "PARTICIPANT_2": "SAT", "PATH": "1,2,1"},
        {"PARTICIPANT_1": "TEIDE", "PARTICIPANT_2": "SAT", "PATH": None},
    ],
)
def test_site_is_the_end_of_the_path(tmp_path, participants):
    (tracklet,) = tracklets_in(read_text(tmp_path, as_tdm(ONE, **participants), sites=[]))
    assert (tracklet.tracklet_id, tracklet.site, tracklet.label) == ("A1", "TEIDE", "SAT")


def test_path_that_ends_at_the_object_yields_to_the_one_known_site(tmp_path):
    assert read_text(tmp_path, as_tdm(ONE, PATH="1,2")).entries[0].site == "TEIDE"


@pytest.mark.parametrize(("applied", "share"), [("NO", 1), ("YES", 0)])
def test_corrections_are_added_unless_they_have_been(tmp_path, applied, share):
    corrections = {"ANGLE_1": 0.01, "ANGLE_2": -0.02, "MAG": 0.5, "RANGE": 2, "RECEIVE": -0.145}
    metadata = {f"CORRECTION_{name}": value for name, value in corrections.items()}
    text = as_tdm(ONE, [("MAG", 11), ("RANGE", 37000)], CORRECTIONS_APPLIED=applied, **metadata)
    image = first_image(read_text(tmp_path, text))
    read = (*degrees_of(image), image.magnitude, image.range_km, image.time - TIME)
    assert read == pytest.approx(np.add([150, -0.635, 11, 37000, 0], np.multiply(share, [*corrections.values()])))


def test_aberration_that_the_file_has_put_back_is_not_put_back_twice(tmp_path):
    text = as_tdm(ONE, CORRECTION_ABERRATION_YEARLY=0.0057, CORRECTIONS_APPLIED="YES")
    inertial = first_image(read_text(tmp_path, text, [Site("TEIDE", 28.3, -16.51, 2390, 1, "inertial")]))
    assert degrees_of(inertial) == pytest.approx((150, -0.635))
    astrometric = first_image(read_text(tmp_path, text))
    velocity = erfa.epv00(2451545.0, TIME / 86400)[1]["v"] / erfa.DC
    restored = erfa.ab(erfa.s2c(astrometric.ra_rad, astrometric.dec_rad), velocity, 1.0, 1.0)
    assert math.degrees(erfa.sepp(restored, erfa.s2c(inertial.ra_rad, inertial.dec_rad))) < 0.02 * ARCSEC_DEG


@pytest.mark.parametrize(
    ("system", "ahead_s"), [("TAI", 37), ("TT", 69.184), ("GPS", 18), ("TDB", 69.1856), ("UT1", -0.009)]
)
def test_time_system_is_honoured(tmp_path, system, ahead_s):
    image = first_image(read_text(tmp_path, as_tdm(ONE, TIME_SYSTEM=system)))
    assert TIME - image.time == pytest.approx(ahead_s, abs=2e-3 if system == "UT1" else 1e-4)


def test_time_tag_at_the_start_of_an_exposure_moves_to_its_middle(tmp_path):
    image = first_image(read_text(tmp_path, as_tdm(ONE, INTEGRATION_INTERVAL=3, INTEGRATION_REF="START")))
    assert image.time - TIME == pytest.approx(1.5)


@pytest.mark.parametrize("frame", ["ITRF2000", "TOD", "MOD", "TEME"])
def test_frame_is_honoured(tmp_path, frame):
    rotation = getattr(brahe, f"rotation_gcrf_to_{frame.lower().removesuffix('2000')}")(epoch_of(TIME))
    ra, dec = np.degrees(erfa.c2s(rotation @ erfa.s2c(*np.radians(NIGHT[0][3:]))))
    image = first_image(read_text(tmp_path, as_tdm([NIGHT[0]._replace(ra_deg=ra, dec_deg=dec)], REFERENCE_FRAME=frame)))
    assert degrees_of(image) == pytest.approx(NIGHT[0][3:], abs=0.1 * ARCSEC_DEG)


def test_range_in_seconds_is_the_light_time_of_the_whole_path(tmp_path):
    image = first_image(read_text(tmp_path, as_tdm(ONE, [("RANGE", 0.25)], RANGE_UNITS="s", PATH="1,2,1")))
    assert image.range_km == pytest.approx(37474.057)


def test_range_in_a_segment_of_its_own_joins_its_image(tmp_path):
    ranges = "\n".join(line for line in as_tdm(ONE, [("RANGE", 37000)]).split("\n") if "ANGLE" not in line)
    assert first_image(read_text(tmp_path, ranges + as_tdm(ONE))).range_km == 37000


def test_segments_without_ids_stay_apart_unless_each_holds_one_image(tmp_path):
    neighbour = [each._replace(tracklet_id="N", dec_deg=1.0) for each in NIGHT[:3]]
    singles = [each._replace(tracklet_id=each.time) for each in NIGHT[3:]]
    tracklets = tracklets_in(read_text(tmp_path, as_tdm(NIGHT[:3] + neighbour + singles, TRACK_ID=None)))
    assert [len(tracklet.images) for tracklet in tracklets] == [3, 3, 3]
    assert len({tracklet.tracklet_id for tracklet in tracklets}) == 3


@pytest.mark.parametrize(
    ("changes", "images", "cause"),
    [
        ({"ANGLE_TYPE": "XSYE"}, 0, "XSYE"),
        ({"ANGLE_TYPE": "AZEL", "PARTICIPANT_1": "ELSEWHERE"}, 0, "is unknown"),
        ({"TIME_SYSTEM": "SCLK"}, 0, "SCLK"),
        ({"REFERENCE_FRAME": "MCI"}, 0, "MCI"),
        ({"CORRECTION_ANGLE_1": 0.1}, 0, "CORRECTIONS_APPLIED"),
        ({"TIMETAG_REF": "TRANSMIT"}, 0, "TRANSMIT"),
        ({"more_data": [("DOPPLER_INSTANTANEOUS", 0.1)]}, 1, "DOPPLER_INSTANTANEOUS"),
        ({"more_data": [("RANGE", 500)], "RANGE_MODULUS": 1000}, 1, "ambiguous"),
    ],
)
def test_what_cannot_be_used_is_rejected_by_name_and_the_rest_is_read(tmp_path, changes, images, cause):
    observations = read_text(tmp_path, as_tdm(ONE, **changes) + as_tdm(NIGHT[3:]))
    assert observations.files[0].images == images + 3
    (rejected,) = observations.rejected
    assert cause in rejected.reason
    assert rejected.tracklet_id == "A1"


def test_doppler_message_is_refused_by_name(tmp_path):
    lines = as_tdm(ONE, [("DOPPLER_INTEGRATED", 0.1)]).split("\n")
    with pytest.raises(InputError, match="input:4: this TDM holds DOPPLER_INTEGRATED"):
        read_text(tmp_path, "\n".join(line for line in lines if "ANGLE" not in line))
