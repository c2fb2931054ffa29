import pytest

from stream_tracker import read_observations
from tests.formats import samples
from tests.formats.input.test_observers_formats import iod
from tests.formats.samples import NIGHT, SITES, read_text, tracklets_in

FIRST = NIGHT[:3]


def again(old="", new="", site="TEIDE", ra_deg=0.0):
    return [each._replace(time=each.time.replace(old, new), site=site, ra_deg=each.ra_deg + ra_deg) for each in FIRST]


def sizes(observations):
    assert observations.rejected == []
    return [(entry.tracklet_id, len(entry.tracklet.images)) for entry in observations.entries]


@pytest.mark.parametrize("write", [samples.as_csv, samples.as_image_lines, samples.as_tdm, samples.as_tracklet_lines])
@pytest.mark.parametrize(
    ("other", "name"),
    [
        (again("14T", "15T"), "A1-TEIDE-20240315"),
        (again(site="4171"), "A1-4171-20240314"),
        (again(":10:", ":15:", ra_deg=40), "A1-TEIDE-20240314"),
    ],
)
def test_id_that_is_used_again_gets_a_suffix_in_one_file_as_in_two(tmp_path, write, other, name):
    assert sizes(read_text(tmp_path, write(FIRST) + write(other))) == [("A1", 3), (name, 3)]
    (tmp_path / "input").write_text(write(FIRST))
    (tmp_path / "later").write_text(write(other))
    paths = [tmp_path / "input", tmp_path / "later", tmp_path / "later"]
    assert sizes(read_observations(paths, SITES)) == [("A1", 3), (name, 3), (name, 3)]


def test_id_of_an_earlier_run_is_not_free(tmp_path):
    (earlier,) = tracklets_in(read_text(tmp_path, samples.as_csv(FIRST)))
    for rows, name in ((FIRST[1:], "A1"), (again("14T", "16T"), "A1-TEIDE-20240316")):
        (tmp_path / "input").write_text(samples.as_csv(rows))
        assert read_observations(tmp_path / "input", SITES, None, {"A1": earlier}.get).entries[0].tracklet_id == name


def test_three_uses_in_one_night_have_three_ids(tmp_path):
    uses = [again("T22", f"T2{hour}", ra_deg=30 * hour) for hour in range(3)]
    assert len(dict(sizes(read_text(tmp_path, "".join(map(samples.as_tracklet_lines, uses)))))) == 3


def test_segments_of_two_objects_with_one_id_are_two_tracklets(tmp_path):
    text = samples.as_tdm(FIRST, PARTICIPANT_2="41001") + samples.as_tdm(again(":10:", ":11:"), PARTICIPANT_2="41002")
    assert [entry.label for entry in read_text(tmp_path, text).entries] == ["41001", "41002"]


def test_pause_within_one_pass_and_a_name_for_each_image_part_nothing(tmp_path):
    rows = [(*each, f"image-{n}") for n, each in enumerate(FIRST + again(":10:", ":50:", ra_deg=10))]
    assert sizes(read_text(tmp_path, samples.as_csv(rows, "tracklet_id,site,time,ra_deg,dec_deg,name"))) == [("A1", 6)]


def test_fast_object_whose_positions_are_each_given_twice_stays_one_tracklet(tmp_path):
    rows = [("A1", "TEIDE", f"2024-03-14T22:1{n}:0{second}", 150, 12 * n) for n in range(3) for second in (0, 1)]
    assert sizes(read_text(tmp_path, samples.as_csv(rows))) == [("A1", 6)]


def test_real_tracklets_keep_their_ids(shared):
    for path in (shared / "real").glob("*/observations.csv"):
        given = {line.partition(",")[0] for line in path.read_text().splitlines()[1:]}
        assert {entry.tracklet_id for entry in read_observations(path).entries} == given


def test_rows_whose_id_is_empty_are_formed(tmp_path):
    rows = FIRST + [each._replace(tracklet_id="") for each in NIGHT[3:]]
    assert [size for _, size in sizes(read_text(tmp_path, samples.as_csv(rows)))] == [3, 3]


@pytest.mark.parametrize("number", ["90000", "90001", "12345"])
def test_two_passes_in_opposite_directions_under_one_number_are_two_tracklets(tmp_path, number):
    passes = {"220005": "1000000+400000", "220015": "1012000+420000", "220025": "1024800+435400"}
    passes |= {"220145": "1040000+380000", "220155": "1032000+350000", "220205": "1024400+320000"}
    text = "".join(iod(f"25 {angles} 37", f"{clock}000") for clock, angles in passes.items())
    assert [size for _, size in sizes(read_text(tmp_path, text.replace("12345", number)))] == [3, 3]
