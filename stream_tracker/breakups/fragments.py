"""Groups a cloud's sightings into fragments, until each is sure enough to be given a track."""

import math
from collections.abc import Collection, Iterator

import msgspec
import numpy as np

from stream_tracker.astro.elements import (
    COEFFICIENTS,
    ELEMENT_COUNT,
    ELEMENTS,
    ORBIT_SIZE,
    POSITION,
    elements_from_state,
    orbit_vector,
    state_jacobian,
)
from stream_tracker.astro.ephemeris import sky_table
from stream_tracker.astro.orbit import Orbit
from stream_tracker.breakups import ejection
from stream_tracker.breakups.detection.origin import Origin, delta_v_distances
from stream_tracker.breakups.sightings import TIME
from stream_tracker.compiled import Array

_MOST_RIVALS = 4
_DRAGGED_KM = 20.0
_GATE = 16.3  # 99.9% for three degrees of freedom


class Fragment(msgspec.Struct, frozen=True, eq=False):
    """Sightings in order of time, and the delta-v that explains them.

    `summary` is laid out as a row of `ejection.fit_delta_vs`. `orbit` is an orbit vector at the last sighting.
    `probability` is that of being a fragment at all.
    """

    tracklet_ids: tuple[str, ...]
    rows: Array
    unknowns: Array
    summary: Array
    orbit: Array
    probability: float
    is_dragged: bool = False  # so much that its sightings often cannot be joined

    @property
    def last_seen(self) -> float:
        return float(self.rows[-1, TIME])

    @property
    def delta_v_km_s(self) -> float:
        return math.hypot(*self.unknowns[ejection.OWN_DELTA_V].tolist())

    def under(self, origin: Origin) -> "Fragment | None":
        """Fitted again, for an origin close to the earlier one."""
        start = self.unknowns.copy()
        start[ejection.OWN_OFFSET] = 0.0
        return fit_fragment(origin.row, self.tracklet_ids, self.rows, start, self.probability)

    def prior(self, origin: Origin) -> Orbit:
        """What the cloud alone says of this orbit: it left the origin. Its sightings only choose where to linearise."""
        delta_v = self.unknowns[ejection.OWN_DELTA_V]
        elements = elements_from_state(origin.state_gcrf + np.concatenate([np.zeros(3), delta_v]))
        spread = np.diag([origin.slack_km**2] * 3 + [(3 * origin.delta_v_scale_km_s) ** 2] * 3)
        spread[POSITION, POSITION] += origin.slack_s**2 * np.outer(delta_v, delta_v)
        to_elements = np.linalg.inv(state_jacobian(elements))
        covariance = np.diag([0.0] * ELEMENT_COUNT + [1.0, ejection.DRAG_OVER_SUNLIGHT**2])
        covariance[ELEMENTS, ELEMENTS] = to_elements @ spread @ to_elements.T
        return Orbit(origin.time, np.append(elements, self.orbit[COEFFICIENTS]), covariance)


def fit_fragment(
    origin: Array, tracklet_ids: tuple[str, ...], rows: Array, start: Array, probability: float
) -> Fragment | None:
    """The fragment of these sightings under the full forces, if one orbit from the origin explains them."""
    unknowns, size = np.zeros(ejection.FRAGMENT_SIZE), ejection.FRAGMENT_SIZE
    unknowns[: len(start)] = start
    covariance, propagated = np.empty((size, size)), np.empty((size + 1, ORBIT_SIZE))
    sky = sky_table(origin[ejection.ORIGIN_TIME], rows[-1, TIME])
    log_density, chi_square = ejection.fit_fragment(sky, origin, rows, unknowns, covariance, propagated)
    freedom = 4 * len(rows) - 3
    if not chi_square < freedom + 6 * math.sqrt(2 * freedom) + 15:
        return None
    summary = np.concatenate(
        [
            (log_density, chi_square),
            unknowns[ejection.OWN_DELTA_V],
            covariance[ejection.OWN_DELTA_V, ejection.OWN_DELTA_V].ravel(),
        ]
    )
    dragged = ejection.drag_km(propagated[size], rows[-1, TIME] - origin[ejection.ORIGIN_TIME]) > _DRAGGED_KM
    return Fragment(tracklet_ids, rows, unknowns, summary, propagated[size].copy(), probability, bool(dragged))


def _between(fragment: Fragment, fit: Array) -> Array:
    """The fragment's unknowns with the delta-v that it and a further sighting agree on: a start for their joint fit."""
    own, other = (summary[ejection.DELTA_V_COVARIANCE :].reshape(3, 3) for summary in (fragment.summary, fit))
    offset = fit[ejection.DELTA_V : ejection.DELTA_V_COVARIANCE] - fragment.unknowns[ejection.OWN_DELTA_V]
    start = fragment.unknowns.copy()
    start[ejection.OWN_DELTA_V] += own @ np.linalg.solve(own + other, offset)
    return start


def _alone(origin: Origin, tracklet_id: str, rows: Array, fit: Array, probability: float) -> Fragment:
    """One sighting does not call for the full forces."""
    delta_v = fit[ejection.DELTA_V : ejection.DELTA_V_COVARIANCE]
    elements = elements_from_state(origin.state_gcrf + np.concatenate([np.zeros(3), delta_v]))
    orbit = orbit_vector(ejection.coasted(elements, rows[0, TIME] - origin.time), *ejection.FRAGMENT_COEFFICIENTS)
    dragged = ejection.drag_km(orbit, rows[0, TIME] - origin.time) > _DRAGGED_KM
    return Fragment(
        (tracklet_id,), rows, np.append(delta_v, np.zeros(4)), fit.copy(), orbit, probability, bool(dragged)
    )


class Fragments:
    """The fragments of one cloud that have no track."""

    def __init__(self, fragments: Collection[Fragment] = ()) -> None:
        self._fragments: list[Fragment] = []
        self._summaries = np.empty((64, ejection.FIT_SIZE))
        self._slots: dict[str, int] = {}
        for fragment in fragments:
            self.add(fragment)

    def __iter__(self) -> Iterator[Fragment]:
        return iter(self._fragments)

    def __len__(self) -> int:
        return len(self._fragments)

    def __contains__(self, tracklet_id: str) -> bool:
        return tracklet_id in self._slots

    def holding(self, tracklet_id: str) -> Fragment:
        return self._fragments[self._slots[tracklet_id]]

    def add(self, fragment: Fragment) -> None:
        if len(self._fragments) == len(self._summaries):
            self._summaries = np.concatenate([self._summaries, self._summaries])
        self._fragments.append(fragment)
        self._put(len(self._fragments) - 1, fragment)

    def remove(self, tracklet_id: str) -> Fragment:
        """Take out the whole fragment that holds this tracklet."""
        slot = self._slots[tracklet_id]
        fragment, last = self._fragments[slot], self._fragments.pop()
        for name in fragment.tracklet_ids:
            del self._slots[name]
        if last is not fragment:
            self._put(slot, last)
        return fragment

    def take(self, origin: Origin, tracklet_id: str, row: Array, fit: Array, probability: float) -> Fragment:
        """Join a sighting to the fragment that explains it best, or start one with it. `fit` is its own."""
        place = origin.row
        best: tuple[Fragment, Fragment] | None = None
        # A new fragment could be any of those not yet seen, which are taken to be about half as many as these.
        best_log_density = fit[ejection.LOG_DENSITY] + math.log(10 + len(self._fragments) / 2)
        alone = _alone(origin, tracklet_id, row[None].copy(), fit, probability)
        age = float(row[TIME]) - origin.time
        for rival in self._rivals(origin, fit, min(ejection.drag_km(alone.orbit, age) / (3 * age), 0.01)):
            at = int(np.searchsorted(rival.rows[:, TIME], row[TIME]))
            names = (*rival.tracklet_ids[:at], tracklet_id, *rival.tracklet_ids[at:])
            rows = np.concatenate([rival.rows[:at], row[None], rival.rows[at:]])
            joined = fit_fragment(place, names, rows, _between(rival, fit), 1.0)
            if joined is None:
                continue
            gain = joined.summary[ejection.LOG_DENSITY] - rival.summary[ejection.LOG_DENSITY]
            if gain > best_log_density:
                best, best_log_density = (rival, joined), gain
        if best is not None:
            self.remove(best[0].tracklet_ids[0])
            fragment = best[1]
        else:
            fragment = alone
        self.add(fragment)
        return fragment

    def _rivals(self, origin: Origin, fit: Array, drag_km_s: float) -> list[Fragment]:
        summaries, delta_v = (
            self._summaries[: len(self._fragments)],
            fit[ejection.DELTA_V : ejection.DELTA_V_COVARIANCE],
        )
        # The two fits differ in their forces, and in how they bend over the length of their error ellipsoids.
        floor = (
            0.0007
            + drag_km_s
            + 0.015 * math.hypot(*delta_v.tolist())
            + 0.001 * (not origin.pinned and origin.parent_id is None)
        )
        variances = summaries[:, ejection.DELTA_V_COVARIANCE :: 4] + (fit[ejection.DELTA_V_COVARIANCE :: 4] + floor**2)
        offsets = summaries[:, ejection.DELTA_V : ejection.DELTA_V_COVARIANCE] - delta_v
        near = np.flatnonzero((offsets * offsets < _GATE * variances).all(axis=1))
        if len(near) == 0:
            return []
        squares = delta_v_distances(fit, summaries[near], floor)
        order = np.argsort(squares, kind="stable")[:_MOST_RIVALS]
        return [self._fragments[slot] for slot in near[order[squares[order] < _GATE]].tolist()]

    def _put(self, slot: int, fragment: Fragment) -> None:
        self._fragments[slot], self._summaries[slot] = fragment, fragment.summary
        for name in fragment.tracklet_ids:
            self._slots[name] = slot
