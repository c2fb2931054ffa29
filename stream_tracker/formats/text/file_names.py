"""File names from users' text."""

import re


def safe_file_name(text: str) -> str:
    """One plain component of a path: never hidden, an option, or a way out of its folder."""
    return re.sub(r"[^A-Za-z0-9_-]+", "_", text).strip("_-")[:100] or "unnamed"
