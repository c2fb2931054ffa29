"""What the first release stored must go on in every later one. Never regenerate the fixture: add a new one."""

import shutil
from pathlib import Path

from stream_tracker import OutputFolder, replay_files

STORED = Path(__file__).with_name("resumable_version_1")


def test_a_checkpoint_of_the_first_release_resumes(tmp_path):
    out = shutil.copytree(STORED / "out", tmp_path / "out")
    before = {track.track_id: track for track in OutputFolder(out).tracks() if track.status == "confirmed"}
    replay_files(STORED / "later.csv", None, out, resume=True)
    after = {track.track_id: track for track in OutputFolder(out).tracks()}
    assert all(set(track.tracklet_ids) <= set(after[name].tracklet_ids) for name, track in before.items())
    assert any(after[name].epoch > track.epoch for name, track in before.items())
    (cloud,) = OutputFolder(out).clusters()
    assert cloud.epoch > OutputFolder(STORED / "out").clusters()[0].epoch
