"""Which encoding a file has.

UTF-8, UTF-16 and UTF-32 are recognised. Any other file is read in the code page in which it holds the name of a known
site, and failing that as cp1252, with a warning.
"""

import codecs
import re
from collections.abc import Iterable, Iterator
from pathlib import Path

ASSUMED_CODE_PAGE = "cp1252"
STRAY_BYTES = "stream_tracker.stray_bytes"

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CODE_PAGES = (
    "cp1252",
    "cp1250",
    "cp1251",
    "cp1253",
    "cp1254",
    "cp850",
    "cp866",
    "mac_roman",
    "koi8_u",
    "cp932",
    "gbk",
    "cp949",
)
_XML_DECLARATION = re.compile(rb"""\s*<\?xml[^>]{0,80}encoding\s*=\s*["']([\w-]{1,30})["']""")
_DECLARABLE = re.compile(
    r"(?i)iso-8859-(?:[1-9]|1[013-6])|windows-125[0-8]|koi8-[ru]|shift_jis|euc-(?:jp|kr)|gbk|gb2312|gb18030|big5"
)
_CHUNK_BYTES = 2**20


def _stray_bytes(error: UnicodeError) -> tuple[str, int]:
    """A line that was added to a UTF-8 file by an older editor keeps its letters."""
    assert isinstance(error, UnicodeDecodeError)
    stray = error.object[error.start : error.end]
    return stray.decode(ASSUMED_CODE_PAGE, "replace") if error.encoding == "utf-8" else "\ufffd", error.end


codecs.register_error(STRAY_BYTES, _stray_bytes)


def unicode_encoding(path: Path) -> str | None:
    """The form of Unicode that a file is in, or None for a legacy code page."""
    head = next(_chunks(path), b"")[:4096]
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 4 and min(even, odd) < len(head) / 40:
        return "utf-16-le" if odd > even else "utf-16-be"
    decoder = codecs.getincrementaldecoder("utf-8")("replace")
    faults = wide = 0
    for chunk in _chunks(path):
        if not (text := decoder.decode(chunk)).isascii():
            faults += text.count("\ufffd")
            wide += len(text) - len(text.encode("ascii", "ignore"))
    # A few damaged bytes among good UTF-8 do not make a code page.
    return "utf-8" if faults <= wide / 4 else None


def evident_code_page(path: Path, expected_words: Iterable[str]) -> str | None:
    """The code page that an XML file declares, or one in which the file holds a word that it is expected to."""
    head = next(_chunks(path), b"")
    if declared := _XML_DECLARATION.match(head):
        name = declared[1].decode()
        if _DECLARABLE.fullmatch(name):
            return name
    words = [word for word in expected_words if not word.isascii()][:100]
    for code_page in _CODE_PAGES if words else ():
        text = head.decode(code_page, "replace")
        if any(word in text for word in words):
            return code_page
    return None


def _chunks(path: Path) -> Iterator[bytes]:
    with path.open("rb") as file:
        while chunk := file.read(_CHUNK_BYTES):
            yield chunk
