import json
import subprocess
import sys
import venv

from benchmarks.measuring import ROOT
from stream_tracker.simulation import simulate, write_nights


def run(name, *words):
    command = [sys.executable, "-m", f"benchmarks.{name}", *map(str, words)]
    return subprocess.run(command, cwd=ROOT, capture_output=True, text=True, check=False)


def test_absent_peers_are_skipped_and_named(tmp_path):
    venv.create(tmp_path / "bare")
    write_nights(simulate("geo-small", objects=6), tmp_path / "nights")
    done = run("peers", tmp_path / "nights", "--python", tmp_path / "bare" / "bin" / "python")
    assert done.returncode == 0, done.stderr
    assert [line.split()[0] for line in done.stderr.splitlines() if "is skipped" in line] == [
        "satkit",
        "orekit",
        "ssapy",
    ]
    assert done.stdout.count("| stream-tracker") == 5


def test_every_set_in_a_folder_is_scored_and_one_that_fails_is_shown(tmp_path):
    for name in ("broken", "good"):
        write_nights(simulate("geo-small", objects=6), tmp_path / name)
    (tmp_path / "broken" / "sites.csv").unlink()
    done = run("nights", tmp_path, "--json", tmp_path / "figures.json")
    broken, good = json.loads((tmp_path / "figures.json").read_text())
    assert (done.returncode, broken["tracklets"], "sites.csv" in done.stderr) == (1, "failed", True)
    assert (good["nights"], good["unaccounted"], good["precision"]) == ("good", 0, 1)
