"""Damaged input gives records or a clear error. Set FUZZ_ROUNDS for a longer run."""

import json
import os
import random
import re
import warnings
from contextlib import suppress

import pytest
from sgp4.io import fix_checksum

from stream_tracker import InputError, InputWarning, RawTracklet, load_settings, load_sites, read_observations
from stream_tracker.formats.input.known_objects import read_known_objects
from stream_tracker.messages.codec import decode, encode
from stream_tracker.messages.exchange import KnownObject
from stream_tracker.observations.intake import image_fault
from tests.formats import catalog_samples, samples
from tests.formats.catalog_samples import TLE
from tests.formats.input.readers.tables.test_stated import SAME, UDL
from tests.formats.input.readers.test_dialects import RDE, mpc, uk
from tests.formats.input.test_known_objects import LINES
from tests.formats.input.test_observers_formats import iod, two_lines
from tests.formats.input.test_tables import SAVED
from tests.formats.samples import NIGHT

STATED = (
    *("start by day and hour", "length above the table", "local time and UTC", "rounded time", "GPS seconds"),
    *("zone in a column", "mean equinox", "hours in ECSV", "broken first cell", "whole tracklet on another scale"),
)
ROUNDS = int(os.environ.get("FUZZ_ROUNDS", "120"))
PIECES = [
    *(
        b"",
        b"0",
        b"-",
        b"-1",
        b"99",
        b"nan",
        b"inf",
        b"1e308",
        b"1e999",
        b"1e-320",
        b"9" * 400,
        b"null",
        b"true",
        b"[]",
    ),
    *(b"{}", b"\\ud800", b"\xff", b"\xc2\xb2", b"\xd9\xa3", b"\0", b"\n", b"\r", b" ", b"\t", b"&x;", b"<a>", b"60"),
    *(bytes([character]) for character in b"\"',;|=.:<>[]{}#/"),
]


def damaged(content, rng):
    for _ in range(rng.randint(1, 3)):
        words = list(re.finditer(rb"[\w.+-]+", content))
        start = rng.randrange(len(content) + 1)
        end = start + rng.choice([0, 1, 1, 5, 80, len(content)])
        piece = rng.choice([*PIECES, content[rng.randrange(len(content) + 1) :][:80]])
        if words and rng.random() < 0.5:
            start, end = rng.choice(words).span()
        elif rng.random() < 0.5:
            end = start + len(piece)  # fixed columns stay in place
        content = content[:start] + piece + content[end:]
    return content


def observations(path):
    read = read_observations(path, samples.SITES)
    for entry in read.in_time_order():
        assert not any(map(image_fault, entry.tracklet.images))
        encode(RawTracklet.from_tracklet(entry.tracklet))
    assert all(rejected.reason and encode(rejected) for rejected in read.rejected)


def catalogue(path):
    objects, rejected = read_known_objects(path)
    decode(encode(objects), list[KnownObject])
    assert all(each.reason and encode(each) for each in rejected)


MOVED = [each._replace(dec_deg=each.dec_deg + 0.1) for each in NIGHT]
SENSOR = {"senlat": 28, "senlon": 1, "senalt": 2, "senx": 7e3, "seny": 0, "senz": 0, "senReferenceFrame": "TEME"}
CASES = {write.__name__: (observations, write(NIGHT)) for write in samples.WITH_IDS + samples.WITHOUT_IDS}
CASES |= {name: (observations, SAVED[name]) for name in ("marked", "month first", "Julian date", "common names")}
CASES |= {name: (observations, SAME[name]) for name in STATED}
CASES |= {name: (catalogue, text) for name, text in catalog_samples.MEAN_ELEMENTS.items()}
CASES |= {
    "corrected TDM": (
        observations,
        samples.as_tdm(
            NIGHT[:2],
            [("RANGE", 0.2), ("MAG", 9)],
            TRACK_ID=None,
            TIME_SYSTEM="UT1",
            TIMETAG_REF="TRANSMIT",
            RANGE_UNITS="s",
            REFERENCE_FRAME="TEME",
            CORRECTION_RECEIVE=0.1,
            CORRECTION_ABERRATION_YEARLY=0.005,
            CORRECTIONS_APPLIED="YES",
        ),
    ),
    "old IOD": (observations, iod("4  1353000+401500 18", time_code="17") + iod("14 1122334-003806 39 S+050")),
    "two-line MPC": (
        observations,
        two_lines("S", "250", "1 + 5530.3041 - 4255.1515 -  550.2319")
        + two_lines("V", "247", "1 343.49     +28.3       2390"),
    ),
    "roving ADES": (
        observations,
        samples.as_ades(NIGHT, sys="ITRF", pos1=10, pos2=5600, pos3=3040, rmsRA=1, rmsTime=1),
    ),
    "OPM": (
        catalogue,
        catalog_samples.opm(variances=[1] * 6, COV_REF_FRAME="RTN", MASS=9, DRAG_AREA=1, DRAG_COEFF=2),
    ),
    "OEM": (catalogue, catalog_samples.OEM),
    "OEM as XML": (catalogue, catalog_samples.OEM_XML),
    "collapsed TLE": (catalogue, "\n".join(" ".join(fix_checksum(line).split()) for line in LINES) + "\n" + TLE),
    "UK and RDE": (observations, uk("21022334 -003810   2 ") + uk("41353000 +401500 030 ") + RDE),
    "collapsed IOD": (observations, "> " + " ".join(iod("25 1122   +112    18 S+050").split())),
    "Find_Orb": (observations, mpc("K240314:22100525", "012.5") + mpc("M060383.923671875", "005000000")),
    "AZEL": (observations, samples.as_tdm(NIGHT, [("RANGE", "5 [m]")], ANGLE_TYPE="AZEL")),
    "streaks": (observations, "site,t1,t2,ra1,dec1,ra2,dec2\nTEIDE,60383.9,60383.9001,150,1,150.1,1\n"),
    "sensors": (observations, json.dumps([each | SENSOR for each in UDL], indent=1)),
    "detections": (observations, samples.as_csv([e[1:] for e in NIGHT + MOVED], "site,time,ra_deg,dec_deg")),
    "sites with units": (load_sites, "site,lat,lon W,height,sigma\n,rad,deg,ft,mas\nP,0.5,16,2 km,700\n"),
    "track": (catalogue, catalog_samples.TRACK),
    "sites": (load_sites, samples.SITES_CSV),
    "COSPAR sites": (load_sites, "4171 AB 52.8344 6.3785 10 A Name\n0433 CD -33.9406 18.5129 10 Other\n"),
    "settings": (load_settings, "[linking]\nmax_gap_days = 2.5\n[breakups]\nenabled = true\n"),
}


@pytest.mark.parametrize("name", CASES)
def test_damaged_file_gives_records_or_a_clear_error(tmp_path, name):
    read, text = CASES[name]
    rng, path = random.Random(name), tmp_path / "damaged"
    for _ in range(ROUNDS):
        path.write_bytes(damaged(text.encode(), rng))
        with warnings.catch_warnings(), suppress(InputError):
            warnings.simplefilter("error", RuntimeWarning)
            warnings.simplefilter("ignore", InputWarning)
            read(path)
