"""Both pair tests run on two tracklets, with everything that they found kept for showing."""

import math
from typing import NamedTuple

import msgspec
import numpy as np

from stream_tracker.admissible_regions.overlap import Overlap, intersect
from stream_tracker.astro.constants import ARCSEC
from stream_tracker.astro.elements import keplerian_from_elements, state_from_elements
from stream_tracker.astro.propagation.secular import drift_of, drifted
from stream_tracker.compiled import Array
from stream_tracker.estimation.filters.dempster_shafer import Masses, carry
from stream_tracker.linking.mht.mean_fit import SearchContext
from stream_tracker.linking.mht.search import context_at
from stream_tracker.linking.mht.single_images import WINDOW_S
from stream_tracker.linking.pairs.direct_bayes import CatalogPrior, as_starts, solutions_of
from stream_tracker.linking.pairs.optimisation import PairOrbit, link_pair, pair_orbits, pool_of
from stream_tracker.linking.pool import Pool
from stream_tracker.messages.records import SiteRecord
from stream_tracker.messages.settings import Settings
from stream_tracker.observations.tracklet import ReducedTracklet
from stream_tracker.planning.sky_geometry import directions_of, offsets_from
from stream_tracker.planning.view import View

# For each of four slopes. Fujimoto's 0.1 would reject a third of true pairs.
SLOPE_LEVEL = 1e-4


class Residuals(msgspec.Struct, frozen=True):
    """Observed minus computed at each image. `slope_p` is the smaller p-value of a trend in time, east or north."""

    tracklet_id: str
    seconds: list[float]
    east_arcsec: list[float]
    north_arcsec: list[float]
    rms_arcsec: float
    slope_p: float


class PairSolution(msgspec.Struct, frozen=True):
    """One count of revolutions. Without `chi_square`, least squares found no orbit there and the elements are rough."""

    revolutions: float
    semi_major_axis_km: float
    eccentricity: float
    inclination_deg: float
    node_deg: float
    optimisation_probability: float = 0.0
    bayes_probability: float = 0.0
    chi_square: float | None = None
    passes_check: bool = False
    ranges_km: tuple[float, ...] = ()
    range_rates_km_s: tuple[float, ...] = ()
    residuals: tuple[Residuals, ...] = ()


class PairEvidence(NamedTuple):
    """`solutions` come best first. `masses` are the particle filter's, for tracklets close in time."""

    tracklets: tuple[ReducedTracklet, ReducedTracklet]
    empty_regions: list[str]
    overlap: Overlap | None
    solutions: list[PairSolution]
    masses: Masses | None

    @property
    def optimisation_probability(self) -> float:
        """That they are one object, against the chance that an unknown one mimics the second."""
        return sum(solution.optimisation_probability for solution in self.solutions)

    @property
    def bayes_probability(self) -> float:
        """The share of the overlap's posterior on counts of revolutions that pass the least-squares check."""
        return sum(solution.bayes_probability for solution in self.solutions if solution.passes_check)


def image_view(tracklet: ReducedTracklet, site: SiteRecord) -> tuple[View, Array]:
    """The view at the images that intake kept, and the directions reported in them."""
    images = [image for index, image in enumerate(tracklet.tracklet.images) if index not in tracklet.outliers]
    times, ra, dec = np.array([(image.time, image.ra_rad, image.dec_rad) for image in images]).T
    observers = np.array([image.observer_gcrf_km for image in images]) if site.site.in_orbit else None
    return View(site.site, times, None, site.calibration, observers), directions_of(ra, dec)


def _mean_states(orbit: Array, scene: SearchContext, times: list[float]) -> Array:
    drift = drift_of(orbit, scene.sun)
    return state_from_elements(np.array([drifted(orbit, drift, time - scene.epoch) for time in times]))


def _residuals(tracklet: ReducedTracklet, site: SiteRecord, orbit: Array, scene: SearchContext) -> Residuals:
    """Fujimoto's 4.11-4.14, with the noise known: a few images say little of their own scatter."""
    view, reported = image_view(tracklet, site)
    computed = view.directions(_mean_states(orbit, scene, view.times.tolist())[:, None])[:, 0]
    misses, seconds = offsets_from(computed, reported), view.times - view.times.mean()
    seen, slope_p = tracklet.attributable, 1.0
    if seen.has_rates:
        # The search's model of motion is itself wrong by a share of the rate, most of all in low orbits.
        drift, distance = (
            drift_of(orbit, scene.sun),
            np.linalg.norm(_mean_states(orbit, scene, [seen.epoch])[0, :3] - seen.observer_gcrf_km),
        )
        model = drift.error_km / distance * (2 * math.hypot(*seen.rate_rad_s) + 1e-4)
        sigma = math.hypot(seen.sigma_rate_rad_s * site.calibration.noise_scale, model)
        slope_p = math.erfc(np.abs(seconds @ misses).max() / (seconds @ seconds) / (sigma * math.sqrt(2)))
    east, north = (misses / ARCSEC).round(2).T.tolist()
    rms = round(float(np.sqrt((misses**2).mean())) / ARCSEC, 2)
    return Residuals(tracklet.tracklet_id, seconds.round(3).tolist(), east, north, rms, slope_p)


def _rough(elements: Array, revolutions: float) -> PairSolution:
    a, e, *angles, _, _ = keplerian_from_elements(elements)
    return PairSolution(round(revolutions, 3), round(a, 1), round(e, 4), *np.degrees(angles).round(3).tolist())


def _checked(found: PairOrbit, pool: Pool, sites: dict[str, SiteRecord], scene: SearchContext) -> PairSolution:
    pair, orbit = list(pool.table), found.orbit.mean
    residuals = tuple(_residuals(one, sites[one.site], orbit, scene) for one in pair)
    observers = [one.attributable.observer_gcrf_km + one.attributable.observer_velocity_km_s for one in pair]
    sights = _mean_states(orbit, scene, [one.epoch for one in pair]) - observers
    ranges = np.linalg.norm(sights[:, :3], axis=1)
    return msgspec.structs.replace(
        _rough(orbit, found.revolutions),
        chi_square=round(found.chi_square, 2),
        passes_check=min(one.slope_p for one in residuals) > SLOPE_LEVEL and bool(ranges.min() > scene.limits[2]),
        ranges_km=tuple(ranges.round(1).tolist()),
        range_rates_km_s=tuple(((sights[:, :3] * sights[:, 3:]).sum(axis=1) / ranges).round(4).tolist()),
        residuals=residuals,
    )


def weigh_pair(
    first: ReducedTracklet,
    second: ReducedTracklet,
    sites: dict[str, SiteRecord],
    settings: Settings,
    prior: CatalogPrior | None = None,
) -> PairEvidence:
    """Runs the pair test by optimisation (Worthy 2017, ch. 5) and the direct Bayesian one (Fujimoto 2013, ch. 3)."""
    calibrations = {name: record.calibration for name, record in sites.items()}
    pool, scene = pool_of([first, second], settings, calibrations), context_at(first.epoch, settings)
    solutions = [
        msgspec.structs.replace(_checked(one, pool, sites, scene), optimisation_probability=one.probability)
        for one in link_pair(first, second, settings, calibrations)
    ]

    regions = {name: region for name, region in pool.regions.items() if region is not None}
    overlap = intersect(first.attributable, second.attributable, settings.orbits) if len(regions) == 2 else None
    for found in solutions_of(overlap, prior) if overlap else []:
        checked = pair_orbits(pool, as_starts([found], 1), scene)
        solution = _checked(checked[0], pool, sites, scene) if checked else _rough(found.starts[0], found.revolutions)
        same = [
            at
            for at, other in enumerate(solutions)
            if checked and other.chi_square is not None and abs(other.revolutions - solution.revolutions) < 0.3
        ]
        if not same:
            same = [len(solutions)]
            solutions.append(solution)
        held = solutions[same[0]]
        solutions[same[0]] = msgspec.structs.replace(held, bayes_probability=held.bayes_probability + found.probability)
    solutions.sort(key=lambda one: (not one.passes_check, -one.optimisation_probability, -one.bayes_probability))

    close = abs(second.epoch - first.epoch) <= WINDOW_S
    particles = carry([first, second], settings.orbits, calibration_of=pool.table.calibration) if close else None
    empty = [name for name, region in regions.items() if not len(region.circular) + len(region.eccentric)]
    return PairEvidence((first, second), empty, overlap, solutions, particles.masses if particles else None)
