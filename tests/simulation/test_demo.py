import subprocess
import sys
import zipfile
from pathlib import Path

import pytest
from hatchling.builders.wheel import WheelBuilder

from benchmarks.scoring import score
from stream_tracker.compiled import cache_folder

ROOT = Path(__file__).resolve().parents[2]


@pytest.fixture(scope="module")
def demo_from_a_wheel(tmp_path_factory):
    """Its folder, where Python finds the unpacked wheel first, and what it printed."""
    folder = tmp_path_factory.mktemp("elsewhere")
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("STREAM_TRACKER_CACHE", str(cache_folder()))  # else the build would compile every kernel anew
        wheel = next(WheelBuilder(str(ROOT)).build(directory=str(folder), versions=["standard"]))
    with zipfile.ZipFile(wheel) as archive:
        archive.extractall(folder)
    return folder, subprocess.check_output([sys.executable, "-m", "stream_tracker", "demo"], cwd=folder, text=True)


def test_the_demo_ends_with_the_command_that_opens_the_dashboard(demo_from_a_wheel):
    assert demo_from_a_wheel[1].endswith("stream-tracker dashboard demo-output\n")


def test_the_demo_catalogues_its_objects(demo_from_a_wheel):
    figures = score(ROOT / "replay_data", demo_from_a_wheel[0] / "demo-output")
    assert figures["unaccounted"] == 0
    assert min(figures["completeness"], figures["precision"], figures["recall"]) >= 0.95


def test_the_demo_shows_its_breakup(demo_from_a_wheel):
    folder, printed = demo_from_a_wheel
    figures = score(ROOT / "replay_data", folder / "demo-output")
    assert (figures["clusters"], figures["parent_named"], "Breakups" in printed) == (1, True, True)
