from pathlib import Path

import stream_tracker

DOCS = Path(__file__).resolve().parents[1] / "docs"


def test_every_public_name_exists_and_is_documented():
    page = (DOCS / "python-api.md").read_text("utf-8")
    for name in stream_tracker.__all__:
        assert getattr(stream_tracker, name)
        assert name in page
