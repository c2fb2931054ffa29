"""Tracklets and their sites' calibrations in flat arrays, for kernels to scan."""

import math
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import numpy as np
from msgspec.structs import astuple

from stream_tracker.compiled import Array, Indices, kernel
from stream_tracker.compiled.lanes import WIDTH
from stream_tracker.observations import rows as column
from stream_tracker.observations.arcs import INFLATION_SIGMAS, is_improbable
from stream_tracker.observations.glances import FREE, GLANCE_SIZE, GONE, STANDING, put_glance, put_glances
from stream_tracker.observations.points import POINT_SIZE
from stream_tracker.observations.site import Calibration
from stream_tracker.observations.tracklet import ReducedTracklet


def with_room(array: Array, length: int) -> Array:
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
        self.tracklets: list[ReducedTracklet | None] = []
        self.ids: list[str] = []
        self.epochs: list[float] = []
        self.row_of: dict[str, int] = {}
        self.points = np.zeros((16, POINT_SIZE))
        self.rows = np.zeros((WIDTH, column.ROW_SIZE))
        self.glances = self._all_glances = _empty_glances(1)
        self._unknown = unknown or Calibration()
        self._site_numbers: dict[str, int] = {}
        self._points_used = 0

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
        return (tracklet for tracklet in self.tracklets if tracklet is not None)

    def __getitem__(self, tracklet_id: str) -> ReducedTracklet:
        return self.at(self.row_of[tracklet_id])

    def at(self, index: int) -> ReducedTracklet:
        tracklet = self.tracklets[index]
        if tracklet is None:
            raise KeyError(f"row {index} has been removed")
        return tracklet

    def present(self) -> Indices:
        return np.fromiter(self.row_of.values(), np.int64, len(self.row_of))

    def indices(self, tracklet_ids: Iterable[str]) -> Indices:
        return np.fromiter(map(self.row_of.__getitem__, tracklet_ids), np.int64)

    def epoch_of(self, tracklet_id: str) -> float:
        return self.epochs[self.row_of[tracklet_id]]

    def epochs_at(self, indices: Iterable[int]) -> list[float]:
        return list(map(self.epochs.__getitem__, indices))

    def calibration(self, site: str) -> Calibration:
        return self.calibrations.get(site, self._unknown)

    def add(self, tracklet: ReducedTracklet) -> int:
        """It stands as `FREE`."""
        index, first, given = len(self.tracklets), self._points_used, tracklet.tracklet
        self._points_used += len(tracklet.points)
        if index % WIDTH == 0:
            self._make_room(index + WIDTH)
        if self._points_used > len(self.points):
            self.points = with_room(self.points, self._points_used)
        site = self._site_numbers.setdefault(given.site, len(self._site_numbers))
        errors = _calibration_fields(tracklet, self.calibrations.get(given.site, self._unknown))
        place = first, site, float(given.images[0].time), float(given.images[-1].time)
        seen = astuple(tracklet.attributable)
        _write(seen, errors, place, tracklet.points, index, self.rows, self.points, self.glances)
        self.row_of[given.tracklet_id] = index
        self.tracklets.append(tracklet)
        self.ids.append(given.tracklet_id)
        self.epochs.append(seen[0])
        return index

    def _make_room(self, count: int) -> None:
        self.rows = with_room(self.rows, count)
        if (more := len(self.rows) // WIDTH - len(self._all_glances)) > 0:
            self._all_glances = np.concatenate([self._all_glances, _empty_glances(more)])
        self.glances = self._all_glances[: count // WIDTH]

    def set_standing(self, index: int, standing: float) -> None:
        self.glances[index // WIDTH, STANDING, index % WIDTH] = standing

    def count_free(self) -> int:
        return int((self.glances[:, STANDING] == FREE).sum())

    def remove(self, tracklet_id: str) -> None:
        index = self.row_of.pop(tracklet_id)
        self.tracklets[index] = None
        self.rows[index, column.PRESENT] = 0.0
        self.set_standing(index, GONE)

    def calibrate(self, site: str, calibration: Calibration) -> None:
        self.calibrations[site] = calibration
        mine = (self.rows[:, column.SITE] == self._site_numbers.get(site, -1)) & (self.rows[:, column.PRESENT] > 0)
        if len(indices := np.flatnonzero(mine)):
            self.rows[indices, column.NOISE_SCALE : column.WANDER + 1] = 1.0, *_errors(calibration)
            if calibration.noise_scale != 1.0:
                scales = [noise_scale(self.at(index), calibration) for index in indices.tolist()]
                self.rows[indices, column.NOISE_SCALE] = scales
            put_glances(self.rows, indices, self.glances)

    def compact(self) -> Indices | None:
        """If many rows are gone, close the gaps and give the old index of each row that is left."""
        if len(self.tracklets) < 1.25 * len(self.row_of) + 64:
            return None
        kept, rows = self.present(), self.rows[: len(self.tracklets)]
        counts, standings = rows[:, column.POINT_COUNT].astype(np.int64), self.glances[:, STANDING].ravel()
        points = self.points[: self._points_used][np.repeat(rows[:, column.PRESENT] > 0, counts)]
        self.points[: len(points)], self._points_used = points, len(points)
        rows[: len(kept)], rows[len(kept) :] = rows[kept], 0.0
        rows[: len(kept), column.FIRST_POINT] = np.cumsum(counts[kept]) - counts[kept]
        standings = np.append(standings[kept], np.full(len(standings) - len(kept), GONE))
        self.glances[:, STANDING] = standings.reshape(-1, WIDTH)
        self.glances = self._all_glances[: (len(kept) + WIDTH - 1) // WIDTH]
        put_glances(self.rows, np.arange(len(kept)), self.glances)
        self.ids, self.epochs = list(self.row_of), self.epochs_at(self.row_of.values())
        self.tracklets = list(map(self.tracklets.__getitem__, self.row_of.values()))
        self.row_of.update(zip(self.ids, range(len(kept)), strict=True))
        return kept


def _empty_glances(blocks: int) -> Any:
    glances = np.zeros((blocks, GLANCE_SIZE, WIDTH), np.float32)
    glances[:, STANDING] = GONE
    return glances


def _errors(c: Calibration) -> tuple[float, ...]:
    return float(c.east_rad), float(c.north_rad), float(c.clock_s), float(c.aberration), float(c.wander_rad)


def _calibration_fields(tracklet: ReducedTracklet, calibration: Calibration) -> tuple[float, ...]:
    return float(noise_scale(tracklet, calibration)), *_errors(calibration)


@kernel
def _write(
    seen: tuple[Any, ...],
    errors: tuple[float, ...],
    place: tuple[int, int, float, float],
    its_points: Array,
    index: int,
    rows: Array,
    points: Array,
    glances: Array,
) -> None:
    row = rows[index]
    column.put_attributable(seen, row)
    for i in range(len(errors)):
        row[column.NOISE_SCALE + i] = errors[i]
    row[column.FIRST_POINT], row[column.SITE], row[column.START], row[column.END] = place
    row[column.POINT_COUNT], row[column.LOG_BACKGROUND], row[column.PRESENT] = its_points.shape[0], 0.0, 1.0
    for i in range(its_points.shape[0]):
        for entry in range(POINT_SIZE):
            points[place[0] + i, entry] = its_points[i, entry]
    put_glance(rows, index, glances, index)
    glances[index // WIDTH, STANDING, index % WIDTH] = FREE


@kernel
def share_images(rows: Array, one: int, other: int) -> bool:
    """Two tracklets that one site took at the same time are two objects."""
    return (
        rows[one, column.SITE] == rows[other, column.SITE]
        and rows[one, column.START] <= rows[other, column.END]
        and rows[other, column.START] <= rows[one, column.END]
    )
