"""Runs the examples of the pages on input, output and the API: commands, Python, and the files that they show."""

import re
import shlex
from pathlib import Path

import pytest
from typer.testing import CliRunner

import stream_tracker
from stream_tracker.cli.app import app

DOCS = Path(__file__).resolve().parents[2] / "docs"
BLOCK = re.compile(r"(?:<!-- file: (\S+) -->\n)?```(\w+)\n(.*?)```", re.DOTALL)


@pytest.mark.parametrize(
    ("page", "expected"),
    [
        ("formats.md", "No sign of a mistake"),
        ("output.md", "tables/residuals.csv"),
        ("python-api.md", "was first seen from"),
        ("tutorial.md", "Largest fit error"),
    ],
)
def test_examples_of_a_page_run(page, expected, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    printed, names = "", {}
    for file_name, language, text in BLOCK.findall((DOCS / page).read_text("utf-8")):
        if file_name:
            Path(file_name).write_text(text, "utf-8")
        elif language == "python":
            exec(text, names)
        elif language == "sh":
            for line in text.splitlines():
                result = CliRunner().invoke(app, shlex.split(line)[1:], catch_exceptions=False)
                assert result.exit_code == 0, result.output
                printed += result.output
    assert expected in printed + capsys.readouterr().out
    assert "warning" not in printed


def test_every_public_name_exists_and_is_documented():
    page = (DOCS / "python-api.md").read_text("utf-8")
    for name in stream_tracker.__all__:
        assert getattr(stream_tracker, name)
        assert name in page
