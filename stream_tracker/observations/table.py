"""Tracklets and their sites' calibrations in flat arrays, for kernels to scan."""

import math
from collections.abc import Iterable, Iterator, Mapping

import numpy as np

from stream_tracker.compiled import Array, Indices, kernel
from stream_tracker.observations import rows as column
from stream_tracker.observations.arcs import INFLATION_SIGMAS, is_improbable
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
    """Rows keep their order of arrival. Their indices hold until `compact` is called."""

    def __init__(self, calibrations: Mapping[str, Calibration] | None = None, unknown: Calibration | None = None):
        self.calibrations = dict(calibrations or {})
        self.tracklets: list[ReducedTracklet | None] = []
        self.points = np.zeros((16, POINT_SIZE))
        self._rows = np.zeros((8, column.ROW_SIZE))
        self._present = np.zeros(8, dtype=bool)  # the same as the rows' column, but quick to scan
        self._unknown = unknown or Calibration()
        self._index: dict[str, int] = {}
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
        return len(self._index)

    def __contains__(self, tracklet_id: str) -> bool:
        return tracklet_id in self._index

    def __iter__(self) -> Iterator[ReducedTracklet]:
        return (tracklet for tracklet in self.tracklets if tracklet is not None)

    def __getitem__(self, tracklet_id: str) -> ReducedTracklet:
        return self.at(self._index[tracklet_id])

    @property
    def rows(self) -> Array:
        return self._rows[: len(self.tracklets)]

    def at(self, index: int) -> ReducedTracklet:
        tracklet = self.tracklets[index]
        if tracklet is None:
            raise KeyError(f"row {index} has been removed")
        return tracklet

    def present(self) -> Indices:
        return self._present[: len(self.tracklets)].nonzero()[0]

    def index(self, tracklet_id: str) -> int:
        return self._index[tracklet_id]

    def indices(self, tracklet_ids: Iterable[str]) -> Indices:
        return np.array([self._index[tracklet_id] for tracklet_id in tracklet_ids], dtype=np.int64)

    def calibration(self, site: str) -> Calibration:
        return self.calibrations.get(site, self._unknown)

    def add(self, tracklet: ReducedTracklet) -> int:
        index, first, count = len(self.tracklets), self._points_used, len(tracklet.points)
        self._rows, self.points = with_room(self._rows, index + 1), with_room(self.points, first + count)
        self.points[first : first + count] = tracklet.points
        site, images = tracklet.tracklet.site, tracklet.tracklet.images
        self._rows[index] = (
            *column.attributable_fields(tracklet.attributable)[:-1],
            *_calibration_fields(tracklet, self.calibration(site)),
            first,
            count,
            self._site_numbers.setdefault(site, len(self._site_numbers)),
            images[0].time,
            images[-1].time,
            0.0,
            1.0,
        )
        self._present = with_room(self._present, index + 1)
        self._present[index] = True
        self._points_used += count
        self._index[tracklet.tracklet.tracklet_id] = index
        self.tracklets.append(tracklet)
        return index

    def remove(self, tracklet_id: str) -> int:
        index = self._index.pop(tracklet_id)
        self.tracklets[index] = None
        self._rows[index, column.PRESENT] = self._present[index] = False
        return index

    def calibrate(self, site: str, calibration: Calibration) -> None:
        self.calibrations[site] = calibration
        mine = (self.rows[:, column.SITE] == self._site_numbers.get(site, -1)) & (self.rows[:, column.PRESENT] > 0)
        if indices := np.flatnonzero(mine).tolist():
            fields = [_calibration_fields(self.at(index), calibration) for index in indices]
            self._rows[indices, column.NOISE_SCALE : column.WANDER + 1] = fields

    def compact(self) -> Indices | None:
        """If many rows are gone, close the gaps and give the old index of each row that is left."""
        if len(self.tracklets) < 1.25 * len(self._index) + 64:
            return None
        kept = self.present()
        self._present = self._present[kept]
        counts = self.rows[:, column.POINT_COUNT].astype(np.int64)
        self.points = self.points[: self._points_used][np.repeat(self.rows[:, column.PRESENT] > 0, counts)]
        self._rows, self._points_used = self._rows[kept], len(self.points)
        self._rows[:, column.FIRST_POINT] = np.cumsum(counts[kept]) - counts[kept]
        self.tracklets = [self.tracklets[index] for index in kept.tolist()]
        self._index = dict(zip(self._index, range(len(kept)), strict=True))
        return kept


def _calibration_fields(tracklet: ReducedTracklet, calibration: Calibration) -> tuple[float, ...]:
    c = calibration
    return noise_scale(tracklet, c), c.east_rad, c.north_rad, c.clock_s, c.aberration, c.wander_rad


@kernel
def share_images(rows: Array, one: int, other: int) -> bool:
    """Two tracklets that one site took at the same time are two objects."""
    return (
        rows[one, column.SITE] == rows[other, column.SITE]
        and rows[one, column.START] <= rows[other, column.END]
        and rows[other, column.START] <= rows[one, column.END]
    )
