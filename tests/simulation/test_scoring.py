import csv
import json
import subprocess
import sys

import numpy as np
import pytest

from benchmarks.scoring import Run, score, tracklets_of
from stream_tracker.astro.time import format_utc
from stream_tracker.simulation import Breakup, simulate, write_nights


@pytest.fixture(scope="module")
def nights():
    return simulate("hard", objects=40, burns=0.4, breakups=(Breakup(fragments=30), Breakup(fragments=20, when=0.6)))


def perfect_run(nights):
    """What a tracker that knew the truth would conclude."""
    assignments, tracks, clusters = [], {}, []
    for tracklet in nights.tracklets:
        truth = nights.truth[tracklet.tracklet_id]
        status = "confirmed" if truth.object else "uncorrelated"
        assignments.append({"tracklet_id": tracklet.tracklet_id, "track_id": truth.object, "status": status})
        if truth.object:
            tracks[truth.object] = truth.time + 7
    covariance = np.diag([1.0] * 3 + [1e-8] * 3).tolist()
    tracks = [
        {"track_id": name, "epoch": format_utc(time), "covariance": covariance}
        | {"state": nights.bodies[name].state_at(time).tolist()}
        for name, time in tracks.items()
    ]
    epoch = nights.tracklets[-1].images[0].time
    for breakup in nights.breakups:
        seen = [each for each in breakup.fragments if tracklets_of(nights, each.name)]
        positions = np.array([each.state_at(epoch)[:3] for each in seen])
        clusters.append(
            {
                "epoch": format_utc(epoch),
                "detected_at": format_utc(breakup.time + 30_000),
                "event_time": format_utc(breakup.time),
                "parent_track_id": breakup.parent,
                "estimated_count": len(seen),
                "position_mean_km": positions.mean(axis=0).tolist(),
                "position_covariance_km2": np.cov(positions.T).tolist(),
            }
        )
    return Run(assignments, tracks, [{"type": "manoeuvre", "track_id": burn.object} for burn in nights.burns], clusters)


def flawed_run(nights):
    run, random = perfect_run(nights), np.random.default_rng(3)
    names = [track["track_id"] for track in run.tracks]
    for row in run.assignments:
        chance = random.random()
        if chance < 0.06:
            row |= {"track_id": str(random.choice([*names, "false"])), "status": "confirmed"}
        elif chance < 0.12:
            row["status"] = "tentative"
        elif chance < 0.4 and row["track_id"] in names[:9]:
            row["track_id"] += "b"
    run.assignments[:3] = [run.assignments[5], run.assignments[6] | {"status": "duplicate"}]
    run.assignments.append({"tracklet_id": "stranger", "track_id": "", "status": "uncorrelated"})
    for track in run.tracks:
        track["state"] = random.normal(track["state"], [1.4] * 3 + [1.4e-4] * 3).tolist()
    merge = {"type": "track_merged", "track_id": "old", "survivor_id": nights.burns[0].object}
    run.events[:5] = [*({"type": "manoeuvre", "track_id": name} for name in ["old", *names[:6]]), merge]
    run.clusters[0]["position_mean_km"][0] += 5000
    run.clusters[0]["position_covariance_km2"][2][2] *= 2
    return run


def test_a_perfect_run_scores_perfectly(nights):
    figures = score(nights, perfect_run(nights))
    for name in ("completeness", "precision", "recall", "manoeuvres_flagged", "custody_kept", "count_ratio"):
        assert figures[name] == 1, name
    for name in ("unaccounted", "false_tracks", "split_tracks", "position_error_km_p95", "false_manoeuvre_flags"):
        assert figures[name] == 0, name
    assert [(each["parent_named"], each["bhattacharyya"]) for each in figures["breakups"]] == [(True, 0), (True, 0)]


def test_every_flaw_lowers_its_figure(nights):
    figures = score(nights, flawed_run(nights))
    assert figures["unaccounted"] == 5
    assert all(0.3 < figures[name] < 0.99 for name in ("precision", "recall", "inside_99", "custody_kept"))
    assert all(figures[name] > 0 for name in ("false_tracks", "split_tracks", "false_manoeuvre_flags", "bhattacharyya"))


@pytest.mark.parametrize("options", [{}, {"regime": "geo", "min_tracklets": 9, "min_hours": 70}])
def test_figures_equal_those_of_the_outside_scorer(nights, shared, tmp_path, options):
    run, out = flawed_run(nights), tmp_path / "out"
    write_nights(nights, tmp_path)
    out.mkdir()
    with (out / "assignments.csv").open("w", newline="") as file:
        writer = csv.DictWriter(file, ["tracklet_id", "track_id", "status"])
        writer.writeheader()
        writer.writerows(run.assignments)
    for name, lines in {"catalog": run.tracks, "events": run.events, "clusters": run.clusters}.items():
        (out / f"{name}.jsonl").write_text("".join(json.dumps(line) + "\n" for line in lines))
    flags = [f"--{name.replace('_', '-')}={value}" for name, value in options.items()]
    theirs = json.loads(subprocess.check_output([sys.executable, shared / "score.py", tmp_path, out, *flags]))
    ours = score(tmp_path, out, **options)
    del ours["breakups"]
    assert ours == pytest.approx(theirs, rel=1e-3)
