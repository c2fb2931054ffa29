"""A large sky's requests, shared among processes. The sky here counts as large early, to keep the tests short."""

import json
import subprocess

import pytest

from benchmarks.scoring import score
from stream_tracker.catalog import catalog
from stream_tracker.catalog.maintenance import schedule
from stream_tracker.estimation.least_squares import trajectories
from stream_tracker.formats.output import layout
from stream_tracker.replay.run import replay
from stream_tracker.simulation import simulate, write_nights
from stream_tracker.tracker import catalog_processor
from stream_tracker.tracker.worker_group import WorkerError


@pytest.fixture(autouse=True)
def early_large_sky(monkeypatch):
    monkeypatch.setattr(catalog, "LARGE_SKY", 100)
    monkeypatch.setattr(schedule, "LEAD", 24)
    monkeypatch.setattr(catalog_processor, "LEAD", 24)


@pytest.fixture(scope="module")
def nights(tmp_path_factory):
    folder = tmp_path_factory.mktemp("nights")
    write_nights(simulate("mixed", objects=150, seed=3), folder)
    return folder


def replayed(nights, out, **options):
    replay(nights / "observations.csv", nights / "sites.csv", out, **options)
    return {path.name: path.read_bytes() for path in out.iterdir() if path.name != layout.SUMMARY}


def test_any_number_of_jobs_gives_the_same_bytes_and_workers_save_propagations(nights, tmp_path, monkeypatch):
    own, dear = trajectories._trajectory, []

    def counted(sky, dynamics, start, *rest):
        dear[-1] += trajectories.is_dear(start)
        return own(sky, dynamics, start, *rest)

    monkeypatch.setattr(trajectories, "_trajectory", counted)
    folders = []
    for jobs in (1, 2, 3):
        dear.append(0)
        folders.append(replayed(nights, tmp_path / str(jobs), jobs=jobs))
    assert folders[0] == folders[1] == folders[2]
    assert dear[0] - dear[1] > 150  # about 100 fast objects, each with a first fit and a review
    figures = score(nights, tmp_path / "2")
    assert (figures["unaccounted"], figures["false_tracks"]) == (0, 0)
    assert min(figures["completeness"], figures["recall"]) > 0.98


def test_a_large_sky_is_resumed_alike_by_any_number_of_jobs(nights, tmp_path):
    header, *rows = (nights / "observations.csv").read_text().splitlines(keepends=True)
    place = header.split(",").index("tracklet_id")
    ids = list(dict.fromkeys(row.split(",")[place] for row in rows))
    first = set(ids[: len(ids) // 2])
    (tmp_path / "first.csv").write_text(header + "".join(row for row in rows if row.split(",")[place] in first))
    folders = []
    for before, after in ((1, 2), (2, 1)):
        replay(tmp_path / "first.csv", nights / "sites.csv", tmp_path / str(before), jobs=before)
        folders.append(replayed(nights, tmp_path / str(before), jobs=after, resume=True))
    assert folders[0] == folders[1]
    assert json.loads(folders[0][layout.CHECKPOINT].splitlines()[1])["tracker"]["keeper"]["catalog"]["is_large"]


def test_a_worker_that_dies_is_named_and_leaves_no_folder_or_process(nights, tmp_path, monkeypatch):
    started, start = [], subprocess.Popen
    monkeypatch.setattr(subprocess, "Popen", lambda *a, **k: started.append(start(*a, **k)) or started[-1])

    def progress(done, total):
        if done == total // 2:
            started[0].kill()

    with pytest.raises(WorkerError, match="a worker process ended with status -9"):
        replayed(nights, tmp_path / "out", jobs=3, progress=progress)
    assert [process.poll() is None for process in started] == [False, False]
    assert not list(tmp_path.iterdir())
