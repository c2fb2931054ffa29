import csv
import json
from pathlib import Path

import msgspec
import numpy as np
import pytest

from stream_tracker import Assignment, InputError, OutputFolder, Settings, TrackRecord
from stream_tracker.astro.orbit import Orbit
from stream_tracker.formats.output.folder_writer import FolderWriter
from stream_tracker.formats.rejected import Rejected
from stream_tracker.formats.store.checkpoint import CheckpointError, encode_in_pieces, read_checkpoint, write_checkpoint
from stream_tracker.messages.codec import encode
from stream_tracker.messages.events import TrackDissolved, TrackletRepeated, TrackMerged
from stream_tracker.messages.records import SiteRecord
from stream_tracker.observations.tracklet import Image, Tracklet
from tests.formats.catalog_samples import STATE
from tests.formats.samples import SITES

NAMES = ["plain", "=1+1", "'=kept", "../x", 'a,"b"\nc', "lone\rreturn", "-7", "Ñ"]
TRACKLETS = [Tracklet(name, "=1+1", (Image(1e8 / 3 + place, 0.1, 0.2),)) for place, name in enumerate(NAMES)]
EVENTS = [
    TrackMerged(event_id=1, time="", track_id="T3", survivor_id="T2"),
    TrackMerged(event_id=2, time="", track_id="T2", survivor_id="T1"),
    TrackDissolved(event_id=3, time="", track_id="T4", was_confirmed=False),
    TrackletRepeated(event_id=4, time="", tracklet_id="plain", site="TEIDE", differs=False),
]
ASSIGNED = Assignment("plain", "T1", "confirmed", "=1+1", "2024-03-14T22:10:05Z", None, 0.25, -1.5)


def write(path, tracklets=TRACKLETS, extend=False):
    orbit = Orbit.from_state(7e8, np.array(STATE), np.eye(6) * 1e-8)
    with FolderWriter(path, extend) as writer:
        # From topics, an assignment may come before its tracklet.
        writer.put_assignments([Assignment("plain", None, "uncorrelated"), ASSIGNED])
        for tracklet in tracklets:
            writer.add_tracklet(tracklet)
        if not extend:
            writer.add_events(EVENTS)
            for name in ("plain", "all bad", "all bad", None):
                writer.reject(Rejected("night.csv", 2, "a bad row", "text", name))
        track = TrackRecord.of(orbit, track_id="T1", status="confirmed", tracklet_ids=["plain"])
        return writer.commit(tracks=[track], sites=map(SiteRecord, SITES), clusters=[], settings=Settings())


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir() if path.name != "summary.json"}


def test_folder_gives_back_what_was_written(tmp_path):
    summary = write(tmp_path)
    folder = OutputFolder(tmp_path)
    assert [folder.tracklet(name) for name in [*NAMES, "absent"]] == [*TRACKLETS, None]
    assert (list(folder.tracklets()), list(folder.events())) == (TRACKLETS, EVENTS)
    assert (folder.summary(), folder.settings, folder.site("TEIDE").site) == (summary, Settings(), SITES[0])
    assert next(folder.assignments()) == ASSIGNED


def test_writer_finds_the_first_version_among_thousands(tmp_path):
    tracklets = [Tracklet(str(number), "TEIDE", (Image(number, 0.1, 0.2),)) for number in range(10_000)]
    with FolderWriter(tmp_path) as writer:
        for tracklet in [*tracklets, Tracklet("0", "another", ())]:
            writer.add_tracklet(tracklet)
        assert [writer.first_version(each.tracklet_id) for each in tracklets[::99]] == tracklets[::99]


def test_each_tracklet_is_listed_once_and_each_repeat_again(tmp_path):
    write(tmp_path)
    assert [(each.tracklet_id, each.status) for each in OutputFolder(tmp_path).assignments()] == [
        ("plain", "confirmed"),
        *((name, "uncorrelated") for name in NAMES[1:]),
        ("all bad", "rejected"),
        ("plain", "duplicate"),
    ]


def test_no_cell_of_the_assignments_is_a_formula(tmp_path):
    write(tmp_path)
    with (tmp_path / "assignments.csv").open(newline="", encoding="utf-8") as file:
        cells = [cell for row in csv.reader(file) for cell in row]
    assert "'=1+1" in cells
    assert not any(cell.startswith("=") for cell in cells)


def test_track_is_found_by_its_id_a_tracklet_or_a_merged_id(tmp_path):
    write(tmp_path)
    folder = OutputFolder(tmp_path)
    assert {folder.track(name).track_id for name in ("T1", "plain", "T3")} == {"T1"}
    for name, cause in (("T4", "dissolved"), ("../x", "uncorrelated"), ("T9", "no track or tracklet")):
        with pytest.raises(InputError, match=cause):
            folder.track(name)


def test_extended_folder_is_the_same_as_one_written_at_once(tmp_path):
    write(tmp_path / "once")
    write(tmp_path / "twice", TRACKLETS[:3])
    write(tmp_path / "twice", TRACKLETS[3:], extend=True)
    assert contents(tmp_path / "twice") == contents(tmp_path / "once")


def test_old_tracklet_keeps_its_site_time_and_residuals_when_its_track_is_merged(tmp_path):
    write(tmp_path)
    with FolderWriter(tmp_path, extend=True) as writer:
        writer.put_assignments([Assignment("plain", "T0", "confirmed")])
        writer.commit(tracks=[], sites=[], clusters=[], settings=Settings())
    assert next(OutputFolder(tmp_path).assignments()) == msgspec.structs.replace(ASSIGNED, track_id="T0")


def test_writer_that_does_not_commit_changes_nothing(tmp_path):
    write(tmp_path / "old")
    before = contents(tmp_path / "old")
    for name in ("old", "new"):
        with FolderWriter(tmp_path / name) as writer:
            writer.add_tracklet(TRACKLETS[0])
    assert contents(tmp_path / "old") == before
    assert not (tmp_path / "new").exists()


def test_crash_in_the_midst_of_the_swap_leaves_the_new_folder_whole(tmp_path, monkeypatch):
    write(tmp_path, TRACKLETS[:1])
    replace = Path.replace

    def crash(path, target):
        if path.name == "events.jsonl":
            raise KeyboardInterrupt
        return replace(path, target)

    with monkeypatch.context() as patch:
        patch.setattr(Path, "replace", crash)
        with pytest.raises(KeyboardInterrupt):
            write(tmp_path)
    assert OutputFolder(tmp_path).tracklet(NAMES[-1]) == TRACKLETS[-1]
    assert write(tmp_path, [], extend=True).counts["uncorrelated"] == len(NAMES) - 1
    assert not list(tmp_path.glob(".*"))


def test_files_of_others_are_never_replaced_or_removed(tmp_path):
    (tmp_path / "notes.txt").write_text("mine")
    write(tmp_path)
    write(tmp_path)
    assert (tmp_path / "notes.txt").read_text() == "mine"
    (tmp_path / "other").mkdir()
    (tmp_path / "other" / "events.jsonl").write_text("mine")
    with pytest.raises(InputError, match="did not write"):
        write(tmp_path / "other")
    assert contents(tmp_path / "other") == {"events.jsonl": b"mine"}


def test_folder_that_the_first_release_wrote_still_opens():
    folder = OutputFolder(Path(__file__).with_name("folder_version_1"))
    (track,) = folder.tracks()
    assert [folder.tracklet(name).tracklet_id for name in track.tracklet_ids] == track.tracklet_ids
    assert {each.track_id for each in folder.assignments()} == {track.track_id}
    assert "track_confirmed" in {event.type for event in folder.events()}
    assert track.orbit.state_gcrf == pytest.approx(track.state)
    assert (folder.summary().tracks["confirmed"], len(folder.sites())) == (1, 3)
    assert folder.settings.linking.max_gap_days == 5


@pytest.mark.parametrize("count", [0, 200, 201, 1000])
def test_state_encoded_in_pieces_has_the_bytes_of_one_encoded_at_once(count):
    fields = {
        "settings": Settings(),
        "tagged": EVENTS[0],
        "with_defaults": TRACKLETS[0],
        "as_array": TRACKLETS[0].images[0],
        "empty": msgspec.defstruct("Empty", [])(),
        "listed": [np.arange(2.0)] * count,
        "numbered": dict.fromkeys(range(count), ASSIGNED),
    }
    state = msgspec.defstruct("State", list(fields), rename="camel")(**fields)
    pieces = list(encode_in_pieces(state))
    assert b"".join(pieces) == encode(state)
    assert max(map(len, pieces)) < 50_000


def test_second_writer_is_refused(tmp_path):
    with FolderWriter(tmp_path), pytest.raises(InputError, match="another run"):
        FolderWriter(tmp_path)


def test_damaged_folder_or_one_of_a_later_release_is_refused_clearly(tmp_path):
    write(tmp_path)
    (tmp_path / "catalog.jsonl").write_text("{")
    with pytest.raises(InputError, match=r"catalog\.jsonl:1: the file is damaged"):
        OutputFolder(tmp_path).tracks()
    (tmp_path / "stream-tracker.json").write_text(json.dumps({"format": "", "format_version": 2, "written_by": "9.0"}))
    with pytest.raises(InputError, match=r"9\.0 or later"):
        OutputFolder(tmp_path)


@pytest.mark.parametrize(
    ("damage", "cause"),
    [
        (lambda data: data[:-1], "checksum"),
        (lambda data: data.replace(b"0.5", b"0.6"), "checksum"),
        (lambda data: data[:30], "no header"),
        (lambda data: data.replace(b'version":3', b'version":4'), "or later"),
        (lambda data: data.replace(b"mine", b"ours"), "kind"),
    ],
)
def test_checkpoint_comes_back_or_says_what_is_wrong(tmp_path, damage, cause):
    path = tmp_path / "checkpoint"
    write_checkpoint(path, "mine", b"[0.5]")
    assert read_checkpoint(path, "mine", list[float]) == [0.5]
    path.write_bytes(damage(path.read_bytes()))
    with pytest.raises(CheckpointError, match=cause):
        read_checkpoint(path, "mine", list[float])
