import csv

import pytest

from stream_tracker.astro.constants import HOUR
from stream_tracker.astro.time import parse_utc
from tests.planning import known
from tests.planning.asking import answer, refusal, run

LATER = known.EPOCH + 33 * HOUR


def identified(folder, tmp_path, tracklets, *flags, catalog="known.tle"):
    seen, root = known.write_tracklets(tmp_path / "new.csv", tracklets), folder.parent
    found = answer("identify", seen, "--sites", root / "sites.csv", "--catalog", root / catalog, *flags)
    return {one["tracklet_id"]: one["candidates"] for one in found["tracklets"]}


def test_each_kind_of_orbit_is_named_with_its_lateness(known_folder, tmp_path):
    passes = answer("passes", known_folder, *known.OBJECTS, "--site", "TEIDE", "--night", "2024-03-13")["passes"]
    best = {one["number"]: parse_utc(one["time"]) for one in passes}
    assert len(best) >= 6
    found = identified(known_folder, tmp_path, [(f"n{n}", n, time, {"late_s": 0.8}) for n, time in best.items()])
    for number in best:
        first = found[f"n{number}"][0]
        assert (first["number"], first["designator"], first["fits"]) == (number, known.OBJECTS[number][1], True)
        assert first["miss_along_s"] == pytest.approx(0.8, abs=0.02)
        assert abs(first["miss_across_arcsec"]) < 2


def test_neighbours_are_ranked_and_the_limits_leave_the_far_one_out(known_folder, tmp_path):
    tracklets = [("north", 107, LATER, {"north_deg": 0.01}), ("dot", 107, LATER + HOUR, {"images": 1})]
    found = identified(known_folder, tmp_path, [*tracklets, ("stranger", 107, LATER + 2 * HOUR, {"north_deg": 3.0})])
    own, other = found["north"]
    assert (own["rank"], own["name"], other["rank"], other["name"], other["fits"]) == (1, "BELT 2", 2, "BELT 1", False)
    assert own["miss_across_arcsec"] == pytest.approx(36, abs=0.5)
    assert other["miss_along_s"] == pytest.approx(-0.2 * 239.3, abs=0.5)
    assert (found["dot"][0]["number"], found["dot"][0]["miss_rate_arcsec_s"], found["stranger"]) == (107, None, [])
    assert [one["number"] for one in identified(known_folder, tmp_path, tracklets, "--max-along", 20)["north"]] == [107]


def test_folder_gives_its_tracks_its_prior_and_its_sites_and_is_not_changed(known_folder, tmp_path):
    before = {path: path.read_bytes() for path in known_folder.iterdir()}
    seen = known.write_tracklets(tmp_path / "new.csv", [("a", 106, LATER, {})])
    [found] = answer("identify", seen, "--catalog", known_folder)["tracklets"]
    assert [(one["track_id"], one["number"]) for one in found["candidates"]] == [("T000001", 106), (None, 107)]
    assert "T000001 106 BELT 1" in run("identify", seen, "--catalog", known_folder).stdout
    assert {path: path.read_bytes() for path in known_folder.iterdir()} == before


def test_unknown_site_and_a_catalogue_of_another_year_are_named(known_folder, tmp_path):
    root, seen = known_folder.parent, known.write_tracklets(tmp_path / "new.csv", [("a", 106, LATER, {})])
    assert "new.csv:2" in (error := refusal("identify", seen, "--catalog", root / "known.tle"))
    assert "'TEIDE' is unknown" in error
    seen.write_text(seen.read_text().replace("2024-", "2021-"))
    assert "within a year of 1 tracklet" in run("identify", seen, "--catalog", known_folder).stderr


def test_public_catalogue_names_the_first_tracklets_of_every_regime(shared, tmp_path):
    nights = shared / "nights" / "mixed"
    (seen := tmp_path / "seen.csv").write_text(
        "".join((nights / "observations.csv").read_text().splitlines(True)[:600])
    )
    truth = {
        row["tracklet_id"]: row["object"] for row in csv.DictReader((nights / "truth.csv").read_text().splitlines())
    }
    catalog = shared / "real" / "catalog-2022-01.3le"
    found = answer("identify", seen, "--sites", nights / "sites.csv", "--catalog", catalog)["tracklets"]
    right = [
        [each["number"] for each in one["candidates"][:1]] == [int(truth[one["tracklet_id"]])]
        for one in found
        if truth[one["tracklet_id"]].isdigit()
    ]
    assert len(right) > 50
    assert sum(right) >= 0.97 * len(right)
