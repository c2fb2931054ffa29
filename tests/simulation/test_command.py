import csv
import json
import math
from pathlib import Path

import numpy as np
import pytest
from sgp4.api import WGS72, Satrec
from sgp4.exporter import export_tle
from typer.testing import CliRunner

from stream_tracker.cli.app import app
from stream_tracker.formats.input.observations import read_tracklets
from stream_tracker.formats.input.sites import load_sites
from stream_tracker.simulation import simulate, write_nights
from tests.authority import brahe

ROOT = Path(__file__).resolve().parents[2]


def run(*words):
    return CliRunner().invoke(app, ["simulate", *map(str, words)])


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


@pytest.mark.parametrize("name", ["hard", "from-orbit", "ranges", "amateur"])
def test_the_files_hold_the_nights_that_are_in_memory(name, tmp_path):
    nights = simulate(name, objects=12, nights=3)
    write_nights(nights, tmp_path)
    assert load_sites(tmp_path / "sites.csv") == nights.sites
    assert set(read_tracklets(tmp_path / "observations.csv", nights.sites)) == set(nights.tracklets)


@pytest.mark.parametrize("name", ["breakup", "hard", "from-orbit"])
def test_the_layout_is_that_of_the_outside_nights(name, shared, tmp_path):
    assert run(name, "--objects", 20, "--out", tmp_path).exit_code == 0
    for theirs in (shared / "nights" / name).iterdir():
        ours = (tmp_path / theirs.name).read_text()
        if theirs.suffix == ".json":
            assert json.loads(ours).keys() >= json.loads(theirs.read_text()).keys()
        else:
            assert ours.splitlines()[0] == theirs.read_text().splitlines()[0]


def test_the_saved_scenario_makes_the_same_bytes_again(tmp_path):
    run("hard", "--objects", 15, "--seed", 9, "--start", "2023-09-20", "--set", "prior=0.5", "--out", tmp_path / "a")
    run("--config", tmp_path / "a" / "scenario.json", "--out", tmp_path / "b")
    assert contents(tmp_path / "a") == contents(tmp_path / "b")
    assert b"2023-09-21T" in contents(tmp_path / "a")["observations.csv"]


def test_the_manuals_scenario_file_works_as_windows_saves_it(tmp_path):
    text = (ROOT / "docs" / "simulation.md").read_text("utf-8").split("```toml\n")[1].split("```")[0]
    (tmp_path / "own.toml").write_text(text, "utf-8-sig", newline="\r\n")
    assert run("--config", tmp_path / "own.toml", "--out", tmp_path / "nights").exit_code == 0
    events = json.loads((tmp_path / "nights" / "truth_events.json").read_text())
    assert events["site_errors"]["ROOF"]["clock_error_s"] == 0.5
    assert [(tmp_path / "nights" / each["file"]).exists() for each in events["breakups"]] == [True]


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["nowhere"], "no scenario 'nowhere'; choose from geo-small"),
        (["--objects", 0], "objects is 0"),
        (["--nights", "nan"], "nights is nan"),
        (["--objects", 100_000, "--nights", 400], "must not exceed"),
        (["--start", "2025-13-01"], "not a usable date"),
        (["--start", "2099-12-30"], "must end within"),
        (["--set", "cloud=2"], "cloud is 2"),
        (["--set", "clouds=0.1"], "unknown field `clouds`"),
        (["--set", "cloud"], "FIELD=VALUE"),
        (["--set", "breakups=[{regime='leo'}]"], "needs a parent in the leo regime"),
        (["from-orbit", "--set", "strategy=survey"], "cannot survey"),
        (["--set", "telescopes=[3]"], "telescopes[0]"),
        (["--set", "telescopes=[{site={name='SAT', sigma_arcsec=1}}]"], "cannot survey"),
        (["--config", "absent.toml"], "absent.toml"),
        (["--config", __file__], "line 1"),
    ],
)
def test_an_impossible_scenario_exits_2_with_its_cause_and_writes_nothing(words, cause, tmp_path):
    result = run(*words, "--out", tmp_path / "nights")
    assert (result.exit_code, cause in result.output) == (2, True), result.output
    assert not (tmp_path / "nights").exists()


def test_real_observations_are_never_overwritten(tmp_path):
    (tmp_path / "observations.csv").write_text("precious")
    assert run("--objects", 5, "--out", tmp_path).exit_code == 2
    assert contents(tmp_path) == {"observations.csv": b"precious"}


def test_earlier_nights_leave_no_stale_truth(tmp_path):
    run("demo", "--set", "prior=1", "--out", tmp_path)
    run("--objects", 5, "--out", tmp_path)
    assert set(contents(tmp_path)) == {"observations.csv", "sites.csv", "truth.csv", "scenario.json"}


def test_the_bundled_nights_are_what_their_command_makes():
    nights, a_tenth_of_an_arcsecond = simulate("demo"), 5e-7
    bundled = read_tracklets(ROOT / "replay_data" / "observations.csv", nights.sites)
    ours, theirs = (
        np.array(sorted((image.time, image.ra_rad, image.dec_rad) for each in tracklets for image in each.images))
        for tracklets in (nights.tracklets, bundled)
    )
    assert ours == pytest.approx(theirs, rel=0, abs=a_tenth_of_an_arcsecond)


def test_objects_are_drawn_from_a_file_of_tles(tmp_path):
    lines = []
    for number in range(1, 7):
        record, anomaly = Satrec(), number * 1.0
        record.sgp4init(WGS72, "i", 700 + number, 27428.0, 0, 0, 0, 0.001, 0, 0.1, anomaly, 0.004375, 0)
        lines += export_tle(record)
    (tmp_path / "sky.tle").write_text("\n".join(lines))
    result = run("geo-survey", "--population", tmp_path / "sky.tle", "--nights", 2, "--out", tmp_path / "nights")
    assert "has only 6 objects" in result.output
    with (tmp_path / "nights" / "truth.csv").open() as file:
        rows = [row for row in csv.DictReader(file) if row["object"]]
    assert len(rows) > 15
    sgp4s_own_error_km = 40  # over two days; the wrong frame would be 200 km off
    for row in rows:
        first = 2 * (int(row["object"]) - 701)
        expected = brahe.SGPPropagator.from_tle(*lines[first : first + 2], 60.0).state_gcrf(brahe.Epoch(row["time"]))
        assert math.dist([float(row[f"{axis}_km"]) for axis in "xyz"], expected[:3] / 1000) < sgp4s_own_error_km
