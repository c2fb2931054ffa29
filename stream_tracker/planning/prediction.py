"""Where a track or a lone tracklet will be: the pointing, its spread on the sky, and the fields that hold it.

- `tensors` serve a track. The pointing and the first order come from the full force model, with its process noise.
  Orders 2 to 4 come from two-body motion, J2 and drag, once the sigma on the sky passes 30 arcsec.
- `particles` serve a tentative track that is not yet observable: its plausible orbits, under two-body motion and J2.
- `domain_splitting` serves a lone tracklet: its admissible-region pdf, propagated by Taylor maps under the same forces.
  The pointing is the likeliest field.
"""

import math
from collections.abc import Callable
from functools import cache
from typing import Any, Literal

import msgspec
import numpy as np

from stream_tracker.admissible_regions.admissible import admissible_region
from stream_tracker.admissible_regions.limits import OrbitLimits
from stream_tracker.admissible_regions.propagated import RegionSamples, propagate_region, sample_region
from stream_tracker.astro.constants import ARCSEC, DAY, EARTH_RADIUS
from stream_tracker.astro.elements import LONGITUDE, MEAN_MOTION, POSITION, elements_from_state, state_from_elements
from stream_tracker.astro.orbit import Orbit
from stream_tracker.astro.propagation.averaged import secular_flow
from stream_tracker.astro.time import format_utc
from stream_tracker.compiled import Array
from stream_tracker.estimation.filters.dempster_shafer import ParticleFilter
from stream_tracker.estimation.linear_propagation import LinearPropagation, covariance_root, propagate_linearly
from stream_tracker.estimation.state_transition_tensors import MAX_ORDER, transition_map
from stream_tracker.observations.tracklet import Attributable
from stream_tracker.planning.errors import PlanningError
from stream_tracker.planning.fields import DEFAULT_FIELD_DEG, Field, cover
from stream_tracker.planning.pointings import CHI_SQUARE_99, MAX_REACH_DAYS, Pointing, pointings_at, sky_covariances
from stream_tracker.planning.sky_geometry import (
    direction_at,
    displaced,
    offsets_from,
    ra_dec_of,
    unit_rows,
)
from stream_tracker.planning.view import View

_STRAIGHT_BELOW_RAD = 30 * ARCSEC  # a smaller sigma bends by under a tenth of an arcsecond at three sigmas
_TRACK_SAMPLES, _REGION_SAMPLES = 2048, 30_000
_RIBS, _RIB_SAMPLES = 25, 96


class Prediction(Pointing, frozen=True, kw_only=True):
    """A pointing with its spread to higher order. Covariances are taken about the pointing, not about the mean.

    `order` is that of the tensors or Taylor maps, and `patches` counts the parts of a split domain.
    `outline_99` goes round the curved region, as right ascension and declination in degrees.
    """

    method: Literal["tensors", "particles", "domain_splitting"]
    order: int
    orbit_covariance_arcsec2: list[list[float]]
    mean_offset_arcsec: list[float]
    sigma_timing_s: float | None = None
    outline_99: list[list[float]] | None = None
    patches: int | None = None
    field_deg: float
    fields: list[Field]


@cache
def unit_errors(count: int, dimensions: int) -> Array:
    """Normal draws, adjusted so that their mean and covariance are exact."""
    half = np.random.default_rng(0).standard_normal((count // 2, dimensions))
    half = half @ np.linalg.inv(np.linalg.cholesky(half.T @ half / len(half))).T
    return np.vstack([half, -half])


def _check_reach(epoch: float, view: View) -> None:
    if np.abs(view.times - epoch).max() > MAX_REACH_DAYS * DAY:
        raise PlanningError(
            f"the time must be within {MAX_REACH_DAYS:.0f} days of the last sighting, {format_utc(epoch, 0)}"
        )


def _seen(view: View, elements: Array) -> Array:
    return view.directions(state_from_elements(elements)[None])[0]


def _prediction(view: View, nominal: Array, samples: Array, field_deg: float, **fields: Any) -> Prediction:
    samples = samples[np.isfinite(state_from_elements(samples)).all(axis=1)]
    if not len(samples):
        raise PlanningError(f"the orbit cannot be followed as far as {format_utc(view.times[0], 0)}")
    offsets = offsets_from(_seen(view, nominal[None]), _seen(view, samples))
    covariance = offsets.T @ offsets / len(offsets)
    [pointing] = pointings_at(view, nominal[None], covariance[None])
    spread: dict[str, Any] = {
        "orbit_covariance_arcsec2": (covariance / ARCSEC**2).tolist(),
        "mean_offset_arcsec": (offsets.mean(axis=0) / ARCSEC).round(2).tolist(),
        "field_deg": field_deg,
        "fields": cover(view, samples, field_deg),
    }
    return Prediction(**(msgspec.structs.asdict(pointing) | spread | fields))


def _outline(view: View, elements_at: Callable[[Array], Array], dimensions: int) -> list[list[float]] | None:
    """The 99% ellipse, bent: ribs stand across a spine that follows the error with the most effect on the sky."""
    near = _seen(view, elements_at(1e-3 * np.vstack([np.zeros(dimensions), np.eye(dimensions)])))
    longest = np.linalg.svd(offsets_from(near[0], near[1:]))[0][:, 0]
    rest = unit_errors(_RIB_SAMPLES, dimensions) @ (np.eye(dimensions) - np.outer(longest, longest))
    angles, radius = np.linspace(0, math.pi, _RIBS), math.sqrt(CHI_SQUARE_99)
    along = radius * np.cos(angles)[:, None] * longest
    ribs = _seen(view, elements_at((along[:, None] + rest).reshape(-1, dimensions))).reshape(_RIBS, -1, 3)
    spine = unit_rows(ribs.mean(axis=1))
    here, ahead = (_seen(view, elements_at(along + step * longest)) for step in (0, 1e-2))
    across = unit_rows(offsets_from(here, ahead))[:, ::-1] * (1, -1)
    sideways = (offsets_from(spine[:, None], ribs) * across[:, None]).sum(axis=-1)
    reach = (radius * np.sin(angles) * np.hypot(sideways.std(axis=1), view.noise_rad))[:, None] * across
    outline = np.vstack([displaced(spine, reach), displaced(spine, -reach)[-2:0:-1]])
    return np.degrees(ra_dec_of(outline)).T.round(6).tolist() if np.isfinite(outline).all() else None


def _predict_once(
    orbit: Orbit, propagation: LinearPropagation, index: int, view: View, order: int, field_deg: float
) -> Prediction:
    tensors = transition_map(orbit, propagation, index, view.times[0], order)
    known, unmodelled = propagation.root.shape[1], covariance_root(propagation.noise[index])

    def elements_at(errors: Array) -> Array:
        return tensors(errors[:, :known]) + errors[:, known:] @ unmodelled.T

    nominal, covariance = propagation.elements[index], tensors.gaussian_moments()[1] + propagation.noise[index]
    return _prediction(
        view,
        nominal,
        elements_at(unit_errors(_TRACK_SAMPLES, known + 6)),
        field_deg,
        method="tensors",
        order=order,
        sigma_timing_s=round(math.sqrt(covariance[LONGITUDE, LONGITUDE]) / float(nominal[MEAN_MOTION]), 3),
        outline_99=_outline(view, elements_at, known + 6),
    )


def predict_orbit(orbit: Orbit, view: View, field_deg: float = DEFAULT_FIELD_DEG) -> list[Prediction]:
    """One prediction for each time of the view. The higher orders are left out where they would not show."""
    _check_reach(orbit.epoch, view)
    propagation = propagate_linearly(orbit, view.times)
    radii = np.linalg.norm(state_from_elements(propagation.elements)[:, POSITION], axis=1)
    if (down := ~((radii > EARTH_RADIUS + 80) & np.isfinite(propagation.jacobian).all(axis=(1, 2)))).any():
        raise PlanningError(f"the orbit has decayed by {format_utc(view.times[down.argmax()], 0)}")
    straight = np.trace(sky_covariances(propagation, view), axis1=1, axis2=2) < _STRAIGHT_BELOW_RAD**2
    return [
        _predict_once(orbit, propagation, index, view.at(index), 1 if straight[index] else MAX_ORDER, field_deg)
        for index in range(len(view.times))
    ]


def propagated_samples(elements: Array, seconds: float) -> Array:
    """Elements [sample, 6] so many seconds later, under the averaged model."""
    return np.column_stack(secular_flow(elements.T, seconds))


def _likeliest(view: View, samples: Array, field_deg: float) -> Array:
    """The sample nearest the middle of the likeliest field."""
    samples = samples[:_TRACK_SAMPLES]
    [field] = cover(view, samples, field_deg, most=1)
    return samples[np.argmax(_seen(view, samples) @ direction_at(field.ra_deg, field.dec_deg))]


def predict_particles(orbit: Orbit, particles: ParticleFilter, view: View, field_deg: float) -> list[Prediction]:
    """For a track that is not yet observable: points at its orbit, and covers all that its tracklets allow."""
    _check_reach(orbit.epoch, view)
    start, propagation = elements_from_state(particles.draw(_TRACK_SAMPLES)), propagate_linearly(orbit, view.times)
    return [
        _prediction(
            view.at(index),
            propagation.elements[index],
            propagated_samples(start, time - particles.reference.epoch),
            field_deg,
            method="particles",
            order=0,
        )
        for index, time in enumerate(view.times.tolist())
    ]


def region_samples(
    attributable: Attributable, limits: OrbitLimits, count: int, noise_scale: float = 1.0
) -> RegionSamples:
    """Samples drawn from an admissible region's pdf, at the attributable's epoch."""
    if not attributable.has_rates:
        raise PlanningError("a single image has no rates, so it allows orbits all over the sky")
    samples = sample_region(attributable, admissible_region(attributable, limits, noise_scale), limits, count)
    if not len(samples.points):
        raise PlanningError("no orbit within the limits explains its motion")
    return samples


def predict_region(
    attributable: Attributable,
    limits: OrbitLimits,
    view: View,
    field_deg: float = DEFAULT_FIELD_DEG,
    noise_scale: float = 1.0,
) -> list[Prediction]:
    """For a lone tracklet: its admissible-region pdf, at each time of the view. `noise_scale` is its site's."""
    _check_reach(attributable.epoch, view)
    samples, predictions = region_samples(attributable, limits, _REGION_SAMPLES, noise_scale), []
    for index, time in enumerate(view.times.tolist()):
        atlas = propagate_region(attributable, samples, time, math.radians(field_deg) / 10)
        propagated = atlas(samples.points)
        # Where splitting ran out of patches, the samples are propagated one by one.
        missed = np.isnan(propagated[:, 0])
        propagated[missed] = propagated_samples(samples.elements[missed], time - attributable.epoch)
        once = view.at(index)
        facts = {"method": "domain_splitting", "order": 4, "patches": len(atlas.patches)}
        predictions.append(_prediction(once, _likeliest(once, propagated, field_deg), propagated, field_deg, **facts))
    return predictions
