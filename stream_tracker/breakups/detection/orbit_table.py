"""The orbits that sightings are screened against, laid out for `screening`."""

import msgspec
import numpy as np

from stream_tracker.astro.elements import ELEMENTS, MEAN_MOTION, ORBIT_SIZE, eccentricities_of
from stream_tracker.breakups.detection import local_density, screening
from stream_tracker.compiled import Array
from stream_tracker.compiled.simd import WIDTH

_MOST_LISTED = 4


class OrbitTableState(msgspec.Struct, frozen=True):
    names: list[str]  # by slot; a free one has no name
    epochs: Array
    elements: Array
    free: list[int]


class OrbitTable:
    def __init__(self, state: OrbitTableState | None = None) -> None:
        self._names, self._free = (list(state.names), list(state.free)) if state else ([], [])
        self._slots = {name: slot for slot, name in enumerate(self._names) if name}
        self._epochs, self._orbits = np.zeros(0), np.zeros((0, ORBIT_SIZE))
        self._best = np.zeros((_MOST_LISTED, 2))
        self._grow()
        if state and state.names:  # an empty array has lost its shape
            used = len(state.names)
            self._epochs[:used], self._orbits[:used, ELEMENTS] = state.epochs, state.elements

    def __contains__(self, name: str) -> bool:
        return name in self._slots

    def __len__(self) -> int:
        return len(self._slots)

    def put(self, name: str, epoch: float, elements: Array) -> None:
        """Equinoctial elements, or an orbit vector, at an epoch."""
        if (slot := self._slots.get(name)) is None:
            if not self._free:
                self._free.append(len(self._names))
                self._names.append("")
                if len(self._names) > len(self._epochs):
                    self._grow()
            slot = self._slots[name] = self._free.pop()
            self._names[slot] = name
        self._epochs[slot], self._orbits[slot, ELEMENTS] = epoch, elements[ELEMENTS]
        self._changed.add(slot)

    def discard(self, name: str) -> None:
        if (slot := self._slots.pop(name, None)) is not None:
            self._names[slot], self._orbits[slot, MEAN_MOTION] = "", 0.0
            self._free.append(slot)
            self._changed.add(slot)

    def discard_far_from(self, time: float, kept_s: float) -> None:
        is_far = (np.abs(self._epochs - time) > kept_s) & (self._orbits[:, MEAN_MOTION] > 0)
        for slot in np.flatnonzero(is_far).tolist():
            self.discard(self._names[slot])

    def get(self, name: str) -> tuple[float, Array]:
        """Epoch and elements."""
        slot = self._slots[name]
        return float(self._epochs[slot]), self._orbits[slot, ELEMENTS].copy()

    def ratios(
        self, row: Array, place: Array, delta_v_scale_km_s: float, age_s: float = 0.0
    ) -> list[tuple[str, float]]:
        """Rough likelihood ratios of a sighting being a fragment of each orbit, where they matter, best first.

        The breakup may lie up to `age_s` before an orbit's epoch.
        """
        if self._changed:
            screening.fill_keys(self._orbits, self._epochs, np.array([*self._changed], np.int64), self._keys)
            self._changed.clear()
        keys = self._keys[: -(-len(self._names) // WIDTH)]
        count = screening.likeliest_parents(
            keys, self._orbits, self._epochs, row, place, delta_v_scale_km_s, age_s, self._best
        )
        return [(self._names[int(slot)], ratio) for slot, ratio in self._best[:count].tolist()]

    def round_places(self, but: str | None) -> Array:
        """Of all orbits that are nearly circular, but the named one."""
        chosen = (self._orbits[:, MEAN_MOTION] > 0) & (eccentricities_of(self._orbits) < screening.ROUND)
        if but in self._slots:
            chosen[self._slots[but]] = False
        return local_density.places_of(self._orbits[chosen], self._epochs[chosen])

    def state(self) -> OrbitTableState:
        used = len(self._names)
        return OrbitTableState(self._names, self._epochs[:used], self._orbits[:used, ELEMENTS], self._free)

    def _grow(self) -> None:
        more = WIDTH * (len(self._names) // 4 + 8) - len(self._epochs)
        self._epochs, self._orbits = np.pad(self._epochs, (0, more)), np.pad(self._orbits, ((0, more), (0, 0)))
        self._keys = np.zeros((len(self._epochs) // WIDTH, screening.KEY_SIZE, WIDTH))
        self._changed = set(range(len(self._epochs)))
