"""Changes to a scenario, as people write them: in TOML."""

import tomllib
from contextlib import suppress
from pathlib import Path
from typing import Any

import msgspec

from stream_tracker.formats.errors import InputError
from stream_tracker.simulation.scenario import Scenario

_LARGEST_FILE = 1_000_000


def read_changes(path: Path) -> dict[str, Any]:
    """From a TOML file, or from the `scenario.json` of earlier nights."""
    with path.open("rb") as file:
        data = file.read(_LARGEST_FILE + 1)
    if len(data) > _LARGEST_FILE:
        raise InputError(f"a scenario must be smaller than {_LARGEST_FILE:,} bytes", path)
    try:
        text = data.decode("utf-16" if data[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig")
        return msgspec.json.decode(text, type=dict) if text.lstrip().startswith("{") else tomllib.loads(text)
    except (ValueError, msgspec.DecodeError, RecursionError) as error:
        raise InputError(str(error), path) from None


def parse_change(line: str) -> dict[str, Any]:
    """From `field=value`. A value that is not TOML is taken as text."""
    name, equals, value = line.partition("=")
    if not equals:
        raise InputError("a change must be written FIELD=VALUE", f"--set {line}")
    try:
        return {name.strip(): tomllib.loads(f"value = {value}")["value"]}
    except (tomllib.TOMLDecodeError, RecursionError):
        return {name.strip(): value.strip()}


def changed(scenario: Scenario, changes: dict[str, Any], source: Path | str | None = None) -> Scenario:
    fields = msgspec.to_builtins(scenario) | msgspec.to_builtins(changes)
    # TOML has no null, so a site in orbit leaves its place out.
    with suppress(TypeError, KeyError):  # the conversion names what is malformed
        for telescope in fields["telescopes"]:
            telescope["site"] = dict.fromkeys(("lat_deg", "lon_deg", "height_m")) | telescope["site"]
    try:
        return msgspec.convert(fields, Scenario)
    except msgspec.ValidationError as error:
        raise InputError(str(error), source) from None
