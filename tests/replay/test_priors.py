"""What a replay makes of its prior catalogues, and what the exports keep of them."""

import pytest
from sgp4.io import fix_checksum

from stream_tracker import InputWarning, OutputFolder, replay_files
from stream_tracker.formats.output.exports.export import export
from stream_tracker.simulation import simulate
from tests.formats import samples
from tests.formats.catalog_samples import TLE
from tests.formats.true_folder import true_tracks, write_folder


@pytest.fixture(scope="module")
def scene(tmp_path_factory):
    """Three objects' observations, and the lines of their TLEs."""
    nights, folder = simulate("geo-small", objects=3, nights=2, start="2026-03-01"), tmp_path_factory.mktemp("scene")
    (folder / "night.csv").write_text(samples.as_csv(samples.sightings_of(nights.tracklets)))
    export(write_folder(folder / "true", true_tracks(nights)), "tle", folder / "true.tle")
    lines = (folder / "true.tle").read_text().splitlines()
    return folder / "night.csv", nights.sites, list(zip(lines[1::3], lines[2::3], strict=True))


def entry(lines, serial, days_later=0):
    first, second = (f"{line[:2]}4100{serial}{line[7:]}" for line in lines)
    first = f"{first[:9]}1501{serial}A  {first[17:20]}{int(first[20:23]) + days_later:03}{first[23:]}"
    return f"SAT {serial}\n{fix_checksum(first)}\n{fix_checksum(second)}\n"


def replayed(scene, folder, prior):
    (folder / "prior.tle").write_text(prior)
    replay_files(*scene[:2], folder / "out", catalogs=folder / "prior.tle")
    return OutputFolder(folder / "out")


@pytest.mark.filterwarnings("error::stream_tracker.InputWarning")
def test_history_names_tracks_whose_exports_keep_their_launch_and_avoid_unseen_numbers(scene, tmp_path):
    unseen = "".join(TLE.replace("43210", f"8000{n}").replace("24074", "26060") for n in range(1, 10))
    folder = replayed(scene, tmp_path, "".join(entry(scene[2][0], 1, days) for days in (90, 0, 200)) + unseen)
    (named,) = (track for track in folder.tracks() if track.name)
    assert (named.name, named.number, named.designator) == ("SAT 1", 41001, "2015-011A")
    for name in ("oem", "opm", "omm"):
        export(folder, name, tmp_path)
        assert "OBJECT_ID = 2015-011A\n" in (tmp_path / f"{named.track_id}.{name}").read_text()
    replay_files(*scene[:2], folder.path, resume=True)
    export(OutputFolder(folder.path), "tle", tmp_path / "new.tle")
    starts = sorted(line[2:15] for line in (tmp_path / "new.tle").read_text().splitlines()[1::3])
    assert starts[0] == "41001U 15011A"
    assert [int(start[:5]) > 80009 for start in starts[1:]] == [True, True]


def test_catalogue_of_another_season_is_reported(scene, tmp_path):
    with pytest.warns(InputWarning, match=r"prior.tle: 3 of 3 entries are too far in time"):
        replayed(scene, tmp_path, "".join(entry(lines, serial, 90) for serial, lines in enumerate(scene[2])))


def test_catalogue_that_names_nothing_is_reported(scene, tmp_path):
    with pytest.warns(InputWarning, match=r"prior.tle: none of its entries \(1\) names a track"):
        replayed(scene, tmp_path, TLE.replace("24074", "26060"))
