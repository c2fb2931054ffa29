"""The question that `iod` answers: which orbits does one arc allow?

The map's variables are six independent unit errors: the arc's offset, slope and curvature along its motion, and then
across it; or mixtures of those, if several sites saw it. To evaluate it at errors `x`, each within 3.5, take the patch
in which `abs(x - centre) <= half_width`, and let `u = (x - centre) / half_width`. The state is the sum over terms `t`
of `coefficients[t] * prod(u ** exponents[t])`.
"""

import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any
from warnings import warn

import msgspec
import numpy as np

from stream_tracker.admissible_regions.limits import OrbitLimits
from stream_tracker.astro.constants import MU
from stream_tracker.astro.elements import elements_from_state, keplerian_from_elements
from stream_tracker.astro.time import format_utc
from stream_tracker.compiled import Array
from stream_tracker.estimation.filters.dempster_shafer import CalibrationOf, calibrated_points, carry
from stream_tracker.estimation.iod.taylor_map import ArcError, OrbitSet, ShortArcError, orbit_set
from stream_tracker.formats.errors import InputError, InputWarning, quoted
from stream_tracker.formats.input.observations import read_observations
from stream_tracker.formats.input.sites import load_sites, unknown_site_reason
from stream_tracker.observations import normal_points as point
from stream_tracker.observations.calibration import Calibration
from stream_tracker.observations.intake import reduce_tracklet
from stream_tracker.observations.polynomial_fit import is_improbable
from stream_tracker.observations.tracklet import ReducedTracklet, UnusableTrackletError
from stream_tracker.planning.archive import Archive
from stream_tracker.planning.errors import PlanningError
from stream_tracker.planning.prediction import unit_errors

MAX_TRACKLETS = 100

_SAMPLES = 4000


class Interval(msgspec.Struct, frozen=True):
    """99% of the orbits lie between `low` and `high`. A region has no best value."""

    best: float | None
    low: float
    high: float


class InitialOrbit(msgspec.Struct, frozen=True, omit_defaults=True):
    """An orbit set; or, where the arc is `too_short`, the reason and the extent of its region.

    Each of `patches` is a box of the six unit errors, with a polynomial in variables that run from -1 to 1 across it.
    """

    tracklet_ids: list[str]
    epoch: str
    too_short: bool
    intervals: dict[str, Interval]
    reason: str | None = None
    state: list[float] | None = None
    covariance: list[list[float]] | None = None
    chi_square: float | None = None
    freedom: int | None = None
    warnings: list[str] = []
    patches: list[dict[str, Any]] = []


def _quantities(states: Array, observer: Array) -> dict[str, Array]:
    n, k, h, q, p, _ = elements_from_state(states).T
    sights = states - observer
    ranges = np.linalg.norm(sights[:, :3], axis=1)
    return {
        "range_km": ranges,
        "range_rate_km_s": (sights[:, :3] * sights[:, 3:]).sum(axis=1) / ranges,
        "semi_major_axis_km": np.cbrt(MU / n**2),
        "eccentricity": np.hypot(k, h),
        "inclination_deg": np.degrees(2 * np.arctan(np.hypot(q, p))),
    }


def _intervals(states: Array, observer: Array, best: Array | None = None) -> dict[str, Interval]:
    centre = None if best is None else _quantities(best[None], observer)
    return {
        name: Interval(float(centre[name][0]) if centre else None, *np.nanquantile(values, [0.005, 0.995]).tolist())
        for name, values in _quantities(states, observer).items()
    }


def _warnings(found: OrbitSet) -> list[str]:
    warnings = []
    if is_improbable(found.chi_square, float(found.freedom), 3.7):
        warnings.append("The orbit misses the images by more than their noise, so its intervals are too narrow.")
    if not found.atlas.within_tolerance:
        warnings.append("Splitting stopped before every patch met its tolerance.")
    for rival in found.rivals:
        a, e, inclination, *_ = keplerian_from_elements(elements_from_state(rival))
        warnings.append(f"Another orbit fits as well: a {a:,.0f} km, e {e:.3f}, i {math.degrees(inclination):.2f} deg.")
    return warnings


def _joined_points(tracklets: Sequence[ReducedTracklet], calibration_of: CalibrationOf | None) -> Array:
    blocks = []
    for tracklet in tracklets:
        calibration = calibration_of(tracklet.site).at(tracklet.epoch) if calibration_of else Calibration()
        blocks.append(calibrated_points(tracklet, calibration))
        if len(tracklets) > 1:  # an error that a tracklet's images share bends the arc
            blocks[-1][:, point.SIGMA] = np.hypot(blocks[-1][:, point.SIGMA], calibration.wander_rad)
    points = np.vstack(blocks)
    return points[points[:, point.TIME].argsort(kind="stable")]


def initial_orbit(
    tracklets: Sequence[ReducedTracklet],
    limits: OrbitLimits,
    order: int = 4,
    calibration_of: CalibrationOf | None = None,
) -> InitialOrbit:
    """From one tracklet, or several of one pass."""
    names, points = [tracklet.tracklet_id for tracklet in tracklets], _joined_points(tracklets, calibration_of)
    try:
        found = orbit_set(points, order, limits.min_range_km, len({tracklet.site for tracklet in tracklets}) > 1)
    except ShortArcError as error:
        particles = carry(tracklets, limits, calibration_of=calibration_of)
        if particles is None:
            raise PlanningError("a single image has no rates, and so gives neither an orbit nor a region") from None
        if particles.masses.plausibility < 1e-6:
            raise PlanningError(
                "no orbit within the limits explains these images: they may not be of one object"
            ) from None
        reference = particles.reference
        observer = np.array(reference.observer_gcrf_km + reference.observer_velocity_km_s)
        return InitialOrbit(
            names, format_utc(reference.epoch), True, _intervals(particles.draw(_SAMPLES), observer), str(error)
        )
    except ArcError as error:
        raise PlanningError(str(error)) from None
    states = found.atlas(unit_errors(_SAMPLES, 6))
    states = states[np.isfinite(states[:, 0])]
    return InitialOrbit(
        names,
        format_utc(found.epoch),
        False,
        _intervals(states, found.observer, found.state),
        state=found.state.tolist(),
        covariance=np.cov(states.T).tolist(),
        chi_square=found.chi_square,
        freedom=found.freedom,
        warnings=_warnings(found),
        patches=[
            {
                "centre": patch.centre.tolist(),
                "half_width": patch.half_width.tolist(),
                "exponents": patch.map.exponents.tolist(),
                "coefficients": patch.map.coefficients.tolist(),
            }
            for patch in found.atlas.patches
        ],
    )


def _from_file(path: Path, identifiers: list[str], sites_file: Path | None) -> list[ReducedTracklet]:
    given = load_sites(sites_file) if sites_file else []
    observations = read_observations([path], given)
    sites = {site.name: site for site in [*observations.found_sites, *given]}
    for rejected in observations.rejected[:10]:
        warn(f"{rejected.source}:{rejected.line}: left out: {rejected.reason}", InputWarning, stacklevel=2)
    held = {entry.tracklet.tracklet_id: entry for entry in reversed(observations.entries)}
    if not 0 < len(identifiers or held) <= MAX_TRACKLETS:
        raise InputError(f"it holds {len(held):,} tracklets; name the 1 to {MAX_TRACKLETS} that make the arc", path)
    tracklets = []
    for name in identifiers or sorted(held, key=lambda name: held[name].time):
        if name not in held:
            raise InputError(f"there is no tracklet {quoted(name)}", path)
        tracklet, line = held[name].tracklet, held[name].line
        if tracklet.site not in sites:
            raise InputError(unknown_site_reason(tracklet.site), path, line)
        try:
            tracklets.append(reduce_tracklet(tracklet, sites[tracklet.site]))
        except UnusableTrackletError as error:
            raise InputError(f"tracklet {quoted(name)} cannot be used: {error}", path, line) from None
    return tracklets


def initial_orbit_from(source: Path, identifiers: list[str], sites_file: Path | None, order: int = 4) -> InitialOrbit:
    """From tracklets of an output folder, or of a file of observations."""
    identifiers = list(dict.fromkeys(identifiers))
    if not source.is_dir():
        return initial_orbit(_from_file(source, identifiers, sites_file), OrbitLimits(), order)
    archive = Archive(source)
    if not 0 < len(identifiers) <= MAX_TRACKLETS:
        raise InputError(f"name the 1 to {MAX_TRACKLETS} tracklets that make the arc", source)
    tracklets = [archive.tracklet(name) for name in identifiers]
    return initial_orbit(tracklets, archive.settings.orbits, order, archive.calibration)
