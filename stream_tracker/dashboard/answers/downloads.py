"""A track as a file: what `stream-tracker export` writes for it, covering a day from its epoch."""

from collections.abc import Callable, Iterable
from typing import NamedTuple

from stream_tracker.astro.constants import DAY
from stream_tracker.dashboard.answers.track import catalogued
from stream_tracker.dashboard.query import CannotError, Query
from stream_tracker.dashboard.snapshot import Snapshot
from stream_tracker.formats.output.exports import kvn
from stream_tracker.formats.output.exports.sgp4_fit import fit_sgp4
from stream_tracker.formats.output.exports.tle import catalogue_numbers, tle_epoch, tle_lines
from stream_tracker.formats.text.file_names import safe_file_name


class Download(NamedTuple):
    file_name: str
    text: str


def _job(track_id: str, extension: str, lines: Callable[[], Iterable[str]]) -> Callable[[], Download]:
    def work() -> Download:
        try:
            return Download(f"{safe_file_name(track_id)}.{extension}", "".join(f"{line}\n" for line in lines()))
        except ValueError as error:
            raise CannotError(f"Track {track_id!r} has no {extension.upper()}: {error}.") from None

    return work


def tle(snapshot: Snapshot, query: Query, track_id: str) -> Callable[[], Download]:
    record, catalog = catalogued(snapshot, track_id), list(snapshot.view_model.records.values())

    def lines() -> list[str]:
        fit = fit_sgp4(record.orbit, tle_epoch(record.orbit.epoch), DAY)
        return tle_lines(record.name or track_id, catalogue_numbers(catalog)[track_id], fit.elements, record.designator)

    return _job(track_id, "tle", lines)


def oem(snapshot: Snapshot, query: Query, track_id: str) -> Callable[[], Download]:
    record = catalogued(snapshot, track_id)
    return _job(track_id, "oem", lambda: [*kvn.header("OEM"), *kvn.oem_segment(record, record.orbit.epoch, DAY, None)])
