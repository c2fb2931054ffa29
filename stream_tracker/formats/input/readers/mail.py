"""Undoes what mail programs do to a line of a report."""

import re

_QUOTE = re.compile(r"(?m)^[ \t]*>(?: ?>)* ?")
_SPACE = re.compile(r"\xa0|=C2=A0|=A0|=20|&nbsp;")


def as_written(text: str) -> str:
    """Without the marks of quoting, and with plain spaces."""
    if text.isascii() and not ("=" in text or "&" in text or ">" in text):
        return text
    return _QUOTE.sub("", _SPACE.sub(" ", text))
