"""What a release stored must go on in every later one. Never regenerate a fixture: add a new one."""

import shutil
import tarfile
from pathlib import Path

import pytest

from stream_tracker import OutputFolder, replay_files

STORED = Path(__file__).with_name("resumable_version_1")
LONG_HISTORY = Path(__file__).with_name("long_history")  # one object over three weeks, in each checkpoint version


def test_a_checkpoint_of_the_first_release_resumes(tmp_path):
    out = shutil.copytree(STORED / "out", tmp_path / "out")
    before = {track.track_id: track for track in OutputFolder(out).tracks() if track.status == "confirmed"}
    replay_files(STORED / "later.csv", None, out, resume=True)
    after = {track.track_id: track for track in OutputFolder(out).tracks()}
    assert all(set(track.tracklet_ids) <= set(after[name].tracklet_ids) for name, track in before.items())
    assert any(after[name].epoch > track.epoch for name, track in before.items())
    (cloud,) = OutputFolder(out).clusters()
    assert cloud.epoch > OutputFolder(STORED / "out").clusters()[0].epoch


@pytest.mark.parametrize("version", ["version_1", "version_2", "version_3"])
def test_a_track_keeps_its_forgotten_tracklets_and_knows_their_repeats(tmp_path, version):
    out = shutil.copytree(LONG_HISTORY / version, tmp_path / "out")
    (before,) = OutputFolder(out).tracks()
    replay_files(LONG_HISTORY / "later.csv", None, out, resume=True)
    (after,) = OutputFolder(out).tracks()
    assert after.tracklet_ids[:-4] == before.tracklet_ids
    repeats = [each.tracklet_id for each in OutputFolder(out).assignments() if each.status == "duplicate"]
    assert repeats == before.tracklet_ids[:1]


def test_a_folder_of_0_3_0_resumes_with_its_cloud_and_its_edits(tmp_path):
    with tarfile.open(Path(__file__).with_name("release_0_3_0.tar.xz")) as archive:
        for member in archive:
            (tmp_path / member.name).parent.mkdir(exist_ok=True)
            (tmp_path / member.name).write_bytes(archive.extractfile(member).read())
    before = OutputFolder(shutil.copytree(tmp_path / "out", tmp_path / "before"))
    replay_files(tmp_path / "later.csv", None, tmp_path / "out", resume=True)
    after = OutputFolder(tmp_path / "out")
    tracks = {track.track_id: track for track in after.tracks()}
    confirmed = [track for track in before.tracks() if track.status == "confirmed"]
    assert all(set(track.tracklet_ids) <= set(tracks[track.track_id].tracklet_ids) for track in confirmed)
    assert any(tracks[track.track_id].epoch > track.epoch for track in confirmed)
    assert [track.name for track in tracks.values() if track.name] == ["KEPT NAME"]
    assert [each.status for each in after.assignments()].count("retracted") == 1
    (cloud,), (earlier,) = after.clusters(), before.clusters()
    assert (cloud.cluster_id, cloud.epoch > earlier.epoch) == (earlier.cluster_id, True)
