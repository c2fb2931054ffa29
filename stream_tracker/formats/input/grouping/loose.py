"""Holds images that have no id until all are read, and then forms their tracklets."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from itertools import groupby
from operator import attrgetter, itemgetter
from pathlib import Path

import msgspec

from stream_tracker.astro.constants import ARCSEC
from stream_tracker.formats.input.grouping.detections import runs_among
from stream_tracker.formats.input.grouping.forming import LONGEST_GAP_WITH_ID_S, Row, is_label, with_timing_errors
from stream_tracker.formats.input.site_names import CCD_SIGMA_ARCSEC
from stream_tracker.formats.store.spilling import SMALL_RECORD_BYTES, Grouper, Sorter
from stream_tracker.observations.forming.former import MAX_DETECTIONS, UnusableImageError
from stream_tracker.observations.forming.ids import stable_id
from stream_tracker.observations.site import Site
from stream_tracker.observations.tracklet import MAX_ID_LENGTH, Tracklet

_ROW_BYTES = 3 * SMALL_RECORD_BYTES // 2

# Images join only within a series: a site, a label, a proposed id and a block.
_Series = tuple[str, str, str, int]
_NO_BLOCK = -1


class LooseImages:
    """`add` and `tracklets` raise `UnusableImageError` for an image with more detections than the limit."""

    def __init__(self, gap_s: float | None, scratch: Path | None) -> None:
        self._gap_s, self._scratch = gap_s, scratch
        self._rows = Grouper[_Series, tuple[int, Row]](_Series, tuple[int, Row], _ROW_BYTES, scratch)
        self._count = self._count_in_image = 0
        self._image: tuple[_Series, float] | None = None

    @property
    def is_one_image(self) -> bool:
        """Whether all are detections of one site and time, with nothing to tell them apart."""
        if self._image is None or self._count_in_image < self._count:
            return False
        (_, label, proposed, block), _ = self._image
        return not (is_label(label) or proposed) and block == _NO_BLOCK

    def add(
        self, row: Row, site: str, label: str | None, block: int | None = None, proposed_id: str | None = None
    ) -> None:
        series = (site, (label or "")[:MAX_ID_LENGTH], proposed_id or "", _NO_BLOCK if block is None else block)
        if self._image != (series, row.image.time):
            self._image, self._count_in_image = (series, row.image.time), 0
        self._count += 1
        self._count_in_image += 1
        if self._count_in_image > MAX_DETECTIONS:
            raise UnusableImageError(
                f"an image has more than the limit of {MAX_DETECTIONS:,} detections; remove the stars first"
            )
        self._rows.add(series, [(self._count, row)])

    def move_to(self, other: "LooseImages", source: str) -> None:
        for (site, label, _, _), numbered in self._rows:
            for _, row in numbered:
                other.add(msgspec.structs.replace(row, source=source), site, label)
        self._rows = Grouper[_Series, tuple[int, Row]](_Series, tuple[int, Row], _ROW_BYTES, self._scratch)

    def tracklets(
        self, sites: Mapping[str, Site], claim_id: Callable[[Tracklet], bool]
    ) -> Iterator[tuple[Row, Tracklet]]:
        """Once, each with its first row. `claim_id` says whether one may keep a proposed id."""
        for (site, label, proposed, _), rows in self._series():
            frames = (list(frame) for _, frame in groupby(rows, attrgetter("image.time")))
            sigma_rad = (sites[site].sigma_arcsec if site in sites else CCD_SIGMA_ARCSEC) * ARCSEC
            gap_s = self._gap_s or (LONGEST_GAP_WITH_ID_S if proposed else None)
            for run in runs_among(frames, gap_s, is_label(label) or bool(proposed), sigma_rad):
                name = None
                versions: dict[int, list[Row]] = {}
                for frame in run:
                    for repeat, row in enumerate(frame):
                        versions.setdefault(repeat, []).append(row)
                for version in versions.values():
                    tracklet = Tracklet(proposed, site, with_timing_errors(version, sigma_rad), label or None)
                    name = name or (proposed if proposed and claim_id(tracklet) else stable_id(tracklet))
                    first = version[0] if version[0].source else min(version, key=attrgetter("line"))
                    yield first, msgspec.structs.replace(tracklet, tracklet_id=name)

    def _series(self) -> Iterator[tuple[_Series, Iterable[Row]]]:
        """In the order in which they began, each with its rows in order of time."""
        kind = tuple[int, float, _Series, Row]
        ordered = Sorter[tuple[int, float, _Series, Row]](kind, itemgetter(0, 1), self._scratch)
        for series, numbered in self._rows:
            began = None
            for number, row in numbered:
                began = began or number
                ordered.add((began, row.image.time, series, row), 2 * _ROW_BYTES)
        for series, records in groupby(ordered, itemgetter(2)):
            yield series, map(itemgetter(3), records)
