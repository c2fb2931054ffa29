"""Files of detections with no ids."""

import csv
from collections import Counter, defaultdict

import pytest

from stream_tracker import InputError, OutputFolder, Site, load_sites, read_observations, read_tracklets, replay_files
from stream_tracker.observations.forming.former import MAX_DETECTIONS
from tests.observations.forming import scenes
from tests.observations.forming.scenes import moving

pytestmark = pytest.mark.filterwarnings("ignore:.*no column gives a tracklet_id")

SITES = [Site("A", 28.3, -16.51, 2390, 1.0)]
TWO = [moving("1", 150, -4.6, 15, 0, [0, 12, 24, 36]), moving("2", 150.4, -4.2, 15, 1, [0, 12, 24, 36])]


def members(tracklets):
    return sorted([scenes.key(image) for image in each.images] for each in tracklets)


def test_two_objects_in_the_same_images_are_two_tracklets(tmp_path):
    assert members(read_tracklets(scenes.write_bare(TWO, [], tmp_path / "night.csv"), SITES)) == members(TWO)


def test_two_objects_that_each_have_their_own_times_are_two_tracklets(tmp_path):
    truth = [TWO[0], moving("2", 150.4, -4.2, 15, 1, [0.5, 12.5, 24.5, 36.5])]
    assert members(read_tracklets(scenes.write_bare(truth, [], tmp_path / "night.csv"), SITES)) == members(truth)


def test_a_label_that_names_the_field_does_not_join_its_objects(tmp_path):
    header, *rows = scenes.write_bare(TWO, [], tmp_path / "night.csv").read_text().splitlines()
    (tmp_path / "night.csv").write_text("\n".join([f"object,{header}", *(f"field 7,{row}" for row in rows)]))
    assert members(read_tracklets(tmp_path / "night.csv", SITES)) == members(TWO)


def test_a_folder_with_a_file_for_each_image_is_formed_as_one(tmp_path):
    header, *rows = scenes.write_bare(TWO, [], tmp_path / ".all").read_text().splitlines()
    for image in range(4):
        (tmp_path / f"{9 - image}.csv").write_text("\n".join([header, *rows[2 * image : 2 * image + 2]]))
    observations = read_observations(tmp_path, SITES)
    assert members(entry.tracklet for entry in observations.entries) == members(TWO)
    assert [read.tracklets for read in observations.files] == [0, 0, 0, 2]


def test_rows_that_come_twice_make_repeats(tmp_path):
    tracklets = read_tracklets(scenes.write_bare(TWO + TWO, [], tmp_path / "night.csv"), SITES)
    assert list(Counter(tracklets).values()) == [2, 2]


def test_an_image_past_the_limit_is_refused_with_its_line(tmp_path):
    rows = (f"A,2024-03-14T22:10:05,{number / 1000},0" for number in range(MAX_DETECTIONS + 1))
    (tmp_path / "night.csv").write_text("\n".join(["site,time,ra_deg,dec_deg", *rows]))
    with pytest.raises(InputError, match=r"night.csv:10002: .*limit of 10,000 detections"):
        read_observations(tmp_path / "night.csv", SITES)


def made_bare(nights, path):
    sites = load_sites(nights / "sites.csv")
    truth = read_tracklets(nights / "observations.csv", sites)
    return sites, truth, scenes.write_bare(truth, scenes.false_detections(truth, 0.5, seed=8), path)


@pytest.mark.parametrize(("name", "least"), [("nights/one-site", 0.98), ("real/uzhhorod-night", 0.93)])
def test_outside_nights_are_formed_again(shared, tmp_path, name, least):
    sites, truth, path = made_bare(shared / name, tmp_path / "bare.csv")
    score = scenes.score(truth, read_tracklets(path, sites))
    assert score.formed_again >= least
    assert score.mostly_false <= 0.01


def test_the_objects_of_a_real_night_are_found_from_its_bare_detections(shared, tmp_path):
    nights = shared / "real/uzhhorod-night"
    sites, truth, path = made_bare(nights, tmp_path / "bare.csv")
    objects = dict(csv.reader((nights / "truth.csv").read_text().splitlines()))
    times = defaultdict(list)
    for each in truth:
        times[objects[each.tracklet_id]].append(each.images[0].time)
    findable = {name for name, at in times.items() if name != "?" and len(at) >= 4 and max(at) - min(at) >= 7200}
    owners = {scenes.key(image): objects[each.tracklet_id] for each in truth for image in each.images}
    object_of = {each.tracklet_id: owners.get(scenes.key(each.images[0])) for each in read_tracklets(path, sites)}

    replay_files(path, sites, tmp_path / "out")
    found = set()
    for track in OutputFolder(tmp_path / "out").tracks():
        name, count = Counter(map(object_of.get, track.tracklet_ids)).most_common(1)[0]
        if track.status == "confirmed" and count >= 0.8 * len(track.tracklet_ids):
            found.add(name)
    assert len(findable) == 30
    assert len(found & findable) >= 29
