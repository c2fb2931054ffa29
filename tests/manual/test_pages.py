import tomllib

import msgspec
import pytest

from stream_tracker.messages.settings import Settings
from tests.manual.pages import PAGES, ROOT, Page, page_id


def test_the_settings_page_lists_every_setting_with_its_default():
    (listed,) = (block.text for block in Page(ROOT / "docs/settings.md").blocks if block.language == "toml")
    assert tomllib.loads(listed) == msgspec.to_builtins(Settings())


@pytest.mark.parametrize("path", PAGES, ids=page_id)
def test_links_lead_to_files_and_headings(path):
    assert Page(path).broken_links() == []


def test_a_link_to_an_absent_file_or_heading_is_found(tmp_path):
    (tmp_path / "a.md").write_text("# The `one` heading\n[a](#the-one-heading) [b](a.md#two) ![c](c.png)\n")
    assert Page(tmp_path / "a.md").broken_links() == ["a.md#two", "c.png"]


def test_the_readme_lists_every_page():
    listed = {link.partition("#")[0] for link in Page(ROOT / "README.md").links}
    assert {page_id(path) for path in (ROOT / "docs").glob("*.md")} <= listed
