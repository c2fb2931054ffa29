import subprocess
import sys

import pytest
from typer.testing import CliRunner

import stream_tracker
from stream_tracker.cli.app import app
from tests.formats.samples import NIGHT, SITES_CSV, as_csv, as_tracklet_lines


@pytest.fixture
def check(tmp_path):
    def run(text, *flags, sites=SITES_CSV):
        (tmp_path / "sites.csv").write_text(sites)
        return CliRunner().invoke(app, ["check", "-", "--sites", str(tmp_path / "sites.csv"), *flags], input=text)

    return run


def test_version_is_printed():
    assert CliRunner().invoke(app, ["--version"]).stdout == f"stream-tracker {stream_tracker.__version__}\n"


def test_help_imports_nothing_heavy():
    command = [sys.executable, "-X", "importtime", "-m", "stream_tracker", "--help"]
    run = subprocess.run(command, capture_output=True, text=True, check=True)
    imported = {line.rpartition("|")[2].strip() for line in run.stderr.splitlines()}
    assert "replay" in run.stdout
    assert "typer" in imported
    assert imported.isdisjoint({"numpy", "numba", "scipy", "rich", "aiohttp", "faust"})


def test_check_shows_what_it_understood_of_standard_input(check):
    result = check(as_csv(NIGHT))
    assert result.exit_code == 0
    assert "stdin: CSV, utf-8; 6 images in 2 tracklets" in result.stdout
    assert "TEIDE: 28.30000 N, 16.51000 W, 2390 m" in result.stdout
    assert "A1: 2024-03-14T22:10:05.250Z, RA 150.00000, Dec -0.63500 deg, 3 images in 24 s" in result.stdout
    assert "No sign of a mistake" in result.stdout


@pytest.mark.parametrize(
    ("written", "mistake", "warning"),
    [
        ("T22:", "T14:", "1 of 2 tracklets of site TEIDE, the first at stdin:2, is in daylight"),
        ("-0.635", "-80.635", "is below the horizon"),
        ("2024-", "2098-", "are in the future"),
        ("150.05,", "150.06,", "is scattered"),
        ("TEIDE", "NEW", "--sites: NEW,<lat_deg>,<lon_deg>,<height_m>,<sigma_arcsec> (2 tracklets)"),
        ("5.255", "x", "rejected: stdin:6: declination is 'x'"),
    ],
)
def test_check_warns_of_a_sign_of_a_mistake(check, written, mistake, warning):
    result = check(as_csv(NIGHT).replace(written, mistake))
    assert result.exit_code == 0
    assert warning in result.stdout
    assert "No sign" not in result.stdout


def test_check_as_json_converts_to_json_lines(check):
    converted = check(as_csv(NIGHT), "--json").stdout
    assert converted == check(as_tracklet_lines(NIGHT), "--json").stdout == check(converted, "--json").stdout
    assert len(converted.splitlines()) == 2


def test_warning_takes_one_line_and_names_cannot_steer_the_terminal(check):
    result = check(as_csv(NIGHT).replace("A1", "\x1b[2Jé").encode("cp1252"))
    assert result.stderr.startswith("warning: stdin: it is not UTF-8")
    assert len(result.stderr.splitlines()) == 1
    assert "\\x1b[2Jé" in result.stdout


def test_unusable_input_exits_2_with_one_line(check):
    result = check(as_csv(NIGHT), sites=SITES_CSV.replace("28.3", "north"))
    assert result.exit_code == 2
    assert result.stderr.endswith("sites.csv:2: lat_deg is 'north', which is not a number\n")
