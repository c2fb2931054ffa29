import gzip
import math
import warnings

import pytest

from stream_tracker import InputError, InputWarning, ReadOptions, Site, read_observations, read_tracklets
from stream_tracker.astro.time import parse_utc
from tests.formats import samples
from tests.formats.samples import NIGHT, SITES, Sighting, comparable, read_text, sightings_of, tracklets_in

EVERY_WRITER = samples.WITH_IDS + samples.WITHOUT_IDS


@pytest.mark.parametrize("write", samples.WITH_IDS)
def test_format_with_ids_gives_the_night_as_it_was_written(tmp_path, write):
    observations = read_text(tmp_path, write(NIGHT))
    assert comparable(sightings_of(tracklets_in(observations))) == comparable(NIGHT)
    assert observations.rejected == []


@pytest.mark.parametrize("write", samples.WITHOUT_IDS)
def test_sexagesimal_format_keeps_the_sign_of_minus_zero_degrees(tmp_path, write):
    tracklets = tracklets_in(read_text(tmp_path, write(NIGHT)))
    assert [len(tracklet.images) for tracklet in tracklets] == [3, 3]
    for read, written in zip(sightings_of(tracklets), NIGHT, strict=True):
        assert read[3:] == pytest.approx(written[3:], abs=1e-8)
        assert parse_utc(read.time) == pytest.approx(parse_utc(written.time), abs=0.044)  # MPC has 6 decimals of a day
    assert math.degrees(tracklets[0].images[0].dec_rad) == pytest.approx(-0.635)
    assert tracklets[0].images[0].magnitude == 11.5


@pytest.mark.parametrize("write", EVERY_WRITER)
@pytest.mark.parametrize(
    "save",
    [
        lambda text: text.encode("utf-8-sig"),
        lambda text: text.replace("\n", "\r\n").encode("utf-16"),
        lambda text: text.encode("utf-16-be"),
        lambda text: text.replace("\n", "\r").encode(),
        lambda text: ("\n\n" + text.replace("\n", "\n\n") + "\x1a").encode(),
        lambda text: gzip.compress(text.encode()),
    ],
    ids=["byte-order mark", "UTF-16", "UTF-16 unmarked", "old Mac", "blank lines", "gzip"],
)
def test_file_as_people_save_it_reads_like_a_clean_one(tmp_path, write, save):
    saved = read_text(tmp_path, save(write(NIGHT)))
    assert tracklets_in(saved) == tracklets_in(read_text(tmp_path, write(NIGHT)))
    assert saved.rejected == []


@pytest.mark.parametrize("write", EVERY_WRITER)
def test_one_bad_image_is_rejected_at_its_line_and_the_others_stay(tmp_path, write):
    text = write([NIGHT[0], NIGHT[1]._replace(dec_deg=95.0), *NIGHT[2:]])
    observations = read_text(tmp_path, text)
    assert [len(tracklet.images) for tracklet in tracklets_in(observations)] == [2, 3]
    (rejected,) = observations.rejected
    assert "declination is 95" in rejected.reason
    assert rejected.record
    assert "95" in "".join(text.split("\n")[rejected.line - 1 : rejected.line + 1])


@pytest.mark.parametrize("write", EVERY_WRITER)
def test_file_that_was_appended_to_itself_gives_each_tracklet_and_its_repeat(tmp_path, write):
    first, repeat, *others = tracklets_in(read_text(tmp_path, write(NIGHT + NIGHT[:3])))
    assert first == repeat
    assert len(others) == 1


@pytest.mark.parametrize("write", [samples.as_tdm_xml, samples.as_ades_xml])
def test_first_version_comes_first_also_in_xml_that_is_all_on_one_line(tmp_path, write):
    text = write(NIGHT + [each._replace(dec_deg=1.0) for each in NIGHT[:3]]).replace("\n", "")
    assert comparable(sightings_of(tracklets_in(read_text(tmp_path, text))[:1])) == comparable(NIGHT[:3])


def test_folder_of_mixed_formats_is_read_at_any_depth_and_strangers_are_reported(tmp_path):
    (tmp_path / "later").mkdir()
    (tmp_path / "first").write_text(samples.as_tdm(NIGHT[:3]))
    (tmp_path / "later" / "second.gz").write_bytes(gzip.compress(samples.as_ades(NIGHT[3:]).encode()))
    (tmp_path / "sites.csv").write_text(samples.SITES_CSV)
    (tmp_path / ".hidden").write_text("left by a file manager")
    (tmp_path / "log.txt").write_text("cloud after midnight")
    with pytest.warns(InputWarning, match="log.txt"):
        observations = read_observations(tmp_path, SITES)
    assert comparable(sightings_of(tracklets_in(observations))) == comparable(NIGHT)
    assert [rejected.source for rejected in observations.rejected] == [str(tmp_path / "log.txt")]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "empty"),
        (b"PK\x03\x04rest", "zip data are damaged"),
        (bytes(range(256)) * 9, "not a text file"),
        (gzip.compress(samples.as_csv(NIGHT).encode())[:-20], "gzip data are damaged"),
        (b"tracklet_id,site,time,ra_deg\nA,B,2024-03-14T22:10:05Z,1\n", "input:1: there is no column dec_deg"),
        (b"site,time,ra_deg,dec_deg,RA (deg)\n", "two columns"),
        (b'[{"tracklet_id": "A"}', "JSON list is cut short"),
        (b"CCSDS_OPM_VERS = 2.0\n", "--catalog"),
        (samples.as_tdm_xml(NIGHT)[:-40].encode(), "not well-formed"),
    ],
)
def test_unusable_file_is_refused_with_its_cause(tmp_path, content, cause):
    with pytest.raises(InputError, match=cause):
        read_text(tmp_path, content)


def test_rows_of_one_id_are_one_tracklet_wherever_they_stand(tmp_path):
    shuffled = [NIGHT[index] for index in (5, 2, 3, 0, 4, 1)]
    observations = read_text(tmp_path, samples.as_csv(shuffled))
    assert [entry.tracklet_id for entry in observations.entries] == ["B2", "A1"]
    assert comparable(sightings_of(tracklets_in(observations))) == comparable(NIGHT)


def test_slip_in_one_date_costs_the_tracklet_that_image_alone(tmp_path):
    observations = read_text(tmp_path, samples.as_csv(NIGHT).replace("2024", "2042", 1))
    assert comparable(sightings_of(tracklets_in(observations))) == comparable(NIGHT[1:])
    assert observations.rejected[0].record.time.startswith("2042")


def test_image_from_orbit_without_its_observer_is_rejected_alone(tmp_path):
    rows = [(*each, *place) for each, place in zip(NIGHT, [(7000, 0, 0), ("", "", ""), (7000, 9, 0)], strict=False)]
    text = samples.as_csv(rows, "tracklet_id,site,time,ra_deg,dec_deg,obs_x_km,obs_y_km,obs_z_km")
    observations = read_text(tmp_path, text, [Site("TEIDE", None, None, None, 1)])
    assert (observations.files[0].images, observations.rejected[0].line) == (2, 3)


def test_repeat_with_an_earlier_time_still_comes_after_its_first_version(tmp_path):
    earlier = [each._replace(time=each.time.replace("T22", "T20")) for each in NIGHT[:3]]
    text = samples.as_tracklet_lines(NIGHT) + samples.as_tracklet_lines(earlier)
    assert [entry.line for entry in read_text(tmp_path, text).in_time_order()] == [1, 3, 2]


def test_ties_in_time_go_by_site_and_then_by_position(tmp_path):
    tied = [Sighting(name, site, NIGHT[0].time, ra, 0) for name, site, ra in (("a", "TEIDE", 9), ("b", "TEIDE", 8))]
    tied.append(Sighting("c", "4171", NIGHT[0].time, 10, 0))
    assert [each.tracklet_id for each in tracklets_in(read_text(tmp_path, samples.as_csv(tied)))] == ["c", "b", "a"]


def _pass(seconds, jump_after=math.inf, jump_deg=0.2):
    times = (f"2024-03-14T22:{second // 60:02}:{second % 60:02}Z" for second in seconds)
    decs = (jump_deg * (second > jump_after) for second in seconds)
    return [
        ("X", "TEIDE", time, 150 + second / 240, dec) for time, second, dec in zip(times, seconds, decs, strict=True)
    ]


@pytest.mark.parametrize(
    ("rows", "gap_s", "sizes"),
    [
        (_pass([0, 10, 20, 400, 410]), None, [3, 2]),
        (_pass([0, 10, 20, 400, 410]), 500, [5]),
        (_pass([0, 10, 20, 220, 230]), None, [3, 2]),
        (_pass([0, 200, 420, 700]), None, [4]),
        (_pass([0, 10, 20, 60, 70, 80], jump_after=30), None, [3, 3]),
        ([*_pass([0, 10]), *_pass([20], jump_after=0), *_pass([30, 40, 50])], None, [6]),
    ],
    ids=["long gap", "gap given", "camera paused", "visual pace", "label slips", "one outlier"],
)
def test_tracklets_without_ids_are_formed_by_gap_and_motion(tmp_path, rows, gap_s, sizes):
    text = samples.as_csv(rows, "object,site,time,ra_deg,dec_deg")
    tracklets = tracklets_in(read_text(tmp_path, text, options=ReadOptions(gap_s=gap_s)))
    assert [len(tracklet.images) for tracklet in tracklets] == sizes
    assert {tracklet.label for tracklet in tracklets} == {"X"}


def test_unlabelled_images_part_where_the_telescope_turns_and_never_mix_two_objects(tmp_path):
    rows = [*_pass([0]), *_pass([10, 20, 30], 0, 9), *_pass([900]), *_pass([900], 0)]
    with pytest.warns(InputWarning, match="by time and motion"):
        observations = read_text(tmp_path, samples.as_csv(rows, "remark,site,time,ra_deg,dec_deg"))
    assert [len(tracklet.images) for tracklet in tracklets_in(observations)] == [1, 3, 1, 1]
    assert observations.rejected == []


def test_formed_id_does_not_depend_on_what_else_the_file_holds(tmp_path):
    together = tracklets_in(read_text(tmp_path, samples.as_iod(NIGHT)))
    assert tracklets_in(read_text(tmp_path, samples.as_iod(NIGHT[:2:-1]))) == together[1:]
    assert together[0].tracklet_id != together[1].tracklet_id


def test_every_published_sample_is_read_or_refused_by_name(shared):
    for path in sorted((shared / "formats").glob("[aimt]*/*.*")):
        if "Example8" in path.name:
            observations = read_observations(path)
            assert not observations.entries
            assert any("DOPPLER_INTEGRATED" in rejected.reason for rejected in observations.rejected)
        elif path.name != "SOURCE.md":
            observations = read_observations(path)
            assert observations.files[0].format.lower() == path.parent.name[:4].rstrip("_8")
            assert observations.entries
            assert not observations.rejected or "compliant" in path.name


@pytest.mark.parametrize("original", ["uzhhorod-night/20250912.RES", "uzhhorod-drifter/test.res"])
def test_ison_file_holds_the_images_of_its_converted_csv(shared, original):
    def images(path):
        with warnings.catch_warnings(action="error"):
            return sorted(each[2:] for each in comparable(sightings_of(read_tracklets(path))))

    path = shared / "real" / original
    assert images(path) == images(path.with_name("observations.csv"))
