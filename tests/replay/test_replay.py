import json
import random
from collections import Counter

import pytest
from typer.testing import CliRunner

from stream_tracker import InputError, OutputFolder, replay_files
from stream_tracker.astro.time import format_utc, parse_utc
from stream_tracker.cli.app import app
from stream_tracker.formats.output.exports.export import export
from stream_tracker.formats.store import spilling
from stream_tracker.replay import feed
from stream_tracker.simulation import simulate, write_nights
from tests.formats.samples import as_ades, as_csv, as_ison, as_tdm, sightings_of
from tests.formats.true_folder import write_folder


@pytest.fixture(scope="module")
def nights():
    return simulate("geo-small", objects=12, clutter=0.05)


@pytest.fixture
def run(nights, tmp_path):
    """Replays texts, each as a file named by its content, so that two runs report the same sources."""

    def replay(*texts, out="out", **options):
        paths = [tmp_path / f"night-{len(text)}" for text in texts]
        for path, text in zip(paths, texts, strict=True):
            path.write_text(text)
        replay_files(paths, nights.sites, tmp_path / out, **options)
        return OutputFolder(tmp_path / out)

    return replay


def csv_of(tracklets):
    return as_csv(sightings_of(tracklets))


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.path.iterdir() if path.name != "summary.json"}


def groups(folder):
    return {frozenset(track.tracklet_ids) for track in folder.tracks() if track.status == "confirmed"}


def statuses(folder, tracklet_id):
    return [each.status for each in folder.assignments() if each.tracklet_id == tracklet_id]


def test_each_tracklet_is_listed_once_and_two_runs_give_the_same_bytes(nights, run):
    folder = run(csv_of(nights.tracklets))
    assert Counter(each.tracklet_id for each in folder.assignments()) == Counter(
        t.tracklet_id for t in nights.tracklets
    )
    assert groups(folder)
    assert contents(run(csv_of(nights.tracklets[::-1]), out="again")) == contents(folder)


@pytest.mark.parametrize("cuts", [(0.1, 0.5), (0.3, 0.9)])
def test_resumed_runs_give_the_bytes_of_one_long_run(nights, run, cuts):
    first, second = (int(share * len(nights.tracklets)) for share in cuts)
    parts = nights.tracklets[:first], nights.tracklets[first:second], nights.tracklets[second:]
    texts = [csv_of(part) + f"bad-{place},nowhere,never,1,2\n" for place, part in enumerate(parts)]
    for place, text in enumerate(texts):
        resumed = run(text, out="resumed", resume=place > 0)
    whole = run(*texts)
    assert contents(resumed) == contents(whole)
    assert resumed.summary().counts == whole.summary().counts


@pytest.mark.parametrize("as_received", [False, True])
def test_output_is_the_same_however_little_is_held_in_memory(nights, run, monkeypatch, as_received):
    sightings = sightings_of(nights.tracklets[:40])
    untidy = [*sightings, *sightings[:7], sightings[9]._replace(dec_deg=91), sightings[20]._replace(site="NEW")]
    random.Random(1).shuffle(untidy)
    texts = (
        as_csv(untidy),
        as_tdm(sightings[-30:]),
        as_ison(sightings),
        as_ades(sightings[:30]).replace("trkID", "trkSub"),
    )

    def replayed(out):
        run(*texts[:3], out=out, as_received=as_received)
        return run(*texts[2:], out=out, as_received=as_received, resume=True)

    in_memory = replayed("in memory")
    assert all(in_memory.summary().counts[status] for status in ("duplicate", "rejected"))
    monkeypatch.setattr(spilling, "HELD_BYTES", 1500)
    monkeypatch.setattr(feed, "_TRACKLETS_AT_ONCE", 1)
    assert contents(replayed("spilled")) == contents(in_memory)


def test_same_night_as_csv_tdm_and_ades_gives_the_same_tracks(nights, run):
    sightings = sightings_of(nights.tracklets)
    folders = [run(write(sightings), out=write.__name__) for write in (as_csv, as_tdm, as_ades)]
    assert groups(folders[0]) == groups(folders[1]) == groups(folders[2]) != set()


def test_as_received_keeps_the_order_of_the_file(nights, run):
    backwards = nights.tracklets[:9][::-1]
    folder = run(csv_of(backwards), as_received=True)
    assert [each.tracklet_id for each in folder.tracklets()] == [each.tracklet_id for each in backwards]


def test_repeat_changes_nothing_and_one_that_differs_is_rejected_too(nights, run):
    sightings, same, other = sightings_of(nights.tracklets), *(sightings_of([t]) for t in nights.tracklets[3:5])
    folder = run(as_csv([*sightings, *same, *(each._replace(dec_deg=1.0) for each in other)]))
    assert [statuses(folder, each[0].tracklet_id)[1:] for each in (same, other)] == [["duplicate"]] * 2
    assert [(each.tracklet_id, "other content" in each.reason) for each in folder.rejected()] == [(other[0][0], True)]
    assert folder.tracks() == run(as_csv(sightings), out="clean").tracks()


def test_repeat_is_known_long_after_the_tracker_has_forgotten_it(nights, run):
    sightings = sightings_of(nights.tracklets[:30])
    later = [
        each._replace(tracklet_id=f"{days}-{each.tracklet_id}", time=format_utc(parse_utc(each.time) + days * 86400))
        for days in (40, 41, 42)
        for each in sightings
    ]
    before = list(run(as_csv(sightings + later)).assignments())
    after = list(run(as_csv(sightings), resume=True).assignments())
    assert after[: len(before)] == before
    assert [each.status for each in after[len(before) :]] == ["duplicate"] * 30


def test_unusable_tracklets_are_listed_once_as_rejected_and_the_run_goes_on(nights, run):
    first, *rest = sightings_of(nights.tracklets[:5])
    bad = [first._replace(tracklet_id="all bad", dec_deg=dec) for dec in (91, 92)]
    bad += [first._replace(tracklet_id="stranger", site="NEW"), first._replace(ra_deg="x")]
    folder = run(as_csv(bad + rest))
    assert statuses(folder, "all bad") == statuses(folder, "stranger") == ["rejected"]
    assert statuses(folder, first.tracklet_id) in (["uncorrelated"], ["tentative"])
    rejected = list(folder.rejected())
    assert [each.line for each in rejected] == [2, 3, 4, 5]
    assert "NEW,<lat_deg>" in rejected[2].reason
    assert rejected[2].record["images"][0]["dec_deg"] == first.dec_deg


def test_cloudy_night_with_only_a_header_gives_an_empty_catalogue(run):
    assert run(as_csv([])).tracks() == []


@pytest.mark.parametrize("text", ["no observations here", as_csv([("A", "NEW", "2024-03-14T22:10:05Z", 1, 2)])])
def test_unusable_input_exits_2_and_leaves_the_earlier_folder_whole(nights, run, tmp_path, text):
    folder = run(csv_of(nights.tracklets[:5]))
    before = contents(folder)
    result = CliRunner().invoke(app, ["replay", "-", "--out", str(folder.path)], input=text)
    assert (result.exit_code, len(result.stderr.splitlines())) == (2, 1)
    assert result.stderr.startswith("error: stdin:")
    assert contents(folder) == before


def test_resume_needs_a_whole_checkpoint(nights, run, tmp_path):
    text = csv_of(nights.tracklets[:5])
    checkpoint = run(text, resume=True).path / "tracker.checkpoint"
    checkpoint.write_bytes(checkpoint.read_bytes()[:-9])
    with pytest.raises(InputError, match="damaged"):
        run(text, resume=True)
    write_folder(tmp_path / "out", [])
    with pytest.raises(InputError, match="collected from a live service"):
        run(text, resume=True)


def test_exported_tles_name_their_objects_in_a_later_replay(nights, run, tmp_path):
    earlier = run(csv_of(nights.tracklets), out="earlier")
    export(earlier, "tle", tmp_path / "known.tle")
    later = run(csv_of(nights.tracklets[len(nights.tracklets) // 2 :]), catalogs=[tmp_path / "known.tle"])
    named = [track for track in later.tracks() if track.name and track.status == "confirmed"]
    assert len(named) >= 8
    assert all(set(track.tracklet_ids) <= set(earlier.track(track.name).tracklet_ids) for track in named)


def test_catalogue_that_is_named_again_on_resuming_changes_nothing(nights, run):
    catalogs = [run(csv_of(nights.tracklets), out="earlier").path]
    texts = csv_of(nights.tracklets[:20]), csv_of(nights.tracklets[20:])
    run(texts[0], out="resumed", catalogs=catalogs)
    resumed = run(texts[1], out="resumed", catalogs=catalogs, resume=True)
    assert contents(resumed) == contents(run(*texts, catalogs=catalogs))


def test_command_prints_a_summary_and_records_its_settings(nights, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_nights(nights, tmp_path)
    (tmp_path / "mine.toml").write_text("[linking]\nmax_gap_days = 4\n")
    with (tmp_path / "observations.csv").open("a") as file:
        file.write("X,Y,yesterday,1,2\n")
    command = "replay observations.csv --sites sites.csv --out out --settings mine.toml"
    printed = CliRunner().invoke(app, command, catch_exceptions=False).stdout
    summary = json.loads((tmp_path / "out" / "summary.json").read_text())
    assert f"{summary['tracks']['confirmed']} confirmed" in printed
    assert "'yesterday' is not an ISO 8601 time" in printed
    assert summary["settings"]["linking"]["max_gap_days"] == 4
    assert sum(summary["counts"].values()) == len(nights.tracklets) + 1


def test_ison_file_gives_the_tracks_of_its_converted_csv(shared, tmp_path):
    night = shared / "real" / "uzhhorod-night"

    def tracks_by_images(name):
        replay_files(night / name, night / "sites.csv", tmp_path / name)
        folder = OutputFolder(tmp_path / name)
        return {
            frozenset((each.time, round(each.dec_deg, 5)) for each in sightings_of(map(folder.tracklet, group)))
            for group in groups(folder)
        }

    assert tracks_by_images("20250912.RES") == tracks_by_images("observations.csv") != set()
