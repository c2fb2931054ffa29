import bz2
import gzip
import io
import lzma
import random
import tarfile
import warnings
import zipfile
from contextlib import suppress
from datetime import datetime

import openpyxl
import pytest

from stream_tracker import InputError, InputWarning, load_sites
from stream_tracker.formats import limits
from stream_tracker.formats.input.known_objects import read_known_objects
from tests.formats.catalog_samples import TLE
from tests.formats.input.test_fuzzing import ROUNDS, damaged
from tests.formats.samples import (
    NIGHT,
    SITES,
    SITES_CSV,
    as_csv,
    as_tdm,
    comparable,
    read_text,
    sightings_of,
    tracklets_in,
)

CSV = as_csv(NIGHT).encode()
HEADER = ["tracklet_id", "site", "time", "ra_deg", "dec_deg"]
MOMENTS = [datetime.fromisoformat(each.time[:-1]) for each in NIGHT]


def zipped(members, method=zipfile.ZIP_DEFLATED):
    with zipfile.ZipFile(packed := io.BytesIO(), "w", method) as archive:
        for name, content in members.items():
            archive.writestr(zipfile.ZipInfo(name), content, method)
    return packed.getvalue()


def members_of(packed):
    with zipfile.ZipFile(io.BytesIO(packed)) as archive:
        return {name: archive.read(name) for name in archive.namelist()}


def tarred(members):
    with tarfile.open(fileobj=(packed := io.BytesIO()), mode="w") as archive:
        for name, content in members.items():
            (member := tarfile.TarInfo(name)).size = len(content)
            archive.addfile(member, io.BytesIO(content))
    return packed.getvalue()


def workbook(**sheets):
    book = openpyxl.Workbook()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(list(row))
    book.save(packed := io.BytesIO())
    return packed.getvalue()


DATED = [HEADER, *(each._replace(time=moment) for each, moment in zip(NIGHT, MOMENTS, strict=True))]
APART = [(*each[:2], at.date(), at.time(), *each[3:]) for each, at in zip(NIGHT, MOMENTS, strict=True)]
PACKED = {
    "bzip2": bz2.compress(CSV),
    "xz": lzma.compress(CSV),
    "zip": zipped(
        {"n/b.tdm": as_tdm(NIGHT[3:]), "n/a.csv": as_csv(NIGHT[:3]), "n/sites.csv": SITES_CSV}
        | {"__MACOSX/n/._a.csv": b"\0" * 99, "n/.DS_Store": b"\0" * 99}
    ),
    "tar.gz": gzip.compress(tarred({"./night.csv.gz": gzip.compress(CSV)})),
    "names that lead outside": zipped({"../../night.csv": CSV}),
    "workbook": workbook(night=[["Report"], [], *DATED]),
    "workbook with date and time apart": workbook(night=[[*HEADER[:2], "Date", "UT", *HEADER[3:]], *APART]),
    "workbook with text in one column": workbook(night=[[line] for line in CSV.decode().split()]),
    "workbook with notes": workbook(notes=[["Taken on 14 March"], ["by", "us"]], night=DATED),
    "member with no name": zipped({"night.csv": CSV, "\0/": ""}),
    "workbook in a zip": zipped({"night.xlsx": workbook(night=DATED)}),
}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", PACKED)
def test_packed_file_reads_as_the_plain_one(tmp_path, name):
    observations = read_text(tmp_path, PACKED[name])
    assert observations.rejected == []
    assert comparable(sightings_of(tracklets_in(observations))) == comparable(NIGHT)
    assert [path.name for path in tmp_path.iterdir()] == ["input"]


def test_one_workbook_gives_the_sites_and_the_observations_with_the_rows_of_bad_ones(tmp_path):
    sites = [line.split(",") for line in SITES_CSV.split()]
    observations = read_text(tmp_path, workbook(night=[*DATED, [], ["C", "TEIDE", "soon", 1, 2]], sites=sites))
    assert [(each.source, each.line) for each in observations.rejected] == [(f"{tmp_path}/input/night", 9)]
    assert (len(observations.entries), load_sites(tmp_path / "input")) == (2, SITES)


def test_member_that_cannot_be_used_takes_no_other_with_it(tmp_path):
    with pytest.warns(InputWarning, match="input/README: it is in none|input/README:1: it is in none"):
        observations = read_text(tmp_path, zipped({"README": "Our night.", "night.csv": CSV}))
    assert (len(observations.entries), len(observations.rejected)) == (2, 1)


def test_catalogue_may_be_packed(tmp_path):
    (tmp_path / "prior").write_bytes(zipped({"a.tle": TLE, "b.tle": TLE.replace("43210", "43211")}))
    assert [known.number for known in read_known_objects(tmp_path / "prior")[0]] == [43210, 43211]


def with_sheet(change):
    members = members_of(workbook(night=DATED))
    return zipped(members | {"xl/worksheets/sheet2.xml": change(members["xl/worksheets/sheet2.xml"])})


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: zipped({"a": b"\n" * 2**24}), "unpacks to more than"),
        (lambda: zipped({str(n): gzip.compress(b"\n" * 2**22) for n in range(9)}), "unpacks to more than"),
        (lambda: zipped({"a": zipped({"a": zipped({"a": zipped({"a": zipped({"a": CSV})})})})}), "packed deeper"),
        (lambda: zipped(dict.fromkeys(map(str, range(51)), "")), "limit of 50 files"),
        (lambda: zipped({}), "is empty"),
        (lambda: zipped({"mimetype": "x", "content.xml": "x"}), "save the sheet as xlsx"),
        (lambda: with_sheet(lambda xml: b'<!DOCTYPE a [<!ENTITY b "c">]>' + xml), "entities are not expanded"),
        (lambda: with_sheet(lambda xml: xml[:-50]), "workbook is damaged"),
        (lambda: with_sheet(lambda xml: xml.replace(b'r="E2"', b'r="XFD2"')), "limit of 1,000 columns"),
    ],
)
def test_container_past_a_limit_is_refused_with_its_cause(tmp_path, monkeypatch, make, cause):
    monkeypatch.setattr(limits, "MAX_MEMBERS", 50)
    with pytest.raises(InputError, match=cause):
        read_text(tmp_path, make())


@pytest.mark.parametrize("name", ["bzip2", "xz", "zip", "tar", "parts of a workbook"])
def test_damaged_container_gives_records_or_a_clear_error(tmp_path, name):
    rng, members = random.Random(name), members_of(PACKED["workbook"])
    for _ in range(ROUNDS // 3):
        if name == "parts of a workbook":
            part = rng.choice(sorted(members))
            content = zipped(members | {part: damaged(members[part], rng)})
        else:
            content = damaged(PACKED.get(name) or tarred({"a": CSV, "b": CSV})[:2048], rng)
        with warnings.catch_warnings(action="ignore"), suppress(InputError):
            assert all(each.reason for each in read_text(tmp_path, content).rejected)
