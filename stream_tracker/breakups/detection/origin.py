"""The point in space and time that fragments share, and the evidence that sightings give for it."""

import math
from functools import cache
from typing import NamedTuple

import msgspec
import numpy as np

from stream_tracker.astro.constants import MU, TWO_PI
from stream_tracker.astro.elements import (
    MEAN_MOTION,
    POSITION,
    VELOCITY,
    elements_from_state,
    orbit_vector,
    state_from_elements,
)
from stream_tracker.astro.ephemeris import sky_table
from stream_tracker.breakups import ejection
from stream_tracker.breakups.sightings import LOG_BACKGROUND, TIME
from stream_tracker.compiled import Array, Indices
from stream_tracker.messages.breakup_settings import BreakupSettings

_MAX_MISMATCH = 0.5  # of the mean orbital speed: a sighting further from the parent's orbit is not worth a fit
MAX_CHI_SQUARE = 20.0
_SAME_DELTA_V_KM_S = 0.004


class Origin(msgspec.Struct, frozen=True, eq=False, kw_only=True):
    """`state_gcrf` is the parent's; without a parent it is the middle of the cloud's.

    The slacks are the errors that fits allow for. Until the origin is `pinned` by the tracks of fragments they can be
    far below its true errors, because a wrong place and time with other delta-vs explain the same sightings.
    """

    time: float
    state_gcrf: Array
    delta_v_scale_km_s: float = msgspec.field(name="kick_scale_km_s")
    sigma_time_s: float
    slack_km: float
    slack_s: float
    parent_id: str | None = None
    pinned: bool = False
    rivals_s: float = 0.0  # the spread of the other times, whole half turns away, that fit nearly as well

    @property
    def row(self) -> Array:
        return np.array([self.time, *self.state_gcrf.tolist(), self.delta_v_scale_km_s, self.slack_km, self.slack_s])

    @property
    def elements(self) -> Array:
        return elements_from_state(self.state_gcrf)

    @property
    def stated_sigma_s(self) -> float:
        return round(math.hypot(self.sigma_time_s, self.rivals_s), 1)

    @property
    def period_s(self) -> float:
        return TWO_PI / float(self.elements[MEAN_MOTION])

    def typical_delta_vs(self) -> Array:
        """A fixed draw from the prior, in opposite pairs and without the few that NASA's model would not give."""
        return self.delta_v_scale_km_s * _unit_delta_vs()

    def ejected(self, delta_vs_km_s: Array, time: float) -> Array:
        """States at a time, under `ejection.coasted`, of fragments with these delta-vs; NaN for unbound ones."""
        elements = elements_from_state(self.state_gcrf + np.pad(delta_vs_km_s, ((0, 0), (3, 0))))
        return state_from_elements(np.array([ejection.coasted(orbit, time - self.time) for orbit in elements]))

    def plane_angle_to(self, other: "Origin") -> float:
        mine, theirs = (np.cross(state[POSITION], state[VELOCITY]) for state in (self.state_gcrf, other.state_gcrf))
        return math.atan2(np.linalg.norm(np.cross(mine, theirs)), mine @ theirs)

    def agrees_with(self, earlier: "Origin") -> bool:
        """Whether what was fitted under the earlier origin allowed for this one."""
        if self.parent_id != earlier.parent_id or not (earlier.parent_id or earlier.pinned):
            return False
        return abs(self.time - earlier.time) < 3 * earlier.slack_s + 10

    def fit_each(self, rows: Array, oldest_s: float = math.inf) -> Array:
        """One row of `ejection.fit_delta_vs` for each sighting."""
        fits = np.zeros((len(rows), ejection.FIT_SIZE))
        fits[:, ejection.LOG_DENSITY] = ejection.IMPOSSIBLE
        later = np.flatnonzero((rows[:, TIME] > self.time) & (rows[:, TIME] < self.time + oldest_s))
        elements = self.elements
        phases, mismatches = phases_along(elements, self.time, rows[later])
        near = mismatches < _MAX_MISMATCH * (MU * elements[MEAN_MOTION]) ** (1 / 3)
        fits[later[near]] = fit_under(self.row[None], rows[later[near]], phases[near])[0]
        return fits


def typical_scale_km_s(settings: BreakupSettings) -> float:
    """The scale of the delta-vs' prior, before a cloud has measured its own."""
    return settings.typical_kick_m_s / 1000 / ejection.MEDIAN_OVER_SCALE


@cache
def _unit_delta_vs() -> Array:
    rng = np.random.default_rng(0)
    drawn = rng.standard_normal((150, 3)) / np.sqrt(
        rng.chisquare(ejection.DELTA_V_FREEDOM, (150, 1)) / ejection.DELTA_V_FREEDOM
    )
    drawn = drawn[np.linalg.norm(drawn, axis=1) < 12 * ejection.MEDIAN_OVER_SCALE]
    return np.vstack([drawn, -drawn])


class Finding(NamedTuple):
    """An origin, and the log likelihood ratio of the sightings for it."""

    origin: Origin
    log_ratio: float


def phases_along(elements: Array, epoch: float, rows: Array) -> tuple[Array, Array]:
    """For each sighting, how far it is ahead on this orbit (rad), and how far off it (km/s)."""
    found = ejection.nearest_phases(orbit_vector(elements)[None], np.array([epoch]), rows)[0]
    return found[:, 0].copy(), found[:, 1]


def origin_rows(times: Array, states: Array, delta_v_scale: float, slack_km: float, slack_s: float) -> Array:
    """Origins as `ejection` lays them out, from GCRF states in km and km/s."""
    rows = np.empty((len(times), ejection.ORIGIN_SIZE))
    rows[:, ejection.ORIGIN_TIME], rows[:, ejection.POSITION : ejection.DELTA_V_SCALE] = times, states
    rows[:, ejection.DELTA_V_SCALE :] = delta_v_scale, slack_km, slack_s
    return rows


def fit_under(origins: Array, rows: Array, phases: Array) -> Array:
    """`ejection.fit_delta_vs` for each origin and sighting."""
    time = float(origins[0, ejection.ORIGIN_TIME])
    return ejection.fit_delta_vs(sky_table(time, time), origins, rows, phases)


def scan_origins(origins: Array, rows: Array, phases: Array) -> Array:
    """`log_ratio` for many origins, by successive halving: one that the last sightings rule out gets zero."""
    ratios, alive, end = np.zeros((len(origins), len(rows))), np.arange(len(origins)), len(rows)
    for size in (2, 2, len(rows)):
        part = slice(max(end - size, 0), end)
        if end <= 0 or len(alive) == 0:
            break
        ratios[alive, part] = likelihood_ratios(fit_under(origins[alive], rows[part], phases[part]), rows[part])
        so_far, end = np.log1p(len(rows) * ratios[alive]).sum(axis=1), end - size
        if end > 0:
            best = np.argsort(-so_far, kind="stable")[: max(len(alive) // 3, 8)]
            alive = alive[best[so_far[best] > 0]]
    result = np.zeros(len(origins))
    result[alive] = log_ratio(ratios[alive])
    return result


def likelihood_ratios(fits: Array, rows: Array) -> Array:
    """The density of each sighting for one fragment, over that of all unrelated objects."""
    ratios = np.exp(np.minimum(fits[..., ejection.LOG_DENSITY] - rows[:, LOG_BACKGROUND], 50.0))
    return np.where(fits[..., ejection.CHI_SQUARE] < MAX_CHI_SQUARE, ratios, 0.0)


def log_ratio(ratios: Array) -> Array:
    """Of a Poisson number of fragments among the background, against the background alone; along the last axis."""
    count = np.full((*ratios.shape[:-1], 1), float(ratios.shape[-1]))
    for _ in range(4):
        count = (count * ratios / (1 + count * ratios)).sum(axis=-1, keepdims=True)
    return np.log1p(count * ratios).sum(axis=-1) - count[..., 0]


def delta_v_distances(fit: Array, others: Array, floor_km_s: float) -> Array:
    """Squared Mahalanobis distances from the delta-v of one fit to those of others."""
    offsets = (
        others[:, ejection.DELTA_V : ejection.DELTA_V_COVARIANCE] - fit[ejection.DELTA_V : ejection.DELTA_V_COVARIANCE]
    )
    covariances = (others[:, ejection.DELTA_V_COVARIANCE :] + fit[ejection.DELTA_V_COVARIANCE :]).reshape(-1, 3, 3)
    scaled = np.linalg.solve(covariances + floor_km_s**2 * np.eye(3), offsets[..., None])
    return (offsets * scaled[..., 0]).sum(axis=1)


def distinct(fits: Array, most: int) -> Indices:
    """Fits no two of which could be one object, taken in order."""
    kept: list[int] = []
    for index, fit in enumerate(fits):
        if not kept or delta_v_distances(fit, fits[kept], _SAME_DELTA_V_KM_S).min() > 9:
            kept.append(index)
        if len(kept) == most:
            break
    return np.array(kept, dtype=np.int64)


def spaced(rows: Array, most: int) -> Array:
    """At most this many rows, evenly spread."""
    return np.ascontiguousarray(rows[:: math.ceil(len(rows) / most)])
