"""The nightly routine, and the habits that once lost work."""

import csv
import json
import os
import shutil
import subprocess
import sys
from datetime import datetime, timedelta
from pathlib import Path

import pytest
from typer.testing import CliRunner

from stream_tracker import InputWarning, OutputFolder, replay_files
from stream_tracker.cli.app import app
from stream_tracker.messages.corrections import Detach, Merge, Name, Retract
from stream_tracker.replay import excerpt
from stream_tracker.replay.editing import edit_folder
from stream_tracker.simulation import simulate
from tests.formats.samples import as_csv, sightings_of
from tests.tracks import NIGHTS, SITE, overhead, tracklets


@pytest.fixture
def out(tmp_path):
    (tmp_path / "night.csv").write_text(as_csv(sightings_of(tracklets(overhead(), NIGHTS[:9]))))
    replay_files(tmp_path / "night.csv", [SITE], tmp_path / "out", resume=True)
    return tmp_path / "out"


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir() if path.name != "summary.json"}


def test_forgotten_resume_keeps_the_earlier_catalogue_beside_the_new_one(out, tmp_path):
    before = contents(out)
    (tmp_path / "next.csv").write_text(as_csv(sightings_of(tracklets(overhead(), NIGHTS[9:11], "b"))))
    for number in (1, 2):
        with pytest.warns(InputWarning, match=f"kept in .*out.earlier-{number}; give --resume"):
            replay_files(tmp_path / "next.csv", [SITE], out)
    assert contents(tmp_path / "out.earlier-1") == before != contents(out)
    replay_files(tmp_path / "next.csv", None, tmp_path / "out.earlier-1", resume=True)
    assert len(OutputFolder(tmp_path / "out.earlier-1").track("a0").tracklet_ids) == 11


def test_edit_command_says_what_it_did_or_how_to_write_it(out):
    def edit(*words):
        result = CliRunner().invoke(app, ["edit", str(out), *words])
        return result.exit_code, result.output.strip()

    track_id = OutputFolder(out).track("a0").track_id
    assert edit("name", track_id, "Old Faithful") == (0, f"{track_id} is named Old Faithful.")
    span = "--site", "HILL", "--from", "2024-01-18", "--until", "2024-01-18T02:00Z"
    assert edit("retract", *span, "--reason", "dew") == (0, f"Retracted a7 from {track_id}.")
    assert edit("merge", track_id) == (2, "error: write it as: merge TRACK TRACK")
    assert edit("retract", "a7") == (2, f"error: {out}: tracklet 'a7' is retracted already")
    assert OutputFolder(out).track("a0").name == "Old Faithful"


def test_edit_that_is_killed_at_any_rename_leaves_the_folder_as_before_or_as_after(out, tmp_path, monkeypatch):
    """A kill leaves what is on the disk at that moment, so the folder is copied before each rename."""
    before, moments = contents(out), []

    def copying(rename):
        def renamed(*paths):
            moments.append(shutil.copytree(out, tmp_path / f"killed-{len(moments)}"))
            return rename(*paths)

        return renamed

    with monkeypatch.context() as patch:
        patch.setattr(os, "rename", copying(os.rename))
        patch.setattr(os, "replace", copying(os.replace))
        edit_folder(out, Retract(("a3",)))
    after = contents(out)
    seen = [{name: OutputFolder(moment).file(name).read_bytes() for name in before} for moment in moments]
    assert before in seen
    assert after in seen
    for moment, files in zip(moments, seen, strict=True):
        assert files in (before, after)
        edit_folder(moment, Retract(("a4",)))
        assert OutputFolder(moment).summary().counts["retracted"] == 1 + (files == after)


def test_edit_of_a_part_of_a_large_catalogue_gives_what_an_edit_of_the_whole_does(tmp_path, monkeypatch):
    nights = simulate("geo-small", objects=20, clutter=0.05)
    (tmp_path / "nights.csv").write_text(as_csv(sightings_of(nights.tracklets)))
    replay_files(tmp_path / "nights.csv", nights.sites, tmp_path / "whole")
    shutil.copytree(tmp_path / "whole", tmp_path / "part")
    a, b, c, *_ = (track for track in OutputFolder(tmp_path / "whole").tracks() if track.status == "confirmed")
    edits = (
        Name(a.track_id, "=A"),
        Retract((a.tracklet_ids[-1],)),
        Detach((b.tracklet_ids[1],)),
        Merge(b.track_id, c.tracklet_ids[0], force=True),
    )
    for edit in edits:
        edit_folder(tmp_path / "whole", edit)
    monkeypatch.setattr(excerpt, "LARGE_CATALOG", 0)
    for edit in edits:
        edit_folder(tmp_path / "part", edit)
    assert contents(tmp_path / "part") == contents(tmp_path / "whole")

    # A run with nothing new writes every file from the checkpoint.
    patched, files = OutputFolder(tmp_path / "part").summary(), contents(tmp_path / "part")
    written = replay_files([], None, tmp_path / "part", resume=True)
    assert contents(tmp_path / "part") == files
    assert (patched.counts, patched.tracks, patched.fit) == (written.counts, written.tracks, written.fit)


def test_real_night_in_two_formats_gives_the_tracks_of_one(shared, tmp_path):
    night = shared / "real" / "uzhhorod-night"
    replay_files(night / "observations.csv", night / "sites.csv", tmp_path / "one")
    summary = replay_files([night / "observations.csv", night / "20250912.RES"], night / "sites.csv", tmp_path / "two")
    assert summary.tracks["confirmed"] == 30
    assert summary.counts["duplicate"] >= 238
    one, two = ([t.tracklet_ids for t in OutputFolder(tmp_path / name).tracks()] for name in ("one", "two"))
    assert one == two


def test_night_with_a_wrong_clock_is_put_right_by_sending_it_again(shared, tmp_path):
    nights, out = shared / "nights" / "geo-small", tmp_path / "out"
    heading, *rows = csv.reader((nights / "observations.csv").read_text().splitlines())

    def send(since, until, late_s=0, **options):
        with Path(tmp_path / "night.csv").open("w", newline="") as file:
            writer = csv.writer(file)
            writer.writerow(heading)
            for name, site, time, *rest in (row for row in rows if since <= row[2] < until):
                shift = timedelta(seconds=late_s * (site == "TENERIFE"))
                writer.writerow([name, site, (datetime.fromisoformat(time) + shift).isoformat(), *rest])
        summary = replay_files(tmp_path / "night.csv", nights / "sites.csv", out, resume=True, **options)
        return summary, OutputFolder(out).tracks()

    send("2022", "2022-01-23T14")
    send("2022-01-23T14", "2022-01-24T14")
    wrong, before = send("2022-01-24T14", "2023", late_s=2)
    right, after = send("2022-01-24T14", "2023", replace=True)
    score = json.loads(subprocess.check_output([sys.executable, shared / "score.py", nights, out]))
    assert (list(wrong.site_findings), right.site_findings, right.counts["duplicate"]) == (["TENERIFE"], {}, 0)
    assert score["recall"] >= 0.99
    assert score["inside_99"] >= 0.96
    assert len({t.track_id for t in before} & {t.track_id for t in after}) >= 0.98 * len(before)
    assert not any(track.manoeuvres for track in after)
