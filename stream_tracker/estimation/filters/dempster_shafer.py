"""The Dempster-Shafer particle filter (Worthy 2017, ch. 4), for tracklets that do not yet fix an orbit.

A particle is a cell of range and range rate. The four quantities that are measured are fitted at each, so none is
spent on them. A particle has a plausibility, not a weight: it needs no prior, and where the evidence grows narrower
than the cells they are split and judged again, instead of being copied. Nothing is drawn at random.

Plausibility is the chi-square tail of a particle's fit, so it does not shrink as true tracklets are added.
`none_of_these` is one minus it, and `belief` is the part that rests on particular orbits; the rest is ignorance. The
filter carries a tentative track while its tracklets lie within an hour and do not fix its orbit.
"""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import msgspec
import numpy as np

from stream_tracker.admissible_regions.cells import Cells, sky_velocity
from stream_tracker.admissible_regions.limits import OrbitLimits
from stream_tracker.astro.constants import EARTH_RADIUS
from stream_tracker.astro.vectors import cross
from stream_tracker.compiled import Array
from stream_tracker.estimation.filters import particle_fit as fit
from stream_tracker.observations import normal_points as point
from stream_tracker.observations.calibration import Calibration
from stream_tracker.observations.table import noise_scale
from stream_tracker.observations.tracklet import Attributable, ReducedTracklet

CalibrationOf = Callable[[str], Calibration]

PARTICLES = 6000

_MAX_SPLITS = 7
_RESOLVED = 12  # particles within two sigmas of the best


class Masses(NamedTuple):
    """Mass on single orbits of the region, on the region as a whole, and on none of its orbits. They sum to one."""

    belief: float
    ignorance: float
    none_of_these: float

    @property
    def plausibility(self) -> float:
        return self.belief + self.ignorance


def chi_square_tail(chi_square: Array, freedom: int) -> Array:
    """The chance of a larger value, for an even number of degrees of freedom."""
    half = np.minimum(chi_square, 1400.0) / 2
    term = np.exp(-half)
    total = term
    for index in range(1, freedom // 2):
        term = term * half / index
        total = total + term
    return np.minimum(total, 1.0)


def _rate_error(tracklet: ReducedTracklet) -> float:
    """With the bend that few images over a long arc cannot show: a low pass speeds up and slows again."""
    seen, images = tracklet.attributable, tracklet.tracklet.images
    rate = math.hypot(*seen.rate_rad_s)
    arc = rate * (images[-1].time - images[0].time)
    return math.hypot(seen.sigma_rate_rad_s, 0.1 * rate * arc ** (2 if len(images) < 4 else 4))


def reference_of(tracklets: Sequence[ReducedTracklet]) -> Attributable | None:
    """The attributable whose region is searched: the best measured, or the chord of two single images of a site."""
    measured = [tracklet for tracklet in tracklets if tracklet.attributable.has_rates]
    if measured:
        best = min(measured, key=lambda one: (_rate_error(one), one.epoch))
        error = _rate_error(best)
        is_bent = error > 1.5 * best.attributable.sigma_rate_rad_s
        return msgspec.structs.replace(best.attributable, sigma_rate_rad_s=error) if is_bent else best.attributable
    pairs = [
        (one.attributable, other.attributable)
        for one in tracklets
        for other in tracklets
        if one.site == other.site and other.epoch - one.epoch > 1e-3
    ]
    if not pairs:
        return None
    first, second = min(pairs, key=lambda pair: (pair[1].epoch - pair[0].epoch, pair[0].epoch))
    gap, chord = second.epoch - first.epoch, np.subtract(second.direction, first.direction)
    stretch = 1 / (gap * np.sinc(2 * math.asin(min(float(np.linalg.norm(chord)) / 2, 0.9)) / math.pi))
    velocity = first.observer_velocity_km_s
    if not any(velocity):  # one image from orbit does not give the observer's motion
        x, y, z = np.subtract(second.observer_gcrf_km, first.observer_gcrf_km) / gap - np.multiply(
            first.observer_acceleration_km_s2, gap / 2
        )
        velocity = float(x), float(y), float(z)
    return msgspec.structs.replace(
        first,
        rate_rad_s=(float(chord @ first.east * stretch), float(chord @ first.north * stretch)),
        sigma_rate_rad_s=math.hypot(first.sigma_rad, second.sigma_rad) / gap,
        observer_velocity_km_s=velocity,
    )


class ParticleFilter:
    """Starts from the vacuous belief that the object is somewhere in the reference's admissible region."""

    def __init__(self, reference: Attributable, limits: OrbitLimits, particles: int = PARTICLES) -> None:
        self.reference, self._particles = reference, particles
        self._cells = Cells.over(reference, limits, particles)
        turning = sky_velocity(reference)
        speed = float(np.linalg.norm(turning))
        along = turning / speed if speed > 0 else np.array(reference.east)
        observer = reference.observer_gcrf_km, reference.observer_velocity_km_s
        self._frame = np.array(
            [*observer, reference.direction, turning, along, cross(reference.direction, tuple(along.tolist()))]
        )
        softness = min(0.002 + 4 * reference.sigma_rate_rad_s / max(speed, 1e-12), 0.05)
        self._bounds = EARTH_RADIUS + limits.min_perigee_height_km, float(limits.max_apogee_radius_km), softness
        self._sightings = np.empty((0, fit.SHARED + 1))
        self._results, self._areas = np.empty((0, fit.TRESPASS + 1)), self._cells.areas()
        self._whole_area = 0.0

    def update(self, *tracklets: ReducedTracklet, calibration_of: CalibrationOf | None = None) -> None:
        """Combine tracklets with those taken so far. The first must include the reference's own."""
        for tracklet in tracklets:
            calibration = calibration_of(tracklet.site).at(tracklet.epoch) if calibration_of else Calibration()
            seen = tracklet.attributable if tracklet.attributable.has_rates else self.reference
            late_rad = calibration.timing_s * math.hypot(*seen.rate_rad_s)
            self._add(calibrated_points(tracklet, calibration), math.hypot(calibration.wander_rad, late_rad))
        self._judge()
        if not self._whole_area:
            self._whole_area = float(self._areas @ np.exp(-self._results[:, fit.TRESPASS] / 2))
        self._refine()

    def _add(self, points: Array, wander_rad: float) -> None:
        directions = points[:, point.DIRECTION : point.DIRECTION + 3]
        across = self._frame[5] - (directions @ self._frame[5])[:, None] * directions
        across /= np.linalg.norm(across, axis=1, keepdims=True)
        sigma_range = points[:, point.SIGMA_RANGE]
        columns = (
            points[:, point.TIME] - self.reference.epoch,
            points[:, point.OBSERVER : point.OBSERVER + 3],
            directions,
            np.cross(across, directions),
            across,
            points[:, point.SIGMA] ** -2,
            points[:, point.RANGE],
            np.where(sigma_range > 0, sigma_range, np.inf) ** -2,
        )
        shared = np.full(len(points), -1.0)
        shared[-1] = wander_rad**2 / (1 + wander_rad**2 * (points[:, point.SIGMA] ** -2).sum())
        self._sightings = np.vstack([self._sightings, np.column_stack([*columns, shared])])

    def _refine(self) -> None:
        for _ in range(_MAX_SPLITS):
            misfits = self._results[:, fit.MISFIT]
            least = misfits.min(initial=fit.UNBOUND)
            if least >= fit.UNBOUND or (misfits < least + 4).sum() >= _RESOLVED:
                break
            ranked = misfits.argsort(kind="stable")[: max(self._particles // 36, 36)]
            if misfits[ranked[len(ranked) // 4]] < 1.5 * least - 100:  # the floor of the valley is far too high
                break
            self._cells = self._cells.chosen(ranked).split(3, 3)
            self._areas = self._cells.areas()
            self._judge()

    def _judge(self) -> None:
        self._results = np.zeros((self._cells.size, fit.TRESPASS + 1))
        fit.fit_particles(self._sightings, self._frame, *self._cells.ranges_and_rates(), self._bounds, self._results)
        self._results[:, fit.MISFIT] = np.fmin(self._results[:, fit.MISFIT], fit.UNBOUND)

    @property
    def states(self) -> Array:
        """GCRF position and velocity of each particle, at the reference's epoch."""
        return self._results[:, fit.STATE : fit.STATE + 6]

    @property
    def plausibilities(self) -> Array:
        """How often a particle's misfit would be exceeded if it were the truth; membership of the region included."""
        ranged = int(np.count_nonzero(self._sightings[:, fit.RANGE_WEIGHT]))
        return chi_square_tail(self._results[:, fit.MISFIT], max(2 * len(self._sightings) + ranged - 3, 2))

    @property
    def masses(self) -> Masses:
        """Worthy's 4.37 and 4.38."""
        if not self._whole_area:
            return Masses(0.0, 0.0, 1.0)
        plausibilities = self.plausibilities
        best = float(plausibilities.max())
        ignorance = min(float(plausibilities @ self._areas) / self._whole_area, best)
        return Masses(best - ignorance, ignorance, 1 - best)

    @property
    def shares(self) -> Array:
        """Each particle's probability, if the object is in the region and all its parts are alike."""
        misfits = self._results[:, fit.MISFIT]
        shares = np.exp((misfits.min() - misfits) / 2) * self._areas
        return shares / shares.sum()

    def draw(self, count: int) -> Array:
        """So many equally likely states, by systematic resampling."""
        return self.states[np.searchsorted(self.shares.cumsum(), (np.arange(count) + 0.5) / count)]


def calibrated_points(tracklet: ReducedTracklet, calibration: Calibration) -> Array:
    """Normal points with the site's known errors taken out, and its measured noise."""
    points, c = tracklet.points.copy(), calibration
    points[:, point.TIME] -= c.clock_s
    points[:, point.OBSERVER : point.OBSERVER + 3] -= (
        c.clock_s * points[:, point.OBSERVER_VELOCITY : point.OBSERVER_VELOCITY + 3]
    )
    for axis, offset, aberration in (
        (point.EAST, c.east_rad, point.ABERRATION_EAST),
        (point.NORTH, c.north_rad, point.ABERRATION_NORTH),
    ):
        bias = offset + c.aberration * points[:, aberration, None]
        points[:, point.DIRECTION : point.DIRECTION + 3] -= bias * points[:, axis : axis + 3]
    points[:, point.SIGMA] = points[:, point.SIGMA] * noise_scale(tracklet, c)
    return points


def carry(
    tracklets: Sequence[ReducedTracklet],
    limits: OrbitLimits,
    particles: int = PARTICLES,
    calibration_of: CalibrationOf | None = None,
) -> ParticleFilter | None:
    """The filter after all the tracklets, whatever their order; None if no rate can be had from them."""
    reference = reference_of(tracklets)
    if reference is None:
        return None
    result = ParticleFilter(reference, limits, particles)
    result.update(*sorted(tracklets, key=lambda one: (one.epoch, one.site)), calibration_of=calibration_of)
    return result
