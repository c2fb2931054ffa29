"""Where the commands that draw put their picture."""

from pathlib import Path

from stream_tracker.formats.errors import InputError
from stream_tracker.formats.text.file_names import safe_file_name

_KINDS = (".png", ".svg", ".pdf")


def check_kind(out: Path | None, flag: str = "--out") -> None:
    if out is not None and out.suffix.lower() not in _KINDS:
        raise InputError(f"{flag} must end in one of {', '.join(_KINDS)}", out)


def prepared_path(out: Path | None, default_name: str) -> Path:
    path = out or Path(safe_file_name(default_name) + ".png")
    path.parent.mkdir(parents=True, exist_ok=True)
    return path
