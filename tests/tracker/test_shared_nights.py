"""The published targets, on nights that no code of this project made, by their own scorer."""

import json
import subprocess
import sys

import pytest

from benchmarks.spoiling import spoil

CLEAN = {"false_tracks": (0, 0)}
HONEST = {"nees_median": (3, 9)}
TARGETS = {
    "nights/rough": CLEAN | HONEST | {"completeness": (0.99, 1), "recall": (0.99, 1), "inside_99": (0.97, 1)},
    "nights/active": HONEST
    | {"recall": (0.98, 1), "split_tracks": (0, 3), "inside_99": (0.93, 1)}
    | {"active_flagged": (0.9, 1), "passive_flagged": (0, 1)},
    "nights/low": HONEST
    | {"completeness": (0.98, 1), "recall": (0.97, 1), "false_tracks": (0, 1)}
    | {"split_tracks": (0, 3), "inside_99": (0.92, 1)},
    "nights/low-breakup": HONEST | {"inside_99": (0.92, 1), "passive_flagged": (0, 2), "clusters": (1, 1)},
    "real/uzhhorod-night": CLEAN | {"completeness": (0.96, 1), "recall": (0.96, 1)},
    "real/uzhhorod-drifter": CLEAN | {"recall": (1, 1)},
    "real/seesat-2010": CLEAN | {"completeness": (0.57, 1)},
    "real/seesat-low-2009": CLEAN | {"completeness": (0.63, 1)},
    "nights/sparse": {"completeness": (0.85, 1), "recall": (0.85, 1)}
    | {"false_track_rate": (0, 0.02), "inside_99": (0.9, 1)},
    "nights/geo-small": CLEAN
    | {"completeness": (0.99, 1), "recall": (0.99, 1), "precision": (0.998, 1), "inside_99": (0.95, 1)}
    | {"position_error_km_median": (0, 0.3), "nees_median": (0, 9)},
    "nights/one-site": {
        "completeness": (0.98, 1),
        "recall": (0.98, 1),
        "precision": (0.998, 1),
        "false_track_rate": (0, 0.005),
    },
    "nights/geo-survey": {"completeness": (0.99, 1), "recall": (0.99, 1), "precision": (0.999, 1)}
    | {"false_track_rate": (0, 0.003), "split_tracks": (0, 5), "inside_99": (0.95, 1)},
    "nights/hard": {"completeness": (0.98, 1), "recall": (0.95, 1), "precision": (0.995, 1), "split_tracks": (0, 10)}
    | {
        "custody_kept": (0.9, 1),
        "manoeuvres_flagged": (0.8, 1),
        "false_manoeuvre_flags": (0, 3),
        "inside_99": (0.9, 1),
    },
    "nights/from-orbit": {"completeness": (0.95, 1), "precision": (0.995, 1), "false_tracks": (0, 1)},
}


def replay(nights, out, *flags):
    command = ["replay", nights / "observations.csv", "--sites", nights / "sites.csv", "--out", out, *flags]
    subprocess.run([sys.executable, "-m", "stream_tracker", *command], check=True, capture_output=True)


def misses(shared, nights, out, targets, *flags):
    scored = subprocess.run([sys.executable, shared / "score.py", nights, out, *flags], check=True, capture_output=True)
    figures, targets = json.loads(scored.stdout), {"unaccounted": (0, 0), "clusters": (0, 0)} | targets
    return {name: figures[name] for name, (low, high) in targets.items() if not low <= figures[name] <= high}


def lines(path):
    return [json.loads(line) for line in path.read_text().splitlines()]


@pytest.mark.parametrize("name", TARGETS)
def test_the_targets_hold_and_only_bad_sites_are_blamed(shared, tmp_path, name):
    hard = name.endswith("hard")
    replay(shared / name, tmp_path / "out", *["--as-received"] * hard)
    short = ["--min-hours", "2"] * name.endswith(("night", "2010", "2009"))
    assert misses(shared, shared / name, tmp_path / "out", TARGETS[name], *short) == {}
    blamed = {event["site"] for event in lines(tmp_path / "out" / "events.jsonl") if event["type"] == "site_bias"}
    assert name.startswith("real") or blamed == ({"ATACAMA", "KAROO"} if hard else set())


def test_the_observers_own_elements_find_nearly_every_object(shared, tmp_path):
    nights, out = shared / "real/seesat-2010", tmp_path / "out"
    replay(nights, out, "--catalog", nights / "prior.tle")
    assert misses(shared, nights, out, CLEAN | {"completeness": (0.85, 1)}, "--min-hours", "2") == {}


def test_every_regime_is_catalogued(shared, tmp_path):
    replay(shared / "nights/mixed", tmp_path / "out")
    for regime, completeness in {"geo": 0.97, "meo": 0.97, "heo": 0.9, "leo": 0.8}.items():
        targets = {"completeness": (completeness, 1), "precision": (0.995, 1), "inside_99": (0.9, 1)}
        assert misses(shared, shared / "nights/mixed", tmp_path / "out", targets, "--regime", regime) == {}


def test_the_public_catalogue_names_the_tracks_and_does_no_harm(shared, tmp_path):
    nights, out = shared / "nights/geo-survey", tmp_path / "out"
    replay(nights, out, "--catalog", shared / "real/catalog-2022-01.3le")
    assert misses(shared, nights, out, TARGETS["nights/geo-survey"]) == {}
    truth = dict(line.split(",")[:2] for line in (nights / "truth.csv").read_text().splitlines())
    tracks = [track for track in lines(out / "catalog.jsonl") if track["status"] == "confirmed"]
    named = [
        truth[track["tracklet_ids"][-1]].lstrip("0") == str(track["number"]) for track in tracks if track["number"]
    ]
    assert len(named) > 0.95 * len(tracks)
    assert sum(named) > 0.99 * len(named)


@pytest.mark.parametrize(
    ("name", "spoilt", "targets"),
    [
        ("geo-small", "bad night", {"passive_flagged": (0, 3), "recall": (0.98, 1), "inside_99": (0.95, 1)}),
        ("geo-small", "drift", {"completeness": (0.95, 1)}),
        ("mixed", "timing", {"completeness": (0.99, 1), "inside_99": (0.96, 1), "passive_flagged": (0, 2)}),
    ],
)
def test_the_targets_hold_with_errors_added(shared, tmp_path, name, spoilt, targets):
    nights, out = spoil(shared / "nights" / name, spoilt, tmp_path / "nights"), tmp_path / "out"
    replay(nights, out)
    assert misses(shared, nights, out, targets | HONEST) == {}
    blamed = {event["site"] for event in lines(out / "events.jsonl") if event["type"] == "site_bias"}
    assert blamed == ({"TENERIFE"} if spoilt == "bad night" else set())
    if spoilt == "timing":
        assert misses(shared, nights, out, {"inside_99": (0.92, 1)}, "--regime", "leo") == {}
    assert sum(len(track["manoeuvres"]) for track in lines(out / "catalog.jsonl")) <= 1
