import json
import re
import tomllib

import msgspec
import pytest

from stream_tracker.messages.settings import Settings
from tests.manual.pages import PAGES, ROOT, Page, page_id


def test_the_settings_page_lists_every_setting_with_its_default():
    (listed,) = (block.text for block in Page(ROOT / "docs/settings.md").blocks if block.language == "toml")
    defaults = msgspec.to_builtins(Settings())
    del defaults["breakups"]  # they have a page of their own
    assert tomllib.loads(listed) == defaults


def test_the_breakups_page_lists_its_settings_with_their_defaults():
    """As `name = default`, or in neighbouring cells of a table."""
    page = (ROOT / "docs/breakups.md").read_text("utf-8")
    for name, default in msgspec.to_builtins(Settings().breakups).items():
        listed = re.search(rf'\b{name}`? *[=|] *[`"]*([\w.+-]+)', page)
        assert listed, f"{name} is not listed"
        assert (listed[1] if isinstance(default, str) else json.loads(listed[1])) == default, name


@pytest.mark.parametrize("path", PAGES, ids=page_id)
def test_a_page_cites_no_data_that_its_reader_lacks(path):
    assert re.findall(r"\S*(?:/shared\b|\bshared/)\S*", path.read_text("utf-8")) == []


@pytest.mark.parametrize("path", PAGES, ids=page_id)
def test_links_lead_to_files_and_headings(path):
    assert Page(path).broken_links() == []


def test_a_link_to_an_absent_file_or_heading_is_found(tmp_path):
    (tmp_path / "a.md").write_text("# The `one` heading\n[a](#the-one-heading) [b](a.md#two) ![c](c.png)\n")
    assert Page(tmp_path / "a.md").broken_links() == ["a.md#two", "c.png"]


def test_the_readme_lists_every_page():
    listed = {link.partition("#")[0] for link in Page(ROOT / "README.md").links}
    assert {page_id(path) for path in (ROOT / "docs").glob("*.md")} <= listed
