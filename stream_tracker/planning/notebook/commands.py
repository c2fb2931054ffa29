"""The commands `predict` and `export`, as functions."""

import warnings
from collections.abc import Iterable
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import msgspec
import numpy as np

from stream_tracker.formats.errors import InputWarning
from stream_tracker.formats.output.exports import export as exports
from stream_tracker.formats.output.folder import OutputFolder
from stream_tracker.formats.text.sources import PathName
from stream_tracker.planning.archive import Archive
from stream_tracker.planning.nights import time_of
from stream_tracker.planning.predict import forecast


def _text(time: str | datetime) -> str:
    """A `datetime` without a zone is UTC."""
    if isinstance(time, str):
        return time
    return (time.astimezone(UTC) if time.tzinfo else time).strftime("%Y-%m-%dT%H:%M:%S.%f")


def predict(folder: PathName, identifier: str | int, site: str, at: str | datetime) -> dict[str, Any]:
    """Where a site would see a track, a tracklet or a known object: what `predict --at --json` prints.

    Angles are in degrees, on ICRF axes. Raises `InputError` if the question cannot be answered.
    """
    found = forecast(Archive(folder), str(identifier), str(site), np.array([time_of("at", _text(at))]))
    heading: dict[str, Any] = msgspec.json.decode(msgspec.json.encode(found))
    return heading.pop("predictions")[0] | heading


def export(
    folder: PathName,
    format: str,
    out: PathName,
    *,
    tracks: str | Iterable[str] = (),
    every_status: bool = False,
    at: str | datetime | None = None,
    hours: float = 24.0,
    step_s: float | None = None,
    first_number: int | None = None,
) -> list[Path]:
    """The `export` command. Gives the files that it wrote, and an `InputWarning` for each track that it left out."""
    chosen = (tracks,) if isinstance(tracks, str) else tuple(tracks)
    start = None if at is None else _text(at)
    options = exports.ExportOptions(chosen, every_status, start, hours, step_s, first_number)
    result = exports.export(OutputFolder(folder), format.lower(), Path(out), options)
    for message in result.warnings:
        warnings.warn(message, InputWarning, stacklevel=2)
    return result.files
