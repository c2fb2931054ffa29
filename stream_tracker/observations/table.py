"""Tracklets and their sites' calibrations in flat arrays, for kernels to scan."""

import math
from collections.abc import Iterable, Iterator, Mapping
from itertools import product, starmap
from typing import Any

import numpy as np
from msgspec.structs import astuple
from numpy.typing import NDArray

from stream_tracker.compiled import Array, Indices, kernel
from stream_tracker.observations import rows as column
from stream_tracker.observations.calibration import Calibration
from stream_tracker.observations.normal_points import POINT_SIZE
from stream_tracker.observations.packed import has_magnitudes, packed, unpacked
from stream_tracker.observations.polynomial_fit import INFLATION_SIGMAS, is_improbable
from stream_tracker.observations.same_images import Span, spans_overlap
from stream_tracker.observations.scan_blocks import ShownRows
from stream_tracker.observations.tracklet import ReducedTracklet


def with_room(array: NDArray[Any], length: int) -> NDArray[Any]:
    """The array, or a larger copy of it if it has fewer than `length` rows."""
    if length <= len(array):
        return array
    larger = np.zeros((max(length, 2 * len(array)), *array.shape[1:]), dtype=array.dtype)
    larger[: len(array)] = array
    return larger


def noise_scale(tracklet: ReducedTracklet, calibration: Calibration) -> float:
    """What to multiply a tracklet's sigmas by. Intake has already widened those of one that scatters too much."""
    scale, scatter, freedom = calibration.noise_scale, tracklet.scatter, float(tracklet.scatter_freedom)
    if scale == 1.0 or not is_improbable(scatter, freedom, INFLATION_SIGMAS):
        return scale
    return 1.0 if is_improbable(scatter / scale**2, freedom, INFLATION_SIGMAS) else scale / math.sqrt(scatter / freedom)


class TrackletTable:
    """Rows keep their order of arrival. Their indices hold until `compact` is called.

    The arrays have room to spare, in which no row is present.
    """

    def __init__(self, calibrations: Mapping[str, Calibration] | None = None, unknown: Calibration | None = None):
        self.calibrations = dict(calibrations or {})
        self.tracklets: list[ReducedTracklet | bytes | None] = []
        self.ids: list[str] = []
        self.epochs: list[float] = []
        self.spans: list[Span] = []
        self.row_of: dict[str, int] = {}
        self.points = np.zeros((16, POINT_SIZE))
        self.rows = np.zeros((8, column.ROW_SIZE))
        self.shown = ShownRows(self.rows, [])
        self._unknown = unknown or Calibration()
        self._sites: dict[str, int] = {}
        self._site_names: list[str] = []
        self._unpacked: list[int] = []
        self._points_used = self.compactions = 0
        # Of each site's latest tracklet: from when, and until when, its errors hold.
        self._errors: dict[str, tuple[float, float, tuple[float, ...]]] = {}

    @classmethod
    def of(
        cls, tracklets: Iterable[ReducedTracklet], calibrations: Mapping[str, Calibration] | None = None
    ) -> "TrackletTable":
        table = cls(calibrations)
        for tracklet in tracklets:
            table.add(tracklet)
        return table

    def __len__(self) -> int:
        return len(self.row_of)

    def __contains__(self, tracklet_id: str) -> bool:
        return tracklet_id in self.row_of

    def __iter__(self) -> Iterator[ReducedTracklet]:
        return map(self.at, self.row_of.values())

    def __getitem__(self, tracklet_id: str) -> ReducedTracklet:
        return self.at(self.row_of[tracklet_id])

    def at(self, index: int) -> ReducedTracklet:
        tracklet = self.tracklets[index]
        if type(tracklet) is ReducedTracklet:
            return tracklet
        if not isinstance(tracklet, bytes):
            raise KeyError(f"row {index} has been removed")
        first = int(self.rows.item(index, column.FIRST_POINT))
        return unpacked(tracklet, self.points[first : first + int(self.rows.item(index, column.POINT_COUNT))].copy())

    def with_magnitudes(self, tracklet_ids: Iterable[str]) -> Iterable[ReducedTracklet]:
        """At least those of them that have any."""
        held = ((index, self.tracklets[index]) for index in map(self.row_of.__getitem__, tracklet_ids))
        return (self.at(index) for index, each in held if not isinstance(each, bytes) or has_magnitudes(each))

    def site_at(self, index: int) -> str:
        return self._site_names[self.spans[index][0]]

    def site_of(self, tracklet_id: str) -> str:
        return self._site_names[self.spans[self.row_of[tracklet_id]][0]]

    def sites(self) -> list[str]:
        """Those that have a row."""
        numbers = np.bincount(self.rows[self.rows[:, column.PRESENT] > 0, column.SITE].astype(int)).nonzero()[0]
        return [self._site_names[number] for number in numbers.tolist()]

    def rows_of_site(self, site: str | None) -> Indices:
        """Or of all sites."""
        is_present = self.rows[: len(self.ids), column.PRESENT] > 0
        if site is not None:
            is_present &= self.rows[: len(self.ids), column.SITE] == self._sites.get(site, -1)
        return np.flatnonzero(is_present)

    def indices(self, tracklet_ids: Iterable[str]) -> Indices:
        return np.fromiter(map(self.row_of.__getitem__, tracklet_ids), np.int64)

    def epoch_of(self, tracklet_id: str) -> float:
        return self.epochs[self.row_of[tracklet_id]]

    def epochs_at(self, indices: Iterable[int]) -> list[float]:
        return list(map(self.epochs.__getitem__, indices))

    def any_share_images(self, indices: Iterable[int], others: Iterable[int]) -> bool:
        """Whether any row of one set is in the same images as any of the other."""
        spans = self.spans
        return any(starmap(spans_overlap, product(map(spans.__getitem__, indices), map(spans.__getitem__, others))))

    def calibration(self, site: str) -> Calibration:
        return self.calibrations.get(site, self._unknown)

    def add(self, tracklet: ReducedTracklet) -> int:
        index, first, given = len(self.tracklets), self._points_used, tracklet.tracklet
        self._points_used += len(tracklet.points)
        if index == len(self.rows) or self._points_used > len(self.points):
            self.rows, self.points = with_room(self.rows, index + 1), with_room(self.points, self._points_used)
        calibration, seen = self.calibrations.get(given.site, self._unknown), astuple(tracklet.attributable)
        scale = 1.0 if calibration.noise_scale == 1.0 else float(noise_scale(tracklet, calibration))
        start, end, errors = self._errors.get(given.site) or (0.0, 0.0, ())
        if not start <= seen[0] < end:
            errors = _errors(calibration.at(seen[0]))
            self._errors[given.site] = *calibration.steady_around(seen[0]), errors
        if (number := self._sites.get(given.site)) is None:
            number = self._sites[given.site] = len(self._sites)
            self._site_names.append(given.site)
        span = number, float(given.images[0].time), float(given.images[-1].time)
        _write(seen, scale, errors, span, tracklet.points, index, first, self.rows, self.points)
        self.row_of[given.tracklet_id] = index
        self.tracklets.append(tracklet)
        self.ids.append(given.tracklet_id)
        self.epochs.append(seen[0])
        self.spans.append(span)
        self._unpacked.append(index)
        return index

    def show(self, index: int) -> None:
        """Let scans find a row."""
        if index not in self.shown.places:
            self.shown.add(self.rows, index)

    def hide(self, index: int) -> None:
        if index in self.shown.places and self.shown.remove(index):
            self.shown = ShownRows(self.rows, sorted(self.shown.places))

    def remove(self, tracklet_id: str) -> None:
        index = self.row_of.pop(tracklet_id)
        self.tracklets[index] = None
        self.rows[index, column.PRESENT] = 0.0
        self.hide(index)

    def calibrate(self, site: str, calibration: Calibration) -> None:
        earlier, self.calibrations[site] = self.calibration(site), calibration
        self._errors.pop(site, None)
        if site not in self._sites:
            return
        indices = self.rows_of_site(site)
        epochs = self.rows[indices, column.EPOCH]
        parts = np.searchsorted(
            [time for span in calibration.spans for time in (span.start, span.end)], epochs, "right"
        )
        for part, first in zip(*np.unique(parts, return_index=True), strict=True):
            errors = _errors(calibration.at(float(epochs[first])))
            self.rows[indices[parts == part], column.OFFSET_EAST : column.DRIFT + 1] = errors
        if calibration.noise_scale != earlier.noise_scale:
            self.rows[indices, column.NOISE_SCALE] = [noise_scale(self.at(i), calibration) for i in indices.tolist()]
        _set_rate_noises(self.rows, indices)
        self.shown.refresh(self.rows, self._sites[site])

    def pack_hidden(self) -> None:
        """Hold the rows that are not shown in less memory. Their objects are then made anew for each use."""
        shown, tracklets = self.shown.places, self.tracklets
        for index in self._unpacked:
            if index not in shown and type(tracklet := tracklets[index]) is ReducedTracklet:
                tracklets[index] = packed(tracklet)
        self._unpacked = list(filter(shown.__contains__, self._unpacked))

    def compact(self) -> Indices | None:
        """If many rows are gone, close the gaps and give the old index of each row that is left."""
        if len(self.tracklets) < 1.25 * len(self.row_of) + 64:
            return None
        left, rows = list(self.row_of.values()), self.rows[: len(self.tracklets)]
        kept, counts = np.array(left, dtype=np.int64), rows[:, column.POINT_COUNT].astype(np.int64)
        points = self.points[: self._points_used][np.repeat(rows[:, column.PRESENT] > 0, counts)]
        self.points[: len(points)], self._points_used = points, len(points)
        rows[: len(kept)], rows[len(kept) :] = rows[kept], 0.0
        rows[: len(kept), column.FIRST_POINT] = np.cumsum(counts[kept]) - counts[kept]
        self.ids, self.epochs = list(self.row_of), self.epochs_at(left)
        self.tracklets, self.spans = [self.tracklets[i] for i in left], [self.spans[i] for i in left]
        self.row_of.update(zip(self.ids, range(len(kept)), strict=True))
        self.shown = ShownRows(self.rows, kept.searchsorted(sorted(self.shown.places)).tolist())
        self._unpacked = [index for index, each in enumerate(self.tracklets) if type(each) is ReducedTracklet]
        self.compactions += 1
        return kept


def _errors(c: Calibration) -> tuple[float, ...]:
    return c.east_rad, c.north_rad, c.clock_s, float(c.aberration), c.wander_rad, c.timing_s, float(c.drift_rad)


@kernel
def _set_rate_noise(row: Array) -> None:
    drift = row[column.DRIFT] / (row[column.END] - row[column.START]) if row[column.SIGMA_RATE] > 0.0 else 0.0
    row[column.RATE_NOISE] = math.hypot(row[column.SIGMA_RATE] * row[column.NOISE_SCALE], drift)


@kernel
def _set_rate_noises(rows: Array, indices: Indices) -> None:
    for index in indices:
        _set_rate_noise(rows[index])


@kernel
def _write(
    seen: tuple[Any, ...],
    scale: float,
    errors: tuple[float, ...],
    span: Span,
    its_points: Array,
    index: int,
    first: int,
    rows: Array,
    points: Array,
) -> None:
    row = rows[index]
    column.put_attributable(seen, row)
    row[column.NOISE_SCALE], row[column.FIRST_POINT], row[column.POINT_COUNT] = scale, first, its_points.shape[0]
    for i in range(len(errors)):
        row[column.OFFSET_EAST + i] = errors[i]
    row[column.SITE], row[column.START], row[column.END] = span
    _set_rate_noise(row)
    row[column.LOG_BACKGROUND], row[column.PRESENT] = 0.0, 1.0
    for i in range(its_points.shape[0]):
        for entry in range(POINT_SIZE):
            points[first + i, entry] = its_points[i, entry]
