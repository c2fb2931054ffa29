"""The tracklets that no track took on their arrival, over the last days."""

from collections.abc import Iterable
from statistics import median
from typing import NamedTuple

import msgspec
import numpy as np

from stream_tracker.breakups.detection import local_density
from stream_tracker.breakups.sightings import SIGHTING_SIZE, TIME
from stream_tracker.compiled import Array, Indices, kernel
from stream_tracker.compiled.simd import WIDTH

MOST_ROWS = 10_000  # beyond this the oldest are dropped early, which bounds the cost of a tracklet
_TIDY_EVERY = 256


class PoolState(msgspec.Struct, frozen=True):
    tracklet_ids: list[str]
    rows: Array
    places: Array
    added: int


class Burst(NamedTuple):
    """Distinct objects, close together and moving alike."""

    log_odds: float
    indices: Indices


@kernel
def _close_gaps(rows: Array, places: Array, kept: Indices) -> None:
    for index in range(kept.shape[0]):
        was = kept[index]
        if was == index:
            continue
        for field in range(rows.shape[1]):
            rows[index, field] = rows[was, field]
        for field in range(places.shape[1]):
            places[index // WIDTH, field, index % WIDTH] = places[was // WIDTH, field, was % WIDTH]


class Pool:
    def __init__(self, state: PoolState | None = None) -> None:
        self._rows = np.zeros((MOST_ROWS + _TIDY_EVERY, SIGHTING_SIZE))
        self._places = np.zeros(((MOST_ROWS + _TIDY_EVERY) // WIDTH, local_density.PLACE_SIZE, WIDTH))
        self._neighbours = np.zeros(local_density.MOST_NEIGHBOURS, np.int64)
        self._added = state.added if state else 0
        self.tracklet_ids: list[str] = []
        if state:
            self._fill(state.tracklet_ids, state.rows, state.places)
        else:
            self._fill([], self._rows[:0], self._rows[:0])

    @property
    def rows(self) -> Array:
        return self._rows[: len(self.tracklet_ids)]

    def add(self, tracklet_id: str, sighting: tuple[float, ...], untracked_share: float) -> tuple[int, Burst]:
        """Its index, and the burst about it."""
        index = self.index[tracklet_id] = len(self.tracklet_ids)
        self.tracklet_ids.append(tracklet_id)
        self._rows[index] = sighting
        self._added += 1
        log_odds, size = local_density.place_sighting(
            self._rows[index], self._places, index, untracked_share, self._neighbours
        )
        return index, Burst(log_odds, self._neighbours[:size].copy())

    def time(self, index: int) -> float:
        return self._rows.item(index % len(self.tracklet_ids), TIME)

    def since(self, time: float) -> Indices:
        return np.flatnonzero(self.rows[:, TIME] > time)

    def place(self, index: int) -> Array:
        """As `local_density` lays it out."""
        return self._places[index // WIDTH, :, index % WIDTH].copy()

    def places(self, indices: Indices) -> Array:
        return self._places[indices // WIDTH, :, indices % WIDTH]

    def mark_examined(self, indices: Indices) -> None:
        """A burst comes up again only once it has grown."""
        at = indices // WIDTH, local_density.STATUS, indices % WIDTH
        self._places[at] = np.maximum(self._places[at], local_density.EXAMINED)

    def mark_tracked(self, tracklet_ids: Iterable[str]) -> None:
        for tracklet_id in tracklet_ids:
            if (index := self.index.get(tracklet_id)) is not None and not self.in_cloud(index):
                self._places[index // WIDTH, local_density.STATUS, index % WIDTH] = local_density.TRACKED

    def mark(self, tracklet_ids: Iterable[str], in_cloud: bool) -> None:
        """The members of a cloud are neither a new burst nor its background."""
        for tracklet_id in tracklet_ids:
            if (index := self.index.get(tracklet_id)) is not None:
                self._places[index // WIDTH, local_density.STATUS, index % WIDTH] = (
                    local_density.IN_CLOUD if in_cloud else local_density.EXAMINED
                )

    def in_cloud(self, index: int) -> bool:
        return bool(self._places[index // WIDTH, local_density.STATUS, index % WIDTH] == local_density.IN_CLOUD)

    def tidy(self, kept_s: float) -> None:
        """Now and then, drop what is far from the time that the latest tracklets agree on."""
        if self._added < _TIDY_EVERY:
            return
        self._added = 0
        times = self.rows[:, TIME]
        now = median(times[-_TIDY_EVERY:].tolist())
        kept = np.flatnonzero(np.abs(times - now) < kept_s)[-MOST_ROWS:]
        _close_gaps(self._rows, self._places, kept)
        if len(kept) < len(times):
            self.tracklet_ids = list(map(self.tracklet_ids.__getitem__, kept.tolist()))
            self.index = dict(zip(self.tracklet_ids, range(len(kept)), strict=True))

    def state(self) -> PoolState:
        return PoolState(self.tracklet_ids, self.rows, self.places(np.arange(len(self.rows))), self._added)

    def _fill(self, tracklet_ids: list[str], rows: Array, places: Array) -> None:
        self.tracklet_ids = list(tracklet_ids)
        self.index = {tracklet_id: index for index, tracklet_id in enumerate(tracklet_ids)}
        if tracklet_ids:
            indices = np.arange(len(rows))
            self._rows[indices], self._places[indices // WIDTH, :, indices % WIDTH] = rows, places
