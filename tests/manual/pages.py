"""The pages of the manual, as a Markdown reader sees them."""

import re
from pathlib import Path
from typing import NamedTuple

from markdown_it import MarkdownIt

ROOT = Path(__file__).resolve().parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md")), ROOT / "replay_data/README.md"]


class Block(NamedTuple):
    """Fenced or indented. `file_name` comes from a comment `<!-- file: NAME -->` just above it."""

    line: int
    language: str
    text: str
    file_name: str | None


class Page:
    def __init__(self, path):
        self.path, self.blocks, self.code_spans, self.links, self.anchors = path, [], [], [], set()
        tokens = MarkdownIt().enable("table").parse(path.read_text("utf-8"))
        for before, token in zip([None, *tokens], tokens, strict=False):
            if token.type in ("fence", "code_block"):
                named = before and re.fullmatch(r"<!-- file: (\S+) -->\n", before.content)
                self.blocks.append(Block(token.map[0] + 1, token.info, token.content, named[1] if named else None))
            elif token.type == "inline":
                self.code_spans += [part.content for part in token.children if part.type == "code_inline"]
                self.links += [part.attrs[key] for part in token.children for key in {"href", "src"} & {*part.attrs}]
                if before.type == "heading_open":
                    self.anchors.add(re.sub(r"[^\w -]", "", token.content.lower()).replace(" ", "-"))

    def broken_links(self):
        return [link for link in self.links if not (link.startswith(("http:", "https:")) or self._leads_on(link))]

    def _leads_on(self, link):
        name, _, anchor = link.partition("#")
        target = self.path.parent / name if name else self.path
        return target.exists() and (not anchor or anchor in Page(target).anchors)


def page_id(path):
    return str(path.relative_to(ROOT))
