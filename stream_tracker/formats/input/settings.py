"""Reads the settings from a TOML file."""

import difflib
import re
import tomllib
from collections.abc import Iterator
from typing import Any

import msgspec

from stream_tracker.formats.errors import InputError
from stream_tracker.formats.limits import MAX_SMALL_FILE_BYTES
from stream_tracker.formats.text.sources import PathName, open_source
from stream_tracker.messages.settings import Settings


def load_settings(path: PathName | None = None) -> Settings:
    """The defaults, with whatever the file changes. Raises `InputError` for an unknown key or a bad value."""
    if path is None:
        return Settings()
    with open_source(path, max_bytes=MAX_SMALL_FILE_BYTES) as source, source.open() as file:
        text = file.read().replace("\xa0", " ")
    try:
        given = tomllib.loads(text)
    except RecursionError:
        raise source.error("it is nested too deeply") from None
    except ValueError as error:
        raise source.error(f"it is not valid TOML: {error}") from None

    def refuse(key: str, cause: str) -> InputError:
        found = re.search(rf"(?m)^[ \t\[]*(?:\w+\.)?{re.escape(key.rpartition('.')[2])}[ \t]*[=\]]", text)
        return source.error(cause, text.count("\n", 0, found.start()) + 1 if found else None)

    known = list(_keys(msgspec.to_builtins(Settings())))
    for key in _keys(given):
        if key not in known:
            raise refuse(key, f"there is no setting {key}; {_advice(key, known)}")
    try:
        return msgspec.convert(given, Settings, strict=False)
    except msgspec.ValidationError as error:
        cause, _, place = str(error).partition(" - at `$.")
        key = place.rstrip("`")
        raise refuse(key, f"{key or 'settings'}: {cause[:1].lower()}{cause[1:].replace('`', '')}") from None


def _keys(table: dict[str, Any], prefix: str = "") -> Iterator[str]:
    for key, value in table.items():
        yield prefix + key
        if isinstance(value, dict):
            yield from _keys(value, f"{prefix}{key}.")


def _advice(key: str, known: list[str]) -> str:
    table, _, name = key.rpartition(".")
    elsewhere = [other for other in known if other.rpartition(".")[2] == name]
    if close := elsewhere or difflib.get_close_matches(key, known, 1, 0.8):
        return f"did you mean {close[0]}?"
    return "the choices are " + ", ".join(other for other in known if other.rpartition(".")[0] == table)
