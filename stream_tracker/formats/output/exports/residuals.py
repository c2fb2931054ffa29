"""Each image's residual: what the site reported, less what it would have reported of the fitted orbit.

A track's own orbit holds for its newest days only. So its images are cut into arcs, at each manoeuvre and wherever
an arc would be too long for the force model, and each arc is fitted by least squares, newest first.

An arc is at most 8 days or 30 revolutions long. An image that intake dropped has `outlier` 1, and is not fitted. These
residuals differ a little from those of `assignments.csv`, which are of whole tracklets against the tracker's own orbit.
"""

import math
from collections.abc import Iterator, Mapping
from functools import partial
from itertools import groupby

import erfa
import numpy as np
from scipy.optimize import least_squares

from stream_tracker.astro.constants import ARCSEC, DAY, LIGHT_SPEED
from stream_tracker.astro.elements import COEFFICIENTS, MEAN_MOTION, POSITION, state_from_elements
from stream_tracker.astro.ephemeris import EARTH_VELOCITY, TIME, sky_table
from stream_tracker.astro.forces.dynamics import Dynamics
from stream_tracker.astro.frames import gcrf_to_itrf
from stream_tracker.astro.propagation.numerical import propagate_bundle
from stream_tracker.astro.time import format_utc, parse_utc
from stream_tracker.catalog.photometry import dimming, fully_lit, phase_angles_rad
from stream_tracker.compiled import Array
from stream_tracker.messages.records import SiteRecord, TrackRecord
from stream_tracker.observations.intake import DEFAULT_SIGMA_RANGE_KM, reduce_tracklet
from stream_tracker.observations.pointing import reported_angles, site_positions_gcrf_km
from stream_tracker.observations.tracklet import Tracklet

RESIDUAL_COLUMNS = (
    "track_id,tracklet_id,site,time,ra_deg,dec_deg,residual_east_arcsec,residual_north_arcsec,residual_range_km,"
    "sigma_arcsec,outlier,arc,mag,standard_magnitude,fitted_range_km,phase_angle_deg,longitude_deg"
)

_LONGEST_ARC_S = 8 * DAY
_MOST_REVOLUTIONS = 30
_ACTIVE_SHARE, _QUIET_M_S = 0.2, 0.02  # of that length, for a track with thrust or with more process noise than this
_STEP_SIGMAS = 1e-5
_OUTLIER_SIGMAS = 5.0
_FAILED_SIGMAS = 1e9


class _SiteImages:
    """The images of one site in one arc."""

    def __init__(self, record: SiteRecord, tracklets: list[Tracklet], dynamics: Dynamics) -> None:
        self.site, self._dynamics = record.site, dynamics
        self.images = [(tracklet, image) for tracklet in tracklets for image in tracklet.images]
        self.outliers = np.concatenate(
            [np.isin(range(len(each.images)), reduce_tracklet(each, self.site).outliers) for each in tracklets]
        )
        images = [image for _, image in self.images]
        errors = [record.calibration.at(tracklet.images[0].time) for tracklet, _ in self.images]
        self._offsets = np.array([(each.east_rad, each.north_rad) for each in errors])
        self.times = np.array([image.time - each.clock_s for image, each in zip(images, errors, strict=True)])
        ra, dec = np.array([(image.ra_rad, image.dec_rad) for image in images]).T
        self._east, self._north = erfa.s2c(ra + math.pi / 2, 0.0), erfa.s2c(ra, dec + math.pi / 2)
        self.ranges_km = np.array([image.range_km or math.nan for image in images])
        sigmas = [image.sigma_rad or self.site.sigma_arcsec * ARCSEC for image in images]
        self.sigmas_rad = record.calibration.noise_scale * np.array(sigmas)
        range_sigmas = [image.sigma_range_km or DEFAULT_SIGMA_RANGE_KM for image in images]
        self._weights = ~self.outliers[:, None] / np.column_stack([self.sigmas_rad, self.sigmas_rad, range_sigmas])
        if self.site.in_orbit:
            self._observers = np.array([image.observer_gcrf_km for image in images])
        else:
            self._observers = site_positions_gcrf_km(self.site, self.times)
        sky = sky_table(self.times.min(), self.times.max())
        velocity = [np.interp(self.times, sky[:, TIME], sky[:, EARTH_VELOCITY + axis]) for axis in range(3)]
        self._extra_aberration = record.calibration.aberration * np.column_stack(velocity) / LIGHT_SPEED

    def residuals(self, orbits: Array, epoch: float) -> Array:
        """East and north in rad, and range in km: [orbit, image, 3]."""
        count = len(orbits)
        states = (
            state_from_elements(propagate_bundle(orbits, epoch, self.times, self._dynamics))
            .transpose(1, 0, 2)
            .reshape(-1, 6)
        )
        times, observers = np.tile(self.times, count), np.tile(self._observers, (count, 1))
        ra, dec, ranges = (each.reshape(count, -1) for each in reported_angles(self.site, times, states, observers))
        fitted = erfa.s2c(ra, dec) + self._extra_aberration
        east, north = -(fitted * self._east).sum(-1), -(fitted * self._north).sum(-1)
        east, north = np.moveaxis(np.stack([east, north], axis=-1) - self._offsets, -1, 0)
        return np.stack([east, north, self.ranges_km - ranges], axis=-1)

    def circumstances(self, orbit: Array, epoch: float) -> Iterator[list[float | None]]:
        """Of each image: its magnitude as reported and reduced, the range, the phase angle, and the longitude below."""
        positions = state_from_elements(propagate_bundle(orbit[None], epoch, self.times, self._dynamics))[
            :, 0, POSITION
        ]
        ranges = np.linalg.norm(positions - self._observers, axis=1)
        phases = phase_angles_rad(self.times, positions, self._observers)
        lit = fully_lit(self.times, positions)
        for i, dimmer in enumerate(dimming(ranges, phases).tolist()):
            magnitude, (x, y, _) = self.images[i][1].magnitude, gcrf_to_itrf(float(self.times[i])) @ positions[i]
            reduced = None if magnitude is None or not lit[i] else round(magnitude - dimmer, 2)
            angles = round(math.degrees(phases[i]), 2), round(math.degrees(math.atan2(y, x)), 4)
            yield [magnitude, reduced, round(float(ranges[i]), 3), *angles]

    def in_sigmas(self, orbits: Array, epoch: float) -> Array:
        weighted = self.residuals(orbits, epoch) * self._weights
        weighted[:, np.isnan(self.ranges_km), 2] = 0
        return np.nan_to_num(weighted, nan=_FAILED_SIGMAS).reshape(len(orbits), -1)


def residual_rows(track: TrackRecord, tracklets: list[Tracklet], sites: Mapping[str, SiteRecord]) -> list[list[object]]:
    """In order of time, as `tracklets` must be. Raises `ValueError` if an arc cannot be fitted."""
    orbit, epoch, dynamics = track.orbit.mean, track.orbit.epoch, track.orbit.dynamics
    rows: list[list[object]] = []
    for number, arc in reversed(list(enumerate(_arcs(track, tracklets), 1))):
        names = dict.fromkeys(tracklet.site for tracklet in arc)
        groups = [_SiteImages(sites[name], [each for each in arc if each.site == name], dynamics) for name in names]
        end = arc[-1].images[-1].time
        orbit, epoch = (
            np.append(propagate_bundle(orbit[None], epoch, np.array([end]), dynamics)[0, 0], orbit[COEFFICIENTS]),
            end,
        )
        if not np.isfinite(orbit).all():
            raise ValueError(f"its orbit cannot be followed back to {format_utc(end, 0)}")
        orbit = _fitted(orbit, epoch, groups)
        for group in groups:
            rows += (
                [track.track_id, *cells, number, *more]
                for cells, more in zip(_cells(group, orbit, epoch), group.circumstances(orbit, epoch), strict=True)
            )
    return sorted(rows, key=lambda row: str(row[3]))


def _arcs(track: TrackRecord, tracklets: list[Tracklet]) -> Iterator[list[Tracklet]]:
    burns = [(parse_utc(start) + parse_utc(end)) / 2 for start, end in track.manoeuvres]
    longest_s = min(_LONGEST_ARC_S, _MOST_REVOLUTIONS * math.tau / track.orbit_vector[MEAN_MOTION])
    longest_s *= _ACTIVE_SHARE if track.thrust or max(track.dynamics.noise_rtn_m_s) > _QUIET_M_S else 1.0
    for _, group in groupby(tracklets, lambda tracklet: sum(burn < tracklet.images[0].time for burn in burns)):
        coast = list(group)
        times = np.array([tracklet.images[0].time for tracklet in coast])
        span_s = times[-1] - times[0] + 1
        pieces = (times - times[0]) // (span_s / math.ceil(span_s / longest_s))
        for piece in np.unique(pieces):
            yield [coast[index] for index in np.flatnonzero(pieces == piece)]


def _fitted(start: Array, epoch: float, groups: list[_SiteImages]) -> Array:
    # Wide enough for any burn that keeps a track, and only there to hold what a short arc does not measure.
    prior = np.array(
        [0.01 * start[MEAN_MOTION], 0.01, 0.01, 0.01, 0.01, 0.1, *np.maximum(0.5 * abs(start[COEFFICIENTS]), 0.03)]
    )

    def misses(errors: Array) -> Array:
        return np.hstack([errors, *(group.in_sigmas(start + errors * prior, epoch) for group in groups)])

    def jacobian(errors: Array) -> Array:
        bundle = misses(errors + _STEP_SIGMAS * np.vstack([np.zeros(len(start)), np.eye(len(start))]))
        return (bundle[1:] - bundle[0]).T / _STEP_SIGMAS

    solve = partial(least_squares, lambda errors: misses(errors[None])[0], jac=jacobian, ftol=1e-4, max_nfev=40)
    solved = solve(np.zeros(len(start)), xtol=None)
    # An outlier that intake could not see in its own tracklet must not bend the arc for all the others.
    if abs(solved.fun).max() > _OUTLIER_SIGMAS:
        solved = solve(solved.x, xtol=None, loss="soft_l1", f_scale=_OUTLIER_SIGMAS / 2)
    return start + solved.x * prior


def _cells(group: _SiteImages, orbit: Array, epoch: float) -> Iterator[list[object]]:
    columns = group.residuals(orbit[None], epoch)[0].tolist(), group.sigmas_rad.tolist(), group.outliers.tolist()
    for (tracklet, image), (east, north, distance), sigma, outlier in zip(group.images, *columns, strict=True):
        yield [
            *(tracklet.tracklet_id, tracklet.site, format_utc(image.time)),
            *(round(math.degrees(angle), 8) for angle in (image.ra_rad, image.dec_rad)),
            *(round(east / ARCSEC, 3), round(north / ARCSEC, 3), None if math.isnan(distance) else round(distance, 4)),
            *(round(sigma / ARCSEC, 3), int(outlier)),
        ]
